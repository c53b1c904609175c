"""The two kinds of fit of curves on a shared grid, each with the answers that only it has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, require_count
from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.coefficients.posterior.imputation import imputed_curve
from ..fitters.coefficients.posterior.shrinkage import inclusion_table
from ..fitters.points.fitter import PointFitter
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve, drawn_as, shifted
from ..storage.provenance import Provenance
from ..support.argument_help import shared_help
from ..support.cores import one_blas_thread
from .classes import class_probabilities
from .effect_names import effect_index
from .fit import Fit
from .new_curves import new_curves
from .predictive_check import PredictiveCheck, predictive_check
from .sparse_fit import SparseFit


@shared_help
class DenseFit(Fit):
    """What `fit` returns: a `Fit`, with the answers that come from a transform's coefficients."""

    _fitter: CoefficientFitter

    def inclusion(self, effect: str) -> pd.DataFrame:
        """The probability that each coefficient of an effect is not zero.

        They are those of the centred design, in which the intercept is the mean curve.

        Args:
            effect: The name of the effect.

        Returns:
            A table with a row for each ``coefficient``, which has its ``group`` and ``probability``.
        """
        number = effect_index(effect, self._fixed.names, self._fixed.terms)
        return inclusion_table(self._fitter.run, self._fitter.inclusion(number))

    def imputed(self, curve: int) -> PosteriorCurve:
        """A fitted curve, with its missing points drawn from their posterior.

        Args:
            curve: Its position in the data, counted from 0.

        Returns:
            A `PosteriorCurve`, with no uncertainty at the points that were observed.
        """
        if isinstance(curve, bool) or curve not in self.rows:
            raise InputError(f"Row {curve!r} of the data was not fitted. fit.rows lists those that were.")
        row = int(np.searchsorted(self.rows, curve))
        offsets = self._fitter.offsets
        found = imputed_curve(self._fitter.random, row, f"curve {curve}")
        return drawn_as("height", found if offsets is None else shifted(found, offsets[row]))

    def outlier_functions(self, term: str = "residual") -> np.ndarray:
        """Each score of `Fit.outliers` spread along the grid, as that row's own variance at each point.

        Args:
            term: {scored_term}

        Returns:
            An array with a curve for each row.
        """
        return self._outliers(term).functions

    def outlier_regions(self, term: str = "residual") -> pd.DataFrame:
        """Where along the curve each outlier is unusual.

        Args:
            term: {scored_term}

        Returns:
            A table with a row for each stretch where an outlier function is far above the others, by falling
            ``ratio`` to their median.
        """
        return self._outliers(term).regions()

    def outlier_groups(self, term: str = "residual") -> pd.DataFrame:
        """Whether each outlier is unusual in its broad shape or in its fine detail.

        Args:
            term: {scored_term}

        Returns:
            A table of mean individual scales, with the rows of `Fit.outliers` and a column for each wavelet
            level, or other group.
        """
        return self._outliers(term).by_group()

    def classify(
        self,
        new: Any,
        by: str,
        prior: Mapping[Any, float] | None = None,
        *,
        curve: Any = None,
        grid: Any = None,
    ) -> pd.DataFrame:
        """Tell from each new curve which level of a factor it has, with cross-validated confidence.

        Args:
            new: Curves and their other covariates, laid out as for `Model`.
            by: The factor to predict.
            prior: The probability of each level beforehand; by default, its share of the fitted curves.
            curve: {curve}
            grid: {position_column}

        Returns:
            A table of probabilities, with a row for each curve and a column for each level. It prints its
            accuracy in cross-validation over the fitted subjects, which is also ``attrs["accuracy"]``.
        """
        values, table = new_curves(self._design, self._domain, new, curve, grid)
        return class_probabilities(self._fitter, values, table, by, prior)

    def predictive_check(self, replicates: int = 100) -> PredictiveCheck:
        """Compare the residuals with those of data simulated from the fit.

        Args:
            replicates: The most draws to simulate from.

        Returns:
            A `PredictiveCheck`, to print or plot.
        """
        with one_blas_thread():
            return predictive_check(self._fitter.random, require_count("replicates", replicates, 1))


class PointwiseFit(Fit):
    """What `fit` returns for a `Family`, a covariate that is a curve, ``ff()`` or ``s()``.

    It has the methods of `Fit`. Effects and variances are on the link scale. `Fit.mean_curve`,
    `Fit.fitted` and `Fit.predict` are on the response's.
    """

    _fitter: PointFitter

    def dispersion(self) -> PosteriorCurve:
        """The family's dispersion along the curve. For `NegativeBinomial`, it is 1 / theta.

        Returns:
            Its `PosteriorCurve`.
        """
        return self._fitter.dispersion()


def fit_of(fitter: Fitter, provenance: Provenance) -> Fit:
    """Return the public object of the kind that suits a fitter."""
    kind = {"dense": DenseFit, "pointwise": PointwiseFit, "sparse": SparseFit}[fitter.kind]
    fit = kind(fitter.design, fitter.fixed, fitter.domain, fitter.settings, fitter, provenance)
    if fitter.alignment:
        fit._timing = fit_of(fitter.alignment.timing, replace(provenance, checksum=""))
    return fit
