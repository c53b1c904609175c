"""One test of several curves, at single points and over windows of several widths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..support.audience import by_route
from ..support.words import counted
from .regions import in_words, region_table
from .stream import DrawStream
from .widths import Windows, windows_of

#: The (effects, *grid) scores, the flagged points, the width that found them, and that in words.
_Found = tuple[np.ndarray, np.ndarray, tuple[int, ...], str]


@dataclass(frozen=True, eq=False, repr=False)
class TermTest:
    """Whether any effect of a term differs from zero anywhere.

    Attributes:
        p_value: For all effects, points and widths at once. Zero means less than one draw.
        nonzero: Whether that is below one less the ``level``.
        simbas: At each point, the least error rate at which the joint band leaves out zero.
        regions: Where the term differs from zero, with the effect that is furthest from zero at each peak.
            They are where the band leaves out zero or, if it nowhere does, where the test found the most.
        width: The points along each axis that were averaged to find the regions.
        channels: A row for each channel, if there are any, with its ``p_value`` after allowing for all the
            others, and whether it is ``nonzero``. Each has its regions by the rule above, and ``width`` is
            the largest that any needed.
        term: What was tested.
        effects: The names of its effects.
        level: One less the error rate.
    """

    term: str
    effects: tuple[str, ...]
    level: float
    p_value: float
    nonzero: bool
    simbas: np.ndarray
    regions: pd.DataFrame
    width: tuple[int, ...]
    #: The sign of the leading effect in the regions, or where the band alone leaves out zero.
    _signs: np.ndarray
    _how: str
    _verdict: str
    channels: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return self._verdict


def band_scores(scores: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return the share of draws whose ``largest`` deviation is at least each score (Meyer et al., 2015)."""
    return np.asarray((len(largest) - np.searchsorted(np.sort(largest), scores)) / len(largest))


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a test needs of one curve. Lists have an entry for each way of looking: first, its band."""

    label: str
    domain: Domain
    mean: np.ndarray
    windows: list[Windows | None]
    signed_scores: list[np.ndarray]
    largest: list[np.ndarray]


def evidence(curve: DrawStream, unshrunken: DrawStream | None = None) -> Evidence:
    """Shrinkage makes a modest feature less clear than the data do, so the test looks without it too."""
    widths = windows_of(curve.domain)
    plain = unshrunken or curve
    points = [curve, plain] if unshrunken else [curve]
    streams = [*points, *(windows.averages(plain) for windows in widths)]
    scores = [np.copysign(stream.scores, np.nan_to_num(stream.moments[0])) for stream in streams]
    largest = [stream.largest_deviations for stream in streams]
    windows: list[Windows | None] = [None] * len(points)
    return Evidence(curve.label, curve.domain, curve.moments[0], [*windows, *widths], scores, largest)


def joint_test(term: str, parts: Sequence[Evidence], level: float, remark: str = "") -> TermTest:
    """Each way of looking has a p-value, from its largest score.

    The least of them is judged against the least that each draw would get (Westfall and Young, 1993).
    """
    names = tuple(part.label for part in parts)
    domain = parts[0].domain
    each = [np.array(by_effect) for by_effect in zip(*(part.signed_scores for part in parts), strict=True)]
    largest = np.max([part.largest for part in parts], axis=0)
    means = np.array([part.mean for part in parts])
    alone = [
        band_scores(np.abs(scores).max(axis=0), deviations)
        for scores, deviations in zip(each, largest, strict=True)
    ]
    least = np.sort(np.min([band_scores(deviations, deviations) for deviations in largest], axis=0))
    adjusted = [np.searchsorted(least, p_values, side="right") / len(least) for p_values in alone]
    p_value = float(min(p_values.min() for p_values in adjusted))
    rate = round(1 - level, 12)
    scores = each[0]
    flagged = np.abs(each[0]).max(axis=0) > np.quantile(largest[0], level)
    width = (1,) * len(domain.of_channel().shape)
    how = ""
    known = ~np.isnan(means).all(axis=0)

    def found_by(best: int) -> _Found:
        return _found(domain, each[best], adjusted[best] < rate, parts[0].windows[best], each[0], known, best)

    channels = None
    if domain.channels:
        channels, (scores, flagged, width, how) = _by_channel(
            domain, alone, adjusted, rate, flagged, found_by
        )
    elif p_value < rate and not flagged.any():
        scores, flagged, width, how = found_by(int(np.argmin([p_values.min() for p_values in alone])))
    simbas = np.where(known, alone[0], np.nan)
    leader = np.abs(scores).argmax(axis=0)[None]
    leading = np.take_along_axis(scores, leader, axis=0)[0]
    at_peak = {
        "effect": np.array(names, dtype=object)[leader],
        "estimate": np.take_along_axis(means, leader, axis=0),
        "simbas": simbas,
    }
    regions = region_table(domain, flagged & (p_value < rate), np.abs(leading), at_peak)
    places = in_words(domain, regions, by_route("see its .regions", "see its $regions", ""))
    finding = f"differs from zero at {places}{how}" if len(regions) else "no clear difference"
    if flagged.any() and not len(regions):
        where = in_words(domain, region_table(domain, flagged, np.abs(leading), {}))
        finding += (how := f", though the band alone leaves out zero at {where}")
    size = f"p = {p_value:.2g}" if p_value else f"p < {1 / len(least):.2g}"
    verdict = f"{term} ({counted(len(names), 'effect')}): {finding} ({size})"
    if channels is not None and len(regions):
        verdict += f"\nChannels that differ: {', '.join(channels.index[channels['nonzero']])}"
    found = (p_value, bool(len(regions)), simbas, regions, width)
    signs = np.sign(leading) * flagged
    return TermTest(
        term, names, level, *found, signs, how, f"{verdict}\n{remark}" if remark else verdict, channels
    )


def _found(
    domain: Domain,
    scores: np.ndarray,
    flagged: np.ndarray,
    windows: Windows | None,
    at_points: np.ndarray,
    known: np.ndarray,
    way: int,
) -> _Found:
    """Put what one ``way`` of looking found on the grid."""
    if not windows:
        return scores, flagged, (1,) * len(domain.of_channel().shape), ", before shrinkage" if way > 0 else ""
    rises, falls = (
        np.array([windows.at_points(side * score * flagged) for score in scores]) for side in (1, -1)
    )
    # Points that share their best window are told apart by their own scores.
    scores = np.where(rises > falls, rises, -falls) + 1e-6 * at_points
    width = tuple(length for axis, length in enumerate(windows.width) if not domain.is_channels(axis))
    how = f", on average over {' x '.join(map(str, width))} points"
    return scores, (rises + falls).any(axis=0) & known, width, how


def _by_channel(
    domain: Domain,
    alone: list[np.ndarray],
    adjusted: list[np.ndarray],
    rate: float,
    band: np.ndarray,
    found_by: Callable[[int], _Found],
) -> tuple[pd.DataFrame, _Found]:
    """Each channel has its own best way of looking, so that a peak in one hides nothing broad in another."""
    assert domain.channels is not None
    axis = domain.channels.axis
    count = len(domain.channels.names)
    found_by = cache(found_by)

    def least(values: np.ndarray) -> np.ndarray:
        return np.asarray(np.moveaxis(values, axis, 0).reshape(count, -1).min(axis=1))

    p_values = np.min(list(map(least, adjusted)), axis=0)
    ways = np.argmin(list(map(least, alone)), axis=0)
    table = pd.DataFrame(
        {"p_value": p_values, "nonzero": p_values < rate}, pd.Index(domain.channels.names, name="channel")
    )
    scores, _, width, _ = found_by(0)
    flagged = band & ~table["nonzero"].any()
    hows = set()
    for number in np.flatnonzero(p_values < rate):
        here = np.indices(domain.shape, sparse=True)[axis] == number
        finding = (scores, band, width, "") if (band & here).any() else found_by(int(ways[number]))
        scores = np.where(here, finding[0], scores)
        flagged = flagged | finding[1] & here
        width = max(width, finding[2])
        hows.add(finding[3])
    how = ", in some channels only on average or before shrinkage" if len(hows) > 1 else "".join(hows)
    return table, (scores, flagged, width, how)


def signs_found(test: TermTest) -> tuple[np.ndarray, str]:
    """Return the sign at each point of a test's regions, and the words that say how they were found."""
    return test._signs * test.nonzero, test._how
