"""What each fitter offers is there, and is right; what it lacks is refused by name."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf

QUICK = {"chains": 2, "warmup": 150, "draws": 200, "seed": 1}
GRID = np.linspace(0, 1, 16)
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


def smooth_study():
    """Simulated: a wave in age, which grows along the curve, and a weighted integral of a covariate curve."""
    rng = np.random.default_rng(0)
    subject, age, x = np.repeat(np.arange(30), 4), rng.uniform(0, 1, 120), rng.normal(size=(120, 16))
    integral = np.trapezoid(x * 6 * GRID, GRID)
    y = np.outer(np.sin(2 * np.pi * age), 1 + GRID) + integral[:, None] + 0.2 * rng.normal(size=(120, 16))
    y += 0.3 * rng.normal(size=(30, 1))[subject]
    return {"y": y, "x": x, "age": age, "id": subject, "arm": subject % 2, "visit": np.arange(120) % 4}


@pytest.mark.parametrize(
    "options",
    [
        {"likelihood": wf.Gaussian(by="arm")},
        {"correlation": wf.AR1("visit", within="id")},
        {"random": {"id": "student"}},
        {"transform": wf.Spline(6)},
    ],
    ids=["by", "correlation", "random", "lossy"],
)
def test_smooths_take_the_options_of_the_fitter_in_coefficients(options, tmp_path):
    data = smooth_study()
    made = wf.fit("y ~ s(age) + ff(x) + (1|id)", data, grid=GRID, **options, **QUICK)
    fit = wf.load(made.save(tmp_path / "fit.wavefmm"))
    assert fit.effect_names == ["Intercept", "s(age)", "ff(x)"]
    gap = fit.mean_curve(age=0.25) - fit.mean_curve(age=0.75)
    np.testing.assert_allclose(gap.mean(), 2 * (1 + GRID), atol=0.35)
    assert np.abs(fit.effect("ff(x)").mean() - 6 * GRID[:, None]).mean() < 0.4
    predicted = fit.predict({name: values[:5] for name, values in data.items()}, residual=False)
    np.testing.assert_allclose(predicted.mean(), fit.fitted()[:5], atol=0.08)
    assert fit.test("s(age)").nonzero and "s(age)" in str(fit.summary())
    assert np.isfinite(fit.loo().elpd_loo)


@pytest.mark.parametrize("axis", [0, -1])
def test_counts_take_channels_and_each_is_as_if_fitted_alone(axis):
    rng = np.random.default_rng(1)
    group, subject = np.arange(80) % 2, np.arange(80) // 8
    rates = np.exp(1 + np.multiply.outer(group, [[0.0], [0.8]]) + 0.3 * rng.normal(size=(10, 1, 1))[subject])
    y = rng.poisson(rates, (80, 2, 16))
    data, options = {"g": group, "id": subject}, {"likelihood": "poisson", **QUICK}
    mask = np.moveaxis(np.array([GRID >= 0, GRID > 0.2]), 0, axis)
    channels = {"channels": ["still", "moved"], "channel_axis": axis, "mask": mask}
    both = wf.fit("y ~ g + (1|id)", data | {"y": np.moveaxis(y, 1, axis or 1)}, **channels, **options)
    alone = wf.fit("y ~ g + (1|id)", data | {"y": y[:, 1]}, mask=GRID > 0.2, **options).effect("g")
    np.testing.assert_allclose(both.effect("g").channel("moved").mean(), alone.mean(), atol=0.06)
    assert both.test("g").channels["nonzero"].to_dict() == {"still": False, "moved": True}
    assert list(both.summary().variation.index) == ["id in still", "id in moved"]
    row = both.covariance_curve(8, "id", channel="moved").mean()
    place = np.ravel_multi_index((1, 8) if axis == 0 else (8, 1), row.shape)
    np.testing.assert_allclose(row.ravel(), both.covariance("id")[place], atol=1e-6)


def test_a_concurrent_covariate_and_a_smooth_serve_every_channel():
    data = smooth_study()
    y = data["y"][:, None] + np.array([1, -2])[:, None] * data["x"][:, None]
    fit = wf.fit("y ~ x + s(age)", data | {"y": y}, channels=["a", "b"], **QUICK)
    np.testing.assert_allclose(fit.effect("x").mean().mean(axis=1), [1.2, -1.8], atol=0.15)
    assert fit.effect("s(age)").channel("b").mean().shape == (40, 16)
    assert fit.predict({"x": np.ones(16), "age": 0.5}).mean().shape == (1, 2, 16)


@pytest.mark.parametrize("formula", ["y ~ 1 + (1|id)", "y ~ x + (1|id)"], ids=["coefficients", "points"])
def test_principal_components_are_those_of_the_subjects_means(formula):
    rng = np.random.default_rng(2)
    shapes = np.sqrt(2) * np.array([np.sin(np.pi * GRID), np.cos(np.pi * GRID)])
    levels, subject = rng.normal(size=(60, 2)) * [2, 0.7] @ shapes, np.repeat(np.arange(60), 3)
    data = {"y": levels[subject] + 0.1 * rng.normal(size=(180, 16)), "x": rng.normal(size=(180, 16))}
    first, second = wf.fit(formula, data | {"id": subject}, **QUICK).principal_components("id", 2)
    weights = np.r_[0.5, np.ones(14), 0.5] / 15
    values, vectors = np.linalg.eigh(np.cov((levels * np.sqrt(weights)).T))
    np.testing.assert_allclose(first.curve.mean(), np.abs(vectors[:, -1]) / np.sqrt(weights), atol=0.1)
    assert [first.variance.mean(), second.variance.mean()] == pytest.approx(values[:-3:-1], rel=0.15)
    assert first.variance.sd() / first.variance.mean() == pytest.approx(np.sqrt(2 / 59), rel=0.2)


def visits():
    rng = np.random.default_rng(3)
    table = pd.DataFrame({"id": np.repeat(np.arange(60), 6), "t": rng.random(360), "dose": rng.random(360)})
    table["w"] = rng.choice([1.0, 25.0], 360)
    return table.assign(
        y=np.sin(3 * table.t) + rng.normal(0, 0.4, 60)[table.id] + rng.normal(size=360) / table.w**0.5
    )


def test_a_sparse_offset_is_taken_from_the_response_and_given_back():
    table = visits()
    plain = wf.fit_sparse("y ~ 1 + (1|id)", table, "t", **QUICK)
    moved = wf.fit_sparse(
        "y ~ offset(5 * dose) + (1|id)", table.assign(y=table.y + 5 * table.dose), "t", **QUICK
    )
    np.testing.assert_allclose(moved.residuals(), plain.residuals(), atol=0.05)
    np.testing.assert_allclose(moved.mean_curve(dose=1).mean(), plain.mean_curve().mean() + 5, atol=0.05)
    gap = moved.predict_points(table[:6])["mean"] - plain.predict_points(table[:6])["mean"]
    np.testing.assert_allclose(gap, 5 * table.dose[:6], atol=0.05)


def test_sparse_weights_divide_the_residual_variance(tmp_path):
    table = visits()
    fit = wf.load(wf.fit_sparse("y ~ 1 + (1|id)", table, "t", weights="w", **QUICK).save(tmp_path / "fit"))
    plain = wf.fit_sparse("y ~ 1 + (1|id)", table, "t", **QUICK)
    assert fit.variance().mean()[0] == pytest.approx(1, rel=0.2)
    assert fit.loo().elpd_loo > plain.loo().elpd_loo + 50
    noisy, precise = fit.predict_points({"id": 0, "t": [0.5, 0.5], "w": [1, 25]})["sd"]
    assert noisy**2 - precise**2 == pytest.approx(0.96, rel=0.3)


def test_two_features_that_no_fitter_joins_are_both_named():
    with pytest.raises(wf.InputError, match="by= is not offered with the covariate curve 'x'"):
        wf.Model("y ~ x", smooth_study(), likelihood=wf.Gaussian(by="arm"))
