import dataclasses
import errno
import json
import os
import pickle
import signal
import tempfile
from concurrent.futures import ThreadPoolExecutor

import dask.array
import numpy as np
import pytest
from distributed import Client, LocalCluster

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
from wavefmm.cli.main import main
from wavefmm.run import retries
from wavefmm.run.chain_store import FolderChainStore, reporting_writes
from wavefmm.run.writer import Writer

SHORT = {"chains": 2, "warmup": 10, "draws": 20, "seed": 1}

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, scheduler_kwargs=quiet, **options) as cluster,
        Client(cluster, set_as_default=False) as new_client,
    ):
        yield new_client


def test_workers_give_the_local_draws_and_are_sent_no_curves(client, tmp_path, monkeypatch):
    data, sent = small_study(subjects=50, points=4096), []
    local = wf.fit(FORMULA, data, **SHORT)

    def watched(send):
        return lambda *a, **k: (sent.append(pickle.dumps((a, k))), send(*a, **k))[1]

    for name in ("map", "submit"):
        monkeypatch.setattr(client, name, watched(getattr(client, name)))
    with client.as_current(), dask.config.set(scheduler=lambda *a, **k: pytest.fail("it left the process")):
        lazy = data | {"y": dask.array.from_array(data["y"], chunks=(64, 1000))}
        assert_same_draws(local, wf.fit(FORMULA, lazy, **SHORT, client=client, store=tmp_path / "s"))
    assert 0 < sum(map(len, sent)) < data["y"].nbytes / 100
    assert_same_draws(local, wf.load(tmp_path / "s"))


def test_an_array_that_lives_on_the_cluster_is_read(client):
    data = small_study()
    held = client.persist(dask.array.from_array(data["y"], chunks=10) + 0.0)
    with client.as_current():
        model = wf.Model(FORMULA, data | {"y": held})
        assert_same_draws(wf.fit(FORMULA, data, **SHORT), model.fit(**SHORT, client=client))


def test_without_a_store_a_temporary_one_is_used(client, tmp_path, monkeypatch):
    class Own(wf.SpikeSlab):  # which the workers cannot import
        pass

    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    model = wf.Model(FORMULA, small_study(subjects=128, points=300), likelihood="neg", prior=Own())
    fit = model.fit(**SHORT, client=client)
    assert not os.listdir(tmp_path)
    assert_same_draws(model.fit(**SHORT), fit)


@pytest.mark.parametrize("kind", ["missing", "ar1", "sparse"])
def test_coupled_models_spread_by_chain(client, kind):
    fit, data, options = wf.fit, small_study(), {}
    if kind == "missing":
        data["y"][2, 4:9] = np.nan
        options = {"dependence": False}
    elif kind == "ar1":
        options = {"correlation": wf.AR1("visit", "subject")}
    else:
        fit, data, options = wf.fit_sparse, sparse_study(), {"grid": "x"}
    with pytest.warns(UserWarning, match="spreads by chain: at most 2"):
        spread = fit(FORMULA, data, **options, **SHORT, client=client)
    assert_same_draws(fit(FORMULA, data, **options, **SHORT), spread)


def test_a_direct_fit_of_incomplete_curves_spreads_by_tile(client, monkeypatch):
    monkeypatch.setattr("wavefmm.fitters.coefficients.direct.job._TILE_VALUES", 1)
    data = small_study(points=1100)
    data["y"][2, 4:9] = np.nan
    spread, local = (wf.fit(FORMULA, data, draws=20, seed=1, client=where) for where in (client, None))
    assert spread.method == "direct" and len(spread._fitter.tiles) > 2
    np.testing.assert_array_equal(spread.effect("group").draws, local.effect("group").draws)


def test_workers_that_cannot_see_the_store_say_so(client, tmp_path, monkeypatch):
    begin = Writer.begin
    monkeypatch.setattr(
        Writer, "begin", lambda *a: dataclasses.replace(begin(*a), path=tmp_path / "elsewhere")
    )
    with pytest.raises(wf.InputError, match="shared file system"):
        wf.fit(FORMULA, small_study(), **SHORT, client=client, store=tmp_path / "s")
    assert os.listdir(tmp_path) == ["s"]


def test_bad_clients_are_explained(client):
    for options, message in [
        ({"client": 2}, "not int"),
        ({"client": client, "threads": 2}, "Leave out threads"),
    ]:
        with pytest.raises(wf.InputError, match=message):
            wf.fit(FORMULA, small_study(), **options)


def test_the_command_finds_the_scheduler(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("d.npz", **small_study())
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    local = wf.fit(FORMULA, small_study(), **SHORT)
    monkeypatch.setattr("wavefmm.run.threads._run_all", lambda *a, **k: pytest.fail("it ran here"))
    words = ["fit", "d.npz", "--formula", FORMULA, *(f"--{name}={value}" for name, value in SHORT.items())]
    for store, scheduler in [("a", client.scheduler.address), ("b", "scheduler.json")]:
        assert main([*words, "--store", store, "--scheduler", scheduler]) == 0
        assert_same_draws(local, wf.load(store))


def test_a_killed_worker_changes_no_draw(client, tmp_path):
    model, store = wf.Model(FORMULA, long_study()), tmp_path / "s"
    unbroken, workers = model.fit(**LONG), client.run(os.getpid)
    # Else one worker can finish every chain while the other still loads the kernels.
    client.run(lambda: wf.fit(FORMULA, small_study(), **SHORT).effect_names)
    with ThreadPoolExecutor(1) as pool:
        running = pool.submit(model.fit, **LONG, client=client, store=store, checkpoint=0)
        wait_until(lambda: running.done() or len(checkpoints(store)) == 2)  # so both are mid-chain
        os.kill(victim := min(workers.values()), getattr(signal, "SIGKILL", signal.SIGTERM))
        assert finished_chains(store) < 8
        assert_same_draws(unbroken, running.result())
    client.wait_for_workers(2)
    assert victim not in client.run(os.getpid).values()
    assert not checkpoints(store)


def failing(monkeypatch, fail, times, marks, progress=True):
    """Have the workers call ``fail`` at each of the first checkpoints."""

    class Failing(FolderChainStore):
        def keep_checkpoint(self, *arguments):
            if progress:
                super().keep_checkpoint(*arguments)
            if (count := len(os.listdir(marks))) < times:
                (marks / str(count)).touch()
                fail()

    begin = Writer.begin
    marks.mkdir()
    monkeypatch.setattr(Writer, "begin", lambda *a: Failing(**vars(begin(*a))))


def test_a_fit_outlives_more_deaths_than_dask_allows(client, tmp_path, monkeypatch):
    model, settings = wf.Model(FORMULA, small_study()), LONG | {"chains": 1}
    monkeypatch.setattr(client.cluster.scheduler, "allowed_failures", 0)  # each death costs seconds
    failing(monkeypatch, lambda: os._exit(1), 2, tmp_path / "marks")
    fit = model.fit(**settings, client=client, store=tmp_path / "s", checkpoint=0)
    assert len(os.listdir(tmp_path / "marks")) == 2
    assert_same_draws(model.fit(**settings), fit)
    client.wait_for_workers(2)


@pytest.mark.parametrize("times", [1, 100])
def test_only_a_lasting_error_of_the_disk_stops_a_fit(client, tmp_path, monkeypatch, times):
    def fail():
        with reporting_writes(tmp_path):
            raise OSError(errno.EIO, "Input/output error")

    model, settings = wf.Model(FORMULA, small_study()), LONG | {"chains": 1}
    failing(monkeypatch, fail, times, tmp_path / "marks", progress=False)
    if times == 1:
        assert_same_draws(model.fit(**settings), model.fit(**settings, client=client, checkpoint=0))
    else:
        with pytest.raises(wf.InputError, match="Input/output error"):
            model.fit(**settings, client=client, checkpoint=0)
    assert len(os.listdir(tmp_path / "marks")) == min(times, 3)


def test_a_cluster_without_workers_says_so(monkeypatch):
    monkeypatch.setattr(retries, "_QUIET_SECONDS", 0.05)
    options = {
        "host": "127.0.0.1",
        "processes": False,
        "protocol": "tcp://",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=0, **options) as cluster, Client(cluster, set_as_default=False) as new_client:
        said = []
        monkeypatch.setattr(retries, "warn", lambda words, _: (said.append(words), cluster.scale(1)))
        fit = wf.fit(FORMULA, small_study(), **SHORT, client=new_client)
    assert len(said) == 1 and "no workers" in said[0]
    assert_same_draws(wf.fit(FORMULA, small_study(), **SHORT), fit)


def test_workers_give_the_local_draws_of_binary_curves(client):
    data = small_study() | {"y": small_study()["y"] > 0}
    local, spread = (
        wf.fit(FORMULA, data, likelihood="binomial", client=chosen_client, **SHORT)
        for chosen_client in (None, client)
    )
    np.testing.assert_array_equal(spread.effect("group").draws, local.effect("group").draws)
