"""Every public name. A name added here is kept in all later releases."""

from . import datasets
from .errors import ConvergenceWarning, DataWarning, InputError
from .inference.curve import PosteriorCurve
from .likelihoods.correlation import AR1, CompoundSymmetry, Exponential, Known
from .likelihoods.gaussian import Gaussian
from .likelihoods.neg import NEG
from .likelihoods.student import StudentT
from .model import Model, fit
from .priors.flat import Flat
from .priors.spike_slab import SpikeSlab
from .results.base import Fit
from .transforms.identity import Identity
from .transforms.wavelet import Wavelet

__all__ = [
    "AR1",
    "NEG",
    "CompoundSymmetry",
    "ConvergenceWarning",
    "DataWarning",
    "Exponential",
    "Fit",
    "Flat",
    "Gaussian",
    "Identity",
    "InputError",
    "Known",
    "Model",
    "PosteriorCurve",
    "SpikeSlab",
    "StudentT",
    "Wavelet",
    "datasets",
    "fit",
]
