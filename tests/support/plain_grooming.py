"""Grooming in the plain simulator, with the rules written out as they are stated."""

from dataclasses import dataclass, field

from tests.support.plain import Plain, hops


@dataclass
class Lit:
    number: int
    place: tuple  # (path, core, first slot, width)
    capacity: float
    riders: list = field(default_factory=list)  # (end, demand)


class PlainGrooming(Plain):
    def __init__(self, scenario):
        super().__init__(scenario)
        self.lightpaths = []

    def rate(self, path):
        formats = self.scenario.formats
        return max(rate for reach, rate in formats if self.km(path) <= reach) if formats else 1

    def width(self, path, demand):
        return max(super().width(path, demand), self.scenario.lightpath_slots)

    def spare(self, path):
        """By (core, first slot), the lightpaths that a request on that path might ride."""
        ways = [path, path[::-1]] if self.scenario.spectrum == "shared" else [path]
        return {
            lit.place[1:3]: (lit, lit.capacity - sum(demand for _, demand in lit.riders))
            for lit in self.lightpaths
            if lit.place[0] in ways and path in self.candidates(path[0], path[-1])
        }

    def rides(self, path, demand):
        return sorted(place for place, (_, spare) in self.spare(path).items() if spare >= demand)

    def starts(self, path, demand):
        return sorted(super().starts(path, demand) + self.rides(path, demand))

    def run(self, policy, trace, watch=lambda *request: None):
        """The decisions, and for each the request that lit its lightpath."""
        decisions, numbers = [], []
        columns = trace.arrival, trace.holding, trace.source, trace.target, trace.demand
        for number, (arrival, holding, *request) in enumerate(zip(*columns, strict=True)):
            for lit in list(self.lightpaths):
                lit.riders = [rider for rider in lit.riders if rider[0] > arrival]
                if not lit.riders:
                    self.mark(*lit.place, lit=False)
                    self.lightpaths.remove(lit)
            watch(*request)
            lit, demand = None, request[2]
            if found := policy(self, *request):
                if found[1:] in self.rides(found[0], demand):
                    lit = self.spare(found[0])[found[1:]][0]
                else:
                    width = self.width(found[0], demand)
                    capacity = (width - self.scenario.guard) * self.rate(found[0])
                    self.lightpaths.append(lit := Lit(number, (*found, width), capacity))
                    self.mark(*lit.place, lit=True)
                lit.riders.append((arrival + holding, demand))
            decisions.append((True, *found, lit.place[3]) if lit else (False, (), None, None, None))
            numbers.append(lit and lit.number)
            self.served += 1
        return decisions, numbers


def ksp_ff(plain, a, b, demand):
    return next(((p, *s) for p in plain.candidates(a, b) for s in plain.starts(p, demand)), None)


def groom_first(plain, a, b, demand):
    rides = ((p, *start) for p in plain.candidates(a, b) for start in plain.rides(p, demand))
    return next(rides, None) or ksp_ff(plain, a, b, demand)


def kdp_ff(plain, a, b, demand):
    avoided = []
    for _ in range(plain.scenario.k):
        if path := plain.shortest_without(a, b, avoided):
            if starts := plain.starts(path, demand):
                return path, *starts[0]
            avoided += hops(path)
    return None
