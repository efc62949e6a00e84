"""The connection table: whose lightpath is on each slot, and what its request was."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxeon import spectrum
from jaxeon.backend import Backend
from jaxeon.network import Lightpath, Network
from jaxeon.network.traffic import Request
from jaxeon.support.loops import at_each, put


class Connection(NamedTuple):
    """What is kept of the request that a lightpath serves. Each field is int32."""

    number: Array  # counted from 0 over all requests, blocked ones too; it wraps round to 0
    source: Array
    target: Array
    size: Array

    def request(self, like: Request) -> Request:
        """A request for the same demand."""
        return like._replace(source=self.source, target=self.target, size=self.size)


class Connections(NamedTuple):
    """A row for each `Lightpath.cell`, so it cannot overflow. Only lit slots' entries count."""

    holders: Array  # int32[fibres, cores, slots]: the row of the lightpath on each slot
    rows: Array  # int32[cells + 1, 4]: `Connection`s; the last takes those that were blocked
    requests: Array  # int32: so far

    @classmethod
    def empty(cls, network: Network) -> "Connections":
        """No lightpath."""
        holders = jnp.zeros((network.fibres, network.cores, network.slots), jnp.int32)
        rows = jnp.zeros((holders.size + 1, len(Connection._fields)), jnp.int32)
        return cls(holders, rows, jnp.int32(0))

    def at(self, holder: Array) -> Connection:
        """The connection in a row, or in each of some."""
        rows = at_each(self.rows, holder)
        return Connection(*(rows[..., column] for column in range(rows.shape[-1])))

    def ages(self) -> Array:
        """For each row, the requests that have come since its own."""
        return (self.requests - self.rows[:, 0]) & (2**31 - 1)

    def entered(
        self, network: Network, backend: Backend, lightpath: Lightpath, connection: Connection
    ) -> "Connections":
        """With the connection on that lightpath. A route of no hops changes nothing."""
        route, cell = lightpath.route, lightpath.cell(network)
        in_core = (jnp.arange(network.cores) == lightpath.core)[:, None]
        covered = in_core & lightpath.covers(network.slots)
        holders = backend.update_where(
            route.crosses(network.fibres), lambda _, on: jnp.where(covered, cell, on), self.holders
        )
        row = jnp.where(route.hops > 0, cell, self.holders.size)
        return self._replace(holders=holders, rows=put(self.rows, jnp.stack(connection), row))

    def served(
        self,
        network: Network,
        backend: Backend,
        lightpath: Lightpath,
        request: Request,
        due: ArrayLike,
    ) -> "Connections":
        """With the next request counted if it is `due`, and entered unless it was blocked."""
        connection = Connection(self.requests, request.source, request.target, request.size)
        counted = self._replace(requests=(self.requests + due) & (2**31 - 1))
        return counted.entered(network, backend, lightpath, connection)

    def slots_of(self, lit: Array, fibre: Array, core: Array, slot: Array) -> Array:
        """All the slots of the lightpath that is on one, in the shape of `lit`."""
        holder, bit = self.holders[fibre, core, slot], spectrum.block(slot, 1, lit.shape[-1])
        block = spectrum.pack(self.holders[fibre, core] == holder) & lit[fibre, core]
        crossed = (self.holders[:, core, slot] == holder) & (lit[:, core] & bit).any(-1)
        rows = crossed[:, None] & (jnp.arange(lit.shape[1]) == core)
        return jnp.where(rows[..., None], block, 0)
