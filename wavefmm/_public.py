"""Every public name. A name added here is kept in all later releases."""

from . import datasets as datasets, testing as testing
from .dense.answers.replicates import PredictiveCheck as PredictiveCheck
from .dense.fit import DenseFit as DenseFit
from .dense.model import Model as Model, fit as fit
from .dense.wfmm import fit_wfmm as fit_wfmm
from .engine.settings import Settings as Settings
from .errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    InputError as InputError,
)
from .likelihoods.base import Likelihood as Likelihood, WeightStep as WeightStep
from .likelihoods.correlation import (
    AR1 as AR1,
    CompoundSymmetry as CompoundSymmetry,
    Correlation as Correlation,
    Exponential as Exponential,
    Known as Known,
)
from .likelihoods.families import (
    Binomial as Binomial,
    Family as Family,
    NegativeBinomial as NegativeBinomial,
    Poisson as Poisson,
)
from .likelihoods.gaussian import Gaussian as Gaussian
from .likelihoods.neg import NEG as NEG
from .likelihoods.student import StudentT as StudentT
from .pointwise.fit import PointwiseFit as PointwiseFit
from .posterior.curve import PosteriorCurve as PosteriorCurve
from .posterior.discoveries import Discoveries as Discoveries
from .posterior.joint import TermTest as TermTest
from .posterior.value import PosteriorValue as PosteriorValue
from .priors.base import EffectContext as EffectContext, EffectStep as EffectStep, Prior as Prior
from .priors.flat import Flat as Flat
from .priors.spike_slab import SpikeSlab as SpikeSlab
from .readers.files import read as read
from .results.backend import Description as Description
from .results.base import Fit as Fit
from .results.family import CurveFamily as CurveFamily
from .results.loo import Loo as Loo, compare as compare
from .results.prediction import LevelCurves as LevelCurves, Prediction as Prediction
from .results.summary import Summary as Summary
from .saving import load as load
from .sparse.fit import SparseFit as SparseFit
from .sparse.model import fit_sparse as fit_sparse
from .sparse.principal import PrincipalComponent as PrincipalComponent
from .storage.provenance import Provenance as Provenance
from .transforms.base import BoundTransform as BoundTransform, Transform as Transform
from .transforms.basis import Basis as Basis
from .transforms.chain import Chain as Chain
from .transforms.identity import Identity as Identity
from .transforms.pca import PCA as PCA
from .transforms.spline import Spline as Spline
from .transforms.wavelet import Wavelet as Wavelet
from .transforms.waves import Cosine as Cosine, Fourier as Fourier
