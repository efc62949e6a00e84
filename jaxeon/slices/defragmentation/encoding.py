"""From a snapshot's names to the search's arrays, and from its actions back to names."""

import itertools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxeon import spectrum
from jaxeon.network.paths import Path, PathFinder, link_of
from jaxeon.slices.defragmentation.neighbours import MOVE
from jaxeon.slices.defragmentation.search import UNBOUNDED
from jaxeon.slices.defragmentation.snapshot import TRANSPONDER, Snapshot, Terms, describe_split
from jaxeon.slices.embedding.reach import megabits
from jaxeon.slices.embedding.routes import build_routes, padded
from jaxeon.slices.embedding.state import Embedding
from jaxeon.topology import Topology


def slot_owners(topology: Topology, slots: int, splits: list[dict[str, Any]]) -> np.ndarray:
    """int[links, slots]: the place in `splits` of the split that holds each slot, or -1."""
    owners = np.full((len(topology.links), slots), -1)
    for number, split in enumerate(splits):
        links = [topology.link_number(*link) for link in itertools.pairwise(split["path"])]
        owners[links, split["first_slot"] : split["first_slot"] + split["slots"]] = number
    return owners


class Encoded:
    """A snapshot as `routes` and an `embedding`, with each row's `budgets` and `may_disrupt`."""

    def __init__(self, snapshot: Snapshot) -> None:
        model = self._model = snapshot.model
        if not snapshot.lengths_known:
            self._model = replace(model, reach_table=())
        self._groups: dict[Any, list[dict[str, Any]]] = {}
        for split in snapshot.splits:
            self._groups.setdefault(split["vlink"], []).append(split)
        rows, finder = padded(len(self._groups), 512), PathFinder(model.topology)
        splits, pairs = np.zeros((rows, model.max_splits, 4), np.int32), np.zeros(rows, np.int32)
        self.budgets, self.may_disrupt = np.full(rows, UNBOUNDED), np.ones(rows, bool)
        numbers: dict[tuple[int, int], int] = {}
        candidates: list[list[Path]] = []
        for row, (vlink, group) in enumerate(self._groups.items()):
            for lane, split in enumerate(group):
                path = tuple(map(model.topology.node_number, split["path"]))
                path, ends = min(path, path[::-1]), link_of(path[0], path[-1])
                if ends not in numbers:
                    numbers[ends] = len(candidates)
                    candidates.append(list(itertools.islice(finder.in_order(*ends), model.k)))
                pairs[row], paths = numbers[ends], candidates[numbers[ends]]
                if path not in paths:  # an operator's path need not be among the shortest
                    paths.append(path)
                place = (paths.index(path), split["first_slot"], split["slots"])
                splits[row, lane] = (*place, megabits(split["gbps"]))
            self.may_disrupt[row], most = snapshot.terms.get(vlink, Terms())
            self.budgets[row] = UNBOUNDED if most is None else most
        self._paths = [candidates[pair] for pair in pairs[: len(self._groups)]]
        table, widest = self._model.reach_table, int(splits[..., 2].max())
        self.routes = build_routes(model.topology, candidates, table, model.slots, widest)
        used = spectrum.pack(slot_owners(model.topology, model.slots, snapshot.splits) >= 0)
        self.embedding = Embedding(
            used, *jax.device_put((splits, pairs, np.int32(len(self._paths))))
        )

    def _fresh_names(self) -> Iterator[Any]:
        """Ids that no split has had, of the kind that the snapshot uses."""
        taken = [split["id"] for group in self._groups.values() for split in group]
        if all(isinstance(name, int) for name in taken):
            return itertools.count(max(taken, default=-1) + 1)
        return itertools.filterfalse(
            set(taken).__contains__, map("new-{}".format, itertools.count(1))
        )

    def decode(self, actions: np.ndarray) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """The actions as plans list them, and the splits that they leave."""
        names, listed = self._fresh_names(), []
        lanes = [dict(enumerate(group)) for group in self._groups.values()]
        described: dict[tuple, dict[str, Any]] = {}  # annealing repeats itself a great deal
        for kind, row, lane, other, *fields in actions.tolist():
            old = [lanes[row].pop(place) for place in (lane, other) if place in lanes[row]]
            new = []
            for place, (route, first, width, rate) in ((other, fields[4:]), (lane, fields[:4])):
                if not width:
                    continue
                path = self._paths[row][route]
                if self._model.topology.nodes[path[0]] != old[0]["path"][0]:
                    path = path[::-1]
                if (key := (path, width, rate)) not in described:
                    described[key] = describe_split(self._model, None, None, path, 0, width, rate)
                split = described[key] | {"id": next(names), "vlink": old[0]["vlink"]}
                split["first_slot"] = first
                if kind == MOVE and width == old[0]["slots"]:
                    split |= {key: old[0][key] for key in TRANSPONDER if key in old[0]}
                lanes[row][place] = split
                new.append(split)
            listed.append(
                {"kind": f"R{kind}", "remove": [split["id"] for split in old], "add": new}
            )
        return listed, [split for group in lanes for split in group.values()]
