"""The model of a pointwise fit as a tree."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from ...data.centring import InternalDesign
from ...errors import InputError, MissingCodeError, how_to_give_again, listing, warn
from ...likelihoods.families import Binomial, Family, NegativeBinomial, Poisson
from ...likelihoods.noises import LaplaceNoise, NormalNoise, StudentNoise
from ...storage.damage import check
from ...storage.designs import (
    UserCode,
    design_from,
    design_tree,
    fixed_from,
    fixed_tree,
    formula_without_smooths,
    term_from,
    term_tree,
)
from ...storage.distributions import plain_fields
from ...storage.domains import domain_from, domain_tree
from ...storage.provenance import checksum
from ...storage.records import TileDraws
from ...storage.transforms import recipe_from
from ...storage.values import Tree
from ...support.settings import Settings
from ..smooths import smooth_from, smooth_tree
from .model import PointModel

_FAMILIES: dict[str, type[Family]] = {
    "binomial": Binomial,
    "poisson": Poisson,
    "negative_binomial": NegativeBinomial,
    "gaussian": NormalNoise,
    "student": StudentNoise,
    "laplace": LaplaceNoise,
}


@dataclass(frozen=True, repr=False)
class AbsentFamily(Family):
    """Stands for a user's own family. All that needs only the draws still works."""

    tree: Tree

    def __repr__(self) -> str:
        return str(self.tree["text"])

    def _refuse(self, *arguments: Any, **keywords: Any) -> Any:
        raise MissingCodeError(
            f"This needs your own family {self.tree['name']}, and a saved fit holds no code. "
            + how_to_give_again(f"likelihoods=[{self.tree['name']}(...)]")
        )

    allows = mean = link = terms = constant = quantile = _refuse


def family_tree(family: Family) -> Tree:
    if isinstance(family, AbsentFamily):
        return family.tree
    if kind := next((kind for kind, made in _FAMILIES.items() if type(family) is made), None):
        fields = {"df": family.df} if isinstance(family, StudentNoise) else {}
        return {
            "kind": kind,
            "fields": {"gross": family.gross} if isinstance(family, LaplaceNoise) else fields,
        }
    return {
        "kind": "own",
        "name": type(family).__name__,
        "text": repr(family),
        "fields": plain_fields(family),
    }


def _family_from(tree: Tree, given: Sequence[Any]) -> Family:
    if tree["kind"] != "own":
        return _FAMILIES[tree["kind"]](**tree["fields"])
    named = [family for family in given if type(family).__name__ == tree["name"]]
    for family in (family for family in named if plain_fields(family) == tree["fields"]):
        return family
    if named:
        raise InputError(f"The fit was made with {tree['text']}, not {listing(named)}. Give that one.")
    warn(
        f"The fit was made with your own family {tree['name']}. Its effects are all here; for means and "
        f"predictions, load it with likelihoods=[{tree['name']}(...)]."
    )
    return AbsentFamily(tree)


def point_tree(model: PointModel) -> Tree:
    """The keys are the file format."""
    return {
        "formula": design_tree(model.design),
        "fixed": fixed_tree(model.fixed),
        "terms": [
            term_tree(term) | {"scaling": scaling}
            for term, scaling in zip(model.terms, model.scalings, strict=True)
        ],
        "cells": model.cells,
        "concurrent": list(model.concurrent),
        "internal": {"to_user": model.internal.to_user, "constant": model.internal.constant},
        "smooths": [smooth_tree(*pair) for pair in zip(model.smooths, model.smooth_values, strict=True)],
        "family": family_tree(model.family),
        "y": model.y,
        "trials": model.trials,
        "offset": model.offset,
        "weights": model.weights,
        "domain": domain_tree(model.domain),
        "rows": model.rows,
        "prior": model.prior,
        "transform": model.transform,
        "recipe": list(model.recipe),
    }


def point_model_from(tree: Tree, code: UserCode) -> PointModel:
    fixed = fixed_from(tree["fixed"])
    cells = tree["cells"]
    internal = tree["internal"]
    terms = [term_from(term, len(cells)) for term in tree["terms"]]
    formula = formula_without_smooths(tree["formula"])
    model = PointModel(
        design_from(tree["formula"], cells, fixed, terms, code.functions, formula),
        fixed,
        terms,
        cells,
        tuple(tree["concurrent"]),
        InternalDesign(fixed.matrix @ internal["to_user"], internal["to_user"], internal["constant"]),
        [term["scaling"] for term in tree["terms"]],
        [smooth_from(smooth) for smooth in tree["smooths"]],
        [smooth["values"] for smooth in tree["smooths"]],
        _family_from(tree["family"], code.likelihoods),
        tree["y"],
        tree["trials"],
        tree["offset"],
        tree["weights"],
        domain_from(tree["domain"]),
        tree["rows"],
        tree["prior"],
        tree["transform"],
        recipe_from(tree.get("recipe"), tree["transform"]),
    )
    check(model.y.shape == (len(model.rows), *model.domain.shape), "grids")
    return model


def check_point_draws(model: PointModel, settings: Settings, tiles: list[TileDraws]) -> None:
    shape = settings.draws, model.width, model.points
    check(all(tiles[0].joint[f"effects.{chain}"].shape == shape for chain in range(settings.chains)), "draws")
    check(sum(len(tile.constants["unit"]) for tile in tiles) == model.points, "tiles")


def point_checksum(model: PointModel) -> str:
    random = [part for term in model.terms for part in (term.values, term.index)]
    given = model.trials, model.offset, model.weights, *model.smooth_values
    return checksum([model.y, *model.domain.axes, model.fixed.matrix, *random, *given])
