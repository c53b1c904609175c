"""Every answer that takes linear algebra, against the same model written out in full."""

import numpy as np
import pytest
from scipy import integrate, stats

import wavefmm as wf
from tests.helpers.dense import STRUCTURES, TINY, given_the_rest, moments, one_draw
from wavefmm.answers.leave_out_curves import curve_log_likelihood
from wavefmm.fitters.coefficients.posterior import whole_curves

CURVES, POINTS = TINY["y"].shape
VALUES, OWNER = TINY["y"].ravel(), np.repeat(np.arange(CURVES), POINTS)
STRANGERS = TINY | {"subject": TINY["subject"] + 100, "visit": TINY["visit"] + 100}


@pytest.fixture(scope="module", params=STRUCTURES)
def model(request):
    fit = one_draw(request.param)
    return fit, *moments(fit)


def test_the_density_of_a_new_subject(model):
    fit, mean, parts = model
    total, curves = sum(parts.values()), TINY["y"].copy()
    curves[1, 2:5] = curves[2, 0] = np.nan
    owns = [(i == OWNER) & ~np.isnan(curves.ravel()) for i in range(CURVES)]
    expected = [
        stats.multivariate_normal(mean[row_index], total[row_index][:, row_index]).logpdf(VALUES[row_index])
        for row_index in owns
    ]
    np.testing.assert_allclose(fit.log_density(STRANGERS | {"y": curves}), expected, atol=1e-4)


def test_the_density_of_a_known_subject():
    fit = one_draw("intercepts")
    noise = stats.multivariate_normal(cov=fit.covariance())
    subjects = np.array([fit.random_effects("subject")[level].mean() for level in TINY["subject"]])
    expected = noise.logpdf(fit.residuals(random=False) - subjects)
    np.testing.assert_allclose(fit.log_density(TINY), expected, atol=1e-4)


def test_each_curve_given_the_others(model):
    fit, mean, parts = model
    expected = [
        stats.multivariate_normal(*given_the_rest(mean, sum(parts.values()), VALUES, membership)).logpdf(
            VALUES[membership]
        )
        for membership in np.equal.outer(range(CURVES), OWNER)
    ]
    np.testing.assert_allclose(
        curve_log_likelihood(fit._fitter.run, fit._fitter.run.spans())[0], expected, atol=2e-3
    )


def test_fitted_values_are_the_best_linear_predictions(model):
    fit, mean, parts = model
    np.testing.assert_allclose(fit.fitted(random=False).ravel(), mean)
    if fit._fitter.graph.stores_random_effects:  # a draw of them, then, and not their mean
        np.testing.assert_allclose(fit.fitted(), fit.predict(TINY, residual=False).mean())
    else:
        expected = parts["residual"] @ np.linalg.solve(sum(parts.values()), VALUES - mean)
        np.testing.assert_allclose(fit.residuals().ravel(), expected, atol=2e-3)


def test_shares_of_variance(model):
    fit, _, parts = model
    variances = {term: np.diag(part).reshape(CURVES, POINTS).mean(axis=0) for term, part in parts.items()}
    for term, variance in variances.items():
        np.testing.assert_allclose(fit.variance_share(term).mean(), variance / sum(variances.values()))
        assert fit.summary().variation.loc[term, "sd"] == pytest.approx(np.sqrt(variance.mean()))


def test_surfaces_come_from_the_recorded_variances():
    fit = one_draw("crossed")
    response = fit._fitter.graph.response
    basis = np.linalg.inv(response.transform.forward(np.eye(POINTS))) * response.unit
    expected = basis.T * fit._fitter.run.draws.read("covariance.2", 0, (0, 0, 0, 0)) @ basis
    np.testing.assert_allclose(fit.covariance("visit"), expected, atol=1e-9)
    np.testing.assert_allclose(
        fit.covariance("visit", window=(1, 6), every=2), expected[1:7:2, 1:7:2], atol=1e-9
    )
    sd = np.sqrt(fit.variance("visit").mean())
    np.testing.assert_allclose(fit.correlation("visit"), expected / np.outer(sd, sd), atol=1e-9)


def standard(likelihood):
    return stats.t(3) if isinstance(likelihood, wf.StudentT) else stats.laplace(scale=2**-0.5)


def repeated_draw(likelihood, formula, draws, **options):
    """A fit with no transform, whose draws are all the same; and its scales."""
    data = TINY | {"y": TINY["y"][:, :2]}
    settings = {"chains": 1, "warmup": 30, "draws": draws, "seed": 3, "transform": wf.Identity()}
    fit = wf.fit(formula, data, likelihood=likelihood, dependence=False, **settings, **options)
    for record in fit._fitter.tiles[0].chains[0].values():
        record[:] = record[:1]
    return fit, lambda term: np.sqrt(fit.variance(term).mean() / likelihood.variance_factor({}))


@pytest.mark.parametrize("likelihood", [wf.StudentT(3), wf.NEG(gross=0)])
@pytest.mark.parametrize("distance", [0.0, 2.0, 12.0])
def test_heavy_tailed_densities_match_quadrature(likelihood, distance, monkeypatch):
    monkeypatch.setattr(whole_curves, "_MOST_DRAWS", 5000)
    fit, scale = repeated_draw(likelihood, "y ~ 1 + (1|subject)", 5000)
    pdf, (residual_scale, shared) = standard(likelihood).pdf, map(scale, ("residual", "subject"))
    offsets, u = (
        distance * np.hypot(residual_scale, shared),
        np.linspace(-60, 60, 60001)[:, None] * np.hypot(residual_scale, shared),
    )
    expected = np.log(
        integrate.trapezoid(pdf(u / shared) * pdf((offsets - u) / residual_scale), u, axis=0)
        / residual_scale
        / shared
    )
    curve = fit.mean_curve().mean() + offsets
    found = fit.log_density({"y": np.array([curve, [curve[0], np.nan]])})
    # Far out, both summands can be in their tails at once, which few draws reach.
    np.testing.assert_allclose(found, [expected.sum(), expected[0]], atol=0.15, rtol=0.005)


@pytest.mark.parametrize("likelihood", [wf.StudentT(3), wf.NEG(gross=0)])
def test_a_correlated_heavy_tailed_curve_given_the_others(likelihood):
    fit, scale = repeated_draw(likelihood, "y ~ 1", 300, correlation=wf.AR1("visit", within="subject"))
    rho, residuals, sd = fit.correlation_parameters()["mean"].item(), fit.residuals()[:3], scale("residual")
    pdf, step = standard(likelihood).pdf, sd * np.sqrt(1 - rho**2)

    def joint(middle):
        return pdf((middle - rho * residuals[0]) / step) * pdf((residuals[2] - rho * middle) / step)

    x = np.linspace(-40, 40, 40001)[:, None] * sd
    expected = np.log(joint(residuals[1]) / integrate.trapezoid(joint(x), x, axis=0)).sum()
    inverses = np.exp(expected - curve_log_likelihood(fit._fitter.run, fit._fitter.run.spans())[:, 1])
    assert abs(inverses.mean() - 1) < 4 * stats.sem(inverses) < 0.2


def test_random_effects_drawn_on_request_have_the_dense_conditional():
    formula, options = STRUCTURES["slopes and strata"]
    fit = wf.fit(formula, TINY, chains=1, warmup=30, draws=1500, seed=2, dependence=False, **options)
    for tile in fit._fitter.tiles:
        for record in tile.chains[0].values():
            record[:] = record[:1]
    mean, parts = moments(fit)
    gain = np.linalg.solve(sum(parts.values()), parts["subject"]).T
    centre = (mean + gain @ (VALUES - mean))[:POINTS]
    sd = np.sqrt(np.diag(parts["subject"] - gain @ parts["subject"]))[:POINTS]
    first = {name: column[:1] for name, column in TINY.items()}
    known = fit.predict(first, residual=False)
    assert np.abs((known.mean()[0] - centre) / sd).max() < 4 / np.sqrt(1500)
    np.testing.assert_allclose(known.sd()[0], sd, rtol=4 / np.sqrt(3000))
    total = np.sqrt(np.diag(sum(parts.values())))[:POINTS]
    np.testing.assert_allclose(fit.predict(first | {"subject": [99]}).sd()[0], total, rtol=4 / np.sqrt(3000))
