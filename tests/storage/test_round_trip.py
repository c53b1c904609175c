"""A loaded fit is the fit that was saved."""

import datetime
import decimal
import pickle
import uuid
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.answers import answers
from tests.helpers.studies import small_study
from wavefmm.fitters.coefficients.saved import dense_tree
from wavefmm.storage import hierarchy
from wavefmm.storage.groups import read_group, write_group
from wavefmm.storage.stores import Folder

TINY = {"chains": 2, "warmup": 10, "draws": 12, "seed": 1, "threads": 1}
NEW = {"group": "b", "x": 0.3, "visit": 1, "subject": 3}
DATA = small_study(points=16)
GAPPY = DATA | {"y": np.where(np.random.default_rng(0).random((48, 16)) < 0.03, np.nan, DATA["y"])}
PINNED = DATA | {"y": np.where(np.arange(16) < 3, 1.0, DATA["y"])}
IMAGES = DATA | {"y": DATA["y"].reshape(48, 4, 4).astype(np.float32)}
KINSHIP = pd.DataFrame(0.7 * np.eye(12) + 0.3, index=range(11, -1, -1))
FORMULA = "y ~ group + x + (1|subject)"

CASES = {
    "gaussian": (FORMULA, DATA, {}),
    "slopes and learned terms": ("y ~ group * scale(x) + poly(visit, 2) + (x|subject)", DATA, {}),
    "gaps and AR1": (FORMULA, GAPPY, {"likelihood": "student", "correlation": wf.AR1("visit", "subject")}),
    "strata": (FORMULA, DATA, {"likelihood": wf.NEG(by="group", gross=0), "prior": "flat"}),
    "exponential": (FORMULA, DATA, {"correlation": wf.Exponential("x", "subject"), "transform": "fourier"}),
    "symmetry": ("y ~ group + (0 + x|subject)", DATA, {"correlation": wf.CompoundSymmetry("subject")}),
    "kinship": (FORMULA, DATA, {"random": {"subject": wf.Gaussian(correlation=wf.Known(KINSHIP))}}),
    "pinned": (FORMULA, PINNED, {"transform": "identity"}),
    "lossy": (FORMULA, DATA, {"transform": wf.Wavelet(drop_levels=1)}),
    "masked images": (FORMULA, IMAGES, {"mask": np.arange(16).reshape(4, 4) > 2}),
    "own basis": (FORMULA, DATA, {"transform": wf.Basis(lambda y: y[::-1], lambda d: d[::-1])}),
}


def assert_same(first, second, new=NEW, term="subject"):
    expected = answers(first, new, term)
    for name, values in answers(second, new, term).items():
        np.testing.assert_array_equal(values, expected[name], err_msg=name)
    assert str(second.summary()) == str(first.summary())


@pytest.fixture(scope="module")
def fit():
    return wf.fit(FORMULA, GAPPY, likelihood="student", **TINY)


@pytest.mark.parametrize("case", CASES)
def test_identical_answers(case, tmp_path):
    formula, data, options = CASES[case]
    fit = wf.fit(formula, data, **options, **TINY)
    loaded = wf.load(fit.save(tmp_path / "a.wavefmm"))
    assert_same(fit, loaded)
    np.testing.assert_array_equal(loaded.unshrunken("group"), fit.unshrunken("group"))
    assert loaded.save(tmp_path / "b.wavefmm").read_bytes() == (tmp_path / "a.wavefmm").read_bytes()


def test_fit_from_arrays(tmp_path):
    fixed, random = np.column_stack([np.ones(48), DATA["x"]]), np.eye(12)[DATA["subject"]]
    fit = wf.Model.from_arrays(DATA["y"], fixed, {"rat": random}).fit(**TINY)
    assert_same(fit, wf.load(fit.save(tmp_path / "a")), {"X": fixed[:1], "rat": random[:1]}, "rat")


def test_sparse_fit(tmp_path):
    table = pd.DataFrame({name: DATA[name] for name in ("group", "x", "subject")} | {"y": DATA["y"][:, 0]})
    fit = wf.fit_sparse("y ~ group + (1|subject)", table, grid="x", **TINY).on_grid(9)
    path, new = fit.save(tmp_path / "a"), {"group": "b", "subject": 3}
    assert_same(fit, wf.load(path), new)
    assert_same(fit, wf.load(path, lazy=True), new)


def test_lazy_and_pickled(fit, tmp_path):
    lazy = wf.load(fit.save(tmp_path / "a"), lazy=True)
    assert not isinstance(lazy._fitter.tiles[0].chains[0]["effects"], np.ndarray)
    assert_same(fit, lazy)
    assert lazy.save(tmp_path / "b").read_bytes() == (tmp_path / "a").read_bytes()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(lazy)).fitted(), fit.fitted())


def test_folder_that_zarr_reads(fit, tmp_path):
    zarr = pytest.importorskip("zarr")
    with zipfile.ZipFile(fit.save(tmp_path / "a")) as archive:
        archive.extractall(tmp_path / "a.zarr")
    assert_same(fit, wf.load(tmp_path / "a.zarr"))
    for store in (tmp_path / "a.zarr", zarr.storage.ZipStore(tmp_path / "a", mode="r")):
        root = zarr.open_group(store, mode="r")
        assert root.attrs["version"] == hierarchy.VERSION
        np.testing.assert_array_equal(root["model/response.values"][...], GAPPY["y"])
        for name, record in fit._fitter.tiles[0].chains[1].items():
            np.testing.assert_array_equal(root[f"tiles/0/1/{name}"][...], record)


def test_large_arrays_by_chunk(tmp_path):
    zarr = pytest.importorskip("zarr")
    array = np.arange(7 * 3 * 100_003, dtype=">f8").reshape(7, 3, -1)
    write_group(Folder(tmp_path), "g", {"a": array, "none": np.zeros((0, 2)), "one": np.array(True)})
    stored = read_group(Folder(tmp_path), "g", lazy=True)
    assert len(list((tmp_path / "g/a").iterdir())) > 7
    for index in [..., (slice(1, 7, 4), 2), (-1, ..., slice(5, None, 999)), (slice(3, 3),), (0, 0, 0), ()]:
        np.testing.assert_array_equal(stored["a"][index], array[index], strict=False)
    np.testing.assert_array_equal(zarr.open_array(tmp_path / "g/a", mode="r")[...], array)
    assert np.asarray(stored["none"]).shape == (0, 2) and np.asarray(stored["one"]).item() is True


def test_chains_written_apart(fit, tmp_path):
    folder, tile = Folder(tmp_path), fit._fitter.tiles[0]
    hierarchy.write_chain(folder, 0, 1, tile.chains[1])
    header = hierarchy.Header("dense", 1, fit.settings, fit.provenance, joined=True)
    hierarchy.write_model(folder, header, dense_tree(fit._fitter.graph, fit._design, fit.rows))
    hierarchy.write_constants(folder, 0, tile.constants)
    with pytest.raises(wf.InputError, match="unfinished.*tiles/0/0"):
        wf.load(tmp_path)
    hierarchy.write_chain(folder, 0, 0, tile.chains[0])
    with pytest.raises(wf.InputError, match="unfinished.*tiles/0/joint"):
        wf.load(tmp_path)
    hierarchy.write_joint(folder, 0, tile.joint)
    hierarchy.write_adjustments(folder, fit._fitter.adjustments.saved_form())
    np.testing.assert_array_equal(wf.load(tmp_path).fitted(), fit.fitted())


def test_later_defaults_do_not_reach_a_saved_fit(fit, tmp_path, monkeypatch):
    path = fit.save(tmp_path / "a")
    for name in (
        "fitters.coefficients.sampler.graph.centre_design",
        "fitters.coefficients.sampler.graph._pack",
        "fitters.coefficients.sampler.graph.prepare_response",
    ):
        monkeypatch.setattr(f"wavefmm.{name}", None)
    monkeypatch.setattr(wf.Wavelet, "bind", None)
    monkeypatch.setattr("wavefmm.storage.provenance.versions", lambda: {"wavefmm": "99"})
    loaded = wf.load(path)
    assert_same(fit, loaded)
    assert loaded.provenance == fit.provenance


def test_tables_are_exact(tmp_path):
    days = pd.to_datetime(["2020-01-01", "2020-03-02 04:05:06.000000007", None], format="ISO8601")
    columns = {
        "big": [2**63 - 1, -(2**62) - 1, 0],
        "bigger": [10**30, 1, 2],
        "nullable": pd.array([2**60 + 1, None, 3], "Int64"),
        "truth": pd.array([True, None, False]),
        "single": np.float32([0.1, np.inf, np.nan]),
        "text": ["007", "=1+1", "é\0\n"],
        "mixed": pd.array([1, 1.0, True], object),
        "order": pd.Categorical(["lo", "hi", None], ["lo", "unused", "hi"], ordered=True),
        "bins": pd.cut([1, 5, 9], 3),
        "day": days,
        "zoned": days.tz_localize("Europe/Paris"),
        "lag": days - days[0],
        "month": days.to_period("M"),
        "odd": [datetime.date(2020, 1, 2), decimal.Decimal("0.10"), uuid.UUID(int=5)],
        "$": [b"a", (1, "b"), None],
        7: [1.5, 2.5, 3.5],
    }
    table = pd.DataFrame(columns)
    indexed = [table, table.set_index(["text", "big"]), table.set_index("text"), table[[]]]
    write_group(Folder(tmp_path), "", {"tables": indexed})
    for found, expected in zip(read_group(Folder(tmp_path), "")["tables"], indexed, strict=True):
        pd.testing.assert_frame_equal(found, expected, check_exact=True, check_column_type=False)
        assert repr(found.to_numpy().tolist()) == repr(expected.to_numpy().tolist())


def test_own_functions(tmp_path):
    functions = {"cube": lambda x: x**3}
    fit = wf.fit("y ~ cube(x) + (1|subject)", DATA, functions=functions, **TINY)
    path = fit.save(tmp_path / "a")
    assert_same(fit, wf.load(path, functions=functions))
    with pytest.raises(wf.InputError, match="another design"):
        wf.load(path, functions={"cube": np.square})
    with pytest.warns(wf.DataWarning, match="functions="):
        bare = wf.load(path)
    assert str(bare.summary()) == str(fit.summary())
    with pytest.raises(wf.InputError, match="cube"):
        bare.predict(NEW)
    assert bare.save(tmp_path / "b").read_bytes() == path.read_bytes()


@dataclass(frozen=True, kw_only=True)
class Mine(wf.StudentT):
    pass


class MyPrior(wf.Flat):
    pass


def test_own_components(tmp_path):
    fit = wf.fit(FORMULA, DATA, likelihood=Mine(df=5, by="group"), prior=MyPrior(), **TINY)
    path = fit.save(tmp_path / "a")
    assert_same(fit, wf.load(path, likelihoods=[Mine(df=5)]))
    with pytest.raises(wf.InputError, match="made with Mine"):
        wf.load(path, likelihoods=[Mine(df=6)])
    with pytest.warns(wf.DataWarning, match="likelihoods="):
        bare = wf.load(path)
    pd.testing.assert_frame_equal(bare.summary().effects, fit.summary().effects)
    with pytest.raises(wf.InputError, match="own likelihood Mine"):
        bare.variance("subject").mean()
