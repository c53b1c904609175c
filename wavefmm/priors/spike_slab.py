"""A point mass at zero mixed with a slab, for each effect and group of coefficients."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, listing, require_choice, require_number
from ..support.kernels import Held, held, kernel, log
from ..support.variates import fill_normal_where, fill_uniform, latent_variance
from .base import EffectContext, EffectStep, Prior
from .empirical import empirical_bayes
from .selection import draw_effects

SLABS = ("student", "laplace", "normal")
_STUDENT, _LAPLACE, _NORMAL = range(3)

#: The inverse gamma prior of a slab's width, in standard errors.
WIDTH_SHAPE = 4.0
WIDTH_SCALE = 8.0
#: The size of group at which the prior of the inclusion probability is uniform.
EVEN_ODDS_SIZE = 64

_IMAGE_SHARE = 0.125
#: A chain starts with an effect of this many standard errors, as it could be trapped without it.
_CLEAR_SCORE = 4.0
_FLAT_WIDTH = 1e20  # standard errors
_MIRROR = -0.8  # the correlation between a hyperparameter and its overrelaxed proposal
_FRESH = 0.1  # the share of ordinary steps, which bring a chain in from the tails
_NEARLY_NORMAL = 1.0
_NEWTON_STEPS = 2


def inclusion_shape(sizes: np.ndarray, dimensions: int) -> np.ndarray:
    """Return a in the Beta(a, 1) prior of each group's inclusion probability.

    Small groups are coarse levels, which are seldom sparse and say little of their own sparsity. In an
    image, an edge touches many coefficients of every level, each too slightly to show that it is there.
    """
    return np.asarray(np.maximum(0.5 if dimensions < 2 else _IMAGE_SHARE * sizes, EVEN_ODDS_SIZE / sizes))


@dataclass(frozen=True, repr=False)
class SpikeSlab(Prior):
    """Adaptive shrinkage: each coefficient is exactly zero, or comes from a slab.

    The slab's width is a multiple of the coefficient's standard error, so it has no units.

    Args:
        slab: "student" (two degrees of freedom, which leaves large effects nearly alone),
            "laplace" (double exponential) or "normal".
        hyper: "bayes" samples each group's inclusion probability and slab width;
            "empirical" fixes them as Morris and Carroll (2006, section 4.4) do.
        shrink_smooth: Give the smooth group a slab too. That lowers the error where there is no effect, but
            also the height of broad features, and the power to find them. By default, this is done only
            with ``hyper="empirical"``, as in the paper.
        probability: Fix the probability that a coefficient is not zero: one number, or one for each group
            of coefficients by name, such as ``{"level 1": 0.01}``. Other groups follow ``hyper``.
        width: Fix the slab's scale, in standard errors, likewise.
    """

    slab: str = "student"
    hyper: str = "bayes"
    shrink_smooth: bool | None = None
    probability: float | Mapping[str, float] | None = None
    width: float | Mapping[str, float] | None = None

    def __post_init__(self) -> None:
        require_choice("slab", self.slab, SLABS)
        require_choice("hyper", self.hyper, ["bayes", "empirical"])
        if not isinstance(self.shrink_smooth, bool | np.bool_ | None):
            raise InputError(f"shrink_smooth= is True or False, not {self.shrink_smooth!r}.")
        for name, most, words in (("probability", 1.0, " and at most 1"), ("width", np.inf, "")):
            given = getattr(self, name)
            for value in (
                given.values() if isinstance(given, Mapping) else ([given] if given is not None else [])
            ):
                if not 0 < require_number(name, value) <= most:
                    raise InputError(f"{name} must be above 0{words}, not {value!r}.")

    def __repr__(self) -> str:
        given = (f"{name}={value!r}" for name, value in vars(self).items() if value is not None)
        return f"{type(self).__name__}({', '.join(given)})"

    def _leaves_alone(self, smooth: np.ndarray) -> np.ndarray:
        return smooth & (
            not (self.hyper == "empirical" if self.shrink_smooth is None else self.shrink_smooth)
        )

    def _check_groups(self, groups: Mapping[str, bool]) -> None:
        for name, given in (("probability", self.probability), ("width", self.width)):
            for group in given if isinstance(given, Mapping) else ():
                if group not in groups:
                    raise InputError(
                        f"{name}= names no group of the transform: {group!r}. Use {listing(groups)}."
                    )
                if self._leaves_alone(np.array(groups[group])):
                    raise InputError(f"{name}= names {group!r}, which is not shrunk. Add shrink_smooth=True.")

    def start(self, context: EffectContext) -> EffectStep:
        return _SpikeSlabStep(self, context)

    def _scatter(self, step: EffectStep, rng: np.random.Generator) -> None:
        if isinstance(step, _SpikeSlabStep):  # a subclass may bring its own
            step.scatter(rng)


@dataclass(frozen=True, eq=False)
class Hyperparameters:
    """The (effects, groups) probabilities of inclusion and slab widths: fixed, or a start for learning them.

    The rest have an entry a group. The probability has a Beta(``inclusion_shape``, 1) prior, or is fixed
    where that is infinite. A ``flat`` group is not shrunk.
    """

    probability: np.ndarray
    widths: np.ndarray
    learns_width: np.ndarray
    inclusion_shape: np.ndarray
    flat: np.ndarray


def hyperparameters(prior: SpikeSlab, context: EffectContext) -> Hyperparameters:
    learnt = prior.hyper == "bayes"
    scores = np.split(context.estimate / np.sqrt(context.variance), context.bounds[1:-1], axis=1)
    # Those that are learnt need only a rough start.
    fits = [empirical_bayes(score, steps=3) if learnt else empirical_bayes(score) for score in scores]
    probability, ratio = (np.column_stack(part) for part in zip(*fits, strict=True))
    flat = prior._leaves_alone(context.smooth)
    widths = np.sqrt(ratio if prior.slab == "normal" else ratio / 2)
    probability[:, context.smooth & learnt] = 1
    given_probability = _by_group(prior.probability, context, context.smooth)
    given_width = _by_group(prior.width, context, flat)
    np.copyto(probability, given_probability, where=given_probability > 0)
    np.copyto(widths, given_width, where=given_width > 0)
    probability[:, flat] = 1
    widths[:, flat] = _FLAT_WIDTH
    shape = inclusion_shape(np.diff(context.bounds), context.dimensions)
    shape = np.where(learnt & ~context.smooth & (given_probability == 0), shape, np.inf)
    return Hyperparameters(probability, widths, learnt & ~flat & (given_width == 0), shape, flat)


class _SpikeSlabStep:
    def __init__(self, prior: SpikeSlab, context: EffectContext) -> None:
        self._variance = context.variance
        self._bounds = context.bounds
        self._memory = context.memory
        self._slab = SLABS.index(prior.slab)
        hyper = hyperparameters(prior, context)
        sizes = np.diff(context.bounds)
        widths = hyper.widths
        probability = hyper.probability
        self._clear = context.estimate**2 > _CLEAR_SCORE**2 * context.variance
        self._learns_width = hyper.learns_width
        self._shape = hyper.inclusion_shape
        self.state = {
            "slab_width": widths,
            "included": np.ones(context.estimate.shape),
            "slab_precision": 1 / (context.variance * np.repeat(widths**2, sizes, axis=1)),
            "exclusion_odds": np.repeat(1 / probability - 1, sizes, axis=1),
        }
        self._arrays = tuple(self.state.values())

    def scatter(self, rng: np.random.Generator) -> None:
        widths, included, _, odds = self._arrays
        widths *= np.exp(0.5 * rng.standard_normal(widths.shape) * self._learns_width)
        odds *= np.repeat(
            np.exp(rng.standard_normal(widths.shape) * (self._shape < np.inf)), np.diff(self._bounds), 1
        )
        included[...] = self._clear | (rng.random(odds.shape) * (1 + odds) <= 1)

    def update(self, system: np.ndarray, effects: np.ndarray, rng: np.random.Generator) -> None:
        _update(
            system,
            effects,
            self._variance,
            self._bounds,
            self._shape,
            self._slab,
            self._learns_width,
            self._memory,
            self._arrays,
            held(rng),
        )


def _by_group(
    given: float | Mapping[str, float] | None, context: EffectContext, spared: np.ndarray
) -> np.ndarray:
    """Return each group's fixed value, or zero. A single number is for all groups but the ``spared``."""
    if isinstance(given, Mapping):
        return np.array([given.get(name, 0.0) for name in context.groups or [""] * len(spared)])
    return np.where(spared, 0.0, given or 0.0)


@kernel
def _update(
    system: np.ndarray,
    effects: np.ndarray,
    variance: np.ndarray,
    bounds: np.ndarray,
    shape: np.ndarray,
    slab: int,
    learns_width: np.ndarray,
    memory: float,
    state: tuple[np.ndarray, ...],
    stream: Held,
) -> None:
    """Draw the effects; each group's hyperparameters given them; and last the slab's latent precisions.

    The width is drawn with those precisions integrated out, so they must follow it. A group whose
    ``shape`` is infinite keeps its odds of exclusion.
    """
    rng = stream[0]
    widths, included, slab_precision, exclusion_odds = state
    select = len(effects) > 0  # a literal True would have Numba compile the kernel a second time
    draw_effects(system, slab_precision, exclusion_odds, included, effects, select, memory, rng)
    lanes = effects.shape[1]
    squares, chosen, spread, normal, uniform = [np.empty(lanes) for _ in range(5)]
    for j in range(len(effects)):
        for k in range(lanes):
            squares[k] = effects[j, k] * effects[j, k] / variance[j, k]
        for g in range(len(shape)):
            first = bounds[g]
            end = bounds[g + 1]
            count = _gather(squares[first:end], included[j, first:end], chosen)
            if learns_width[g]:
                widths[j, g] = _draw_width(widths[j, g], chosen, normal, count, slab, rng)
            if shape[g] < np.inf:
                inside = shape[g] + count
                outside = 1.0 + end - first - count
                odds = _draw_odds(exclusion_odds[j, first], inside, outside, rng)
                _fill(exclusion_odds[j, first:end], odds)
            _fill(spread[first:end], widths[j, g] ** 2)
        fill_normal_where(normal, included[j], rng)
        fill_uniform(uniform, rng)
        _draw_latent(slab, squares, included[j], normal, uniform, spread)
        for k in range(lanes):
            slab_precision[j, k] = 1 / (spread[k] * variance[j, k])


@kernel
def _gather(values: np.ndarray, included: np.ndarray, chosen: np.ndarray) -> int:
    count = 0
    for k in range(len(values)):
        chosen[np.uint64(count)] = values[k]  # unsigned, or Numba checks for a negative index
        count += int(included[k] > 0)
    return count


@kernel
def _fill(values: np.ndarray, value: float) -> None:
    for k in range(len(values)):
        values[k] = value


@kernel
def _draw_latent(
    slab: int,
    squares: np.ndarray,
    included: np.ndarray,
    normal: np.ndarray,
    uniform: np.ndarray,
    spread: np.ndarray,
) -> None:
    """Turn the squared widths in ``spread`` into latent variances, from the prior where excluded."""
    for k in range(len(spread) if slab == _STUDENT else 0):
        chi_square = included[k] * normal[k] * normal[k] - 2 * log(uniform[k])
        spread[k] = (2 * spread[k] + squares[k]) / (chi_square + 1e-100)
    for k in range(len(spread) if slab == _LAPLACE else 0):
        latent = latent_variance(squares[k] / spread[k], 1.0, normal[k], uniform[k])
        prior = -2 * log(uniform[k])
        spread[k] *= (latent if included[k] else prior) + 1e-100


@kernel
def _mirror(value: float, mode: float, sd: float, rng: np.random.Generator) -> tuple[float, float]:
    """Propose a point on the far side of ``mode``, and return it with the log Hastings ratio.

    A hyperparameter and its coefficients hold each other back. Overrelaxation undoes much of that.
    """
    old = (value - mode) / sd
    new = _MIRROR * old + np.sqrt(1 - _MIRROR**2) * rng.standard_normal()
    return mode + sd * new, (new * new - old * old) / 2


@kernel
def _draw_odds(odds: float, inside: float, outside: float, rng: np.random.Generator) -> float:
    """Update the odds of exclusion, when the probability of inclusion is Beta(inside, outside)."""
    if min(inside, outside) < _NEARLY_NORMAL or rng.random() < _FRESH:
        return float(rng.standard_gamma(outside) / (rng.standard_gamma(inside) + 1e-100))
    old = np.log(odds)
    new, ratio = _mirror(old, np.log(outside / inside), np.sqrt(1 / inside + 1 / outside), rng)
    ratio += outside * (new - old) - (inside + outside) * np.log((1 + np.exp(new)) / (1 + odds))
    return float(np.exp(new) if ratio > -rng.standard_exponential() else odds)


@kernel
def _draw_width(
    width: float, squares: np.ndarray, terms: np.ndarray, count: int, slab: int, rng: np.random.Generator
) -> float:
    """Update a slab's width given ``count`` squared effects, in standard errors.

    The Laplace slab is conjugate. The others take a Metropolis step on the log scale: mostly a mirror
    about the mode, which is found from the effects alone, and sometimes a random walk. ``terms`` is scratch.
    """
    shape = WIDTH_SHAPE + count
    total = 0.0
    if slab == _LAPLACE:
        for k in range(count):
            total += np.sqrt(squares[k])
        return float((WIDTH_SCALE + total) / rng.standard_gamma(shape))
    for k in range(count):
        total += squares[k]
    guess = (WIDTH_SCALE + np.sqrt(WIDTH_SCALE**2 + 4 * shape * total)) / (
        2 * shape
    )  # the normal slab's mode
    curvature = WIDTH_SCALE / guess + 2 * total / guess**2
    for _ in range(_NEWTON_STEPS if slab == _STUDENT else 0):
        for k in range(count):
            terms[k] = squares[k] / (squares[k] + 2 * guess * guess)
        slope = WIDTH_SCALE / guess - shape
        curvature = WIDTH_SCALE / guess
        for k in range(count):
            slope += 3 * terms[k]
            curvature += 6 * terms[k] * (1 - terms[k])
        guess *= np.exp(max(-1.0, min(slope / curvature, 1.0)))
    if rng.random() < _FRESH:
        proposed = np.log(width) + 2.4 * rng.standard_normal() / np.sqrt(shape)
        ratio = 0.0
    else:
        proposed, ratio = _mirror(np.log(width), np.log(guess), 1.1 / np.sqrt(curvature), rng)
    proposal = np.exp(proposed)
    old = 0.5 / width**2
    new = 0.5 / proposal**2
    if slab == _NORMAL:
        ratio += total * (old - new)
    else:
        for k in range(count):
            terms[k] = 1.5 * log((1 + squares[k] * old) / (1 + squares[k] * new))
        for k in range(count):
            ratio += terms[k]
    ratio += WIDTH_SCALE * (1 / width - 1 / proposal) - shape * np.log(proposal / width)
    return float(proposal if ratio > -rng.standard_exponential() else width)
