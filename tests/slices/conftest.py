import pytest

from jaxeon.slices import generate_snapshot, slice_model


@pytest.fixture(scope="session")
def model():
    return slice_model()


@pytest.fixture(scope="session")
def snapshot(model):
    return generate_snapshot(0.5, model, seed=11)


@pytest.fixture(scope="session")
def small():
    """Quick to compile, and still with splits, every kind of action and a second word of slots."""
    rows = [(100, 2, 900), (200, 3, 700), (300, 5, 700), (400, 6, 300)]
    table = [dict(zip(("gbps", "slots", "reach_km"), row, strict=True)) for row in rows]
    links = [["A", "B", 200], ["B", "C", 300], ["C", "D", 200], ["D", "A", 400], ["A", "C", 300]]
    sizes = {"slots": 50, "k": 2, "max_splits": 2, "demands": [100, 200, 400]}
    return slice_model({"links": links}, table, lifetime="exponential:60", **sizes)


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
