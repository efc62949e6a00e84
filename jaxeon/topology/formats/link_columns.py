"""Which headers or keys are a link's ends and its length."""

from jaxeon.files.columns import Columns, find_named
from jaxeon.files.header_row import Finder
from jaxeon.files.headers import find_column, plain
from jaxeon.files.lengths import find_length
from jaxeon.topology.measure import WEIGHTS

BACK = "length_back"
"""The column with the length from target to source, which GNPy's sheet of links has."""


def finder(columns: Columns) -> Finder:
    """Finds a column as the user named it, or else by the names that people use."""
    named = set(map(plain, columns.values()))

    def find(column: str, headers: list[str]) -> list[int]:
        written = list(map(plain, headers))
        if column in columns:
            return find_named(columns[column], headers)
        free = ["" if plain(header) in named else header for header in headers]
        if column not in ("length_km", BACK):
            return find_column(column, free)
        found = find_length(free) or [p for p, header in enumerate(written) if header in WEIGHTS]
        if len(found) == 2 and written[found[0]] == written[found[1]] and "nodez" in written:
            return [found[column == BACK]]
        return [] if column == BACK else found

    return find
