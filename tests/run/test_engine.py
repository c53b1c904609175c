import _thread
import signal
import threading

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import small_study
from wavefmm.fitters.coefficients.sampler.tile import DenseChain

FORMULA = "y ~ group + (1|subject)"


@pytest.mark.parametrize("likelihood", ["gaussian", "neg"])
def test_a_seed_gives_the_same_draws_on_any_number_of_threads(likelihood):
    model = wf.Model(FORMULA, small_study(points=4200), likelihood=likelihood)
    one, three, other = (
        model.fit(chains=2, warmup=5, draws=10, seed=seed, threads=threads).effect("group").draws
        for seed, threads in [(1, 1), (1, 3), (2, 1)]
    )
    np.testing.assert_array_equal(one, three)
    assert not np.allclose(one, other)
    assert not np.allclose(one[0], one[1])


def test_a_fit_without_a_seed_can_be_repeated():
    model = wf.Model(FORMULA, small_study())
    first = model.fit(draws=10, warmup=5)
    again = model.fit(draws=10, warmup=5, seed=first.settings.seed)
    np.testing.assert_array_equal(first.effect("group").draws, again.effect("group").draws)


def test_thinning_keeps_every_nth_draw():
    model = wf.Model(FORMULA, small_study(), dependence=False)
    full, thin = (model.fit(1, 5, 12 // n, n, seed=1).effect("group").draws for n in (1, 3))
    np.testing.assert_array_equal(full[:, 2::3], thin)


def test_an_interrupt_stops_the_workers(monkeypatch, request):
    # A job started in the background ignores interrupts, and this fit would never end.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, before))
    step, once = DenseChain.step, threading.Lock()

    def interrupting(self, rng, gain):
        if 0 < gain < 0.05 and once.acquire(blocking=False):  # some way into the warm-up
            _thread.interrupt_main()
        step(self, rng, gain)

    monkeypatch.setattr(DenseChain, "step", interrupting)
    with pytest.raises(KeyboardInterrupt):
        wf.fit(FORMULA, small_study(), warmup=10**9)
    workers = [thread for thread in threading.enumerate() if thread.name.startswith("wavefmm")]
    for thread in workers:
        thread.join(30)
    assert not any(thread.is_alive() for thread in workers)


@pytest.mark.parametrize("progress", [True, None])
def test_the_bar_goes_to_standard_error_when_asked_for(progress, capsys):
    wf.fit(FORMULA, small_study(), draws=10, warmup=5, progress=progress)
    printed = capsys.readouterr()
    assert (printed.out, "100%" in printed.err) == ("", bool(progress))
