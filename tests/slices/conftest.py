import pytest

from jaxeon.slices import generate_snapshot, slice_model


@pytest.fixture(scope="session")
def model():
    return slice_model()


@pytest.fixture(scope="session")
def snapshot(model):
    return generate_snapshot(0.5, model, seed=11)


@pytest.fixture
def triangle():
    """A user's snapshot, with names as ids and paths written in either direction."""
    keys = ("id", "vlink", "path", "first_slot", "slots", "gbps")
    splits = [
        ("a", "north", ["A", "B"], 5, 2, 200),
        ("b", "north", ["B", "A"], 11, 2, 200),
        ("c", "south", ["C", "B", "A"], 20, 2, 100),
        ("new-1", "east", ["B", "C"], 28, 4, 400),
    ]
    return {
        "slots": 40,
        "links": [["A", "B"], ["C", "B"], ["A", "C"]],
        "lengths_km": [100, 200, 250],
        "before": [dict(zip(keys, split, strict=True)) for split in splits],
    }
