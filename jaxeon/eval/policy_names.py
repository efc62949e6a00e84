"""What tables and plots call a policy whose name lists many settings, as a tuned one's does."""

import hashlib
import re
from collections.abc import Iterable

_MANY_SETTINGS = re.compile(r"(.+?):\w+=(?=.*,).{40,}")


def short_name(policy: object) -> str:
    """Such as `scarcity (3fa29c)`, with a code that its settings decide. Other names stay whole."""
    if not (found := _MANY_SETTINGS.fullmatch(name := str(policy))):
        return name
    return f"{found[1]} ({hashlib.sha256(name.encode(errors='replace')).hexdigest()[:6]})"


def spelled_out(policies: Iterable[object]) -> list[str]:
    """A sentence for each name that is shortened."""
    names = dict.fromkeys(map(str, policies))
    return [f"{short_name(name)} stands for {name}" for name in names if short_name(name) != name]
