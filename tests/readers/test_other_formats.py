"""R, MATLAB, NumPy and Parquet files, WFMM input, and the limits on size."""

import gzip
import os
import shutil
import subprocess
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import wavefmm as wf
from tests.helpers.external import real_data, require_r
from tests.helpers.studies import small_study
from tests.helpers.tables import GROUPS, VALUES, assert_curves, curves_of, wide
from wavefmm.fitters.coefficients.job import draw_bytes
from wavefmm.support import limits
from wavefmm.support.settings import Settings

DATA = small_study(points=16)
TINY = {"chains": 1, "warmup": 5, "draws": 8, "seed": 1, "threads": 1}
X, Z = np.column_stack([np.ones(48), DATA["x"]]), np.eye(12)[DATA["subject"]]


def test_every_format_gives_the_same_fit(tmp_path):
    formula = "y ~ group + x + (1|subject)"
    table = pd.DataFrame({n: v for n, v in DATA.items() if n != "y"}).join(
        pd.DataFrame(DATA["y"]).add_prefix("y_")
    )
    table.to_csv(tmp_path / "a.csv")
    table.set_index("subject").to_parquet(tmp_path / "a.parquet")
    np.savez(tmp_path / "a.npz", **DATA)
    io.savemat(tmp_path / "a.mat", DATA | {"group": DATA["group"].astype(object)})
    expected = wf.fit(formula, DATA, **TINY)
    for path in tmp_path.iterdir():
        fit = wf.fit(formula, path, **TINY)
        np.testing.assert_allclose(fit.effect("x").draws, expected.effect("x").draws, atol=1e-6)
        assert len(fit.predict(str(path))) == 48


def test_pickles_are_refused(tmp_path):
    np.savez(tmp_path / "a.npz", y=np.array([{}]))
    with pytest.raises(wf.InputError, match="can run code"):
        wf.read(tmp_path / "a.npz")


@pytest.mark.parametrize("name", ["a.npz", "a.parquet", "a.mat", "a.xlsx"])
def test_cut_short(tmp_path, name):
    path, table = tmp_path / name, pd.DataFrame(DATA["y"]).add_prefix("y_")
    writers = {"npz": lambda p: np.savez(p, **DATA), "mat": lambda p: io.savemat(p, DATA)}
    (writers | {"parquet": table.to_parquet, "xlsx": table.to_excel})[name[2:]](path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(wf.InputError, match="damaged"):
        wf.read(path)


def test_mat_file_with_an_unknown_type(tmp_path):
    io.savemat(path := tmp_path / "a.mat", {"y": np.ones((2, 2))})
    data = bytearray(path.read_bytes())
    data[-40] = 0  # the type code of the four values, on which SciPy crashes
    path.write_bytes(data)
    with pytest.raises(wf.InputError, match="damaged"):
        wf.read(path)


def test_files_written_by_r(tmp_path):
    require_r()
    code = """
        d <- data.frame(id = 1:3, n = c(1L, NA, 3L), ok = c(TRUE, NA, FALSE), s = c("\\u00e9", NA, "NA"),
                        f = factor(c("lo", "hi", NA), c("lo", "hi"), ordered = TRUE))
        d$day <- as.Date("2020-01-02")
        d$y <- I(matrix(c(pi, 2:5, NA), 3))
        d$m <- matrix(1:6, 3, dimnames = list(NULL, c("mz.10.5", "mz.20")))
        d$z <- scale(1:3)
        d$image <- array(1:12, c(3, 2, 2))
        saveRDS(d, "a.rds"); saveRDS(d, "xz.rds", compress = "xz"); save(d, file = "a.RData", version = 2)
        e <- d[1:2]; Y <- matrix(1:6, 3); g <- function() stop("never run")
        save(d, e, file = "two.RData"); save(e, Y, g, file = "beside.rda", compress = "bzip2")
        saveRDS(list(y = Y, x = c(0.5, 1, 2)), "list.rds")
    """
    subprocess.run(["Rscript", "-"], input=code, text=True, cwd=tmp_path, check=True)
    for table in [wf.read(tmp_path / name) for name in ("a.rds", "xz.rds", "a.RData")] + [
        wf.read(tmp_path / "two.RData", sheet="d")
    ]:
        numbers = table[["id", "n", "y_1", "y_2", "m_10.5", "m_20", "z"]].iloc[[0, 1, 2]]
        expected = [[1, 1, np.pi, 4, 1, 4, -1], [2, np.nan, 2, 5, 2, 5, 0], [3, 3, 3, np.nan, 3, 6, 1]]
        np.testing.assert_array_equal(numbers, expected)
        assert list(table["f"].cat.categories) == ["lo", "hi"] and table["f"].cat.codes.tolist() == [0, 1, -1]
        assert table["s"].dropna().tolist() == ["é", "NA"] and table["ok"].dropna().tolist() == [True, False]
        assert table["image"][1].tolist() == [[2, 8], [5, 11]] and table["day"][0] == pd.Timestamp(
            "2020-01-02"
        )
    assert list(wf.read(tmp_path / "beside.rda")) == ["id", "n", "Y_1", "Y_2"]
    assert wf.read(tmp_path / "list.rds")["y"].tolist() == [[1, 4], [2, 5], [3, 6]]
    with pytest.raises(wf.InputError, match="several objects: 'd', 'e'"):
        wf.read(tmp_path / "two.RData")


def test_real_files():
    dti = wf.read(real_data("dti.RData"))
    assert [dti.filter(regex=f"^{name}").isna().sum().sum() for name in ("cca", "rcst", "pasat")] == [
        36,
        738,
        42,
    ]
    table, matlab = wf.read(real_data("colon.csv")), wf.read(real_data("colon.mat"))
    np.testing.assert_allclose(table.filter(like="y_"), matlab["Y"], rtol=1e-7)


def test_wfmm_file_is_the_same_model_from_arrays(tmp_path):
    visits, group = np.eye(4)[DATA["visit"]], DATA["subject"] % 2
    content = {
        "Y": DATA["y"],
        "model": {
            "X": X,
            "Z": np.fromiter([sparse.csc_array(Z), visits], object),
            "C": np.eye(2)[group],
            "Hstar": 0,
        },
        "wavespecs": {"wavelet": "db2", "nlevels": 2.0, "boundary": "per", "extended_mode": 1},
        "MCMCspecs": {"B": 7.0, "burnin": 5.0, "thin": 2.0, "minVC": 1e-6},
    }
    io.savemat(tmp_path / "a.mat", content)
    with pytest.warns(
        wf.DataWarning, match=r"ignored: model.Hstar, wavespecs.extended_mode, MCMCspecs.minVC\.$"
    ):
        fit = wf.fit_wfmm(tmp_path / "a.mat", seed=1, chains=1)
    options = {"transform": wf.Wavelet("db2", 2, "periodic"), "likelihood": wf.Gaussian(by="C")}
    same = wf.Model.from_arrays(DATA["y"], X, [Z, visits], covariates={"C": group}, **options).fit(
        1, 5, 7, 2, 1
    )
    np.testing.assert_allclose(fit.effect("X2").draws, same.effect("x1").draws, atol=1e-6)
    np.testing.assert_allclose(fit.variance(stratum=2).draws, same.variance(stratum=1).draws, rtol=1e-5)


def test_wfmm_images_are_in_matlabs_order(tmp_path):
    content = {
        "Y": DATA["y"],
        "model": {"X": X, "Z": [], "C": np.ones(48)},
        "wavespecs": {"ndim": 2, "t": [2, 8]},
    }
    io.savemat(tmp_path / "a.mat", content)
    fit = wf.fit_wfmm(tmp_path / "a.mat", **TINY)
    np.testing.assert_allclose((fit.fitted() + fit.residuals())[:, 1, 3], DATA["y"][:, 7])


@pytest.mark.parametrize("likelihood", ["gaussian", "student"])
def test_estimate_is_the_size_of_the_draws(likelihood):
    fit = wf.fit("y ~ x + (1|subject)", DATA, likelihood=likelihood, **TINY | {"draws": 250})
    size = sum(
        record.nbytes
        for tile in fit._fitter.tiles
        for group in (tile.chains[0], tile.joint)
        for record in group.values()
    )
    assert draw_bytes(fit._fitter.graph, Settings(1, 5, 250, 1, 1)) == pytest.approx(size, rel=0.02)


def test_too_large_for_memory(tmp_path, monkeypatch):
    # 16 points, each with two effects and a variance in a byte, and the joined effects in two
    with pytest.raises(wf.InputError, match=r"needs about 448.0 TB of memory.*thin="):
        wf.fit("y ~ x", DATA, draws=10**12, method="mcmc")
    with pytest.raises(wf.InputError, match="of memory.*fewer draws"):
        wf.fit("y ~ x", DATA, draws=10**12)
    monkeypatch.setenv("WAVEFMM_MEMORY_GB", "0.00001")
    with pytest.raises(wf.InputError, match="Transforming 48 curves"):
        wf.Model("y ~ x", DATA)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(b"1,2\n" * 10_000))
    with pytest.raises(wf.InputError, match="Reading it needs"):
        wf.read(tmp_path / "a.csv.gz")


def test_too_large_for_the_disk(tmp_path, monkeypatch):
    fit = wf.fit("y ~ x", DATA, **TINY)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2000))
    with pytest.raises(wf.InputError, match="has 2 kB free"):
        fit.save(tmp_path / "a")
    assert not list(tmp_path.iterdir())


def test_limit_of_a_cluster_job(tmp_path):
    (tmp_path / "groups").write_text("0::/job/step\n")
    (tmp_path / "job/step").mkdir(parents=True)
    (tmp_path / "job/step/memory.max").write_text("max\n")
    (tmp_path / "job/memory.max").write_text("4000\n")
    assert limits._group_limits(tmp_path / "groups", tmp_path) == [4000]


def test_the_quota_of_a_container_sets_the_threads(tmp_path, monkeypatch):
    (tmp_path / "groups").write_text("0::/job\n3:cpu,cpuacct:/\n")
    for name, text in [
        ("cpu.max", "max 100000"),
        ("job/cpu.max", "250000 100000"),
        ("cpu,cpuacct/cpu.cfs_quota_us", "400000"),
        ("cpu,cpuacct/cpu.cfs_period_us", "100000"),
    ]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    quotas = limits._group_quotas(tmp_path / "groups", tmp_path)
    monkeypatch.setattr(limits, "_group_quotas", lambda: quotas)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert quotas == [2.5, 4] and limits.usable_cores() == 3


def test_running_out_of_memory_is_not_damage(tmp_path, monkeypatch):
    wide([1, 2]).to_csv(tmp_path / "a.csv")
    monkeypatch.setattr(np, "concatenate", lambda _: np.empty(2**60, np.uint8))
    with pytest.raises(wf.InputError, match="Memory ran out while reading a.csv"):
        wf.read(tmp_path / "a.csv")


@pytest.mark.filterwarnings("error")
def test_labels_and_strangers_in_files_written_by_r(tmp_path):
    require_r()
    np.savetxt(tmp_path / "values", VALUES)
    code = """
        y <- unname(as.matrix(read.table("values"))); g <- rep(c("a", "b"), each = 6)
        colnames(y) <- -2:5 / 4; saveRDS(list(y = y, g = g), "list.rds")
        write.csv(data.frame(g, y = y), "mangled.csv"); write.csv2(data.frame(g, y), "bare.csv")
        d <- data.frame(g, id = as.character(c(1:11, NA)), f = addNA(c(NA, g[-1])))
        colnames(y) <- paste(900:907, "nm"); d$y <- y
        m <- glm(y[, 1] ~ g, data = d); smooth <- loess(y[, 1] ~ y[, 2], span = 2); bytes <- as.raw(1:3)
        f <- compiler::cmpfun(function(x) sapply(x, function(z) paste("a", z))); home <- .BaseNamespaceEnv
        save(m, smooth, bytes, f, home, d, file = "workspace.RData")
    """
    subprocess.run(["Rscript", "-"], input=code, text=True, cwd=tmp_path, check=True)
    for name in ("list.rds", "mangled.csv", "bare.csv"):
        assert_curves(curves_of(tmp_path / name), np.arange(-2, 6) / 4)
    assert_curves(found := curves_of(tmp_path / "workspace.RData"), range(900, 908), unit="nm")
    assert found.table["id"].dropna().tolist() == list(map(str, range(1, 12)))
    assert found.table["f"].tolist() == ["NA", *GROUPS[1:]]


def test_a_sparse_matrix_in_a_mat_file_of_version_4(tmp_path):
    io.savemat(tmp_path / "a.mat", {"Z": sparse.csc_array(Z)}, format="4")
    np.testing.assert_array_equal(wf.read(tmp_path / "a.mat")["Z"].toarray(), Z)


def test_mat_files_of_version_7_3(tmp_path):
    writer, h5py = pytest.importorskip("hdf5storage"), pytest.importorskip("h5py")
    content = {
        "y": VALUES,
        "g": np.array(GROUPS, dtype=object),
        "images": VALUES.reshape(12, 1, 8),
        "model": {"X": X, "Z": np.fromiter([Z, X], object), "name": "maïs", "B": 7.0, "C": np.empty((0, 0))},
        "trials": np.array([(1.0, "a"), (2.0, "b")], dtype=[("n", object), ("g", object)]),
    }
    io.savemat(tmp_path / "old.mat", content)
    writer.savemat(str(tmp_path / "new.mat"), content, store_python_metadata=False)
    np.testing.assert_equal(wf.read(tmp_path / "new.mat"), wf.read(tmp_path / "old.mat"))
    with h5py.File(tmp_path / "new.mat", "a") as file:
        matrix, group = sparse.csc_array(Z), file.create_group("Z")
        group.update(
            {"data": matrix.data, "ir": matrix.indices.astype("u8"), "jc": matrix.indptr.astype("u8")}
        )
        group.attrs.update({"MATLAB_class": np.bytes_("double"), "MATLAB_sparse": np.uint64(48)})
        file.create_dataset("kinds", data=np.ones((1, 6), "u4")).attrs["MATLAB_class"] = b"categorical"
    with pytest.warns(wf.DataWarning, match=r"variables \(kinds\)"):
        np.testing.assert_array_equal(wf.read(tmp_path / "new.mat")["Z"].toarray(), Z)


def test_workbooks_of_excel_97(tmp_path):
    xlwt, _ = pytest.importorskip("xlwt"), pytest.importorskip("xlrd")
    book, table = xlwt.Workbook(), wide(["400", 410.5, "420"]).assign(ok=True)
    book.add_sheet("notes").write(0, 0, "Simulated")
    sheet = book.add_sheet("data")
    for row, cells in enumerate([list(table), *table.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(tmp_path / "a.xls")
    pd.testing.assert_frame_equal(wf.read(tmp_path / "a.xls"), table.rename(columns=str))
