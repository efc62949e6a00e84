import csv
import json
import random
import subprocess
import sys
from pathlib import Path

import pytest

from jaxeon.cli.main import main

FILES = {
    "links.csv": "source,target,length_km\na,b,1.5\nb,c,2\n",
    "nodes.csv": "node,domain\na,x\nb,x\nc,y\n",
    "demands.csv": "source,target,slots\na,c,3\nc,b,2\nb,a,1\n",
}
ROUTE = ["route", "--topology", "links.csv", "--domains", "nodes.csv", "--demands", "demands.csv"]
ROUTE += ["--slots", "4", "--out", "routes.csv"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in FILES.items():
        Path(name).write_text(text)


def test_route_writes_each_decision_and_needs_no_jax():
    code = f"import sys, jaxeon.cli.main as m; m.main({ROUTE}); assert 'jax' not in sys.modules"
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert "2 of 3 (1 blocked)" in done.stdout
    assert "7, summed over links" in done.stdout
    assert Path("routes.csv").read_text().splitlines() == [
        "request,accepted,path,first_slot,slots,km",
        "0,1,a>b>c,0,3,3.5",
        "1,0,,,,",
        "2,1,b>a,3,1,1.5",
    ]


@pytest.mark.parametrize("algorithm", ["bbr-lgsa", "dijkstra-rf", "dfs-ff", "enumeration"])
def test_the_order_of_rows_changes_nothing(algorithm):
    flags = "--domains 3 --nodes 8 --relays 6 --requests 40 --max-slots 1 --out . --overwrite"
    main(["generate", *flags.split()])
    results = set()
    for rng in map(random.Random, range(3)):
        for name in ("links.csv", "nodes.csv"):
            header, *rows = csv.reader(Path(name).read_text().splitlines())
            if name == "links.csv":  # equal lengths, so that there are ties to break
                rows = [[*rng.sample(row[:2], 2), "1"] for row in rows]
            rng.shuffle(rows)
            Path(name).write_text("\n".join(map(",".join, [header, *rows])))
        main([*ROUTE, "--algorithm", algorithm])
        results.add(Path("routes.csv").read_text())
    assert len(results) == 1


def refusal(words, capsys):
    with pytest.raises(SystemExit) as exit_:
        main(words)
    assert exit_.value.code == 2
    assert not Path("routes.csv").exists()
    return capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "row", "message"),
    [
        ("demands.csv", "a,cc,1", "demands.csv, line 5: unknown node 'cc'; did you mean c?"),
        ("demands.csv", "a,a,1", "line 5: source and target are both 'a'"),
        ("demands.csv", "a,b,0", "line 5: slots must be at least 1"),
        ("demands.csv", "a,b,1.5", "line 5: slots must be a whole number"),
        ("nodes.csv", "a,y", "nodes.csv, line 5: node 'a' is in both 'x' and 'y'"),
        ("links.csv", "c,d,1", "nodes.csv: no domain is given for the node 'd'"),
        ("links.csv", "a,c,-1", "links.csv, line 4"),
    ],
)
def test_a_bad_row_is_named(name, row, message, capsys):
    Path(name).write_text(FILES[name] + row)
    assert message in refusal(ROUTE, capsys)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([*ROUTE, "--slots", "0"], "--slots"),
        ([*ROUTE, "--slots", "9999999999"], "slots must be from 1 to"),
        ([*ROUTE, "--algorithm", "bbr-lsga"], "did you mean bbr-lgsa"),
        ([*ROUTE, "--out", "demands.csv"], "also the input --demands"),
        (["generate", "--out", "."], "--overwrite"),
        (["generate", "--out", "links.csv"], "not a folder"),
        (["generate", "--out", "new", "--relays", "3"], "relays must be from 10"),
        (["generate", "--out", "new", "--degree", "1"], "degree must be from 2"),
    ],
)
def test_a_bad_flag_is_named(words, message, capsys):
    assert message in refusal(words, capsys)
    assert {path.name: path.read_text() for path in Path().iterdir()} == FILES


@pytest.mark.slow
def test_the_evaluation_script():
    script = Path(__file__).parents[2] / "eval" / "bbr_lgsa.py"
    subprocess.run([sys.executable, script, "--quick", "--out", "out"], check=True)
    figures, load, scale = (
        json.loads(Path(f"out/{part}.json").read_text())["rows"]
        for part in ("figures", "load", "scale")
    )
    numbers = {row["figure"].split(":")[0] for row in figures + scale[1:]}
    assert numbers == {"7", "8", "9", "10", "11", "12"}
    assert max(load[0]["blocked_percent"]) == 0 < min(load[2]["blocked_percent"])
    assert len(list(Path("out").glob("*.png"))) == 2
