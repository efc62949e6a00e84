"""The manual's examples, run as they are written but for their size."""

import re
import shlex
from pathlib import Path

import pytest

from jaxeon.eval.studies import sweep
from tests.support.networks import ROOT

PAGES = [
    "tutorial",
    "scenarios",
    "evaluation",
    "studies",
    "inside",
    "intervals",
    "policies",
    "tuning",
    "training",
    "own-agent",
    "physical",
    "moves",
    "recovery",
    "grooming",
]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.MULTILINE | re.DOTALL)


@pytest.fixture
def short_defaults(monkeypatch):
    usual = sweep._run_size
    monkeypatch.setattr(sweep, "_run_size", lambda n, requests: usual(n or 3, requests or 5000))
    for module in ("jaxeon.eval.studies.plan", "jaxeon.env.make"):
        monkeypatch.setattr(f"{module}.default_warmup", lambda load: 200)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this run has only")
@pytest.mark.parametrize("page", PAGES)
def test_examples_run(command, monkeypatch, tmp_path, short_defaults, page):
    """A block that starts with a comment that names a file is that file."""
    ran = 0
    monkeypatch.syspath_prepend(tmp_path)
    for language, text in BLOCK.findall((ROOT / "docs" / f"{page}.md").read_text("utf-8")):
        if named := re.match(r"# (\w+\.\w+)\n", text):
            Path(named[1]).write_text(text[named.end() :], "utf-8")
        elif language == "python":
            exec(re.sub(r"(requests\W+\d+)_000\b", r"\g<1>0", text), {})
            ran += 1
        elif language == "sh":
            for line in text.splitlines():
                program, *words = shlex.split(re.sub(r"(--requests \d+)00\b", r"\1", line))
                status, _, err = command("", *words)
                assert (program, status) == ("jaxeon", 0), err
                ran += 1
    assert ran


def test_the_architecture_names_each_part_of_the_package():
    text = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    places = "".join(re.findall(r"^\| (`.*?) \|", text, re.MULTILINE))
    parts = {path.name for path in (ROOT / "jaxeon").glob("[a-z]*") if path.suffix != ".typed"}
    assert set(re.findall(r"`([\w.]+)/?`", places)) == parts


def test_the_architectures_examples_are_the_source_as_it_is():
    source = "".join(path.read_text("utf-8") for path in (ROOT / "jaxeon").rglob("*.py"))
    blocks = BLOCK.findall((ROOT / "docs" / "architecture.md").read_text("utf-8"))
    examples = [text for language, text in blocks if language == "python"]
    assert examples
    assert [text for text in examples if text not in source] == []


def test_links_between_pages_lead_somewhere():
    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (p, to) for p in pages for to in re.findall(r"\]\(([\w./-]+)[#)]", p.read_text("utf-8"))
    ]
    assert links
    assert [(page.name, to) for page, to in links if not (page.parent / to).exists()] == []
