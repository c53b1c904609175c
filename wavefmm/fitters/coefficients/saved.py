"""The model of a dense fit as a tree: everything as it was resolved, so that nothing is worked out again."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from wavefmm_formulas import Design

from ...data.centring import InternalDesign
from ...likelihoods.blocks import Block
from ...storage import designs, distributions
from ...storage.damage import check
from ...storage.designs import UserCode
from ...storage.domains import domain_from, domain_tree
from ...storage.provenance import checksum
from ...storage.records import Arrays, TileDraws
from ...storage.transforms import from_data, to_data
from ...storage.values import Tree
from ...support.settings import Settings
from ..smooths import smooth_from, smooth_tree
from .design.completion import Completion
from .design.gaps import Gaps
from .design.response import Response
from .sampler.compaction import LATENT
from .sampler.graph import Graph


def dense_tree(graph: Graph, design: Design | None, rows: np.ndarray) -> Tree:
    """The keys are the file format."""
    response = graph.response
    gaps = graph.response.gaps
    internal = graph.design
    return {
        "formula": design and designs.design_tree(design),
        "rows": rows,
        "domain": domain_tree(response.domain),
        "response": {
            "values": response.values,
            "coefficients": response.coefficients,
            "offset": response.offset,
            "unit": response.unit,
            "remainder": response.remainder,
            "pinned": response.pinned,
            "pinned_values": response.pinned_values,
            "first_guess": response.first_guess,
        },
        "gaps": gaps
        and {
            "curve": gaps.curve,
            "point": gaps.point,
            "runs": gaps.runs,
            "basis_row": gaps.basis_row,
            "basis": gaps.basis,
        },
        "transform": to_data(response.transform),
        "fixed": designs.fixed_tree(graph.fixed),
        "internal": {"matrix": internal.matrix, "to_user": internal.to_user, "constant": internal.constant},
        "blocks": [_block_tree(block) for block in graph.blocks],
        "prior": distributions.prior_tree(graph.prior),
        "tiles": [sizes.tolist() for sizes in graph.tiles],
        "coupled": graph.coupled,
        "stores_random_effects": graph.stores_random_effects,
        "dependence": graph.dependence,
        "marks_unidentified": graph.marks_unidentified,
        "smooths": [smooth_tree(*pair) for pair in graph.smooths],
        "completion": graph.completion and {"sets": graph.completion.sets, "errors": graph.completion.errors},
    }


def dense_parts(
    tree: Tree, settings: Settings, tiles: list[TileDraws], code: UserCode
) -> tuple[Graph, Design | None]:
    response = _response(tree)
    fixed = designs.fixed_from(tree["fixed"])
    rows = tree["rows"]
    internal = InternalDesign(*(tree["internal"][key] for key in ("matrix", "to_user", "constant")))
    curves, effects = fixed.matrix.shape
    check(curves == len(response.values) == len(rows), "numbers of curves")
    check(
        (internal.matrix.shape, internal.to_user.shape) == ((curves, effects), (effects, effects)), "designs"
    )
    blocks = [_block(part, curves, code.likelihoods) for part in tree["blocks"]]
    check([block.term is None for block in blocks] == [True] + [False] * (len(blocks) - 1), "blocks")
    graph = Graph(
        response,
        fixed,
        internal,
        blocks,
        distributions.SavedPrior(tree["prior"]),
        tree["coupled"],
        tree["stores_random_effects"],
        tree.get("dependence", False),
        tree.get("marks_unidentified", False),
        [(smooth_from(smooth), smooth["values"]) for smooth in tree.get("smooths", ())],
    )
    if saved := tree.get("completion"):
        graph.completion = Completion(saved["sets"], saved["errors"])
        check(saved["sets"].shape[1:] == response.first_guess.shape, "missing points")
        check(saved["errors"].shape[1:] == (effects, *response.domain.shape), "missing points")
    graph.use_tiles([np.array(sizes) for sizes in tree["tiles"]])
    check(len(tiles) == graph.tile_count and graph.tile_starts[-1] == response.transform.size, "tiles")
    if tiles[0].chains:
        _check_draws(graph, settings, tiles)
    terms = [block.term for block in blocks if block.term]
    if not tree["formula"]:
        return graph, None
    formula = designs.formula_without_smooths(tree["formula"])
    return graph, designs.design_from(tree["formula"], rows, graph.plain, terms, code.functions, formula)


def _response(tree: Tree) -> Response:
    saved = tree["response"]
    domain = domain_from(tree["domain"])
    gaps = tree["gaps"]
    gaps = gaps and Gaps(gaps["curve"], gaps["point"], gaps["runs"], gaps["basis_row"], gaps["basis"])
    rest = (
        saved["offset"],
        saved["unit"],
        saved["remainder"],
        saved["pinned"],
        saved["pinned_values"],
        saved["first_guess"],
    )
    response = Response(
        saved["values"], saved["coefficients"], domain, from_data(tree["transform"]), *rest, gaps
    )
    check(response.values.shape[1:] == domain.shape == response.transform.shape, "grids")
    check(response.coefficients.shape == (len(response.values), response.transform.size), "coefficients")
    check(not gaps or gaps.basis.shape[1] == response.transform.size, "missing points")
    return response


def _block_tree(block: Block) -> Tree:
    return {
        "likelihood": distributions.likelihood_tree(block.likelihood),
        "term": block.term and designs.term_tree(block.term),
        "strata": block.strata,
        "stratum_names": list(block.stratum_names),
        "whitening": distributions.whitening_tree(block.whitening),
        "to_user": block.to_user,
    }


def _block(tree: Tree, curves: int, given: Sequence[Any]) -> Block:
    term = tree["term"] and designs.term_from(tree["term"], curves)
    rows, dimension = (len(term.levels), len(term.columns)) if term else (curves, 1)
    strata = tree["strata"]
    names = tuple(tree["stratum_names"])
    check(strata.shape == (rows,) and np.array_equal(np.unique(strata), range(len(names))), "strata")
    # Version 1 only scaled the columns.
    to_user = tree["to_user"] if "to_user" in tree else np.diag(1 / np.array(tree["column_scale"], float))
    check(to_user.shape == (dimension, dimension), "columns of a term")
    likelihood = distributions.likelihood_from(tree["likelihood"], given)
    whitening = distributions.whitening_from(tree["whitening"], rows)
    return Block(likelihood, term, strata, names, whitening, to_user)


def _check_draws(graph: Graph, settings: Settings, tiles: list[TileDraws]) -> None:
    effects = len(graph.fixed.names)
    gaps = graph.sampled_gaps
    for tile, sizes in zip(tiles, graph.tiles, strict=True):
        live = tile.constants["live"]
        check(tile.constants["origin"].shape == (effects, sizes.sum()), "tiles")
        check((np.diff(live, prepend=-1, append=sizes.sum()) > 0).all(), "tiles")
        shapes: dict[str, tuple[int, ...]] = {"effects": (effects, len(live))}
        shapes |= {"imputed": gaps.curve.shape} if gaps else {}
        for number, block in enumerate(graph.blocks):
            shapes[f"covariance.{number}"] = (
                len(block.stratum_names),
                block.dimension,
                block.dimension,
                len(live),
            )
            if number and graph.stores_random_effects:
                shapes[f"random.{number}"] = block.rows, block.dimension, len(live)
        for chain in tile.chains if len(live) else ():
            for name, shape in shapes.items():
                lengths = settings.draws, settings.probes if name.startswith(LATENT) else settings.draws
                check(chain[name].shape in [(length, *shape) for length in lengths], "draws")
        if graph.dependence and len(live):
            _check_joint(graph, settings, tile.joint, len(live))


def _check_joint(graph: Graph, settings: Settings, joint: Arrays, lanes: int) -> None:
    effects = len(graph.fixed.names)
    sources = [(n, s, b.dimension) for n, b in enumerate(graph.blocks) for s in range(len(b.stratum_names))]
    shapes = {"freedom": (len(sources),), "errors": (len(sources), effects, effects)}
    shapes |= {f"effects.{chain}": (settings.draws, effects, lanes) for chain in range(settings.chains)}
    shapes |= {f"borrowed.{n}.{s}": (q, lanes) for n, s, q in sources if n}
    check(all(joint[name].shape == shape for name, shape in shapes.items()), "joint draws")
    check(all(joint[f"factor.{n}.{s}"].shape[1:] == (q, lanes) for n, s, q in sources), "factors")


def dense_checksum(graph: Graph) -> str:
    terms = [block.term.matrix.sorted_indices() for block in graph.blocks if block.term]
    random = [part for matrix in terms for part in (matrix.data, matrix.indices, matrix.indptr)]
    return checksum([graph.response.values, *graph.response.domain.axes, graph.fixed.matrix, *random])
