"""Transforms and priors as prose, from their saved records."""

from ..storage.values import Tree
from ..support.words import counted, joined
from ..transforms.base import Recipe

_FAMILIES = {"db": "Daubechies", "sym": "symlet", "coif": "coiflet", "haar": "Haar", "dmey": "discrete Meyer"}
_FAMILIES |= {"bior": "biorthogonal", "rbio": "reverse biorthogonal"}
_BASES = {
    "Wavelet": "wavelets",
    "Fourier": "a Fourier basis",
    "Cosine": "a cosine basis",
    "Spline": "B-splines",
    "PCA": "principal components",
    "Identity": "the points themselves",
}
_BOUNDARIES = {
    "adapted": "filters adapted to the edges",
    "symmetric": "mirrored edges",
    "periodic": "periodic edges",
}
_DETAILS = {
    "degree": "degree {}",
    "components": "the first {}",
    "decorrelate": "the coarsest coefficients decorrelated",
    "drop_levels": "the finest {} left out",
    "compress": "compressed to keep {} of the energy",
    "alphawav": "compressed to keep {} of the energy",
}
_SLABS = {"student": "a Student t", "laplace": "a double exponential", "normal": "a normal"}


def basis_in_words(recipe: Recipe, details: bool = True) -> str:
    """Return words such as "wavelets (coiflet 2, 5 levels, filters adapted to the edges)"."""
    return ", followed by ".join(_step(step, details) for step in recipe)


def _step(step: Tree, details: bool) -> str:
    kind = step["kind"]
    if kind not in _BASES:
        return "a basis of our own" if details else "a custom basis"
    parts = []
    if kind == "Wavelet":
        family = step["name"].rstrip("0123456789.")
        order = step["name"].removeprefix(family)
        parts.append(f"{_FAMILIES.get(family, family)} {order}".strip())
        parts += [counted(int(step["levels"]), "level"), _BOUNDARIES[step["boundary"]]]
    parts += [words.format(step[name]) for name, words in _DETAILS.items() if name in step]
    return f"{_BASES[kind]} ({', '.join(parts)})" if parts and details else _BASES[kind]


def shrinkage_in_words(recipe: Recipe, prior: Tree) -> str:
    """Return the basis and the prior in a few words, for the heading of a summary."""
    kinds = {"SpikeSlab": "adaptive shrinkage", "Flat": "no shrinkage"}
    return f"{basis_in_words(recipe, False)}, with {kinds.get(prior['name'], 'a custom prior')}"


def prior_sentences(prior: Tree, has_smooth: bool) -> list[str]:
    """``prior`` is in its saved form. ``has_smooth`` is whether the basis has a group that may be spared."""
    if prior["name"] == "Flat":
        return ["The coefficients of the fixed effects had flat priors, and so were not shrunk."]
    if prior["name"] != "SpikeSlab":
        return ["The coefficients of the fixed effects had a prior of our own."]
    fields = prior["fields"]
    empirical = fields["hyper"] == "empirical"
    chosen = fields.get("shrink_smooth")
    spared = has_smooth and not (empirical if chosen is None else chosen)
    # A value for each group by name is not among the saved fields, but it is in the text.
    given = [name for name in ("probability", "width") if f"{name}=" in prior["text"]]
    how = "empirical Bayes estimates of" if empirical else "hyperpriors on"
    fixed = f", except where we fixed {joined(f'the {name}' for name in given)}" if given else ""
    return [
        f"Fixed effects had spike-and-slab priors with {_SLABS[fields['slab']]} slab, and {how} its "
        f"probability and width for each effect and group of coefficients{fixed}"
        f"{'; the coarsest were not shrunk' if spared else ''}."
    ]
