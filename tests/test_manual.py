"""The manual's examples, run as they are written but for their size."""

import doctest
import inspect
import json
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

from docs._site.public_names import public_names
from jaxeon.eval.studies import sweep
from tests.support.networks import ROOT

GUIDES = "scenarios evaluation traces studies inside intervals policies tuning training own-agent"
GUIDES += " physical moves recovery grooming"
PAGES = ["tutorial", *(f"guides/{name}" for name in GUIDES.split())]
API = (ROOT / "docs/reference/api.md").read_text("utf-8")
PUBLIC = public_names(API)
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
            exec(re.sub(r"(requests\W+[\d_]+)_000\b", r"\g<1>0", text), {})
            ran += 1
        elif language == "sh":
            for line in text.splitlines():
                program, *words = shlex.split(re.sub(r"(--requests \d+)00\b", r"\1", line))
                status, _, err = command("", *words)
                assert (program, status) == ("jaxeon", 0), err
                ran += 1
    assert ran


def docstring_of(entry):
    value = pkgutil.resolve_name(entry.path)
    if callable(value):
        return inspect.getdoc(value)
    source = inspect.getsource(pkgutil.resolve_name(entry.module))
    return re.search(rf'^{entry.name}\b.*?^"""(.*?)"""', source, re.MULTILINE | re.DOTALL)[1]


def test_each_public_name_has_an_example():
    assert [entry.path for entry in PUBLIC if ">>> " not in docstring_of(entry)] == []


def test_the_reference_has_each_released_name():
    released = json.loads((ROOT / "tests/released/interface-6082368.json").read_text("utf-8"))
    paths = {name.replace(":", ".") for name in released["names"] if "." not in name.split(":")[1]}
    assert paths - {entry.path for entry in PUBLIC} == set()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:this run has only")
@pytest.mark.parametrize("module", dict.fromkeys(entry.module for entry in PUBLIC))
def test_the_references_examples_give_what_they_show(module, monkeypatch, tmp_path):
    runner, assumed = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS), {}
    exec(BLOCK.search(API)[2], assumed)
    monkeypatch.chdir(tmp_path)
    for entry in (entry for entry in PUBLIC if entry.module == module):
        runner.run(
            doctest.DocTestParser().get_doctest(docstring_of(entry), assumed, entry.path, None, 0)
        )
    assert runner.tries
    assert runner.failures == 0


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
    pages = [*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")]
    links = [
        (p, to) for p in pages for to in re.findall(r"\]\(([\w./-]+)[#)]", p.read_text("utf-8"))
    ]
    assert links
    assert [(page.name, to) for page, to in links if not (page.parent / to).exists()] == []
