"""Every public name. A name added here is kept in all later releases."""

from . import datasets, testing
from .errors import ConvergenceWarning, DataWarning, InputError
from .inference.curve import PosteriorCurve
from .inference.value import PosteriorValue
from .likelihoods.base import Likelihood, WeightStep
from .likelihoods.correlation import AR1, CompoundSymmetry, Exponential, Known
from .likelihoods.gaussian import Gaussian
from .likelihoods.neg import NEG
from .likelihoods.student import StudentT
from .model import Model, fit
from .priors.base import EffectContext, EffectStep, Prior
from .priors.flat import Flat
from .priors.spike_slab import SpikeSlab
from .readers.files import read
from .results.base import Fit
from .results.loo import compare
from .sparse_model import fit_sparse
from .storage.fits import load
from .transforms.base import BoundTransform, Transform
from .transforms.basis import Basis
from .transforms.chain import Chain
from .transforms.identity import Identity
from .transforms.pca import PCA
from .transforms.spline import Spline
from .transforms.wavelet import Wavelet
from .transforms.waves import Cosine, Fourier
from .wfmm import fit_wfmm

__all__ = [
    "AR1",
    "NEG",
    "PCA",
    "Basis",
    "BoundTransform",
    "Chain",
    "CompoundSymmetry",
    "ConvergenceWarning",
    "Cosine",
    "DataWarning",
    "EffectContext",
    "EffectStep",
    "Exponential",
    "Fit",
    "Flat",
    "Fourier",
    "Gaussian",
    "Identity",
    "InputError",
    "Known",
    "Likelihood",
    "Model",
    "PosteriorCurve",
    "PosteriorValue",
    "Prior",
    "SpikeSlab",
    "Spline",
    "StudentT",
    "Transform",
    "Wavelet",
    "WeightStep",
    "compare",
    "datasets",
    "fit",
    "fit_sparse",
    "fit_wfmm",
    "load",
    "read",
    "testing",
]
