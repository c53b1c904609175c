"""A grid as a tree."""

from ..data.angles import Turns
from ..data.domain import Channels, Domain
from ..data.nifti import Space
from .damage import check
from .values import Tree


def domain_tree(domain: Domain) -> Tree:
    space = domain.space
    turns = domain.turns
    named = domain.channels
    channels = (
        {"channels": {"names": list(named.names), "axis": named.axis, "column": named.column}}
        if named
        else {}
    )
    quantity = {"quantity": domain.quantity} if domain.quantity else {}
    return (
        channels
        | quantity
        | {
            "axes": list(domain.axes),
            "names": list(domain.names),
            "mask": domain.mask,
            "space": space and _space_tree(space),
            "turns": turns and {"period": turns.period, "centre": turns.centre},
            "units": list(domain.units),
            "reordered": domain.reordered,
        }
    )


def _space_tree(space: Space) -> Tree:
    tree = {"affine": space.affine, "code": space.code, "unit": space.unit}
    return tree if space.qform is None else tree | {"qform": space.qform, "qform_code": space.qform_code}


def _space_from(tree: Tree) -> Space:
    return Space(tree["affine"], tree["code"], tree["unit"], tree.get("qform"), tree.get("qform_code", 0))


def domain_from(tree: Tree) -> Domain:
    """Early files have only the axes, their names and the mask."""
    space = tree.get("space")
    turns = tree.get("turns")
    saved = tree.get("channels")
    check(
        not saved or [len(saved["names"])] == [len(axis) for axis in tree["axes"][saved["axis"] :][:1]],
        "channels",
    )
    return Domain(
        tuple(tree["axes"]),
        tuple(tree["names"]),
        tree["mask"],
        tuple(tree.get("units", ())),
        tree.get("reordered", False),
        _space_from(space) if space else None,
        Turns(turns["period"], turns["centre"]) if turns else None,
        Channels(tuple(saved["names"]), saved["axis"], saved["column"]) if saved else None,
        tree.get("quantity", ""),
    )
