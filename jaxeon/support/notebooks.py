"""What a notebook shows, and pandas, which need not be installed."""

from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any


def data_frame(rows: Iterable[Any], columns: Sequence[str] | None = None) -> Any:
    """A `pandas.DataFrame` of rows, which are sequences or mappings."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError("to_pandas needs pandas: pip install pandas") from error
    return pandas.DataFrame(list(rows), columns=columns)


def tag(name: str, text: object) -> str:
    """An HTML element that holds plain text."""
    return f"<{name}>{escape(str(text))}</{name}>"


def facts_html(title: str, facts: Mapping[str, object]) -> str:
    """A table with a row for each fact."""

    def written(value: object) -> str:
        listed = ", ".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
        return escape(listed or "none")

    rows = (
        f'<tr>{tag("th", name)}<td style="text-align: left">{written(value)}</td></tr>'
        for name, value in facts.items()
    )
    return f"<table>{tag('caption', title)}{''.join(rows)}</table>"


def table_html(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A table of plain text."""
    body = "".join(f"<tr>{''.join(tag('td', cell) for cell in row)}</tr>" for row in rows)
    head = "".join(tag("th", name) for name in header)
    return f"<table><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
