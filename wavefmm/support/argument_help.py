"""The help of the arguments that several calls share, so that each is written once."""

import inspect
import re
import textwrap
from functools import cache
from typing import TypeVar

T = TypeVar("T")

HELP = {
    "above": "The value must be greater than this.",
    "align": (
        'Line the curves up in time first: True or "elastic", "shift", or the ``warps`` of `register`. The '
        "effects are then of height alone, and `Fit.timing` is the fit of the displacements."
    ),
    "alternative": '"greater" or "less" looks on that side of the null alone, and so finds more there.',
    "at": "The value of other covariates; or for any of ``factor`` and ``by``, the values to take.",
    "axes": "The Matplotlib axes to draw on; by default, those of a new figure.",
    "band_level": "The probability of the simultaneous band.",
    "below": "The value must be less than this.",
    "beyond": "The value must be larger in size than this, whatever its sign.",
    "block_correlation": "How the curves, or the levels of the term, are correlated.",
    "chains": "The number of independent chains.",
    "channel_axis": (
        "That axis, in one observation: 0 as in MNE, or -1 as in spm1d. By default it is the "
        "first, unless only another is as long as ``channels``."
    ),
    "channels": (
        "The names along an axis that holds channels, such as muscles, and not space. True takes "
        "the data's own names, and one word is the column or dimension that has them. False says "
        "that this is an image. ``cbind(a, b) ~`` in the formula makes channels too."
    ),
    "checkpoint": "The seconds between the checkpoints of a running chain, in a store.",
    "client": (
        "A ``dask.distributed.Client``, whose workers then do the sampling, with the same draws. "
        "Workers on other machines need a ``store`` that they can all reach."
    ),
    "column": 'A slope of the term, such as "x" in ``(x|g)``; by default, its first column.',
    "column_or_pair": (
        'A slope of the term; or a pair such as ``("Intercept", "x")``, for the covariance between the two.'
    ),
    "component_term": '"residual", or a grouping factor; by default the first random term, if there is one.',
    "correlation": "The correlation between the residuals of different curves, such as an `AR1`.",
    "curve": "For long data, the column(s) that identify a curve.",
    "data": (
        "A table with a row for each curve (in the columns ``y_1``, ``y_2``, ...) or for each "
        'point; a mapping such as ``{"y": array, "diet": labels}``; or a path for `read`. In a '
        "mapping, the curves may be a memory-mapped, Zarr or Dask array, which is read in "
        "batches."
    ),
    "delta": ("The least size that matters. Without it, regions are where the curve differs from zero."),
    "dependence": (
        "Give the draws the correlation between coefficients that the data show. False takes them "
        "as independent, as the papers do, which misstates the uncertainty of most real curves."
    ),
    "draws": "Draws kept from each chain.",
    "end": "Where it ends; by default, at the last point. For an image, the opposite corner.",
    "errors": (
        'Where the uncertainty of the effects comes from. "auto" checks the model\'s variance of each effect '
        "against the one that clusters of curves give, and takes the latter, with a warning, where the "
        'model\'s is too small. "model" always trusts the model, and "robust" always takes the clusters\'.'
    ),
    "cluster": (
        "The independent units, for ``errors``: a column, or a label for each row. By default they are the "
        "levels of the random terms, or with none, single curves."
    ),
    "every": "Only one point in this many, along each axis.",
    "factor": "A column of the data, or several for each of their cells; by default, all factors.",
    "fdr": ("With ``delta``, the expected share of flagged points that are not beyond it; by default 0.10."),
    "formula": (
        'As in lme4, such as ``"y ~ diet * time + (1|rat)"``. A covariate may be a curve laid out '
        "like the response; ``ff(x)`` integrates over a curve, and ``s(age)`` is a smooth."
    ),
    "functions": "Your own functions for the formula to call, by name.",
    "grid": "The positions of the points; for long data, the column that has them.",
    "interval_level": "The probability of the interval.",
    "joint_level": "The probability of the joint band.",
    "labels": (
        'What to call the grid and the response in plots, tables and sentences, as in ``{"x": "Time (ms)", '
        '"y": "µV"}``. For an image, "x" has a label for each axis.'
    ),
    "least_size": "The least size that matters, in the curve's units.",
    "level": "The probability of the intervals and bands.",
    "likelihood": (
        'The distribution of the residuals and of each random term: "gaussian" (the default), or '
        '"student" or "neg" against outliers. For binary and count curves, "binomial", "poisson" '
        'or "negative_binomial". A `Likelihood` or `Family` gives more control.'
    ),
    "margin": "For equivalence, a margin. Regions are then where the whole band is within it of the null.",
    "mask": (
        "True at the points to model, in the shape of one curve. The rest are ignored, and are "
        "NaN in every result."
    ),
    "null": "The value to judge against; by default zero, or 1 for the ratios of `Fit.pairs`.",
    "observed_curve": (
        "A curve on the fit's grid, as it was measured; or one for each prediction. Any calculation on the "
        "left of the formula is made for you."
    ),
    "panel_axes": "Matplotlib axes to draw on, one for each panel; by default, those of a new figure.",
    "plane": ("For a volume, the number of an axis and a position along it, which pick the slice to draw."),
    "position_column": "For long data, the column of positions.",
    "prior": (
        "The prior on the fixed effects. By default it is ``SpikeSlab()``, with the Laplace slab "
        'for ``NEG``. "flat" does not shrink.'
    ),
    "progress": "Show a bar; by default, in a terminal or notebook.",
    "random": "A likelihood for the terms of each named grouping factor.",
    "rate": "The expected share of flagged points that are not beyond ``delta``.",
    "resample": "Interpolate the curves to one grid: True, a number of points, or the positions.",
    "residual": "True for a new observation, with its noise. False for the subject's own mean curve.",
    "rule": (
        'With ``delta``: "screened" flags only points that also differ from zero, by Benjamini and '
        'Hochberg\'s test, which keeps the rate at any ``delta``. "posterior" is the rule of Zhu, Brown and '
        "Morris (2011), whose real rate is far higher once ``delta`` is below about 2.5 standard errors."
    ),
    "scored_term": '"residual" for the curves, or a grouping factor for its levels.',
    "seed": (
        "Gives the same draws whatever the number of threads. Without it, one is picked and kept "
        "in ``fit.settings``."
    ),
    "shown_term": (
        '"residual", or a grouping factor. By default it is the residuals; in a sparse fit, the subjects.'
    ),
    "start": "Where it starts, in the grid's units; by default, at the first point. For an image, a corner.",
    "store": (
        "A folder that takes the data and the draws, so that they need not fit in memory. The "
        "same call resumes it after a crash, with the same draws, and `load` opens it."
    ),
    "strata": "A column whose levels each get their own variance function.",
    "stratum": "A level of the likelihood's ``by``, if it has one.",
    "term": '"residual", or a grouping factor such as "rat".',
    "test_level": "One less the error rate.",
    "thin": "Iterations for each draw kept.",
    "threads": "How many to use; by default, one for each core that the process may use.",
    "transform": (
        "What maps a curve to coefficients. By default it is ``Wavelet()``. Give a `Transform`, a "
        'name such as "db8", "fourier" or "spline", or a list to `Chain`.'
    ),
    "trials": (
        'For "binomial": a number, one for each curve or each value, or the name of those in ``data``. '
        "``cbind(successes, failures) ~`` serves too, and so do proportions with the trials as ``weights``."
    ),
    "unwrap": (
        'For angles, "degrees", "radians" or the size of a turn. False says that they are not angles.'
    ),
    "variance": '"coefficient" for a variance for each coefficient, or "level" for one a wavelet level.',
    "method": (
        '"direct" works a Gaussian model out with no chain, and "mcmc" samples. "auto" is direct where that '
        "agrees with the sampler, unless ``warmup`` or ``thin`` is given."
    ),
    "warmup": "Iterations of each chain that tune it, and are thrown away; by default 500.",
    "weights": (
        "A column, or a number for each curve. As in lme4, a curve's residual variance is divided "
        "by its weight."
    ),
    "window": (
        "Only the points from ``(start, end)``; for an image, a box between two corners, whose "
        "points come in the order of ``ravel()``."
    ),
    "with_random": "Whether the fitted values include the random effects.",
    "within": "A column. Only rows in the same level of it are correlated.",
    "within_levels": "One or more columns, within each level of which they are taken.",
}

_PLACE = re.compile(r"^( +)(\w+): \{(\w+)\}$", re.MULTILINE)
_WIDTH = 110


def shared_help(thing: T) -> T:
    """Fill in each ``name: {key}`` line in the docstring of a function, or of a class and its methods."""
    members = vars(thing).values() if inspect.isclass(thing) else ()
    functions = [getattr(member, "__func__", member) for member in members if inspect.isroutine(member)]
    for documented in (thing, *functions):
        if documented.__doc__ and _PLACE.search(documented.__doc__):
            documented.__doc__ = _PLACE.sub(_entry, documented.__doc__)
    return thing


def _entry(place: re.Match[str]) -> str:
    indent, name, key = place.groups()
    return "\n".join(_lines(f"{name}: {HELP[key]}", indent))


@cache
def _lines(entry: str, indent: str) -> list[str]:
    return textwrap.wrap(
        entry, _WIDTH, initial_indent=indent, subsequent_indent=indent + "    ", break_on_hyphens=False
    )
