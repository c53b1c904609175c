"""A fit saved in any version of the format opens whole.

The files in fixtures/ are simulated, and are never written again. For a new version of the format, run
this file once with PYTHONPATH=tests: it adds that version's fits, and the answers they gave unsaved.
"""

import dataclasses
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from support.answers import answers
from support.studies import small_study
from wavefmm.storage import components
from wavefmm.storage.layout import VERSION

FIXTURES = Path(__file__).parent / "fixtures"
NEW = {"dense": {"group": "b", "x": 0.3, "subject": 3}, "sparse": {"group": "b", "subject": 3}}
#: These are drawn on request, from streams that NumPy may change between its releases.
DRAWN = ("prediction", "random effect")


def all_answers(fit, kind):
    found = answers(fit, NEW[kind], "subject")
    if kind == "sparse":
        found = {name: values[..., ::20] if values.ndim == 3 else values for name, values in found.items()}
        return found | {"on grid": fit.on_grid(5).mean_curve(group="b").draws}
    found["known subject"] = fit.predict(NEW[kind], residual=False)[0].draws
    found["rho"] = fit.correlation_parameters()["mean"].to_numpy()
    return found | {"imputed": fit.imputed(2).draws, "unshrunken": fit.unshrunken("x")}


@pytest.mark.parametrize("version", range(1, VERSION + 1))
@pytest.mark.parametrize("kind", NEW)
@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
def test_saved_fit_gives_its_answers(kind, version):
    fit = wf.load(FIXTURES / f"{kind}-{version}.wavefmm")
    found = all_answers(fit, kind)
    with np.load(FIXTURES / f"{kind}-{version}.npz") as expected:
        for name in expected.files:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-7, atol=1e-9, err_msg=name)
    assert all(np.isfinite(found[name]).all() for name in DRAWN)


def test_components_have_the_fields_of_the_format():
    """A field added later must load, from an older file, with the value that keeps its old meaning."""
    shared = ["by", "correlation", "variance"]
    kinds = components.LIKELIHOODS | components.CORRELATIONS
    assert {kind: [field.name for field in dataclasses.fields(made)] for kind, made in kinds.items()} == {
        "gaussian": shared,
        "neg": [*shared, "gross"],
        "student": [*shared, "df"],
        "ar1": ["time", "within"],
        "exponential": ["position", "within"],
        "compound_symmetry": ["within"],
        "known": ["matrix"],
    }


def write_fixtures():
    data, settings = small_study(subjects=6, points=16), {"chains": 2, "warmup": 100, "draws": 6, "seed": 1}
    long = pd.DataFrame({name: data[name] for name in ("group", "x", "subject")} | {"y": data["y"][:, 0]})
    data["y"][2, 4:7] = data["y"][5] = np.nan
    options = {"likelihood": "student", "correlation": wf.AR1("visit", "subject")}
    fits = {
        "dense": wf.fit("y ~ group + x + (1|subject)", data, **options, **settings),
        "sparse": wf.fit_sparse("y ~ group + (1|subject)", long, grid="x", **settings),
    }
    for kind, fit in fits.items():
        if not (path := FIXTURES / f"{kind}-{VERSION}.wavefmm").exists():
            fit.save(path)
            kept = {name: values for name, values in all_answers(fit, kind).items() if name not in DRAWN}
            np.savez_compressed(path.with_suffix(".npz"), **kept)


if __name__ == "__main__":
    write_fixtures()
