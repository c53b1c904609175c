"""What the test of a term found, in words: a clause for a summary, and a sentence for a paper."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wavefmm_formulas import Design
from wavefmm_formulas.columns import as_variable

from ..data.axis_labels import name_and_unit
from ..data.domain import Domain
from ..fitters.seam import Fitter
from ..posterior.joint import AT_EACH_POINT, claims_of, kind_of_claim
from ..posterior.positions import written
from ..posterior.regions import in_millimetres, in_words
from ..support.words import joined
from .anova import MarginalTest
from .design_words import factor_in_words
from .findings import number_in_words, signed_regions
from .marginal import named_design
from .units import modelled_label

_LINK_SCALES = {"Binomial": "log odds"} | dict.fromkeys(["Poisson", "NegativeBinomial"], "log mean")
_LEAST_P = 0.001


class _Direction(NamedTuple):
    """A contrast as grammar: the ``subject``, and its ``verbs`` and shorter ``echoes`` for each sign."""

    subject: str
    verbs: tuple[str, str]
    echoes: tuple[str, str]


def term_in_words(design: Design, factors: tuple[str, ...]) -> str:
    """Return a term's name, such as "diet × time"."""
    return " × ".join(factor_in_words(design, name) for name in factors)


def compared_levels(design: Design) -> dict[str, list[Any]]:
    """Return the levels of each factor. A number such as 0 or 1 counts, since its slope is a difference."""
    levels = design.coded_levels()
    for name in design.fixed_variables():
        if name in design.formula.factors and name not in levels:
            values = np.unique(as_variable(design.table[name]))
            if len(values) == 2 and values[1] - values[0] == 1:
                levels[name] = values.tolist()
    return levels


def contrast_in_words(design: Design, factors: tuple[str, ...]) -> str:
    """Return what a contrast is, such as "fish − corn" or "slope of time, fish − corn"."""
    levels = compared_levels(design)
    numbers = [factor_in_words(design, name) for name in factors if name not in levels]
    differences = [" − ".join(reversed(_two_levels(design, name))) for name in factors if name in levels]
    if len(differences) > 1:
        differences = [f"({difference})" for difference in differences]
    slope = f"slope of {' × '.join(numbers)}" if numbers else ""
    return ", ".join(filter(None, [slope, " × ".join(differences)]))


def response_in_words(fitter: Fitter) -> str:
    """Return the label of the response; or else its name in the formula."""
    if label := modelled_label(fitter):
        return label
    design = fitter.design
    return "response" if design is None or design.formula.channels else design.formula.modelled


def link_scale(fitter: Fitter) -> str:
    """Return the scale of the effects if there is a link, such as "log odds"; or no text."""
    return _LINK_SCALES.get(type(fitter.family).__name__, "link scale") if fitter.linked else ""


def p_in_words(p_value: float, draws: int) -> str:
    """Return p as a paper has it. It cannot resolve less than one draw."""
    least = max(_LEAST_P, 1 / draws)
    return f"p < {least:.2g}" if p_value < least else f"p = {p_value:.2g}"


def term_regions(marginal: MarginalTest) -> pd.DataFrame:
    """Return a row for each region of a term, with its sign if the term is one contrast."""
    if marginal.contrast is None:
        return marginal.test.regions.drop(columns=["effect", "estimate", "simbas"]).assign(sign="not zero")
    return signed_regions(marginal.contrast, *claims_of(marginal.test))


def term_finding(fitter: Fitter, marginal: MarginalTest, rest: str) -> str:
    """Return where a term matters and in which direction. ``rest`` says how to see all of its regions."""
    regions = term_regions(marginal)
    if regions.empty:
        return "no clear effect" if len(marginal.factors) == 1 else "no clear interaction"
    if marginal.contrast is None:
        return f"an effect at {in_words(fitter.domain, regions, rest)}{kind_of_claim(regions)}"
    contrast = contrast_in_words(named_design(fitter), marginal.factors)
    parts = [
        f"{sign} at {in_words(fitter.domain, regions[regions['sign'] == sign], rest)}"
        for sign in _signs_in(regions)
    ]
    return f"{contrast} is {'; '.join(parts)}{kind_of_claim(regions)}"


def result_sentence(fitter: Fitter, marginal: MarginalTest, level: float) -> str:
    """Return one sentence on a term, for the results of a paper."""
    design = named_design(fitter)
    names = joined(factor_in_words(design, name) for name in marginal.factors)
    what = f"effect of {names}" if len(marginal.factors) == 1 else f"interaction of {names}"
    p = p_in_words(marginal.test.p_value, fitter.settings.chains * fitter.settings.draws)
    regions = term_regions(marginal)
    if regions.empty:
        return f"There was no clear {what} ({p})."
    if marginal.contrast is None:
        return f"There was an {what} ({p}) {_places(fitter.domain, regions)}{_claim(regions)}."
    direction = _direction(fitter, marginal.factors)
    clauses: list[str] = []
    for sign in _signs_in(regions):
        verb = (direction.echoes if clauses else direction.verbs)[sign == "negative"]
        clauses.append(f"{verb} {_places(fitter.domain, regions[regions['sign'] == sign])}")
    finding = f"{direction.subject} {', and '.join(clauses)}{_claim(regions)}"
    if not (regions["claim"] == AT_EACH_POINT).any():  # the band then says nothing of any one point's size
        return f"There was an {what} ({p}): {finding}."
    return f"There was an {what} ({p}): {finding}; {_size(fitter, marginal, level)}."


def _signs_in(regions: pd.DataFrame) -> list[str]:
    return [sign for sign in ("positive", "negative") if (regions["sign"] == sign).any()]


def _two_levels(design: Design, factor: str) -> list[str]:
    """Levels such as 0 and 1 would read as arithmetic, so they are named with their factor."""
    levels = [
        f"{level:g}" if isinstance(level, float) else str(level) for level in compared_levels(design)[factor]
    ]
    if all(any(map(str.isalpha, level)) and level not in ("True", "False") for level in levels):
        return levels
    return [f"{factor_in_words(design, factor)} {level}" for level in levels]


def _direction(fitter: Fitter, factors: tuple[str, ...]) -> _Direction:
    """The last factor makes the verb, and the contrast of the others is its subject."""
    design = named_design(fitter)
    levels = compared_levels(design)
    *others, last = sorted(factors, key=lambda name: name in levels)
    subject = _response_subject(fitter)
    if others:
        kind = "" if others[0] not in levels else "difference " if len(others) == 1 else "contrast "
        subject = f"the {kind}{contrast_in_words(design, tuple(others))}"
    if last not in levels:
        number = factor_in_words(design, last)
        verbs = f"increased with {number}", f"decreased with {number}"
        return _Direction(subject, verbs, ("increased", "decreased"))
    first, second = _two_levels(design, last)
    verbs = f"was higher for {second} than for {first}", f"was lower for {second} than for {first}"
    return _Direction(subject, verbs, ("higher", "lower"))


def _response_subject(fitter: Fitter) -> str:
    """A label with no brackets may be a bare unit, such as "µV", which cannot be a subject."""
    formula = named_design(fitter).formula
    if formula.left:
        return f"the mean of {formula.modelled}"
    name, unit = name_and_unit(fitter.domain.quantity)
    return f"mean {name}" if unit else "the mean response"


def _places(domain: Domain, regions: pd.DataFrame) -> str:
    """A unit says what the numbers are. Without one, the name of the axis does."""
    grid = domain.of_channel()
    if len(grid.shape) > 1:  # a region is told by the box that holds it
        return f"within {in_words(domain, regions)}"
    return f"at {in_words(domain, regions, named=not grid.unit(0))}"


def _claim(regions: pd.DataFrame) -> str:
    words = kind_of_claim(regions)
    return f"{words}, though not clearly at any single point" if words.startswith(", on average") else words


def largest_point(marginal: MarginalTest) -> tuple[int, ...]:
    """Return the index of the contrast's largest size: within its regions, if it has any."""
    assert marginal.contrast is not None
    sizes = np.nan_to_num(np.abs(marginal.contrast.mean))
    signs, claims = claims_of(marginal.test)
    flagged = signs != 0
    if (flagged & (claims == AT_EACH_POINT)).any():
        flagged &= claims == AT_EACH_POINT
    best = (np.where(flagged, sizes, -1) if flagged.any() else sizes).argmax()
    return tuple(map(int, np.unravel_index(best, sizes.shape)))


def _size(fitter: Fitter, marginal: MarginalTest, level: float) -> str:
    """The point is chosen by the data, which a simultaneous band allows for and a pointwise one does not."""
    contrast = marginal.contrast
    assert contrast is not None and marginal.band is not None
    point = largest_point(marginal)
    levels = compared_levels(named_design(fitter))
    noun = "largest interaction contrast" if len(marginal.factors) > 1 else "largest difference"
    if len(marginal.factors) == 1 and marginal.factors[0] not in levels:
        noun = "steepest slope"
    elif len(marginal.factors) == 1:
        noun += f" ({contrast_in_words(named_design(fitter), marginal.factors)})"
    # A calculated response, or a link, leaves the unit of the label behind.
    has_unit = not fitter.linked and not named_design(fitter).formula.left
    unit = name_and_unit(fitter.domain.quantity)[1] if has_unit else ""
    size = f"{number_in_words(contrast.mean[point])} {unit}".strip()
    if any(name not in levels for name in marginal.factors):
        size += " per unit"
    if scale := link_scale(fitter):
        size += f" on the {scale.removesuffix(' scale')} scale"
    lower, upper = (number_in_words(limit[point]) for limit in marginal.band)
    band = f"{100 * level:g}% simultaneous credible interval {lower} to {upper}"
    return f"the {noun} was {size}, at {_position(contrast.domain, point)} ({band})"


def _position(domain: Domain, point: tuple[int, ...]) -> str:
    parts = []
    channel = ""
    for axis, index in enumerate(point):
        if domain.is_channels(axis):
            channel = f" in {domain.coordinates[axis][index]}"
            continue
        value = written(domain.axes[axis][index])
        unit = domain.unit(axis)
        is_named = not unit or len(domain.of_channel().shape) > 1
        parts.append(" ".join(filter(None, [domain.names[axis] if is_named else "", value, unit])))
    voxel = [[index] for axis, index in enumerate(point) if not domain.is_channels(axis)]
    if millimetres := in_millimetres(domain, np.array(voxel)):
        return f"x, y, z = {', '.join(written(along[0]) for along in millimetres.values())} mm{channel}"
    return ", ".join(parts) + channel
