"""The linear algebra has one thread while the package works, and the user's setting afterwards."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import wavefmm as wf
from tests.helpers.studies import small_study
from wavefmm.support.cores import one_blas_thread


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


@pytest.fixture(autouse=True)
def two_threads():
    with threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS cannot have two threads")
        yield


def test_the_limit_lasts_until_the_last_of_overlapping_users_is_done():
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    between = blas_threads()
    second.__exit__(None, None, None)
    assert (between, blas_threads()) == ({1}, {2})


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
@pytest.mark.parametrize(
    ("method", "arguments", "work"),
    [
        ("summary", (), "wavefmm.answers.fit.summarise"),
        ("report", ("report.html",), "wavefmm.report.page.write_report"),
        ("predictive_check", (), "wavefmm.answers.kinds.predictive_check"),
    ],
)
def test_long_answers_leave_no_thread_spinning(method, arguments, work, monkeypatch):
    fit, seen = wf.fit("y ~ x", small_study(), chains=1, warmup=10, draws=20, seed=1), []
    monkeypatch.setattr(work, lambda *_: seen.append(blas_threads()) or "report.html")
    getattr(fit, method)(*arguments)
    assert (seen, blas_threads()) == ([{1}], {2})
