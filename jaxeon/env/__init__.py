"""The task that agents learn, as pure functions. Gymnasium and the built-in trainer run on it."""

from jaxeon.env.environment import Environment, EnvState, TimeStep
from jaxeon.env.make import make_env

__all__ = ["EnvState", "Environment", "TimeStep", "make_env"]
