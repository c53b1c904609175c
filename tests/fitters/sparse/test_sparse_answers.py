"""What a sparse fit reports, against dense algebra on its own draws, the truth, and ArviZ."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import wavefmm as wf
from wavefmm.answers.kinds import fit_of
from wavefmm.fitters.sparse.fitter import SparseFitter

POINTS = pd.DataFrame({"id": "new", "arm": "b", "t": [1.0, 4.0, 4.0, 9.0], "y": [2.0, 3.4, 3.0, 2.5]})


def dense(fit, points, arm, times):
    """For each draw: the points' log density, and the mean and variance of the curve at ``times``."""
    posterior, y = fit._fitter.posterior, points["y"].to_numpy()
    seen, wanted = posterior.splines(points["t"]), posterior.splines(times)
    mean = posterior.mean(np.array([1.0, arm == "b"])).T
    covariance = np.moveaxis(posterior.covariance, -1, 0)
    within = seen @ covariance @ seen.T + posterior.variance[:, None, None] * np.eye(len(y))
    gaps, cross = y - mean @ seen.T, wanted @ covariance @ seen.T
    solved = np.linalg.solve(within, gaps[..., None])
    density = -(np.linalg.slogdet(2 * np.pi * within)[1] + (gaps * solved[..., 0]).sum(axis=1)) / 2
    spread = wanted @ covariance @ wanted.T - cross @ np.linalg.solve(within, cross.transpose(0, 2, 1))
    return density, mean @ wanted.T + (cross @ solved)[..., 0], np.diagonal(spread, axis1=1, axis2=2)


def assert_standard_normal(z):
    assert stats.kstest(np.ravel(z), "norm").pvalue > 1e-3


def test_the_truth_is_recovered(fit):
    for curve, true in ((fit.effect("Intercept"), np.sin(fit.grid / 2)), (fit.effect("arm"), fit.grid / 5)):
        lower, upper = curve.band(0.99)
        assert ((lower < true) & (true < upper)).all()
        assert np.abs(curve.mean() - true).mean() < 0.25
    lower, upper = fit.variance().at(5).interval(0.99)
    assert lower < 0.3**2 < upper
    lower, upper = fit.variance("id").at(5).interval(0.99)
    assert lower < 0.7**2 < upper
    assert fit.test("arm").nonzero
    assert fit.effect("arm").regions()["end"].iloc[-1] == 10
    assert "60 levels of id" in str(fit.summary())


def test_a_subjects_curve_has_its_exact_conditional(fit, study):
    subject_rows = study[study["id"] == 5]
    _, mean, variance = dense(fit, subject_rows, "b", fit.grid)
    curve = fit.subject_curves()[5]
    for z in ((curve.draws.reshape(mean.shape) - mean) / np.sqrt(variance)).T[::40]:
        assert_standard_normal(z)
    np.testing.assert_allclose((fit.random_effects("id")[5] + fit.mean_curve(arm="b")).draws, curve.draws)
    np.testing.assert_allclose(fit.predict({"id": 5}, residual=False)[0].draws, curve.draws)
    np.testing.assert_allclose(
        fit.fitted()[subject_rows.index], dense(fit, subject_rows, "b", subject_rows["t"])[1].mean(axis=0)
    )
    population = fit.on_grid(np.unique(subject_rows["t"])).mean_curve(arm="b").mean()
    np.testing.assert_allclose(
        fit.fitted(False)[subject_rows.drop_duplicates("t").sort_values("t").index], population
    )
    np.testing.assert_allclose(fit.fitted() + fit.residuals(), study["y"])


@pytest.mark.parametrize("repeats", [1, 5], ids=["few points", "more points than splines"])
def test_a_new_subject_is_predicted_from_its_points(fit, repeats):
    points = pd.concat([POINTS.assign(t=POINTS["t"] + n / 7) for n in range(repeats)])
    density, mean, variance = dense(fit, points, "b", fit.grid)
    for residual in (False, True):
        sd = np.sqrt(variance + residual * fit._fitter.posterior.variance[:, None])
        for observed in (points, points.drop(columns="id")):
            (curve,) = fit.predict(observed=observed, residual=residual)
            assert_standard_normal(((curve.draws.reshape(mean.shape) - mean) / sd)[:, 70])
        table = fit.predict_points({"id": "new", "t": fit.grid[::30]}, residual, observed=points)
        np.testing.assert_allclose(table["mean"], mean.mean(axis=0)[::30])
        np.testing.assert_allclose(
            table["sd"], np.sqrt(mean.var(axis=0) + (sd**2).mean(axis=0))[::30], rtol=0.1
        )
    assert fit.log_density(points) == pytest.approx([special.logsumexp(density) - np.log(len(density))])


def test_new_points_of_a_fitted_subject_join_its_old_ones(fit, study):
    old, new = study[study["id"] == 5], POINTS.assign(id=5)
    both, mean, _ = dense(fit, pd.concat([old, new]), "b", [2.0])
    given = both - dense(fit, old, "b", [2.0])[0]
    densities = fit.log_density(pd.concat([new, POINTS]))
    assert densities == pytest.approx([np.log(np.exp(given).mean()), *fit.log_density(POINTS)])
    assert fit.predict_points({"id": 5, "t": 2.0}, observed=new)["mean"][0] == pytest.approx(mean.mean())


def test_an_unseen_subject_has_the_spread_of_the_population(fit):
    curve, twin = fit.predict({"arm": ["a", "a"]})
    spread = (fit.variance("id") + fit.variance()) ** 0.5
    assert_standard_normal(((curve - fit.mean_curve(arm="a")) / spread).draws[..., 10])
    assert not np.allclose(curve.draws, twin.draws)


def test_components_rebuild_the_covariance(fit):
    fine = fit.on_grid(np.linspace(0, 10, 801))
    posterior, components = fit._fitter.posterior, fine.principal_components(4)
    basis = posterior.splines(fine.grid)
    weights = np.convolve(np.diff(fine.grid), [0.5, 0.5]) / 10
    surface = basis @ posterior.covariance[..., 0] @ basis.T
    for component in components[:2]:
        shape, variance = component.curve.draws[0, 0], component.variance.draws[0, 0]
        assert shape**2 @ weights == pytest.approx(1, rel=1e-3)
        np.testing.assert_allclose(surface @ (weights * shape), variance * shape, atol=1e-4)
        assert component.share.draws[0, 0] == pytest.approx(
            variance / (surface.diagonal() @ weights), rel=1e-3
        )
    assert (components[0].curve.mean() > 0).all()
    np.testing.assert_allclose(fit.covariance("id").diagonal(), fit.variance("id").mean())
    np.testing.assert_allclose(
        fit.correlation("id", window=(0, 5), every=2), fit.correlation("id")[:61:2, :61:2]
    )
    np.testing.assert_allclose(fit.covariance(), np.diag(fit.variance().mean()))
    np.testing.assert_allclose((fit.variance_share("id") + fit.variance_share()).draws, 1)


def test_a_true_breakpoint_is_selected(study):
    kinked = study.assign(y=study["y"] - np.sin(study["t"] / 2) + np.abs(study["t"] - 4))
    options = {"degree": 1, "breakpoints": [2, 4, 6, 8], "chains": 1, "warmup": 50, "draws": 200, "seed": 1}
    table = wf.fit_sparse("y ~ arm + (1|id)", kinked, "t", **options).breakpoints().set_index("position")
    assert table["probability"].round().to_dict() == {2: 0, 4: 1, 6: 0, 8: 0}
    assert (
        wf.fit_sparse("y ~ (1|id)", kinked, "t", select=False, **options).breakpoints()["probability"] == 1
    ).all()


@pytest.mark.filterwarnings("ignore")
def test_loo_is_that_of_arviz(fit, study):
    arviz = pytest.importorskip("arviz")
    data, result = fit.to_arviz(5), fit.loo()
    values = data.log_likelihood["y"].sel(curve=6).to_numpy().ravel()
    np.testing.assert_allclose(values, dense(fit, study[study["id"] == 6], "a", [0.0])[0])
    np.testing.assert_allclose(
        result.pointwise["elpd_loo"], arviz.loo(data, pointwise=True, reff=1).loo_i, rtol=1e-6
    )
    without = wf.fit_sparse("y ~ (1|id)", study, "t", chains=1, warmup=100, draws=300, seed=1)
    assert wf.compare({"without": without, "with": result}).index[0] == "with"


def test_outliers_of_each_kind_are_found(study):
    y = study["y"] + 5 * (study["id"] == 12) + 1.5 * (study["id"] == 20) * (-1) ** np.arange(len(study))
    data = study.assign(y=y).iloc[::-1]
    fit = wf.fit_sparse("y ~ arm + (1|id)", data, "t", chains=1, warmup=100, draws=200, seed=1)
    for term, subject in (("id", 12), ("residual", 20)):
        table = fit.outliers(term)
        assert table["score"].idxmax() == subject
        assert table["flagged"][subject]
        assert table.index.tolist() == data["id"].unique().tolist()


def test_a_fit_is_rebuilt_from_plain_inputs(fit):
    fitter, options = fit._fitter, json.loads(json.dumps(fit._fitter.options))
    for copy in (
        fit_of(
            SparseFitter(fitter.data, fit.rows, options, fit.settings, fitter.tiles),
            fit.provenance,
        ),
        pickle.loads(pickle.dumps(fit)),
    ):
        np.testing.assert_array_equal(copy.predict(observed=POINTS).draws, fit.predict(observed=POINTS).draws)


def test_plots_show_the_fit(fit, study):
    np.testing.assert_allclose(fit.plot()[1].lines[0].get_ydata(), fit.effect("arm").mean())
    np.testing.assert_allclose(fit.plot_breakpoints().lines[0].get_ydata(), fit.breakpoints()["probability"])
    assert sorted(fit.plot_subjects(5)[0].lines[-1].get_ydata()) == sorted(study["y"][study["id"] == 5])
    assert len(fit.plot_means("arm").collections[-1].get_offsets()) == len(study)
    assert [len(ax.lines) for ax in (fit.plot_components(), fit.plot_variance(), fit.plot_means())] == [
        3,
        2,
        1,
    ]
    assert fit.plot_surface().get_title() == "id"
    assert [len(axes) for axes in (fit.plot_outliers("id"), fit.plot_subjects(), fit.plot_trace())] == [
        2,
        6,
        2,
    ]
