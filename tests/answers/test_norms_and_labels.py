"""One curve against a prediction band; and the labels of a fit, wherever they should show."""

import pickle

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
DATA = small_study(subjects=40)
LABELS = {"x": "Time (ms)", "y": "Force (N)"}


@pytest.fixture(scope="module")
def fit(tmp_path_factory):
    made = wf.fit("y ~ group + (1|subject)", DATA, labels=LABELS, **QUICK)
    return wf.load(made.save(tmp_path_factory.mktemp("fits") / "labelled.wavefmm"))


def test_few_new_people_leave_the_band_and_a_lesion_is_placed(fit):
    norm = pickle.loads(pickle.dumps(fit.predict({"group": "a"})))
    people = small_study(seed=5, subjects=400, visits=1)["y"][::2]
    assert 0.01 < np.mean([len(norm.outside(curve)) > 0 for curve in people]) < 0.1
    lesion = np.linspace(1, 2, 32) - 5 * np.isin(np.arange(32), [7, 8, 9])
    lesion[20] = np.nan
    (found,) = norm.outside(lesion).itertuples()
    assert (found.start, found.end, found.side) == (7, 9, "below")
    assert found.z == pytest.approx(-5 / np.hypot(0.4, 0.5), rel=0.25)
    (axes,) = norm.plot(observed=lesion)
    np.testing.assert_array_equal(axes.lines[1].get_ydata(), lesion)
    with pytest.raises(wf.InputError, match="fit's grid"):
        norm.outside(lesion[1:])
    with pytest.raises(wf.InputError, match="residual=True"):
        fit.predict({"group": "a"}, residual=False).outside(lesion)


def test_an_observed_curve_is_put_on_the_scale_of_the_model():
    logged = wf.fit("log(y) ~ group", DATA | {"y": np.exp(3 + DATA["y"])}, labels=LABELS, **QUICK)
    norm = logged.predict({"group": "a"})
    assert norm.outside(np.exp(np.linspace(4, 5, 32))).empty
    assert norm.plot()[0].get_ylabel() == "Force (log(N))"
    assert logged.plot("group")[0].get_ylabel() == "effect (log(N))"
    angles = wf.fit("y ~ 1", {"y": (358 + DATA["y"]) % 360}, unwrap="degrees", **QUICK)
    assert angles.predict({"id": [0]}).outside(np.linspace(359, 361, 32) % 360).empty


def test_labels_reach_plots_tables_and_sentences(fit, tmp_path):
    effect = fit.effect("group")
    for axes, label in [
        (fit.plot("group")[0], "effect (N)"),
        (fit.plot_means("group"), "Force (N)"),
        (fit.pairs("group").plot()[0], "difference (N)"),
        ((effect.window(3, 9) + 1).plot(), "Force (N)"),
        ((effect / fit.mean_curve()).plot(), "value"),
        (fit.plot_variance(), "variance"),
    ]:
        assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time (ms)", label)
    assert "Time" in fit.to_frame()
    assert fit.summary().effects.loc["group[T.b]", "where"].endswith(" ms")
    assert "Force (N)" in str(fit.summary()) and "Force (N)" in " ".join(fit.description.methods)


def test_sparse_fits_take_labels_and_xarray_brings_its_own(tmp_path):
    table = pd.DataFrame({"subject": DATA["subject"], "t": DATA["x"], "y": DATA["y"][:, 0]})
    sparse = wf.fit_sparse("y ~ 1 + (1|subject)", table, "t", labels=LABELS, **QUICK | {"draws": 20})
    axes = wf.load(sparse.save(tmp_path / "sparse.wavefmm")).plot_subjects([0])[0]
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Time (ms)", "Force (N)")
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(DATA["y"], dims=["trial", "time"], attrs={"long_name": "Angle", "units": "deg"})
    assert wf.fit("y ~ 1", array, **QUICK).mean_curve().plot().get_ylabel() == "Angle (deg)"


@pytest.mark.parametrize("labels", ["Time", {"z": "a"}, {"y": 3}, {"x": ["a", "b"]}])
def test_bad_labels_are_refused(labels):
    with pytest.raises(wf.InputError, match="label"):
        wf.Model("y ~ 1", DATA, labels=labels)
