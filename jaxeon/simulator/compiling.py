"""Compiling a function of a network and a policy, so that as many runs as can be share it."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import jax

from jaxeon.network import Network
from jaxeon.simulator.policy import Policy
from jaxeon.support.programs import LoadedCode, Program, program


class Runner:
    """A network and a policy on one device.

    Unless the policy or the caller `reads_scenario`, only their shapes are part of a program. A
    user's code is traced anew for each runner, unless the caller knows it to be `unchanged`.
    """

    def __init__(
        self,
        network: Network,
        policy: Policy,
        device: Any = None,
        *,
        reads_scenario: bool = False,
        unchanged: bool = False,
    ) -> None:
        policy = replace(policy.on(network), origin=None)
        if policy.tables_only and not reads_scenario:
            network = network.tables_only()
        self._device = device or jax.local_devices()[0]
        self._code = LoadedCode() if policy.tables_only or unchanged else None
        self.compiled, self.constants = policy.compiled, self.put((network, policy))

    def put(self, arrays: Any) -> Any:
        """A pytree on its device."""
        return jax.device_put(arrays, self._device)

    def program(
        self,
        function: Callable[..., Any],
        static: tuple[Hashable, ...],
        *arguments: Any,
        donate_last: bool = False,
    ) -> Program:
        """`function(*static, network, policy, *arguments)`, to be called with the `constants`."""
        given = *self.constants, *arguments
        return program(
            function, static, given, code=self._code, device=self._device, donate_last=donate_last
        )

    def bind(self, function: Callable[..., Any], *static: Hashable) -> Callable[..., Any]:
        """The same as a function of the `arguments`, which must keep their shapes.

        If the policy is not compiled, neither is this.
        """
        if not self.compiled:
            return partial(function, *static, *self.constants)
        made: list[Program] = []

        def call(*arguments: Any) -> Any:
            if not made:
                made.append(self.program(function, static, *arguments))
            return made[0](*self.constants, *arguments)

        return call
