import re

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import wavefmm as wf
from tests.helpers.studies import QUICK, bump

LOSSY = [wf.Wavelet(compress=0.95), wf.Wavelet(drop_levels=2), wf.Spline(), wf.PCA(), wf.Cosine(compress=0.9)]


def spectra(count=40, points=128):
    """A jagged mean that no lossy transform holds, and broad variation that each does."""
    rng, x = np.random.default_rng(0), np.arange(count) % 2
    peaks = np.array([bump(points, at, 0.04) for at in np.linspace(0.05, 0.95, 12)])
    variation = rng.normal(size=(count, 12)) @ peaks + 0.05 * rng.normal(size=(count, points))
    return {"y": 100 + 20 * rng.normal(size=points) + np.outer(x, 5 * bump(points)) + variation, "x": x}


def kept_shares(bound, curves):
    centred = curves - curves.mean(axis=0)
    lost = ((centred - bound.inverse(bound.forward(centred))) ** 2).sum(axis=1)
    return 1 - lost / (centred**2).sum(axis=1), 1 - lost.sum() / (centred**2).sum()


@pytest.mark.parametrize("share", [0.9, 0.999])
@pytest.mark.parametrize(
    "options", [{}, {"boundary": "symmetric"}, {"name": "rbio3.3", "boundary": "periodic"}]
)
def test_every_curve_keeps_its_share(options, share):
    curves = spectra()["y"]
    curves[7] = curves.mean(axis=0) + 0.3 * bump(128, 0.8, 0.004)  # faint, and unlike the others
    bound = wf.Wavelet(compress=share, **options).bind(curves)
    assert bound.size < wf.Wavelet(**options).bind(curves).size
    assert kept_shares(bound, curves)[0].min() >= share - 1e-9


@pytest.mark.parametrize("share", [0.9, 0.99, 0.997])
def test_the_count_is_near_the_exact_minimum(share):
    curves = spectra(12, 64)["y"]
    whole = wf.Wavelet(decorrelate=False).bind(curves)
    energy = whole.forward(curves - curves.mean(axis=0)) ** 2
    enough = optimize.LinearConstraint(energy / energy.sum(axis=1, keepdims=True), lb=share)
    best = optimize.milp(np.ones(64), constraints=enough, integrality=1, bounds=(1.0 * whole.smooth, 1))
    assert round(best.fun) <= wf.Wavelet(decorrelate=False, compress=share).bind(curves).size <= best.fun + 2


def test_dropping_levels_drops_the_finest():
    curves = np.random.default_rng(0).normal(size=(5, 32, 48))
    whole, cut = (wf.Wavelet(levels=3, drop_levels=count).bind(curves) for count in (0, 2))
    assert list(cut.groups) == ["smooth", "level 3 ad", "level 3 da", "level 3 dd"]
    assert_allclose(cut.forward(curves), whole.forward(curves)[:, : 8 * 12])


@pytest.mark.parametrize("transform", LOSSY, ids=str)
def test_a_lossy_fit_keeps_the_mean_curve_and_says_what_it_lost(transform):
    data = spectra()
    model = wf.Model("y ~ x", data, transform=transform, prior="flat")
    fit, (first, second) = model.fit(**QUICK), (data["y"][data["x"] == x].mean(axis=0) for x in (0, 1))
    assert_allclose(fit.mean_curve().mean(), (first + second) / 2, atol=0.08)
    # An effect is projected on the basis. The mean of the two groups is not.
    gap = model.transform.inverse(model.transform.forward((second - first)[None]))[0]
    assert_allclose(fit.effect("x").mean(), gap, atol=0.12)
    assert_allclose(fit.mean_curve(x=0).mean(), (first + second - gap) / 2, atol=0.12)
    shares, overall = kept_shares(model.transform, data["y"])
    count, *said = re.search(
        r"(\d+) coefficients for 128 points keep (.*)% of.*least (.*)%", str(model)
    ).groups()
    assert int(count) == model.transform.size
    assert_allclose(np.float64(said), [100 * overall, 100 * shares.min()], atol=0.051)


def test_the_mean_curve_keeps_its_uncertainty():
    data = spectra()
    full, cut = (wf.fit("y ~ x", data, transform=t, **QUICK).mean_curve().sd() for t in (None, LOSSY[0]))
    assert cut.mean() == pytest.approx(full.mean(), rel=0.1)


@pytest.mark.parametrize("transform", [wf.Wavelet(), *LOSSY], ids=str)
def test_units_do_not_matter(transform):
    curves = spectra()["y"]
    usual, other = (wf.Model("y ~ 1", {"y": y}, transform=transform) for y in (curves, 1e-12 * curves - 3e-9))
    assert_allclose(other.transform.forward(curves), usual.transform.forward(curves), atol=1e-4)


@pytest.mark.parametrize("transform", [LOSSY[0], wf.PCA()], ids=str)
def test_a_wild_value_steers_nothing(transform):
    data = spectra()
    clean = data["y"].copy()
    data["y"][4, 100] = 1e9
    model = wf.Model("y ~ x", data, transform=transform, likelihood="student")
    assert kept_shares(model.transform, np.delete(clean, 4, axis=0))[1] > 0.95
    assert_allclose(model.fit(**QUICK).mean_curve().mean(), clean.mean(axis=0), atol=0.6)


def test_missing_points_need_a_lossless_transform():
    data = spectra(20, 32)
    truth, data["y"][3, 10] = data["y"][3, 10], np.nan
    with pytest.raises(wf.InputError, match="1 values are missing, and PCA.* loses information"):
        wf.Model("y ~ x", data, transform="pca")
    imputed = wf.fit("y ~ x", data, transform="cosine", **QUICK).imputed(3)
    assert abs(imputed.mean()[10] - truth) < 3 * imputed.sd()[10] < 2
