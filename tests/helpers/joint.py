"""The joint-distribution test, with a simulator of the whole model that shares no code with the sampler.

Parameters are drawn from the prior, and data from them. A correct sampler then ends on parameters
that are exchangeable with the true ones, so any function of parameters and data has the same mean
for both. Each pair of coefficients is a group with hyperparameters of its own, and so a replicate.
"""

from unittest import mock

import numpy as np
from scipy import linalg, stats

import wavefmm as wf
from wavefmm.fitters.coefficients.design.gaps import find_gaps
from wavefmm.fitters.coefficients.sampler.general import GeneralPlan
from wavefmm.fitters.coefficients.sampler.solver import TileData
from wavefmm.fitters.coefficients.sampler.tile import DenseChain
from wavefmm.priors.base import EffectContext
from wavefmm.transforms.base import BoundTransform

EFFECT_VARIANCE = 0.1
PAIR = np.array([[1.0, 0.6], [-0.5, 0.9]])  # not orthogonal


class PairTransform(BoundTransform):
    def forward(self, curves):
        return (curves.reshape(len(curves), -1, 2) @ PAIR).reshape(len(curves), -1)

    def inverse(self, coefficients):
        return (coefficients.reshape(len(coefficients), -1, 2) @ np.linalg.inv(PAIR)).reshape(
            len(coefficients), -1
        )


def draw_effects(rng, slab, p, groups):
    width, probability = 8 / rng.gamma(4, size=(p, groups)), rng.beta(2, 1, (p, groups))
    shape = (p, 2 * groups)
    unit = {
        "normal": rng.normal(size=shape),
        "laplace": rng.laplace(size=shape),
        "student": rng.standard_t(2, shape),
    }
    included = rng.random(shape) < probability.repeat(2, 1)
    effects = included * unit[slab] * width.repeat(2, 1) * np.sqrt(EFFECT_VARIANCE)
    return {"effects": effects, "width": width, "odds": 1 / probability - 1}


def draw_covariance(rng, strata, q, count):
    """Huang and Wand's prior with two degrees of freedom and unit scale, as (strata, count, q, q)."""
    rate = 4 * rng.gamma(0.5, size=(strata, count, q, 1))
    normals = rng.normal(size=(strata, count, q, q + 1)) / np.sqrt(rate)
    return np.linalg.inv(normals @ normals.swapaxes(2, 3))


def correlation_root(block, table, value):
    """Return R with R R' the correlation between the block's rows, which are in time order."""
    structure = block.likelihood.correlation
    if structure is None:
        return np.eye(block.rows)
    if isinstance(structure, wf.Known):
        return linalg.sqrtm(structure.matrix)
    rows = table.groupby(block.term.group).first() if block.term else table
    series = rows[structure.within].to_numpy() if structure.within else np.zeros(len(rows))
    same = series[:, None] == series
    if isinstance(structure, wf.CompoundSymmetry):
        return linalg.sqrtm(np.where(np.eye(len(rows)), 1, value * same))
    time = rows[structure.columns[0]].to_numpy()
    unit = np.median(np.diff(time)[series[1:] == series[:-1]]) if isinstance(structure, wf.Exponential) else 1
    return np.linalg.cholesky(same * value ** (np.abs(time[:, None] - time) / unit))


def draw_block(rng, block, table, groups):
    """Return a block's parameters, and its (rows, q, coefficients) values."""
    family, q, shape = block.likelihood, block.dimension, (block.rows, 2 * groups)
    shared = family.variance == "level"
    covariance = draw_covariance(rng, len(block.stratum_names), q, groups * (2 - shared)).repeat(
        1 + shared, 1
    )
    truth, scales = {"covariance": covariance.transpose(0, 2, 3, 1)}, np.ones(shape)
    if isinstance(family, wf.NEG):
        usual = rng.gamma((q + 1) / 2, 2 / (q + 1), shape)
        scales = np.where(rng.random(shape) < family.gross, 1 / rng.chisquare(1, shape), usual)
    if isinstance(family, wf.StudentT):
        df = (
            np.full(groups, family.df)
            if family.df
            else truth.setdefault("parameter.df", 1 + rng.gamma(2, 10, groups))
        )
        scales = df.repeat(2) / rng.chisquare(df.repeat(2), shape)
    if block.estimates_correlation:
        truth["correlation"] = rng.uniform(*block.whitening.bounds, 1)
    normals = rng.normal(size=(*shape, q)) * np.sqrt(scales)[:, :, None]
    values = np.einsum("ikab,ikb->iak", np.linalg.cholesky(covariance)[block.strata], normals)
    return truth, np.tensordot(correlation_root(block, table, truth.get("correlation", [0])[0]), values, 1)


def random_part(block, values):
    return block.term.matrix @ (block.to_user @ values).reshape(-1, values.shape[2])


def features(state, data, graph):
    """Functions of parameters and data, each with a value for every group."""
    lanes, found = data.shape[1], {}
    for name, value in state.items():
        rows = np.atleast_2d(value).reshape(-1, value.shape[-1])
        for number, row in enumerate(rows[:2] if name.startswith(("random", "missing")) else rows):
            found[f"{name}[{number}]"] = row[::2] if len(row) == lanes else np.resize(row, lanes // 2)
    found["zeros"] = (state["effects"] == 0).sum(axis=0)[::2]
    residuals = data - graph.design.matrix @ state["effects"]
    found["marginal misfit"] = (residuals**2).sum(axis=0)[::2]
    found["marginal misfit in variances"] = found["marginal misfit"] / state["covariance.0"][0, 0, 0, ::2]
    for number, block in enumerate(graph.blocks[1:], 1):
        if (values := state.get(f"random.{number}")) is not None:
            residuals = residuals - random_part(block, values)
            size = (values[:, 0] ** 2).sum(axis=0) / state[f"covariance.{number}"][0, 0, 0]
            found[f"size of random.{number}"] = size[::2]
    standard = residuals / np.sqrt(state["covariance.0"][graph.blocks[0].strata, 0, 0])
    found["misfit"], found["worst misfit"] = (standard**2).sum(axis=0)[::2], abs(standard).max(axis=0)[::2]
    found["misfit of the rows that may be missing"] = (standard[1:3] ** 2).sum(axis=0)[::2]
    for name in [name for name in state if name.startswith("correlation")]:
        found[f"{name} with lag"] = state[name] * np.sign(standard[1:] * standard[:-1]).sum(axis=0)[::2]
    return found


def replicate(rng, graph, table, groups, iterations, missing):
    """Return the features of the truth, and of where the sampler ends."""
    lanes, p = 2 * groups, graph.design.matrix.shape[1]
    truth = draw_effects(rng, graph.prior.slab, p, groups)
    data = graph.design.matrix @ truth["effects"]
    for number, block in enumerate(graph.blocks):
        parameters, values = draw_block(rng, block, table, groups)
        truth |= {f"{name}.{number}": value for name, value in parameters.items()}
        truth |= {f"random.{number}": values} if number else {}
        data = data + (random_part(block, values) if number else values[:, 0])
    plan, given, gaps = graph.plan, data, None
    if missing:
        transform, mask = PairTransform((lanes,), {"all": lanes}, "pairs"), np.zeros(data.shape, dtype=bool)
        mask[1], mask[2, ::2] = True, True
        gaps, given = (
            find_gaps(mask, transform),
            transform.forward(np.where(mask, 0, transform.inverse(data))),
        )
        truth["missing"] = transform.inverse(data)[[2, 1]]
    if isinstance(plan, GeneralPlan) or missing:
        plan = GeneralPlan(graph.design.matrix, graph.blocks, gaps, True)
    bounds, zeros = np.arange(0, lanes + 1, 2), np.zeros((p, lanes))
    solver = plan.bind(TileData(given, bounds, np.ones(lanes), zeros)).start()
    prior = graph.prior.start(
        EffectContext(
            zeros + 1,
            zeros + EFFECT_VARIANCE,
            bounds,
            np.zeros(groups, bool),
            graph.blocks[0].likelihood._memory,
        )
    )
    chain = DenseChain(solver, prior, zeros)
    for iteration in range(iterations):
        chain.step(rng, 0.2 if iteration < iterations // 4 else 0.0)
    ended = chain.draw() | {"width": prior.state["slab_width"], "odds": prior.state["exclusion_odds"][:, ::2]}
    if missing:
        filled = np.zeros(data.shape)
        filled[mask] = ended["imputed"]
        ended["missing"] = np.where(mask, filled, transform.inverse(data))[[2, 1]]
    names = [name for name in truth if name in ended]
    final = solver.state["data"] if missing else data
    sides = (truth, data), (ended, final)
    return [features({name: side[name] for name in names}, values, graph) for side, values in sides]


@mock.patch("wavefmm.priors.spike_slab.EVEN_ODDS_SIZE", 4)  # or the spike would be rare in groups of two
def worst_discrepancy(formula, table, groups=1500, tiles=1, iterations=240, missing=False, seed=0, **options):
    """Return the largest difference in Monte Carlo standard errors, and the feature that has it."""
    rng = np.random.default_rng(seed)
    dummy = {"y": rng.normal(size=(len(table), 2)), **table}
    graph = wf.Model(formula, dummy, transform="identity", **options)._job.graph
    runs = [replicate(rng, graph, table, groups, iterations, missing) for _ in range(tiles)]
    scores = {}
    for name in runs[0][0]:
        both = np.array([[run[side][name] for run in runs] for side in (0, 1)])
        ranks = stats.rankdata(both).reshape(both.shape) / both.size - 0.5
        for power in (1, 2):
            differences = ranks[1] ** power - ranks[0] ** power
            differences = differences.mean(axis=1) if tiles > 1 else differences[0]  # a tile shares its rho
            if differences.std():
                scores[f"{name}^{power}"] = abs(differences.mean()) / stats.sem(differences)
    worst = max(scores, key=scores.get)
    return scores[worst], worst
