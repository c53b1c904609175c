"""What the sections of the page share. Each part is computed once, when it is first needed."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from wavefmm_formulas.columns import as_variable

from ..answers.anova import MarginalTest, marginal_tests, term_rows
from ..answers.design_words import fixed_names
from ..answers.diagnostics import at_spaced_points, convergence_row
from ..answers.digest import CHECKED_POINTS, Digest, digest_of
from ..answers.fit import Fit, fitter_of
from ..answers.summary import MOST_EFFECTS, Summary, summarise
from ..answers.term_words import link_scale, response_in_words
from ..answers.units import modelled_label
from ..answers.variation import quantities
from ..data.axis_labels import name_and_unit
from ..errors import InputError, MissingCodeError
from ..fitters.seam import Fitter, Version
from ..plots.panels import MapPanel, Panel
from ..support.audience import by_route
from ..support.words import joined
from .pictures import Easel

MOST_GROUPS = 8
_PREPOSITIONS = {"effect": "on", "variance": "of", "standard deviation": "of"}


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
    def terms_are_effects(self) -> bool:
        """Whether each term is just one coded effect, which is then shown as the summary shows it."""
        fixed = self.fitter.fixed
        units = np.eye(len(fixed.names))
        return all(
            len(rows) == len(span := fixed.terms[":".join(factors)]) == 1 and np.allclose(rows, units[span])
            for factors, rows in term_rows(self.fitter).items()
        )

    @cached_property
    def terms(self) -> tuple[list[MarginalTest], str]:
        """The test of each term, and why any has none."""
        fitter = self.fitter
        if fitter.design is None:
            return [], ""
        if len(fitter.effect_names) > MOST_EFFECTS:
            call = by_route("fit.anova()", "anova(fit)", "wavefmm summary --anova")
            return [], f"This model has too many effects to show term by term. Use {call}."
        try:
            if self.terms_are_effects:
                tests = list(map(self._as_term, term_rows(fitter)))
            else:
                tests = marginal_tests(fitter, self.level)
        except (InputError, MissingCodeError) as error:  # as with too many cells to average
            return [], f"The tests of terms are left out. {error}"
        tested = {marginal.factors for marginal in tests}
        untested = [
            " × ".join(term) for term in fitter.design.formula.fixed.terms if term and term not in tested
        ]
        if untested:
            return tests, f"There is no test of {joined(untested)}, as it would average over an empty cell."
        return tests, ""

    def _as_term(self, factors: tuple[str, ...]) -> MarginalTest:
        fixed = self.fitter.fixed
        effect = self.digest.effects[fixed.names[fixed.terms[":".join(factors)][0]]]
        return MarginalTest(factors, effect.test, 1, effect.sketch, effect.band)

    def estimate(self, weights: np.ndarray) -> np.ndarray:
        """Return the estimate of a sum of effects, with shrinkage just if the terms have it."""
        used = np.flatnonzero(np.abs(weights) > 1e-12 * np.abs(weights).max())
        total = np.asarray(np.tensordot(weights[used], self._estimates[used], 1))
        if np.isnan(total[self.fitter.domain.inside]).any():  # a sum may be known where its parts are not
            return self.fitter.effects(weights, "", self._version).mean()
        return total

    @property
    def _version(self) -> Version:
        return "unshrunken" if self.fitter.has_unshrunken and not self.terms_are_effects else "shrunken"

    @cached_property
    def _estimates(self) -> np.ndarray:
        names = self.fitter.fixed.names
        if self._version == "shrunken":
            return np.array([self.digest.effects[name].sketch.mean for name in names])
        return np.array([self.fitter.effects(row, "", "unshrunken").mean() for row in np.eye(len(names))])

    @property
    def response(self) -> str:
        return response_in_words(self.fitter)

    def quantity(self, what: str) -> str:
        """Return the label of an axis for, say, a "difference": with its unit, or else the response."""
        if what == "intercept":
            return link_scale(self.fitter) or self.response
        if scale := link_scale(self.fitter):
            return f"{what} ({scale})"
        if label := modelled_label(self.fitter):
            name, unit = name_and_unit(label)
            unit = unit or name
            if what == "variance":
                unit = f"{unit}²" if unit.isalpha() else f"squared {unit}"
            return f"{what} ({unit})"
        return f"{what} {_PREPOSITIONS.get(what, 'in')} {self.response}"

    def labelled(self, panels: Iterable[Panel], what: str) -> list[Panel]:
        """Return the panels with this `quantity`. A map whose channels were rescaled says so already."""
        label = self.quantity(what)
        return [
            replace(panel, y_label=label)
            if not isinstance(panel, MapPanel)
            else replace(panel, quantity=panel.quantity if " / the channel" in panel.quantity else label)
            for panel in panels
        ]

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
