"""A fit saved in any version of the format opens whole.

The files in fixtures/ are simulated, and are never written again. For a new version of the format, run
this file once with PYTHONPATH=.: it adds that version's fits, and the answers they gave unsaved.
"""

import dataclasses
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import patsy
import pytest

import wavefmm as wf
from tests.helpers.answers import answers
from tests.helpers.studies import small_study
from wavefmm.fitters.coefficients.sampler import compaction
from wavefmm.storage import distributions
from wavefmm.storage.groups import read_attributes
from wavefmm.storage.hierarchy import VERSION
from wavefmm.storage.stores import Archive

FIXTURES = Path(__file__).parent / "fixtures"
NEW = {"dense": {"group": "b", "x": 0.3, "subject": 3}, "sparse": {"group": "b", "subject": 3}}
NEW |= dict.fromkeys(("compact", "channels", "pointwise", "direct"), NEW["dense"] | {"visit": 1})
#: The version in which a kind of fit was first saved.
FIRST = {"compact": 3, "channels": 3, "pointwise": 3, "direct": 4}
#: These are drawn on request, from streams that NumPy may change between its releases.
DRAWN = ("prediction", "random effect", "p")


def all_answers(fit, kind):
    if kind == "direct":  # all its draws are made on request
        found = {
            "fitted": fit.fitted(random=False),
            "unshrunken": fit.unshrunken("x"),
            "covariance": fit.covariance(),
        }
        found["inclusion"] = fit.inclusion("x")["probability"].to_numpy()
        return found | {"prediction": fit.predict(NEW[kind])[0].draws}
    if kind == "pointwise":
        curves = *map(fit.effect, fit.effect_names), fit.variance("subject"), fit.dispersion()
        found = {curve.label: curve.draws[..., ::4] for curve in (*curves, fit.mean_curve(x=0.3, visit=1))}
        return found | {"fitted": fit.fitted(), "prediction": fit.predict(NEW[kind])[0].draws}
    found = answers(fit, NEW[kind], "subject")
    if kind == "sparse":
        found = {name: values[..., ::20] if values.ndim == 3 else values for name, values in found.items()}
        return found | {"on grid": fit.on_grid(5).mean_curve(group="b").draws}
    if kind == "compact":
        found["imputed"] = fit.imputed(2).draws
        return {name: values[:, ::25] if values.ndim == 3 else values for name, values in found.items()}
    if kind == "channels":
        return found
    found["p"] = np.array([fit.test("group").p_value, *fit.effect("group").band()[1]])
    found["known subject"] = fit.predict(NEW[kind], residual=False)[0].draws
    found["rho"] = fit.correlation_parameters()["mean"].to_numpy()
    return found | {"imputed": fit.imputed(2).draws, "unshrunken": fit.unshrunken("x")}


@pytest.mark.parametrize(
    ("kind", "version"), [(kind, n) for kind in NEW for n in range(FIRST.get(kind, 1), VERSION + 1)]
)
@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning", "ignore:This fit predates")
def test_saved_fit_gives_its_answers(kind, version):
    fit = wf.load(FIXTURES / f"{kind}-{version}.wavefmm")
    found = all_answers(fit, kind)
    with np.load(FIXTURES / f"{kind}-{version}.npz") as expected:
        for name in expected.files:
            # Rounding decides whether the two middle draws tie in their distance from the median, and in
            # chains of six that moves R-hat.
            slack = np.array([0.05, 1e-7, 1e-7, 1e-7, 1e-7]) if name == "diagnostics" else 1e-7
            assert np.allclose(found[name], expected[name], slack, 1e-9, equal_nan=True), name
            assert found[name].shape == expected[name].shape
    assert all(np.isfinite(found[name]).all() for name in found.keys() & DRAWN)


def test_a_dense_fit_of_version_1_warns_once_even_when_saved_again(tmp_path):
    path = FIXTURES / "dense-1.wavefmm"
    for _ in range(2):
        with pytest.warns(wf.DataWarning, match="predates the correction") as caught:
            fit = wf.load(path)
            path = fit.save(tmp_path / "again.wavefmm")
        assert len(caught) == 1
    with np.load(FIXTURES / "dense-1.npz") as expected:
        np.testing.assert_allclose(fit.imputed(2).draws, expected["imputed"])


@pytest.mark.parametrize("number", [1, 3])
def test_a_contrast_as_the_first_release_read_it_still_predicts(number, tmp_path):
    data, old = small_study(), {"contr.treatment": patsy.Treatment}
    data["dose"] = data["subject"] % 3 + 1
    fit = wf.fit(f"y ~ C(dose, contr.treatment({number}))", data, functions=old, warmup=5, draws=5)
    again = wf.load(wf.load(fit.save(tmp_path / "a.wavefmm")).save(tmp_path / "b.wavefmm"))
    np.testing.assert_array_equal(again.mean_curve(dose=2).draws, fit.mean_curve(dose=2).draws)


def test_components_have_the_fields_of_the_format():
    """A field added later must load, from an older file, with the value that keeps its old meaning."""
    shared = ["by", "correlation", "variance"]
    kinds = distributions.LIKELIHOOD_KINDS | distributions.CORRELATION_KINDS
    assert {kind: [field.name for field in dataclasses.fields(made)] for kind, made in kinds.items()} == {
        "gaussian": shared,
        "neg": [*shared, "gross"],
        "student": [*shared, "df"],
        "ar1": ["time", "within"],
        "exponential": ["position", "within"],
        "compound_symmetry": ["within"],
        "known": ["matrix"],
        "weights": ["column"],
    }


def test_a_new_file_has_the_keys_of_its_version(tmp_path):
    """So no change of the code's own names can change the format."""

    def keys(node, path=""):
        if not isinstance(node, dict | list):
            return {path}
        parts = node.items() if isinstance(node, dict) else (("", part) for part in node)
        return {key for name, part in parts for key in keys(part, f"{path}/{name}")}

    for kind, fit in fixture_fits().items():
        paths = fit.save(tmp_path / kind), FIXTURES / f"{kind}-{VERSION}.wavefmm"
        for group in ("", "model", "tiles/0", "tiles/0/joint" if kind == "direct" else "tiles/0/0"):
            new, old = (keys(read_attributes(Archive(path), group)) for path in paths)
            assert new == old


def fixture_fits():
    data, settings = small_study(subjects=6, points=16), {"chains": 2, "warmup": 100, "draws": 6, "seed": 1}
    long = pd.DataFrame({name: data[name] for name in ("group", "x", "subject")} | {"y": data["y"][:, 0]})
    more = data | {"z": data["y"][:, ::-1] ** 2, "n": np.round(data["y"] ** 2), "w": 1.0 + data["visit"]}
    channels = wf.fit("cbind(y, z) ~ group + x + offset(visit) + (1|subject)", more, weights="w", **settings)
    formula = "n ~ group + s(x, k=5) + offset(visit) + (1|subject)"
    pointwise = wf.fit(formula, more, likelihood="negative_binomial", **settings)
    data["y"][2, 4:7] = data["y"][5] = np.nan
    options = {"likelihood": "student", "correlation": wf.AR1("visit", "subject")}
    with mock.patch.object(compaction, "_LEAST_VALUES", 0):
        compact = wf.fit("y ~ group + x + (1|subject)", data, likelihood="neg", **settings | {"draws": 202})
    return {
        "compact": compact,
        "direct": wf.fit("y ~ group + x + (1|subject)", data, method="direct", chains=2, draws=6, seed=1),
        "channels": channels,
        "pointwise": pointwise,
        "dense": wf.fit("y ~ group + x + (1|subject)", data, **options, **settings),
        "sparse": wf.fit_sparse("y ~ group + (1|subject)", long, grid="x", **settings),
    }


def write_fixtures():
    for kind, fit in fixture_fits().items():
        if not (path := FIXTURES / f"{kind}-{VERSION}.wavefmm").exists():
            fit.save(path)
            kept = {name: values for name, values in all_answers(fit, kind).items() if name not in DRAWN}
            np.savez_compressed(path.with_suffix(".npz"), **kept)


if __name__ == "__main__":
    write_fixtures()
