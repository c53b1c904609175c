"""The model of a sparse fit as a tree."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from wavefmm_formulas import parse_formula

from ...errors import InputError, MissingCodeError
from ...storage import designs
from ...storage.damage import check
from ...storage.designs import Functions, UserCode
from ...storage.provenance import checksum
from ...storage.records import TileDraws
from ...storage.values import Tree
from ...support.settings import Settings
from .observations import Observations, observations_of


def sparse_tree(data: Observations, rows: np.ndarray, options: Mapping[str, Any]) -> Tree:
    """The keys are the file format. "scaling" takes the draws from the sampler's units to the user's."""
    return {
        "formula": designs.design_tree(data.design) | {"table": data.table},
        "rows": rows,
        "options": dict(options),
        "fixed": designs.fixed_tree(data.design.fixed),
        "scaling": {
            "to_user": data.to_user,
            "constant": data.constant,
            "centre": data.centre,
            "unit": data.unit,
        },
    }


def sparse_checksum(data: Observations) -> str:
    weights = [data.precisions] if (data.precisions != 1).any() else []
    return checksum([data.values, data.times, data.subject, data.design.fixed.matrix, *weights])


def sparse_data(tree: Tree, settings: Settings, tiles: list[TileDraws], code: UserCode) -> Observations:
    formula = tree["formula"]
    options = tree["options"]
    fixed = designs.fixed_from(tree["fixed"])
    if reason := designs.lacking_functions(formula["functions"], code.functions):
        raise MissingCodeError(reason)
    candidates = len(options["breakpoints"])
    size = candidates + options["degree"] + 1
    shapes = {
        "effects": (len(fixed.names), size),
        "root": (size, size),
        "variance": (1,),
        "selected": (candidates,),
    }
    check(len(tiles) == 1 and len(tree["rows"]) == len(formula["table"]), "sizes")
    for chain in tiles[0].chains:
        check(all(chain[name].shape == (settings.draws, *shape) for name, shape in shapes.items()), "draws")
    functions = {name: code.functions[name] for name in formula["functions"]}

    def attempt(candidates: Functions) -> Observations | None:
        data = observations_of(
            parse_formula(formula["text"]),
            formula["table"],
            options["grid"],
            candidates,
            options.get("weights"),
        )
        return data if designs.same_matrix(data.design.fixed.matrix, fixed.matrix) else None

    if data := designs.first_reading(formula["text"], functions, attempt):
        scaling = tree["scaling"]
        return replace(
            data,
            to_user=scaling["to_user"],
            constant=scaling["constant"],
            centre=scaling["centre"],
            unit=scaling["unit"],
        )
    raise InputError(
        "The formula gives another design than the fit has. Give the functions= that it was made with."
    )
