"""What the sections of the page share. Each part is computed once, when it is first needed."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from wavefmm_formulas.columns import as_variable

from ..answers.design_words import fixed_names
from ..answers.diagnostics import at_spaced_points, convergence_row
from ..answers.digest import CHECKED_POINTS, Digest, digest_of
from ..answers.fit import Fit, backend_of
from ..answers.summary import Summary, summarise
from ..fitters.points.fitter import PointBackend
from ..fitters.seam import Backend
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
    def backend(self) -> Backend:
        return backend_of(self.fit)

    @property
    def draws(self) -> int:
        return self.fit.settings.chains * self.fit.settings.draws

    @property
    def digest(self) -> Digest:
        return digest_of(self.backend, self.level)

    @cached_property
    def summary(self) -> Summary:
        return summarise(self.backend, self.level, "see the table of regions")

    @cached_property
    def convergence(self) -> pd.DataFrame:
        rows = {name: own.convergence for name, own in self.digest.effects.items()}
        for own in self.backend.quantities(as_sampled=True):
            rows[own.name] = convergence_row(at_spaced_points(own.values, CHECKED_POINTS))
        return pd.DataFrame.from_dict(rows, orient="index")

    @cached_property
    def observed(self) -> np.ndarray:
        values = self.backend.observed()
        mask = self.backend.domain.mask
        return values if mask is None else np.where(mask, values, np.nan)

    @cached_property
    def fitted(self) -> np.ndarray:
        return self.backend.fitted(True)

    @cached_property
    def design_rows(self) -> np.ndarray:
        """A row of the design for each curve; in a sparse fit, for each subject."""
        rows = np.arange(len(self.backend.fixed.matrix))
        return self.backend.model.by_curve(rows) if isinstance(self.backend, PointBackend) else rows

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """The covariates that do not change along a curve, for each of the `design_rows`."""
        backend = self.backend
        if backend.design is None:
            return pd.DataFrame(index=self.design_rows)
        changing = backend.model.concurrent if isinstance(backend, PointBackend) else ()
        names = [name for name in dict.fromkeys(backend.design.formula.names) if name not in changing]
        return backend.design.table.filter(names).iloc[self.design_rows].reset_index(drop=True)

    @cached_property
    def groups(self) -> tuple[str | None, list[str], np.ndarray]:
        """The first factor with few levels, or number with two values; a label for each; and the codes."""
        table, fixed = self.covariates, fixed_names(self.backend.design) if self.backend.design else []
        for name in (str(name) for name in table if name in fixed):
            own = as_variable(table[name])
            factor = pd.Categorical(own if isinstance(own, pd.Categorical) else table[name])
            factor = factor.remove_unused_categories()
            if 1 < len(factor.categories) <= (MOST_GROUPS if isinstance(own, pd.Categorical) else 2):
                return name, [f"{name} = {level}" for level in factor.categories], np.asarray(factor.codes)
        return None, ["all"], np.zeros(len(table), dtype=int)
