"""What a fitter supplies. Every answer of a `Fit` is written once, in terms of this.

Blocks are numbered: 0 is the residuals, and the random terms follow. ``weights`` on the effects have an entry
for each fixed effect and then for each column of the smooths; those left off the end are zero. ``loadings``
multiply a block's columns as the fitter codes them. If a covariate changes along the curve, both have a row
for each point inside the mask.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, Literal, NamedTuple

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, FixedDesign, RandomTerm

from ..data.domain import Domain
from ..dependence.adjustments import Adjustments, partly_shrunken, with_clustered_errors, with_more_errors
from ..dependence.clusters import Scores
from ..likelihoods.blocks import Block
from ..likelihoods.families import Family
from ..posterior.curve import PosteriorCurve
from ..posterior.stream import Source
from ..storage.records import TileDraws
from ..storage.values import Tree
from ..support.settings import Settings, stream_key
from .smooths import Smooth

#: The draws that a fit reports; those before shrinkage; or the chains' own, from which convergence is judged.
Version = Literal["shrunken", "unshrunken", "sampled"]

#: The number of a block, and of one of its levels.
BlockLevel = tuple[int, int]

#: Returns the draws of one level's random effects, times some loadings.
LevelReader = Callable[[BlockLevel, np.ndarray], Source]


class Quantity(NamedTuple):
    """A sampled quantity besides the effects, such as the "variance" of "rat".

    ``values`` are a curve, or (1, chain, draw) for a number.
    """

    what: str
    source: str
    values: PosteriorCurve | np.ndarray
    acceptance: float = np.nan

    @property
    def name(self) -> str:
        return f"{self.what}({self.source})"


@dataclass(frozen=True, eq=False)
class NewEffect:
    """A new residual, or the effect of a level that the fit has not seen, times ``loadings``.

    The same ``key`` gives the same draws.
    """

    block: int
    stratum: int
    loadings: np.ndarray
    key: int


@dataclass(frozen=True, eq=False)
class NewRow:
    """A row of new data in the terms of the model: its fitted levels, and what is ``new``, residual first."""

    weights: np.ndarray
    known: tuple[tuple[BlockLevel, np.ndarray], ...]
    new: tuple[NewEffect, ...]
    offset: float | np.ndarray = 0.0
    trials: float = 1.0

    @property
    def law(self) -> int:
        """A number that two rows share if, but for their offsets, they have the same distribution."""
        known = [part for level, loadings in self.known for part in (*level, loadings)]
        new = [part for effect in self.new for part in (effect.block, effect.stratum, effect.loadings)]
        return stream_key(self.weights, *known, "new", *new)


@dataclass(frozen=True, eq=False)
class IndividualScales:
    """How large each row of some blocks is (Zhu, Brown and Morris, 2011, section 2.4).

    ``totals`` is (draws, rows). The rest are worked out on request, as (rows, ...): each row's own variance
    at each point, the size of its mean residual or effect there, and its mean scale in each group of
    coefficients.
    """

    totals: np.ndarray
    functions: Callable[[], np.ndarray] | None = None
    sizes: Callable[[], np.ndarray] | None = None
    by_group: Callable[[], pd.DataFrame] | None = None


class Alignment(NamedTuple):
    """How the curves were lined up ("elastic", "shift" or "given"), and the fit of their displacements."""

    method: str
    timing: "Fitter"


class Fitter(ABC):
    """A model with its posterior.

    Attributes:
        kind: Its name in a saved file, and its column in the table of offers.
        design: The compiled formula, or None for a fit from arrays.
        fixed: X, without the columns of the ``smooths``.
        to_user: The map from the effects of the centred design to those of ``fixed``.
        rows: The position in the user's data of each curve or observation.
        family: The distribution at each point, if the effects are on the scale of its link.
        concurrent: The covariates that change along the curve.
        shrinks: Whether the prior shrinks each effect on its own, and so depends on the reference levels.
    """

    kind: ClassVar[str]
    #: Otherwise each of the ``rows`` is one observation, and residuals are scored by subject.
    rows_are_curves: ClassVar[bool] = True
    #: Otherwise the draws are independent, and there is no convergence to judge.
    has_chains: ClassVar[bool] = True
    design: Design | None
    fixed: FixedDesign
    to_user: np.ndarray
    blocks: list[Block]
    domain: Domain
    rows: np.ndarray
    settings: Settings
    tiles: list[TileDraws]
    smooths: Sequence[Smooth] = ()
    family: Family | None = None
    concurrent: tuple[str, ...] = ()
    shrinks: bool = False
    alignment: Alignment | None = None
    adjustments = Adjustments()

    @abstractmethod
    def model_effects(self, weights: np.ndarray, label: str, version: Version) -> PosteriorCurve:
        """Return the draws of a weighted sum of the effects, under the model as it stands."""

    def effects(self, weights: np.ndarray, label: str, version: Version = "shrunken") -> PosteriorCurve:
        """Return the `model_effects`, with the ``adjustments`` that keep their errors right."""
        share = self.adjustments.shrinkage
        clustered = self.adjustments.clustered

        def model(weights: np.ndarray) -> PosteriorCurve:
            curve = self.model_effects(weights, label, version)
            if version == "shrunken" and share is not None:
                return partly_shrunken(curve, self.model_effects(weights, label, "unshrunken"), share)
            return curve

        if version == "sampled":
            return model(weights)
        if clustered is None:
            curve = model(weights)
        else:
            errors = clustered.shrunken() if version == "shrunken" else clustered
            curve = with_clustered_errors(model, weights, errors, self.to_user, self.settings)
        between_imputations = self.imputation_errors(weights)
        return with_more_errors(curve, between_imputations) if between_imputations else curve

    def imputation_errors(self, weights: np.ndarray) -> Source | None:
        """Return the errors that a sum of effects has besides, if it was fitted to imputed values."""
        return None

    @abstractmethod
    def scores(self) -> Iterator[Scores]:
        """Yield how each curve, or sparse subject, moves the estimates, a batch of lanes at a time."""

    @abstractmethod
    def lanes_to_grid(self, values: np.ndarray) -> np.ndarray:
        """Return the curves that have these (rows, lanes) errors, at all lanes of the `scores`."""

    def prior_errors(self) -> np.ndarray | None:
        """Return (rows, effects, lanes) errors that come from a prior, and so are in no curve's score."""
        return None

    def shrunken_sds(self) -> np.ndarray | None:
        """Return the (effects, lanes) share of each standard error that the prior leaves, if it is known."""
        return None

    def small_basis(self, smooth: int) -> list[PosteriorCurve]:
        """Return the effects of a smooth's few leading columns, with neither penalty nor shrinkage."""
        version: Version = "unshrunken" if self.has_unshrunken else "shrunken"
        return [
            self.effects(row, "", version)
            for row in self.smooth_weights(smooth)[: self.smooths[smooth].tested]
        ]

    def smooth_weights(self, smooth: int) -> np.ndarray:
        """Return the weights that pick each column of a smooth, a row for each."""
        ends = len(self.fixed.names) + np.cumsum([0, *(each.width for each in self.smooths)])
        return np.eye(ends[-1])[ends[smooth] : ends[smooth + 1]]

    @property
    def has_unshrunken(self) -> bool:
        """Whether `effects` has an "unshrunken" version that differs from the shrunken one."""
        return False

    def estimate(self, weights: np.ndarray) -> np.ndarray:
        """Return the estimate of that sum with no shrinkage, on the grid."""
        return self.effects(weights, "unshrunken", "sampled").mean()

    @abstractmethod
    def variance(self, block: int, weights: np.ndarray, as_sampled: bool = False) -> PosteriorCurve:
        """Return the draws of a sum of a block's covariances at each point, with (strata, q, q) weights."""

    @abstractmethod
    def covariance_rows(self, block: int, stratum: int, loadings: np.ndarray) -> Iterator[np.ndarray]:
        """Yield (rows, *grid) curves, whose outer products add up to the posterior mean covariance."""

    def covariance_freedom(self, block: int, stratum: int) -> float:
        """Return the degrees of freedom with which that covariance is estimated."""
        return float(max(self.blocks[block].rows - 1, 1))

    def covariance_draws(
        self, block: int, stratum: int, loadings: np.ndarray, place: np.ndarray
    ) -> Source | None:
        """Return the covariance of each point with a weighted sum of points, if it was itself sampled."""
        return None

    @abstractmethod
    def level_effects(self, wanted: Sequence[BlockLevel]) -> LevelReader:
        """Return what reads the random effects of these levels, which will be asked for in this order."""

    @abstractmethod
    def new_effect(self, effect: NewEffect) -> Source:
        """Return the draws of a curve that has not been seen."""

    def new_observation(self, predictor: Source, residual: NewEffect, trials: float) -> Source:
        """Return the draws of a new response, given those of its linear predictor."""
        noise = self.new_effect(residual)
        return lambda chain, rows: predictor(chain, rows) + noise(chain, rows)

    @abstractmethod
    def individual_scales(self, blocks: Sequence[int]) -> IndividualScales:
        """Return the scales of the residuals, or of the terms of one grouping factor together."""

    @abstractmethod
    def observed(self) -> np.ndarray:
        """Return the response, laid out as `fitted` is."""

    @abstractmethod
    def fitted(self, random: bool) -> np.ndarray:
        """Return the posterior mean of the response, with or without the random effects."""

    def sampled(self) -> Iterator[Quantity]:
        """Yield what the chains drew besides the effects and the variances."""
        return iter(())

    def acceptance(self, block: int) -> float:
        """Return the acceptance rate of a block's Metropolis steps, or NaN if it has none."""
        return np.nan

    def variance_traces(self) -> dict[str, np.ndarray]:
        """Return cheap (points, chain, draw) stand-ins for the variances, to check after every fit."""
        return {}

    def warnings(self) -> list[str]:
        """Return what the user is told as the fit ends, and again in its summary."""
        return []

    def notes(self) -> list[str]:
        """Return what else the summary should point out."""
        return []

    @abstractmethod
    def saved_form(self) -> Tree:
        """Return all but the draws, as plain records whose keys are the file format."""

    @abstractmethod
    def checksum(self) -> str:
        """Return the digest of the response, the grid and the design."""

    def mean_products(self, block: int) -> np.ndarray:
        """Return the weights of `variance` that give what a block adds to a curve's variance, on average."""
        return self.blocks[block].mean_products()

    def curve_weights(self) -> np.ndarray | None:
        """Return the weight of each of the ``rows``, if any were given."""
        return None

    def design_rows(self) -> np.ndarray:
        """Return a row of X for each curve; in a sparse fit, for each subject."""
        return np.arange(len(self.fixed.matrix))

    @property
    def terms(self) -> list[RandomTerm]:
        return [block.term for block in self.blocks if block.term]

    @property
    def linked(self) -> bool:
        """Whether the effects are on the scale of a link, and the residuals have no variance."""
        return self.family is not None

    @property
    def surfaces(self) -> tuple[str, ...]:
        """The effects that have an axis more than the curves."""
        return tuple(smooth.name for smooth in self.smooths)

    @property
    def effect_names(self) -> list[str]:
        return [*self.fixed.names, *self.surfaces]

    def curve(self, source: Source, label: str, freedom: float = np.inf) -> PosteriorCurve:
        """Wrap draws on this fit's grid."""
        return PosteriorCurve(
            source, (self.settings.chains, self.settings.draws), self.domain, label, freedom
        )
