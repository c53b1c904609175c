"""If parameters come from the prior and data from them, then after any number of steps they still do.

Replicates are independent, so the standard errors are exact. Each statistic is compared with its own
value before the steps. The prior is drawn with SciPy, and shares no code with the sampler.
"""

import numpy as np
import pytest
from scipy import stats

from wavefmm.fitters.sparse import sampler
from wavefmm.fitters.sparse.splines import Splines, Subspaces
from wavefmm.fitters.sparse.subjects import Subjects

PRIOR = {
    "effect_sd": 0.8,
    "roughness_sd": 0.6,
    "subject_sd": 0.9,
    "subject_decay": 0.5,
    "covariance_df": 5.0,
    "residual_sd": 0.7,
    "kept": 1.5,
    "dropped": 2.5,
}
OPTIONS = {"breakpoints": [0.3, 0.5, 0.7], "block": 2, "select": True, "prior": PRIOR}
SUBJECT = np.repeat(np.arange(4), [1, 2, 4, 7])
ROWS_OF = [np.flatnonzero(i == SUBJECT) for i in range(4)]
TIMES = np.random.default_rng(0).random(len(SUBJECT)).round(1)
COVARIATES = np.array([[1, -1.0], [1, 0.5], [1, 1.2], [1, -0.4]])
SPLINES = Splines((0, 1), OPTIONS["breakpoints"], 1)
SUBSPACES = Subspaces(SPLINES, TIMES, 1.5)
BASIS, SIZE = SPLINES(TIMES) @ SUBSPACES.to_splines, 5
LIMIT = 4.0


def prior_states(count, rng):
    covariances = stats.invwishart(SIZE - 1 + 5.0, np.eye(SIZE)).rvs(count, rng)
    for covariance in covariances:
        selected = rng.random(3) < rng.beta(1.5, 2.5)
        span, roughness = SUBSPACES.of(selected).span, 0.6 * np.abs(rng.standard_cauchy(2))
        sd = np.vstack([np.full((2, 2), 0.8), np.outer((np.arange(2, SIZE) / 2) ** -1.5, roughness)])
        yield {
            "selected": selected,
            "effects": span @ span.T @ rng.normal(0, sd),
            "roughness": roughness,
            "scales": rng.normal(0, 0.9 * np.sqrt(3 / np.arange(1, SIZE + 1))),
            "root": np.linalg.cholesky(covariance),
            "variance": (0.7 * rng.standard_t(4, 1)) ** 2,
        }


def moments(state):
    """The mean and covariance of all observations."""
    span = SUBSPACES.of(state["selected"]).span
    loadings = BASIS @ span @ span.T @ (state["scales"][:, None] * state["root"])
    within = (SUBJECT[:, None] == SUBJECT) * (loadings @ loadings.T)
    mean = (BASIS @ state["effects"] * COVARIATES[SUBJECT]).sum(axis=1)
    return mean, within + state["variance"] * np.eye(len(SUBJECT))


def statistics(state, y):
    mean, covariance = moments(state)
    q, factor = state["root"] @ state["root"].T, np.linalg.cholesky(covariance)
    correlation = (q / np.sqrt(np.outer(q.diagonal(), q.diagonal())))[np.tril_indices(SIZE, -1)]
    white = np.linalg.solve(factor, y - mean)
    sizes = [*q.diagonal(), *state["scales"] ** 2, *state["variance"], *(state["effects"] ** 2).sum(axis=0)]
    sizes += [*state["roughness"], *(1 + (state["effects"][2:] ** 2).sum(axis=0) / state["roughness"] ** 2)]
    joint = [white @ white, np.log(factor.diagonal()).sum(), np.tanh(mean @ y / 20), np.linalg.slogdet(q)[1]]
    return np.hstack([state["selected"], state["selected"].sum(), np.log(sizes), correlation**2, joint])


def watch_the_shear(chain, sheared):
    """Record whether it moves. It only speeds mixing, and the covariance step moves all that it does."""
    shear = chain._shear

    def watched(span, rng):
        before = chain.state["root"].copy()
        shear(span, rng)
        sheared.append((chain.state["root"] != before).any())

    chain._shear = watched


def largest_z(
    replicates=300, steps=3, tile_type=sampler.SparseTile, chain_type=sampler.SparseChain, whole=True
):
    """A chain that stands still keeps any distribution. For a ``whole`` sampler, that is infinitely bad."""
    rng, changes, sheared = np.random.default_rng(1), [], []
    for state in prior_states(replicates, rng):
        mean, covariance = moments(state)
        y = mean + np.linalg.cholesky(covariance) @ rng.standard_normal(len(mean))
        chain = chain_type(tile_type(Subjects(BASIS, y, ROWS_OF, COVARIATES), SUBSPACES, OPTIONS), rng)
        for name, value in state.items():
            chain.state[name][...] = value
        watch_the_shear(chain, sheared)
        for _ in range(steps):
            chain.step(rng, 0.0)
        changes.append(statistics(chain.state, y) - statistics(state, y))
    if whole and not (any(sheared) and (np.abs(changes) > 1e-9).any(axis=0).all()):
        return np.inf
    moved = np.array(changes)[:, (np.abs(changes) > 1e-9).any(axis=0)]
    return np.abs(moved.mean(axis=0) / stats.sem(moved)).max()


def test_the_sampler_keeps_the_joint_distribution():
    assert largest_z(2000) < LIMIT


class UnloweredDegrees(sampler.SparseChain):
    """The paper's step 4, in which the kept block has the degrees of freedom of the whole matrix."""

    def _degrees(self, dropped):
        return super()._degrees(dropped) + dropped * (np.arange(SIZE) >= dropped)


class NoCrossCovariance(sampler.SparseChain):
    """The paper's (A.9), which sets the covariance between kept and dropped directions to zero."""

    def _draw_covariance(self, span, scatter, rng):
        super()._draw_covariance(span, scatter, rng)
        kept, root = np.linalg.qr(self.state["scales"][:, None] * span)[0], self.state["root"]
        parts = kept @ kept.T, np.eye(SIZE) - kept @ kept.T
        root[...] = np.linalg.cholesky(sum(part @ root @ root.T @ part for part in parts))


class ForgottenRows(sampler.SparseChain):
    """The variance step leaves out the rows that were rotated away."""

    def _draw_variance(self, products, rng):
        subjects = self._tile.subjects
        squares, subjects.noise_squares = subjects.noise_squares, 0.0
        super()._draw_variance(products, rng)
        subjects.noise_squares = squares


class ShearAlone(sampler.SparseChain):
    """The steps that follow the shear would hide most of an error in it."""

    def step(self, rng, gain):
        for _ in range(2):
            self._shear(SUBSPACES.of(self.state["selected"]).span, rng)


class BlindShear(ShearAlone):
    """The shear follows its prior, and ignores the data."""

    def _draw_subjects(self, span, pivot, rng):
        return [sums * (pivot < 0) for sums in super()._draw_subjects(span, pivot, rng)]


class TradeAlone(sampler.SparseChain):
    def step(self, rng, gain):
        self._trade_scales(rng)


class MiscountedTrade(TradeAlone):
    """The trade leaves out its Jacobian."""

    def step(self, rng, gain):
        self._tile.df -= 1
        self._trade_scales(rng)
        self._tile.df += 1


class CountsDimensions(sampler.SparseTile):
    """(A.4) with the dimension of the subspace where the number of breakpoints belongs."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.log_prior = [sampler.betaln(1.5 + n + 2, 2.5 + 3 - n - 2) for n in range(4)]


@pytest.mark.parametrize("alone", [ShearAlone, TradeAlone])
def test_a_step_alone_keeps_it(alone):
    assert largest_z(1000, chain_type=alone, whole=False) < LIMIT


@pytest.mark.parametrize(
    "broken",
    [
        {"chain_type": UnloweredDegrees},
        {"chain_type": NoCrossCovariance},
        {"chain_type": ForgottenRows},
        {"chain_type": BlindShear, "whole": False},
        {"chain_type": MiscountedTrade, "whole": False},
        {"tile_type": CountsDimensions},
    ],
    ids=lambda broken: next(iter(broken.values())).__name__,
)
def test_the_check_fails_when_an_update_is_broken(broken):
    assert LIMIT < largest_z(**broken) < np.inf


#: The part of the state that each step draws.
STEPS = {
    "_select": "selected",
    "_draw_roughness": "roughness",
    "_draw_effects": "effects",
    "_draw_scales": "scales",
    "_draw_variance": "variance",
    "_draw_covariance": "root",
    "_shear": "root",
}


@pytest.mark.parametrize("step", STEPS)
def test_the_check_fails_when_any_step_is_switched_off(step):
    def undone(self, *arguments):
        before = self.state[STEPS[step]].copy()
        result = getattr(sampler.SparseChain, step)(self, *arguments)
        self.state[STEPS[step]][...] = before
        return result

    def without_selection(self, rng):
        self._tile.block = 0
        return sampler.SparseChain._select(self, rng)

    def without_roughness(self, sums, rng):
        return self._integrate_effects(sums, self.state["roughness"])[1]

    off = {"_select": without_selection, "_draw_roughness": without_roughness}.get(step, undone)
    steps = {step: off, "_trade_scales": lambda self, rng: None}  # the trade would move the scales and Q
    assert largest_z(30, chain_type=type("Off", (sampler.SparseChain,), steps)) == np.inf
