"""What a traced function is made of."""

from jax.extend.core import jaxprs_in_params


def equations(jaxpr):
    """Every equation of a jaxpr, closed or not, with those of the loops and calls inside it."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)


def primitives(jaxpr) -> set[str]:
    """The names of all the primitives that it uses, such as `while` and `cond`."""
    return {equation.primitive.name for equation in equations(jaxpr)}
