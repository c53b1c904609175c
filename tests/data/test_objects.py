"""The objects of polars, xarray, MNE and nibabel, made with those packages from simulated data."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.tables import BRIEF, GROUPS, VALUES, assert_curves, curves_of, wide
from wavefmm.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
TIMES = np.arange(-2, 6) / 100


def draws(data, **options):
    return wf.fit("y ~ g", data, **BRIEF, **options).effect("g").draws


@pytest.fixture(scope="module")
def expected():
    return draws({"y": VALUES, "g": GROUPS})


def test_polars(expected):
    pl = pytest.importorskip("polars")
    table = pl.from_pandas(wide([f"y_{n}" for n in range(8)]))
    cells = pl.DataFrame({"y": VALUES, "g": GROUPS})
    for data in (table, table.lazy(), table.to_arrow(), cells, {"y": VALUES, "g": table["g"]}):
        np.testing.assert_allclose(draws(data), expected, atol=1e-6)
    fit = wf.fit("y ~ g", table.cast({"g": pl.Enum(["b", "a"])}), **BRIEF)
    assert fit.effect_names[1] == "g[T.a]" and len(fit.predict(table)) == len(fit.log_density(table)) == 12
    assert wf.fit("y ~ g", table.reverse().cast({"g": pl.Categorical}), **BRIEF).effect_names[1] == "g[T.b]"


def test_xarray(expected):
    xr = pytest.importorskip("xarray")
    coordinates = {"time": ("time", TIMES, {"units": "s"}), "g": ("trial", GROUPS)}
    array = xr.DataArray(VALUES, coordinates, ("trial", "time"))
    for data, options in [
        (array, {}),
        (array.to_dataset(name="y").reset_coords("g"), {}),
        ({"y": array}, {}),
        (array.T, {"curve": "trial"}),
    ]:
        assert_curves(found := curves_of(data, **options), TIMES, unit="s")
        assert found.domain.labels == ("time (s)",)
        np.testing.assert_allclose(draws(data, **options), expected, atol=1e-6)
    fit = wf.fit("y ~ g", array, **BRIEF)
    assert len(fit.predict(array)) == len(fit.log_density(array)) == 12
    with pytest.raises(wf.InputError, match="curve='trial'"):
        curves_of(array.T)
    with pytest.raises(wf.InputError, match="'g' has shape"):  # though its length fits
        wf.Model("y ~ g", xr.Dataset({"y": (("trial", "time"), VALUES[:8]), "g": ("time", GROUPS[2:10])}))
    maps = xr.DataArray(VALUES.reshape(12, 2, 4), {"lat": [50, 40]}, ("day", "lat", "lon"))
    with pytest.warns(wf.DataWarning, match="40 to 50 x 0 to 3"):
        np.testing.assert_array_equal(curves_of(maps).values, maps.sortby("lat"))


def test_mne_epochs(expected):
    mne = pytest.importorskip("mne")
    events = np.column_stack([np.arange(12) * 10, np.zeros(12, int), [1, 2] * 6])
    epochs = mne.EpochsArray(
        np.stack([VALUES, -VALUES], axis=1),
        mne.create_info(["Cz", "Pz"], 100, "eeg"),
        events,
        -0.02,
        {"rare": 1, "usual": 2},
        metadata=pd.DataFrame({"g": GROUPS}),
        verbose=False,
    )
    one = epochs.copy().pick("Cz")
    assert_curves(curves_of(one), TIMES, unit="s")
    np.testing.assert_allclose(draws(one), expected, atol=1e-6)
    fit = wf.fit("y ~ g + condition", one.drop([0], verbose=False), **BRIEF)
    np.testing.assert_allclose(fit.fitted() + fit.residuals(), VALUES[1:])
    assert fit.effect_names[2] == "condition[T.usual]" and len(fit.predict(one)) == 11
    with pytest.warns(wf.DataWarning, match="Cz, Pz are fitted as the rows"):
        np.testing.assert_array_equal(curves_of(epochs).values[:, 1], -VALUES)


AFFINE = np.array([[-2, 0, 0, 90], [0, 2, 0.5, -126], [0, 0, 3, -72], [0, 0, 0, 1]])
MASK = np.indices((5, 6, 4))[0] > 0
VOLUMES = np.random.default_rng(0).normal(size=(12, 5, 6, 4))
VOLUMES[6:, 3, 1, 2] += 50


@pytest.fixture
def image():
    nibabel = pytest.importorskip("nibabel")

    def image(values, affine=AFFINE):
        made = nibabel.Nifti1Image(values.astype(float), affine)
        made.set_sform(affine, "mni")
        return made

    return image


def test_nifti_in_and_out(image, tmp_path):
    together, mask = image(np.moveaxis(VOLUMES, 0, -1)), image(MASK)
    for values in (together, list(map(image, VOLUMES))):
        np.testing.assert_array_equal(
            curves_of({"y": values}, mask=mask).values, np.where(MASK, VOLUMES, np.nan)
        )
    fit = wf.load(wf.fit("y ~ g", {"y": together, "g": GROUPS}, mask=mask, **BRIEF).save(tmp_path / "fit"))
    fit.to_nifti(mean := fit.effect("g").mean(), tmp_path / "g.nii.gz")
    written = type(mask).from_filename(tmp_path / "g.nii.gz")
    np.testing.assert_allclose(written.get_fdata(), mean, rtol=1e-6)
    np.testing.assert_array_equal(written.affine, AFFINE)
    assert written.header["sform_code"] == 4 and np.unravel_index(np.nanargmax(mean), mean.shape) == (3, 1, 2)
    with pytest.raises(wf.InputError, match="mask= has another affine"):
        curves_of({"y": together}, mask=image(MASK, np.eye(4)))
    with pytest.raises(wf.InputError, match="Volume 2 has another affine"):
        curves_of({"y": [image(VOLUMES[0]), image(VOLUMES[1], np.eye(4))]})
    with pytest.raises(wf.InputError, match="not made from NIfTI"):
        wf.fit("y ~ 1", {"y": VALUES}, **BRIEF).to_nifti(VALUES[0])


def test_nifti_files_through_the_command(image, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "scans").mkdir()
    for number, volume in enumerate(VOLUMES):
        image(volume).to_filename(f"scans/s{number}.nii.gz")
    image(np.moveaxis(VOLUMES, 0, -1)).to_filename("all.nii")
    image(MASK).to_filename("mask.nii")
    wide([]).to_csv("people.csv", index=False)
    np.testing.assert_array_equal(wf.read("scans", "people.csv")["y"], VOLUMES)
    words = ["--formula=y ~ g", "--covariates=people.csv", "--mask=mask.nii", "--draws=10", "--warmup=5"]
    assert main(["fit", "all.nii", *words, "--out=fit"]) == main(["export", "fit", "--out=out.nii"]) == 0
    written = type(image(MASK)).from_filename("out.nii").get_fdata()
    np.testing.assert_allclose(written[..., 3], wf.load("fit").effect("g").mean(), rtol=1e-6)
