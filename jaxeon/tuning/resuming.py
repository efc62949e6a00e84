"""Going on with a search from its file. The optimizer is told the stored results again."""

import json
from pathlib import Path
from typing import Any

from jaxeon.errors import InputError
from jaxeon.eval.studies.comparable import unlike
from jaxeon.support.programs import are_comparable
from jaxeon.tuning.result import Tuned
from jaxeon.tuning.search import Search


def resumed(path: str | Path, wanted: Tuned, search: Search) -> Tuned:
    """What the file holds of that search, with the optimizer brought to the same point."""
    if not Path(path).is_file():
        return wanted
    try:
        stored = Tuned.read_json(path)
    except InputError as error:
        raise InputError(f"resume: {error}") from None
    was, now = _decisive(stored), _decisive(wanted)
    if not are_comparable(was.get("program"), now["program"]):
        was["program"] = now["program"]
    if found := ", ".join(unlike(was, now)):
        raise InputError(
            f"resume: {path} was made with other settings: {found}; "
            "give the same again, or choose another file"
        )
    for generation in stored.generations:
        if len(search.ask()) == len(generation.blocking):
            search.tell(generation.blocking)
        if search.centre != generation.centre:
            raise InputError(
                f"resume: the search in {path} cannot be followed again; it was edited, or begun "
                "with another release of cma or jaxeon"
            )
    return stored


def _decisive(tuned: Tuned) -> dict[str, Any]:
    """As JSON has it, where a tuple is a list."""
    found = json.loads(json.dumps(tuned.search | {"start": tuned.start_settings}))
    return found | {"order of parameters": list(found.get("parameters", ()))}
