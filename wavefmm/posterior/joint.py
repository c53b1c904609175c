"""One test of several curves, at single points and over windows of several widths."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..support.audience import by_route
from ..support.words import counted
from .regions import in_words, region_table
from .stream import DrawStream
from .widths import Windows, windows_of

AT_EACH_POINT = "at each point"


class _Found(NamedTuple):
    """What one way of looking found: (effects, *grid) scores, the flagged points, and the claim at each."""

    scores: np.ndarray
    flagged: np.ndarray
    width: tuple[int, ...]
    claims: np.ndarray


@dataclass(frozen=True, eq=False, repr=False)
class TermTest:
    """Whether any effect of a term differs from zero anywhere.

    Attributes:
        p_value: For all effects, points and widths at once. Zero means less than one draw.
        nonzero: Whether that is below one less the ``level``.
        simbas: At each point, the least error rate at which the joint band leaves out zero.
        regions: Where the term differs from zero, with the effect that is furthest from zero at each peak.
            They are where the band leaves out zero or, if it nowhere does, where the test found the most.
            ``claim`` says whether that is at each point, or on average over windows of some width.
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
    #: The sign of the leading effect in the regions, and the claim at each point.
    _signs: np.ndarray
    _claims: np.ndarray
    _verdict: str
    channels: pd.DataFrame | None = None

    def __repr__(self) -> str:
        return self._verdict


def band_scores(scores: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return the share of draws whose ``largest`` deviation is at least each score (Meyer et al., 2015)."""
    return np.asarray((len(largest) - np.searchsorted(np.sort(largest), scores)) / len(largest))


def _p_values_of_draws(largest: np.ndarray) -> np.ndarray:
    """Return the `band_scores` of the draws themselves, which are found much faster in order."""
    order = np.argsort(largest)
    p_values = np.empty(len(largest))
    p_values[order] = band_scores(largest[order], largest)
    return p_values


@dataclass(frozen=True, eq=False)
class Evidence:
    """All that a test needs of one curve. Lists have an entry for each way of looking: first, its band."""

    label: str
    domain: Domain
    mean: np.ndarray
    windows: list[Windows | None]
    signed_scores: list[np.ndarray]
    largest: list[np.ndarray]
    rotated: list[np.ndarray | None]


def evidence(curve: DrawStream, unshrunken: DrawStream | None = None) -> Evidence:
    """Shrinkage makes a modest feature less clear than the data do, so the test looks without it too."""
    widths = windows_of(curve.domain)
    plain = unshrunken or curve
    points = [curve, plain] if unshrunken else [curve]
    streams = [*points, *(windows.averages(plain) for windows in widths)]
    scores = [np.copysign(stream.scores, np.nan_to_num(stream.moments[0])) for stream in streams]
    largest = [stream.largest_deviations for stream in streams]
    windows: list[Windows | None] = [None] * len(points)
    rotated = [stream.largest_rotated for stream in streams]
    return Evidence(
        curve.label, curve.domain, curve.moments[0], [*windows, *widths], scores, largest, rotated
    )


def passes_on_its_band(curve: DrawStream, level: float) -> bool:
    """Return whether the band is so clear that, by Bonferroni, no other way of looking could change the
    regions.
    """
    if curve.domain.channels:
        return False
    ways = 2 + len(windows_of(curve.domain))
    exceeding = band_scores(curve.scores.max(), curve.largest_deviations) + 1 / curve.count
    return bool(ways * exceeding < 1 - level - 1e-12)


def joint_test(
    term: str, parts: Sequence[Evidence], level: float, remark: str = "", effects: Sequence[str] = ()
) -> TermTest:
    """Return the test of some curves together. By default, its ``effects`` are their labels.

    Each way of looking has a p-value, from its largest score. The least of them is judged against the least
    that each draw would get (Westfall and Young, 1993).
    """
    labels = tuple(part.label for part in parts)
    domain = parts[0].domain
    means = np.array([part.mean for part in parts])
    known = ~np.isnan(means).all(axis=0)
    by_way = [np.array(by_effect) for by_effect in zip(*(part.signed_scores for part in parts), strict=True)]
    largest = np.max([part.largest for part in parts], axis=0)
    alone = [
        band_scores(np.abs(scores).max(axis=0), deviations)
        for scores, deviations in zip(by_way, largest, strict=True)
    ]
    adjusted = _for_all_ways(alone, largest)
    # Draws share one error of the variance, which makes the ways agree more than they do in real studies.
    if (rotated := _largest_rotated(parts)) is not None:
        adjusted = list(map(np.maximum, adjusted, _for_all_ways(alone, rotated)))
    p_value = float(min(p_values.min() for p_values in adjusted))
    rate = round(1 - level, 12)

    def found_by(way: int) -> _Found:
        if way:
            return _found(domain, by_way[way], adjusted[way] < rate, parts[0].windows[way], by_way[0], known)
        band = np.abs(by_way[0]).max(axis=0) > np.quantile(largest[0], level)
        width = (1,) * len(domain.of_channel().shape)
        return _Found(
            by_way[0], band | (adjusted[0] < rate), width, np.full(domain.shape, AT_EACH_POINT, object)
        )

    channels = None
    found = found_by(0)
    if domain.channels:
        channels, found = _by_channel(domain, alone, adjusted, rate, found_by)
    elif p_value < rate and not found.flagged.any():
        found = found_by(int(np.argmin([p_values.min() for p_values in alone])))
    flagged = found.flagged & (p_value < rate)
    simbas = np.where(known, alone[0], np.nan)
    leader = np.abs(found.scores).argmax(axis=0)[None]
    leading = np.take_along_axis(found.scores, leader, axis=0)[0]
    at_peak = {
        "effect": np.array(labels, dtype=object)[leader],
        "estimate": np.take_along_axis(means, leader, axis=0),
        "simbas": simbas,
        "claim": found.claims,
    }
    regions = region_table(domain, flagged, np.abs(leading), at_peak)
    finding = "no clear difference"
    if len(regions):
        places = in_words(domain, regions, by_route("see its .regions", "see its $regions", ""))
        finding = f"differs from zero at {places}{kind_of_claim(regions)}"
    names = tuple(effects) or labels
    size = f"p = {p_value:.2g}" if p_value else f"p < {1 / largest.shape[1]:.2g}"
    lines = [f"{term} ({counted(len(names), 'effect')}): {finding} ({size})"]
    if channels is not None and len(regions):
        lines.append(f"Channels that differ: {', '.join(channels.index[channels['nonzero']])}")
    verdict = "\n".join(filter(None, [*lines, remark]))
    signs = np.sign(leading) * flagged
    return TermTest(
        term,
        names,
        level,
        p_value,
        bool(len(regions)),
        simbas,
        regions,
        found.width,
        signs,
        found.claims,
        verdict,
        channels,
    )


def _for_all_ways(alone: list[np.ndarray], largest: np.ndarray) -> list[np.ndarray]:
    """Return each way's p-values, allowing for the others. ``largest`` is (ways, trials) under the null."""
    least = np.sort(np.min(list(map(_p_values_of_draws, largest)), axis=0))
    return [np.searchsorted(least, p_values, side="right") / len(least) for p_values in alone]


def _largest_rotated(parts: Sequence[Evidence]) -> np.ndarray | None:
    """Return the (ways, trials) largest statistics of the curves that have rotation tests, if any do."""
    by_part = [[way for way in part.rotated if way is not None] for part in parts]
    complete = [ways for ways in by_part if len(ways) == len(parts[0].rotated)]
    if not complete:
        return None
    trials = min(len(way) for ways in complete for way in ways)
    return np.asarray(np.max([[way[:trials] for way in ways] for ways in complete], axis=0))


def kind_of_claim(regions: pd.DataFrame) -> str:
    """Return the words that qualify a list of regions, unless each claim is of single points."""
    claims = set(regions["claim"]) if "claim" in regions else set()
    if len(claims) > 1:
        return ", in some channels only on average or in the unsmoothed estimate"
    return "".join(f", {claim}" for claim in claims - {AT_EACH_POINT})


def _found(
    domain: Domain,
    scores: np.ndarray,
    flagged: np.ndarray,
    windows: Windows | None,
    at_points: np.ndarray,
    known: np.ndarray,
) -> _Found:
    """Return what a way of looking other than the band found, on the grid."""
    if not windows:
        claims = np.full(domain.shape, "in the unsmoothed estimate", object)
        return _Found(scores, flagged, (1,) * len(domain.of_channel().shape), claims)
    rises, falls = (
        np.array([windows.at_points(side * score * flagged) for score in scores]) for side in (1, -1)
    )
    # Points that share their best window are told apart by their own scores.
    scores = np.where(rises > falls, rises, -falls) + 1e-6 * at_points
    width = tuple(length for axis, length in enumerate(windows.width) if not domain.is_channels(axis))
    claims = np.full(domain.shape, f"on average over {' x '.join(map(str, width))} points", object)
    return _Found(scores, (rises + falls).any(axis=0) & known, width, claims)


def _by_channel(
    domain: Domain,
    alone: list[np.ndarray],
    adjusted: list[np.ndarray],
    rate: float,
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
    band = found_by(0)
    found = band._replace(flagged=np.zeros(domain.shape, dtype=bool))
    for number in np.flatnonzero(p_values < rate):
        here = np.indices(domain.shape, sparse=True)[axis] == number
        best = band if (band.flagged & here).any() else found_by(int(ways[number]))
        found = _Found(
            np.where(here, best.scores, found.scores),
            found.flagged | best.flagged & here,
            max(found.width, best.width),
            np.where(here, best.claims, found.claims),
        )
    return table, found


def claims_of(test: TermTest) -> tuple[np.ndarray, np.ndarray]:
    """Return the sign at each point of a test's regions, and the claim that is made there."""
    return test._signs, test._claims
