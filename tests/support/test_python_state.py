import random
from functools import partial

import numpy as np
import pytest

from jaxeon.support.python_state import python_state


def draw(generator):
    return generator.random()


@pytest.mark.parametrize("kind", [random.Random, np.random.RandomState, np.random.default_rng])
@pytest.mark.parametrize("name", ["argument 0", "generator"])
def test_a_draw_from_a_partials_generator_is_seen(kind, name):
    function = partial(draw, generator=kind(1)) if name == "generator" else partial(draw, kind(1))
    before = python_state(function)
    function()
    assert [key for key, value in python_state(function).items() if value != before[key]] == [name]
