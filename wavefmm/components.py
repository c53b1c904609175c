"""Components by short name, or as objects."""

from collections.abc import Callable, Mapping, Sequence
from typing import TypeVar

import pywt

from .errors import InputError, suggestion
from .likelihoods.base import Likelihood
from .likelihoods.families import Binomial, Family, NegativeBinomial, Poisson
from .likelihoods.gaussian import Gaussian
from .likelihoods.neg import NEG
from .likelihoods.student import StudentT
from .priors.base import Prior
from .priors.flat import Flat
from .priors.spike_slab import SpikeSlab
from .transforms.base import Transform
from .transforms.chain import Chain
from .transforms.identity import Identity
from .transforms.pca import PCA
from .transforms.spline import Spline
from .transforms.wavelet import Wavelet
from .transforms.waves import Cosine, Fourier

T = TypeVar("T")

TRANSFORMS: dict[str, Callable[[], Transform]] = {
    "wavelet": Wavelet,
    "fourier": Fourier,
    "cosine": Cosine,
    "spline": Spline,
    "pca": PCA,
    "identity": Identity,
}
LIKELIHOODS: dict[str, Callable[[], Likelihood]] = {"gaussian": Gaussian, "neg": NEG, "student": StudentT}
FAMILIES: dict[str, Callable[[], Family]] = {
    "binomial": Binomial,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
}
PRIORS: dict[str, Callable[[], Prior]] = {"spikeslab": SpikeSlab, "flat": Flat}


def as_transform(choice: Transform | str | Sequence[Transform | str] | None) -> Transform:
    if isinstance(choice, Sequence) and not isinstance(choice, str):
        return Chain(*map(as_transform, choice))
    if isinstance(choice, str) and choice.lower() in pywt.wavelist(kind="discrete"):
        return Wavelet(choice.lower())
    return _resolve(
        "transform", choice, Transform, TRANSFORMS, " A wavelet's name, such as 'db8', works too."
    )


def as_likelihood(choice: Likelihood | str | None) -> Likelihood:
    if family := as_family(choice):
        raise InputError(
            f"{family} is not offered with by=, random= or a model from arrays. Give it as the likelihood= "
            f"of a formula."
        )
    return _resolve("likelihood", choice, Likelihood, LIKELIHOODS, f" For counts: {', '.join(FAMILIES)}.")


def as_family(choice: object) -> Family | None:
    """Return None if the choice is not a family, and so may be a likelihood."""
    if isinstance(choice, type) and issubclass(choice, Family):
        raise InputError(f"likelihood= was given the class itself. Call it: {choice.__name__}().")
    if isinstance(choice, str) and (made := FAMILIES.get(choice.lower().replace("-", "_").replace(" ", "_"))):
        return made()
    return choice if isinstance(choice, Family) else None


def as_prior(choice: Prior | str | None, residual: Likelihood) -> Prior:
    if choice is None:
        return SpikeSlab(residual._slab)
    return _resolve("prior", choice, Prior, PRIORS)


def _resolve(
    role: str, choice: T | str | None, kind: type, names: Mapping[str, Callable[[], T]], hint: str = ""
) -> T:
    """Return the component chosen; the first of ``names`` is the default."""
    if choice is None:
        choice = next(iter(names))
    if isinstance(choice, str):
        key = choice.lower().replace("_", "").replace("-", "")
        if key not in names:
            raise InputError(f"There is no {role} named {choice!r}. {suggestion(choice, names)}{hint}")
        return names[key]()
    if isinstance(choice, type) and issubclass(choice, kind):
        raise InputError(f"{role}= was given the class itself. Call it: {choice.__name__}().")
    if not isinstance(choice, kind):
        raise InputError(f"{role}= takes a name or a {kind.__name__} object, not {type(choice).__name__}.")
    return choice
