"""Run the wheel, outside the checkout, on the oldest versions allowed and on the newest there are.

python3 .ci/versions.py [oldest] [newest]
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
EXTRAS = ("gym", "notebook", "topohub")

IMPORT_ALL = """
import importlib, pkgutil, sys, jax, jaxeon
for module in pkgutil.walk_packages(jaxeon.__path__, "jaxeon."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)
assert jaxeon.__file__.startswith(sys.prefix), jaxeon.__file__
print("Python", sys.version.split()[0], "with JAX", jax.__version__)
"""
# XLA has miscompiled updates in place before, so decisions are checked on each version: those of
# every heuristic, and of two with each feature. The agents' cases all have `net` or `jpn`.
HEURISTICS = "not net and not jpn and (cores or ksp-ff or scarcity)"
SHORT = "--load 250 --replicas 2 --requests 2000 --warmup 500"
COMMANDS = (
    "train deeprmsa --environments 2 --steps 50 --width 8 --depth 1 --requests 500 --out run",
    "train deeprmsa --requests 1000 --out run --resume",
    f"eval --policy ksp-ff scarcity-net run {SHORT} --json results.json --plot results.png",
    f"eval --policy ksp-ff --batched --by pair demand time --metric path_km {SHORT}",
    "eval --policy ksp-ff --incremental --requests 500 --replicas 2",
    "report results.json --html results.html --latex results.tex",
    "generate --domains 2 --nodes 20 --requests 10 --out net",
    "route --topology net/links.csv --domains net/nodes.csv --demands net/demands.csv --slots 32",
)


def lower_bounds() -> list[str]:
    """Each requirement of the package and its extras, pinned to the oldest version it allows."""
    extras = [line for extra in EXTRAS for line in PROJECT["optional-dependencies"][extra]]
    requirements = PROJECT["dependencies"] + extras
    if unbounded := [line for line in requirements if ">=" not in line]:
        sys.exit(f"pyproject.toml gives no lower bound for {', '.join(unbounded)}")
    return [line.replace(">=", "==") for line in requirements]


def pythons() -> dict[tuple[int, int], Path]:
    """A working interpreter of each allowed version: on the path, or kept by pyenv or uv."""
    pyenv = Path(os.environ.get("PYENV_ROOT") or Path.home() / ".pyenv")
    folders = [
        *map(Path, os.get_exec_path()),
        *pyenv.glob("versions/*/bin"),
        *Path.home().glob(".local/share/uv/python/*/bin"),
    ]
    found = {sys.version_info[:2]: Path(sys.executable)}
    for path in (path for folder in folders for path in folder.glob("python3.*")):
        named = re.fullmatch(r"python3\.(\d+)", path.name)
        if named and (version := (3, int(named[1]))) >= oldest_python() and version not in found:
            probe = subprocess.run([path, "-c", "import ensurepip"], capture_output=True)
            if probe.returncode == 0:  # a shim of a version that is not selected fails
                found[version] = path
    return found


def oldest_python() -> tuple[int, ...]:
    return tuple(map(int, PROJECT["requires-python"].removeprefix(">=").split(".")))


def installed(base: Path, folder: Path, requirements: list[str]) -> Path | None:
    """The interpreter of a new environment with the requirements, or None if they do not go in."""
    subprocess.run([base, "-m", "venv", "--clear", folder], check=True)
    pip = [folder / "bin/python", "-m", "pip", "install", "--quiet", "--prefer-binary"]
    return None if subprocess.call([*pip, "--no-compile", *requirements]) else folder / "bin/python"


def exercise(python: Path) -> None:
    """Import every module, run the commands and the notebook, and check loops and decisions."""
    folder = Path(tempfile.mkdtemp(dir=python.parents[2]))
    for part in ("support", "released"):  # without conftest.py, so all is compiled as for a user
        shutil.copytree(ROOT / "tests" / part, folder / "tests" / part)
    shutil.copy(ROOT / "tests" / "test_notebook.py", folder / "tests")
    shutil.copytree(ROOT / "examples", folder / "examples")
    (folder / "pytest.ini").write_text("[pytest]\nmarkers =\n  slow\n  optimized\n")
    pytest = [python, "-m", "pytest", "--quiet", "--import-mode=importlib"]
    unwanted = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    environment = {k: v for k, v in os.environ.items() if k not in unwanted}
    environment["XDG_CACHE_HOME"] = str(folder / "cache")
    for words in (
        [python, "-c", IMPORT_ALL],
        *([python.with_name("jaxeon"), *command.split()] for command in COMMANDS),
        [*pytest, "tests/support/test_loops.py", "tests/test_notebook.py"],
        [*pytest, "--numprocesses", "auto", "tests/released/test_decisions.py", "-k", HEURISTICS],
    ):
        subprocess.run(words, cwd=folder, env=environment, check=True)


def announce(text: str) -> None:
    print(f"\n{'=' * 100}\n{text}\n{'=' * 100}", flush=True)


def try_oldest(folder: Path, wanted: list[str]) -> None:
    version, base = min(pythons().items())
    if version != oldest_python():
        announce(f"WARNING: the oldest Python allowed is NOT TESTED; {base} is the oldest here")
    announce(f"The oldest versions allowed: {' '.join(lower_bounds())}")
    python = installed(base, folder, [*wanted, *lower_bounds()])
    exercise(python or sys.exit("the lower bounds in pyproject.toml do not install together"))


def try_newest(folder: Path, wanted: list[str]) -> None:
    for version, base in sorted(pythons().items(), reverse=True):
        announce(f"The newest versions, on {base}")
        if python := installed(base, folder, wanted):
            exercise(python)
            if version == oldest_python():
                announce("WARNING: NO NEWER PYTHON WAS TESTED, nor a JAX that needs one")
            return
        announce(f"WARNING: jaxeon DOES NOT INSTALL on {base}")
    sys.exit("jaxeon installs on no Python here")


def main() -> None:
    trials = {"oldest": try_oldest, "newest": try_newest}
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        build = ["pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", scratch, ROOT]
        subprocess.run([sys.executable, "-m", *build], check=True)
        wheel = next(scratch.glob("*.whl"))
        for which in sys.argv[1:] or trials:
            trials[which](
                scratch / which, [f"{wheel}[{','.join(EXTRAS)}]", "pytest", "pytest-xdist"]
            )


if __name__ == "__main__":
    main()
