"""What each fitter offers. The choice of a fitter, its refusals and the manual's table all come from here."""

from typing import NamedTuple

from ..errors import InputError
from ..support.words import capitalised

#: Each fitter's name in a saved file, and in words.
FITTERS = {"dense": "in coefficients", "pointwise": "at points", "sparse": "sparse"}


class Offer(NamedTuple):
    """A feature of a model, or a question to ask of a fit. ``remedy`` is for those who cannot have it."""

    words: str
    fitters: tuple[str, ...]
    remedy: str = ""


_DENSE = ("dense",)
_POINTS = ("pointwise",)
_ON_A_GRID = ("dense", "pointwise")

OFFERS = {
    "family": Offer("a binary or count likelihood", _POINTS, "Sparse curves have Gaussian residuals."),
    "concurrent": Offer("a covariate that is a curve", _POINTS),
    "history": Offer("ff() with limits=", _POINTS),
    "smooth": Offer("s() or ff()", _ON_A_GRID, "For a covariate's spline, use bs()."),
    "channels": Offer("a response with channels", _ON_A_GRID, "Fit each response on its own."),
    "heavy tails": Offer(
        "a Student t or NEG likelihood", _ON_A_GRID, "Sparse curves have Gaussian residuals."
    ),
    "mask": Offer("mask=", _ON_A_GRID, "Drop the rows that you do not want."),
    "transform": Offer(
        "transform=", _ON_A_GRID, "The basis is B-splines, which breakpoints= and degree= set."
    ),
    "weights": Offer("weights=", tuple(FITTERS)),
    "offset": Offer("offset()", tuple(FITTERS)),
    "by": Offer("by=", _DENSE),
    "correlation": Offer("correlation=", _DENSE, "A random term correlates the curves of a subject."),
    "random": Offer("random=", _DENSE, "Random effects are then Gaussian."),
    "level variance": Offer('variance="level"', _DENSE),
    "custom likelihood": Offer("a Likelihood of your own", _DENSE),
    "lossy": Offer(
        "a transform that loses information",
        _DENSE,
        "Use Wavelet(), Cosine(), Fourier() or Identity(), without compression.",
    ),
    "independent": Offer("dependence=False", _DENSE),
    "unshrunken": Offer("unshrunken()", _ON_A_GRID, "Use effect()."),
    "log_density": Offer(
        "log_density()", ("dense", "sparse"), "Compare predict() with curves that you held out."
    ),
    "loo": Offer("loo()", tuple(FITTERS)),
    "observed": Offer(
        "observed= in predict()", ("sparse",), "Fit the new curves with the others, then predict."
    ),
}

_FITS_IN_WORDS = {
    "dense": "curves on a shared grid",
    "pointwise": "a model that is fitted at each point",
    "sparse": "sparse curves",
}


def refusal(feature: str, kind: str) -> str:
    """Return the words that say that a fitter lacks a feature, and what to do instead."""
    offer = OFFERS[feature]
    return f"{capitalised(offer.words)} is not offered for {_FITS_IN_WORDS[kind]}. {offer.remedy}".strip()


def require_offered(feature: str, kind: str) -> None:
    if kind not in OFFERS[feature].fitters:
        raise InputError(refusal(feature, kind))


def offers_table() -> str:
    """Return the table in the manual, as Markdown."""
    lines = [
        "| | " + " | ".join(map(capitalised, FITTERS.values())) + " |",
        "|---" * (len(FITTERS) + 1) + "|",
    ]
    for offer in OFFERS.values():
        marks = ["yes" if kind in offer.fitters else "no" for kind in FITTERS]
        lines.append(f"| {capitalised(offer.words)} | {' | '.join(marks)} |")
    return "\n".join(lines)
