"""What every kind of fit can do, given a way to make its curves."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, FixedDesign

from ..data.domain import Domain
from ..data.nifti import write_volumes
from ..errors import ConvergenceWarning, InputError, require_count, require_fraction, warn
from ..fitters.offers import require_offered
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve, drawn_as, with_unshrunken
from ..posterior.joint import TermTest
from ..storage.hierarchy import Header
from ..storage.provenance import Provenance
from ..storage.whole import SavedParts, write_fit
from ..support.argument_help import shared_help
from ..support.atomic import writable
from ..support.cores import one_blas_thread
from ..support.outputs import OUTPUTS
from ..support.settings import Settings
from .anova import anova_table
from .arviz_data import inference_data
from .covariance import surface, surface_row
from .curve_collections import LevelCurves, Prediction, stack_frames
from .description import Description, describe, headline
from .diagnostics import advice, convergence_table, parameter_table
from .effect_names import contrast_weights
from .effects import effect_curve, effect_number, mean_curve
from .family import CurveFamily
from .hypotheses import term_test
from .loo import Loo
from .marginal import marginal_means, pairwise, unshrunken_sum
from .new_data import classes_of
from .outliers import Outliers
from .panels import traced
from .prediction import predict, random_effects
from .principal import PrincipalComponent, principal_components
from .reliability import Reliability, reliability
from .scoring import log_density, loo
from .summary import Summary, page, summarise
from .units import in_effect_units
from .variation import overall_variances, standardised, variance_curve, variance_curves, variance_share

_MOST_GROUPS = 28
_SURFACE_ROWS = 40
#: With more values than this in the effects' draws, a summary is too slow to show unasked.
_DISPLAYED_VALUES = 100_000_000


@shared_help
class Fit:
    """A fitted model of any kind, as `fit`, `fit_sparse` and `load` return it.

    Start with `summary`, `plot` and `report`. For a question of your own, `effect`, `contrast` and
    `mean_curve` give a `PosteriorCurve`, and `pairs` compares levels. `diagnostics` checks the chains.

    Attributes:
        settings: The sampler's settings, with the seed that repeats it.
        rows: The position in the user's data of each curve, or observation, that was fitted.
    """

    _timing: "Fit | None" = None

    def __init__(
        self,
        design: Design | None,
        fixed: FixedDesign,
        domain: Domain,
        settings: Settings,
        _fitter: Fitter,
        _provenance: Provenance,
    ) -> None:
        self._design = design
        self._fixed = fixed
        self._domain = domain
        self.settings = settings
        self._fitter = _fitter
        self._provenance = _provenance
        self.rows = _fitter.rows
        self._scored: tuple[str, Outliers] | None = None

    def __repr__(self) -> str:
        return f"<wavefmm fit: {'; '.join(headline(self._fitter))}>"

    def _repr_html_(self) -> str:
        values = (
            (len(self._fixed.names) + _SURFACE_ROWS * len(self._fitter.surfaces))
            * self._domain.size
            * self.settings.chains
            * self.settings.draws
        )
        if values > _DISPLAYED_VALUES:
            return page(headline(self._fitter), "", ("Call summary() for the results.",))
        return self.summary()._repr_html_()

    @property
    def description(self) -> Description:
        """What was fitted to what."""
        return describe(self._fitter)

    @property
    def provenance(self) -> Provenance:
        """The software, the data and any command that made this fit."""
        if not self._provenance.checksum:
            self._provenance = replace(self._provenance, checksum=self._fitter.checksum())
        return self._provenance

    @property
    def effect_names(self) -> list[str]:
        """The fixed effects, as patsy names them, and then any surfaces of ``s()`` and ``ff()``."""
        return self._fitter.effect_names

    @property
    def method(self) -> str:
        """Whether the posterior was found with no chain, as "direct", or by "mcmc"."""
        return "mcmc" if self._fitter.has_chains else "direct"

    @property
    def grid(self) -> Any:
        """The positions of the points; for images, a tuple with an array for each axis."""
        return self._domain.grid

    @property
    def channels(self) -> list[str]:
        """The names of the channels, in the order of their axis. It is empty if there are none."""
        return list(self._domain.channels.names) if self._domain.channels else []

    @property
    def timing(self) -> "Fit | None":
        """With ``align=``, the fit of the displacements, in which a positive effect is a delay; else None."""
        return self._timing

    def effect(self, name: str) -> PosteriorCurve:
        """The curve of one fixed effect.

        Args:
            name: One of `effect_names`; or a shorter name that can mean only one, such as "diet" for
                "diet[T.fish]".

        Returns:
            Its `PosteriorCurve`. That of ``s()`` or ``ff()`` is a surface.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> slope = fit.effect("time")
            >>> lower, upper = slope.band(0.95)
            >>> slope.draws.shape  # chains, draws, points
            (4, 1000, 32)
        """
        return effect_curve(self._fitter, effect_number(self._fitter, name))

    def contrast(self, contrast: str | Mapping[str, float]) -> PosteriorCurve:
        """A weighted sum of effects.

        Args:
            contrast: Text such as ``"a - 2 * b"``, or a dict from names of effects to their weights.

        Returns:
            Its `PosteriorCurve`.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> at_12_hours = fit.contrast("diet[T.fish] + 12 * diet[T.fish]:time")
            >>> same = fit.contrast({"diet": 1, "diet:time": 12})
            >>> bool(abs(at_12_hours.mean() - same.mean()).max() < 1e-6)
            True
        """
        weights, constant = contrast_weights(contrast, self._fixed.names, self._fixed.terms)
        label = (
            contrast if isinstance(contrast, str) else " + ".join(f"{w:g} {n}" for n, w in contrast.items())
        )
        curve = self._fitter.effects(weights, label)
        curve = curve + constant if constant else curve
        curve.label = label
        if self._fitter.has_unshrunken:
            with_unshrunken(curve, partial(unshrunken_sum, self._fitter, weights, label, constant))
        return in_effect_units(self._fitter, curve)

    def mean_curve(self, /, **covariates: Any) -> PosteriorCurve:
        """The population's mean curve at given covariates, with no random effect.

        Args:
            **covariates: A value for any of the covariates. Other factors are averaged evenly, and other
                numbers are held at their mean.

        Returns:
            Its `PosteriorCurve`, on the scale of the response.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> gap = fit.mean_curve(diet="fish", time=12) - fit.mean_curve(diet="corn", time=12)
            >>> gap.average(29, 32).probability(above=0) > 0.95
            True
        """
        named = ", ".join(
            f"{name}={'curve' if np.ndim(value) else value}" for name, value in covariates.items()
        )
        return drawn_as("height", mean_curve(self._fitter, covariates, f"mean({named})" if named else "mean"))

    def unshrunken(self, effect: str | Mapping[str, float]) -> np.ndarray:
        """The estimate with no shrinkage, to check the height of a narrow peak. Sparse fits have none.

        Args:
            effect: The name of an effect, or a `contrast`.

        Returns:
            An array on the grid. In a Gaussian fit, it is the generalised least squares estimate.
        """
        names = self._fixed.names
        terms = self._fixed.terms
        named = isinstance(effect, str) and (effect in names or effect in terms)
        weights, constant = contrast_weights({str(effect): 1} if named else effect, names, terms)
        require_offered("unshrunken", self._fitter.kind)
        return self._fitter.estimate(weights) + constant

    def means(
        self,
        factor: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        scale: str = "link",
    ) -> CurveFamily:
        """The marginal mean of each level, with other factors averaged evenly and numbers at their mean.

        They are taken before shrinkage, so that they do not depend on which level is the reference.

        Args:
            factor: {factor}
            by: {within_levels}
            at: {at}
            scale: "link" for the scale of the model. "response" undoes a link, or a calculation such as
                ``log(y)``, after the averaging.

        Returns:
            A `CurveFamily`, which maps labels to posterior curves.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> list(fit.means("diet", at={"time": 12}))
            ['corn', 'fish']
        """
        return marginal_means(self._fitter, factor, by, at, scale)

    def pairs(
        self,
        factor: str | Sequence[str] | None = None,
        by: str | Sequence[str] | None = None,
        *,
        at: Mapping[str, Any] | None = None,
        reference: Any = None,
        scale: str = "link",
    ) -> CurveFamily:
        """Post hoc comparisons: every difference between two `means` that share a level of ``by``.

        Args:
            factor: {factor}
            by: {within_levels}
            at: {at}
            reference: A level, such as the control. Each other level less this one is then given, in a band
                for those comparisons alone.
            scale: "link" for differences on the scale of the model. "response" gives ratios after a log link
                or ``log(y)``, and odds ratios after a logit link, which are judged against 1.

        Returns:
            A `CurveFamily`, whose one band allows for all pairs and points. A pair is the earlier level less
            the later.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> gaps = fit.pairs("diet", by="time", at={"time": [0, 12]})
            >>> list(gaps)
            ['corn - fish | time = 0', 'corn - fish | time = 12']
            >>> table = gaps.summary()
        """
        return pairwise(self._fitter, factor, by, at, reference, scale)

    def anova(self, level: float = 0.95) -> pd.DataFrame:
        """A `test` of each term, averaged evenly over the other factors and at the means of the numbers.

        Like `means`, it does not depend on how the factors are coded.

        Args:
            level: {test_level}

        Returns:
            A table with a row for each term, which has its ``df``, its ``p_value``, and ``where`` it matters.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> list(fit.anova().index)
            ['diet', 'time', 'diet:time']
        """
        return anova_table(self._fitter, require_fraction("level", level))

    def test(self, term: str | Sequence[str], level: float = 0.95) -> TermTest:
        """Whether any effect of a term, or of several, differs from zero anywhere; and where.

        It looks at single points and at moving averages of several widths, and allows for all of them.

        Args:
            term: A term of the formula, or a list to test together. Beside an interaction, a term is tested
                at the other's reference level or zero; `anova` averages instead.
            level: {test_level}

        Returns:
            A `TermTest`, with the ``p_value`` and the ``regions``.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> fit.test(["diet", "diet:time"]).nonzero  # does diet matter at all?
            True
        """
        return term_test(self._fitter, term, require_fraction("level", level))

    def power(
        self,
        term: str,
        n: int | Sequence[int],
        effect: Any = None,
        *,
        subject: str | None = None,
        level: float = 0.95,
        replicates: int = 200,
    ) -> pd.DataFrame:
        """The chance that `test` finds a term in a new study, with this fit as its pilot.

        Each study is simulated with the pilot's design, variances and correlations along the curve, and is
        fitted with the defaults. Those variances are taken as known.

        Args:
            term: The term to test.
            n: The sizes to try. They count the subjects of all groups together, or the curves if there is no
                random term. Groups keep the pilot's proportions, and subjects its number of curves.
            effect: The true effect, as a curve on the grid; or one for each column of a term with several.
                By default it is the pilot's estimate, which is optimistic.
            subject: The grouping factor that ``n`` counts; by default, the formula's first.
            level: {test_level}
            replicates: The studies to simulate of each size.

        Returns:
            A table with a row for each ``n``, which has the ``power`` and its Monte Carlo error ``se``.
        """
        return cast(pd.DataFrame, OUTPUTS["power"](self._fitter, term, n, effect, subject, level, replicates))

    def regions(
        self,
        delta: float | None = None,
        fdr: float | None = None,
        level: float = 0.95,
        *,
        rule: str = "screened",
        null: float | None = None,
        alternative: str = "two-sided",
        within: float | None = None,
    ) -> pd.DataFrame:
        """Where each effect matters. Each is taken on its own, with no allowance for the others.

        Args:
            delta: {delta}
            fdr: {fdr}
            level: {band_level}
            rule: {rule}
            null: {null}
            alternative: {alternative}
            within: {margin}

        Returns:
            The `PosteriorCurve.regions` of every effect in one table, with a column ``effect``.
        """
        asked: dict[str, Any] = {"rule": rule, "null": null, "alternative": alternative, "within": within}
        return stack_frames(
            "effect", {n: self.effect(n).regions(delta, fdr, level, **asked) for n in self.effect_names}
        )

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """Every effect's estimate and uncertainty, as a table to export or plot.

        Args:
            level: {level}

        Returns:
            The `PosteriorCurve.to_frame` of every effect in one table, with a column ``effect``.
        """
        return stack_frames("effect", {name: self.effect(name).to_frame(level) for name in self.effect_names})

    def variance(
        self, term: str = "residual", column: str | None = None, stratum: Any = None
    ) -> PosteriorCurve:
        """The variance along the curve, of the residuals or of a random term.

        Args:
            term: {term}
            column: {column}
            stratum: {stratum}

        Returns:
            Its `PosteriorCurve`.
        """
        return variance_curve(self._fitter, term, column, stratum)

    def variance_share(self, term: str = "residual") -> PosteriorCurve:
        """A term's share of the variance at each point, with slopes and strata averaged over the curves.

        Args:
            term: {term}

        Returns:
            A `PosteriorCurve` between 0 and 1. For a random intercept, it is the intraclass correlation.
        """
        return variance_share(self._fitter, term)

    def reliability(self, subject: str, window: Any = None) -> Reliability:
        """How well one curve tells subjects apart, and how large a change in one subject is more than error.

        A term that is constant within subjects, such as their site, counts as a difference between them. All
        others, such as sessions and raters, count as error. The fixed effects count as neither.

        Args:
            subject: The grouping factor whose levels were measured more than once.
            window: ``(start, end)`` in the grid's units, for the reliability of the average over that
                stretch; for an image, two opposite corners. By default, it is that of each point.

        Returns:
            A `Reliability`, with the ``icc``, the ``sem`` and the ``detectable_change``.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> lower, upper = fit.reliability("rat", window=(20, 30)).icc.interval()
        """
        return reliability(self._fitter, subject, window)

    def standardised(
        self, effect: str | Mapping[str, float] | PosteriorCurve, term: str | None = None
    ) -> PosteriorCurve:
        """An effect over the standard deviation at each point, as Cohen's d is.

        Args:
            effect: The name of an effect, a `contrast`, or any posterior curve of this fit.
            term: Use this term's standard deviation alone, such as that of "residual". By default it is that
                of one curve about the fixed effects, with all random terms in it.

        Returns:
            A `PosteriorCurve`, which is NaN where nothing varies.
        """
        if isinstance(effect, str) and (effect in self._fixed.names or effect in self._fixed.terms):
            effect = self.effect(effect)
        curve = effect if isinstance(effect, PosteriorCurve) else self.contrast(effect)
        return standardised(self._fitter, curve, term)

    def covariance_curve(
        self,
        position: Any,
        term: str | None = None,
        column: str | None = None,
        stratum: Any = None,
        channel: str | None = None,
    ) -> PosteriorCurve:
        """One row of the `covariance`, with its posterior.

        Args:
            position: The position, in the grid's units, whose covariance with each point is wanted.
            term: {shown_term}
            column: {column}
            stratum: {stratum}
            channel: The channel that the position is in, if the fit has channels.

        Returns:
            A `PosteriorCurve`, so that ``covariance_curve(s).at(t)`` is one entry with its interval.
        """
        return surface_row(self._fitter, position, term, column, stratum, channel)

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
            term: {term}
            column: {column_or_pair}
            stratum: {stratum}
            window: {window}
            every: {every}

        Returns:
            A square array, of at most 10,000 points a side.
        """
        return surface(self._fitter, term, column, stratum, window, every, normalised=False)

    def correlation(
        self,
        term: str = "residual",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        every: int = 1,
    ) -> np.ndarray:
        """The correlation between each pair of points that `covariance` implies.

        Args:
            term: {term}
            column: {column_or_pair}
            stratum: {stratum}
            window: {window}
            every: {every}

        Returns:
            A square array, which is NaN at a point that never varies.
        """
        return surface(self._fitter, term, column, stratum, window, every, normalised=True)

    def principal_components(
        self,
        count: int | str | None = None,
        term: str | None = None,
        column: str | None = None,
        stratum: Any = None,
    ) -> list[PrincipalComponent]:
        """The main ways in which a term's curves differ: the leading eigenfunctions of its `covariance`.

        They are found in each draw, with the sign of those of the mean covariance. Components of nearly equal
        variance swap between draws, which shows as wide bands.

        Args:
            count: How many; by default three. Text in this place is the ``term``.
            term: {component_term}
            column: {column}
            stratum: {stratum}

        Returns:
            A list of `PrincipalComponent`, from the largest.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> first, second, third = fit.principal_components("rat")
            >>> first.share.mean() > second.share.mean()
            True
        """
        if isinstance(count, str):
            return principal_components(self._fitter, cast(int | None, term), count, column, stratum)
        return principal_components(self._fitter, count, term, column, stratum)

    def correlation_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """The estimated parameters of each `AR1`, `Exponential` or `CompoundSymmetry` structure.

        Args:
            level: {interval_level}

        Returns:
            A table with a row for each, which has its ``mean``, ``sd``, interval and diagnostics.
        """
        return parameter_table(self._fitter, level)

    def random_effects(self, term: str, column: str | None = None) -> LevelCurves:
        """How each level of a random term, such as each subject, departs from the population.

        Args:
            term: A grouping factor, such as "rat".
            column: {column}

        Returns:
            A mapping from each level to its `PosteriorCurve`.
        """
        return random_effects(self._fitter, term, column)

    def fitted(self, random: bool = True) -> np.ndarray:
        """The posterior mean of each curve that was fitted.

        Args:
            random: {with_random}

        Returns:
            An array with a curve for each of ``rows``; for a sparse fit, a number for each.
        """
        return self._fitter.fitted(random)

    def residuals(self, random: bool = True) -> np.ndarray:
        """The data less their `fitted` values.

        Args:
            random: {with_random}

        Returns:
            An array like that of `fitted`, with NaN where a point is missing.
        """
        fitted = self.fitted(random)
        return np.asarray(self._fitter.observed() - fitted)

    def outliers(self, term: str = "residual", level: float = 0.95) -> pd.DataFrame:
        """Score how unusual each curve is, or each level of a random term.

        Args:
            term: {scored_term}
            level: {interval_level}

        Returns:
            A table in input order. The ``score``, with an interval, is the sum of a row's individual scales;
            in a sparse fit, a subject's mean square. The ``outlier_rule`` of the `description` says when it
            is ``flagged``.
        """
        return self._outliers(term).table(level)

    def predict(self, new: Any = None, residual: bool = True, *, observed: Any = None) -> Prediction:
        """Predict a curve for each row of covariates.

        A level that was fitted brings its random effect. One that was not, or is not given, is drawn anew.

        Args:
            new: The rows, as a table, a path or a dict, in which a single value is repeated. By default,
                there is one for each subject of ``observed``, in order of appearance.
            residual: {residual}
            observed: For a sparse fit, a long table of new observations, which inform their subjects.

        Returns:
            A `Prediction`, which is a sequence of posterior curves.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> lower, upper = fit.predict({"diet": ["corn", "fish"], "time": 12}).interval(0.95)
            >>> lower.shape
            (2, 32)
        """
        return predict(self._fitter, new, residual, observed)

    def log_density(self, new: Any, *, curve: Any = None, grid: Any = None) -> np.ndarray:
        """How probable each new curve is under the fit, on its own and with missing points integrated out.

        Args:
            new: Curves and their covariates, laid out as for `Model`. For a sparse fit it is a long table
                with the fitted columns, and a fitted subject is given its fitted points.
            curve: {curve}
            grid: {position_column}

        Returns:
            An array with the log predictive density of each curve.
        """
        return log_density(self._fitter, new, curve, grid)

    def loo(self, by: str | None = None, draws: int | None = None) -> Loo:
        """How well each complete curve, or each subject, is predicted from the others.

        Args:
            by: A grouping factor, whose levels are then left out whole: use that to judge a term that is
                constant within subjects. "coefficient", the default, leaves out a curve one coefficient at a
                time, and adds up. "curve" reweights the draws once for the whole curve, as ArviZ does, and
                needs far more curves. Sparse fits and fits at points leave out subjects by default.
            draws: The most draws to use; by default all, or as few as 500 for large data by coefficient.

        Returns:
            A `Loo`, which `compare` ranks.
        """
        return loo(self._fitter, by, draws)

    def to_arviz(
        self, points: int | None = None, log_likelihood: bool = True, *, as_sampled: bool = False
    ) -> Any:
        """Hand the effects and variance functions to ArviZ, which the extra ``arviz`` installs.

        Args:
            points: Keep only this many evenly spaced grid points; by default, all.
            log_likelihood: Include what ``loo(by="curve")`` uses, which is the slowest part.
            as_sampled: Give the draws in the chains' order, without their dependence. Use it for R-hat and
                effective sample sizes.

        Returns:
            An InferenceData, or from ArviZ 1.0 a DataTree. It also has the data.
        """
        most = None if points is None else require_count("points", points, 1)
        return inference_data(self._fitter, most, log_likelihood, as_sampled)

    def to_nifti(self, values: Any, path: str | os.PathLike[str] | None = None) -> Any:
        """Make an image in the space of the NIfTI volumes that were fitted.

        Args:
            values: An array on the grid, such as ``fit.effect(name).mean()``. A list of them, or channels,
                become the volumes of a 4D image.
            path: A file to save it to as well.

        Returns:
            The nibabel image.
        """
        whole = self._domain.shape
        shape = self._domain.of_channel().shape
        if self._domain.channels and np.shape(values)[-len(whole) :] == whole:
            values = np.moveaxis(values, self._domain.channels.axis - len(whole), -len(whole)).reshape(
                -1, *shape
            )
        return write_volumes(values, shape, self._domain.space, path)

    def to_r(self) -> Any:
        """Hand the fit to the R that runs in this process. It needs rpy2.

        Returns:
            The R package's S3 object.
        """
        return OUTPUTS["r"](self)

    def diagnostics(self, points: int = 1024) -> pd.DataFrame:
        """Check that the chains have converged, and warn if they fall short.

        Args:
            points: The most grid points to look at, evenly spaced.

        Returns:
            A table with a row for each effect, variance function and correlation parameter. It has the worst
            ``rhat``, which should be near 1, the effective sample sizes, and any acceptance rate.
        """
        table = convergence_table(self._fitter, require_count("points", points, 1))
        if self._fitter.has_chains and (problem := advice(table, self.effect_names, self.settings)):
            warn(problem, ConvergenceWarning)
        return table

    def summary(self, level: float = 0.95) -> Summary:
        """Whether and where each effect differs from zero, its size, and whether the chains agree.

        Args:
            level: {band_level}

        Returns:
            A `Summary` to print, whose tables are DataFrames.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> summary = fit.summary()
            >>> bool(summary.effects.loc["diet[T.fish]:time", "p_value"] < 0.05)
            True
        """
        with one_blas_thread():
            return summarise(self._fitter, require_fraction("level", level))

    def plot(
        self,
        effects: str | Sequence[str] | None = None,
        ax: Any = None,
        level: float = 0.95,
        delta: float | None = None,
        fdr: float | None = None,
        plane: tuple[int, float] | None = None,
        *,
        null: float | None = None,
        alternative: str = "two-sided",
        within: float | None = None,
    ) -> np.ndarray:
        """Draw effects with their bands and regions, as `PosteriorCurve.plot` does.

        Args:
            effects: The name of one effect, or a list; by default, all.
            ax: {panel_axes}
            level: {level}
            delta: {delta}
            fdr: {fdr}
            plane: {plane}
            null: {null}
            alternative: {alternative}
            within: {margin}

        Returns:
            An array of axes.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> axes = fit.plot(["time", "diet:time"])
            >>> axes[0].figure.savefig("effects.png")
        """
        from .figures import plot_effects

        curves = list(map(self.effect, self._names(effects)))
        asked = {"delta": delta, "fdr": fdr, "null": null, "alternative": alternative, "within": within}
        return plot_effects(curves, ax, level=level, plane=plane, **asked)

    def plot_trace(
        self, effects: str | Sequence[str] | None = None, at: Any = None, ax: Any = None
    ) -> np.ndarray:
        """Draw the chains, to see whether they mix.

        Args:
            effects: The names of any rows of `diagnostics`; by default, all effects.
            at: The position at which each is taken; by default, where it is largest.
            ax: {panel_axes}

        Returns:
            An array of axes.
        """
        from .figures import plot_traces

        return plot_traces(traced(self._fitter, self._names(effects)), at, ax)

    def plot_means(
        self, by: str | None = None, ax: Any = None, level: float = 0.95, data: bool = True, plane: Any = None
    ) -> Any:
        """Draw the `mean_curve` of each group, with its pointwise interval.

        Args:
            by: The covariate whose levels are the groups; by default, there is one mean.
            ax: {axes}
            level: {interval_level}
            data: Whether to draw some of the observed curves behind the means.
            plane: {plane}

        Returns:
            The axes, or an array of them if there are several panels.
        """
        if by is None:
            means = {"mean": self.mean_curve()}
            groups = np.zeros(len(self._fixed.matrix), dtype=int)
        else:
            factor = classes_of(self._design, by, _MOST_GROUPS)
            means = {f"{by} = {name}": self.mean_curve(**{by: name}) for name in factor.categories}
            groups = factor.codes
        from .figures import plot_means

        return plot_means(self._fitter, means, groups if data else None, ax, level, plane)

    def plot_variance(
        self, share: bool = False, ax: Any = None, level: float = 0.95, plane: Any = None
    ) -> Any:
        """Draw the `variance` of each term along the curve.

        Args:
            share: Draw each term's `variance_share` instead.
            ax: {axes}
            level: {interval_level}
            plane: {plane}

        Returns:
            The axes, or an array of them if there are several panels.
        """
        from .figures import plot_together

        terms = sorted(overall_variances(self._fitter).index, key="residual".__ne__) if share else ()
        curves = (
            {term: self.variance_share(term) for term in terms} if share else variance_curves(self._fitter)
        )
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
        """Draw a term's `correlation` or `covariance` between the points of a curve.

        Args:
            term: {shown_term}
            kind: "correlation" or "covariance".
            column: {column_or_pair}
            stratum: {stratum}
            window: Only the points from ``(start, end)``.
            ax: {axes}

        Returns:
            The axes.
        """
        from .figures import plot_surface

        return plot_surface(self._fitter, term, kind, column, stratum, window, ax)

    def plot_components(
        self, count: int | None = None, ax: Any = None, level: float = 0.95, term: str | None = None
    ) -> Any:
        """Draw the `principal_components`.

        Args:
            count: How many; by default three.
            ax: {axes}
            level: {interval_level}
            term: {component_term}

        Returns:
            The axes, or an array of them if there are several panels.
        """
        from .figures import plot_together

        components = self.principal_components(count, term)
        curves = {f"{part.curve.label} ({part.share.mean():.0%})": part.curve for part in components}
        return plot_together(curves, "principal component", ax, level, None)

    def plot_outliers(self, term: str = "residual", ax: Any = None, plane: Any = None) -> np.ndarray:
        """Draw the scores of `outliers`, beside the outlier functions, or the data, of the highest.

        Args:
            term: {scored_term}
            ax: {panel_axes}
            plane: {plane}

        Returns:
            An array of axes.
        """
        from .figures import plot_outliers

        return plot_outliers(self._fitter, self._outliers(term), ax, plane)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the whole fit, data included, to one file that `load` opens.

        It opens in every later release, which a pickle does not.

        Args:
            path: The file, by custom ending in ``.wavefmm``. One that is already there is replaced only once
                the new one is complete.

        Returns:
            Its path.
        """
        target = writable(path)
        write_fit(target, self._saved_parts(), self._timing._saved_parts() if self._timing else None)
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
        """Write one self-contained HTML page of findings, plots, checks and methods.

        Args:
            path: The file to write.
            title: That of the page; by default, the formula.
            level: {level}
            delta: {delta}
            fdr: {fdr}

        Returns:
            Its path.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, crypts=2, points=16)  # simulated
            >>> wf.fit("y ~ adduct", crypts, draws=200, seed=1).report("adduct.html").name
            'adduct.html'
        """
        with one_blas_thread():
            return Path(OUTPUTS["report"](self, path, title, level, delta, fdr))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_scored": None}

    def _saved_parts(self) -> SavedParts:
        fitter = self._fitter
        joined = any(tile.joint for tile in fitter.tiles)
        header = Header(fitter.kind, len(fitter.tiles), self.settings, self.provenance, joined)
        header = replace(header, has_chains=fitter.has_chains)
        if fitter.alignment:
            header = replace(header, aligned=fitter.alignment.method)
        return SavedParts(header, fitter.saved_form(), fitter.tiles, fitter.adjustments.saved_form())

    def _outliers(self, term: str) -> Outliers:
        if self._scored is None or self._scored[0] != term:  # a table and its plot share the work
            self._scored = term, Outliers(self._fitter, term)
        return self._scored[1]

    def _names(self, effects: str | Sequence[str] | None) -> list[str]:
        return [effects] if isinstance(effects, str) else list(effects or self.effect_names)


def fitter_of(fit: Fit) -> Fitter:
    """The package's own way to the facts that are not promised to users."""
    return fit._fitter


def record_command(
    fit: Fit, command: str, files: Iterable[tuple[str, str]] = (), warnings: Iterable[str] = ()
) -> None:
    fit._provenance = replace(fit._provenance, command=command, files=tuple(files), warnings=tuple(warnings))
