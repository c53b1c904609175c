"""The life and death of the worker, as seen from outside R."""

import contextlib
import signal
import stat
import time
from pathlib import Path

import psutil
import pytest

_START = """
d <- simulate_crypts(1, rats = 10, crypts = 2, points = 16)
endless <- function() wfmm(y ~ diet + (1 | rat), d, warmup = 1e9, threads = 1, progress = TRUE)
"""


@contextlib.contextmanager
def fitting(r, folder, code):
    """Yield R and its worker, once the bar shows that a fit is under way."""
    process = r.start(_START + code, folder)
    try:
        while (character := process.stderr.read(1)) not in ("|", ""):
            pass
        assert character, "R ended before the fit began"
        (worker,) = psutil.Process(process.pid).children()
        yield process, worker
    finally:
        process.kill()
        process.communicate()


def ends(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        for _ in range(600):
            if process.status() == psutil.STATUS_ZOMBIE:
                return True
            time.sleep(0.05)
        process.kill()
        return False
    return True


def test_the_worker_is_private_and_dies_with_r(r, tmp_path):
    with fitting(r, tmp_path, "endless()") as (process, worker):
        folder = Path(worker.cmdline()[-2])
        assert stat.S_IMODE(folder.stat().st_mode) == 0o700
        connections = getattr(worker, "net_connections", None) or worker.connections
        assert connections("inet") == []
        process.kill()
        assert ends(worker)
        assert not folder.exists()


@pytest.mark.parametrize("condition", ["interrupt", "wavefmm_worker_error"])
def test_r_carries_on_after_a_fit_is_stopped(r, tmp_path, condition):
    code = f"""
    fit <- suppressWarnings(wfmm(y ~ diet, d, chains = 1, warmup = 5, draws = 10, progress = FALSE))
    before <- coef(fit)
    tryCatch(endless(), {condition} = function(condition) cat("stopped\\n"))
    cat(identical(coef(fit), before), ps::ps_pid(ps::ps_children()[[1]]), length(ps::ps_children()))
    """
    with fitting(r, tmp_path, code) as (process, worker):
        if condition == "interrupt":
            process.send_signal(signal.SIGINT)
        else:
            worker.kill()
        assert ends(worker)
        stopped, same, second, count = process.communicate()[0].split()
    assert (stopped, same, count) == ("stopped", "TRUE", "1")
    with contextlib.suppress(psutil.NoSuchProcess):
        assert psutil.Process(int(second)).status() == psutil.STATUS_ZOMBIE


def test_a_python_that_is_gone_is_explained(r, tmp_path):
    code = "cat(tryCatch(simulate_crypts(), wavefmm_worker_error = conditionMessage))"
    assert "wavefmm install-r" in r.run(code, tmp_path, WAVEFMM_PYTHON=str(tmp_path / "python"))
