"""An interaction with an empty cell is fitted, and only what is estimable is answered."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK
from wavefmm_formulas import compile_design

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
#: Simulated. The cell of both first levels is empty, so no column of X is all zero.
MEANS = {("a", "q"): 1, ("a", "r"): 4, ("b", "p"): 2, ("b", "q"): 7, ("b", "r"): 3}
MEANS |= {("c", "p"): 0, ("c", "q"): 5, ("c", "r"): 9}
TABLE = pd.DataFrame(list(MEANS) * 5, columns=["soil", "seed"])
TABLE["rain"] = np.random.default_rng(1).normal(1e4, 1e3, len(TABLE))
CURVES = np.tile(list(MEANS.values()), 5)[:, None] + np.random.default_rng(2).normal(0, 0.05, (40, 8))


@pytest.fixture(scope="module")
def fit():
    with pytest.warns(wf.DataWarning, match="No curve has soil = a with seed = p.*dropped"):
        return wf.fit("y ~ soil * seed", {"y": CURVES, **TABLE}, **QUICK)


@pytest.mark.parametrize(
    "terms", ["soil * seed", "0 + soil:seed", "soil / seed", "C(soil, Sum) * seed * rain"]
)
def test_the_design_spans_the_cells_that_have_curves(terms):
    with pytest.warns(wf.DataWarning, match="dropped"):
        design = compile_design(f"y ~ {terms}", TABLE)
    indicators = pd.get_dummies(TABLE["soil"] + TABLE["seed"]).to_numpy(float)
    matrix = design.fixed.matrix
    assert matrix.shape[1] == len(MEANS) * (2 if "rain" in terms else 1)
    np.testing.assert_allclose(matrix @ np.linalg.lstsq(matrix, indicators)[0], indicators, atol=1e-7)
    with pytest.raises(wf.InputError, match="not estimable"):
        design.fixed_rows(pd.DataFrame({"soil": ["a"], "seed": ["p"], "rain": [1e4]}))


def test_other_aliasing_is_still_refused():
    with pytest.raises(wf.InputError, match="aliased"):
        compile_design("y ~ soil * plot", TABLE.assign(plot=TABLE["soil"].str.upper()))


def test_means_leave_out_what_averages_over_the_empty_cell(fit, tmp_path):
    with pytest.warns(wf.DataWarning, match="soil = a.* not estimable"):
        means = wf.load(fit.save(tmp_path / "fit.wavefmm")).means("soil")
    assert {name: round(curve.mean().mean(), 1) for name, curve in means.items()} == {"b": 4.0, "c": 4.7}
    with pytest.raises(wf.InputError, match="not estimable"):
        fit.mean_curve(seed="p")


def test_each_term_is_tested_in_its_estimable_part(fit):
    assert fit.anova()["df"].to_dict() == {"soil": 1, "seed": 1, "soil:seed": 3}


@pytest.mark.filterwarnings("ignore::wavefmm.DataWarning")
def test_a_term_with_no_estimable_part_is_named_and_the_report_is_written(tmp_path):
    rows = ((TABLE["soil"] != "c") & (TABLE["seed"] != "r")).to_numpy()
    small = wf.fit("y ~ soil * seed", {"y": CURVES[rows], **TABLE[rows]}, **QUICK)
    with pytest.warns(wf.DataWarning, match="soil, seed has no test"):
        small.anova()
    assert small.report(tmp_path / "report.html").exists()


def test_means_say_where_they_hold_a_number_with_two_values():
    data = {"y": CURVES, "soil": TABLE["soil"], "wet": np.arange(40) < 10}
    fit = wf.fit("y ~ soil + wet", data | {"wet": 1.0 * data["wet"]}, **QUICK)
    assert "wet at its mean of 0.25" in str(fit.means("soil"))


def test_a_number_is_compared_with_labels_as_text():
    table = pd.DataFrame({"site": ["1", "2", "10"] * 3})
    for condition in ("site == 10", "10 == site", "site %in% c(10, 11)", "!(site != 10)"):
        np.testing.assert_array_equal(
            compile_design(f"y ~ I({condition})", table).fixed.matrix[:, 1], [0, 0, 1] * 3
        )
