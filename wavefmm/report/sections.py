"""The sections of the page on the effects, the variances and the chains."""

from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd

from ..answers.curve_collections import stack_frames
from ..answers.diagnostics import advice
from ..answers.digest import CHECKED_POINTS
from ..answers.effects import effect_curve
from ..answers.findings import readable
from ..answers.panels import overlaid_panels
from ..answers.summary import MOST_EFFECTS, with_terms
from ..answers.term_words import term_regions
from ..answers.variation import variance_curves
from ..plots.arranging import panels_of
from ..plots.envelopes import draw_chains
from ..plots.maps import plane_through
from ..plots.panels import OverlayPanel, Panel
from ..plots.sketch import MOST_PANELS, Sketch, drawn_as_lines
from ..posterior.curve import PosteriorCurve, sketch_of, stream_of
from ..posterior.positions import written
from ..support.audience import by_route
from .parts import Parts, Table, Text, alert, table
from .results import Results

_MOST_TRACES = 2
#: More intervals than this in one panel hide each other.
_MOST_INTERVALS = 4
#: A picture needs fewer draws than a test, and fewer still if it shows no interval.
_DRAWS_OF_LINES = 500
_DRAWS_OF_MAPS = 100
_WHERE = "where it differs from zero"


def effects_table(results: Results) -> Table:
    summary = results.summary
    axes = ", ".join(results.fitter.domain.of_channel().names)
    # Where terms have tests of their own, a second test of each would only confuse.
    rows = summary.effects if results.terms[0] else with_terms(summary)
    frame = rows[["where", "p_value", "share_nonzero", "min", "max"]]
    return table(
        readable(frame, results.draws).rename(columns={"where": f"{_WHERE} ({axes})"}),
        "effect",
        "Each p value tests an effect over the whole domain. Extent is the share that differs from zero. "
        "Lowest and highest are the extremes of the estimate"
        f"{', over all channels' if results.fit.channels else ''}.{summary.conditions}",
    )


def _details(results: Results) -> Parts:
    summary = results.summary
    marginals = results.terms[0]
    regions = summary.regions
    if marginals and not results.terms_are_effects:
        of_terms = {f"{marginal.test.term}, on average": term_regions(marginal) for marginal in marginals}
        of_effects = regions[regions["effect"].isin(summary.effects.index)]
        regions = pd.concat([stack_frames("effect", of_terms), of_effects])[regions.columns]
    if len(regions):  # never cut, as the findings send the reader here
        yield _regions(regions, "Each unbroken region, with the estimate at its peak.", "")
    if summary.channels is not None:
        yield table(
            readable(summary.channels.rename(columns="p({})".format), results.draws),
            "channel",
            "The p value of each effect in each channel, allowing for all the channels.",
            f"Table of channels ({len(summary.channels):,})" if len(summary.channels) > MOST_PANELS else "",
        )


def _regions(regions: pd.DataFrame, caption: str, rest: str) -> Table:
    places = [name for name in regions.columns if name.startswith(("start", "end", "peak"))]
    exact = regions.assign(**{name: regions[name].map(written, na_action="ignore") for name in places})
    text = readable(exact.set_index("effect"), 1).rename(columns=lambda name: name.replace("_", " "))
    return table(text, "effect", caption, f"Table of regions ({len(regions):,})", rest)


def effects(results: Results) -> Parts:
    if results.terms[0]:
        yield effects_table(results)
    yield from _details(results)
    names = results.fit.effect_names
    domain = results.fitter.domain
    sketches = [effect.sketch for effect in results.digest.effects.values()]
    tables = {}
    for index, name in enumerate(names if results.delta is not None else ()):
        curve = effect_curve(results.fitter, index)
        sketches[index] = sketch_of(curve, results.level, results.delta, results.fdr)
        tables[name] = curve.regions(results.delta, results.fdr)
    rule = "it differs from zero"
    if results.delta is not None:
        rule = f"it is larger than {results.delta:g}, at a false discovery rate of {results.fdr:g}"
    scale = ", on the link scale" if results.fitter.linked else ""
    caption = f"The posterior mean of each effect{scale}, marked where {rule}."
    if any(sketch.flagged is None for sketch in sketches):
        caption += " The intercept is not marked."
    if domain.channels:
        caption += " Each band holds over all channels at once."
    rows = [_effect_panels(results, sketch) for sketch in sketches[:MOST_EFFECTS]]
    yield results.easel.gallery(list(chain(*rows)), caption, len(rows[0]))
    if len(names) > MOST_EFFECTS:
        rest = by_route("fit.plot() draws", "plot(fit) draws", "wavefmm export writes")
        yield Text(f"These are the first {MOST_EFFECTS} effects of {len(names)}. {rest} the others.")
    if tables and len(regions := stack_frames("effect", tables)):
        rest = by_route("fit.regions()", "regions(fit)", "wavefmm export --table regions")
        yield _regions(regions, f"Each effect's regions in which {rule}.", f"{rest} with the same delta")
    elif tables:
        yield Text(f"No effect has a region in which {rule}.")


def _effect_panels(results: Results, sketch: Sketch) -> list[Panel]:
    if sketch.role == "surface":
        return panels_of(sketch, "effect")
    sizes = np.nan_to_num(np.abs(sketch.mean))
    plane = plane_through(sketch.domain, np.unravel_index(sizes.argmax(), sizes.shape))
    what = "intercept" if sketch.label == "Intercept" else "effect"
    return results.labelled(panels_of(sketch, plane=plane), what)


def variation(results: Results) -> Parts:
    if not (curves := variance_curves(results.fitter)):
        yield Text("The model has no random term, and no variance of its own for the residuals.")
        return
    lines = drawn_as_lines(results.fitter.domain)
    few = {
        name: _thinned(curve, _DRAWS_OF_LINES if lines else _DRAWS_OF_MAPS) for name, curve in curves.items()
    }
    # A few large variances would leave the rest of a map in one colour.
    quantity = "variance" if lines else "standard deviation"
    interval = f", in its {100 * results.level:g}% pointwise interval" if lines else ""
    shown = few if lines else {name: curve**0.5 for name, curve in few.items()}
    panels = list(chain(*overlaid_panels(shown, results.quantity(quantity), results.level)))
    if len(curves) > _MOST_INTERVALS:
        panels = list(map(_without_intervals, panels))
        interval = ""
    yield results.easel.gallery(
        panels,
        f"The {quantity} of each source{interval}, "
        f"from {stream_of(next(iter(few.values()))).count:,} of the draws.",
    )
    yield table(
        readable(results.summary.variation, results.draws),
        "source",
        "Each source of variation, over the whole domain.",
        "Table by channel" if len(results.fit.channels) > MOST_PANELS else "",
    )
    if len(found := results.fit.correlation_parameters(results.level)):
        yield table(
            readable(found.iloc[:, :5], 1), "term", "The correlation between curves, or between levels."
        )


def _without_intervals(panel: Panel) -> Panel:
    if not isinstance(panel, OverlayPanel):
        return panel
    return replace(panel, lines={name: (mean, None) for name, (mean, _) in panel.lines.items()})


def _thinned(curve: PosteriorCurve, most: int) -> PosteriorCurve:
    stream = stream_of(curve)
    kept = range(0, stream.shape[1], -(-stream.count // most))

    def source(number: int, rows: slice) -> np.ndarray:
        part = kept[rows]
        return stream.source(number, slice(part.start, min(part.stop, kept.stop), part.step))

    return PosteriorCurve(source, (stream.shape[0], len(kept)), stream.domain, curve.label)


def diagnostics(results: Results) -> Parts:
    if not results.fitter.has_chains:
        yield Text("The fit is direct. Its draws are independent, so there are no chains to check.")
        return
    frame = results.convergence
    names = results.fit.effect_names
    problem = advice(frame, names, results.fit.settings)
    yield alert(problem) if problem else Text("The chains agree, and each effect has enough effective draws.")
    yield table(
        readable(frame[["rhat", "ess_bulk", "ess_tail"]], results.draws),
        "quantity",
        f"The worst of up to {CHECKED_POINTS} evenly spaced points. R-hat is near 1 when the chains agree.",
    )
    worst = [
        results.digest.effects[n] for n in frame.loc[names, "rhat"].fillna(0).nlargest(_MOST_TRACES).index
    ]
    yield results.easel.gallery(
        [
            partial(draw_chains, title=_place(effect.sketch, effect.point), draws=effect.chains)
            for effect in worst
        ],
        "The chains of the effects with the highest R-hat, each at a point where the effect is clearest.",
    )


def _place(sketch: Sketch, point: int) -> str:
    index = np.unravel_index(point, sketch.domain.shape)
    parts = (axis[i] for axis, i in zip(sketch.domain.coordinates, index, strict=True))
    return (
        f"{sketch.label} at {', '.join(part if isinstance(part, str) else written(part) for part in parts)}"
    )
