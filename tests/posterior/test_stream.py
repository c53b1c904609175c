"""Draws that are too many to keep give the statistics that kept ones do."""

import numpy as np
import pytest

from wavefmm.data.domain import make_domain
from wavefmm.posterior import stream


@pytest.mark.parametrize("unit", [1e-60, 1, 1e60])
def test_two_passes_give_what_three_do(unit, monkeypatch):
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(3, 400, 6))
    draws[..., 0] += 1e6
    draws[..., 1] *= rng.random((3, 400)) < 0.01  # a spike and slab, whose first draw is one of the rare
    draws[0, 0, 1] = 5
    draws[..., 2] = 0.1
    draws[..., 3] = np.nan
    draws *= unit
    read = []

    def source(chain, rows):
        read.append(len(draws[chain, rows]))
        return draws[chain, rows]

    def statistics():
        curve = stream.DrawStream(source, (3, 400), make_domain((6,)), "curve", freedom=12)
        return *curve.moments, curve.scale, curve.largest_deviations

    kept = statistics()
    assert kept[2][1] > 2 * kept[1][1] and kept[1][2] == 0
    read.clear()
    monkeypatch.setattr(stream, "_KEPT_VALUES", 0)
    for expected, found in zip(kept, statistics(), strict=True):
        np.testing.assert_allclose(found, expected, rtol=1e-7)
    assert sum(read) < 2.1 * 1200
