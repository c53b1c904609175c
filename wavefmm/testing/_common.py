"""What the checks share."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..answers.fit import fitter_of
from ..answers.variation import variance_curves
from ..errors import ConvergenceWarning
from ..model.model import Model

#: In Monte Carlo standard errors. A correct component fails one comparison in 150,000.
LIMIT = 4.5


def require(condition: Any, problem: str) -> None:
    """As ``assert``, which ``python -O`` would remove."""
    if not condition:
        raise AssertionError(problem)


def require_exchangeable(truth: Mapping[str, np.ndarray], ended: Mapping[str, np.ndarray]) -> None:
    """Compare features of the values that made the data, and of where the sampler ended given those data.

    For a correct sampler the two are exchangeable. Each feature has a value for each independent
    replicate, and is compared by rank, so heavy tails do no harm.
    """
    from scipy.stats import rankdata

    for name in truth:
        both = np.array([truth[name], ended[name]], dtype=float)
        require(not np.isnan(both).any(), f"update() gave NaN for {name}.")
        ranks = (rankdata(both).reshape(both.shape) - 0.5) / both.size - 0.5
        for aspect, values in (("level", ranks), ("spread", ranks**2)):
            differences = values[1] - values[0]
            error = differences.std() / np.sqrt(len(differences))
            require(
                abs(differences.mean()) <= LIMIT * error + 1e-12,
                f"update() does not draw from the posterior: the {aspect} of {name} is off by "
                f"{differences.mean() / max(error, 1e-12):.1f} standard errors.",
            )


def require_resumable(start: Callable[[], Any], run: Callable[[Any, int], np.ndarray]) -> None:
    """A new step that is given another's ``state`` must carry on as that one does. ``run`` takes a seed."""
    first = start()
    second = start()
    arrays = dict(first.state)
    run(first, 1)
    for name, array in first.state.items():
        require(array is arrays.get(name), f"state[{name!r}] was replaced. Change it in place, with [...] =.")
        second.state[name][...] = array
    require(
        np.array_equal(run(first, 2), run(second, 2)),
        "Two steps with the same state and seed gave different draws. Keep all that carries over in "
        "state, and take every random number from rng.",
    )


def require_fits(curves: np.ndarray | None = None, **components: Any) -> None:
    """A short run of a mixed model must give finite effects and variances."""
    curves = np.random.default_rng(0).standard_normal((24, 16)) if curves is None else curves
    number = np.arange(len(curves))
    model = Model("y ~ x + (1|g)", {"y": curves, "x": number % 2, "g": number // 3}, **components)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        fit = model.fit(chains=1, warmup=10, draws=10, seed=0, threads=1, progress=False)
    for curve in (fit.effect("x"), *variance_curves(fitter_of(fit)).values()):
        values = curve.draws[:, :, components["mask"]] if components.get("mask") is not None else curve.draws
        require(np.isfinite(values).all(), f"A short fit gave draws of {curve.label} that are not finite.")
