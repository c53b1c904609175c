"""The choices that define a sparse model, with every default filled in as a plain value."""

import numbers
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from ...errors import InputError, require_count, require_number, suggestion
from .observations import Observations
from .splines import Splines

#: Standard deviations are in units of the response's, so no default depends on the data's units.
PRIOR = {
    "effect_sd": 2.0,
    "roughness_sd": 0.25,
    "effect_decay": 2.0,
    "subject_sd": 1.0,
    "subject_decay": 2.0,
    "covariance_df": 10.0,
    "residual_sd": 1.0,
    "kept": 1.0,
    "dropped": 1.0,
}
_USUAL_BREAKPOINTS = 10
_MOST_BREAKPOINTS = 60
_ROWS_A_BREAKPOINT = 10
_LARGEST_BLOCK = 8
_LARGEST_DEGREE = 5
_GRID_POINTS = 121


def resolve_options(
    data: Observations,
    breakpoints: Any = None,
    degree: Any = None,
    bounds: Any = None,
    select: Any = True,
    block: Any = 2,
    prior: Any = None,
) -> dict[str, Any]:
    """Check the user's choices, and return them as text, numbers, lists and dicts."""
    grid = data.grid
    distinct = np.unique(data.times)
    if len(distinct) < 2:
        raise InputError(f"Every row has {grid} {distinct[0]:g}, so there is no curve. Check grid=.")
    degree = min(3, len(distinct) - 1) if degree is None else require_count("degree", degree, 1)
    if degree > (most := min(_LARGEST_DEGREE, len(distinct) - 1)):
        raise InputError(f"degree can be at most {most} for these data, not {degree}.")
    if not isinstance(select, bool | np.bool_):
        raise InputError(f"select must be True or False, not {select!r}.")
    if require_count("block", block, 1) > _LARGEST_BLOCK:
        raise InputError(f"A block of {block} has 2^{block} subsets to weigh. Use at most {_LARGEST_BLOCK}.")
    ends = distinct[[0, -1]] if bounds is None else _numbers("bounds", bounds)
    if len(ends) != 2 or ends[0] > distinct[0] or ends[1] < distinct[-1]:
        raise InputError(
            f"bounds= is (start, end), and must hold every {grid}: {distinct[0]:g} to {distinct[-1]:g}."
        )
    places = _breakpoints(breakpoints, distinct, len(data.times), degree, ends)
    return {
        "grid": grid,
        "bounds": ends.tolist(),
        "degree": degree,
        "breakpoints": (refined(places, data, degree, ends) if breakpoints is None else places).tolist(),
        "select": bool(select),
        "block": int(block),
        "prior": _prior(prior),
        "positions": np.linspace(ends[0], ends[1], _GRID_POINTS).tolist(),
    }


def _numbers(name: str, values: Any) -> np.ndarray:
    if isinstance(values, str) or not np.iterable(values):
        raise InputError(f"{name}= takes a list of positions, not {values!r}.")
    return np.array([require_number(f"Each of {name}=", value) for value in values])


def _breakpoints(given: Any, distinct: np.ndarray, rows: int, degree: int, ends: np.ndarray) -> np.ndarray:
    room = len(distinct) - degree - 1
    if given is None:
        given = min(_USUAL_BREAKPOINTS, room, rows // _ROWS_A_BREAKPOINT)
    if isinstance(given, numbers.Real):
        if (count := require_count("breakpoints", given, 0)) > room:
            raise InputError(
                f"{len(distinct)} distinct times support at most {room} breakpoints, not {given}. "
                "Ask for fewer."
            )
        places = np.quantile(distinct, np.linspace(0, 1, count + 2)[1:-1])
    else:
        places = np.sort(_numbers("breakpoints", given))
    if (np.diff([ends[0], *places, ends[1]]) <= 0).any():
        raise InputError(
            f"breakpoints= must all differ, and lie strictly between {ends[0]:g} and {ends[1]:g}."
        )
    if len(places) > _MOST_BREAKPOINTS:
        raise InputError(
            f"{len(places)} breakpoints are too many for an unstructured covariance. Use at most "
            f"{_MOST_BREAKPOINTS}; or for curves with that much detail, use wf.fit with resample=True."
        )
    return np.asarray(places)


def _prior(given: Any) -> dict[str, float]:
    given = {} if given is None else given
    if not isinstance(given, Mapping):
        raise InputError(f"prior= is a dict of numbers here, with any of: {', '.join(PRIOR)}.")
    for name, value in given.items():
        if name not in PRIOR:
            raise InputError(f"prior= has no entry {name!r}. {suggestion(name, PRIOR)}")
        least = 2 if name == "covariance_df" else 0
        if require_number(f"prior[{name!r}]", value) <= least and not (value == 0 and name.endswith("decay")):
            raise InputError(f"prior[{name!r}] must be above {least}, not {value!r}.")
    return PRIOR | {name: float(value) for name, value in given.items()}


#: The F statistic at which a breakpoint is added. It is a candidate only, which the sampler may drop.
_EVIDENCE = 10.0
_MOST_ADDED = 10
_FEWEST_TIMES = 3


def refined(places: np.ndarray, data: Observations, degree: int, ends: np.ndarray) -> np.ndarray:
    """Halve the interval that most improves a quick fit, and its neighbours, while one clearly does."""
    distinct = np.unique(data.times)
    most = len(places) + _MOST_ADDED
    while len(places) + 3 <= min(most, len(distinct) - degree - 1):
        edges = np.searchsorted(distinct, [ends[0], *places, ends[1]])
        middles = [distinct[(a + b) // 2] for a, b in pairwise(edges) if b - a >= 2 * _FEWEST_TIMES]
        scores = _improvements(places, middles, data, degree, ends)
        if not len(scores) or scores.max() < _EVIDENCE:
            break
        best = int(scores.argmax())
        places = np.unique([*places, *middles[max(best - 1, 0) : best + 2]])
    return places


def _improvements(
    places: np.ndarray, middles: list[float], data: Observations, degree: int, ends: np.ndarray
) -> np.ndarray:
    """Each new breakpoint's largest F statistic for any effect, in a fit with a level for each subject."""
    order = np.concatenate(data.rows_of)  # so that the table's order does not matter
    times = data.times[order]
    subject = data.subject[order]
    counts = np.bincount(data.subject)
    covariates = data.covariates[subject]
    starts = np.cumsum(counts) - counts

    def within(values: np.ndarray) -> np.ndarray:
        return np.asarray(values - (np.add.reduceat(values, starts) / counts[:, None])[subject])

    def design(breakpoints: np.ndarray) -> np.ndarray:
        return np.asarray(Splines(ends.tolist(), breakpoints.tolist(), degree)(times))

    vectors, sizes, _ = np.linalg.svd(
        within((design(places)[:, :, None] * covariates[:, None]).reshape(len(times), -1)),
        full_matrices=False,
    )
    vectors = vectors[:, sizes > 1e-9 * sizes[0]]

    def unexplained(values: np.ndarray) -> np.ndarray:
        values = within(values)
        return np.asarray(values - vectors @ (vectors.T @ values))

    residuals = unexplained((data.values[order, None] - data.centre) / data.unit)[:, 0]
    if (freedom := len(times) - len(counts) - vectors.shape[1]) < 1:
        return np.zeros(0)
    scores = []
    for middle in middles:
        place = int(np.searchsorted(places, middle))
        gained = unexplained(
            design(np.insert(places, place, middle))[:, [place + (degree + 1) // 2]] * covariates
        )
        scores.append(np.max((residuals @ gained) ** 2 / ((gained**2).sum(axis=0) + 1e-12)))
    return np.asarray(np.array(scores) / (residuals @ residuals / freedom + 1e-12))
