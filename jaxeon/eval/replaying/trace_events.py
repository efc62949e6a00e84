"""Logs, which have a row for each arrival and another for each departure."""

import re
from collections import defaultdict, deque
from typing import NamedTuple

import numpy as np

from jaxeon.files.assumptions import warn, warn_about
from jaxeon.files.headers import find_column, plain
from jaxeon.files.table import Table, distinct

_SUBJECT = "(?:request|connection|service|lightpath|call|flow|session|event)?"
_ARRIVAL, _DEPARTURE = (
    re.compile(f"{_SUBJECT}(?:{words}){_SUBJECT}")
    for words in (
        "arriv(?:al|e|ed|es)|arr|a|setup|request|req|start|begin|add|connect|establish|open|new"
        "|alloc(?:ate|ation)?|provision|create|in|up|[+]",
        "depart(?:ure|ed|s)?|dep|d|released?|rel|teardown|end|stop|finish|remove|drop|delete|del"
        "|disconnect|close|free|leave|exit|terminat(?:e|ion)|expir(?:e|y)|dealloc(?:ate|ation)?"
        "|deprovision|out|down|-",
    )
)
_SAMPLE, _MAX_KINDS = 1000, 8


class Events(NamedTuple):
    """A log's column of events: its header, and which rows are departures."""

    header: str
    departs: np.ndarray


def _candidates(table: Table) -> list[tuple[str, np.ndarray, bool]]:
    """The header and cells of each spare column, and whether its header speaks of events."""
    own = [(table.headers["event"], table.cells["event"], True)] if "event" in table else []
    return own + [(header, cells, False) for header, cells in table.others]


def find_events(table: Table) -> Events | None:
    """The column whose words tell arrivals from departures, if there is one."""
    has_ends = "holding" in table or "end" in table
    for header, cells, declared in _candidates(table):
        if len(set(cells[:_SAMPLE].tolist())) > _MAX_KINDS:
            continue
        words, codes = distinct(cells)
        arrives, departs = (
            np.array([bool(kind.fullmatch(plain(word) or word)) for word in words])
            for kind in (_ARRIVAL, _DEPARTURE)
        )
        departs &= ~arrives
        # Any column may hold an A and a D, or `up` and `down`, among its values.
        clear = any(re.search("arriv|depart|tear", word, re.IGNORECASE) for word in words)
        likely = re.search("type|kind|event", header, re.IGNORECASE) or not has_ends
        typed = likely and (arrives | departs).all()
        if declared and departs.all():
            raise table.error(0, f"every {header} is a departure")
        is_log = (declared or clear or typed) if arrives.any() else (declared and clear)
        if not (departs.any() and is_log):
            continue
        if (other := ~(arrives | departs)[codes]).any():
            row = int(other.argmax())
            cause = "is neither an arrival nor a departure; call it one, or remove such rows"
            raise table.error(row, f"{header} {cells[row][:40]!r} {cause}")
        return Events(header, departs[codes])
    return None


def mirrored_events(table: Table, arrival: np.ndarray, end: np.ndarray) -> Events | None:
    """A log in any other words shows itself: one kind of row repeats the other, as each ends."""
    for header, cells, declared in _candidates(table):
        if len(set(cells[:_SAMPLE].tolist())) > 2 or len(words := distinct(cells)[0]) != 2:
            continue
        later = cells != cells[arrival.argmin()]
        pairs = [table.cells[column] for column in ("source", "target")]
        ending = set(zip(end[~later].tolist(), *(p[~later] for p in pairs), strict=True))
        repeats = zip(arrival[later].tolist(), *(p[later] for p in pairs), strict=True)
        share = np.mean([row in ending for row in repeats])
        many = 3 * later.sum() > len(later)
        if share == 1 and many and (declared or _DEPARTURE.fullmatch(plain(cells[later][0]))):
            return Events(header, later)
        if declared or (share > 0.9 and many):
            warn(
                table.path,
                f"each row is taken for a request, although {header} is {words[0]!r} or "
                f"{words[1]!r}; if some rows are departures, write arrival and departure there",
            )
    if "request" in table and set(np.bincount(distinct(table.cells["request"])[1])) == {2}:
        warn(
            table.path,
            f"each row is taken for a request, although each {table.headers['request']} has two; "
            "if one is its departure, add a column event that says arrival or departure",
        )
    return None


def pair_events(table: Table, events: Events, time: np.ndarray, demand: str) -> np.ndarray:
    """For each arrival, the row of its departure, or -1 if it has none."""
    if "request" in table and len(set(table.cells["request"].tolist())) < len(table):
        keys = [table.cells["request"]]
        table.refuse(keys[0] == "", f"{table.headers['request']} is empty")
    else:
        named = (cells for header, cells in table.others if find_column("request", [header]))
        keys = [cells for cells in named if len(set(cells.tolist())) < len(table)][:1]
    if not keys:
        for column in ("source", "target"):
            cause = f"{column} is empty, and no column id says which request departs"
            table.refuse(table.cells[column] == "", cause)
        keys = [table.cells[c] for c in ("source", "target", demand) if all(table.cells[c] != "")]
    waiting: dict[tuple[str, ...], deque[int]] = defaultdict(deque)
    rows = list(zip(*(key.tolist() for key in keys), strict=True))
    partner, strays, guessed = np.full(len(table), -1), [], []
    arrivals_first = np.argsort(events.departs, kind="stable")
    for row in arrivals_first[np.argsort(time[arrivals_first], kind="stable")].tolist():
        alike = waiting[rows[row]]
        if not events.departs[row]:
            alike.append(row)
        elif not alike:
            strays.append(f"line {table.lines[row]}")
        else:
            partner[alike.popleft()] = row
            if alike and time[alike[0]] < time[row]:
                guessed.append(f"line {table.lines[row]}")
    warn_about(table.path, "a departure that follows no arrival is passed over", strays)
    what = "no id tells which of several requests departs, so it is taken to be the oldest"
    warn_about(table.path, what, guessed)
    return partner[~events.departs]
