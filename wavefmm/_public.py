"""Every public name. A name added here is kept in all later releases."""

from . import datasets as datasets, testing as testing
from .answers.curve_collections import LevelCurves as LevelCurves, Prediction as Prediction
from .answers.description import Description as Description
from .answers.family import CurveFamily as CurveFamily
from .answers.fit import Fit as Fit
from .answers.kinds import DenseFit as DenseFit, PointwiseFit as PointwiseFit
from .answers.loo import Loo as Loo
from .answers.model_choice import compare as compare
from .answers.predictive_check import PredictiveCheck as PredictiveCheck
from .answers.principal import PrincipalComponent as PrincipalComponent
from .answers.reliability import Reliability as Reliability
from .answers.sparse_fit import SparseFit as SparseFit
from .answers.summary import Summary as Summary
from .errors import (
    ConvergenceWarning as ConvergenceWarning,
    DataWarning as DataWarning,
    InputError as InputError,
    ModelWarning as ModelWarning,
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
from .model.alignment import Registration as Registration, register as register
from .model.model import Model as Model, fit as fit
from .model.sparse import fit_sparse as fit_sparse
from .model.wfmm import fit_wfmm as fit_wfmm
from .posterior.curve import PosteriorCurve as PosteriorCurve
from .posterior.discoveries import Discoveries as Discoveries
from .posterior.joint import TermTest as TermTest
from .posterior.peaks import Peak as Peak
from .posterior.value import PosteriorValue as PosteriorValue
from .priors.base import EffectContext as EffectContext, EffectStep as EffectStep, Prior as Prior
from .priors.flat import Flat as Flat
from .priors.spike_slab import SpikeSlab as SpikeSlab
from .readers.files import read as read
from .saving import load as load
from .storage.provenance import Provenance as Provenance
from .support.settings import Settings as Settings
from .transforms.base import BoundTransform as BoundTransform, Transform as Transform
from .transforms.basis import Basis as Basis
from .transforms.chain import Chain as Chain
from .transforms.identity import Identity as Identity
from .transforms.pca import PCA as PCA
from .transforms.spline import Spline as Spline
from .transforms.wavelet import Wavelet as Wavelet
from .transforms.waves import Cosine as Cosine, Fourier as Fourier
