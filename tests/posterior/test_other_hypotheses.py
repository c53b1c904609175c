"""Other nulls, one side and equivalence, on draws whose critical values are known."""

import pickle

import numpy as np
import pytest
from scipy import stats

import wavefmm as wf
from wavefmm.data.domain import make_domain
from wavefmm.posterior.curve import curve_from_draws

#: For 10 independent points, the 95% limits of the largest score are 2.57 on one side, and 2.80 on two.
SCORES = np.array([0, 2.4, 0, 2.69, 0, 3.0, 0, -2.69, 0, -3.0])


def curve_of(means):
    noise = np.random.default_rng(1).normal(size=(1, 8000, len(means)))
    return curve_from_draws(means + stats.zscore(noise, axis=1), make_domain(means.shape), "f")


@pytest.mark.parametrize(
    ("alternative", "found"), [("two-sided", [5, 9]), ("greater", [3, 5]), ("less", [7, 9])]
)
def test_regions_pass_the_exact_critical_value(alternative, found):
    table = curve_of(7 + SCORES).regions(null=7, alternative=alternative)
    assert table["start"].tolist() == found
    sides = 2 if alternative == "two-sided" else 1
    exact = 1 - (1 - sides * stats.norm.sf(np.abs(SCORES[found]))) ** 10
    np.testing.assert_allclose(table["simbas"], exact, atol=0.007)
    assert table.attrs["error_rate"] == 0.05


def test_equivalence_is_where_the_band_is_inside_the_margin():
    curve = curve_of(SCORES)
    table = curve.regions(within=5.35)  # which is 2.55 beyond the critical value
    assert table[["start", "end"]].to_numpy().tolist() == [[0, 2], [4, 4], [6, 6], [8, 8]]
    assert curve.regions(within=2.5).empty
    axes = (curve + 1).plot(null=1, within=5.35)
    assert [line.get_ydata()[0] for line in axes.lines[1:]] == [1, 1 - 5.35, 1 + 5.35]
    assert "within 5.35 of 1 (5% error rate)" in axes.get_legend_handles_labels()[1]


def test_a_ratio_is_judged_as_its_logarithm_is():
    curve = curve_of(SCORES)
    ratio = pickle.loads(pickle.dumps(np.exp(curve)))
    assert ratio.regions(null=1)["start"].tolist() == curve.regions()["start"].tolist() == [5, 9]
    np.testing.assert_allclose(ratio.window(2, 6).band(), np.exp(curve.window(2, 6).band()))
    with pytest.warns(wf.DataWarning, match="null=1"):
        ratio.regions()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"within": 0}, "above zero"),
        ({"within": 1, "alternative": "less"}, "non-inferiority"),
        ({"alternative": "above"}, "'greater'"),
        ({"null": 1, "delta": 0.5}, "less its null"),
        ({"null": "one"}, "finite number"),
    ],
)
def test_bad_input_is_refused(options, words):
    with pytest.raises(wf.InputError, match=words):
        curve_of(SCORES).regions(**options)
