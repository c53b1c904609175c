"""Which curves and subjects are unusual, and where: section 2.4 of Zhu, Brown and Morris (2011).

Everything comes from each row's *individual scale* at each coefficient. In a heavy-tailed block that
is its own latent variance, summed while sampling. In a Gaussian block it is the square of its value.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ...seam import IndividualScales
from .cells import add_squares
from .covariances import variances_on_grid
from .fitted import posterior_means
from .random_effects import RandomEffects

_GAUSSIAN_DRAWS = 100


def individual_scales(effects: RandomEffects, numbers: Sequence[int]) -> IndividualScales:
    run = effects.run
    blocks = run.graph.blocks
    response = run.graph.response
    run.require_room(6 * blocks[numbers[0]].rows / blocks[0].rows, "Scoring outliers")
    heavy = [blocks[number].likelihood.heavy_tailed for number in numbers]
    parts = [
        _latent(effects, number) if latent else _squares(effects, number, paired=any(heavy))
        for number, latent in zip(numbers, heavy, strict=True)
    ]
    totals, means = (np.sum(side, axis=0) for side in zip(*parts, strict=True))

    def sizes() -> np.ndarray:
        fitted = posterior_means(run)
        columns = [column for n in numbers if n for column in fitted.random[n - 1].swapaxes(0, 1)]
        return np.asarray(np.sqrt(sum(response.to_curves(c) ** 2 for c in columns or [fitted.residuals])))

    def by_group() -> pd.DataFrame:
        groups = response.transform.groups
        counts = np.array(list(groups.values()))
        sums = np.add.reduceat(means, np.cumsum(counts) - counts, axis=1)
        return pd.DataFrame(sums / counts * response.score_unit**2, columns=list(groups))

    return IndividualScales(
        totals * response.score_unit**2, partial(variances_on_grid, run, means), sizes, by_group
    )


def _latent(effects: RandomEffects, number: int) -> tuple[np.ndarray, np.ndarray]:
    draws = effects.run.draws
    chains = range(effects.run.settings.chains)
    scores = [draws.summed(f"score.{number}", chain) for chain in chains]
    return np.concatenate(scores), np.asarray(sum(draws.read(f"scale.{number}", c) for c in chains)) / len(
        chains
    )


def _squares(effects: RandomEffects, number: int, paired: bool) -> tuple[np.ndarray, np.ndarray]:
    run = effects.run
    scores = []
    spans = run.spans(_GAUSSIAN_DRAWS)
    if paired:
        spans = [(chain, slice(0, run.settings.draws, run.settings.probe_every)) for chain, _ in spans]
    total = np.zeros((run.graph.blocks[number].rows, len(run.draws.live)))
    data = None if number else run.coefficients()
    for state in run.states(spans):
        random = effects.at(state)
        if data is None:
            total += (squares := (random[number - 1] ** 2).sum(axis=1))
            scores.append(squares.sum(axis=1))
        else:
            fitted = run.cells.fitted(state.effects, random)
            scores.append(add_squares(run.data(state, data), fitted, run.cells.of, total))
    return np.array(scores), run.draws.widen(total / len(scores))
