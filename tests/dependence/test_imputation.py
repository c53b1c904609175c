"""Missing points, imputed from the law of a whole curve. All studies are simulated."""

import numpy as np
import pytest

import wavefmm as wf

RUN = {"chains": 2, "draws": 300, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning", "ignore::wavefmm.ModelWarning")


def dropout(subjects=200, visits=1, seed=0):
    """In arm 1, the subjects who run low in the first half mostly lack the second."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), visits)
    y = rng.normal(size=(subjects, 1))[subject] + 0.15 * rng.normal(size=(len(subject), 16)).cumsum(axis=1)
    low = y[:, :8].reshape(subjects, -1).mean(axis=1) + 0.5 * rng.normal(size=subjects) < 0
    gaps = np.outer(low[subject] & (subject % 2 == 1), np.arange(16) >= 8)
    return {"y": np.where(gaps, np.nan, y), "arm": subject % 2, "subject": subject}, y


def late_gap(y, arm):
    return np.nanmean(y[arm == 1, 12:]) - np.nanmean(y[arm == 0, 12:])


@pytest.mark.parametrize(
    ("terms", "visits", "options"),
    [
        ("", 1, {}),
        (" + (1|subject)", 3, {}),
        ("", 1, {"warmup": 50}),
        ("", 1, {"likelihood": "student", "warmup": 50}),
    ],
)
def test_dropout_at_random_leaves_the_estimate_of_the_complete_data(terms, visits, options):
    data, whole = dropout(visits=visits)
    truth = late_gap(whole, data["arm"])
    assert late_gap(data["y"], data["arm"]) - truth > 0.5
    fit = wf.fit(f"y ~ arm{terms}", data, **RUN, **options)
    assert fit.effect("arm").average(12, 15).mean() == pytest.approx(truth, abs=0.12)
    row = int(np.isnan(data["y"][:, -1]).argmax())
    imputed = fit.imputed(row)
    assert (
        np.abs((imputed.mean() - whole[row])[8:] / imputed.sd()[8:]).max() < 3.5 and imputed.sd().max() < 0.9
    )


@pytest.mark.filterwarnings("ignore:There are too few data")
@pytest.mark.parametrize(("seen", "least", "most"), [(30, 0.8, 1.25), (5, 0.8, 1.8)])
def test_an_average_that_nothing_predicts_has_the_error_of_the_curves_that_have_it(seen, least, most):
    ratios = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        y = np.repeat(rng.normal(size=(120, 2)), 8, axis=1) + 0.3 * rng.normal(size=(120, 16))
        y[seen:, 8:] = np.nan
        ours = wf.fit("y ~ 1", {"y": y}, prior="flat", **RUN).effect("Intercept").average(9, 15).sd()
        ratios.append(ours / (y[:seen, 9:].mean(axis=1).std(ddof=1) / np.sqrt(seen)))
    assert least < np.mean(ratios) < most


def test_a_wild_value_does_not_reach_the_imputations_of_a_robust_fit():
    data, whole = dropout(60)
    data["y"][np.isnan(data["y"][:, -1]).argmax(), 6] = data["y"][0, 13] = 1e6
    fit = wf.fit("y ~ arm", data, likelihood="student", warmup=150, **RUN)
    assert fit.effect("arm").average(12, 15).mean() == pytest.approx(late_gap(whole, data["arm"]), abs=0.4)


def test_a_long_gap_in_a_large_image_is_imputed_in_parts(monkeypatch):
    monkeypatch.setattr("wavefmm.fitters.coefficients.design.completion._MOST_DENSE_VALUES", 0)
    monkeypatch.setattr("wavefmm.fitters.coefficients.design.completion._VALUES_AT_ONCE", 5)
    data, whole = dropout(60)
    fit = wf.fit("y ~ arm", data | {"y": data["y"].reshape(-1, 4, 4)}, **RUN)
    assert fit.unshrunken("arm")[3].mean() == pytest.approx(late_gap(whole, data["arm"]), abs=0.2)


@pytest.mark.parametrize("at_random", [False, True])
def test_a_fit_at_points_says_when_the_leavers_differ(at_random, recwarn):
    data, whole = dropout()
    gaps = (
        np.isnan(data["y"])[np.random.default_rng(0).permutation(200)] if at_random else np.isnan(data["y"])
    )
    wf.fit(
        "y ~ arm", data | {"y": np.where(gaps, np.nan, whole > 0)}, likelihood="binomial", warmup=30, draws=30
    )
    assert any("lack values run lower" in str(each.message) for each in recwarn) is not at_random
