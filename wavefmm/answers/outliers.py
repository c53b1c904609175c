"""Which curves and subjects are unusual, and where: section 2.4 of Zhu, Brown and Morris (2011)."""

from functools import cached_property

import numpy as np
import pandas as pd

from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.seam import Fitter
from ..fitters.sparse.fitter import SparseFitter
from ..likelihoods.blocks import blocks_named
from ..posterior.regions import region_table
from ..posterior.value import tails
from ..support.algebra import reciprocal

_IQRS = 1.5
#: There are far more points than rows, so their threshold is farther out, and on the log scale.
_POINT_IQRS = 3.0
_LEAST_RATIO = 2.0
_LEAST_SDS = 2.5
#: A single squared residual is flagged at this multiple of the mean one, and drawn at no less than the next.
_FAR_SQUARE = 9.0
_LEAST_SHOWN = 1 / 16


def outlier_rule(fitter: Fitter) -> str:
    if _follows_paper(fitter):
        return "Scores above the median plus 1.5 interquartile ranges are flagged."
    return "A score is flagged if its square root is over 1.5 interquartile ranges above the upper quartile."


def _follows_paper(fitter: Fitter) -> bool:
    """The paper's rule is for a sum over coefficients.

    On a mean of few squares, it flags one row in seven.
    """
    return isinstance(fitter, CoefficientFitter)


class Outliers:
    """The individual scales of the residuals, or of the terms of one grouping factor, in input order."""

    def __init__(self, fitter: Fitter, term: str) -> None:
        numbers = blocks_named(fitter.blocks, term)
        block = fitter.blocks[numbers[0] if fitter.rows_are_curves else 1]
        self._domain = fitter.domain
        self._follows_paper = _follows_paper(fitter)
        self._scales = fitter.individual_scales(numbers)
        self.order = np.arange(block.rows)
        self.index = pd.Index(fitter.rows, name="curve")
        if block.term:
            if isinstance(fitter, SparseFitter):
                self.order = pd.unique(fitter.data.subject)
            elif block.term.index is not None:
                self.order = pd.unique(block.term.index[fitter.design_rows()])
            self.index = pd.Index(block.term.levels, name=block.term.group)[self.order]
        self._strata = block.strata[self.order]

    def table(self, level: float) -> pd.DataFrame:
        """Return each row's score, its interval, and whether it is flagged."""
        score, lower, upper = np.quantile(self._scales.totals[:, self.order], [0.5, *tails(level)], axis=0)
        columns = {"score": score, "lower": lower, "upper": upper, "flagged": score > self.threshold(score)}
        return pd.DataFrame(columns, index=self.index)

    def threshold(self, scores: np.ndarray) -> np.ndarray:
        """Return the score above which each row is flagged."""
        if self._follows_paper:
            return self._above_median(scores, _IQRS)
        lower, upper = np.quantile(np.sqrt(scores), [0.25, 0.75])
        return np.full(len(scores), (upper + _IQRS * (upper - lower)) ** 2)

    def by_group(self) -> pd.DataFrame:
        assert self._scales.by_group is not None
        return self._scales.by_group().iloc[self.order].set_axis(self.index)

    @cached_property
    def functions(self) -> np.ndarray:
        assert self._scales.functions is not None
        return self._scales.functions()[self.order]

    def local(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each outlier function over the typical one, and where it is flagged.

        A function from coefficients is as broad as the coarsest basis function that an outlier touches. So a
        point is flagged only if the row's own curve is far out there too.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            if self._scales.sizes is None:
                typical = np.nansum(self.functions, axis=0) / (~np.isnan(self.functions)).sum(axis=0)
                ratios = np.maximum(self.functions * reciprocal(typical), _LEAST_SHOWN)
                return ratios, ratios > _FAR_SQUARE
            logs = np.log(self.functions)
            typical = np.exp(self._above_median(logs, 0))
            ratios = self.functions / typical
            high = (logs > self._above_median(logs, _POINT_IQRS)) & (ratios > _LEAST_RATIO)
            return ratios, high & (self._sizes > _LEAST_SDS * np.sqrt(typical))

    def regions(self) -> pd.DataFrame:
        """Return a row for each flagged stretch of each outlier function, by falling ratio."""
        ratios, flagged = self.local()
        tables = []
        for row in np.flatnonzero(flagged.reshape(len(flagged), -1).any(axis=1)).tolist() or [0]:
            tables.append(region_table(self._domain, flagged[row], self._sizes[row], {"ratio": ratios[row]}))
            tables[-1].insert(0, self.index.name, self.index[row], allow_duplicates=True)
        table = pd.concat(tables, ignore_index=True)
        return table.iloc[np.argsort(-table.iloc[:, -1].to_numpy(), kind="stable")].reset_index(drop=True)

    @cached_property
    def _sizes(self) -> np.ndarray:
        assert self._scales.sizes is not None
        return self._scales.sizes()[self.order]

    def _above_median(self, values: np.ndarray, ranges: float) -> np.ndarray:
        """Return the median plus so many interquartile ranges, among the rows of each stratum."""
        result = np.empty_like(values)
        for stratum in np.unique(self._strata):
            members = self._strata == stratum
            lower, median, upper = np.quantile(values[members], [0.25, 0.5, 0.75], axis=0)
            result[members] = median + ranges * (upper - lower)
        return result
