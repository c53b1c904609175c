"""What every kind of fit can do, given a way to make its curves."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, FixedDesign

from ..data.domain import Domain
from ..data.nifti import write_volumes
from ..engine.settings import Settings
from ..errors import (
    ConvergenceWarning,
    InputError,
    require_count,
    require_fraction,
    warn,
)
from ..posterior.curve import PosteriorCurve, drawn_as
from ..posterior.joint import TermTest
from ..storage.hierarchy import Header
from ..storage.provenance import Provenance
from ..storage.whole import write_fit
from ..support.atomic import writable
from ..support.outputs import OUTPUTS
from .anova import anova_table
from .arviz_data import inference_data
from .backend import Backend, Description
from .diagnostics import advice, convergence_table, parameter_table
from .effect_sizes import standardised
from .family import CurveFamily
from .hypotheses import term_test
from .loo import Loo
from .marginal import marginal_means, pairwise
from .prediction import LevelCurves, Prediction, classes_of, stack_frames
from .summary import Summary, page, summarise
from .surfaces import surface, surface_row
from .traces import traced
from .weights import contrast_weights

_MOST_GROUPS, _SURFACE_ROWS = 28, 40
#: With more values than this in the effects' draws, a summary is too slow to show unasked.
_DISPLAYED_VALUES = 100_000_000

F = TypeVar("F", bound="Fit")


class Fit:
    """A fitted model of any kind, as `fit`, `fit_sparse` and `load` return it.

    Attributes:
        settings: The sampler's settings, with the seed that repeats it.
        rows: The position in the user's data of each curve, or observation, that was fitted.
    """

    def __init__(
        self,
        design: Design | None,
        fixed: FixedDesign,
        domain: Domain,
        settings: Settings,
        _backend: Backend,
        _provenance: Provenance,
    ) -> None:
        self._design, self._fixed, self._domain, self.settings = design, fixed, domain, settings
        self._backend, self._provenance, self.rows = _backend, _provenance, _backend.rows

    def __repr__(self) -> str:
        return f"<wavefmm fit: {'; '.join(self._backend.headline())}>"

    def _repr_html_(self) -> str:
        values = (
            (len(self._fixed.names) + _SURFACE_ROWS * len(self._backend.surfaces))
            * self._domain.size
            * self.settings.chains
            * self.settings.draws
        )
        if values > _DISPLAYED_VALUES:
            return page(self._backend.headline(), "", ("Call summary() for the results.",))
        return self.summary()._repr_html_()

    @property
    def description(self) -> Description:
        """What was fitted to what."""
        return self._backend.describe()

    @property
    def provenance(self) -> Provenance:
        """The software, the data and any command that made this fit."""
        if not self._provenance.checksum:
            self._provenance = replace(self._provenance, checksum=self._backend.checksum())
        return self._provenance

    @property
    def effect_names(self) -> list[str]:
        """The fixed effects, as patsy names them, and then any surfaces of ``s()`` and ``ff()``."""
        return self._backend.effect_names

    @property
    def grid(self) -> Any:
        """The positions of the points; for images, a tuple with an array for each axis."""
        return self._domain.grid

    @property
    def channels(self) -> list[str]:
        """The names of the channels, in the order of their axis. It is empty if there are none."""
        return list(self._domain.channels.names) if self._domain.channels else []

    def effect(self, name: str) -> PosteriorCurve:
        """The curve of one fixed effect."""
        return self._backend.shown_effect(self._backend.effect_number(name))

    def contrast(self, contrast: str | Mapping[str, float]) -> PosteriorCurve:
        """A weighted sum of effects, as text such as ``"a - 2 * b"`` or a dict of weights."""
        weights, constant = contrast_weights(contrast, self._fixed.names, self._fixed.terms)
        label = (
            contrast if isinstance(contrast, str) else " + ".join(f"{w:g} {n}" for n, w in contrast.items())
        )
        curve = self._backend.combination(weights, label)
        curve = curve + constant if constant else curve
        curve.label = label
        return curve

    def mean_curve(self, /, **covariates: Any) -> PosteriorCurve:
        """The population curve. Unnamed factors are averaged evenly, and numbers held at their mean."""
        named = ", ".join(f"{name}={'curve' if np.ndim(own) else own}" for name, own in covariates.items())
        return drawn_as("height", self._backend.mean_curve(covariates, f"mean({named})" if named else "mean"))

    def unshrunken(self, effect: str | Mapping[str, float]) -> np.ndarray:
        """The estimate of an effect or contrast with no shrinkage; in a Gaussian fit, least squares."""
        names, terms = self._fixed.names, self._fixed.terms
        named = isinstance(effect, str) and (effect in names or effect in terms)
        weights, constant = contrast_weights({str(effect): 1} if named else effect, names, terms)
        return self._backend.unshrunken(weights) + constant

    def means(
        self,
        factor: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> CurveFamily:
        """The marginal mean of each level, with other factors averaged evenly and numbers at their mean.

        They are taken before shrinkage, so that they do not depend on which level is the reference.

        Args:
            factor: A column of the data, or several for each of their cells; by default, all factors.
            by: One or more columns, within each level of which they are taken.
            at: The value of other covariates; or for any of ``factor`` and ``by``, the values to take.
        """
        return marginal_means(self._backend, factor, by, at)

    def pairs(
        self,
        factor: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
    ) -> CurveFamily:
        """Every difference between two `means` that share a level of ``by``, under one joint band."""
        return pairwise(self._backend, factor, by, at)

    def anova(self, level: float = 0.95) -> pd.DataFrame:
        """A `test` of each term, averaged evenly over the other factors and at the means of the numbers.

        Each row has the term's ``df``, its ``p_value``, and ``where`` it matters. Like `means`, it does not
        depend on how the factors are coded.
        """
        return anova_table(self._backend, require_fraction("level", level))

    def test(self, term: str | Sequence[str], level: float = 0.95) -> TermTest:
        """Whether any effect of a term, or of several, differs from zero anywhere; and where.

        It looks at single points and at moving averages of several widths, and allows for all of them.
        """
        return term_test(self._backend, term, require_fraction("level", level))

    def regions(
        self, delta: float | None = None, fdr: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """The `PosteriorCurve.regions` of every effect, each found on its own, in one table."""
        return stack_frames(
            "effect", {n: self.effect(n).regions(delta, fdr, level) for n in self.effect_names}
        )

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each effect and point, with the mean, sd, pointwise interval and simultaneous band."""
        return stack_frames("effect", {name: self.effect(name).to_frame(level) for name in self.effect_names})

    def variance(
        self, term: str = "residual", column: str | None = None, stratum: Any = None
    ) -> PosteriorCurve:
        """The variance along the curve, of the residuals or of a random term such as ``"rat"``.

        ``column`` picks a slope of the term, and ``stratum`` a level of the block's ``by``.
        """
        return self._backend.variance(term, column, stratum)

    def variance_share(self, term: str = "residual") -> PosteriorCurve:
        """A term's share of the variance at each point, with slopes and strata averaged over the curves."""
        return self._backend.variance_share(term)

    def standardised(
        self, effect: str | Mapping[str, float] | PosteriorCurve, term: str | None = None
    ) -> PosteriorCurve:
        """An effect, contrast or curve over the standard deviation at each point, as Cohen's d is.

        That is the standard deviation of one curve about the fixed effects, with all random terms in it;
        or else that of one ``term``, such as "residual".
        """
        if isinstance(effect, str) and (effect in self._fixed.names or effect in self._fixed.terms):
            effect = self.effect(effect)
        curve = effect if isinstance(effect, PosteriorCurve) else self.contrast(effect)
        return standardised(self._backend, curve, term)

    def covariance_curve(
        self,
        position: Any,
        term: str | None = None,
        column: str | None = None,
        stratum: Any = None,
        channel: str | None = None,
    ) -> PosteriorCurve:
        """One row of the `covariance` with its posterior: that of each point with this ``position``.

        So ``covariance_curve(s).at(t)`` is one entry. The ``term`` is by default the residuals; in a sparse
        fit, the subjects. With channels, ``channel`` says which one the position is in.
        """
        return surface_row(self._backend, position, term, column, stratum, channel)

    def covariance(
        self,
        term: str = "residual",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        every: int = 1,
    ) -> np.ndarray:
        """The posterior mean covariance of a term between each pair of points.

        Args:
            column: As in `variance`; or a pair, for the covariance between an intercept and a slope.
            window: Only the points from ``(start, end)``; for an image, a box between two corners,
                whose points come in the order of ``ravel()``.
            every: Only one point in this many, along each axis.
        """
        return surface(self._backend, term, column, stratum, window, every, normalised=False)

    def correlation(
        self,
        term: str = "residual",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        every: int = 1,
    ) -> np.ndarray:
        """The correlation that `covariance` implies. It is NaN at a point that never varies."""
        return surface(self._backend, term, column, stratum, window, every, normalised=True)

    def correlation_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each sampled parameter of an AR1, Exponential or CompoundSymmetry structure."""
        return parameter_table(self._backend, level)

    def random_effects(self, term: str, column: str | None = None) -> LevelCurves:
        """The curve of each level of a random term. ``column`` picks a slope."""
        if term == "residual":
            raise InputError("The residuals are not a random term. Use residuals().")
        return self._backend.random_effects(term, column)

    def fitted(self, random: bool = True) -> np.ndarray:
        """The posterior mean of each of the ``rows``, with or without its random effects."""
        return self._backend.fitted(random)

    def residuals(self, random: bool = True) -> np.ndarray:
        """The data less their `fitted` values, with NaN where a point is missing."""
        fitted = self.fitted(random)
        return np.asarray(self._backend.observed() - fitted)

    def outliers(self, term: str = "residual", level: float = 0.95) -> pd.DataFrame:
        """A row for each curve, or each level of a random term, in input order.

        The ``score``, with an interval, is the sum of its individual scales; in a sparse fit, a subject's
        mean square. The ``outlier_rule`` of the `description` says when it is ``flagged``.
        """
        return self._backend.outliers(term, level)

    def predict(self, new: Any = None, residual: bool = True, *, observed: Any = None) -> Prediction:
        """A new curve for each row of covariates; without its ``residual``, the subject's own mean curve.

        A level that was fitted brings its random effect. One that was not, or is not given, is drawn anew.

        Args:
            new: The rows. By default, one for each subject of ``observed``, in order of appearance.
            observed: For a sparse fit, a long table of new observations, which inform their subjects.
        """
        return self._backend.predict(new, residual, observed)

    def log_density(self, new: Any, *, curve: Any = None, grid: Any = None) -> np.ndarray:
        """The log predictive density of each new curve on its own, with missing points integrated out.

        ``new`` holds curves and covariates, and ``curve`` and ``grid`` find them, as for `Model`. For a
        sparse fit it is a long table with the fitted columns; a fitted subject is given its fitted points.
        """
        return self._backend.log_density(new, curve, grid)

    def loo(self, by: str | None = None, draws: int | None = None) -> Loo:
        """How well each complete curve is predicted from the others, by Pareto smoothed importance sampling.

        Args:
            by: "coefficient", the default, reweights the draws for each coefficient of a curve, and adds up.
                "curve" reweights them once for the whole curve, as ArviZ does, and needs far more curves.
                A sparse fit leaves out each "subject".
            draws: The most draws to use; by default all, or as few as 500 for large data by coefficient.
        """
        return self._backend.loo(by, draws)

    def to_arviz(
        self, points: int | None = None, log_likelihood: bool = True, *, as_sampled: bool = False
    ) -> Any:
        """The effects and variance functions as ArviZ's InferenceData, at all or this many ``points``.

        It also has the data, and the ``log_likelihood`` that ``loo(by="curve")`` uses. For R-hat and
        effective sample sizes, take the draws ``as_sampled``: in the chains' order, without their dependence.
        """
        most = None if points is None else require_count("points", points, 1)
        return inference_data(self._backend, most, log_likelihood, as_sampled)

    def to_nifti(self, values: Any, path: str | os.PathLike[str] | None = None) -> Any:
        """Values on the grid, such as ``fit.effect(name).mean()``, as an image in the space of the data.

        A list of such arrays gives a 4D image. With a ``path``, it is also saved. Channels become
        the volumes of a 4D image.
        """
        whole, shape = self._domain.shape, self._domain.of_channel().shape
        if self._domain.channels and np.shape(values)[-len(whole) :] == whole:
            values = np.moveaxis(values, self._domain.channels.axis - len(whole), -len(whole)).reshape(
                -1, *shape
            )
        return write_volumes(values, shape, self._domain.space, path)

    def to_r(self) -> Any:
        """The fit as the R package's S3 object, in this process's R. It needs rpy2."""
        return OUTPUTS["r"](self)

    def diagnostics(self, points: int = 1024) -> pd.DataFrame:
        """R-hat, effective sample sizes and acceptance rates; warns if the chains fall short.

        Each row gives the worst of up to ``points`` evenly spaced grid points.
        """
        table = convergence_table(self._backend, require_count("points", points, 1))
        if problem := advice(table, self.effect_names, self.settings):
            warn(problem, ConvergenceWarning)
        return table

    def summary(self, level: float = 0.95) -> Summary:
        """Whether and where each effect differs from zero, its size, and whether the chains agree."""
        return summarise(self._backend, require_fraction("level", level))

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

        return plot_effects(
            list(map(self.effect, self._names(effects))), ax, level=level, delta=delta, fdr=fdr, plane=plane
        )

    def plot_trace(
        self, effects: str | Sequence[str] | None = None, at: Any = None, ax: Any = None
    ) -> np.ndarray:
        """Draw the chains of effects, or of any rows of `diagnostics`, and return the array of axes.

        Each is taken at the position ``at``; by default, where it is largest.
        """
        from .figures import plot_traces

        return plot_traces(traced(self._backend, self._names(effects)), at, ax)

    def plot_means(
        self, by: str | None = None, ax: Any = None, level: float = 0.95, data: bool = True, plane: Any = None
    ) -> Any:
        """Draw the `mean_curve`, or that of each level of ``by``, over the ``data``, and return the axes."""
        if by is None:
            means, groups = {"mean": self.mean_curve()}, np.zeros(len(self._fixed.matrix), dtype=int)
        else:
            factor = classes_of(self._design, by, _MOST_GROUPS)
            means = {f"{by} = {name}": self.mean_curve(**{by: name}) for name in factor.categories}
            groups = factor.codes
        return self._backend.plot_means(means, groups if data else None, ax, level, plane)

    def plot_variance(
        self, share: bool = False, ax: Any = None, level: float = 0.95, plane: Any = None
    ) -> Any:
        """Draw every variance function, or each term's ``share``, and return the axes."""
        from .figures import plot_together

        terms = sorted(self._backend.variation().index, key="residual".__ne__) if share else ()
        curves = {term: self.variance_share(term) for term in terms} if share else self._backend.variances()
        if not curves:
            raise InputError(
                "This model has no random term, and its mean sets its variance. Use plot_means()."
            )
        return plot_together(curves, "share of variance" if share else "variance", ax, level, plane)

    def plot_surface(
        self,
        term: str | None = None,
        kind: str = "correlation",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw a term's `correlation` or `covariance`, and return the axes.

        By default it is that of the residuals; in a sparse fit, of the subjects.
        """
        from .figures import plot_surface

        return plot_surface(self._backend, term, kind, column, stratum, window, ax)

    def plot_outliers(self, term: str = "residual", ax: Any = None, plane: Any = None) -> np.ndarray:
        """Draw the scores beside the outlier functions, or data, of the highest, and return the two axes."""
        return self._backend.plot_outliers(term, ax, plane)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the whole fit, data included, to one file that `load` opens; and return its path.

        A file that is already there is replaced only once the new one is complete. It opens in every
        later release, which a pickle does not.
        """
        target, tiles = writable(path), self._backend.tiles
        header = Header(
            self._backend.kind, len(tiles), self.settings, self.provenance, any(t.joint for t in tiles)
        )
        write_fit(target, header, self._backend.saved_form(), tiles)
        return target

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
        return Path(OUTPUTS["report"](self, path, title, level, delta, fdr))

    def _names(self, effects: str | Sequence[str] | None) -> list[str]:
        return [effects] if isinstance(effects, str) else list(effects or self.effect_names)


def fit_of(kind: type[F], backend: Backend, provenance: Provenance) -> F:
    return kind(backend.design, backend.fixed, backend.domain, backend.settings, backend, provenance)


def backend_of(fit: Fit) -> Backend:
    """The package's own way to the facts that are not promised to users."""
    return fit._backend


def record_command(
    fit: Fit, command: str, files: Iterable[tuple[str, str]] = (), warnings: Iterable[str] = ()
) -> None:
    fit._provenance = replace(fit._provenance, command=command, files=tuple(files), warnings=tuple(warnings))
