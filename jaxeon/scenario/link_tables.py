"""Tables whose rows name links: risk groups, and the links of any other such table."""

from pathlib import Path

from jaxeon.errors import InputError
from jaxeon.files.assumptions import warn_about
from jaxeon.files.names import name_key, respell, unknown_node
from jaxeon.files.table import Table, read_table
from jaxeon.topology import Topology


def link_numbers(table: Table, topology: Topology) -> list[int]:
    """The link between each row's `source` and `target`. An error names the file and the line."""
    sources, targets = (respell(table.text(end), topology.nodes) for end in ("source", "target"))
    known: dict[tuple[str, str], int] = {}
    for row, ends in enumerate(zip(sources, targets, strict=True)):
        try:
            if ends not in known:
                for name in (name for name in ends if name not in topology.nodes):
                    raise unknown_node(name, [*sources, *targets], topology.nodes)
                known[ends] = topology.link_number(*ends)
        except InputError as error:
            raise table.error(row, str(error)) from None
    return [known[ends] for ends in zip(sources, targets, strict=True)]


def read_risk_groups(path: str | Path, topology: Topology) -> list[list[tuple[str, str]]]:
    """The links of each group of a table `group,source,target`, by the names of their nodes."""
    table = read_table(path, ["group", "source", "target"])
    groups: dict[str, list[tuple[str, str]]] = {}
    for group, link in zip(table.text("group"), link_numbers(table, topology), strict=True):
        a, b = (topology.nodes[node] for node in topology.links[link])
        groups.setdefault(name_key(group), []).append((a, b))
    alone = [group for group, links in groups.items() if len(set(links)) == 1]
    warn_about(path, "a group of one link adds no risk", alone)
    return list(groups.values())
