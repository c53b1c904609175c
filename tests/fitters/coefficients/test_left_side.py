"""Offsets, a transformed response and weights, on simulated curves; and the aliases of effects."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import run_r

RUN = {"chains": 2, "warmup": 100, "draws": 200, "seed": 1, "threads": 1, "progress": False}
EXACT = RUN | {"draws": 1000, "transform": "identity", "prior": "flat"}
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


@cache
def study():
    rng, n = np.random.default_rng(0), 150
    data = {"g": rng.choice(list("abc"), n), "ill": rng.random(n) < 0.5, "id": np.arange(n) % 25}
    data |= {"base": rng.normal(5, 2, n), "w": 1000 * np.exp(rng.normal(size=n))}
    noise = rng.normal(0, 20, (n, 8)) / np.sqrt(data["w"])[:, None] + rng.normal(0, 0.5, (25, 8))[data["id"]]
    return data | {"y": noise + (data["base"] + (data["g"] == "b"))[:, None]}


def test_weights_offsets_and_logarithms_match_lmer():
    data = study() | {"z": np.exp(study()["y"])}
    table = pd.DataFrame({**data, "y": data["y"][:, 0], "z": data["z"][:, 0]})
    formula = "log(z) ~ g + offset(base) + (1|id)"
    code = f"""m <- lmer({formula}, d, weights = w)
    list(b = unname(fixef(m)), se = unname(sqrt(diag(vcov(m)))), sigma = sigma(m), fitted = unname(fitted(m)),
         new = unname(predict(m, data.frame(g = "b", base = 20, id = 3))))"""
    expected, fit = run_r(code, table, "lme4"), wf.fit(formula, data, weights="w", **EXACT)
    curves = list(map(fit.effect, fit.effect_names))
    assert (
        np.abs((np.array([curve.mean()[0] for curve in curves]) - expected["b"]) / expected["se"]).max()
        < 0.15
    )
    np.testing.assert_allclose([curve.sd()[0] for curve in curves], expected["se"], rtol=0.1)
    assert np.sqrt(fit.variance().mean()[0]) == pytest.approx(expected["sigma"], rel=0.03)
    np.testing.assert_allclose(fit.fitted()[:, 0], expected["fitted"], atol=0.05)
    np.testing.assert_allclose(fit.fitted() + fit.residuals(), data["y"], atol=1e-9)
    new = fit.predict({"g": "b", "base": 20, "id": 3, "w": [1, 4]})
    assert new.mean()[1, 0] == pytest.approx(expected["new"], abs=1)
    np.testing.assert_allclose(new.sd()[:, 0], expected["sigma"] / np.array([1, 2]), rtol=0.08)


def test_every_answer_is_that_of_curves_which_were_changed_by_hand(tmp_path):
    data = study() | {"y": study()["y"].copy()}
    data["y"][2, 3] = np.nan
    ours, offsets = data | {"y": np.exp(data["y"]) - 1}, data["base"][:, None]
    by_hand = data | {"y": np.log(ours["y"] + 1) - offsets}
    fit, plain = wf.fit("log(y + 1) ~ g + offset(base)", ours, **RUN), wf.fit("y ~ g", by_hand, **RUN)
    for opened in (fit, wf.load(fit.save(tmp_path / "fit.wavefmm"))):
        np.testing.assert_array_equal(opened.effect("g[T.b]").draws, plain.effect("g[T.b]").draws)
        np.testing.assert_allclose(
            opened.mean_curve(g="a", base=7).mean(), plain.mean_curve(g="a").mean() + 7
        )
        np.testing.assert_allclose(
            opened.means("g")["b"].mean(), plain.means("g")["b"].mean() + offsets.mean()
        )
        np.testing.assert_allclose(opened.imputed(2).mean(), plain.imputed(2).mean() + offsets[2])
        np.testing.assert_allclose(opened.log_density(ours), plain.log_density(by_hand))
        new = {"g": "c", "base": [0, 9]}
        np.testing.assert_allclose(opened.predict(new).mean(), plain.predict(new).mean() + np.c_[[0, 9]])
    with pytest.raises(wf.InputError, match="no column 'base'"):
        fit.predict({"g": "a"})


def test_a_saved_fit_keeps_its_offsets_without_the_function_that_made_them(tmp_path):
    fit = wf.fit("y ~ g + offset(half(base))", study(), functions={"half": lambda x: x / 2}, **RUN)
    with pytest.warns(wf.DataWarning, match="half"):
        loaded = wf.load(fit.save(tmp_path / "fit.wavefmm"))
    np.testing.assert_array_equal(loaded.fitted(), fit.fitted())


def test_curves_on_disk_give_the_same_draws(tmp_path):
    np.save(tmp_path / "y.npy", np.abs(study()["y"]))
    data, formula = study() | {"base": np.append(np.nan, study()["base"][1:])}, "sqrt(y) ~ g + offset(base)"
    with pytest.warns(wf.DataWarning, match="Dropped 1 of"):
        fits = [
            wf.fit(formula, data | {"y": np.load(tmp_path / "y.npy", mode)}, **RUN) for mode in ("r", None)
        ]
    np.testing.assert_array_equal(*(fit.effect("Intercept").draws for fit in fits))


def test_weights_as_numbers_are_saved_and_guard_their_store(tmp_path):
    data = {name: study()[name] for name in ("y", "g", "ill")}
    fit = wf.fit("y ~ .", data, weights=study()["w"], store=tmp_path / "store", **RUN)
    loaded, named = wf.load(tmp_path / "store"), wf.fit("y ~ g + ill", study(), weights="w", **RUN)
    assert loaded.description.formula == "y ~ g + ill"
    assert "divided by its weight" in " ".join(loaded.description.methods)
    np.testing.assert_array_equal(fit.effect("ill").draws, named.effect("ill").draws)
    np.testing.assert_array_equal(loaded.variance().mean(), named.variance().mean())
    with pytest.raises(wf.InputError, match="weights"):
        wf.fit("y ~ .", data, weights=study()["w"][::-1], store=tmp_path / "store", **RUN)


def test_dates_are_saved(tmp_path):
    days = pd.Timestamp("2024-03-01") + pd.to_timedelta(study()["id"] % 3, unit="D")
    fit = wf.fit("y ~ factor(day) + ns(base, 2)", study() | {"day": days}, **RUN)
    means = wf.load(fit.save(tmp_path / "fit.wavefmm")).means("day")
    assert list(means) == ["2024-03-01", "2024-03-02", "2024-03-03"]
    np.testing.assert_array_equal(means["2024-03-02"].mean(), fit.means("day")["2024-03-02"].mean())


def test_a_sparse_fit_takes_a_logarithm_and_a_dot():
    table = pd.DataFrame({"id": study()["id"], "t": study()["base"], "y": np.exp(study()["y"][:, 0])})
    table["arm"] = table["id"] % 2
    logged = table.assign(y=np.log(table["y"]))
    fit = wf.fit_sparse("log(y) ~ . + (1|id)", table, "t", **RUN)
    plain = wf.fit_sparse("y ~ arm + (1|id)", logged, "t", **RUN)
    np.testing.assert_array_equal(fit.effect("arm").draws, plain.effect("arm").draws)
    np.testing.assert_allclose(
        fit.log_density(table[:9].assign(id=99, arm=1)), plain.log_density(logged[:9].assign(id=99, arm=1))
    )


def test_aliases_find_the_same_effects():
    fit = wf.fit("y ~ C(g, contr.sum) * ill", study(), **RUN)
    aliases = {
        "C(g, contr.sum)[S.a]": ["g[S.a]", "g[a]"],
        "ill[T.True]": ["ill", "illTRUE"],
        "C(g, contr.sum)[S.b]:ill[T.True]": ["g[b]:ill"],
    }
    for name, others in aliases.items():
        assert {fit.effect(other).label for other in others} == {name}
    by_name = fit.contrast({"C(g, contr.sum)[S.a]": 1, "ill[T.True]": -2})
    np.testing.assert_array_equal(fit.contrast("g[a] - 2 * ill").draws, by_name.draws)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("log(y - 5) ~ g", {}, "undefined at some points"),
        ("y ~ g", {"weights": np.arange(150)}, "above zero, but is 0 in row 0"),
        ("y ~ g", {"weights": [1, 2]}, "150 curves"),
        ("y ~ g", {"weights": "ww"}, "Did you mean 'w'"),
        ("y ~ g", {"weights": "w", "correlation": wf.CompoundSymmetry("id")}, "cannot be combined"),
    ],
)
def test_mistakes_are_explained(formula, options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.Model(formula, study(), **options)
