"""Packed draws read like the draws."""

import numpy as np
import pytest

from wavefmm.support.packing import Packed, add_weighted, packed


def spikes_and_slabs():
    rng = np.random.default_rng(0)
    draws = rng.normal(rng.uniform(-50, 50, (3, 40)), 1, (500, 3, 40)) * np.geomspace(1e-8, 1e8, 40)
    draws[:, 1] *= rng.random((500, 40)) < np.linspace(0, 1, 40)
    return draws.astype(np.float32)


@pytest.mark.parametrize(("coarse", "size", "error"), [(True, 1, 0.02), (False, 2, 0.008)])
def test_values_move_by_a_small_share_of_their_spread_and_zeros_stay(coarse, size, error):
    draws = spikes_and_slabs()
    small = packed(draws, coarse)
    assert small.codes.itemsize == size
    np.testing.assert_array_equal(np.asarray(small) == 0, draws == 0)
    assert (np.abs(small[...] - draws) < error * np.geomspace(1e-8, 1e8, 40)).all()
    for index in (7, (slice(3, 90, 4), 1), (np.array([5, 5, 1]), ..., slice(2, 9))):
        np.testing.assert_array_equal(small[index], np.asarray(small)[index])
    add_weighted(small, (slice(None), 1), -2.0, total := np.zeros((500, 43)), 3)
    np.testing.assert_allclose(total[:, 3:], -2 * small[:, 1], rtol=1e-4)


def test_variances_keep_their_relative_precision():
    draws = np.random.default_rng(0).lognormal(0, 2, (500, 9)).astype(np.float32)
    draws[0] = 1  # whose logarithm is no zero to set apart
    np.testing.assert_allclose(packed(draws, True, logarithmic=True), draws, rtol=0.04)


def test_a_wild_draw_gets_finer_levels_and_nan_gets_none():
    draws = spikes_and_slabs()
    draws[0, 0, 20] *= 100
    assert packed(draws, True).codes.itemsize == 2
    draws[0, 0, 0] = np.nan
    assert not isinstance(packed(draws, True), Packed)
