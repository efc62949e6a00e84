"""Random networks and traffic, written in each layout and read back."""

import itertools
import json
import random

import networkx as nx
import pytest

from jaxeon import load_scenario, load_topology
from tests.support.sheets import lengths, save_somehow, weights, workbook

pytestmark = pytest.mark.filterwarnings("ignore::jaxeon.InputWarning")

SEEDS = range(20)
TOWNS = ["Köln", "Bad Ems", "A", "B", "Z", "NA", "Ulm", "Zürich", "N2", "N10", "St. Goar", "to"]
LABELS = ["both", "corner word", "no corner", "top", "side", "none"]


def amount(rng):
    return rng.choice([rng.randint(20, 3000), rng.randint(2000, 90000) / 100])


def network(rng, numbered=False):
    """Names, and the length of each link by the sorted names of its ends."""
    count = rng.randint(3, len(TOWNS))
    names = [str(n + 1) for n in range(count)] if numbered else rng.sample(TOWNS, count)
    pairs = [(name, rng.choice(names[:place])) for place, name in enumerate(names) if place]
    pairs += [rng.sample(names, 2) for _ in range(count)]
    return names, {tuple(sorted(pair)): amount(rng) for pair in pairs}


def square(rng, names, value, labels):
    top = rng.sample(names, len(names)) if labels in LABELS[:3] else names
    rows = [[value(a, b) for b in top] for a in names]
    if labels not in ("top", "none"):
        rows = [[name, *row] for name, row in zip(names, rows, strict=True)]
    head = {"both": ["", *top], "corner word": ["Traffic", *top], "no corner": top, "top": top}
    return [head[labels], *rows] if labels in head else rows


@pytest.mark.parametrize("layout", ["header", "bare", "counts", "two counts", "gnpy", "bench"])
def test_lists_of_links(tmp_path, layout):
    for seed in SEEDS:
        rng = random.Random(f"{layout} {seed}")
        names, links = network(rng, numbered=seed % 2)
        rows = [[*rng.sample(ends, 2), km] for ends, km in links.items()]
        length = rng.choice(["km", "Span length", "weight", "linkDistanceKm"])
        rows = {
            "header": [["From", "To", length], *rows],
            "bare": rows,
            "counts": [[len(names), len(links)], *rows],
            "two counts": [[len(names)], [len(links)], *rows],
            "gnpy": [["Node A", "Node Z", *["Distance (km)"] * 2], *(r + r[2:] for r in rows)],
            "bench": [["Edge_ID", "Source", "Destination", "Computed Length (km)"]]
            + [[number, *row] for number, row in enumerate(rows, 1)],
        }[layout]
        assert lengths(load_topology(save_somehow(rng, tmp_path / "n", rows))) == links, seed


@pytest.mark.parametrize("labels", LABELS)
def test_distance_matrices(tmp_path, labels):
    for seed in SEEDS:
        rng = random.Random(f"{labels} {seed}")
        names, links = network(rng, numbered=labels == "none" or seed % 2)
        none = rng.choice([0, 0.0, "-", "inf"])

        def km(a, b, links=links, none=none):
            return links.get(tuple(sorted((a, b))), none)

        path = save_somehow(rng, tmp_path / "n", square(rng, names, km, labels))
        assert lengths(load_topology(path)) == links, seed


@pytest.mark.parametrize("labels", [*LABELS, "list", "bare list"])
def test_traffic(tmp_path, labels):
    for seed in SEEDS:
        rng = random.Random(f"{labels} {seed}")
        names, links = network(rng, numbered=labels == "none" or seed % 2)
        sent = {pair: amount(rng) for pair in itertools.permutations(names, 2)}
        own = rng.choice([0, "-", 7] if len(names) > 3 else [0])
        rows = square(rng, names, lambda *pair, s=sent, own=own: s.get(pair, own), labels)
        if "list" in labels:
            rows = [[*pair, part] for pair, weight in sent.items() for part in (weight - 8, 8)]
            rows = [[*row[:2], round(row[2], 2)] for row in rows]
            rows[:0] = [["src", "dst", "Rate (Gbps)"]] if labels == "list" else []
        topology = {"links": [[*ends, km] for ends, km in links.items()]}
        scenario = load_scenario(topology=topology, traffic=save_somehow(rng, tmp_path / "t", rows))
        assert weights(scenario) == pytest.approx(sent), seed


def net2plan(path, names, links):
    nodes = "".join(f'<node id="{i}" name="{name}"/>\n' for i, name in enumerate(names))
    arcs = "".join(
        f'<link originNodeId="{names.index(a)}" destinationNodeId="{names.index(b)}" '
        f'lengthInKm="{km}" propagationSpeedInKmPerSecond="200000"/>\n'
        for ends, km in links.items()
        for a, b in (ends, ends[::-1])
    )
    path.write_text(f"<network>{nodes}<layer>{arcs}</layer></network>", "utf-8")


def yang(path, names, links):
    elements, connections = [{"uid": name, "type": "gnpy:Roadm"} for name in names], []
    for (a, b), km in links.items():
        elements.append({"uid": f"{a}-{b}", "type": "gnpy:Fiber", "params": {"length": str(km)}})
        for start, end in itertools.pairwise([a, f"{a}-{b}", b]):
            connections.append({"from_node": start, "to_node": end})
    inner = {"elements": elements, "connections": connections}
    path.write_text(json.dumps({"gnpy-network-topology:topology": inner}))


def by_place(path, names, links):
    rows = [
        {"source": names.index(a), "target": names.index(b), "properties": {"fibre_km": km}}
        for (a, b), km in links.items()
    ]
    path.write_text(json.dumps({"nodes": [{"name": name} for name in names], "links": rows}))


def links_alone(path, names, links):
    path.write_text(json.dumps([{"from": a, "to": b, "km": km} for (a, b), km in links.items()]))


def gml(path, names, links):
    nx.write_gml(nx.Graph([(*ends, {"weight": km}) for ends, km in links.items()]), path)


def amplified(path, names, links):
    sites, spans = [[name, "ROADM"] for name in names], []
    for (a, b), km in links.items():
        sites += [[f"{a}-{b} 1", "ILA"], [f"{a}-{b} 2"]]
        stops = itertools.pairwise([a, f"{a}-{b} 1", f"{a}-{b} 2", b])
        spans += [[*ends, part] for ends, part in zip(stops, (5, km - 12, 7), strict=True)]
    head = [["", "", "east", "west"], ["Node A", "Node Z", "Distance (km)", "Distance (km)"]]
    workbook(path, Nodes=[["City", "Type"], *sites], Links=head + spans, Eqpt=[head[1][:2]])


@pytest.mark.parametrize("write", [net2plan, yang, by_place, links_alone, gml, amplified])
def test_structured_formats(tmp_path, write):
    for seed in SEEDS[:8]:
        names, links = network(random.Random(seed))
        write(tmp_path / "n", names, links)
        assert lengths(load_topology(tmp_path / "n")) == links, seed


@pytest.mark.parametrize("xml", [False, True])
@pytest.mark.parametrize("pairs", [itertools.combinations, itertools.permutations])
def test_sndlib_demands(tmp_path, xml, pairs):
    for seed in SEEDS[:8]:
        rng = random.Random(seed)
        names, links = network(rng, numbered=True)
        sent = {pair: amount(rng) for pair in pairs(names, 2)}
        entry, whole = "d ( {} {} ) 1 {} UNLIMITED\n", "?SNDlib native format\nDEMANDS (\n{})"
        if xml:
            entry = "<demand><source>{}</source><target>{}</target><demandValue> {} </demandValue>"
            entry += "</demand>"
            whole = '<network xmlns="http://sndlib.zib.de/network"><demands>{}</demands></network>'
        text = whole.format("".join(entry.format(*pair, value) for pair, value in sent.items()))
        (tmp_path / "t").write_text(text, rng.choice(["utf-8", "utf-16"]))
        topology = {"links": [[*ends, km] for ends, km in links.items()]}
        scenario = load_scenario(topology=topology, traffic=tmp_path / "t")
        assert weights(scenario) == {pair[::-1]: value for pair, value in sent.items()} | sent
