"""What follows a fit, beside the fit: python benchmarks/analysis.py [answers] [dropout] [sizes]"""

import sys
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import wavefmm as wf
from common import cpu_seconds, peak_gigabytes, real_data
from shapes import colon
from wavefmm.answers.fit import fitter_of
from wavefmm.storage.whole import record_bytes


def images() -> tuple[str, Any]:
    """Simulated: 100 images of 64 x 64 from 25 subjects."""
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(25), 4)
    spot = np.outer(np.hanning(64), np.hanning(64)) ** 8
    y = (subject % 2)[:, None, None] * spot + 0.5 * rng.normal(size=(25, 64, 64))[subject]
    return "y ~ group + (1|subject)", {
        "y": y + rng.normal(size=y.shape),
        "group": subject % 2,
        "subject": subject,
    }


def eeg() -> tuple[str, Any]:
    return "voltage ~ group + (1|subject)", dict(np.load(real_data("eeg_alcohol.npz")))


def answers(folder: Path) -> None:
    """Each answer is asked of a fit that has been asked nothing, once the code that it needs is loaded."""
    for name, (formula, data), options in (
        ("colon", colon(), {}),
        ("images", images(), {}),
        ("EEG", eeg(), {"channels": [f"channel {n}" for n in range(64)]}),
    ):
        make, fits = partial(wf.fit, formula, data, seed=1, threads=1, **options), []
        calls = {"summary and report": lambda fit: (fit.summary(), fit.report(folder / "report.html"))}
        if name == "colon":
            calls |= {"loo": wf.DenseFit.loo, "predictive check": wf.DenseFit.predictive_check}
        brief = make(chains=2, draws=1000 if name == "colon" else 10)
        for what, call in calls.items():
            call(brief)
            ratios = []
            for _ in range(3 if name == "colon" else 1):  # in turns, so that a change of load falls on both
                fitting = cpu_seconds(lambda make=make, fits=fits: fits.append(make()))
                began, seconds = time.perf_counter(), cpu_seconds(partial(call, fits.pop()))
                ratios.append((seconds / fitting, fitting, seconds / (time.perf_counter() - began)))
            print(
                "{}, {}: {:.2f} times the fit's {:.1f} CPU s, on {:.1f} cores".format(
                    name, what, *np.median(ratios, axis=0)
                ),
                flush=True,
            )


def dropout(folder: Path) -> None:
    for name, formula, file in (
        ("organ failure", "y ~ death + age", "sofa.csv"),
        ("rcst", "rcst ~ case + (1|ID)", "dti.RData"),
    ):
        seconds = cpu_seconds(partial(wf.fit, formula, real_data(file), seed=1))
        print(f"{name}: {seconds:.1f} s; peak so far {peak_gigabytes():.2f} GB")


def sizes(folder: Path) -> None:
    for name, (formula, data), likelihood in (
        ("colon", colon(), "gaussian"),
        ("colon", colon(), "neg"),
        ("dti", ("cca ~ case + (1|ID)", real_data("dti.RData")), "gaussian"),
    ):
        fit = wf.fit(formula, data, likelihood=likelihood, seed=1)
        saved, held = fit.save(folder / "fit.wavefmm").stat().st_size, record_bytes(fitter_of(fit).tiles)
        print(f"{name}, {likelihood}: {saved / 1e6:.1f} MB saved, and {held / 1e6:.0f} MB of draws in memory")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (answers, dropout, sizes)}
    with tempfile.TemporaryDirectory() as scratch:
        for chosen in sys.argv[1:] or parts:
            parts[chosen](Path(scratch))
