"""Link lists as plain arrays: checked, merged and in canonical order, at any size."""

import itertools
import operator
from collections.abc import Callable, Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxeon.errors import InputError
from jaxeon.files.assumptions import NAMED, warn_about
from jaxeon.files.lengths import read_lengths, warn_of_conversions
from jaxeon.files.names import name_key
from jaxeon.files.table import read_table

LINK_COLUMNS = ("source", "target", "length_km")
MAX_KM = 1e6
ABSURD_KM = 20_000  # half the equator
LOOP_DROPPED = "a self loop, which joins a node to itself, is dropped"
_IF_METRES = "if the lengths are in metres, call them length_m"

RowError = Callable[[int, str], InputError]


class LinkList(NamedTuple):
    """An undirected network without parallel links or self loops, not necessarily connected.

    Attributes:
        nodes: Names, sorted as text. A node's number is its place here.
        ends: (links, 2) int64 node numbers, the lower first, in sorted order.
        km: (links,) float64 lengths.
    """

    nodes: list[str]
    ends: np.ndarray
    km: np.ndarray


def read_link_list(path: str | Path) -> LinkList:
    """Read a table of `source,target,length_km`."""
    table = read_table(path, LINK_COLUMNS)
    source, target = table.text("source"), table.text("target")
    km, keys = read_lengths(table, "length_km")
    warn_of_conversions(path, keys)
    if spelt := one_spelling({*source, *target}, str(path)):
        source, target = ([spelt.get(name, name) for name in end] for end in (source, target))
    proper = np.fromiter(map(operator.ne, source, target), bool)
    looped = sorted({source[row] for row in np.flatnonzero(~proper)})
    warn_about(str(path), LOOP_DROPPED, looped)
    if looped:
        source, target = (list(itertools.compress(end, proper)) for end in (source, target))

    def error(row: int, cause: str) -> InputError:
        return table.error(np.flatnonzero(proper)[row], cause)

    return merge_links(source, target, km[proper], str(path), error, looped)


def one_spelling(names: Collection[str], origin: str) -> dict[str, str]:
    """For each name that is another spelling of one among `names`, the spelling to use."""
    unusual = {name: key for name in names if (key := name_key(name)) != name}
    usual = {key: key if key in names else name for name, key in sorted(unusual.items())}
    spelt = {name: usual[key] for name, key in sorted(unusual.items()) if usual[key] != name}
    numbers = [f"{name} and {other}" for name, other in spelt.items() if name.isascii()]
    warn_about(origin, "these are taken for one node", numbers)
    return spelt


def merge_links(
    source: Sequence[str],
    target: Sequence[str],
    km: Sequence[float] | np.ndarray,
    origin: str,
    error: RowError | None = None,
    nodes: Iterable[str] = (),
) -> LinkList:
    """Check rows of links, and make one link of all that join the same two nodes.

    Args:
        source, target, km: A value for each row.
        origin: The file or network, for messages.
        error: Makes the error for a row, given the cause. By default it names `origin`.
        nodes: Nodes to keep even if no link ends at them.
    """
    error = error or (lambda row, cause: InputError(f"{origin}: {cause}"))
    if not len(source):
        raise InputError(f"{origin}: the network has no links")
    names = sorted({*source, *target, *nodes})
    number = {name: place for place, name in enumerate(names)}
    a, b = (np.fromiter(map(number.__getitem__, end), np.int64) for end in (source, target))
    lengths = np.asarray(km, np.float64)
    unfit = np.array([">" in name or not name.strip() for name in names])
    for wrong, cause in (
        (unfit[a] | unfit[b], "a node's name cannot be blank or hold '>', which joins a path"),
        (a == b, "it joins a node to itself"),
        (lengths > MAX_KM, "the length must be 0 to {1:,.0f} km, not {0:g}; " + _IF_METRES),
        (~(lengths >= 0), "the length must be 0 to {1:,.0f} km, not {0:g}"),
    ):
        if wrong.any():
            row = int(wrong.argmax())
            cause = cause.format(lengths[row], MAX_KM)
            raise error(row, f"link {source[row]!r} to {target[row]!r}: {cause}")

    pair = np.minimum(a, b) * len(names) + np.maximum(a, b)
    order = np.argsort(pair)
    starts = np.flatnonzero(np.diff(pair[order], prepend=-1))
    links = LinkList(
        names,
        np.stack(np.divmod(pair[order[starts]], len(names)), axis=1),
        np.maximum.reduceat(lengths[order], starts),
    )
    up, down = (np.add.reduceat(way[order].astype(np.int64), starts) for way in (a < b, a > b))
    # Where most links are listed both ways, those rows are directions and not parallel links.
    directed = np.mean((up > 0) & (down > 0)) > 0.5
    parallel = (np.maximum(up, down) if directed else up + down) > 1
    differing = np.minimum.reduceat(lengths[order], starts) < links.km * (1 - 1e-9)
    for chosen, what in (
        (parallel, "parallel links were merged into one"),
        (differing, "of two lengths for one link, the longer counts"),
        (links.km == 0, "the length is 0 km"),
        (links.km > ABSURD_KM, f"a link is longer than half the equator; {_IF_METRES}"),
    ):
        named = (f"{names[i]}–{names[j]}" for i, j in links.ends[chosen][:NAMED])
        warn_about(origin, what, list(named), int(chosen.sum()))
    return links


def check_connected(nodes: Sequence[str], ends: np.ndarray, origin: str) -> None:
    """Refuse a network that is in several parts."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    matrix = coo_array((np.ones(len(ends), bool), tuple(ends.T)), shape=(len(nodes),) * 2)
    count, part = connected_components(matrix, directed=False)
    if count > 1:
        main = part == np.bincount(part).argmax()
        raise InputError(
            f"{origin}: the network is disconnected, in {count:,} parts: "
            f"no path joins {nodes[main.argmin()]!r} to {nodes[main.argmax()]!r}"
        )
