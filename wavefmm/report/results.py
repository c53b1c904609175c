"""What the sections of the page share. Each part is computed once, when it is first needed."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from wavefmm_formulas.columns import as_variable

from ..answers.design_words import fixed_names
from ..answers.diagnostics import at_spaced_points, convergence_row
from ..answers.digest import CHECKED_POINTS, Digest, digest_of
from ..answers.fit import Fit, fitter_of
from ..answers.summary import Summary, summarise
from ..answers.variation import quantities
from ..fitters.seam import Fitter
from .pictures import Easel

MOST_GROUPS = 8


@dataclass(frozen=True)
class Results:
    """A fit, and how to judge it."""

    fit: Fit
    level: float
    delta: float | None
    fdr: float | None
    easel: Easel = field(default_factory=Easel)

    @property
    def fitter(self) -> Fitter:
        return fitter_of(self.fit)

    @property
    def draws(self) -> int:
        return self.fit.settings.chains * self.fit.settings.draws

    @property
    def digest(self) -> Digest:
        return digest_of(self.fitter, self.level)

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.fitter, self.level, "see the table of regions")

    @cached_property
    def convergence(self) -> pd.DataFrame:
        rows = {name: effect.convergence for name, effect in self.digest.effects.items()}
        for quantity in quantities(self.fitter):
            rows[quantity.name] = convergence_row(at_spaced_points(quantity.values, CHECKED_POINTS))
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def observed(self) -> np.ndarray:
        values = self.fitter.observed()
        mask = self.fitter.domain.mask
        return values if mask is None else np.where(mask, values, np.nan)

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.fitter.fitted(True)

    @cached_property
    def design_rows(self) -> np.ndarray:
        """A row of the design for each curve; in a sparse fit, for each subject."""
        return self.fitter.design_rows()

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """The covariates that do not change along a curve, for each of the `design_rows`."""
        fitter = self.fitter
        if fitter.design is None:
            return pd.DataFrame(index=self.design_rows)
        names = [name for name in dict.fromkeys(fitter.design.formula.names) if name not in fitter.concurrent]
        return fitter.design.table.filter(names).iloc[self.design_rows].reset_index(drop=True)

    @cached_property
    def groups(self) -> tuple[str | None, list[str], np.ndarray]:
        """The first factor with few levels, or number with two values; a label for each; and the codes."""
        table = self.covariates
        fixed = fixed_names(self.fitter.design) if self.fitter.design else []
        for name in (str(name) for name in table if name in fixed):
            variable = as_variable(table[name])
            factor = pd.Categorical(variable if isinstance(variable, pd.Categorical) else table[name])
            factor = factor.remove_unused_categories()
            if 1 < len(factor.categories) <= (MOST_GROUPS if isinstance(variable, pd.Categorical) else 2):
                return name, [f"{name} = {level}" for level in factor.categories], np.asarray(factor.codes)
        return None, ["all"], np.zeros(len(table), dtype=int)
