"""Every built-in policy decides as it did in commit 6082368.

Each case compiles a program of its own. The tiers check every policy on both layouts, and each kind
of policy with each feature. With JAXEON_EVERY_DIGEST=1, as in CI, every policy has every feature.
"""

import json
import os

import pytest

from tests.released.write_decisions import CASES, FILE, digest
from tests.support.runs import served

DIGESTS = json.loads(FILE.read_text("utf-8"))
KINDS = ("ksp-ff", "lb", "cala", "mf-rsa", "mscl", "scarcity", "scarcity-net")


def cases():
    for setting, name in CASES:
        for layout in ("sequential", "batched"):
            kinds = KINDS if layout == "sequential" else KINDS[:1]
            usual = (
                setting not in ("bands and moves", "live") or name.partition(":weight")[0] in kinds
            )
            quick = name == "ksp-ff" and (setting == "cores" or layout == "sequential")
            marks = [pytest.mark.slow] * (not quick)
            marks += [pytest.mark.optimized] * ((setting, layout) == ("live", "batched"))
            if usual or os.environ.get("JAXEON_EVERY_DIGEST") == "1":
                yield pytest.param(setting, name, layout, marks=marks)


@pytest.mark.parametrize(("setting", "name", "layout"), list(cases()))
def test_a_policy_decides_as_it_did(setting, name, layout):
    outcomes = served(setting, name, layout == "batched")[1]
    assert digest(outcomes) == DIGESTS[f"{setting}: {name}"][layout]
