"""One tile, ready to sample, and the chain that orders its steps."""

from functools import partial

import numpy as np

from ....priors.base import EffectStep, Prior, scattered_step
from ....priors.flat import Flat
from ....priors.places import Layout
from ....storage.records import Arrays
from ....support.settings import Settings
from ..design.gaps import mostly_missing
from .absorbed import AbsorbedPlan
from .compaction import Compaction
from .general import GeneralPlan
from .pooled import PooledPlan
from .solver import Solver, TileData
from .start import is_pinned, rough_fit, term_scales

Plan = PooledPlan | AbsorbedPlan | GeneralPlan

_PILOT_WARMUP = 60
_PILOT_DRAWS = 25
_PILOT_THIN = 3
_PRECISE_SCORE = 1e3


class DenseChain:
    """An iteration: the fixed effects with the random ones integrated out, then all else given them."""

    def __init__(self, solver: Solver, prior: EffectStep, origin: np.ndarray) -> None:
        self.solver = solver
        self.prior = prior
        self.effects = np.zeros(origin.shape)
        self.state = solver.state | {f"prior.{name}": value for name, value in prior.state.items()}
        self.state["effects"] = self.effects
        self._origin = origin if origin.any() else None

    def step(self, rng: np.random.Generator, gain: float) -> None:
        self.prior.update(self.solver.system(), self.effects, rng)
        self.solver.update(self.effects, rng, gain)

    def draw(self) -> dict[str, np.ndarray]:
        effects = self.effects if self._origin is None else self.effects - self._origin
        return {"effects": effects, **self.solver.draw()}

    def probe(self) -> dict[str, np.ndarray]:
        return self.solver.probe()

    def totals(self) -> dict[str, np.ndarray]:
        return self.solver.totals()


class _NothingToSample:
    """The chain of a tile whose coefficients are all pinned."""

    def __init__(self) -> None:
        self.state: dict[str, np.ndarray] = {}

    def step(self, rng: np.random.Generator, gain: float) -> None:
        return None

    def draw(self) -> dict[str, np.ndarray]:
        return {}

    probe = totals = draw


class DenseTile:
    """The coefficients ``data`` (curves, width) in groups of ``sizes``, with starting values and priors set.

    ``first`` is the number of its first coefficient in the ``layout``.

    ``constants`` describe the tile's draws. ``live`` lists the coefficients that are sampled, and
    ``bounds`` their groups. ``estimate`` and ``variance`` are the unshrunken effects and their variance.
    A stored effect is its distance from ``origin``, which is zero unless the effect is pinned, or so
    many standard errors from zero that single precision would blur it.
    """

    def __init__(
        self,
        plan: Plan,
        prior: Prior,
        data: np.ndarray,
        sizes: np.ndarray,
        layout: Layout,
        first: int,
        compaction: Compaction,
    ) -> None:
        self._compaction = compaction
        estimate = np.linalg.pinv(plan.design) @ data
        still = is_pinned(plan.design, data, estimate)
        # First guesses of missing points can agree exactly where the curves need not.
        guessed = (
            still & mostly_missing(plan.gaps, len(data))
            if isinstance(plan, GeneralPlan) and plan.gaps
            else still & False
        )
        live = np.flatnonzero(~still | guessed)
        estimate[np.abs(estimate) <= 1e-11 + 1e-13 * np.abs(estimate).max(axis=0)] = 0
        bounds = np.unique(np.searchsorted(live, np.append(0, np.cumsum(sizes))))
        variance = np.zeros_like(estimate)
        origin = estimate.copy()
        self.constants = {
            "live": live,
            "bounds": bounds,
            "estimate": estimate,
            "variance": variance,
            "origin": origin,
        }
        self._prior = prior
        self._memory = plan.blocks[0].likelihood._memory
        if not len(live):
            return
        data = data[:, live]
        self._context = partial(layout.context, first + live, bounds)
        robust = any(block.likelihood.heavy_tailed for block in plan.blocks)
        start, scale = rough_fit(plan.design, data, robust)
        scale[guessed[live]] = np.median(scale[~guessed[live]]) if (~still).any() else 1.0
        scales = term_scales(plan.design, plan.blocks[1:], data - plan.design @ start, scale, robust)
        self.constants["scale"] = scale
        self._rows = plan.bind(TileData(data, bounds, scale, start, scales), live)
        estimate[:, live], variance[:, live] = self._pilot(start)
        origin[:, live] = np.where(estimate**2 > _PRECISE_SCORE**2 * variance, estimate, 0)[:, live]

    def _pilot(self, start: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Estimate the effects by a short run with no shrinkage, which works for any structure.

        Its seed is fixed, so the priors that it scales depend on the data alone.
        """
        solver = self._rows.start()
        p = len(start)
        flat = Flat().start(self._context(start, np.ones_like(start), 0.0))
        chain = DenseChain(solver, flat, np.zeros_like(start))
        rng = np.random.default_rng(0)
        means = []
        variances = []
        for kept in range(_PILOT_DRAWS):
            for _ in range(_PILOT_THIN if kept else _PILOT_WARMUP):
                chain.step(rng, 0.1 if kept else 0.3)
            system = solver.system().transpose(2, 0, 1)
            covariance = np.linalg.inv(np.tril(system[:, :p]) + np.tril(system[:, :p], -1).transpose(0, 2, 1))
            means.append(np.einsum("kab,kb->ak", covariance, system[:, p]))
            variances.append(np.abs(np.einsum("kaa->ak", covariance)))
        self._settled = solver.state
        return np.mean(means, axis=0), np.mean(variances, axis=0) + np.var(means, axis=0)

    def kept(self, records: Arrays, settings: Settings) -> Arrays:
        return self._compaction(records, settings)

    def start(self, rng: np.random.Generator) -> DenseChain | _NothingToSample:
        """Return a new chain, scattered about where the pilot run ended."""
        live = self.constants["live"]
        if not len(live):
            return _NothingToSample()
        solver = self._rows.start()
        for name, value in self._settled.items():
            solver.state[name][...] = value
        solver.scatter(rng)
        estimate, variance, origin = (
            np.ascontiguousarray(self.constants[name][:, live]) for name in ("estimate", "variance", "origin")
        )
        step = scattered_step(self._prior, self._context(estimate, variance, self._memory), rng)
        chain = DenseChain(solver, step, origin)
        chain.effects[:] = estimate
        return chain
