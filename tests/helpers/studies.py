"""Small simulated studies, and settings that fit them in a moment."""

import numpy as np

QUICK = {"chains": 2, "warmup": 100, "draws": 200, "seed": 1}


def bump(points, at=0.4, width=0.06):
    return np.exp(-0.5 * ((np.linspace(0, 1, points) - at) / width) ** 2)


def small_study(seed=0, subjects=12, visits=4, points=32):
    """Group b is higher by ``2 * bump(points)``; subjects have sd 0.4 and residuals 0.5."""
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), visits)
    noise = 0.4 * rng.normal(size=(subjects, points))[subject] + 0.5 * rng.normal(size=(len(subject), points))
    return {
        "y": np.linspace(1, 2, points) + np.outer(subject % 2, 2 * bump(points)) + noise,
        "group": np.where(subject % 2, "b", "a"),
        "x": rng.normal(size=len(subject)),
        "visit": np.tile(np.arange(visits), subjects),
        "subject": subject,
    }
