import tracemalloc

import dask.array
import numpy as np
import pandas as pd
import pytest
import zarr

import wavefmm as wf
from tests.helpers.stores import FORMULA, assert_same_draws, sparse_study
from tests.helpers.studies import small_study
from wavefmm.cli.main import main
from wavefmm.data import lazy
from wavefmm.dependence import factors
from wavefmm.fitters.coefficients import job as sizes, joining
from wavefmm.fitters.coefficients.posterior import residual_shape, scores, states
from wavefmm.fitters.coefficients.posterior.draws import ReadAhead
from wavefmm.model import errors
from wavefmm.posterior import stream
from wavefmm.storage import arrays, provenance
from wavefmm.storage.arrays import StoredArray
from wavefmm.transforms import linear

SHORT = {"chains": 2, "warmup": 10, "draws": 21, "seed": 1, "threads": 1}

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


def mapped(values, folder, order="C", mode="r"):
    np.save(folder / f"{order}.npy", np.asarray(values, order=order))
    return np.load(folder / f"{order}.npy", mmap_mode=mode)


def holders(values, folder):
    chunks = (7, *values.shape[1:-1], 11)
    yield mapped(values, folder)
    yield mapped(values, folder, "F")
    yield zarr.create_array(folder / "y.zarr", data=values, chunks=(len(values), *chunks[1:]))
    yield dask.array.from_array(values, chunks=chunks)


def awkward(shape=(40,)):
    """Two curves are dropped, one point never varies, and there are more curves than a sample takes."""
    data = small_study(subjects=33, points=int(np.prod(shape)))
    data["y"][:, 5], data["y"][9], data["x"][20] = 1.5, np.nan, np.nan
    return data | {"y": data["y"].reshape(-1, *shape)}


def masked():
    data = awkward((6, 12))
    data["y"][:, 0, :3] = np.inf
    return data


def gappy():
    data = awkward()
    data["y"][3, 10:14] = np.nan
    return data


CASES = {
    "wavelet": (awkward, {}),
    "single precision": (lambda: awkward() | {"y": awkward()["y"].astype("f4")}, {"likelihood": "neg"}),
    "counts": (lambda: small_study() | {"y": (9 * small_study()["y"]).astype("i2")}, {}),
    "mask": (masked, {"mask": np.arange(72).reshape(6, 12) >= 3}),
    "lossy": (awkward, {"transform": wf.Spline(12)}),
    "every curve": (awkward, {"transform": wf.PCA(6)}),
    "missing": (gappy, {}),
}


@pytest.mark.filterwarnings("ignore:Dropped")
@pytest.mark.parametrize("case", CASES)
def test_the_draws_do_not_depend_on_where_the_curves_are(case, tmp_path, monkeypatch):
    monkeypatch.setattr(linear, "BATCH_VALUES", 700)
    monkeypatch.setattr(lazy, "_BLOCK_BYTES", 3000)
    (study, options), formula = CASES[case], "y ~ group + x + (1|subject)"
    data = study()
    plain = wf.fit(formula, data, **options, **SHORT)
    for number, values in enumerate(holders(data["y"], tmp_path)):
        store = tmp_path / "store" if number else None  # all can resume what any of them began
        fit = wf.fit(formula, data | {"y": values}, **options, **SHORT, store=store)
        assert_same_draws(plain, fit)
        np.testing.assert_array_equal(fit.mean_curve().draws, plain.mean_curve().draws)
        np.testing.assert_array_equal(fit._fitter.graph.response.values, plain._fitter.graph.response.values)
        assert fit.provenance == plain.provenance
    assert_same_draws(plain, wf.fit(formula, data | {"y": values}, **options, **SHORT))


def test_batches_give_the_coefficients_and_loss_of_the_whole(monkeypatch):
    data, transform = small_study(subjects=33), wf.Spline(12)
    whole = wf.Model(FORMULA, data, transform=transform)._job.graph.response
    monkeypatch.setattr(linear, "BATCH_VALUES", 700)
    parts = wf.Model(
        FORMULA, data | {"y": dask.array.from_array(data["y"])}, transform=transform
    )._job.graph.response
    expected = whole.transform.forward((data["y"] - parts.offset) / parts.unit)
    np.testing.assert_allclose(np.asarray(parts.coefficients), expected, atol=1e-12)
    np.testing.assert_allclose(parts.remainder, whole.remainder, atol=1e-12)
    assert parts.transform.description == whole.transform.description


def test_changes_to_a_copy_on_write_map_are_kept(tmp_path):
    data = small_study()
    values = mapped(data["y"], tmp_path, mode="c")
    values[3] = data["y"][3] = 7.0
    X = np.column_stack([np.ones(48), data["x"]])
    assert_same_draws(*(wf.Model.from_arrays(y, X).fit(**SHORT) for y in (data["y"], values)))
    assert (values[3] == 7).all()


def test_bad_lazy_arrays_are_explained(monkeypatch):
    monkeypatch.setattr(lazy, "_BLOCK_BYTES", 3000)
    data = small_study()
    data["y"][40, 3] = np.inf
    values = dask.array.from_array(data["y"], chunks=5)
    for bad, options, message in [
        (values, {}, r"infinite at index \(40, 3\)"),
        (values[values[:, 0] > 0], {}, "compute_chunk_sizes"),
        (values * 1j, {}, "real numbers"),
        (values[:0], {}, "must be .curves, points"),
        (values, {"mask": np.ones(5)}, "mask= has shape"),
    ]:
        with pytest.raises(wf.InputError, match=message):
            wf.Model(FORMULA, data | {"y": bad}, **options)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    """A response of 33 MB, and its fit in memory. Fixed batch sizes shrink in step with the memory below."""
    folder, data = tmp_path_factory.mktemp("large"), small_study(subjects=50, visits=20, points=4096)
    data["y"] = data["y"].reshape(-1, 64, 64)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear, "BATCH_VALUES", 40_000)
        patch.setattr(arrays, "_CHUNK_BYTES", 1 << 18)
        patch.setattr(provenance, "_BATCH_VALUES", 40_000)
        patch.setattr(stream, "_BATCH_VALUES", 20_000)
        patch.setattr(stream, "_MOST_BATCH_VALUES", 320_000)
        patch.setattr(states, "_BATCH_VALUES", 40_000)
        patch.setattr(scores, "_VALUES_AT_ONCE", 40_000)
        patch.setattr(errors, "_JUDGED_VALUES", 200_000)
        patch.setattr(residual_shape, "_MOST_VALUES", 40_000)
        for module in (joining, sizes):
            patch.setattr(module, "MOST_UNSHRUNKEN_VALUES", 160_000)
        patch.setattr(factors, "_MOST_VALUES", 320_000)
        run = SHORT | {"draws": 300}
        plain = wf.fit(FORMULA, data, **run)
        plain.summary()
        yield folder, data | {"y": mapped(data["y"], folder)}, run, plain


def answers(fit):
    effect = fit.effect("group")
    tables = effect.regions(), effect.regions(delta=0.5), (effect - fit.mean_curve()).to_frame()
    return str(fit.summary()), *tables, pd.DataFrame(fit.variance("subject").band()[1])


def test_a_response_larger_than_the_memory_is_fitted_and_summarised(large, monkeypatch):
    folder, data, run, plain = large
    expected = answers(plain)
    monkeypatch.setenv("WAVEFMM_MEMORY_GB", "0.03")
    with pytest.raises(wf.InputError, match="give store="):
        wf.fit(FORMULA, data, **run)
    tracemalloc.start()
    try:
        fit = wf.fit(FORMULA, data, **run, store=folder / "store")
        found = answers(fit)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 30e6 < data["y"].nbytes
    assert isinstance(fit._fitter.tiles[0].chains[0]["effects"].codes, StoredArray)
    assert found[0] == expected[0] == str(wf.load(folder / "store").summary())
    for later, other in zip(found[1:], expected[1:], strict=True):
        pd.testing.assert_frame_equal(later, other, check_exact=True)
    for call in (
        fit.fitted,
        fit.residuals,
        fit.outliers,
        fit.predictive_check,
        fit.to_arviz,
        lambda: fit.random_effects("subject")[0].mean(),
        lambda: wf.Model(FORMULA, data, transform="pca"),
    ):
        with pytest.raises(wf.InputError, match="MB of memory, and there is 30.0 MB.*larger machine"):
            call()
    monkeypatch.setenv("WAVEFMM_MEMORY_GB", "0.01")
    with pytest.raises(wf.InputError, match="every draw of group"):
        fit.effect("group").draws  # noqa: B018
    monkeypatch.delenv("WAVEFMM_MEMORY_GB")
    assert_same_draws(plain, fit)


@pytest.mark.parametrize("likelihood", ["gaussian", "student"])
def test_every_answer_is_the_same_from_disk(likelihood, tmp_path):
    fit = wf.fit(FORMULA, small_study(), likelihood=likelihood, **SHORT | {"draws": 60}, store=tmp_path / "s")
    stored = wf.load(tmp_path / "s", lazy=True)
    assert isinstance(stored._fitter.graph.response.coefficients, StoredArray)
    for answer in (
        lambda f: f.residuals(),
        lambda f: f.outliers(),
        lambda f: f.outlier_regions("subject"),
        lambda f: f.loo().pointwise,
        lambda f: f.imputed(3).mean(),
        lambda f: f.diagnostics(),
        lambda f: f.variance_share("subject").draws,
        lambda f: f.covariance("subject"),
        lambda f: repr(f.predictive_check(5)),
        lambda f: f.predict({"group": "a", "subject": 2})[0].draws,
        lambda f: [line.vertices for line in f.plot_means("group").collections[0].get_paths()],
    ):
        np.testing.assert_array_equal(answer(stored), answer(fit))


@pytest.mark.parametrize(("size", "step"), [(3, 1), (8, 1), (25, 1), (2, 3), (1, 14)])
def test_reading_ahead_reads_each_chunk_once(size, step):
    values, ahead, reads = np.arange(47.0)[:, None], ReadAhead(47, 10), []

    def read(rows):
        reads.append(rows.start // 10)
        assert rows.start // 10 == (rows.stop - 1) // 10
        return values[rows]

    for start in range(0, 47, size * step):
        rows = slice(start, start + size * step, step)
        np.testing.assert_array_equal(ahead.take("a", rows, read), values[rows])
    assert len(reads) == len(set(reads))
    assert not ahead._ahead


def test_a_sparse_fit_too_large_for_memory_is_refused():
    with pytest.raises(wf.InputError, match="TB of memory.*thin="):
        wf.fit_sparse(FORMULA, sparse_study(), "x", draws=10**11)


def test_the_command_keeps_a_store(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = small_study()
    np.save("y.npy", data["y"])
    pd.DataFrame({name: data[name] for name in ("group", "subject")}).to_csv("rows.csv", index=False)
    words = ["fit", "y.npy", "--covariates", "rows.csv", "--formula", FORMULA, "--store", "s"]
    words += ["--chains", "2", "--warmup", "10", "--draws", "21"]
    printed = []
    for command in (words, words, ["summary", "s"]):
        assert main(command) == 0
        printed.append(capsys.readouterr().out)
    fit = wf.load("s")
    assert printed[0] == printed[1] == printed[2]
    assert f"--seed {fit.settings.seed}" in fit.provenance.command
    assert_same_draws(fit, wf.fit(FORMULA, data, **SHORT | {"seed": fit.settings.seed}))
    for extra, message in [
        (["--thin", "2"], "was begun with --thin 1"),
        (["--scheduler", "no.json"], "neither"),
    ]:
        assert main([*words, *extra]) == 2
        assert message in capsys.readouterr().err


def test_the_command_checks_the_disk_before_it_samples_sparse_curves(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("shutil.disk_usage", lambda _: type("Usage", (), {"free": 2000}))
    sparse_study().to_csv("long.csv", index=False)
    assert main(["fit", "long.csv", "--formula", FORMULA, "--grid", "x", "--out", "a"]) == 2
    error = capsys.readouterr().err
    assert "has 2 kB free" in error and "Sampling" not in error
