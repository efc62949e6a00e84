"""CI also runs this file by itself, on other versions of JAX."""

import sys
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxeon.backend import backend_for
from jaxeon.support import loops, routines
from jaxeon.support.loops import native, repeat_while
from jaxeon.support.products import looped

STARTS = np.array([1, 6, 7, 12], np.int32)
STEPS = [0, 8, 16, 9]


def collatz_steps(number):
    def advance(carry):
        value, steps = carry
        following = jnp.where(value % 2, 3 * value + 1, value // 2)
        return jnp.where(value > 1, following, value), steps + (value > 1)

    return repeat_while(lambda carry: carry[0] > 1, advance, (number, 0 * number))[1]


def compiled(function):
    return jax.jit(native(function)).lower(STARTS).compile()


def in_turn(numbers):
    return lax.map(collatz_steps, numbers)


@pytest.fixture
def unprobed():
    loops._routine_maker.cache_clear()
    yield
    loops._routine_maker.cache_clear()


@pytest.mark.optimized
def test_a_marked_function_is_compiled_into_one_routine(unprobed):
    with warnings.catch_warnings(action="error"):
        program = compiled(in_turn)
    assert 'xla_cpu_small_call="true"' in program.as_text()
    assert routines.is_one_routine(program)
    assert program(STARTS).tolist() == STEPS


@pytest.mark.optimized
def test_a_function_that_needs_the_runtime_is_left_as_it_is():
    program = compiled(lambda numbers: jnp.sort(in_turn(numbers)))
    assert not routines.is_one_routine(program)
    assert program(STARTS).tolist() == sorted(STEPS)


@pytest.mark.optimized
@pytest.mark.parametrize("shape", [(7,), (3, 7), (2, 2, 7)])
def test_a_model_with_its_products_as_loops_is_one_routine(shape):
    rng = np.random.default_rng(0)
    x, hidden, out = (rng.normal(size=s).astype(np.float32) for s in (shape, (7, 9), (9, 2)))

    def model(x, hidden, out):
        return looped(lambda: jax.nn.relu(x @ hidden + 1) @ out)

    program = jax.jit(native(model)).lower(x, hidden, out).compile()
    assert routines.is_one_routine(program)
    assert program.as_text().count("to_apply=%xla_metadata_call") == 1
    assert " dot(" not in program.as_text()
    expected = np.maximum(x @ hidden + 1, 0) @ out
    np.testing.assert_allclose(program(x, hidden, out), expected, atol=1e-5)


@pytest.mark.optimized
@pytest.mark.parametrize("zeros", [0, 0.6, 1])
def test_a_large_product_that_skips_rows_of_factor_zero_is_the_product(zeros):
    rng = np.random.default_rng(0)
    x, matrix = (rng.normal(size=shape).astype(np.float32) for shape in (75, (75, 60)))
    x *= rng.random(75) >= zeros
    found = jax.jit(native(lambda x, matrix: looped(lambda: x @ matrix)))(x, matrix)
    np.testing.assert_allclose(found, x @ matrix, atol=1e-4)


@pytest.mark.optimized
def test_a_routine_inside_a_function_that_cannot_be_one_is_kept():
    assert routines.is_one_routine(compiled(lambda numbers: jnp.sort(native(in_turn)(numbers))))


def _refuse(function, **marks):
    raise TypeError("no such mark")


@pytest.mark.optimized
@pytest.mark.parametrize(
    ("harm", "cause"),
    [
        (lambda patch: patch.setattr(routines, "MARKS", {"inlineable": "false"}), "ignores"),
        (lambda patch: patch.setattr(routines, "xla_metadata_call", _refuse), "no such mark"),
        (lambda patch: patch.setitem(sys.modules, routines.__name__, None), "ModuleNotFound"),
    ],
)
def test_a_jax_without_the_mark_gives_the_same_with_one_warning(unprobed, monkeypatch, harm, cause):
    harm(monkeypatch)
    with pytest.warns(RuntimeWarning, match=cause) as caught:
        program = compiled(lambda numbers: native(in_turn)(numbers))
    assert len(caught) == 1
    assert not routines.is_one_routine(program)
    assert program(STARTS).tolist() == STEPS


@pytest.mark.parametrize("mode", [jax.disable_jit, jax.enable_x64])
@pytest.mark.parametrize("on", [False, True])
def test_loops_run_in_any_mode(mode, on):
    with mode(on):
        numbers = jnp.asarray(STARTS.tolist())
        for function in (native(in_turn), jax.vmap(native(collatz_steps))):
            assert function(numbers).tolist() == jax.jit(function)(numbers).tolist() == STEPS


def test_without_jit_a_function_sees_its_values():
    with jax.disable_jit():
        assert jax.jit(native(lambda numbers: int(numbers[1])))(STARTS) == 6


def test_nested_functions_are_traced_once_each():
    calls = []

    @native
    def inner(number):
        calls.append(number)
        return collatz_steps(number)

    assert jax.jit(jax.vmap(native(native(inner))))(STARTS).tolist() == STEPS
    assert len(calls) == 1


@pytest.mark.parametrize("shape", [(7,), (2, 4, 5), (4, 3, 5)])
def test_running_sums_of_any_number_of_rows(shape):
    values = np.random.default_rng(0).integers(-99, 99, shape, np.int32)
    sums = jax.jit(native(backend_for(False).cumsum))(values)
    assert sums.tolist() == values.cumsum(-1).tolist()
