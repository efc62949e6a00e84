"""No command writes over what it reads."""

import os
import py_compile
from argparse import ArgumentParser
from pathlib import Path

import pytest

from jaxeon.cli.guard import guard_files
from jaxeon.errors import InputError

FILES = {
    "n.csv": "source,target,length_km\nx,y,1\n",
    "n.nodes.csv": "node,longitude,latitude\nx,1,1\ny,2,2\n",
    "plain": "source,target,length_km\nx,y,1\n",
    "m.csv": "source,target,weight\nx,y,1\n",
    "t.csv": "arrival,holding,source,target,gbps\n0,1,1,2,100\n",
    "s.toml": 'base = "mfdrl-nsfnet"\ntopology = "n.csv"\ntraffic = "m.csv"\n',
    "mine.py": "open('table.txt').close()\nimport its_neighbour\n",
    "its_neighbour.py": "",
    "table.txt": "1\n",
    "run/metrics.csv": "update\n",
    "run/checkpoints/1/run.json": "{}",
    "run/checkpoints/1/arrays/d/0": "0",
    "run/results.json": "{}",
}


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    py_compile.compile("its_neighbour.py")
    os.symlink("n.csv", "soft")
    os.symlink("new", "dangling")
    os.symlink("absent/new", "astray")
    os.link("n.csv", "hard")
    os.link("run/checkpoints/1/arrays/d/0", "weights")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("replay --trace t.csv --out t.csv", "--out: t.csv is also the input --trace"),
        ("eval --scenario s.toml --json s.toml", "also the input --scenario"),
        ("eval --topology n.csv --csv run/../n.csv", "also the input --topology"),
        ("eval --topology n.csv --csv soft", "also the input --topology"),
        ("eval --topology n.csv --csv hard", "also the input --topology"),
        ("eval --json x --csv ./x", "--csv: ./x is also the output --json"),
        ("eval --json new --csv dangling", "also the output --json"),
        ("eval --json hard --csv soft", "also the output --json"),
        ("eval --scenario s.toml --csv hard", "--csv: hard is also read"),
        ("eval --scenario s.toml --csv m.csv", "also read"),
        ("eval --policy mine.py:policy --json mine.py", "also the input --policy"),
        ("eval --policy mine.py:policy --json table.txt", "also read"),
        ("eval --policy mine.py:policy --json its_neighbour.py", "also read"),
        ("eval --policy run --json run/checkpoints/1/run.json", "also the input --policy"),
        ("eval --policy run --csv run/metrics.csv", "also the input --policy"),
        ("slices --agent run --json weights", "also the input --agent"),
        ("topology n.csv --json n.nodes.csv", "also read"),
        ("topology plain --json plain", "also read"),
        ("defrag --snapshot n.csv --topology n.csv --json n.csv", "also the input --topology"),
        ("eval --json astray", "does not exist"),
        ("train deeprmsa --out n.csv/run", "n.csv is a file, not a folder"),
    ],
)
def test_nothing_is_lost(command, line, message):
    status, out, err = command(line)
    assert (status, out) == (2, "")
    assert message in err
    assert {name: Path(name).read_text() for name in FILES} == FILES


@pytest.mark.skipif(not os.path.isdir("/proc"), reason="needs a folder that even root cannot fill")
def test_a_folder_that_cannot_be_written_to_is_refused(command):
    for line in ("eval --json /proc/results.json", "train deeprmsa --out /proc/runs/first"):
        assert "cannot write in the folder /proc" in command(line)[2]


def run_a_new_command(line, reads=()):
    parser = ArgumentParser()
    parser.add_argument("results", nargs="*")
    parser.add_argument("--resume", action="store_true")
    parser.add_argument("--table", metavar="FILE", help="write a table")
    for flag in ("--json", "--html", "--moves-out", "--snapshot", "--policy", "--vary"):
        parser.add_argument(flag)
    with guard_files(parser, parser.parse_args(line.split())):
        return [Path(name).read_text() for name in reads]


@pytest.mark.parametrize(
    "line",
    [
        "m.csv n.csv --html hard",
        "--table x --moves-out x",
        "--vary topology=m.csv,n.csv --json soft",
        "--resume --json m.csv --html t.csv",
    ],
)
def test_a_new_command_is_guarded_as_it_is(line):
    with pytest.raises(InputError, match="is also"):
        run_a_new_command(line, ["t.csv"])


@pytest.mark.parametrize(
    "line",
    [
        "--resume --json t.csv",
        "--snapshot t.csv --json ./t.csv",
        "--policy run --json run/results.json",
        "--policy plain --json plain",
        f"--json {os.devnull} --html {os.devnull}",
    ],
)
def test_what_loses_nothing_is_allowed(line):
    assert run_a_new_command(line, ["t.csv"]) == [FILES["t.csv"]]
