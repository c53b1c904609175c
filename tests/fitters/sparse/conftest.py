"""Simulated sparse curves. The folder is not named "sparse", which SciPy would take for another package."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf


@pytest.fixture(scope="session")
def study():
    """Arm b is higher by ``t / 5``; subjects differ in level and slope; residuals have sd 0.3."""
    rng, subjects = np.random.default_rng(0), 60
    subject = np.repeat(np.arange(subjects), 1 + np.arange(subjects) % 7)
    t = rng.integers(0, 41, len(subject)) / 4
    subject_scores = rng.normal(size=(subjects, 2))[subject] * [0.7, 0.06]
    y = (
        np.sin(t / 2)
        + subject % 2 * t / 5
        + subject_scores[:, 0]
        + subject_scores[:, 1] * (t - 5)
        + 0.3 * rng.normal(size=len(t))
    )
    age = rng.normal(50, 8, subjects)[subject]
    return pd.DataFrame({"y": y, "t": t, "id": subject, "arm": np.where(subject % 2, "b", "a"), "age": age})


@pytest.fixture(scope="session")
def fit(study):
    return wf.fit_sparse("y ~ arm + (1|id)", study, "t", chains=2, warmup=200, draws=600, seed=1, threads=1)
