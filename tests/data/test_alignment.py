"""Labelled inputs in another order give the model of the same inputs in one order."""

import warnings

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import wavefmm as wf
from wavefmm.answers.new_curves import new_curves
from wavefmm.model.specify import specify

pytestmark = pytest.mark.filterwarnings("error::wavefmm.DataWarning")
RNG = np.random.default_rng(3)
IDS = [f"rat{number}" for number in range(10)]
SHUFFLE = RNG.permutation(10)
CURVES = pd.DataFrame(RNG.normal(size=(10, 6)), IDS, [f"y_{10 * point}" for point in range(6)])
DOSE = pd.Series(np.arange(1.0, 11), IDS)
IMAGES = xr.DataArray(
    RNG.normal(size=(10, 4, 4)), {"rat": IDS, "depth": [1, 2, 3, 4], "width": [10, 20, 30, 40]}
)
VOLUMES = RNG.normal(size=(3, 4, 5, 10))
AFFINE = np.array([[2.0, 0, 0, -4], [0, 3, 0, 7], [0, 0, 1, 2], [0, 0, 0, 1]])
TURN = [[2, -1], [0, 1], [1, -1]]


def specified(formula, data, **options):
    names = "transform likelihood prior random correlation functions trials weights channels channel_axis"
    unset = dict.fromkeys([*names.split(), "curve", "grid", "resample", "mask", "unwrap"])
    return specify(formula, data, **unset | {"dependence": True} | options)


@pytest.mark.parametrize("response", [CURVES, IMAGES])
@pytest.mark.parametrize("convert", [pd.Series, lambda dose: dose.rename_axis("rat").to_xarray()])
def test_covariates_and_weights_follow_the_labels_of_the_curves(response, convert):
    mixed = convert(DOSE.iloc[SHUFFLE])
    table = specified("y ~ dose", {"y": response, "dose": mixed}, weights=2 * mixed).curves.table
    np.testing.assert_array_equal(table["dose"], DOSE)
    np.testing.assert_array_equal(table["(weights)"], 2 * DOSE)


@pytest.mark.parametrize("index", [range(10), [*IDS[1:], "other"], ["rat0"] * 10])
def test_unsure_labels_are_paired_by_position_with_a_warning(index):
    with pytest.warns(wf.DataWarning, match=r"labels of dose .*rat.*by position"):
        table = specified("y ~ dose", {"y": CURVES, "dose": DOSE.set_axis(index)}).curves.table
    np.testing.assert_array_equal(table["dose"], DOSE)


def test_a_reset_index_is_not_taken_for_labels():
    curves = CURVES.reset_index(drop=True).iloc[SHUFFLE]
    with pytest.warns(wf.DataWarning, match="by position"):
        table = specified("y ~ dose", {"y": curves, "dose": DOSE.reset_index(drop=True)}).curves.table
    np.testing.assert_array_equal(table["dose"], DOSE)


def test_covariates_in_two_orders_are_reported_if_the_curves_have_no_labels():
    specified("y ~ a + b", {"y": CURVES.to_numpy(), "a": DOSE, "b": DOSE**2})
    with pytest.warns(wf.DataWarning, match="by position"):
        specified("y ~ a + b", {"y": CURVES.to_numpy(), "a": DOSE, "b": DOSE.iloc[SHUFFLE]})


def test_weights_of_a_long_table_follow_the_names_of_its_curves():
    long = CURVES.rename_axis(index="rat", columns="at").stack().rename("y").reset_index()
    curves = specified("y ~ 1", long, curve="rat", grid="at", weights=DOSE.iloc[SHUFFLE]).curves
    np.testing.assert_array_equal(curves.table["(weights)"], DOSE)


def test_a_known_correlation_follows_the_labels():
    matrix = pd.DataFrame(0.5 ** np.abs(np.subtract.outer(*[np.arange(10)] * 2)), IDS, IDS)
    found = specified("y ~ 1", CURVES, correlation=wf.Known(matrix.iloc[SHUFFLE, SHUFFLE]))
    np.testing.assert_array_equal(found.structure.residual.correlation.matrix, matrix)


def test_trials_follow_rows_columns_and_the_sorting_of_the_grid():
    trials = pd.DataFrame(RNG.integers(1, 50, (10, 6)), IDS, CURVES.columns)
    data = {"y": 0 * trials.iloc[:, ::-1]}
    with pytest.warns(wf.DataWarning, match="increasing order"):
        found = specified("y ~ 1", data, likelihood="binomial", trials=trials.iloc[SHUFFLE])
    np.testing.assert_array_equal(found.trials, trials)


def test_the_three_forms_of_binomial_counts_agree():
    trials = np.arange(5, 15)
    hits = RNG.binomial(trials[:, None], 0.4, (10, 6))
    data = {"hits": hits, "misses": trials[:, None] - hits, "share": hits / trials[:, None], "n": trials}
    for left, options in [("cbind(hits, misses)", {}), ("share", {"weights": "n"})]:
        found = specified(f"{left} ~ 1", data, likelihood="binomial", **options)
        np.testing.assert_array_equal(found.curves.values, hits)
        assert (found.trials == trials[:, None]).all()
    with pytest.raises(wf.InputError, match="no count out of"):
        specified("share ~ 1", data, likelihood="binomial", weights=trials + 1)
    with pytest.raises(wf.InputError, match="trials once"):
        specified("cbind(hits, misses) ~ 1", data, likelihood="binomial", trials=20)


def test_a_mask_and_a_covariate_follow_dimensions_and_coordinates():
    inside = (IMAGES.depth < 4) & (IMAGES.width > 20)

    def scrambled(array):
        return array.isel(depth=[2, 0, 3, 1]).transpose(*reversed(array.dims))

    data = {"y": IMAGES, "x": scrambled(2 * IMAGES).isel(rat=SHUFFLE)}
    found = specified("y ~ x", data, mask=scrambled(inside))
    np.testing.assert_array_equal(found.curves.domain.mask, inside)
    np.testing.assert_array_equal(found.concurrent["x"], 2 * found.curves.values)
    dataset = xr.Dataset({"y": IMAGES, "x": 2 * IMAGES.transpose("rat", "width", "depth")})
    np.testing.assert_array_equal(specified("y ~ x", dataset).concurrent["x"], 2 * IMAGES)


@pytest.mark.parametrize("data", [CURVES, {"y": CURVES}])
def test_a_mask_follows_the_names_of_the_columns(data):
    inside = pd.Series([True, True, True, True, False, False], CURVES.columns)
    np.testing.assert_array_equal(specified("y ~ 1", data, mask=inside[::-1]).curves.domain.mask, inside)


def test_volumes_in_another_orientation_are_turned():
    image = nib.Nifti1Image(VOLUMES, AFFINE)
    inside = VOLUMES[..., 0] > -0.5
    mask = nib.Nifti1Image(inside.astype("uint8"), AFFINE).as_reoriented(TURN)
    each = [one.as_reoriented(TURN) if n % 2 else one for n, one in enumerate(nib.four_to_three(image))]
    found = specified("y ~ x", {"y": each, "x": image.as_reoriented(TURN)}, mask=mask)
    expected = np.where(inside, np.moveaxis(VOLUMES, -1, 0), np.nan)
    np.testing.assert_array_equal(found.curves.values, expected)
    np.testing.assert_array_equal(found.concurrent["x"], expected)
    shifted = nib.Nifti1Image(VOLUMES, AFFINE + np.eye(4, k=3))
    with pytest.raises(wf.InputError, match="another affine"):
        specified("y ~ x", {"y": image, "x": shifted})


def test_new_images_are_laid_out_as_the_fitted_ones():
    image = nib.Nifti1Image(VOLUMES, AFFINE)
    for fitted, new in [(image, image.as_reoriented(TURN)), (IMAGES, IMAGES.transpose("rat", "width", ...))]:
        curves = specified("y ~ 1", {"y": fitted}).curves
        np.testing.assert_array_equal(
            new_curves(None, curves.domain, {"Y": new}, None, None)[0], curves.values
        )


def test_matrices_and_new_rows_follow_labels():
    design = pd.DataFrame({"mean": 1.0, "dose": DOSE})
    curves = 0.01 * CURVES.add(300 * DOSE, axis=0)
    settings = {"chains": 1, "warmup": 20, "draws": 40, "seed": 1}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.ConvergenceWarning)
        from_arrays = wf.Model.from_arrays(curves, design.iloc[SHUFFLE]).fit(**settings)
        fit = wf.fit("y ~ dose + age", {"y": curves, "dose": DOSE, "age": DOSE % 3}, **settings)
    np.testing.assert_allclose(from_arrays.effect("dose").mean(), 3, atol=0.02)
    predicted = fit.predict({"age": DOSE % 3, "dose": DOSE.iloc[SHUFFLE]})
    np.testing.assert_allclose([curve.mean().mean() for curve in predicted], 3 * DOSE, atol=0.1)


def test_results_keep_the_qform_through_saving(tmp_path):
    image = nib.Nifti1Image(VOLUMES, AFFINE)
    image.set_qform(np.diag([2.0, 3, 1, 1]), "scanner")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", wf.ConvergenceWarning)
        fit = wf.fit("y ~ 1", {"y": image}, transform="identity", chains=1, warmup=10, draws=20, seed=1)
    written = wf.load(fit.save(tmp_path / "fit.wavefmm")).to_nifti(VOLUMES[..., 0])
    assert written.header["qform_code"] == 1
    np.testing.assert_allclose(written.get_qform(), np.diag([2, 3, 1, 1]))
    np.testing.assert_allclose(written.affine, AFFINE)
