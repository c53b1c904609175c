"""How much curves vary about their mean: variance functions, their shares, and effects in those units."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, cast

import numpy as np
import pandas as pd

from ..errors import InputError
from ..fitters.seam import Fitter, Quantity
from ..likelihoods.blocks import blocks_named, find_column, find_stratum, quantity_name
from ..posterior.curve import PosteriorCurve, bounded, stream_of


def find_variance(fitter: Fitter, term: str, column: str | None = None) -> tuple[int, int]:
    """Return the numbers of a block that has a variance, and of one of its columns."""
    if term == "residual" and fitter.linked:
        others = [f"the term {other.group!r}" for other in fitter.terms[:1]]
        others += [f"{quantity.what}()" for quantity in fitter.sampled() if quantity.what == "dispersion"]
        remedy = f"Ask for {' or '.join(others)}." if others else "The mean sets their variance."
        raise InputError(f"With {fitter.family}, the residuals have no variance on the link scale. {remedy}")
    return find_column(fitter.blocks, term, column)


def variance_curve(
    fitter: Fitter, term: str, column: str | None = None, stratum: Any = None
) -> PosteriorCurve:
    number, place = find_variance(fitter, term, column)
    return column_variance(fitter, number, place, find_stratum(fitter.blocks[number], stratum))


def column_variance(
    fitter: Fitter, number: int, column: int, stratum: int, as_sampled: bool = False
) -> PosteriorCurve:
    block = fitter.blocks[number]
    curve = fitter.variance(number, block.entry(stratum, column, column), as_sampled)
    curve.label = f"variance({quantity_name(block, column, stratum)})"
    return bounded(curve, 0)


def variances(fitter: Fitter, as_sampled: bool = False) -> Iterator[Quantity]:
    """Yield the variance of each column of each stratum of each block."""
    for number in _with_variance(fitter):
        block = fitter.blocks[number]
        for stratum, column in np.ndindex(len(block.stratum_names), block.dimension):
            curve = column_variance(fitter, number, column, stratum, as_sampled)
            yield Quantity(
                "variance", quantity_name(block, column, stratum), curve, fitter.acceptance(number)
            )


def variance_curves(fitter: Fitter) -> dict[str, PosteriorCurve]:
    """Return the `variances` by the name of their source."""
    return {quantity.source: cast(PosteriorCurve, quantity.values) for quantity in variances(fitter)}


def quantities(fitter: Fitter, as_sampled: bool = True) -> list[Quantity]:
    """Return all that was drawn besides the effects. What belongs to a block follows its variances."""
    found = list(variances(fitter, as_sampled))
    for quantity in fitter.sampled():
        places = [
            n + 1 for n, other in enumerate(found) if other.source.partition(", ")[0] == quantity.source
        ]
        found.insert(max(places, default=0 if quantity.source == "residual" else len(found)), quantity)
    return found


def variance_share(fitter: Fitter, term: str) -> PosteriorCurve:
    find_variance(fitter, term)
    named = blocks_named(fitter.blocks, term)
    parts = _contributions(fitter)

    def source(chain: int, rows: slice) -> np.ndarray:
        draws = {number: stream_of(part).source(chain, rows) for number, part in parts.items()}
        with np.errstate(invalid="ignore"):
            return np.asarray(sum(draws[number] for number in named) / sum(draws.values()))

    return bounded(fitter.curve(source, f"share({term})"), 0, 1)


def total_variance(fitter: Fitter) -> PosteriorCurve:
    """Return the variance of one curve about the fixed effects."""
    if fitter.linked:
        raise InputError(
            f"With {fitter.family}, a curve has no variance on the link scale. Give term=, to standardise by "
            "the spread of a random term."
        )
    sources = [stream_of(part).source for part in _contributions(fitter).values()]
    return fitter.curve(
        lambda chain, rows: np.asarray(sum(part(chain, rows) for part in sources)), "variance"
    )


def overall_variances(fitter: Fitter) -> pd.Series:
    """Return each source's variance over the grid, with the residuals last, in each channel."""
    means = {number: part.mean() for number, part in _contributions(fitter).items()}

    def by_source(pick: Callable[[np.ndarray], np.ndarray]) -> pd.Series:
        totals: dict[str, float] = {}
        for number in sorted(means, key=lambda number: number == 0):
            source = fitter.blocks[number].source
            totals[source] = totals.get(source, 0.0) + float(np.nanmean(pick(means[number])))
        return pd.Series(totals, dtype=float)

    channels = fitter.domain.channels
    if channels is None or not means:
        return by_source(np.asarray)
    takers = (partial(np.take, indices=n, axis=channels.axis) for n in range(len(channels.names)))
    return pd.concat(dict(zip(channels.names, map(by_source, takers), strict=True)))


def standardised(fitter: Fitter, curve: PosteriorCurve, term: str | None) -> PosteriorCurve:
    """Return a curve in standard deviations. It is NaN where the curves never vary."""
    variance = stream_of(total_variance(fitter) if term is None else variance_curve(fitter, term))
    domain = variance.domain
    stream = stream_of(curve)
    if stream.shape != variance.shape or not stream.domain.matches(domain):
        raise InputError(
            f"{curve.label} is not on the grid of this fit. Standardise a whole curve of the fit, and then "
            "take a channel or a part of the result."
        )

    def source(chain: int, rows: slice) -> np.ndarray:
        sd = np.sqrt(variance.batch(chain, rows))
        return np.asarray(stream.batch(chain, rows) / np.where(sd > 0, sd, np.nan))

    return PosteriorCurve(source, stream.shape, domain, f"standardised({curve.label})", stream.freedom)


def _with_variance(fitter: Fitter) -> range:
    return range(1 if fitter.linked else 0, len(fitter.blocks))


def _contributions(fitter: Fitter) -> dict[int, PosteriorCurve]:
    """Return what each block adds to the variance of a curve, on average over the curves."""
    return {
        number: fitter.variance(number, fitter.mean_products(number)) for number in _with_variance(fitter)
    }
