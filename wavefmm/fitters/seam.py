"""What a kind of model must supply. `Fit` makes all of its public methods from this."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, FixedDesign, RandomTerm

from ..answers.effect_names import effect_index
from ..answers.loo import Loo
from ..answers.prediction import LevelCurves, Prediction
from ..data.centring import centre_design
from ..data.domain import Domain
from ..errors import InputError
from ..posterior.curve import PosteriorCurve, drawn_as, shifted
from ..storage.records import TileDraws
from ..storage.values import Tree
from ..support.settings import Settings


@dataclass(frozen=True)
class Description:
    """What was fitted to what.

    Attributes:
        formula: As it was given.
        data: How many curves or observations there are, and of what.
        basis: The model, in a line.
        components: Each part of the model, by its role.
        groups: The grouping factors of the random terms.
        outlier_rule: How `Fit.outliers` flags a score.
        methods: Sentences on the model, for the methods section of a paper.
        in_words: The ``basis`` in plain words.
    """

    formula: str
    data: str
    basis: str
    components: tuple[tuple[str, str], ...]
    groups: tuple[str, ...]
    outlier_rule: str
    methods: tuple[str, ...]
    in_words: str = ""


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


class Fitter(Protocol):
    """A model with its draws. A method that shares its name with one of `Fit` is described there."""

    #: Its name in a saved file.
    kind: ClassVar[str]
    #: Otherwise each of the ``rows`` is one observation, and residuals are scored by subject.
    rows_are_curves: ClassVar[bool] = True
    design: Design | None
    fixed: FixedDesign
    terms: Sequence[RandomTerm]
    domain: Domain
    rows: np.ndarray
    settings: Settings
    tiles: list[TileDraws]
    #: The effects that have an axis more than the curves. They follow those of ``fixed``.
    surfaces: tuple[str, ...] = ()

    def describe(self) -> Description: ...

    def saved_form(self) -> Tree:
        """All but the draws, as plain records whose keys are the file format."""

    def checksum(self) -> str: ...

    def combination(self, weights: np.ndarray, label: str) -> PosteriorCurve:
        """A weighted sum of the fixed effects."""

    def quantities(self, as_sampled: bool = False) -> Iterator[Quantity]:
        """``as_sampled``, draws are in the order of the chains, from which convergence is judged."""

    def variation(self) -> pd.Series:
        """The variance of each source, or (channel, source), over the grid, with the residuals last."""

    def variance(self, term: str, column: str | None, stratum: Any) -> PosteriorCurve: ...

    def variance_share(self, term: str) -> PosteriorCurve: ...

    def surface(
        self, term: str, column: Any, stratum: Any, points: np.ndarray, normalised: bool
    ) -> np.ndarray:
        """The mean covariance between these flat points, or the correlation that it implies."""

    def random_effects(self, term: str, column: str | None) -> LevelCurves: ...

    def observed(self) -> np.ndarray:
        """The response, laid out as `fitted` is."""

    def fitted(self, random: bool) -> np.ndarray: ...

    def outliers(self, term: str, level: float) -> pd.DataFrame: ...

    def predict(self, new: Any, residual: bool, observed: Any) -> Prediction: ...

    def log_density(self, new: Any, curve: Any, grid: Any) -> np.ndarray: ...

    def loo(self, by: str | None, draws: int | None) -> Loo: ...

    def log_likelihood(self) -> tuple[Any, np.ndarray]:
        """The labels of what `loo` leaves out whole, and its (draws, labels) log density."""

    def plot_means(
        self, means: Mapping[str, PosteriorCurve], groups: Any, ax: Any, level: float, plane: Any
    ) -> Any:
        """``groups`` gives the mean that each row of X belongs to, or is None to leave out the data."""

    def plot_outliers(self, term: str, ax: Any, plane: Any) -> np.ndarray: ...

    @property
    def effect_names(self) -> list[str]:
        return [*self.fixed.names, *self.surfaces]

    def effect_number(self, name: str) -> int:
        """A surface is also known by its term as the formula has it, with its options."""
        for number, surface in enumerate(self.surfaces, len(self.fixed.names)):
            if "".join(str(name).split()).startswith(surface[:-1] + ","):
                return number
        return effect_index(name, self.effect_names, self.fixed.terms)

    def effect(self, index: int, as_sampled: bool = False) -> PosteriorCurve:
        return self.combination(np.eye(len(self.fixed.names))[index], self.fixed.names[index])

    def shown_effect(self, index: int) -> PosteriorCurve:
        """The `effect`, which knows how it is to be drawn."""
        curve = self.effect(index)
        names = self.effect_names
        if names[index] == "Intercept":
            return drawn_as("height" if len(names) > 1 else "lone intercept", curve)
        return drawn_as("surface" if names[index] in self.surfaces else "effect", curve)

    def unshrunken_draws(self, weights: np.ndarray) -> PosteriorCurve | None:
        """A weighted sum of the effects as it would be with no shrinkage, if that is at hand."""
        return None

    def unshrunken_effect(self, index: int) -> PosteriorCurve | None:
        return self.unshrunken_draws(np.eye(len(self.fixed.names))[index])

    def unshrunken(self, weights: np.ndarray) -> np.ndarray:
        raise InputError("This kind of fit has no estimate without its prior. Use effect().")

    def mean_curve(self, covariates: Mapping[str, Any], label: str) -> PosteriorCurve:
        if self.design is None:
            raise InputError("A fit from arrays has no named covariates. Use contrast() with their weights.")
        curve = self.combination(self.design.average_row(covariates), label)
        return shifted(curve, self.design.average_offset(covariates))

    def given_weights(self) -> np.ndarray | None:
        """The weight of each of the ``rows``, if any were given."""
        return None

    @property
    def shrinks(self) -> bool:
        """Whether the prior shrinks each effect on its own, and so depends on the reference levels."""
        return False

    @property
    def linked(self) -> bool:
        """Whether the effects are on the scale of a link, and not of the response."""
        return False

    def total_variance(self) -> PosteriorCurve:
        """The variance of one curve about the fixed effects."""
        first, *others = self.variances().values()
        return sum(others, first)

    def covariance_with(
        self, weights: np.ndarray, term: str, column: str | None, stratum: Any
    ) -> PosteriorCurve:
        """The covariance of each point with a weighted sum of the points."""
        raise InputError(f"covariance_curve() is not offered for a {self.kind} fit.")

    @cached_property
    def to_user(self) -> np.ndarray:
        """The map from the effects of the centred design to the user's."""
        return centre_design(self.fixed).to_user

    @property
    def main_term(self) -> str:
        """The term whose surface is drawn by default."""
        return "residual"

    def quick_look(self) -> dict[str, PosteriorCurve | np.ndarray]:
        """The `quantities`, in a form that is cheap enough to check after every fit."""
        return {quantity.name: quantity.values for quantity in self.quantities(as_sampled=True)}

    def notes(self) -> list[str]:
        """What else the summary should point out."""
        return []

    def extra_plots(self, has_factors: bool) -> dict[str, str]:
        """Further methods of the fit that the report calls, each with its caption."""
        return {}

    def headline(self, lasting: bool = False) -> tuple[str, str, str]:
        """The ``lasting`` form is the same in every release, since R objects hold a hash of it."""
        description = self.describe()
        return description.formula, description.data, description.basis

    def variances(self) -> dict[str, PosteriorCurve]:
        found = (quantity for quantity in self.quantities() if quantity.what == "variance")
        return {
            quantity.source: quantity.values
            for quantity in found
            if isinstance(quantity.values, PosteriorCurve)
        }
