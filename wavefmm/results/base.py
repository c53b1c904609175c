"""What every kind of fit can do, given a way to make its curves."""

import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, FixedDesign

from ..data.domain import Domain
from ..data.nifti import write_volumes
from ..engine.settings import Settings
from ..errors import ConvergenceWarning, InputError, MissingCodeError, require_count, require_fraction, warn
from ..inference.curve import PosteriorCurve
from ..inference.joint import Evidence, TermTest, evidence, joint_test
from . import diagnostics, export
from .contrasts import contrast_weights, effect_index, term_columns
from .hypotheses import centred_weights, condition
from .prediction import stack_frames
from .summary import Summary, effect_row, page, term_table
from .versions import versions

_SUMMARY_POINTS = 48
#: With more values than this in the effects' draws, a summary is too slow to show unasked.
_DISPLAYED_VALUES = 100_000_000

Quantities = Iterator[tuple[str, PosteriorCurve | np.ndarray, float]]


class Fit(ABC):
    """A fitted model. ``settings`` holds the sampler's settings, with the seed that repeats it."""

    #: How `outliers` flags a score, in words.
    _outlier_rule: ClassVar[str]

    def __init__(self, design: Design | None, fixed: FixedDesign, domain: Domain, settings: Settings) -> None:
        self._design, self._fixed, self._domain = design, fixed, domain
        self.settings = settings
        #: What made the fit: "versions", the data's "checksum" and, from the command line, "command",
        #: "files" and "warnings". A loaded fit keeps its own.
        self._origin: dict[str, Any] = {"versions": dict(versions())}

    @abstractmethod
    def _combination(self, weights: np.ndarray, label: str) -> PosteriorCurve:
        """Return a weighted sum of the fixed effects."""

    @abstractmethod
    def _other_quantities(self) -> Quantities:
        """Yield (name, curve or (points, chain, draw) array, acceptance rate) for all but the effects."""

    @abstractmethod
    def _describe(self) -> list[str]:
        """Return the lines that say what was fitted to what."""

    @property
    @abstractmethod
    def _to_user(self) -> np.ndarray:
        """The map from the effects of the centred design to the user's."""

    def _unshrunken_draws(self, weights: np.ndarray) -> PosteriorCurve | None:
        """Return a weighted sum of the effects as it would be with no shrinkage, if that is at hand."""
        return None

    def _as_sampled(self, effect: PosteriorCurve) -> PosteriorCurve:
        """Return an effect with its draws in the order of the chains, from which convergence is judged."""
        return effect

    def _other_quantities_as_sampled(self) -> Quantities:
        return self._other_quantities()

    def _quick_look(self) -> dict[str, PosteriorCurve | np.ndarray]:
        """The other quantities, in a form that is cheap enough to check after every fit."""
        return {name: values for name, values, _ in self._other_quantities_as_sampled()}

    def _variation(self) -> pd.DataFrame:
        """Return the ``sd`` and ``share`` of each source of variation, for the summary."""
        return pd.DataFrame(columns=["sd", "share"])

    def _notes(self) -> list[str]:
        """Return what else the summary should point out."""
        return []

    def __repr__(self) -> str:
        return f"<wavefmm fit: {'; '.join(self._describe())}>"

    def _repr_html_(self) -> str:
        values = len(self._fixed.names) * self._domain.size * self.settings.chains * self.settings.draws
        if values > _DISPLAYED_VALUES:
            return page(tuple(self._describe()), "", ("Call summary() for the results.",))
        return self.summary()._repr_html_()

    @property
    def effect_names(self) -> list[str]:
        """The fixed effects, as patsy names them."""
        return list(self._fixed.names)

    @property
    def grid(self) -> Any:
        """The positions of the points; for images, a tuple with an array for each axis."""
        return self._domain.grid

    def effect(self, name: str) -> PosteriorCurve:
        """The curve of one fixed effect."""
        index = effect_index(name, self._fixed.names, self._fixed.terms)
        return self._combination(np.eye(len(self._fixed.names))[index], self._fixed.names[index])

    def contrast(self, contrast: str | Mapping[str, float]) -> PosteriorCurve:
        """A weighted sum of effects, as text such as ``"a - 2 * b"`` or a dict of weights."""
        weights, constant = contrast_weights(contrast, self._fixed.names, self._fixed.terms)
        label = (
            contrast if isinstance(contrast, str) else " + ".join(f"{w:g} {n}" for n, w in contrast.items())
        )
        curve = self._combination(weights, label)
        curve = curve + constant if constant else curve
        curve.label = label
        return curve

    def mean_curve(self, /, **covariates: Any) -> PosteriorCurve:
        """The population curve. Unnamed factors are averaged evenly, and numbers held at their mean."""
        if self._design is None:
            raise InputError("A fit from arrays has no named covariates. Use contrast() with their weights.")
        named = ", ".join(f"{name}={value}" for name, value in covariates.items())
        return self._combination(self._design.average_row(covariates), f"mean({named})" if named else "mean")

    def test(self, term: str | Sequence[str], level: float = 0.95) -> TermTest:
        """Whether any effect of a term, or of several, differs from zero anywhere; and where.

        It looks at single points and at moving averages of several widths, and allows for all of them.
        """
        require_fraction("level", level)
        names, terms = self._fixed.names, list(term) if isinstance(term, list | tuple) and term else [term]
        columns = dict.fromkeys(i for one in terms for i in term_columns(str(one), names, self._fixed.terms))
        place = condition(self._fixed, list(columns))
        remark = f"This is at {place}. To test it everywhere, name the terms that contain it too." * bool(
            place
        )
        return joint_test(" + ".join(map(str, terms)), self._evidence(list(columns)), level, remark)

    def _evidence(
        self, columns: Sequence[int], known: Mapping[int, Evidence] | None = None
    ) -> list[Evidence]:
        """Take the effects one at a time, so that the draws of only one are in memory."""
        return [
            known[i]
            if known and np.count_nonzero(weights) == 1
            else evidence(self._combination(weights, self._fixed.names[i]), self._unshrunken_draws(weights))
            for i, weights in zip(columns, centred_weights(self._to_user, columns), strict=True)
        ]

    def regions(
        self, delta: float | None = None, fdr: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The `PosteriorCurve.regions` of every effect, each found on its own, in one table."""
        return stack_frames(
            "effect", {n: self.effect(n).regions(delta, fdr, level) for n in self._fixed.names}
        )

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each effect and point, with the mean, sd, pointwise interval and simultaneous band."""
        return stack_frames("effect", {name: self.effect(name).to_frame(level) for name in self._fixed.names})

    def to_arviz(self, points: int | None = None) -> Any:
        """The effects and variance functions as ArviZ's InferenceData, at all or this many ``points``."""
        return self._inference_data(points, as_sampled=False)

    def _inference_data(self, points: int | None, as_sampled: bool) -> Any:
        most = None if points is None else require_count("points", points, 1)
        quantities = self._other_quantities_as_sampled() if as_sampled else self._other_quantities()
        effects = [self._as_sampled(own) if as_sampled else own for own in self._effects(None)]
        return export.inference_data(effects, {name: values for name, values, _ in quantities}, most)

    def to_nifti(self, values: Any, path: str | os.PathLike[str] | None = None) -> Any:
        """Values on the grid, such as ``fit.effect(name).mean()``, as an image in the space of the data.

        A list of such arrays gives a 4D image. With a ``path``, it is also saved.
        """
        return write_volumes(values, self._domain.shape, self._domain.space, path)

    def to_r(self) -> Any:
        """The fit as the R package's S3 object, in this process's R. It needs rpy2."""
        from wavefmm_r.fits import fit_to_r

        return fit_to_r(self)

    def diagnostics(self, points: int = 1024) -> pd.DataFrame:
        """R-hat, effective sample sizes and acceptance rates; warns if the chains fall short.

        Each row gives the worst of up to ``points`` evenly spaced grid points.
        """
        require_count("points", points, 1)
        effects = ((name, self._as_sampled(self.effect(name)), np.nan) for name in self._fixed.names)
        rows = {}
        for source in (effects, self._other_quantities_as_sampled()):
            for name, values, acceptance in source:
                if isinstance(values, PosteriorCurve):
                    values = values._at_points(diagnostics.spaced_points(values, points))
                rows[name] = {**diagnostics.convergence_row(values), "acceptance": acceptance}
        table = pd.DataFrame.from_dict(rows, orient="index")
        if problem := self._advice(table):
            warn(problem, ConvergenceWarning)
        return table

    def summary(self, level: float = 0.95) -> Summary:
        """Whether and where each effect differs from zero, its size, and whether the chains agree."""
        require_fraction("level", level)
        rows, known, run = {}, {}, self.settings
        for i, weights in enumerate(np.eye(len(self._fixed.names))):
            curve = self._combination(weights, self._fixed.names[i])
            known[i] = evidence(curve, self._unshrunken_draws(weights))
            rows[curve.label] = effect_row(curve, joint_test(curve.label, [known[i]], level))
            points = diagnostics.spaced_points(curve, _SUMMARY_POINTS)
            rows[curve.label] |= diagnostics.convergence_row(self._as_sampled(curve)._at_points(points))
        table = pd.DataFrame.from_dict(rows, orient="index")
        several = {term: span for term, span in self._fixed.terms.items() if len(span) > 1}
        tests = [joint_test(term, self._evidence(span, known), level) for term, span in several.items()]
        chains = f"{run.chains} chain{'s' * (run.chains > 1)} of {run.draws} draws, seed {run.seed}"
        axes = ", ".join(self._domain.names)
        places = {term: condition(self._fixed, span) for term, span in self._fixed.terms.items()}
        conditions = "".join(f" {term} is taken at {place}." for term, place in places.items() if place)
        notes = [
            f"share_nonzero is the share of the grid in those regions. p_value is for all of it.{conditions}"
        ]
        try:
            variation = self._variation()
        except MissingCodeError as error:
            variation = Fit._variation(self)
            notes.append(f"The variances are left out. {error}")
        return Summary(
            (*self._describe(), chains),
            table[["min", "max", "share_nonzero", "p_value", "rhat", "ess_bulk", "where"]],
            (*notes, *filter(None, [self._advice(table)]), *self._notes()),
            term_table(tests, self._domain),
            variation,
            f"Where each effect differs from zero, at the {100 * level:g}% level ({axes}):",
            run.chains * run.draws,
            conditions,
        )

    def plot(
        self,
        effects: str | Sequence[str] | None = None,
        ax: Any = None,
        level: float = 0.95,
        delta: float | None = None,
        fdr: float | None = None,
        plane: tuple[int, float] | None = None,
    ) -> np.ndarray:
        """Draw effects (by default all) as `PosteriorCurve.plot` does, and return the array of axes."""
        from .figures import plot_effects

        return plot_effects(self._effects(effects), ax, level=level, delta=delta, fdr=fdr, plane=plane)

    def plot_trace(
        self, effects: str | Sequence[str] | None = None, at: Any = None, ax: Any = None
    ) -> np.ndarray:
        """Draw the chains of effects, or of any rows of `diagnostics`, and return the array of axes.

        Each is taken at the position ``at``; by default, where it is largest.
        """
        from .figures import plot_traces

        others = {name: values for name, values, _ in self._other_quantities_as_sampled()}
        names = self._names(effects)
        return plot_traces(
            {n: others[n] if n in others else self._as_sampled(self.effect(n)) for n in names}, at, ax
        )

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the whole fit, data included, to one file that `load` opens; and return its path.

        A file that is already there is replaced only once the new one is complete.
        """
        from ..storage.fits import save

        return save(self, path)

    def report(
        self,
        path: str | os.PathLike[str] = "report.html",
        *,
        title: str | None = None,
        level: float = 0.95,
        delta: float | None = None,
        fdr: float | None = None,
    ) -> Path:
        """Write one self-contained page of findings, plots, checks and methods; and return its path.

        ``level``, ``delta`` and ``fdr`` are those of `regions`. The ``title`` is by default the formula.
        """
        from ..report.page import write_report

        return write_report(self, path, title, level, delta, fdr)

    def _names(self, effects: str | Sequence[str] | None) -> list[str]:
        return [effects] if isinstance(effects, str) else list(effects or self._fixed.names)

    def _effects(self, effects: str | Sequence[str] | None) -> list[PosteriorCurve]:
        return [self.effect(name) for name in self._names(effects)]

    def _advice(self, table: pd.DataFrame) -> str | None:
        return diagnostics.advice(table, self._fixed.names, self.settings.warmup, self.settings.draws)

    def _warn_if_chains_disagree(self) -> None:
        curves = {name: self._as_sampled(self.effect(name)) for name in self._fixed.names}
        if problem := diagnostics.gross_failure(
            curves, self._quick_look(), self.settings.warmup, self.settings.draws
        ):
            warn(problem, ConvergenceWarning)
