"""Carries out a plan from its JSON alone, as an operator would. It shares no code with jaxeon."""

import itertools
import math
from collections import Counter

import pytest


def plain_link_rmsf(row):
    runs = [len(list(run)) for taken, run in itertools.groupby(row) if not taken]
    top = max((slot + 1 for slot, taken in enumerate(row) if taken), default=0)
    return top * len(runs) / math.sqrt(sum(f * f for f in runs) / len(runs)) if runs else 0


def plain_rmsf(rows):
    top = max((slot + 1 for row in rows for slot, taken in enumerate(row) if taken), default=0)
    return sum(map(plain_link_rmsf, rows)) / len(rows) * top / len(rows[0])


def cells(*splits):
    return [
        (frozenset(link), split["first_slot"] + offset)
        for split in splits
        for link in itertools.pairwise(split["path"])
        for offset in range(split["slots"])
    ]


class Network:
    def __init__(self, plan):
        self.plan, self.lit, self.taken, self.ids = plan, {}, set(), set()
        lengths = plan["lengths_km"] or [0] * len(plan["links"])
        self.km = dict(zip(map(frozenset, plan["links"]), lengths, strict=True))
        for split in plan["before"]:
            self.light(split)

    def length(self, path):
        return round(sum(self.km[frozenset(link)] for link in itertools.pairwise(path)), 3)

    def able_rows(self, path, gbps):
        km = self.length(path)
        return [r for r in self.plan["reach_table"] if r["gbps"] >= gbps and r["reach_km"] >= km]

    def light(self, split):
        assert split["id"] not in self.ids, "an id is used again"
        assert len(set(split["path"])) == len(split["path"]) > 1
        assert all(link in self.km for link, _ in cells(split)), "unknown link"
        assert 0 <= split["first_slot"] <= self.plan["slots"] - split["slots"], "outside the band"
        assert self.taken.isdisjoint(cells(split)), "overlap"
        self.ids.add(split["id"])
        self.lit[split["id"]] = split
        self.taken.update(cells(split))

    def put_out(self, split):
        del self.lit[split["id"]]
        self.taken.difference_update(cells(split))

    def rmsf(self):
        band = range(self.plan["slots"])
        return plain_rmsf([[(link, slot) in self.taken for slot in band] for link in self.km])

    def check_reach(self, split):
        rows = self.able_rows(split["path"], split["gbps"])
        assert split["slots"] == min((row["slots"] for row in rows), default=None), "reach"
        stated = [key for key in ("slots", "baud", "modulation", "fec") if key in split]
        assert any(all(row[key] == split[key] for key in stated) for row in rows), "transponder"

    def carry_out(self, action):
        kind, old, new = (
            action["kind"],
            [self.lit[name] for name in action["remove"]],
            action["add"],
        )
        shape = {"R1": (1, 1), "R2": (1, 1), "R3": (2, 1), "R4": (2, 1), "R5": (1, 2)}[kind]
        assert (len(old), len(new)) == shape
        assert len({split["vlink"] for split in old + new}) == 1
        assert len({frozenset((s["path"][0], s["path"][-1])) for s in old + new}) == 1
        assert sum(s["gbps"] for s in new) == pytest.approx(sum(s["gbps"] for s in old)), "rate"
        if kind in ("R1", "R2", "R5"):
            assert all((split["path"] == old[0]["path"]) == (kind != "R2") for split in new)
        if not (kind == "R1" and new[0]["slots"] == old[0]["slots"]):
            for split in new:
                self.check_reach(split)
        steps = [(self.light, new), (self.put_out, old)]
        if kind == "R4":
            assert set(cells(*old)) & set(cells(*new)), "a needless disruption"
            steps.reverse()
        for step, splits in steps:
            for split in splits:
                step(split)
        sharing = sum(split["vlink"] == new[0]["vlink"] for split in self.lit.values())
        assert sharing <= self.plan["max_splits"], "too many splits"
        return len(cells(*old)), len(cells(*new))


def check_plan(plan, max_actions=math.inf, max_vlink_actions=math.inf, slot_limit=0.1, ratio=1):
    """Fail if any step breaks a rule, or a stated figure is wrong. Returns the kinds' counts."""
    network, undergone = Network(plan), Counter()
    terms, at_first = {entry["id"]: entry for entry in plan["vlinks"]}, len(network.taken)
    assert plan["rmsf_before"] == pytest.approx(network.rmsf(), rel=1e-4)
    assert len(plan["actions"]) <= max_actions, "too many actions"
    for number, action in enumerate(plan["actions"]):
        freed, taken = network.carry_out(action)
        assert taken <= freed or taken - freed < slot_limit * freed, "slot usage limit"
        assert len(network.taken) <= ratio * at_first, "slot ratio"
        vlink = action["add"][0]["vlink"]
        own = terms.get(vlink, {"disruption": True, "max_actions": None})
        undergone[vlink] += 1
        assert undergone[vlink] <= max_vlink_actions, "too many actions on a virtual link"
        assert own["max_actions"] is None or undergone[vlink] <= own["max_actions"]
        assert own["disruption"] or action["kind"] != "R4", "a forbidden disruption"
        if number % 50 == 0:
            assert action["rmsf"] == pytest.approx(network.rmsf(), rel=1e-4)
    assert plan["rmsf_after"] == pytest.approx(network.rmsf(), rel=1e-4)
    assert plan["rmsf_after"] <= plan["rmsf_before"]
    assert {split["id"]: split for split in plan["after"]} == network.lit
    assert plan["slot_ratio"] == pytest.approx(len(network.taken) / at_first if at_first else 1)
    assert plan["most_actions_on_a_vlink"] == max(undergone.values(), default=0)
    kinds = Counter(action["kind"] for action in plan["actions"])
    assert +Counter(plan["actions_by_kind"]) == kinds
    return kinds
