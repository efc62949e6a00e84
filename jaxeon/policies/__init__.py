"""The heuristics, and the parts that they are made of."""

from collections.abc import Callable
from functools import partial

from jax.tree_util import Partial

from jaxeon.network import Network
from jaxeon.policies import fit as _fit
from jaxeon.policies.compact import mf_rsa
from jaxeon.policies.congestion import cala, kdp_ff, lb
from jaxeon.policies.groom_priced import groom_priced
from jaxeon.policies.lifetime import scarcity_lifetime
from jaxeon.policies.mscl import mscl
from jaxeon.policies.scarcity import scarcity
from jaxeon.simulator import Policy
from jaxeon.simulator.policy import PolicyFunction


def _tableless(function: PolicyFunction) -> Callable[[Network], Policy]:
    policy = Policy(Partial(function))
    return lambda network: policy


HEURISTICS: dict[str, Callable[..., Policy]] = {
    "sp-ff": _tableless(_fit.sp_ff),
    "ksp-ff": _tableless(partial(_fit.ksp, _fit.first_fit)),
    "ff-ksp": _tableless(_fit.ff_ksp),
    "ksp-lf": _tableless(partial(_fit.ksp, _fit.last_fit)),
    "ksp-bf": _tableless(partial(_fit.ksp, _fit.best_fit)),
    "ksp-ef": _tableless(partial(_fit.ksp, _fit.exact_fit)),
    "ksp-rf": _tableless(partial(_fit.ksp, _fit.random_fit)),
    "random-boundary": _tableless(_fit.random_boundary),
    "groom-first": _tableless(_fit.groom_first),
    "groom-priced": groom_priced,
    "kdp-ff": kdp_ff,
    "lb": lb,
    "cala": cala,
    "mf-rsa": mf_rsa,
    "mscl": mscl,
    "scarcity": scarcity,
    "scarcity-lifetime": scarcity_lifetime,
}
"""Each makes a policy for a network. Its keyword arguments are the policy's settings."""
