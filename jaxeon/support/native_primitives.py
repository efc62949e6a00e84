"""Which traced functions XLA can compile into one CPU routine.

A routine cannot call XLA's runtime or its libraries. XLA finds that out only as it compiles the
caller's whole program, and may then abort. So a primitive is left out unless it is known to fit.
"""

from typing import Any

from jax.extend.core import Jaxpr, JaxprEqn, subjaxprs

_ELEMENTWISE = """
    abs add add_any sub mul mulhi div rem neg sign max min clamp select_n pow integer_pow square
    sqrt rsqrt cbrt exp exp2 expm1 log log1p logistic sin cos tan asin acos atan atan2 sinh cosh
    tanh asinh acosh atanh erf erfc erf_inv lgamma digamma floor ceil round nextafter is_finite
    reduce_precision eq ne lt le gt ge eq_to lt_to le_to and or xor not shift_left
    shift_right_logical shift_right_arithmetic population_count clz convert_element_type
    bitcast_convert_type
"""
_MOVING = """
    iota empty broadcast_in_dim reshape squeeze transpose rev pad tile concatenate stack unstack
    split slice dynamic_slice dynamic_update_slice gather copy device_put reshard
"""
_CONTROL = """
    jit closed_call cond while scan platform_index remat2 checkpoint custom_jvp_call
    custom_vjp_call custom_vmap_call xla_metadata_call optimization_barrier stop_gradient name pvary
"""
_RANDOM = """
    random_seed random_wrap random_unwrap random_split random_fold_in random_bits random_clone
    threefry2x32
"""
_REDUCTIONS = """
    reduce reduce_sum reduce_prod reduce_max reduce_min reduce_and reduce_or reduce_xor cumsum
    cumprod cummax cummin cumlogsumexp reduce_window reduce_window_sum reduce_window_max
    reduce_window_min
"""
ANY_SIZE = frozenset(f"{_ELEMENTWISE} {_MOVING} {_CONTROL} {_RANDOM} argmax argmin".split())
REDUCTIONS = frozenset(_REDUCTIONS.split())

_LIBRARY_SIZE = 4096  # XLA hands a reduction of so many elements to a library,
_NOT_IN_LIBRARY = ("int32", "uint32", "bool")  # unless they are of these types


def compiles_natively(jaxpr: Jaxpr) -> bool:
    """Whether every equation is known to fit in a routine, those of loops and calls included."""
    waiting, seen = [jaxpr], set()
    while waiting:  # a jitted function has one jaxpr, however often it is called
        if id(inner := waiting.pop()) not in seen:
            if not all(map(_fits, inner.eqns)):
                return False
            seen.add(id(inner))
            waiting += subjaxprs(inner)
    return True


def _fits(equation: JaxprEqn) -> bool:
    if equation.primitive.name not in REDUCTIONS:
        return equation.primitive.name in ANY_SIZE
    operands: list[Any] = [variable.aval for variable in equation.invars]
    return all(
        operand.dtype.name in _NOT_IN_LIBRARY or operand.size < _LIBRARY_SIZE
        for operand in operands
    )
