"""Which curves and subjects are unusual, and where: section 2.4 of Zhu, Brown and Morris (2011).

Everything comes from each row's *individual scale* at each coefficient. In a heavy-tailed block that
is its own latent variance, summed while sampling. In a Gaussian block it is the square of its value.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from ....data.terms import terms_named
from ....likelihoods.blocks import find_column
from ....posterior.regions import region_table
from ....posterior.value import tails
from ....support.settings import CHECK_STREAM
from ..sampler.equations import level_whitener
from .cells import add_squares
from .covariances import variances_on_grid
from .fitted import posterior_means
from .random_effects import RandomEffects, conditional
from .states import ALL, Run, State

_GAUSSIAN_DRAWS = 100
_SCORE_IQRS = 1.5
#: There are far more points than rows, so their threshold is farther out, and on the log scale.
_POINT_IQRS = 3.0
_LEAST_RATIO = 2.0
_LEAST_SDS = 2.5
_HEAVY_KURTOSIS = 1.5
_KURTOSIS_VALUES = 1_000_000


class Outliers:
    """The individual scales of the residuals, or of the terms of one grouping factor, in input order."""

    def __init__(self, effects: RandomEffects, rows: np.ndarray, term: str) -> None:
        self._effects = effects
        self._run = effects.run
        blocks = self._run.graph.blocks
        first = blocks[find_column(blocks, term)[0]]
        self._run.require_room(6 * first.rows / blocks[0].rows, "Scoring outliers")
        self._numbers = [0]
        self._order = np.arange(first.rows)
        self.index = pd.Index(rows, name="curve")
        if first.term:
            self._numbers = [n + 1 for n in terms_named(term, [b.term for b in blocks if b.term])]
            self._order = self._order if first.term.index is None else pd.unique(first.term.index)
            self.index = pd.Index(first.term.levels, name=first.term.group)[self._order]
        self._strata = first.strata[self._order]

    def table(self, level: float) -> pd.DataFrame:
        low, high = tails(level)
        score, lower, upper = np.quantile(
            self._scales[0] * self._run.graph.response.score_unit**2, [0.5, low, high], axis=0
        )
        columns = {"score": score, "lower": lower, "upper": upper, "flagged": score > self.threshold(score)}
        return pd.DataFrame(columns, index=self.index)

    def threshold(self, values: np.ndarray, width: float = _SCORE_IQRS) -> np.ndarray:
        """The median plus a multiple of the interquartile range, among the rows of each stratum."""
        threshold = np.empty_like(values)
        for stratum in np.unique(self._strata):
            in_stratum = self._strata == stratum
            lower, median, upper = np.quantile(values[in_stratum], [0.25, 0.5, 0.75], axis=0)
            threshold[in_stratum] = median + width * (upper - lower)
        return threshold

    def by_group(self) -> pd.DataFrame:
        groups = self._run.graph.response.transform.groups
        sizes = np.array(list(groups.values()))
        means = np.add.reduceat(self._scales[1], np.cumsum(sizes) - sizes, axis=1) / sizes
        return pd.DataFrame(
            means * self._run.graph.response.score_unit**2, index=self.index, columns=list(groups)
        )

    @cached_property
    def functions(self) -> np.ndarray:
        return variances_on_grid(self._run, self._scales[1])

    def local(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each outlier function over the median one, and where it is flagged.

        A function is as broad as the coarsest basis function that an outlier touches. So a point is
        flagged only if the row's own curve is far out there too.
        """
        with np.errstate(divide="ignore", invalid="ignore"):
            logs = np.log(self.functions)
            typical = np.exp(self.threshold(logs, 0))
            ratios = self.functions / typical
            high = (logs > self.threshold(logs, _POINT_IQRS)) & (ratios > _LEAST_RATIO)
            return ratios, high & (self._sizes > _LEAST_SDS * np.sqrt(typical))

    @cached_property
    def _sizes(self) -> np.ndarray:
        """The size of each row's posterior mean residual, or random effects, at each point."""
        means = posterior_means(self._run)
        response = self._run.graph.response
        columns = [c for n in self._numbers if n for c in means.random[n - 1].swapaxes(0, 1)] or [
            means.residuals
        ]
        return np.asarray(np.sqrt(sum(response.to_curves(column[self._order]) ** 2 for column in columns)))

    def regions(self) -> pd.DataFrame:
        domain = self._run.graph.response.domain
        ratios, flagged = self.local()
        tables = []
        for row in np.flatnonzero(flagged.reshape(len(flagged), -1).any(axis=1)).tolist() or [0]:
            tables.append(region_table(domain, flagged[row], self._sizes[row], {"ratio": ratios[row]}))
            tables[-1].insert(0, self.index.name, self.index[row], allow_duplicates=True)
        table = pd.concat(tables, ignore_index=True)
        return table.iloc[np.argsort(-table.iloc[:, -1].to_numpy(), kind="stable")].reset_index(drop=True)

    @cached_property
    def _scales(self) -> tuple[np.ndarray, np.ndarray]:
        """Return (draws, rows) sums over coefficients, and (rows, coefficients) means, in sampler units."""
        run = self._run
        parts = [
            self._latent(n) if run.graph.blocks[n].likelihood.heavy_tailed else self._squares(n)
            for n in self._numbers
        ]
        scores, means = (sum(part[side] for part in parts) for side in (0, 1))
        return np.asarray(scores)[:, self._order], np.asarray(means)[self._order]

    def _latent(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        draws = self._run.draws
        chains = range(self._run.settings.chains)
        scores = [draws.summed(f"score.{number}", chain) for chain in chains]
        return np.concatenate(scores), np.asarray(
            sum(draws.read(f"scale.{number}", c) for c in chains)
        ) / len(chains)

    def _squares(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        run = self._run
        scores = []
        spans = run.spans(_GAUSSIAN_DRAWS)
        if any(run.graph.blocks[n].likelihood.heavy_tailed for n in self._numbers):  # the draws must pair up
            spans = [(chain, slice(0, run.settings.draws, run.settings.probe_every)) for chain, _ in spans]
        total = np.zeros((run.graph.blocks[number].rows, len(run.draws.live)))
        data = None if number else run.coefficients()
        for state in run.states(spans):
            random = self._effects.at(state)
            if data is None:
                total += (squares := (random[number - 1] ** 2).sum(axis=1))
                scores.append(squares.sum(axis=1))
            else:
                fitted = run.cells.fitted(state.effects, random)
                scores.append(add_squares(run.data(state, data), fitted, run.cells.of, total))
        return np.array(scores), run.draws.widen(total / len(scores))


def _residuals(run: Run, state: State, random: list[np.ndarray], part: slice = ALL) -> np.ndarray:
    data = run.data(state, run.coefficients(part), part)
    return np.asarray(data - run.fitted(state.effects, random))


def heavy_tail_note(run: Run) -> str | None:
    """Say if Gaussian residuals have heavy tails. Under the model, those of one draw are standard normal."""
    block = run.graph.blocks[0]
    if block.likelihood.heavy_tailed:
        return None
    part = slice(0, max(16, _KURTOSIS_VALUES // block.rows))
    state = next(run.states([(0, slice(run.settings.draws - 1, run.settings.draws))], part))
    random = state.random or []
    if state.random is None and len(run.graph.blocks) > 1:
        equations = conditional(run, part)
        equations.given(state.covariances, state.correlations)
        random = equations.random_effects(state.effects, run.settings.stream(CHECK_STREAM, 0, 0, 0))
    whitened = level_whitener(block, state.correlations[0]) @ _residuals(run, state, random, part)
    squares = whitened**2 / state.covariances[0][block.strata, 0, 0]
    excess = np.mean(squares**2) / squares.mean() ** 2 - 3
    if excess < max(_HEAVY_KURTOSIS, 5 * np.sqrt(24 / squares.size)):
        return None
    return (
        f"The residuals have heavy tails (excess kurtosis {excess:.1f}). Look at outliers(), "
        "and consider likelihood='student'."
    )
