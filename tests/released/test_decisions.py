"""Every built-in policy decides as it did in commit 6082368."""

import json

import pytest

from tests.released.write_decisions import CASES, FILE, digest
from tests.support.runs import LAYOUTS, served

DIGESTS = json.loads(FILE.read_text("utf-8"))


@LAYOUTS
@pytest.mark.parametrize(("setting", "name"), CASES)
def test_a_policy_decides_as_it_did(setting, name, batched):
    expected = DIGESTS[f"{setting}: {name}"]["batched" if batched else "sequential"]
    assert digest(served(setting, name, batched)[1]) == expected
