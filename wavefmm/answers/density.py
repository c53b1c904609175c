"""The predictive density of new curves.

With no dependence, each coefficient is averaged over the draws on its own. An average
of whole curves would rest on a single draw.
"""

import functools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..fitters.coefficients.posterior.new_curves import known_part, new_covariance
from ..fitters.coefficients.posterior.random_effects import RandomEffects
from ..fitters.coefficients.posterior.states import Run
from ..fitters.coefficients.posterior.whole_curves import WholeCurve, density_spans
from ..fitters.seam import BlockLevel, NewRow
from ..likelihoods.base import Likelihood
from ..likelihoods.gaussian import Gaussian
from ..support.settings import DENSITY_STREAM
from .annealing import log_integral

Columns = slice | np.ndarray


@dataclass(frozen=True, eq=False)
class _Part:
    """One summand of a coefficient. Its arrays are (draws, coefficients)."""

    likelihood: Likelihood
    variance: np.ndarray
    parameters: dict[str, np.ndarray]

    @functools.cached_property
    def _log_scale(self) -> np.ndarray:
        return np.asarray(np.log(self.variance) / 2)

    def log_density(self, values: np.ndarray, columns: Columns = slice(None)) -> np.ndarray:
        parameters = {name: values[:, columns] for name, values in self.parameters.items()}
        standard = self.likelihood.log_density(values**2 / self.variance[:, columns], 1, parameters)
        return np.asarray(standard - self._log_scale[:, columns])

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        weights = self.likelihood.draw_weights(rng, self.variance.shape, 1, self.parameters)
        return np.asarray(rng.standard_normal(weights.shape) * np.sqrt(self.variance / weights))


class _Predictive:
    """The distribution of one row's sampled coefficients.

    Gaussian summands are added exactly. A sum with heavy tails has no closed form: each summand in
    turn takes what draws of the others leave, weighted by the balance heuristic of Veach and Guibas
    (1995). That is unbiased, and stays steady when one summand is far out, or the scales very unequal.
    """

    def __init__(
        self, effects: RandomEffects, windows: dict[BlockLevel, tuple[BlockLevel, ...]], row: NewRow
    ) -> None:
        run = effects.run
        spans = density_spans(effects.run)
        self._settings = effects.run.settings
        run.require_room(8 * run.count(spans) / run.graph.blocks[0].rows, "A predictive density")
        rng = run.settings.stream(DENSITY_STREAM, 0, 0)  # shared by all rows, so that errors cancel in ratios
        self.means = np.concatenate([known_part(effects, windows, row, *span) for span in spans])
        self.means = np.ascontiguousarray(self.means[:, run.draws.live])
        self.parts = []
        normal = np.zeros_like(self.means)
        for new in row.new:
            block = run.graph.blocks[new.block]
            covariances, each = zip(*(new_covariance(run, new, *span) for span in spans), strict=True)
            variance = np.abs(
                np.einsum("a,dabk,b->dk", new.loadings, np.concatenate(covariances), new.loadings)
            )
            parameters = {
                name: np.concatenate([span_parameters[name] for span_parameters in each]) for name in each[0]
            }
            if block.likelihood.heavy_tailed and block.dimension == 1:
                self.parts.append(_Part(block.likelihood, variance, parameters))
            else:  # normal, given its weight
                normal += variance / block.likelihood.draw_weights(
                    rng, normal.shape, block.dimension, parameters
                )
        if normal.any():
            self.parts.append(_Part(Gaussian(), normal, {}))
        self._turns = []
        if len(self.parts) > 1:
            draws = [part.draw(rng) for part in self.parts]
            surprises = [-part.log_density(draw) for part, draw in zip(self.parts, draws, strict=True)]
            for turn in range(len(draws)):
                others = functools.reduce(np.logaddexp, surprises[:turn] + surprises[turn + 1 :])
                self._turns.append((sum(draws) - draws[turn], others))

    def _each(self, coefficients: np.ndarray, columns: Columns) -> np.ndarray:
        """Return the log density of each of the coefficients at ``columns``."""
        residuals = coefficients - self.means[:, columns]
        if self._turns:
            terms = np.concatenate(
                [
                    -np.logaddexp(
                        others[:, columns], -part.log_density(residuals - rest[:, columns], columns)
                    )
                    for part, (rest, others) in zip(self.parts, self._turns, strict=True)
                ]
            )
        else:
            terms = self.parts[0].log_density(residuals, columns)
        top = terms.max(axis=0)
        return np.asarray(top + np.log(np.exp(terms - top).sum(axis=0) / len(residuals)))

    def log_density(self, coefficients: np.ndarray, basis: np.ndarray) -> float:
        """Integrate out a multiple of each row of ``basis``."""
        touched = np.asarray(basis.any(axis=0))
        if not touched.any():
            return float(self._each(coefficients, slice(None)).sum())
        spreads = (
            np.median(p.variance * p.likelihood.variance_factor(p.parameters), axis=0) for p in self.parts
        )
        normal = self.means.mean(axis=0)[touched], np.sqrt(self.means.var(axis=0) + sum(spreads))[touched]
        each = functools.partial(self._each, columns=touched)
        rng = self._settings.stream(DENSITY_STREAM, 0, 1)
        rest = self._each(coefficients[~touched], ~touched).sum()
        return float(rest + log_integral(each, coefficients[touched], basis[:, touched], normal, rng))


def log_constant(run: Run) -> float:
    """What turns a log density of the sampled coefficients into one of a curve in the data's units."""
    response = run.graph.response
    return float(response.transform.log_jacobian - response.log_units(run.draws.live))


def log_densities(effects: RandomEffects, rows: list[NewRow], curves: np.ndarray) -> np.ndarray:
    """Return the log density of each curve's observed points, or NaN if it has none."""
    run = effects.run
    windows = effects.windows([level for row in rows for level, _ in row.known])
    alike: dict[int, list[int]] = {}
    for position, row in enumerate(rows):
        alike.setdefault(row.law, []).append(position)
    result = np.full(len(rows), np.nan)
    for positions in alike.values():
        predictive = (WholeCurve if run.graph.dependence else _Predictive)(
            effects, windows, rows[positions[0]]
        )
        for position in positions:
            if new := new_coefficients_of(run, curves[position], rows[position].offset):
                result[position] = predictive.log_density(new.coefficients, new.basis) + new.log_units
    return result + log_constant(run)


class NewCoefficients(NamedTuple):
    """A new curve's sampled ``coefficients``. Each missing point has a row of ``basis``, and a unit."""

    coefficients: np.ndarray
    basis: np.ndarray
    log_units: float


def new_coefficients_of(
    run: Run, curve: np.ndarray, offset: float | np.ndarray, filling: np.ndarray | None = None
) -> NewCoefficients | None:
    """Return None for a curve with no value. Its gaps take the values of the curve ``filling``, if any."""
    response = run.graph.response
    modelled = response.domain.inside.ravel() & ~response.pinned
    flat = np.array(curve, dtype=float).ravel() - offset
    gaps = np.flatnonzero(np.isnan(flat) & modelled)
    if len(gaps) == modelled.sum():
        return None
    if filling is not None:
        flat[gaps] = filling.flat[gaps]
    flat[response.pinned] = response.pinned_values
    scaled = np.nan_to_num((flat.reshape(1, *response.domain.shape) - response.offset) / response.unit)
    coefficients = response.transform.forward(scaled)[0, run.draws.live]
    basis = _spikes(run, gaps) if len(gaps) else np.zeros((0, len(coefficients)))
    return NewCoefficients(coefficients, basis, float(np.log(response.unit_at(gaps)).sum()))


def _spikes(run: Run, points: np.ndarray) -> np.ndarray:
    response = run.graph.response
    if not response.transform.lossless:
        raise InputError(
            "A new curve has missing values, which a transform that loses information cannot integrate "
            "out. Fill them in, or fit with a lossless transform such as Wavelet()."
        )
    spikes = np.zeros((len(points), response.domain.size))
    spikes[np.arange(len(points)), points] = 1
    return response.transform.forward(spikes.reshape(-1, *response.domain.shape))[:, run.draws.live]
