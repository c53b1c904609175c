"""A model of curves on a shared grid, as the user asked for it, before any fitter is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from wavefmm_formulas import Formula, RandomTerm

from ..data.curves import Curves
from ..data.dropping import with_any_value
from ..data.terms import terms_named
from ..errors import InputError, suggestion
from ..likelihoods.base import Likelihood
from ..likelihoods.blocks import Block, bind_block
from ..likelihoods.correlation import CompoundSymmetry
from ..likelihoods.families import Family
from ..priors.base import Prior
from ..storage.designs import Functions
from ..transforms.base import Transform
from .smooths import SmoothTerm


@dataclass(frozen=True)
class Structure:
    """The ``likelihood``, ``random`` and ``correlation`` arguments of a model."""

    residual: Likelihood
    random: dict[str, Likelihood]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that the blocks read."""
        return tuple(name for block in (self.residual, *self.random.values()) for name in block.columns)

    def bind(self, terms: Sequence[RandomTerm], table: pd.DataFrame, kept: np.ndarray) -> list[Block]:
        """Return the blocks, residuals first. ``kept`` marks which of the user's rows are in ``table``."""
        likelihoods = [self.residual.family()] * len(terms)
        for name, likelihood in self.random.items():
            numbers = terms_named(name, terms)
            if not numbers:
                hint = suggestion(name, [term.group for term in terms])
                raise InputError(f"random= names {name!r}, which is not a random term of the model. {hint}")
            for number in numbers:
                likelihoods[number] = likelihood
        self._check_symmetry(terms, table)
        blocks = [bind_block(self.residual, None, table, kept)]
        return blocks + [
            bind_block(block, term, table) for block, term in zip(likelihoods, terms, strict=True)
        ]

    def _check_symmetry(self, terms: Sequence[RandomTerm], table: pd.DataFrame) -> None:
        correlation = self.residual.correlation
        if isinstance(correlation, CompoundSymmetry):
            series = pd.factorize(table[correlation.within])[0]
            for term in terms:
                same = term.index is not None and np.array_equal(series, pd.factorize(term.index)[0])
                if same and "Intercept" in term.columns:
                    raise InputError(
                        f"{correlation} and the intercept of {term.label} describe the same correlation, "
                        "so they cannot be told apart. Keep one."
                    )


@dataclass(frozen=True, eq=False)
class Specification:
    """All the arguments of a model, checked and resolved.

    ``formula`` is without its smooths, and ``curves`` without the points of the covariates that are curves.
    ``concurrent`` has those that are laid out like the response. Each of the ``smooths`` comes with its
    covariate's value or curve for each curve, and with the positions along such a curve.
    """

    formula: Formula
    curves: Curves
    structure: Structure
    transform: Transform
    prior: Prior
    family: Family | None
    trials: np.ndarray | None
    concurrent: dict[str, np.ndarray]
    smooths: list[SmoothTerm]
    functions: Functions | None
    dependence: bool

    def lacking_covariates(self) -> dict[str, np.ndarray]:
        """Return, for each covariate outside the table, the mark of the curves that have no value of it."""
        named = self.concurrent | {term.spec.variable: term.values for term in self.smooths}
        return {name: ~with_any_value(values.reshape(len(values), -1)) for name, values in named.items()}

    @property
    def columns(self) -> list[str]:
        """The columns of the table that the formula and the blocks read."""
        smoothed = [term.spec.variable for term in self.smooths if term.grid is None]
        named = [*self.formula.names, *smoothed, *self.structure.columns]
        return [name for name in named if name not in self.concurrent]
