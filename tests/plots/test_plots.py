import io

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.figure import Figure

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")

DATA = small_study(points=64)
DATA["group"] = np.where(DATA["group"] == "a", "$\\a$", "b $\\b$")  # not valid as mathematics

#: Each plot, with its number of panels for curves and for images.
PLOTS = {
    "effects": (lambda f, ax: f.plot(ax=ax, delta=0.5), 2, 2),
    "curve": (lambda f, ax: f.effect("group").plot(ax), 1, 1),
    "probability": (lambda f, ax: f.effect("group").plot_probability(0.5, ax=ax), 1, 1),
    "means": (lambda f, ax: f.plot_means("group", ax=ax), 1, 2),
    "variance": (lambda f, ax: f.plot_variance(ax=ax), 1, 2),
    "shares": (lambda f, ax: f.plot_variance(share=True, ax=ax), 1, 2),
    "traces": (lambda f, ax: f.plot_trace(["group", "variance(subject)"], ax=ax), 2, 2),
    "checks": (lambda f, ax: f.predictive_check(10).plot(ax), 2, 2),
}


def fitted(shape, **options):
    data = DATA | {"y": DATA["y"].reshape(-1, *shape)}
    return wf.fit("y ~ group + (1|subject)", data, **QUICK | {"draws": 80}, **options)


@pytest.fixture(scope="module")
def curves():
    return fitted((64,), grid=np.arange(64) * 2.0)


@pytest.fixture(scope="module")
def images():
    return fitted((8, 8), mask=np.arange(64).reshape(8, 8) > 2)


@pytest.mark.parametrize("name", PLOTS)
def test_each_plot_draws_into_the_given_axes_and_labels_them(name, curves, images):
    plot, *counts = PLOTS[name]
    for fit, count in zip((curves, images), counts, strict=True):
        axes = Figure().subplots(1, count)
        assert np.ravel(plot(fit, axes)).tolist() == np.ravel(axes).tolist()
        assert all(ax.has_data() and ax.get_xlabel() and ax.get_ylabel() for ax in np.ravel(axes))
    assert not pyplot.get_fignums()
    np.ravel(plot(curves, None))[0].figure.savefig(io.BytesIO(), dpi=30)


def test_the_shading_and_the_threshold_are_those_of_the_regions(curves):
    effect = curves.effect("group")
    regions = effect.regions(delta=0.5)
    for ax in (effect.plot(delta=0.5), effect.plot_probability(0.5)):
        spans = [(patch.get_x() + 1, patch.get_x() + patch.get_width() - 1) for patch in ax.patches]
        np.testing.assert_allclose(spans, regions[["start", "end"]])
    assert ax.lines[1].get_ydata()[0] == regions.attrs["threshold"]


def test_a_surface_shows_its_window(curves, images):
    ax = curves.plot_surface("subject", window=(10, 40))
    np.testing.assert_allclose(ax.collections[0].get_array(), curves.correlation("subject")[5:21, 5:21])
    with pytest.raises(wf.InputError, match="plot_variance"):
        images.plot_surface()


def test_a_volume_shows_the_chosen_plane():
    effect = fitted((4, 4, 4)).effect("group")
    ax = effect.plot(plane=(0, 1))
    np.testing.assert_array_equal(ax.collections[0].get_array(), effect.mean()[1])
    assert "axis 0 = 1" in ax.get_title()
    with pytest.raises(wf.InputError, match="0 to 2"):
        effect.plot(plane=(3, 0))
