"""Every layout of channels gives the same curves, and a doubtful one is refused or pointed out."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray

import wavefmm as wf
from wavefmm.model.model import job_of

Y = np.random.default_rng(0).normal(size=(12, 3, 32))
NAMES, GROUP, TIMES = ["knee", "knee_moment", "hip"], np.arange(12) % 2, np.arange(32) / 8
BOUND = "cbind(knee, knee_moment, hip) ~ g"
ARRAY = {"y": Y, "g": GROUP}
WIDE = pd.DataFrame(
    {"g": GROUP} | {f"{name}_{t}": Y[:, c, t] for c, name in enumerate(NAMES) for t in range(32)}
)
COLUMNS = pd.DataFrame(
    {"id": np.repeat(range(12), 32), "g": np.repeat(GROUP, 32), "t": np.tile(TIMES, 12)}
    | {name: Y[:, c].ravel() for c, name in enumerate(NAMES)}
)
ROWS = COLUMNS.melt(["id", "g", "t"], var_name="joint", value_name="y")
LONG = {"curve": "id", "grid": "t"}
LABELLED = xarray.DataArray(
    Y, dims=["trial", "joint", "t"], coords={"joint": NAMES, "t": TIMES, "g": ("trial", GROUP)}
)


def found(formula, data, **options):
    response = job_of(wf.Model(formula, data, **options)).graph.response
    return np.asarray(response.values), response.domain


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("formula", "data", "options", "axis", "grid"),
    [
        ("y ~ g", ARRAY, {"channels": NAMES}, 0, range(32)),
        ("y ~ g", ARRAY | {"y": Y.swapaxes(1, 2)}, {"channels": NAMES, "grid": TIMES}, 1, TIMES),
        (
            "y ~ g",
            ARRAY | {"names": np.array(NAMES), "t": TIMES},
            {"channels": "names", "grid": "t"},
            0,
            TIMES,
        ),
        ("y ~ g", pd.DataFrame({"y": list(Y), "g": GROUP}), {"channels": NAMES}, 0, range(32)),
        (BOUND, {"g": GROUP} | dict(zip(NAMES, Y.swapaxes(0, 1), strict=True)), {}, 0, range(32)),
        (BOUND, WIDE, {"channel_axis": -1}, 1, range(32)),
        (BOUND, COLUMNS, LONG, 0, TIMES),
        (BOUND, LABELLED.to_dataset("joint"), {}, 0, TIMES),
        ("y ~ g", ROWS, LONG | {"channels": "joint"}, 0, TIMES),
        ("y ~ g", LABELLED, {"channels": True}, 0, TIMES),
        ("y ~ g", {"y": LABELLED.isel(joint=[2, 0, 1])}, {"channels": NAMES}, 0, TIMES),
        (
            "y ~ g",
            LABELLED.transpose("t", "joint", "trial"),
            {"channels": "joint", "curve": "trial"},
            1,
            TIMES,
        ),
    ],
)
def test_layouts_agree(formula, data, options, axis, grid):
    values, domain = found(formula, data, **options)
    np.testing.assert_array_equal(values, np.moveaxis(Y, 1, axis + 1))
    np.testing.assert_array_equal(domain.grid, grid)
    assert (list(domain.channels.names), domain.channels.axis) == (NAMES, axis)


def test_epochs_bring_their_names_and_still_fit_without():
    mne = pytest.importorskip("mne")
    table, info = pd.DataFrame({"g": GROUP}), mne.create_info(NAMES, 8.0, "eeg")
    epochs = mne.EpochsArray(Y, info, metadata=table, verbose=False)
    values, domain = found("y ~ g", epochs, channels=["hip", "knee"])
    np.testing.assert_array_equal(values, Y[:, [2, 0]])
    assert domain.description == "2 channels x 32 points, 0 to 3.875 s"
    assert found("y ~ g", epochs, channels=True)[1].channels.names == tuple(NAMES)
    with pytest.warns(wf.DataWarning, match="channels=True") as caught:
        assert found("y ~ g", epochs)[1].channels is None
    assert len(caught) == 1


def test_sorting_resampling_and_unwrapping_keep_the_channels():
    with pytest.warns(wf.DataWarning, match="increasing order"):
        values, _ = found("y ~ g", ARRAY, channels=NAMES, grid=-TIMES)
    np.testing.assert_array_equal(values, Y[:, :, ::-1])
    ragged = [np.outer(np.linspace(0, 1, 20 + n), [n, 2 * n, -n]) for n in range(12)]
    values, _ = found("y ~ g", ARRAY | {"y": ragged}, channels=NAMES, channel_axis=-1, resample=11)
    np.testing.assert_allclose(values[5], np.outer(np.linspace(0, 1, 11), [5, 10, -5]), atol=1e-9)
    angles = 3 * Y + np.linspace(150, 200, 32)
    wrapped = ARRAY | {"y": (angles + 180) % 360 - 180}
    np.testing.assert_allclose(found("y ~ g", wrapped, channels=NAMES, unwrap="degrees")[0], angles)
    with pytest.warns(wf.DataWarning, match="jumps by about 360"):
        found("y ~ g", wrapped, channels=NAMES)


@pytest.mark.parametrize(
    ("formula", "data", "options", "words"),
    [
        ("y ~ g", ARRAY, {"channels": ["a", "b"]}, "2 names"),
        ("y ~ g", ARRAY, {"channels": ["a", "b", "a"]}, "Two channels are named 'a'"),
        ("y ~ g", ARRAY, {"channels": set(NAMES)}, "list with a name"),
        ("y ~ g", ARRAY, {"channels": "hip"}, "one word"),
        ("y ~ g", ARRAY, {"channel_axis": 2}, "one of the 2 axes"),
        ("y ~ g", ARRAY, {"channels": False, "channel_axis": 0}, "contradicts"),
        ("y ~ g", ARRAY | {"y": Y[:, 0]}, {"channels": NAMES}, "cbind"),
        (
            "y ~ g",
            ARRAY | {"y": Y * [[1], [0], [1]]},
            {"channels": NAMES},
            "'knee_moment': All curves are the same",
        ),
        ("y ~ g", LABELLED, {"channels": ["knee", "hop"]}, "no channel 'hop'. Did you mean 'hip'"),
        ("y ~ g", pd.concat([ROWS, ROWS[:1]]), LONG | {"channels": "joint"}, "two values"),
        ("y ~ x", ROWS.assign(x=ROWS["joint"] == "hip"), LONG | {"channels": "joint"}, "changes within"),
        ("cbind(hip, hip) ~ g", WIDE, {}, "each channel once"),
        ("cbind(hip, log(knee)) ~ g", WIDE, {}, "plain name"),
        ("cbind(hip, ankle) ~ g", WIDE, {}, "No column is named after 'ankle'"),
        (BOUND, WIDE.drop(columns="hip_31"), {}, "share their curves and their grid"),
    ],
)
def test_mistakes_are_named(formula, data, options, words):
    with pytest.raises(wf.InputError, match=words):
        wf.Model(formula, data, **options)


def test_sparse_fits_refuse_channels():
    with pytest.raises(wf.InputError, match="no cbind"):
        wf.fit_sparse("cbind(hip, knee) ~ g + (1|id)", COLUMNS, "t")


def test_images_that_look_like_channels_get_a_hint():
    image = np.random.default_rng(1).normal(size=(12, 16, 20))
    with pytest.warns(wf.DataWarning, match="last axis has only 3 entries.*channel_axis=-1"):
        wf.Model("y ~ g", ARRAY | {"y": Y.swapaxes(1, 2)})
    with pytest.warns(wf.DataWarning, match="first axis has neighbours that differ .*channels="):
        wf.Model("y ~ g", ARRAY | {"y": image * np.where(np.arange(16) == 5, 50, 1)[:, None]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        wf.Model("y ~ g", ARRAY, channels=False)
        wf.Model("y ~ g", ARRAY | {"y": image * np.geomspace(1, 1000, 16)[:, None]})
