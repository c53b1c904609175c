"""Give the residuals and each random term their likelihood block."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import RandomTerm
from wavefmm_formulas.dot import WEIGHTS

from ..components import as_likelihood
from ..data.curves import Curves, numeric_array
from ..data.terms import terms_named
from ..errors import InputError, suggestion
from ..likelihoods.base import Likelihood
from ..likelihoods.blocks import Block, bind_block
from ..likelihoods.correlation import CompoundSymmetry, Correlation
from ..likelihoods.weights import Weights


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


def checked_structure(
    likelihood: Likelihood | str | None,
    random: Mapping[str, Likelihood | str] | None,
    correlation: Correlation | None,
) -> Structure:
    residual = as_likelihood(likelihood)
    if correlation is not None:
        if residual.correlation is not None:
            raise InputError("The residuals were given two correlations. Keep one.")
        residual = replace(residual, correlation=correlation)
    if not isinstance(random, Mapping | None):
        raise InputError(
            "random= is a dict such as {'rat': wf.Gaussian(by='diet')}. Terms go in the formula."
        )
    return Structure(residual, {name: as_likelihood(choice) for name, choice in (random or {}).items()})


def with_weights(curves: Curves, structure: Structure, weights: Any) -> tuple[Curves, Structure]:
    """Weights become a column, so that they are dropped and saved with the other covariates."""
    if weights is None:
        return curves, structure
    if structure.residual.correlation is not None:
        raise InputError(
            "weights= cannot be combined with a correlation of the residuals. Keep one, use by= for groups "
            "that differ in spread, or give the whole matrix to Known."
        )
    if not isinstance(weights, str):
        values = numeric_array(weights, "weights=")
        weights = WEIGHTS
        if values.shape != (len(curves.table),):
            raise InputError(
                f"weights= has shape {values.shape}, but there are {len(curves.table)} curves. "
                "Give one number for each curve, or the name of a column."
            )
        curves = replace(curves, table=curves.table.assign(**{WEIGHTS: values}))
    return curves, replace(structure, residual=replace(structure.residual, correlation=Weights(weights)))
