"""The fit of a model that acts at points."""

from ..errors import InputError
from ..fitters.points.fitter import PointFitter
from ..fitters.points.saved import check_point_draws, point_model_from
from ..likelihoods.noises import NormalNoise
from ..posterior.curve import PosteriorCurve
from ..storage.designs import UserCode
from ..storage.hierarchy import Header
from ..storage.records import TileDraws
from ..storage.values import Tree
from .fit import Fit, fit_of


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
        if isinstance(self._fitter.model.family, NormalNoise) or not self._fitter.draws.has("dispersion"):
            raise InputError("This fit's likelihood has no dispersion. For its variances, use variance().")
        return self._fitter.spread(0, 0)


def loaded_point_fit(tree: Tree, header: Header, tiles: list[TileDraws], code: UserCode) -> PointwiseFit:
    check_point_draws(model := point_model_from(tree, code), header.settings, tiles)
    return fit_of(PointwiseFit, PointFitter(model, header.settings, tiles), header.provenance)
