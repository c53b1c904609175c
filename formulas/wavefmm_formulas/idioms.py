"""R's everyday functions for recoding a covariate."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from .columns import as_factor
from .dates import in_days, parsed_dates

_MOST_INTERVALS = 2_000


def level_text(level: Any) -> str:
    """Write a level as R does."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _plain(values: Any) -> Any:
    """Take off any contrast."""
    return getattr(values, "factor", values)


def _is_logical(values: Any) -> bool:
    if isinstance(values, pd.Categorical):
        return all(isinstance(level, bool | np.bool_) for level in values.categories)
    return bool(np.asarray(values).dtype == bool)


def comparable(left: Any, right: Any) -> list[Any]:
    """Return both sides of ``==`` or ``%in%``. As in R, a number that meets a label is read as text."""
    sides = [_plain(left), _plain(right)]
    sides = [np.asarray(side) if isinstance(side, pd.Categorical) else side for side in sides]
    items = [np.ravel(np.asarray(side, dtype=object)).tolist() for side in sides]
    has_text = [any(isinstance(item, str) for item in side) for side in items]
    if has_text[0] == has_text[1]:
        return sides
    texts = [[level_text(np.asarray(item).item()) for item in side] for side in items]
    return [
        text if isinstance(side, list) else np.array(text, dtype=object).reshape(np.shape(side))
        for side, text in zip(sides, texts, strict=True)
    ]


def ifelse(test: Any, yes: Any, no: Any) -> np.ndarray:
    if isinstance(test := _plain(test), pd.Categorical | str) and not _is_logical(test):
        raise TypeError("its first argument is a condition, such as x > 3")
    sides = [np.array(np.asarray(_plain(side)).tolist()) for side in (yes, no)]
    if any(side.dtype.kind == "U" for side in sides):
        sides = [np.vectorize(level_text, otypes=[object])(side) for side in sides]
    return np.where(np.asarray(test, dtype=bool), *sides)


def interaction(*parts: Any, sep: str = ".", drop: bool = True) -> pd.Categorical:
    """The first factor varies fastest. Empty cells are always dropped, as they are by ``lm``."""
    factors = [as_factor(_plain(part)) for part in parts]
    cells, index = np.unique(np.column_stack([f.codes for f in factors[::-1]]), axis=0, return_inverse=True)
    labels = [
        sep.join(level_text(f.categories[code]) for f, code in zip(factors, cell[::-1], strict=True))
        for cell in cells
    ]
    if len(set(labels)) < len(labels):
        raise ValueError(f"two of its levels have the same name. Give another sep than {sep!r}")
    return pd.Categorical.from_codes(index.ravel(), pd.Index(labels, dtype=object))


def as_character(values: Any) -> np.ndarray:
    return np.array([level_text(value) for value in np.asarray(_plain(values)).tolist()], dtype=object)


def as_date(values: Any) -> Any:
    if isinstance(values := _plain(values), np.ndarray) and values.dtype.kind == "f":
        return np.floor(values)
    days = np.floor(in_days(parsed_dates(values)))
    return days[0] if isinstance(values, str) else days


def as_numeric(first: Any) -> Callable[[Any], np.ndarray]:
    """A factor gives the number of each level, counted from 1, and text the number that it spells."""
    factor = _plain(first)
    if not isinstance(factor, pd.Categorical) or _is_logical(factor):
        return lambda new: np.asarray(_plain(new), dtype=float)
    levels = pd.Index(factor.categories, dtype=object)
    spelled = pd.to_numeric(pd.Series(levels), errors="coerce")
    if factor is first and spelled.notna().all() and list(spelled) != list(range(1, len(levels) + 1)):
        raise ValueError(
            "its levels look like numbers. Write as.numeric(as.character(x)) for those numbers, or "
            "as.numeric(factor(x)) to count the levels from 1"
        )

    def count(new: Any) -> np.ndarray:
        labels = pd.Index(np.asarray(_plain(new), dtype=object), dtype=object)
        if ((codes := levels.get_indexer(labels)) < 0).any():
            raise ValueError(f"the fitted data have no level {labels[codes < 0][0]!r}")
        return np.asarray(codes + 1.0)

    return count


def cut(x: np.ndarray, breaks: Any, labels: Any = None, right: bool = True, **options: Any) -> Any:
    lowest = options.pop("include.lowest", False)
    digits = int(options.pop("dig.lab", 3))
    if options:
        raise TypeError(f"it takes no {next(iter(options))}=")
    edges = _edges(x, np.ravel(np.asarray(breaks, dtype=float)))
    names = _interval_names(edges, right, lowest, digits) if labels is None or labels is False else labels
    if not isinstance(names, list) or not len(names) == len(set(names)) == len(edges) - 1:
        raise ValueError(f"it needs {len(edges) - 1} different labels, one for each interval")

    def place(new: np.ndarray) -> Any:
        codes = np.searchsorted(edges, new, side="left" if right else "right") - 1
        if lowest:
            codes = np.where(new == edges[0 if right else -1], 0 if right else len(names) - 1, codes)
        if (outside := (codes < 0) | (codes >= len(names))).any():
            raise ValueError(
                f"{new[outside][0]:g} is in none of its intervals, from {edges[0]:g} to {edges[-1]:g}. Widen "
                "the breaks, as with -Inf and Inf, or give include.lowest=TRUE"
            )
        if labels is False:
            return codes + 1.0
        return as_factor(pd.Categorical.from_codes(codes, pd.Index(names, dtype=object)))

    return place


def _edges(x: np.ndarray, breaks: np.ndarray) -> np.ndarray:
    if len(breaks) == 1:
        if not 2 <= breaks[0] <= _MOST_INTERVALS or not np.ptp(x):
            raise ValueError(f"it cuts values that vary into 2 to {_MOST_INTERVALS:,} intervals")
        breaks = np.linspace(x.min(), x.max(), int(breaks[0]) + 1)
        breaks[[0, -1]] += np.ptp(x) * np.array([-1e-3, 1e-3])  # so that the extremes are inside
    edges = np.sort(breaks)
    if len(edges) < 2 or not (np.diff(edges) > 0).all():
        raise ValueError("its breaks must all differ")
    return edges


def _interval_names(edges: np.ndarray, right: bool, lowest: bool, digits: int) -> list[str]:
    for precision in range(min(digits, 17), 18):
        ends = [f"{edge + 0.0:.{precision}g}".replace("inf", "Inf") for edge in edges]
        if len(set(ends)) == len(ends):
            break
    opening, closing = ([bracket] * (len(ends) - 1) for bracket in ("(]" if right else "[)"))
    if lowest:
        opening[0] = "["
        closing[-1] = "]"
    return [f"{a}{b},{c}{d}" for a, b, c, d in zip(opening, ends, ends[1:], closing, strict=False)]


def statistic(function: Callable[..., Any]) -> Callable[..., Any]:
    """One that is taken from the training data, so that a new row does not depend on the rows beside it."""

    def learn(x: np.ndarray, *arguments: Any, **options: Any) -> Callable[[Any], Any]:
        options.pop("na.rm", None)  # incomplete rows are gone already
        value = np.asarray(function(x, *arguments, **options)).tolist()
        return lambda new: value

    return learn


STATISTICS = {
    "mean": statistic(lambda x: x.mean()),
    "median": statistic(lambda x: np.median(x)),
    "sd": statistic(lambda x: x.std(ddof=1)),
    "min": statistic(lambda x: x.min()),
    "max": statistic(lambda x: x.max()),
    "quantile": statistic(lambda x, probs=(0, 0.25, 0.5, 0.75, 1): np.quantile(x, probs)),
}
