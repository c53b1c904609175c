"""One test of several curves, from a band that holds all of them at once."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .regions import in_words, region_table
from .stream import DrawStream


@dataclass(frozen=True, eq=False, repr=False)
class TermTest:
    """Whether any effect of a term differs from zero anywhere.

    Attributes:
        p_value: The global Bayesian p-value: the least of ``simbas``. Zero means less than one draw.
        nonzero: Whether the joint band at ``level`` leaves out zero somewhere.
        simbas: At each point, the least error rate at which the joint band leaves out zero.
        regions: Where it does so, with the effect that is furthest from zero at each peak.
    """

    term: str
    effects: tuple[str, ...]
    level: float
    p_value: float
    nonzero: bool
    simbas: np.ndarray
    regions: pd.DataFrame
    _verdict: str

    def __repr__(self) -> str:
        return self._verdict


def band_scores(scores: np.ndarray, largest: np.ndarray) -> np.ndarray:
    """Return the share of draws whose ``largest`` deviation is at least each score (Meyer et al., 2015)."""
    return np.asarray((len(largest) - np.searchsorted(np.sort(largest), scores)) / len(largest))


def joint_test(term: str, curves: Iterable[DrawStream], level: float) -> TermTest:
    """Take the curves one at a time, so that the draws of only one are in memory."""
    parts = [(c.label, c._domain, c._moments[0], c._scores, c._largest_deviations) for c in curves]
    names, (domain, *_), means, each, deviations = zip(*parts, strict=True)
    leader, scores, largest = np.argmax(each, axis=0), np.max(each, axis=0), np.max(deviations, axis=0)
    simbas = np.where(domain.inside, band_scores(scores, largest), np.nan)
    at_peak = {
        "effect": np.array(names, dtype=object)[leader],
        "estimate": np.take_along_axis(np.array(means), leader[None], axis=0),
        "simbas": simbas,
    }
    regions = region_table(domain, scores > np.quantile(largest, level), scores, at_peak)
    p_value = float(np.nanmin(simbas))
    finding = f"differs from zero at {in_words(domain, regions)}" if len(regions) else "no clear difference"
    size = f"p = {p_value:.2g}" if p_value else f"p < {1 / len(largest):.2g}"
    verdict = f"{term} ({len(names)} effect{'s' * (len(names) > 1)}): {finding} ({size})"
    return TermTest(term, names, level, p_value, bool(len(regions)), simbas, regions, verdict)
