import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import wavefmm as wf
from tests.helpers.studies import small_study

FORMULA = "y ~ group + (1|subject)"
DATA = small_study(points=11)
COVARIATES = pd.DataFrame({name: column for name, column in DATA.items() if name != "y"})
BRIEF = {"chains": 1, "warmup": 5, "draws": 10, "seed": 1}


def wide(pattern="y_{}"):
    return pd.concat([COVARIATES, pd.DataFrame(DATA["y"], columns=map(pattern.format, range(1, 12)))], axis=1)


def long():
    table = wide("{}").melt(list(COVARIATES), var_name="t", value_name="y")
    return table.astype({"t": float})


def draws(data, formula=FORMULA, **options):
    return wf.fit(formula, data, **BRIEF, **options).effect("group").draws


@pytest.mark.parametrize("pattern", ["y_{}", "y.{}", "y{}", "y.y_{}", "{}.5"])
def test_wide_tables_give_the_same_fit_as_a_mapping(pattern):
    table = wide(pattern).assign(year=2020, y_label="text")
    np.testing.assert_array_equal(draws(table[sorted(table)]), draws(DATA))


def test_a_long_table_gives_the_same_fit():
    backwards = long().sort_values("t", ascending=False, kind="stable")
    np.testing.assert_array_equal(draws(backwards, curve=["subject", "visit"], grid="t"), draws(DATA))


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array, lambda z: [z]])
def test_arrays_give_the_same_fit(form):
    X, Z = np.column_stack([np.ones(48), DATA["group"] == "b"]), np.eye(12)[DATA["subject"]]
    fit = wf.Model.from_arrays(DATA["y"], X, form(Z), names=["one", "group"]).fit(**BRIEF)
    np.testing.assert_allclose(fit.effect("group").draws, draws(DATA), atol=1e-5)


def test_the_grid_is_kept_and_no_axis_is_squeezed():
    grid = np.cumsum(np.arange(1, 152))
    fit = wf.fit("y ~ 1", small_study(points=151), grid=grid, **BRIEF)
    assert fit.effect("Intercept").draws.shape == (1, 10, 151)
    np.testing.assert_array_equal(fit.grid, grid)


def test_failed_trials_and_missing_covariates_are_dropped_with_one_warning():
    table = wide()
    table.loc[[0, 5], "y_1":] = np.nan
    table.loc[9, "group"] = None
    with pytest.warns(wf.DataWarning, match="3 of 48 curves: 2 with no values and 1 missing group") as caught:
        found = draws(table)
    assert len(caught) == 1
    np.testing.assert_array_equal(found, draws(table.drop([0, 5, 9])))


def test_differing_grids_are_resampled_on_request():
    rng = np.random.default_rng(0)
    grids = [np.sort([0, 1, *rng.random(60 + n)]) for n in range(48)]
    curves = [
        t * (1 + 2 * (g == "b")) + rng.normal(0, 0.01, len(t))
        for t, g in zip(grids, DATA["group"], strict=True)
    ]
    table = COVARIATES.assign(t=grids, y=curves).explode(["t", "y"]).astype({"t": float, "y": float})
    with pytest.raises(wf.InputError, match="resample=True.*fit_sparse"):
        draws(table, curve=["subject", "visit"], grid="t")
    found = draws(table, curve=["subject", "visit"], grid="t", resample=21)
    np.testing.assert_allclose(found.mean(axis=(0, 1)), np.linspace(0, 2, 21), atol=0.02)
    np.testing.assert_array_equal(draws(DATA | {"y": curves}, grid=grids, resample=21), found)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (DATA | {"y": DATA["y"].T}, {}, "there are 11 curves"),
        (DATA | {"y": DATA["y"][:, 0]}, {}, "curves, points"),
        (DATA | {"y": np.where(np.eye(48, 11), np.inf, DATA["y"])}, {}, r"infinite at index \(0, 0\)"),
        (DATA | {"y": np.ones((48, 11))}, {}, "All curves are the same"),
        (
            DATA | {"y": np.where(np.arange(11) == 4, np.nan, DATA["y"])},
            {},
            "No curve has a value at position 4",
        ),
        (wide().assign(y_3="high"), {}, "'y_3' has 'high' in row 0"),
        (wide("z_{}"), {}, "No columns hold the curves"),
        (long(), {}, "curve= and grid="),
        (long(), {"curve": "subject", "grid": "t"}, "two values at"),
        (DATA, {"grid": np.arange(11) // 2}, "no position twice"),
        (DATA, {"likelihood": "gausian"}, "Did you mean 'gaussian'"),
        (DATA, {"prior": wf.Flat}, "Call it"),
        (DATA, {"random": {"subjet": "neg"}}, "Did you mean 'subject'"),
        (DATA, {"random": {"subject": wf.Gaussian(by="visit")}}, "changes within a level"),
        (DATA, {"correlation": wf.AR1("visit")}, "within="),
        (DATA, {"correlation": wf.AR1("x", within="subject")}, "Use Exponential"),
        (DATA, {"correlation": wf.CompoundSymmetry("subject")}, "same correlation"),
        (DATA, {"correlation": wf.Known(np.ones((48, 48)))}, "not positive definite"),
        (
            DATA,
            {"likelihood": wf.NEG(by="visit", correlation=wf.AR1("visit", "subject"))},
            "by='visit' changes",
        ),
        (DATA, {"chain": 2}, "Did you mean 'chains'"),
        (DATA, {"draws": 0}, "at least 1"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.fit(FORMULA, data, **options)


def test_printing_a_model_shows_the_graph_with_its_defaults():
    text = str(wf.Model(FORMULA, DATA, likelihood="neg", random={"subject": "gaussian"}))
    for part in (
        "48 curves of 11 points",
        "levels=",
        "slab='laplace'",
        "12 levels: Gaussian",
        "residual: NEG",
    ):
        assert part in text
