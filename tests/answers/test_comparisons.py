"""means(), pairs() and anova(), on simulated curves."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wavefmm as wf
from tests.helpers.external import run_r
from wavefmm.cli.main import main
from wavefmm_formulas import compile_design

RUN = {"chains": 2, "warmup": 100, "draws": 1000, "seed": 1, "threads": 1, "progress": False}
BRIEF = RUN | {"draws": 200}
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


@cache
def study(points=3):
    """Unbalanced. A matters only where B is not b1, and only in the first half of the curve."""
    rng, n = np.random.default_rng(0), 120
    a, b = rng.choice(["a1", "a2"], n, p=[0.7, 0.3]), rng.choice(["b1", "b2", "b3"], n, p=[0.5, 0.3, 0.2])
    table = pd.DataFrame({"A": a, "B": b, "x": rng.normal(50, 5, n), "id": np.arange(n) % 15})
    y = (
        rng.normal(size=(n, points))
        + rng.normal(0, 0.7, (15, points))[table["id"]]
        + 0.1 * table[["x"]].values
    )
    y += np.outer((a == "a2") & (b != "b1"), 3 * (np.arange(points) < points / 2))
    return table.join(pd.DataFrame(y).add_prefix("y_"))


@cache
def plain(formula):
    return wf.fit(formula, study(), transform=wf.Identity(), prior=wf.Flat(), **RUN)


@cache
def default():
    return wf.fit("y ~ A * B", study(32), **RUN)


CASES = [
    ("A * B + x", "B", None, None),
    ("A * B + x", "B", "A", None),
    ("A * B + x", ["A", "B"], None, None),
    ("A * B + x + (1|id)", "A", "B", None),
    ("B * x + A", "B", "x", {"x": [45, 60]}),
    ("B * x + A", "B", None, {"x": 40, "A": "a2"}),
]


@cache
def from_emmeans():
    calls = []
    for right, factor, by, at in CASES:
        values = ", ".join(f"{n} = c({str(np.ravel(v).tolist())[1:-1]})" for n, v in (at or {}).items())
        model = f"{'lmer' if '|' in right else 'lm'}(y_0 ~ {right}, d)"
        specs = "*".join(np.ravel(factor)) + (f"|{by}" if by else "")
        calls.append(f"emmeans({model}, ~ {specs}, at = list({values}), lmer.df = 'asymptotic')")
    code = f"""lapply(list({", ".join(calls)}), function(e) lapply(list(e, pairs(e)), function(own)
        list(mean = I(predict(own)), se = I(summary(own)$SE))))"""
    return run_r(code, study(), "lme4", "emmeans")


@pytest.mark.parametrize("number", range(len(CASES)))
def test_means_and_pairs_match_emmeans(number):
    right, factor, by, at = CASES[number]
    fit = plain(f"y ~ {right}")
    factor = factor[::-1] if isinstance(factor, list) else factor  # there, the first varies fastest
    for method, expected in zip((fit.means, fit.pairs), from_emmeans()[number], strict=True):
        curves = method(factor, by, at=at).values()
        errors = (np.array([curve.mean()[0] for curve in curves]) - expected["mean"]) / expected["se"]
        assert np.abs(errors).max() < 0.12
        ratios = np.array([curve.sd()[0] for curve in curves]) / expected["se"]
        # These errors take the variance of 15 subjects as known, which a t on 14 degrees of freedom does not.
        assert ratios.min() > 0.95 and ratios.max() < 1.05 * (14 / 12) ** (0.5 * ("|" in right))


ANOVAS = ["A * B + x", "A * x + B", "A * B * x", "0 + A + B"]


def test_anova_tests_the_hypotheses_of_type_three():
    """Each term's weights give the F statistic that R gets with sum contrasts and centred numbers."""
    code = f"""options(contrasts = c("contr.sum", "contr.poly")); d$x <- d$x - mean(d$x)
    lapply(list({", ".join(f"y_0 ~ {anova.removeprefix('0 + ')}" for anova in ANOVAS)}), function(f) {{
        found <- drop1(lm(f, d), . ~ ., test = "F")[-1, ]
        as.list(setNames(found[["F value"]], rownames(found))) }})"""
    for right, expected in zip(ANOVAS, run_r(code, study()), strict=True):
        design = compile_design(f"y ~ {right}", study())
        assert {
            term: f_statistic(design, term_rows) for term, term_rows in design.term_weights().items()
        } == (pytest.approx(expected))


def f_statistic(design, weights):
    matrix = design.fixed.matrix
    estimate, squares = np.linalg.lstsq(matrix, study()["y_0"])[:2]
    spread = weights @ np.linalg.inv(matrix.T @ matrix) @ weights.T * squares / -np.diff(matrix.shape)
    inverse, rank = np.linalg.pinv(spread, 1e-8), np.linalg.matrix_rank(spread, rtol=1e-8)
    return float(weights @ estimate @ inverse @ weights @ estimate / rank)


def test_anova_of_nested_terms_and_of_powers():
    def statistics(right):
        design = compile_design(f"y ~ {right}", study())
        return [f_statistic(design, term_rows) for term_rows in design.term_weights().values()]

    def squares(right):
        return np.linalg.lstsq(compile_design(f"y ~ {right}", study()).fixed.matrix, study()["y_0"])[1][0]

    assert statistics("A / B")[1] == pytest.approx((squares("A") / squares("A * B") - 1) * (120 - 6) / 4)
    assert statistics("x + I(x^2)") == pytest.approx(statistics("I(x - 47) + I((x - 47)^2)"), rel=1e-5)


def test_anova_finds_a_main_effect_that_is_absent_at_the_reference():
    fit = default()
    table = fit.anova()
    assert table["df"].to_dict() == {"A": 1, "B": 2, "A:B": 2}
    assert table.loc["A", "p_value"] < 0.001 < 0.05 < fit.test("A").p_value
    assert table.loc["A", "where"].startswith("not zero at 0 to 15")


def test_the_joint_band_of_independent_comparisons_is_sidaks():
    data = study()[["A", "B"]].assign(y=list(np.random.default_rng(1).normal(size=(120, 4))))
    fit = wf.fit("y ~ A * B", data, transform="identity", prior="flat", **RUN | {"draws": 2000})
    family = fit.pairs("A", by="B")
    frame = family.to_frame()
    multiples = (frame["band_upper"] - frame["mean"]) / frame["sd"]
    expected = stats.t.ppf((1 + 0.95 ** (1 / 12)) / 2, 114)
    assert np.median(multiples) == pytest.approx(expected, rel=0.03)
    difference = family["a1 - a2 | B = b1"]
    assert np.median((difference.band()[1] - difference.mean()) / difference.sd()) < 0.92 * expected


def test_regions_summary_and_plot_share_the_band():
    family = default().pairs("A", by="B")
    frame, regions, summary = family.to_frame(), family.regions(), family.summary()
    clear = frame[(frame["band_upper"] < 0) | (frame["band_lower"] > 0)].groupby("label").size()
    assert list(clear.index) == list(family)[1:] == list(summary.index[summary["p_value"] < 0.05])
    assert clear.to_dict() == regions.groupby("label")["points"].sum().to_dict()
    assert clear.to_dict() == (32 * summary["share_nonzero"].iloc[1:]).to_dict()
    heights = family.plot()[1].collections[1].get_paths()[0].vertices[:, 1]
    assert heights.max() == pytest.approx(frame["band_upper"][32:64].max())
    found = family.regions(delta=1.5, fdr=0.05, rule="posterior")
    chances = np.sort([member.probability(beyond=1.5) for member in family.values()], axis=None)[::-1]
    assert found["points"].sum() == (np.cumsum(1 - chances) <= 0.05 * np.arange(1, 97)).sum()
    assert found.query("start == 0")["end"].tolist() == [15, 15]
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(family)).summary(), summary)


def test_a_pair_does_not_hang_on_the_reference():
    other = wf.fit("y ~ relevel(A, 'a2') * C(B, Sum)", study(32), **RUN)

    def gap(first, second):
        return np.abs((first.mean() - second.mean()) / first.sd()).max()

    ours, theirs = default().pairs("B", by="A"), other.pairs("B", by="A")
    assert max(gap(ours[label], theirs[label]) for label in ours) < 0.2
    shrunken = [fit.mean_curve(A="a2", B="b2") - fit.mean_curve(A="a2", B="b3") for fit in (default(), other)]
    assert gap(*shrunken) > 0.5


def test_a_fit_without_unshrunken_draws_says_so():
    fit = wf.fit("y ~ B", study(32), dependence=False, **BRIEF)
    with pytest.warns(wf.DataWarning, match="which level is the reference"):
        assert list(fit.pairs()) == ["b1 - b2", "b1 - b3", "b2 - b3"]


def test_images_and_sparse_curves_have_them_too():
    y = study(32).filter(like="y_").to_numpy()
    images = wf.fit("y ~ A * B", {**study()[["A", "B"]], "y": y.reshape(-1, 8, 4)}, transform="haar", **BRIEF)
    found = images.pairs("A", "B")
    assert found.regions().filter(like="end_").max().tolist() == [3, 3]
    assert len(found.plot()) == len(images.means("B").plot()) == 3
    long = study().loc[np.repeat(range(120), 3), ["A", "B"]].reset_index(names="id")
    long["t"] = np.random.default_rng(0).integers(16, size=len(long))
    fit = wf.fit_sparse("y ~ A * B + (1|id)", long.assign(y=y[long["id"], long["t"]]), "t", **BRIEF)
    assert (fit.pairs("A", "B").summary()["p_value"] < 0.05).tolist() == [False, True, True]
    assert fit.anova().loc["A", "p_value"] < 0.01


def test_levels_that_a_formula_makes():
    fit = wf.fit("y ~ factor(id) + cut(x, c(0, 50, 100))", study().query("id < 3"), **BRIEF)
    assert list(fit.means("factor(id)")) == list(fit.means("id")) == ["0", "1", "2"]
    assert fit.means("id")[2].label == "2"
    assert list(fit.pairs("x")) == ["(0,50] - (50,100]"]


@pytest.mark.parametrize(
    ("arguments", "at", "message"),
    [
        (["C"], None, "not in the fixed effects"),
        (["x"], None, "is a number.*at="),
        (["A", "A"], None, "named twice"),
        (["A"], {"x": [1, 2]}, "add 'x' to by="),
        (["A"], {"A": "a1"}, "no pair"),
        (["A"], {"B": "b9"}, "no level 'b9'"),
        (["x"], {"x": range(100)}, "4,950 curves"),
    ],
)
def test_mistakes_are_explained(arguments, at, message):
    with pytest.raises(wf.InputError, match=message):
        plain("y ~ A * B + x").pairs(*arguments, at=at)


def test_the_command_prints_and_exports_them(tmp_path, capsys):
    path, out = str(default().save(tmp_path / "fit.wavefmm")), tmp_path / "pairs.csv"
    assert main(["summary", path, "--anova"]) == main(["summary", path, "--means", "B", "--at", "A=a2"]) == 0
    assert "not zero at 0 to 15" in capsys.readouterr().out
    assert main(["export", path, "--out", str(out), "--pairs", "A", "--by", "B"]) == 0
    pd.testing.assert_frame_equal(pd.read_csv(out), default().pairs("A", "B").to_frame(), check_dtype=False)
    assert main(["summary", path, "--by", "B"]) == 2


def test_the_report_has_them_only_where_they_add_something(tmp_path):
    data = study().replace({"b3": "<b>3"})
    page = wf.fit("y ~ B", data, **BRIEF).report(tmp_path / "page.html").read_text()
    assert "<td>&lt;b&gt;3 - b1</td>" in page
    assert "two levels of" not in wf.fit("y ~ A", data, **BRIEF).report(tmp_path / "page.html").read_text()
    assert wf.fit("y ~ 1", data, **BRIEF).anova().empty
