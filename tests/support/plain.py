"""A plain event-driven simulator and plain policies, sharing no code with jaxeon's."""

import heapq
import itertools
import math
from fractions import Fraction

import networkx as nx
import numpy as np


class Plain:
    def __init__(self, scenario):
        self.scenario, self.graph = scenario, scenario.topology.to_networkx()
        self.lit = {}
        for a, b in self.graph.edges:
            failed = {a, b} in map(set, scenario.failed_links)
            self.lit[a, b] = np.full((scenario.cores, scenario.slots), failed)
            shared = scenario.spectrum == "shared"
            self.lit[b, a] = self.lit[a, b] if shared else self.lit[a, b].copy()
        self.served, self._paths, self.cut = 0, {}, set()

    def km(self, path):
        return nx.path_weight(self.graph, list(path), "length_km")

    def width(self, path, demand):
        if not self.scenario.formats:
            return int(demand) + self.scenario.guard
        rates = [rate for reach, rate in self.scenario.formats if self.km(path) <= reach]
        return math.ceil(demand / max(rates)) + self.scenario.guard if rates else math.inf

    def every_path(self, source, target):
        """By km, then hops, then names."""
        if (source, target) not in self._paths:
            paths = map(tuple, nx.all_simple_paths(self.graph, source, target))
            self._paths[source, target] = sorted(paths, key=lambda p: (self.km(p), len(p), p))
        return self._paths[source, target]

    def candidates(self, source, target):
        paths, scenario = self.every_path(source, target), self.scenario
        paths = (paths if scenario.path_order == "km" else sorted(paths, key=len))[: scenario.k]
        if scenario.path_order == "resources":
            mean = np.mean(scenario.demand)

            def width(path):
                return self.width(path, mean if scenario.formats else math.ceil(mean))

            paths.sort(key=lambda path: (len(path) - 1) * width(path))
        return paths

    def shortest_without(self, source, target, links):
        avoided = set(map(frozenset, links))
        usable = (
            p for p in self.every_path(source, target) if not avoided & set(map(frozenset, hops(p)))
        )
        return next(usable, None)

    def free(self, path):
        return ~np.any([self.lit[hop] for hop in hops(path)], 0)

    def starts(self, path, demand):
        """Every (core, first slot) that fits, in order."""
        width, free = self.width(path, demand), self.free(path)
        if width > self.scenario.slots:
            return []
        fits = np.lib.stride_tricks.sliding_window_view(free, width, 1).all(-1)
        return [tuple(place) for place in np.argwhere(fits).tolist()]

    def mark(self, path, core, first, width, lit):
        for hop in hops(path):
            assert (self.lit[hop][core, first : first + width] != lit).all()
            self.lit[hop][core, first : first + width] = lit

    def run(self, policy, trace):
        decisions, leaving = [], []
        columns = trace.arrival, trace.holding, trace.source, trace.target, trace.demand
        for arrival, holding, source, target, demand in zip(*columns, strict=True):
            while leaving and leaving[0][0] <= arrival:
                self.mark(*heapq.heappop(leaving)[1], lit=False)
            if found := policy(self, source, target, demand):
                lightpath = (*found, self.width(found[0], demand))
                self.mark(*lightpath, lit=True)
                heapq.heappush(leaving, (arrival + holding, lightpath))
            decisions.append((True, *lightpath) if found else (False, (), None, None, None))
            self.served += 1
        return decisions


def hops(path):
    return list(itertools.pairwise(path))


def runs(flags):
    """The (first, length) of each maximal run of true flags."""
    groups = (
        list(group) for on, group in itertools.groupby(range(len(flags)), flags.__getitem__) if on
    )
    return [(group[0], len(group)) for group in groups]


def _first_of(plain, paths, demand, choose=lambda blocks, width: blocks[0][0]):
    for path in paths:
        if starts := plain.starts(path, demand):
            core, width = starts[0][0], plain.width(path, demand)
            blocks = [block for block in runs(plain.free(path)[core]) if block[1] >= width]
            return path, core, choose(blocks, width)
    return None


def _ksp(choose):
    return lambda plain, a, b, demand: _first_of(plain, plain.candidates(a, b), demand, choose)


def _ff_ksp(plain, a, b, demand):
    found = [(p, *starts[0]) for p in plain.candidates(a, b) if (starts := plain.starts(p, demand))]
    return min(found, key=lambda placement: placement[1:], default=None)


def _kdp(plain, a, b, demand):
    paths = []
    while len(paths) < plain.scenario.k and (
        path := plain.shortest_without(a, b, [hop for p in paths for hop in hops(p)])
    ):
        paths.append(path)
    return _first_of(plain, paths, demand)


def _cala(plain, a, b, demand):
    avoided, k = [], plain.scenario.k
    for number in range(1, k + 1):
        if number == k > 1:
            avoided += hops(plain.every_path(a, b)[0])
        if not (path := plain.shortest_without(a, b, avoided)):
            return None
        if found := _first_of(plain, [path], demand):
            return found
        avoided.append(max(hops(path), key=lambda hop: plain.lit[hop].sum()))
    return None


def _lb(plain, a, b, demand, weight=0.3, period=40):
    if plain.served % period == 0:
        longest = max(plain.scenario.topology.km)
        plain.weights = {
            hop: round(2**20 * weight * (plain.km(hop) / longest))
            + round(2**20 * (1 - weight) * lit.mean())
            for hop, lit in plain.lit.items()
            if set(hop) not in map(set, plain.scenario.failed_links)
        }

    def cost(path):
        weights = (
            math.inf if set(h) in plain.cut else plain.weights.get(h, math.inf) for h in hops(path)
        )
        return sum(weights), len(path), path

    return _first_of(plain, [min(plain.every_path(a, b), key=cost)], demand)


def _mscl(plain, a, b, demand):
    demands = plain.scenario.demand
    firsts = [plain.candidates(*pair)[0] for pair in itertools.permutations(plain.graph, 2)]
    widths = [(plain.width(p, min(demands)), plain.width(p, max(demands))) for p in firsts]

    def positions_after(placement):
        width = plain.width(placement[0], demand)
        plain.mark(*placement, width, lit=True)
        total = sum(
            max(length - wanted + 1, 0)
            for path, (narrowest, widest) in zip(firsts, widths, strict=True)
            if widest < math.inf
            for row in plain.free(path)
            for _, length in runs(row)
            for wanted in range(narrowest, widest + 1)
        )
        plain.mark(*placement, width, lit=False)
        return total

    found = [(p, *start) for p in plain.candidates(a, b) for start in plain.starts(p, demand)]
    return max(found, key=positions_after, default=None)


def perimeter_and_area(matrix):
    along = (matrix[..., 1:] != matrix[..., :-1]).sum()
    return int(along + (matrix[..., 1:, :] != matrix[..., :-1, :]).sum()), int(matrix.sum())


def mf_rsa(link_order):
    def policy(plain, a, b, demand):
        names, links = plain.scenario.topology.nodes, plain.scenario.topology.links
        rows = [(names[links[link][0]], names[links[link][1]]) for link in link_order]

        def roughness(placement):
            width = plain.width(placement[0], demand)
            plain.mark(*placement, width, lit=True)
            matrices = np.array([[plain.lit[row[::way]] for row in rows] for way in (1, -1)])
            plain.mark(*placement, width, lit=False)
            return Fraction(*perimeter_and_area(matrices.swapaxes(1, 2)))

        found = [(p, *start) for p in plain.candidates(a, b) for start in plain.starts(p, demand)]
        return min(found, key=roughness, default=None)

    return policy


POLICIES = {
    "sp-ff": lambda plain, a, b, demand: _first_of(plain, plain.candidates(a, b)[:1], demand),
    "ksp-ff": _ksp(lambda blocks, width: blocks[0][0]),
    "ksp-lf": _ksp(lambda blocks, width: sum(blocks[-1]) - width),
    "ksp-bf": _ksp(lambda blocks, width: min(blocks, key=lambda block: block[1])[0]),
    "ksp-ef": _ksp(lambda blocks, width: min(blocks, key=lambda block: block[1] != width)[0]),
    "ff-ksp": _ff_ksp,
    "kdp-ff": _kdp,
    "lb:weight=0.3,period=40": _lb,
    "cala": _cala,
    "cala:cache=false": _cala,
    "mscl": _mscl,
}
