"""How jaxeon reports bad input."""

import difflib
import math
import numbers
import sys
import traceback
import warnings
from collections.abc import Iterable


class InputError(ValueError):
    """The input is wrong. The message names the flag, or the file and line, and the cause.

    Example:
        >>> try:
        ...     jaxeon.load_scenario(k=0)
        ... except jaxeon.InputError as error:
        ...     print(error)
        k must be ...
    """


class InputWarning(UserWarning):
    """The input was read, but with a repair or an assumption that the user should know of.

    Example:
        This makes each such warning an error:

        >>> import warnings
        >>> with warnings.catch_warnings(action="error", category=jaxeon.InputWarning):
        ...     topology = jaxeon.load_topology("nsfnet")
    """


def warn_caller(message: str, category: type[Warning] = InputWarning) -> None:
    """Give a warning that points at the line which called jaxeon, however far up that is."""
    stack = (frame for frame, _ in traceback.walk_stack(sys._getframe()))
    packages = [str(frame.f_globals.get("__name__")).partition(".")[0] for frame in stack]
    # The outermost frame counts, since JAX's and Python's own may lie between two of jaxeon's.
    outermost = max(level for level, name in enumerate(packages, 1) if name == "jaxeon")
    warnings.warn(message, category, stacklevel=outermost + 1)


def unknown_name(what: str, name: object, valid: Iterable[str]) -> InputError:
    """The error for a name that is not among `valid`, with the nearest ones that are."""
    names = list(valid)
    lowered = {known.lower(): known for known in names}
    word = str(name).lower()
    holding = [known for known in lowered if word in known.split("-")]
    near = [lowered[n] for n in holding[:3] or difflib.get_close_matches(word, lowered, cutoff=0.5)]
    if near:
        return InputError(f"unknown {what} {name!r}; did you mean {', '.join(near)}?")
    listed = ", ".join(names[:20]) + (", …" if len(names) > 20 else "")
    return InputError(f"unknown {what} {name!r}; choose from {listed}")


def check_choice(what: str, name: object, valid: Iterable[str]) -> None:
    """Refuse a name that is not among `valid`."""
    names = list(valid)
    if name not in names:
        raise unknown_name(what, name, names)


def check_integer(what: str, value: object, low: int, high: float = math.inf) -> None:
    """Refuse anything but a whole number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{what} must be a whole number, not {value!r}")
    check_number(what, value, low, high)


def check_number(what: str, value: object, low: float, high: float = math.inf) -> None:
    """Refuse anything but a finite number from `low` to `high`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise InputError(f"{what} must be a number, not {value!r}")
    if not (low <= float(value) <= high and math.isfinite(value)):
        span = f"at least {low:,}" if high == math.inf else f"from {low:,} to {high:,}"
        raise InputError(f"{what} must be {span}, not {value}")


def check_seed(seed: object) -> None:
    """Refuse a seed that JAX would silently cut short."""
    check_integer("seed", seed, 0, 2**32 - 1)
