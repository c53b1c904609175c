import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.stores import (
    FORMULA,
    LONG,
    assert_same_draws,
    checkpoints,
    finished_chains,
    long_study,
    sparse_study,
    wait_until,
)
from tests.helpers.studies import small_study
from wavefmm.fitters.coefficients.sampler.tile import DenseChain
from wavefmm.run import threads, writer
from wavefmm.run.chain_store import FolderChainStore
from wavefmm.storage.stores import Folder
from wavefmm.support import settings

SHORT = {"chains": 2, "warmup": 8, "draws": 5, "thin": 2, "seed": 1, "threads": 1}


class Crash(Exception):
    pass


def gappy():
    data = small_study()
    data["y"][2, 4:9] = np.nan
    return data


def outlying():
    data = small_study()
    data["y"][data["subject"] == 3] += 20
    return data


KINDS = {
    "pooled": (FORMULA, small_study, {}),
    "pooled, by level": (FORMULA, small_study, {"likelihood": wf.Gaussian(by="group", variance="level")}),
    "slopes": ("y ~ group + (1 + x|subject)", small_study, {"prior": wf.SpikeSlab("normal", "empirical")}),
    "crossed": ("y ~ group + (1|subject) + (1|visit)", small_study, {"prior": "flat"}),
    "neg": (FORMULA, outlying, {"likelihood": "neg"}),
    "student": (FORMULA, outlying, {"likelihood": "student"}),
    "missing": (FORMULA, gappy, {}),
    "ar1": (FORMULA, small_study, {"correlation": wf.AR1("visit", "subject")}),
    "all at once": (FORMULA, gappy, {"likelihood": "student", "correlation": wf.AR1("visit", "subject")}),
    "sparse": (FORMULA, sparse_study, {"grid": "x"}),
}


def crash_after_each_checkpoint(monkeypatch):
    keep = FolderChainStore.keep_checkpoint

    def crashing(*arguments):
        keep(*arguments)
        raise Crash

    monkeypatch.setattr(FolderChainStore, "keep_checkpoint", crashing)


@pytest.mark.parametrize("kind", KINDS)
def test_a_chain_rebuilt_from_its_checkpoint_at_every_iteration_is_the_same(kind, tmp_path, monkeypatch):
    formula, study, options = KINDS[kind]
    fit, run_into, crashes = wf.fit_sparse if kind == "sparse" else wf.fit, threads.run_into, []

    def restarting(*arguments):
        for _ in range(100):
            try:
                return run_into(*arguments)
            except Crash:
                crashes.append(1)
        raise AssertionError("the chain makes no progress")

    monkeypatch.setattr(settings, "_MOST_PROBES", 2)  # so that some draws have no probe
    unbroken = fit(formula, study(), **options, **SHORT)
    crash_after_each_checkpoint(monkeypatch)
    monkeypatch.setattr(threads, "run_into", restarting)
    assert_same_draws(unbroken, fit(formula, study(), **options, **SHORT, store=tmp_path / "s", checkpoint=0))
    assert len(crashes) == 2 * 17
    assert_same_draws(unbroken, wf.load(tmp_path / "s"))
    assert not checkpoints(tmp_path / "s")


def child(code, *arguments):
    path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, [os.environ.get("PYTHONPATH")])])
    start = "import sys, wavefmm as wf; from tests.helpers.stores import *\n"
    command = [sys.executable, "-c", start + code, *map(str, arguments)]
    return subprocess.Popen(command, env=os.environ | {"PYTHONPATH": path}, stderr=subprocess.PIPE, text=True)


def count_steps(monkeypatch):
    step, steps = DenseChain.step, []
    monkeypatch.setattr(DenseChain, "step", lambda *arguments: (steps.append(1), step(*arguments))[1])
    return steps


def test_a_killed_process_resumes_to_the_same_draws(tmp_path, monkeypatch):
    store, model = tmp_path / "s", wf.Model(FORMULA, long_study())
    unbroken = model.fit(**LONG)
    for finished in (1, 3):
        code = "wf.fit(FORMULA, long_study(), **LONG, threads=1, store=sys.argv[1], checkpoint=0)"
        with child(code, store) as process:
            try:
                wait_until(lambda n=finished: finished_chains(store) >= n or process.poll() is not None)
                with pytest.raises(wf.InputError, match="Another fit is writing"):
                    model.fit(**LONG, store=store)
                wait_until(lambda: checkpoints(store) or process.poll() is not None)
            finally:
                process.kill()
        with pytest.raises(wf.InputError, match=r"unfinished: \d of its 4 tiles"):
            wf.load(store)
    left, steps = 8 - finished_chains(store), count_steps(monkeypatch)
    assert_same_draws(unbroken, model.fit(**LONG | {"seed": None}, store=store))
    assert 0 < len(steps) <= left * (1800 + 135) < 8 * 1800
    assert not list(store.rglob("*.partial"))


def test_a_finished_store_samples_nothing_and_is_a_saved_fit(tmp_path, monkeypatch):
    first = wf.fit(FORMULA, small_study(), **SHORT | {"seed": None}, store=tmp_path)
    steps = count_steps(monkeypatch)
    assert_same_draws(first, wf.fit(FORMULA, small_study(), **SHORT | {"seed": None}, store=tmp_path))
    assert not steps
    again = wf.load(wf.load(tmp_path, lazy=True).save(tmp_path / "copy.wavefmm"))
    assert str(again.summary()) == str(first.summary())
    np.testing.assert_array_equal(again.residuals(), first.residuals())
    zarr = pytest.importorskip("zarr")
    root = zarr.open_group(tmp_path, mode="r")
    np.testing.assert_array_equal(
        root["model/response.coefficients"][...], first._fitter.graph.response.coefficients
    )
    np.testing.assert_array_equal(root["tiles/0/1/effects"][...], first._fitter.tiles[0].chains[1]["effects"])


def test_a_disk_that_fills_leaves_a_store_to_resume(tmp_path, monkeypatch):
    model, put, room = wf.Model(FORMULA, small_study()), Folder.put, [10**6]

    def filling(folder, key, data):
        room[0] -= 1
        if room[0] < 0:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        put(folder, key, data)

    unbroken = model.fit(**SHORT)
    monkeypatch.setattr(Folder, "put", filling)
    model.fit(**SHORT, store=tmp_path / "whole")
    files = 10**6 - room[0]
    for files_left in (0, 1, *range(7, files - 1, 14), files - 1):
        room[0] = files_left
        with pytest.raises(wf.InputError, match="No space left.*run the same fit again"):
            model.fit(**SHORT, store=tmp_path / str(files_left))
        with pytest.raises(wf.InputError, match="is unfinished"):
            wf.load(tmp_path / str(files_left))
        room[0] = files
        assert_same_draws(unbroken, model.fit(**SHORT, store=tmp_path / str(files_left)))


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on the size of files")
def test_a_checkpoint_cut_short_by_the_system_leaves_the_one_before(tmp_path):
    run = {"chains": 1, "warmup": 10, "draws": 4000, "seed": 1}
    unbroken = wf.fit(FORMULA, small_study(), **run)
    code = (
        "import resource; model = wf.Model(FORMULA, small_study()); model.fit(1, 1, 1)\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (50_000, 50_000))\n"
        f"model.fit(**{run}, store=sys.argv[1], checkpoint=0)"
    )
    with child(code, tmp_path) as process:
        assert "could not be written (File too large)" in process.communicate()[1]
    assert checkpoints(tmp_path) and not list(tmp_path.rglob("*.partial"))
    assert_same_draws(unbroken, wf.fit(FORMULA, small_study(), **run, store=tmp_path))


def test_too_little_disk_is_refused_before_the_store_is_claimed(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=100_000))
    with pytest.raises(wf.InputError, match="has 100 kB free"):
        wf.fit(FORMULA, small_study(), method="mcmc", store=tmp_path)
    assert wf.fit(FORMULA, small_study(), **SHORT, store=tmp_path).settings.draws == 5


@pytest.fixture
def begun(tmp_path, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(Crash):
        crash_after_each_checkpoint(patch)
        wf.fit(FORMULA, small_study(), **SHORT, store=tmp_path, checkpoint=0)
    return tmp_path


def test_a_damaged_checkpoint_is_passed_over(begun):
    file = checkpoints(begun)[0]
    data = bytearray(file.read_bytes())
    data[data.index(b"\x93NUMPY") + 134] ^= 0x10
    file.write_bytes(data)
    assert_same_draws(*(wf.fit(FORMULA, small_study(), **SHORT, store=store) for store in (None, begun)))


def test_other_software_is_pointed_out(begun, monkeypatch):
    found = writer.versions()
    monkeypatch.setattr(writer, "versions", lambda: found | {"numpy": "99"})
    with pytest.warns(UserWarning, match="was begun with numpy"):
        wf.fit(FORMULA, small_study(), **SHORT, store=begun)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_store_of_another_fit_is_refused_and_left_alone(begun):
    before, nudged = contents(begun), small_study()
    nudged["y"][7, 7] += 1e-9
    for change, message in [
        ({"seed": 2}, "with seed=1"),
        ({"draws": 6, "thin": 1}, "draws=5, thin=2"),
        ({"data": nudged}, "its data"),
        ({"data": small_study() | {"subject": np.arange(48) % 12}}, "its data"),
        ({"formula": "y ~ x + (1|subject)"}, "its formula"),
        ({"likelihood": wf.Gaussian(variance="level")}, "its likelihood"),
        ({"prior": wf.SpikeSlab("normal")}, "its prior"),
        ({"transform": "haar"}, "its transform"),
    ]:
        with pytest.raises(wf.InputError, match=message):
            wf.fit(**{"formula": FORMULA, "data": small_study(), **SHORT, **change}, store=begun)
    with pytest.raises(wf.InputError, match="was begun"):
        wf.fit_sparse(FORMULA, sparse_study(), "x", **SHORT, store=begun)
    assert contents(begun) == before


def test_matrices_of_one_description_are_told_apart(tmp_path):
    first, second = np.random.default_rng(0).normal(size=(2, 32, 32))
    for _ in range(2):
        wf.fit(FORMULA, small_study(), **SHORT, transform=wf.Basis(first), store=tmp_path)
    with pytest.raises(wf.InputError, match="its transform"):
        wf.fit(FORMULA, small_study(), **SHORT, transform=wf.Basis(second), store=tmp_path)


def test_what_is_not_a_store_is_never_written(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    for options, message in [
        ({"store": tmp_path}, "not a store"),
        ({"store": tmp_path / "notes.txt"}, "is a file"),
        ({"store": tmp_path / "a" / "b"}, "no folder"),
        ({"store": True}, "path of a folder"),
        ({"store": ""}, "path of a folder"),
        ({"store": tmp_path / "a", "checkpoint": -1}, "seconds between"),
    ]:
        with pytest.raises(wf.InputError, match=message):
            wf.fit(FORMULA, small_study(), **options)
    assert os.listdir(tmp_path) == ["notes.txt"]


def test_a_store_that_died_while_its_tiles_were_joined_resumes(tmp_path):
    data, store = small_study(subjects=80, points=1200), tmp_path / "store"
    options = {"chains": 2, "warmup": 5, "draws": 20, "seed": 1, "store": store}
    expected = wf.fit("y ~ group + (1|subject)", data, **options).effect("group").draws
    (store / "tiles/1/joint/zarr.json").unlink()
    with pytest.raises(wf.InputError, match="not all joined"):
        wf.load(store)
    assert (wf.fit("y ~ group + (1|subject)", data, **options).effect("group").draws == expected).all()
    with pytest.raises(wf.InputError, match="differs in its dependence"):
        wf.fit("y ~ group + (1|subject)", data, dependence=False, **options)
