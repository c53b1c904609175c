"""The model of a sparse fit as a tree."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from typing import Any

import numpy as np
import pandas as pd

from ..engine.protocols import TileDraws
from ..engine.settings import Settings
from ..errors import InputError, MissingCodeError
from ..sparse.fit import SparseFit
from ..sparse.observations import Observations
from . import designs
from .damage import check
from .dense import OwnCode
from .designs import Tree

#: What takes the draws from the sampler's units to the user's.
_SCALING = ("to_user", "constant", "centre", "unit")


def sparse_tree(
    formula: str, table: pd.DataFrame, rows: np.ndarray, options: Mapping[str, Any], data: Observations
) -> Tree:
    return {
        "formula": {"text": formula, "table": table, "functions": designs.called_functions(data.design)},
        "rows": rows,
        "options": dict(options),
        "fixed": designs.fixed_tree(data.design.fixed),
        "scaling": {name: getattr(data, name) for name in _SCALING},
    }


def sparse_fit(tree: Tree, settings: Settings, tiles: list[TileDraws], code: OwnCode) -> SparseFit:
    formula, options, fixed = tree["formula"], tree["options"], designs.fixed_from(tree["fixed"])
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
    for own in designs.readings(formula["text"], functions):
        with suppress(InputError) if "contr." in formula["text"] else nullcontext():
            fit = SparseFit(formula["text"], formula["table"], options, settings, tiles, tree["rows"], own)
            if designs.same_matrix(fit._fixed.matrix, fixed.matrix):
                vars(fit._data).update({name: tree["scaling"][name] for name in _SCALING})
                return fit
    raise InputError(
        "The formula gives another design than the fit has. Give the functions= that it was made with."
    )
