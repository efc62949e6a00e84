"""Protection, cuts and restoration in the plain simulator, with the rules written out as stated."""

import copy
from dataclasses import dataclass

import numpy as np

from tests.support.plain import Plain, hops

END, REPAIR, CUT, ARRIVAL = range(4)


def links(path):
    return set(map(frozenset, hops(path)))


@dataclass
class Connection:
    number: int
    ends: tuple
    demand: float
    working: tuple  # (path, core, first slot, width)
    backup: tuple | None
    on_backup: bool = False


class PlainRecovery(Plain):
    """`lit` is worked out anew from the connections whenever something changes."""

    def __init__(self, scenario):
        super().__init__(scenario)
        self.empty, self.live, self._backups = self.lit, {}, {}
        self.groups = [set(map(frozenset, group)) for group in scenario.risk_groups]

    def risks(self, path):
        groups = {n for n, group in enumerate(self.groups) if group & links(path)}
        return links(path) | groups | set(path[1:-1] if self.scenario.disjoint == "node" else ())

    def cells(self, path, core, first, width):
        fibre = frozenset if self.scenario.spectrum == "shared" else tuple
        return {(fibre(hop), core, s) for hop in hops(path) for s in range(first, first + width)}

    def spectrum(self, lightpaths):
        lit = copy.deepcopy(self.empty)
        for path, core, first, width in lightpaths:
            for hop in hops(path):
                lit[hop][core, first : first + width] = True
        for hop in lit:
            lit[hop] |= frozenset(hop) in self.cut
        return lit

    def lightpaths(self, connections):
        return [place for c in connections for place in (c.working, c.backup) if place]

    def fits(self, lit, path, demand):
        view = copy.copy(self)
        view.lit = lit
        return [
            (path, *start, self.width(path, demand)) for start in Plain.starts(view, path, demand)
        ]

    def backup_routes(self, path):
        if path not in self._backups:
            rest = copy.copy(self)
            every = self.every_path(path[0], path[-1])
            rest.every_path = lambda *_: [p for p in every if not self.risks(p) & self.risks(path)]
            self._backups[path] = rest.candidates(path[0], path[-1])
        return self._backups[path]

    def backup_for(self, path, demand):
        live, lit = self.live.values(), self.lit
        if self.scenario.recovery == "shared":
            rivals = [c.backup for c in live if self.risks(c.working[0]) & self.risks(path)]
            lit = self.spectrum([*rivals, *(c.working for c in live)])
        places = [p for route in self.backup_routes(path) for p in self.fits(lit, route, demand)]
        if self.scenario.recovery == "shared":
            reserved = set().union(*(self.cells(*c.backup) for c in live))
            places.sort(key=lambda place: len(self.cells(*place) - reserved))
        return places[0] if places else None

    def starts(self, path, demand):
        starts = super().starts(path, demand)
        lacks = starts and self.scenario.protected and not self.backup_for(path, demand)
        return [] if lacks else starts

    def is_cut(self, place):
        return bool(links(place[0]) & self.cut)

    def recover(self):
        live = list(self.live.values())
        for c in live:
            c.on_backup = c.on_backup and self.is_cut(c.working) and not self.is_cut(c.backup)
        for c in live:
            if self.is_cut(c.working) and c.backup and not c.on_backup:
                running = set().union(*(self.cells(*o.backup) for o in live if o.on_backup))
                c.on_backup = not self.is_cut(c.backup) and not running & self.cells(*c.backup)
            elif self.is_cut(c.working) and self.scenario.recovery == "restoration":
                lit = self.spectrum(other.working for other in live if other is not c)
                paths = self.candidates(*c.ends)
                places = [place for path in paths for place in self.fits(lit, path, c.demand)]
                c.working = places[0] if places else c.working

    def run(self, policy, trace, outages=(), until=np.inf):
        """The decisions, the backups, and the times down up to `until`."""
        events = {}
        for number, (time, holding) in enumerate(zip(trace.arrival, trace.holding, strict=True)):
            events[time, ARRIVAL, number] = None
            events[time + holding, *((END, number) if holding else (ARRIVAL, number + 0.5))] = None
        for time, duration, *ends in outages:
            events.setdefault((time, CUT, 0), set()).add(frozenset(ends))
            events.setdefault((time + duration, REPAIR, 0), set()).add(frozenset(ends))
        decisions, backups, down, now = [], [], [0] * len(trace.arrival), min(events)[0]
        for (time, kind, number), changed in sorted(events.items()):
            for c in self.live.values():
                if self.is_cut(c.working) and not c.on_backup:
                    down[c.number] += min(time, until) - min(now, until)
            now = time
            if changed:
                self.cut ^= changed
                self.recover()
            elif kind == END or number % 1:
                self.live.pop(int(number), None)
            else:
                self.lit = self.spectrum(self.lightpaths(self.live.values()))
                c = self.arrive(policy, trace, number)
                decisions.append((True, *c.working) if c else (False, (), None, None, None))
                backups.append(c.backup if c and c.backup else ((), None, None, None))
        return (
            decisions,
            backups,
            [t if d[0] else None for t, d in zip(down, decisions, strict=True)],
        )

    def arrive(self, policy, trace, number):
        ends, demand = (trace.source[number], trace.target[number]), trace.demand[number]
        found = policy(self, *ends, demand)
        self.served += 1
        if found:
            working = *found, self.width(found[0], demand)
            backup = self.backup_for(found[0], demand) if self.scenario.protected else None
            self.live[number] = Connection(number, ends, demand, working, backup)
        return self.live.get(number)
