import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import wavefmm as wf
from tests.helpers.studies import QUICK

ONE_CHAIN = QUICK | {"chains": 1}


def disc(shape, row, column, radius):
    rows, columns = np.indices(shape)
    return np.hypot(rows - row, columns - column) <= radius


def images(effect, count=40):
    rng, x = np.random.default_rng(0), np.arange(count) % 2
    blurred = ndimage.gaussian_filter(rng.normal(size=(count, *effect.shape)), 1.5, axes=(1, 2), mode="wrap")
    noise = (blurred / blurred.std() + rng.normal(size=blurred.shape)) / np.sqrt(2)
    return {"y": 5 + np.multiply.outer(x, effect) + noise, "x": x}


def covered(curve, truth):
    lower, upper = curve.interval()
    return (lower <= truth) & (truth <= upper)


def test_regions_find_a_disc():
    inside = disc((64, 96), 30, 40, 12)
    effect = wf.fit("y ~ x", images(1.5 * inside), **ONE_CHAIN).effect("x")
    assert covered(effect, 1.5 * inside).mean() >= 0.92
    regions = effect.regions(delta=0.75, fdr=0.05)
    largest = regions.loc[regions.points.idxmax()]
    assert_allclose(largest[["start_row", "end_row", "start_column", "end_column"]], [18, 42, 28, 52], atol=2)
    assert largest.points == pytest.approx(inside.sum(), rel=0.15)
    assert largest.points > 0.95 * regions.points.sum()


@settings(max_examples=60)
@given(
    st.sampled_from([(1,), (2,), (7,), (131,), (2, 3), (5, 47), (13, 11), (3, 5, 7)]),
    st.sampled_from([0.2, 0.7, 0.98]),
    st.sampled_from(["haar", "coif1", "db4"]),
    st.integers(0, 100),
)
def test_wavelets_are_orthogonal_on_any_mask(shape, density, name, seed):
    rng = np.random.default_rng(seed)
    mask = rng.random(shape) < density
    mask.flat[seed % mask.size] = True
    values = rng.normal(size=(9, mask.sum())).cumsum(axis=1)
    rows = wf.Wavelet(name, decorrelate=False).bind_inside(values, mask).forward(np.eye(mask.sum()))
    assert_allclose(rows @ rows.T, np.eye(mask.sum()), atol=1e-9)
    bound = wf.Wavelet(name).bind_inside(values, mask)
    assert_allclose(bound.inverse(bound.forward(values)), values, atol=1e-8)


def test_a_smooth_image_stays_sparse_in_a_mask():
    mask = disc((70, 90), 35.2, 44.7, 33) & ~disc((70, 90), 30, 40, 6)
    rows, columns = np.nonzero(mask)
    values = np.array([np.ones(len(rows)), np.sin(rows / 20) + np.cos(columns / 25)])
    bound = wf.Wavelet(levels=2, decorrelate=False).bind_inside(values, mask)
    assert (
        (bound.forward(values)[:, ~bound.smooth] ** 2).sum(axis=1) < 0.005 * (values**2).sum(axis=1)
    ).all()


@pytest.mark.parametrize("transform", ["wavelet", "identity", ["wavelet", "pca"]], ids=str)
def test_the_background_has_no_influence_and_comes_back_as_nan(transform):
    mask = disc((14, 17), 6, 8, 6)
    data, fits = images(1.0 * mask, 12), []
    for background in (0, np.nan, np.inf, 1e9 * data["y"]):
        y = np.where(mask, data["y"], background)
        model = wf.Model("y ~ x", data | {"y": y}, mask=mask, transform=transform)
        fits.append(model.fit(chains=1, warmup=20, draws=20, seed=1))
        assert_array_equal(fits[-1].effect("x").draws, fits[0].effect("x").draws)
    assert model.transform.size <= mask.sum()
    for curve in (fits[0].effect("x"), fits[0].mean_curve(), fits[0].variance()):
        assert (np.isnan(curve.draws) == ~mask).all()


def test_the_edge_of_a_mask_is_covered():
    mask = disc((48, 64), 23.3, 30.6, 22) & ~disc((48, 64), 23.3, 30.6, 5)
    edge, truth = mask & ~ndimage.binary_erosion(mask), np.tile(np.linspace(0, 1, 64), (48, 1))
    fit = wf.fit("y ~ x", images(truth), mask=mask, **ONE_CHAIN)
    assert covered(fit.effect("x"), truth)[edge].mean() >= 0.92
    # The true variance is 1. At any boundary, masked or not, correlated noise gets a little more.
    assert 1 <= fit.variance().mean()[edge].mean() < 1.5
    assert 0 < fit.effect("x").regions().points.sum() < mask.sum()
    assert "nan" not in str(fit.summary()).lower()


def test_a_masked_volume_with_missing_and_pinned_points():
    rng, mask = np.random.default_rng(0), np.ones((4, 5, 6), dtype=bool)
    mask[:2, :2] = False
    y = 10 + rng.normal(size=(30, 4, 5, 6))
    y[:, 3, 4, 5], y[2, 2, 3, 1] = 7.0, np.nan
    fit = wf.Model.from_arrays(y, np.ones(30), mask=mask.astype(int)).fit(**ONE_CHAIN)
    assert (fit.effect("x0").draws[..., 3, 4, 5] == 7).all()
    imputed = fit.imputed(2)
    assert np.argwhere(imputed.sd() > 0).tolist() == [[2, 3, 1]]
    assert imputed.mean()[2, 3, 1] == pytest.approx(10, abs=1)
    assert_array_equal(np.isnan(imputed.mean()), ~mask)


def test_a_wide_table_takes_a_mask_and_drops_curves_with_only_background():
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(9, 12))).add_prefix("y_")
    table.iloc[0, :8] = np.nan
    with pytest.warns(wf.DataWarning, match="Dropped 1 of 9"):
        assert wf.Model("y ~ 1", table, mask=np.arange(12) < 8).transform.size == 8


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mask": np.ones((9, 8), bool)}, "has shape"),
        ({"mask": np.zeros((8, 9), bool)}, "False everywhere"),
        ({"mask": np.full((8, 9), 0.7)}, "threshold"),
        ({"mask": "brain"}, "array of True"),
        ({"transform": "cosine"}, "Cosine spans the whole grid"),
        ({"transform": "spline"}, "Spline spans the whole grid"),
        ({"transform": "bior2.2"}, "cannot follow the edge"),
        ({"resample": True}, "blend the background"),
    ],
)
def test_bad_masks_are_refused(options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.Model("y ~ x", images(np.zeros((8, 9))), **{"mask": disc((8, 9), 4, 4, 3)} | options)


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
@pytest.mark.parametrize("likelihood", ["gaussian", "neg", "student"])
@pytest.mark.parametrize("compress", [None, 0.9])
def test_answers_on_masked_images_are_finite_inside_and_nan_outside(likelihood, compress):
    mask = disc((12, 15), 6, 7, 6)
    data = images(2.0 * disc((12, 15), 5, 6, 3), 24) | {"g": np.arange(24) // 3}
    options = {"mask": mask, "likelihood": likelihood, "transform": wf.Wavelet(compress=compress)}
    fit = wf.fit("y ~ x + (1|g)", data, chains=1, warmup=60, draws=60, seed=1, **options)
    maps = [*fit.effect("x").band(), fit.variance("g").mean(), fit.random_effects("g")[2].mean()]
    for values in [*maps, fit.fitted()[0], fit.residuals()[0]]:
        assert_array_equal(np.isfinite(values), mask)
    assert_allclose((fit.fitted() + fit.residuals())[:, mask], data["y"][:, mask])
    assert np.isfinite(fit.log_density(data)).all()
    assert fit.effect("x").regions(delta=0.5).points.max() > 15
