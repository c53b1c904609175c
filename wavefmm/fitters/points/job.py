"""A model at points, ready to run."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...priors.base import Prior
from ...priors.places import layout_of
from ...run.footprint import Footprint
from ...run.identity import claim_of, user_settings
from ...run.protocols import Closing
from ...run.running import Execution, Job
from ...storage.provenance import Provenance
from ...storage.stores import Folder
from ...storage.values import Tree
from ...support.settings import Settings
from ...transforms.base import BoundTransform
from ...transforms.masked import BoundInside
from .fitter import PointFitter
from .model import PointModel
from .saved import family_tree, point_checksum, point_tree
from .shrinking import joint_records
from .tile import PointProblem

#: The values in a tile's design, if that leaves it enough points for the kernels to work on at once.
_TILE_VALUES = 2_000_000
_FEWEST_POINTS = 8
_MOST_POINTS = 256
_COPIES_OF_DESIGN = 10
_COPIES_OF_EFFECTS = 8


@dataclass(frozen=True, eq=False)
class PointJob(Job):
    kind = "pointwise"
    model: PointModel
    transform: BoundTransform
    prior: Prior

    def run(self, settings: Settings, execution: Execution) -> tuple[PointFitter, Provenance]:
        header, tiles = execution.sample(self, settings)
        return PointFitter(self.model, header.settings, tiles), header.provenance

    def footprint(self, settings: Settings) -> Footprint:
        """The step that follows the chains holds all draws of the effects, even with a store."""
        model = self.model
        problem = self.problem(None)
        count = settings.chains * settings.draws
        roots = sum(len(term.columns) ** 2 for term in model.terms) + len(model.smooths) + 1
        levels = sum(term.matrix.shape[1] * (model.width + len(term.columns) + 1) for term in model.terms)
        each = 4 * settings.draws * (model.width + roots) + 8 * levels
        widest = problem.starts[1]
        effects = 4 * count * model.width * model.points
        design = 8 * len(model.y) * (model.width + roots)
        return Footprint(
            settings,
            problem.tile_count,
            model.points,
            draws=settings.chains * each * model.points + 3 * effects,
            data=model.y.nbytes + model.arrays.fixed.nbytes,
            chain=each * widest,
            scratch=_COPIES_OF_DESIGN * design * widest,
            resident=0,
            results=_COPIES_OF_EFFECTS * effects,
        )

    def identity(self) -> Tree:
        model = self.model
        checksum = point_checksum(self.model)
        parts = {
            "formula": [model.design.formula.text, model.fixed.names],
            "data": [checksum, model.rows, model.domain.mask, [term.levels for term in model.terms]],
            "likelihood": [family_tree(model.family), user_settings(model.family)],
            "prior": [model.prior, user_settings(self.prior)],
            "transform": [model.transform, list(self.transform.groups.items())],
        }
        return claim_of(checksum, parts | {"tiling": self.problem(None).starts})

    def saved_form(self) -> Tree:
        return point_tree(self.model)

    def problem(self, store: Folder | None) -> PointProblem:
        model = self.model
        columns = model.width + sum(len(term.columns) for term in model.terms)
        width = np.clip(_TILE_VALUES // (len(model.y) * columns), _FEWEST_POINTS, _MOST_POINTS)
        tiles = -(-model.points // int(width))
        return PointProblem(
            model.arrays, np.ceil(np.linspace(0, model.points, tiles + 1)).astype(int).tolist()
        )

    def closing(self) -> Closing:
        layout = layout_of(self.transform, self.model.domain, self.prior)
        domain = self.model.domain
        transform = BoundInside(self.transform, domain.inside) if domain.channels else self.transform
        return partial(joint_records, self.problem(None), transform, self.prior, layout)
