import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, interpolate

import wavefmm as wf
from wavefmm.data.domain import make_domain
from wavefmm.posterior import stream
from wavefmm.posterior.curve import curve_from_draws, stream_of
from wavefmm.posterior.discoveries import discover
from wavefmm.posterior.joint import evidence, joint_test

GRID = np.array([1.0, 2, 4, 7, 8, 12, 13, 20])
MEAN = np.array([0.0, 3, 4, -5, 0, 0, 2.5, 0])


def curve(mean=MEAN, sd=0.3, grid=GRID, mask=None, seed=0):
    draws = mean + sd * np.random.default_rng(seed).normal(size=(2, 300, *mean.shape))
    domain = replace(make_domain(mean.shape, grid), mask=mask)
    return curve_from_draws(np.where(domain.inside, draws, np.nan), domain, "f")


@pytest.mark.parametrize("kept", [10**7, 2000])
def test_statistics_match_numpy_whether_or_not_the_draws_are_kept(kept, monkeypatch):
    monkeypatch.setattr(stream, "_KEPT_VALUES", kept)
    draws, posterior = curve().draws.reshape(600, -1), curve()
    largest = np.abs((draws - draws.mean(0)) / draws.std(0, ddof=1)).max(axis=1)
    np.testing.assert_allclose(posterior.sd(), draws.std(0, ddof=1))
    np.testing.assert_allclose(posterior.interval(0.9), np.quantile(draws, [0.05, 0.95], axis=0))
    np.testing.assert_allclose(
        posterior.band()[1], draws.mean(0) + np.quantile(largest, 0.95) * posterior.sd()
    )
    np.testing.assert_allclose(posterior.probability(beyond=0.2), (np.abs(draws) > 0.2).mean(0))
    np.testing.assert_allclose(
        posterior.simbas(), (largest[:, None] >= np.abs(posterior.mean()) / posterior.sd()).mean(0)
    )
    assert (posterior._stream.kept is None) == (kept == 2000)


def test_the_false_discovery_rate_by_hand():
    p = np.array([1.0, 0.9, 0.85, 0.6, 0.6, 0.1])
    found = discover(p, np.ones(6, dtype=bool), 1.0, 0.10)
    assert found.flagged.tolist() == [True] * 3 + [False] * 3
    rates = found.threshold, found.fdr, found.fnr, found.sensitivity, found.specificity
    assert rates == pytest.approx((0.85, 0.25 / 3, 1.3 / 3, 2.75 / 4.05, 1.7 / 1.95))
    wins = (p[:, None] > p) + 0.5 * (p[:, None] == p)
    assert found.auc == pytest.approx(p @ wins @ (1 - p) / p.sum() / (1 - p).sum())
    # One of the tied pair would fit within 0.17, but both do not.
    assert discover(p, np.ones(6, dtype=bool), 1.0, 0.17).flagged.sum() == 3


def test_a_point_of_no_probability_is_never_flagged():
    p = np.append(np.ones(50), 0.0)
    assert discover(p, np.ones(51, dtype=bool), 1.0, 0.1).flagged.sum() == 50


@pytest.mark.parametrize("options", [{}, {"delta": 1.0, "fdr": 0.01}])
def test_regions_are_in_grid_units_and_split_by_sign(options):
    regions = curve().regions(**options)
    expected = [[2, 4, 2, 4], [7, 7, 1, 7], [13, 13, 1, 13]]
    assert regions[["start", "end", "points", "peak"]].to_numpy().tolist() == expected
    np.testing.assert_allclose(regions["estimate"], [4, -5, 2.5], atol=0.1)
    assert ("threshold" in regions.attrs) == bool(options)


def test_no_region_gives_an_empty_table_with_the_same_columns():
    empty = curve().regions(delta=50)
    assert not len(empty) and list(empty) == list(curve().regions(delta=1))
    assert np.isnan(empty.attrs["threshold"])


def test_image_regions_leave_out_pinned_and_masked_pixels():
    mean, sd, mask = np.zeros((5, 6)), np.full((5, 6), 0.1), np.ones((5, 6), dtype=bool)
    mean[1:3, 1:4], mean[3, 4], mean[4, 0] = 3, 4, 9
    sd[4, 0], mask[1, 1] = 0, False
    image = curve(mean, sd, (np.arange(5) * 10, np.arange(6)), mask)
    for regions in (
        image.regions(),
        image.regions(delta=1),
        joint_test("f", [evidence(stream_of(image))], 0.95).regions,
    ):
        columns = ["start_row", "end_row", "start_column", "end_column", "points"]
        assert regions[columns].to_numpy().tolist() == [[10, 20, 1, 3, 5], [30, 30, 4, 4, 1]]
    assert image.simbas()[4, 0] == 1
    for values in (image.simbas(), image.probability(above=0), *image.band(), *image.interval()):
        np.testing.assert_array_equal(np.isnan(values), ~mask)
    assert image.average((10, 1), (20, 3)).mean() == pytest.approx(3, abs=0.02)
    np.testing.assert_allclose(image.at((15, 2)).draws, image.draws[:, :, 1:3, 2].mean(axis=-1))
    with pytest.raises(wf.InputError, match="outside the mask"):
        image.at((10, 1))


def test_at_and_average_follow_an_uneven_grid():
    posterior, fine = curve(), np.linspace(1.5, 12.5, 221)
    line = interpolate.interp1d(GRID, posterior.draws)
    np.testing.assert_allclose(posterior.at(5).draws, line(5))
    np.testing.assert_allclose(posterior.average(1.5, 12.5).draws, integrate.trapezoid(line(fine), fine) / 11)
    np.testing.assert_allclose(posterior.average().draws, integrate.trapezoid(posterior.draws, GRID) / 19)


def test_apply_gives_values_and_curves_that_combine_draw_by_draw():
    posterior = curve()
    peak = posterior.apply(np.max)
    np.testing.assert_array_equal(peak.draws, posterior.draws.max(axis=-1))
    assert posterior.apply(lambda c: GRID[c.argmin()]).interval() == (7, 7)
    np.testing.assert_allclose(posterior.apply(np.exp).draws, np.exp(posterior.draws))
    assert posterior.apply(np.diff).mean().shape == (7,)
    assert (posterior / peak).apply(np.max).interval() == (1, 1)
    assert (
        (posterior.at(4) > posterior.at(2)).mean()
        == (posterior.at(4) - posterior.at(2)).probability(above=0)
        > 0.9
    )
    assert np.mean(peak) == peak.mean() == pickle.loads(pickle.dumps(peak)).mean()


def test_a_joint_test_is_the_band_of_the_curves_laid_end_to_end():
    curves = [curve(MEAN / 6, seed=1), curve(MEAN[::-1] / 5, seed=2)]
    joined = curve_from_draws(np.concatenate([c.draws for c in curves], axis=-1), make_domain((16,)), "")
    result = joint_test("f", [evidence(stream_of(curve)) for curve in curves], 0.95)
    np.testing.assert_allclose(result.simbas, joined.simbas().reshape(2, -1).min(axis=0))
    assert 0 < result.p_value < 0.05 and result.nonzero


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda c: c.regions(fdr=0.1), "needs delta"),
        (lambda c: c.regions(delta=0), "above zero"),
        (lambda c: c.regions(delta=1, fdr=10), "not a percentage"),
        (lambda c: c.at(0), "runs from 1 to 20"),
        (lambda c: c.at([2, 3]), "one number for each axis"),
        (lambda c: c.average(8, 2), "Swap"),
        (lambda c: c.apply(lambda v: v[v > 0]), "one shape"),
        (lambda c: c.apply(lambda v: None), "must return"),
        (lambda c: bool(c.at(2) > 0), "probability"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(wf.InputError, match=message):
        call(curve())
