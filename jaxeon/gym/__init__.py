"""Gymnasium environments on the simulator.

Importing this registers `jaxeon/Path-v0` and `jaxeon/PathSlot-v0`.
"""

try:
    import gymnasium
except ImportError as error:
    raise ImportError("jaxeon.gym needs Gymnasium: pip install gymnasium") from error

from jaxeon.gym.envs import Env, VectorEnv

__all__ = ["Env", "VectorEnv"]

for _name, _action in (("Path", "path"), ("PathSlot", "path-slot")):
    gymnasium.register(
        f"jaxeon/{_name}-v0",
        entry_point="jaxeon.gym:Env",
        vector_entry_point="jaxeon.gym:VectorEnv",
        kwargs={"action": _action},
    )
