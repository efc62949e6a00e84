"""Columns that the user names, by their headers or by their places."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxeon.errors import InputError, unknown_name
from jaxeon.files.headers import find_column, plain

Columns = Mapping[str, str]
"""What the file calls some columns. An empty name says that it has no such column."""

GivenColumns = str | Sequence[Any] | Mapping[str, Any] | None


def parse_columns(
    given: GivenColumns, what: str, forms: str, orders: Sequence[Sequence[str]], *more: str
) -> Columns:
    """From `"Origem,Destino,km"`, `"length_km=cost"`, or the list or mapping that says the same.

    Args:
        what, forms: The setting's name and how to write it, for messages.
        orders: The columns that a list stands for, for each length that it may have.
        more: Columns that can be named only by a key.
    """
    if not given:
        return {}
    items = given.split(",") if isinstance(given, str) else given
    by_length = {len(order): order for order in orders}
    known = [*by_length[max(by_length)], *more]
    pairs: list[tuple[Any, Any]]
    if isinstance(items, Mapping):
        pairs = list(items.items())
    elif isinstance(items, Sequence) and all("=" in str(item) for item in items):
        pairs = [str(item).partition("=")[::2] for item in items]
    elif isinstance(items, Sequence) and len(items) in by_length:
        pairs = list(zip(by_length[len(items)], items, strict=True))
    else:
        raise InputError(f"{what} must be like {forms}, not {given!r}")
    columns: dict[str, str] = {}
    for key, header in pairs:
        meant = [key] if key in known else [c for c in known if find_column(c, [str(key)])]
        if not meant:
            raise unknown_name(f"name in {what}", key, known)
        if str(header).strip() in columns.values():
            raise InputError(f"{what}: {header!r} is named twice")
        columns[meant[0]] = str(header).strip()
    return columns


def find_named(name: str, headers: list[str]) -> list[int]:
    """The places of the headers that are written as `name`, or else nearly so."""
    exact = [place for place, header in enumerate(headers) if header == name]
    alike = [place for place, header in enumerate(headers) if plain(header) == plain(name)]
    return (exact or alike) if name else []
