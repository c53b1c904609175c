"""Bayesian functional mixed models.

The public interface is the names listed here. The modules that define them are private.
"""

from importlib.metadata import version

from . import datasets
from .errors import ConvergenceWarning, DataWarning, InputError
from .inference.curve import PosteriorCurve
from .likelihoods.correlation import AR1, CompoundSymmetry, Exponential, Known
from .likelihoods.gaussian import Gaussian
from .model import Model, fit
from .priors.flat import Flat
from .priors.spike_slab import SpikeSlab
from .results.base import Fit
from .transforms.identity import Identity
from .transforms.wavelet import Wavelet

__version__ = version("wavefmm")

__all__ = [
    "AR1",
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
    "Wavelet",
    "datasets",
    "fit",
]
