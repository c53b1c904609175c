"""R's everyday functions against model.matrix, for the fitted rows and for new ones."""

import datetime
from functools import cache

import numpy as np
import pandas as pd
import patsy
import pytest

from tests.helpers.external import run_r
from wavefmm_formulas import InputError, compile_design
from wavefmm_formulas.errors import DataWarning

#: R learns these from the fitted rows too, so new rows can be compared.
REUSED = [
    "ns(age, 3)",
    "ns(age)",
    "splines::ns(age, df = 5) * g",
    "0 + ns(age, df = 4, intercept = TRUE)",
    "ns(age, knots = c(35, 50), Boundary.knots = c(25, 65))",
    "ns(age, df = 3, Boundary.knots = c(30, 60))",
    "ns(age, knots = quantile(age, c(0.3, 0.6)))",
    "bs(age)",
    "splines::bs(age, df = 5)",
    "bs(age, knots = 40, degree = 2)",
    "bs(age, degree = 1, df = 3)",
    "0 + bs(age, df = 5, intercept = TRUE, Boundary.knots = c(0, 100))",
    "cut(age, c(-Inf, 40, 55, Inf))",
    "cut(age, breaks = c(0, 40, 100), labels = c('young', 'old'), right = FALSE)",
    "ifelse(age > 40, 1, 0)",
    "ifelse(g == 'a', age, -1)",
    "ifelse(age > 40, 'old', 'young')",
    "ifelse(ill, age, 0)",
    "interaction(g, age > 40)",
    "interaction(g, ill, sep = '_')",
    "as.numeric(ill)",
    "as.numeric(as.character(dose))",
    "day",
    "factor(day)",
    "I(day > as.Date('2024-01-02'))",
    "as.numeric(day) + g",
]
FITTED_ONLY = [
    "cut(age, 3)",
    "cut(dose, c(0, 5, 10), include.lowest = TRUE)",
    "cut(age, 4, labels = FALSE)",
    "cut(age, quantile(age), include.lowest = TRUE)",
    "I(age - mean(age))",
    "I((age - median(age, na.rm = TRUE)) / sd(age))",
    "I((age - min(age)) / max(age))",
    "as.numeric(g)",
    "as.numeric(factor(dose))",
    ".",
    ". - day + g:age",
    "(. - day - dose)^2",
]
NEW = 8


@cache
def table():
    rng, n = np.random.default_rng(0), 90
    columns = {"g": rng.choice(list("abc"), n), "ill": rng.random(n) < 0.5, "dose": rng.choice([0, 5, 10], n)}
    days = pd.Timestamp("2024-01-01") + pd.to_timedelta(rng.integers(4, size=n), unit="D")
    return pd.DataFrame(columns | {"age": rng.uniform(20, 70, n), "day": days, "y": 0.0})


def new_rows():
    """The ages run past the fitted ones at both ends."""
    return table().head(NEW).assign(age=np.linspace(15, 78, NEW))


@cache
def reference():
    code = f"""d$day <- as.Date(d$day); d$ill <- as.logical(d$ill)
    new <- transform(head(d, {NEW}), age = seq(15, 78, length.out = {NEW}))
    lapply(list({", ".join(f"y ~ {case}" for case in REUSED + FITTED_ONLY)}), function(f) {{
        m <- lm(f, d)
        rows <- try(suppressWarnings(model.matrix(terms(m), new, xlev = m$xlevels)), silent = TRUE)
        list(X = unclass(model.matrix(m)), new = unclass(rows), names = names(coef(m)))
    }})"""
    return dict(zip(REUSED + FITTED_ONLY, run_r(code, table(), "splines"), strict=True))


@pytest.mark.filterwarnings("ignore:.*is extrapolated")
@pytest.mark.parametrize("right", REUSED + FITTED_ONLY)
def test_designs_match_model_matrix(right):
    design, expected = compile_design(f"y ~ {right}", table()), reference()[right]
    ours, theirs = design.fixed.matrix, np.array(expected["X"])
    if right in REUSED:
        ours, theirs = np.vstack([ours, design.fixed_rows(new_rows())]), np.vstack([theirs, expected["new"]])
    order = np.abs(ours[:, :, None] - theirs[:, None]).max(axis=0).argmin(axis=0)
    assert sorted(order) == list(range(ours.shape[1]))
    np.testing.assert_allclose(ours[:, order], theirs, atol=1e-9)
    if right.startswith(("cut", "interaction", "factor")) and "FALSE)" not in right:
        levels = [name.partition("[T.")[2][:-1] for name in design.fixed.names[1:]]
        theirs = [name.removeprefix(right.replace("'", '"')) for name in expected["names"][1:]]
        assert levels == [name.replace(" Inf", "Inf") for name in theirs]


@pytest.mark.parametrize("right", ["I(age - mean(age))", "cut(age, 3)", "as.numeric(g)", "cr(age, df=4)"])
def test_one_new_row_is_coded_as_it_was_in_the_fit(right):
    design = compile_design(f"y ~ {right}", table())
    np.testing.assert_allclose(design.fixed_rows(table().iloc[[5]]), design.fixed.matrix[[5]])


@pytest.mark.parametrize(
    "right",
    [
        "bs(age, df=5)",
        "bs(age, 4, degree=2, lower_bound=0, upper_bound=90)",
        "0 + bs(age, knots=[30, 50], include_intercept=True)",
        "0 + cr(age, df=4)",
        "cr(age, df=4, constraints='center')",
        "dose:cr(age, df=3)",
    ],
)
def test_calls_in_the_style_of_patsy_give_its_columns(right):
    design = compile_design(f"y ~ {right}", table())
    np.testing.assert_array_equal(design.fixed.matrix, patsy.dmatrix(right, table()))


@pytest.mark.parametrize("right", ["bs(age, df=5)", "ns(age, 4)"])
def test_a_spline_is_not_taken_for_the_polynomial_that_extends_it(right):
    assert set(map(tuple, compile_design(f"y ~ {right}", table()).fixed.margins.values())) == {(0,)}


def test_cr_beside_an_intercept_spans_what_mgcv_does():
    code = "unclass(model.matrix(gam(age ~ s(age, bs = 'cr', k = 5, fx = TRUE), data = d)))"
    theirs, ours = np.array(run_r(code, table(), "mgcv")), compile_design("y ~ cr(age, df=4)", table()).fixed
    assert ours.matrix.shape == theirs.shape
    np.testing.assert_allclose(ours.matrix @ np.linalg.lstsq(ours.matrix, theirs)[0], theirs, atol=1e-8)


def test_bs_warns_when_it_extrapolates():
    with pytest.warns(DataWarning, match=r"bs\(age\) is extrapolated"):
        compile_design("y ~ bs(age)", table()).fixed_rows(new_rows())


def test_dates_of_every_kind_count_days():
    days = (table()["day"] - pd.Timestamp("1970-01-01")).dt.days
    kinds = table()["day"].dt.date, table()["day"].dt.tz_localize("UTC"), days * datetime.timedelta(days=1)
    for column in kinds:
        np.testing.assert_array_equal(compile_design("y ~ x", column.to_frame("x")).fixed.matrix[:, 1], days)
    design = compile_design("y ~ factor(day)", table())
    assert design.average_row({"day": "2024-01-03"}).tolist() == [1, 0, 1, 0]
    assert design.average_row({}).tolist() == [1, 0.25, 0.25, 0.25]


def test_as_numeric_counts_unused_levels_as_r_does():
    data = table().assign(g=pd.Categorical(table()["g"], ["z", "c", "b", "a"]))
    codes = compile_design("y ~ as.numeric(g)", data).fixed.matrix[:, 1]
    np.testing.assert_array_equal(codes, table()["g"].map({"c": 2, "b": 3, "a": 4}))


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ cut(age, c(30, 50, 60))", "in none of its intervals"),
        ("y ~ cut(age, 3, labels=c('a', 'b'))", "3 different labels"),
        ("y ~ as.numeric(label)", r"as.numeric\(as.character\(x\)\)"),
        ("y ~ ns(dose, 5)", "falls on the boundary"),
        ("y ~ bs(age, df=2)", "at least 3"),
        ("y ~ ns(age, degree=2)", "no degree="),
        ("y ~ ifelse(g, 1, 0)", "a condition"),
        ("y ~ as.Date(g)", "2024-12-31"),
        ("scale(y) ~ age", "may use arithmetic"),
        ("0 ~ age", "names one response"),
    ],
)
def test_mistakes_are_explained(formula, message):
    with pytest.raises(InputError, match=message):
        compile_design(formula, table().assign(label=table()["dose"].astype(str)))
