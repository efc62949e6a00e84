import jax
import numpy as np
import pytest

from jaxeon import spectrum
from jaxeon.rmsf import link_rmsf, network_rmsf
from tests.slices.checker import plain_link_rmsf, plain_rmsf
from tests.support.tiers import slow


def test_a_link_worked_by_hand():
    used = np.uint32([0b0001011001])
    assert jax.jit(link_rmsf, static_argnums=1)(used, 10) == pytest.approx(
        7 * 3 / ((4 + 1 + 9) / 3) ** 0.5
    )


@pytest.mark.parametrize("slots", [slow(7), slow(64), 161])
def test_kernels_agree_with_a_plain_loop(slots):
    shares = np.linspace(0, 1, 12)[:, None]  # from an empty link to a full one
    flags = np.random.default_rng(slots).random((3, 12, slots)) < shares
    flags[2, :, slots // 2 :] = False

    @jax.jit
    @jax.vmap
    def kernels(flags):
        used = spectrum.pack(flags)
        return link_rmsf(used, slots), network_rmsf(used, slots)

    links, networks = jax.device_get(kernels(flags))
    np.testing.assert_allclose(links, [list(map(plain_link_rmsf, m)) for m in flags], rtol=1e-5)
    assert not links[0, 0] and not links[0, -1]
    np.testing.assert_allclose(networks, list(map(plain_rmsf, flags)), rtol=1e-5)
