"""Likelihoods, correlations and priors as trees. A user's own class is stored by name, never as code."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from ..errors import InputError, MissingCodeError, how_to_give_again, listing, warn
from ..likelihoods import correlation as structures
from ..likelihoods.base import Likelihood, WeightStep
from ..likelihoods.correlation import Correlation
from ..likelihoods.families import Family
from ..likelihoods.gaussian import Gaussian
from ..likelihoods.neg import NEG
from ..likelihoods.student import StudentT
from ..likelihoods.weights import Weights
from ..likelihoods.whitening import Constant, Decay, Exchangeable, Halving, Markov, Whitening
from ..priors.base import Prior
from .damage import check
from .values import Tree

LIKELIHOOD_KINDS: dict[str, type[Likelihood]] = {"gaussian": Gaussian, "neg": NEG, "student": StudentT}
CORRELATION_KINDS: dict[str, type[Correlation]] = {
    "ar1": structures.AR1,
    "exponential": structures.Exponential,
    "compound_symmetry": structures.CompoundSymmetry,
    "known": structures.Known,
    "weights": Weights,
}
#: Each kind of bound correlation, and the keys of what its constructor takes after its pattern and bounds.
_WHITENINGS: dict[str, tuple[Callable[..., Whitening], tuple[str, ...]]] = {
    "markov": (Markov, ("later", "gaps")),
    "decay": (Decay, ("later", "gaps", "typical_gap")),
    "exchangeable": (Exchangeable, ("sizes", "series", "diagonal")),
    "halving": (Halving, ("sizes", "series", "weights", "of_mean")),
    "fixed": (Constant, ("root", "log_determinant")),
}


@dataclass(frozen=True, repr=False)
class SavedPrior(Prior):
    """The record of a prior. No result depends on it once the draws exist."""

    tree: Tree

    def __repr__(self) -> str:
        return str(self.tree["text"])

    def start(self, context: Any) -> NoReturn:
        raise InputError("A loaded fit cannot sample again. Build a new model with the prior that you want.")


@dataclass(frozen=True, kw_only=True, repr=False)
class AbsentLikelihood(Likelihood):
    """Stands for a user's own likelihood. All that needs only the draws still works."""

    tree: Tree = field(default_factory=dict, compare=False)

    def __repr__(self) -> str:
        return str(self.tree["text"])

    @property
    def heavy_tailed(self) -> bool:
        return bool(self.tree["heavy_tailed"])

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise MissingCodeError(
            f"This needs your own likelihood {self.tree['name']}, and a saved fit holds no code. "
            + how_to_give_again(f"likelihoods=[{self.tree['name']}(...)]")
        )

    log_density = draw_weights = _refuse

    def start(self, dimension: int, bounds: np.ndarray) -> WeightStep:
        return (self._refuse if self.heavy_tailed else Gaussian().start)(dimension, bounds)

    def variance_factor(self, parameters: Any) -> Any:
        return self._refuse() if self.tree["scales_variance"] else 1.0


def _fields(component: Any) -> Tree:
    return {declared.name: getattr(component, declared.name) for declared in dataclasses.fields(component)}


def _kind(component: Any, kinds: dict[str, Any]) -> str | None:
    return next((kind for kind, made in kinds.items() if type(component) is made), None)


def prior_tree(prior: Prior) -> Tree:
    if isinstance(prior, SavedPrior):
        return prior.tree
    fields: Tree = _fields(prior) if dataclasses.is_dataclass(prior) else {}
    plain = {name: value for name, value in fields.items() if isinstance(value, str | int | float | None)}
    return {"name": type(prior).__name__, "text": str(prior), "fields": plain}


def likelihood_tree(likelihood: Likelihood) -> Tree:
    if isinstance(likelihood, AbsentLikelihood):
        return likelihood.tree
    fields = _fields(likelihood) | {"correlation": _correlation_tree(likelihood.correlation)}
    if kind := _kind(likelihood, LIKELIHOOD_KINDS):
        return {"kind": kind, "fields": fields}
    return {
        "kind": "own",
        "name": type(likelihood).__name__,
        "text": repr(likelihood),
        "fields": {name: fields[name] for name in ("by", "correlation", "variance")},
        "own_fields": plain_fields(likelihood),
        "heavy_tailed": likelihood.heavy_tailed,
        "scales_variance": type(likelihood).variance_factor is not Likelihood.variance_factor,
    }


def plain_fields(likelihood: Likelihood | Family) -> Tree:
    """The plain values that tell one instance of a user's class from another."""
    fields = {n: v.item() if isinstance(v, np.generic) else v for n, v in vars(likelihood).items()}
    names = fields.keys() - {"by", "correlation", "variance"}
    return {
        name: fields[name] for name in sorted(names) if isinstance(fields[name], str | int | float | None)
    }


def likelihood_from(tree: Tree, given: Sequence[Any]) -> Likelihood:
    fields = tree["fields"] | {"correlation": _correlation_from(tree["fields"]["correlation"])}
    if tree["kind"] != "own":
        return LIKELIHOOD_KINDS[tree["kind"]](**fields)
    named = [candidate for candidate in given if type(candidate).__name__ == tree["name"]]
    for candidate in named:
        if plain_fields(candidate) == tree["own_fields"] and candidate.heavy_tailed == tree["heavy_tailed"]:
            return dataclasses.replace(candidate, **fields)
    if named:
        raise InputError(f"The fit was made with {tree['text']}, not {listing(named)}. Give that one.")
    warn(
        f"The fit was made with your own likelihood {tree['name']}. Its effects are all here; for "
        f"predictions and model checks, load it with likelihoods=[{tree['name']}(...)]."
    )
    return AbsentLikelihood(tree=tree, **fields)


def _correlation_tree(correlation: Correlation | None) -> Tree | None:
    if correlation is None:
        return None
    if not (kind := _kind(correlation, CORRELATION_KINDS)):
        raise InputError(f"{type(correlation).__name__} cannot be saved. Give its matrix as Known(matrix).")
    if isinstance(correlation, structures.Known):
        labels = correlation.matrix.index.tolist() if isinstance(correlation.matrix, pd.DataFrame) else None
        return {
            "kind": kind,
            "fields": {"matrix": np.asarray(correlation.matrix, dtype=float)},
            "labels": labels,
        }
    return {"kind": kind, "fields": _fields(correlation)}


def _correlation_from(tree: Tree | None) -> Correlation | None:
    if tree is None:
        return None
    if labels := tree.get("labels"):
        return structures.Known(pd.DataFrame(tree["fields"]["matrix"], labels, labels))
    return CORRELATION_KINDS[tree["kind"]](**tree["fields"])


def whitening_tree(whitening: Whitening | None) -> Tree | None:
    if whitening is None:
        return None
    tree = {"bounds": list(whitening.bounds), "row": whitening.row, "column": whitening.column}
    if isinstance(whitening, Markov):
        kind = {"kind": "decay", "typical_gap": whitening.typical_gap} if isinstance(whitening, Decay) else {}
        return tree | {"kind": "markov", "later": whitening.later, "gaps": whitening.gaps} | kind
    if isinstance(whitening, Exchangeable):
        return tree | {
            "kind": "exchangeable",
            "sizes": whitening.sizes,
            "series": whitening.series,
            "diagonal": whitening.diagonal,
        }
    if isinstance(whitening, Halving):
        return tree | {
            "kind": "halving",
            "sizes": whitening.sizes,
            "series": whitening.series,
            "weights": whitening.weights,
            "of_mean": whitening.of_mean,
        }
    assert isinstance(whitening, Constant)
    return tree | {"kind": "fixed", "root": whitening.root, "log_determinant": whitening.log_determinant}


def whitening_from(tree: Tree | None, rows: int) -> Whitening | None:
    if tree is None:
        return None
    check(tree["row"].max() + 1 == rows, "correlations")
    made, keys = _WHITENINGS[tree["kind"]]
    pattern = tree["row"].astype(np.int64), tree["column"].astype(np.int64), tuple(tree["bounds"])
    whitening = made(*pattern, *(tree[key] for key in keys))
    whitening.at(float(np.mean(whitening.bounds)))[0].check_format(full_check=True)
    return whitening


def component_name(component: Prior | Likelihood) -> str:
    """The name of its class, or of the user's own for which it stands."""
    if isinstance(component, SavedPrior | AbsentLikelihood):
        return str(component.tree["name"])
    return type(component).__name__
