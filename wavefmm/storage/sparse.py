"""The model of a sparse fit as a tree."""

from ..engine.protocols import TileDraws
from ..engine.settings import Settings
from ..errors import InputError, MissingCodeError
from ..sparse.fit import SparseFit
from . import designs
from .damage import check
from .dense import OwnCode
from .designs import Tree

#: What takes the draws from the sampler's units to the user's.
_SCALING = ("to_user", "constant", "centre", "unit")


def sparse_tree(fit: SparseFit) -> Tree:
    return {
        "formula": {
            "text": fit._formula,
            "table": fit._table,
            "functions": designs.called_functions(fit._data.design),
        },
        "rows": fit.rows,
        "options": fit._options,
        "fixed": designs.fixed_tree(fit._fixed),
        "scaling": {name: getattr(fit._data, name) for name in _SCALING},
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
    fit = SparseFit(formula["text"], formula["table"], options, settings, tiles, tree["rows"], functions)
    if not designs.same_matrix(fit._fixed.matrix, fixed.matrix):
        raise InputError(
            "The formula gives another design than the fit has. Give the functions= that it was made with."
        )
    vars(fit._data).update({name: tree["scaling"][name] for name in _SCALING})
    return fit
