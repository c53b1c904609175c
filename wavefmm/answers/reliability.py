"""Test-retest reliability, from the variances between and within subjects."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtri

from ..errors import InputError
from ..fitters.seam import Fitter
from ..likelihoods.blocks import blocks_named, is_nested
from ..plots.arranging import panels_of
from ..plots.panels import PanelRows
from ..posterior.curve import PosteriorCurve, bounded, drawn_as, sketch_of, stream_of
from ..posterior.positions import average_weights
from ..posterior.value import PosteriorValue
from ..support.algebra import power
from ..support.argument_help import shared_help
from ..support.settings import VARIANCE_STREAM, stream_key
from .units import in_effect_units
from .variation import find_variance

#: The difference of two measurements is within this many standard errors 95% of the time.
_CHANGE_PER_SEM = float(ndtri(0.975) * np.sqrt(2))

#: Each measure's label and upper limit, and how it follows from the variances between and within subjects.
_MEASURES: list[tuple[str, float, Callable[[np.ndarray, np.ndarray], np.ndarray]]] = [
    ("ICC", 1, lambda between, within: between / np.where(between + within > 0, between + within, np.nan)),
    ("standard error of measurement", np.inf, lambda between, within: np.sqrt(within)),
    ("least detectable change", np.inf, lambda between, within: _CHANGE_PER_SEM * np.sqrt(within)),
]


@shared_help
@dataclass(frozen=True, eq=False, repr=False)
class Reliability:
    """The reliability of one measurement. Each part is a posterior curve, or a value for a window's average.

    Attributes:
        icc: The intraclass correlation: the share of the variance that lies between subjects.
        sem: The standard error of measurement: the standard deviation within a subject.
        detectable_change: The least detectable change, 1.96 √2 ``sem``. Error alone moves a subject further
            than that in 5% of retests.
    """

    icc: PosteriorCurve | PosteriorValue
    sem: PosteriorCurve | PosteriorValue
    detectable_change: PosteriorCurve | PosteriorValue

    def __repr__(self) -> str:
        def line(part: PosteriorCurve | PosteriorValue) -> str:
            if isinstance(part, PosteriorValue):
                return repr(part)
            lowest, median, highest = np.nanquantile(part.mean(), [0, 0.5, 1])
            return f"<{part.label}: median {median:.3g} over the points, from {lowest:.3g} to {highest:.3g}>"

        return "\n".join(map(line, (self.icc, self.sem, self.detectable_change)))

    def plot(self, ax: Any = None, level: float = 0.95) -> np.ndarray:
        """Draw the three curves with their bands.

        Args:
            ax: {panel_axes}
            level: {level}

        Returns:
            An array of axes.
        """
        from ..plots.layout import show

        return show(reliability_panels(self, level), ax)


def reliability_panels(found: Reliability, level: float) -> PanelRows:
    rows = []
    for curve in (found.icc, found.sem, found.detectable_change):
        if isinstance(curve, PosteriorValue):
            raise InputError("A window has one value of each measure. Print them, or leave out window=.")
        rows.append(panels_of(sketch_of(curve, level)))
    return rows


def reliability(fitter: Fitter, subject: str, window: Any) -> Reliability:
    if fitter.linked:
        raise InputError(
            f"With {fitter.family}, the error of a measurement depends on its mean, so it has no one "
            "reliability. variance() gives the spread between subjects, on the link scale."
        )
    if subject == "residual":
        raise InputError("Name the grouping factor of the subjects, as in (1|subject), and not the residual.")
    find_variance(fitter, subject)
    subjects = fitter.blocks[blocks_named(fitter.blocks, subject)[0]]
    is_between = [block is subjects or is_nested(subjects, block) for block in fitter.blocks]
    if window is None:
        return _along_the_curve(fitter, is_between)
    variances = _window_variances(fitter, window)
    between = variances[is_between].sum(axis=0)
    within = variances[np.logical_not(is_between)].sum(axis=0)
    span = f"of the average from {window[0]} to {window[1]}"
    return Reliability(
        *(PosteriorValue(measure(between, within), f"{name} {span}") for name, _, measure in _MEASURES)
    )


def _along_the_curve(fitter: Fitter, is_between: list[bool]) -> Reliability:
    parts = [stream_of(fitter.variance(n, fitter.mean_products(n))) for n in range(len(fitter.blocks))]

    def curve(label: str, highest: float, measure: Callable[..., np.ndarray]) -> PosteriorCurve:
        def source(chain: int, rows: slice) -> np.ndarray:
            variances = np.array([part.batch(chain, rows) for part in parts])
            return measure(
                variances[is_between].sum(axis=0), variances[np.logical_not(is_between)].sum(axis=0)
            )

        return drawn_as("height", bounded(fitter.curve(source, label), 0, highest))

    icc, sem, change = (curve(*measure) for measure in _MEASURES)
    return Reliability(icc, in_effect_units(fitter, sem), in_effect_units(fitter, change))


def _window_variances(fitter: Fitter, window: Any) -> np.ndarray:
    """Return (block, chain, draw) variances of the average over a window.

    Each is centred on what the block's covariance gives. Its spread is that of an analysis of variance: the
    mean square of a term's levels, which includes some of each finer term, is a scaled inverse chi-square.
    """
    if not fitter.rows_are_curves:
        raise InputError("Sparse curves have no observed average over a window. Leave out window=.")
    if not isinstance(window, list | tuple | np.ndarray) or len(window) != 2:
        raise InputError("window= is (start, end) in the grid's units; for an image, two opposite corners.")
    weights = average_weights(fitter.domain, *window)
    blocks = fitter.blocks
    settings = fitter.settings
    rng = settings.stream(VARIANCE_STREAM, stream_key("reliability", weights), 0)
    means = np.array([_variance_of_sum(fitter, number, weights) for number in range(len(blocks))])
    draws = np.zeros((len(blocks), settings.chains, settings.draws))
    for number in sorted(range(len(blocks)), key=lambda number: -blocks[number].rows):
        block = blocks[number]
        shares = np.array(
            [
                block.rows / finer.rows if finer.rows > block.rows and is_nested(finer, block) else 0
                for finer in blocks
            ]
        )
        freedom = min(fitter.covariance_freedom(number, 0) * len(block.stratum_names), block.rows - 1)
        mean_square = (means[number] + shares @ means) * freedom / rng.chisquare(freedom, draws.shape[1:])
        draws[number] = np.maximum(mean_square - np.tensordot(shares, draws, 1), 0)
    return draws


def _variance_of_sum(fitter: Fitter, number: int, weights: np.ndarray) -> float:
    """Return what a block adds to the variance of a weighted sum of points, on average over the curves."""
    used = weights > 0
    total = 0.0
    for stratum, products in enumerate(fitter.mean_products(number)):
        for loadings in power(products[None], 0.5)[0]:
            for rows in fitter.covariance_rows(number, stratum, loadings):
                total += float(np.sum((rows[:, used] @ weights[used]) ** 2))
    return total
