import io
import re
import warnings

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from scipy.spatial.distance import pdist

import wavefmm as wf
from tests.helpers.external import ROOT
from tests.helpers.studies import QUICK, small_study
from wavefmm.plots.style import line_style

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


def shaded(ax):
    """The ends of each span, which is a polygon before Matplotlib 3.9 and a rectangle since."""
    boxes = (patch.get_path().get_extents(patch.get_patch_transform()) for patch in ax.patches)
    return [(box.x0, box.x1) for box in boxes]


def test_the_shading_and_the_threshold_are_those_of_the_regions(curves):
    effect = curves.effect("group")
    regions = effect.regions(delta=0.5)
    for ax in (effect.plot(delta=0.5), effect.plot_probability(0.5)):
        spans = [(left + 1, right - 1) for left, right in shaded(ax)]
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


def blank():
    return Figure().subplots()


def test_an_effect_that_differs_everywhere_looks_so(curves, images):
    ax = (curves.effect("group") + 100).plot(blank())
    assert shaded(ax) == [(0, 126)]
    assert ax.get_ylim()[0] < 0
    ax = (images.effect("group") + 100).plot(blank())
    low, high = ax.collections[0].get_clim()
    assert low == -high and ax.get_legend_handles_labels()[1] == ["outlined: differs from zero"]


def test_heights_are_shaded_only_for_a_size_that_matters(curves):
    new = curves.predict({"group": DATA["group"][:1]}, residual=False)[0]
    for shown in (curves.effect("Intercept"), curves.variance(), curves.mean_curve(), new):
        assert len(shown.regions()) and not shown.plot(blank()).patches
    assert curves.mean_curve().plot(blank()).get_ylim()[0] > 0
    assert curves.effect("Intercept").plot(blank(), delta=0.1).patches


def test_the_lone_intercept_of_paired_differences_is_an_effect():
    differences = DATA["y"][4:8] - DATA["y"][:4], DATA["y"][12:16] - DATA["y"][8:12]
    for shift, shaded in ((0, True), (100, False)):
        fit = wf.fit("y ~ 1", {"y": np.vstack(differences) + shift}, **QUICK | {"draws": 80})
        assert len(fit.regions()) and bool(fit.plot(ax=blank())[0].patches) is shaded


#: Full colour vision; then no red, green or blue cones (Machado, Oliveira and Fernandes, 2009).
SIGHTS = [
    np.eye(3),
    [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
    [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    [[1.256, -0.077, -0.179], [-0.078, 0.931, 0.148], [0.005, 0.691, 0.304]],
]
TO_XYZ = np.array([[0.4124, 0.3576, 0.1805], [0.2126, 0.7152, 0.0722], [0.0193, 0.1192, 0.9505]])


def least_difference(colours):
    """The least distance in CIELAB between any two, for any sight. About 2 is just noticeable."""
    rgb = np.array(list(map(to_rgb, colours)))
    linear = np.where(rgb <= 0.04045, rgb / 12.92, ((rgb + 0.055) / 1.055) ** 2.4)
    distances = []
    for sight in SIGHTS:
        xyz = np.clip(linear @ np.transpose(sight), 0, 1) @ TO_XYZ.T / TO_XYZ.sum(axis=1)
        x, y, z = np.where(xyz > 0.008856, np.cbrt(xyz), 7.787 * xyz + 16 / 116).T
        distances.append(pdist(np.column_stack([116 * y, 500 * (x - y), 200 * (y - z)])).min())
    return min(distances)


def test_eight_groups_are_told_apart_with_colour_blindness_in_both_languages():
    colours = [line_style(number)["color"] for number in range(8)]
    assert least_difference([*colours, "white"]) > 15
    assert least_difference([f"C{number}" for number in range(8)]) < 6  # Matplotlib's own would not do
    in_r = re.search("line_colours <- .*", (ROOT / "r_bridge/rpkg/R/plot-lines.R").read_text())[0]
    assert re.findall(r"#\w{6}", in_r) == colours


def test_a_label_in_another_script_gets_a_font_that_has_it(curves):
    effect = curves.effect("group")
    effect.label = "の"  # which Matplotlib's usual font lacks, and another that comes with it has
    with warnings.catch_warnings(action="error"):
        effect.plot(blank()).figure.savefig(io.BytesIO(), dpi=30)
    (ax := blank()).set_title("の")
    with pytest.warns(UserWarning, match="missing from"):
        ax.figure.savefig(io.BytesIO(), dpi=30)


def test_means_and_pairs_of_channels_share_a_scale_within_each_channel():
    y = np.stack([DATA["y"][:, :32], 1000 * DATA["y"][:, 32:]], axis=1)
    fit = wf.fit(
        "y ~ B", {"y": y, "B": np.tile(list("uvw"), 16)}, channels=["hip", "knee"], **QUICK | {"draws": 40}
    )
    axes = fit.pairs("B").plot(Figure().subplots(3, 2)).reshape(3, 2)
    assert [ax.get_title() for ax in axes[2]] == ["v - w in hip", "v - w in knee"]
    hip, knee = ({ax.get_ylim() for ax in column} for column in axes.T)
    assert len(hip) == len(knee) == 1 and 100 * hip.pop()[1] < knee.pop()[1]
    knee, frame = fit.means("B").plot(Figure().subplots(2))[1], fit.means("B").to_frame()
    assert knee.get_title() == "knee" and len(knee.lines) == 3
    band = frame.query("label == 'u' and channel == 'knee'")["band_upper"]
    assert knee.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(band.max())
