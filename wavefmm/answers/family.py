"""Several posterior curves that are judged together, under one band."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..errors import require_fraction, suggestion
from ..plots.arranging import on_shared_scales, panels_of, together
from ..plots.panels import PanelRows
from ..plots.sketch import Sketch, drawn_as_lines
from ..posterior.curve import (
    USUAL_FDR,
    PosteriorCurve,
    back_transformed,
    drawn_as,
    flagged_signs,
    hypothesis_of,
    sketch_of,
    stream_of,
)
from ..posterior.discoveries import discover, p_values_of
from ..posterior.regions import region_table
from ..posterior.scales import Scale
from ..support.argument_help import shared_help
from ..support.audience import by_route
from ..support.words import counted
from .curve_collections import UnknownLevel, stack_frames
from .findings import finding, signed_regions

_RATES = ("delta", "threshold", "fdr", "fnr", "sensitivity", "specificity", "auc", "auc10")


@shared_help
class CurveFamily(Mapping[str, PosteriorCurve]):
    """A mapping from labels to posterior curves, as `Fit.means` and `Fit.pairs` return it.

    Its methods share one band, which holds every curve at every point at once. A curve that is looked up
    is on its own, and its band makes no allowance for the others.
    """

    def __init__(
        self,
        title: str,
        curves: Mapping[str, Callable[[], PosteriorCurve]],
        _places: Mapping[str, tuple[str, str]] | None = None,
        _scale: Scale | None = None,
    ) -> None:
        self._title = title
        self._curves = dict(curves)
        self._places = _places
        #: The way back to the response, if the curves are to be shown on its scale.
        self._scale = _scale

    def __repr__(self) -> str:
        labels = "; ".join(list(self)[:6]) + ("; ..." if len(self) > 6 else "")
        return f"<{self._title}: {counted(len(self), 'curve')} ({labels})>"

    def __reduce__(self) -> tuple[Any, ...]:
        curves = {label: make() for label, make in self._curves.items()}
        makers = {label: partial(curves.__getitem__, label) for label in curves}
        return CurveFamily, (self._title, makers, self._places, self._scale)

    def __len__(self) -> int:
        return len(self._curves)

    def __iter__(self) -> Iterator[str]:
        return iter(self._curves)

    def __getitem__(self, label: Any) -> PosteriorCurve:
        if str(label) not in self._curves:
            raise UnknownLevel(f"{self._title}: none is labelled {label!r}. {suggestion(label, self)}")
        return drawn_as("height" if self._places else "effect", self._shown(self._curves[str(label)]()))

    def regions(
        self,
        delta: float | None = None,
        fdr: float | None = None,
        level: float = 0.95,
        *,
        rule: str = "screened",
        null: float | None = None,
        alternative: str = "two-sided",
        within: float | None = None,
    ) -> pd.DataFrame:
        """The stretches where each curve matters, allowing for the whole family.

        Args:
            delta: The least size that matters. Without it, regions are where the joint band leaves out zero.
            fdr: With ``delta``, the false discovery rate of the whole family; by default 0.10.
            level: {joint_level}
            rule: {rule}
            null: {null}
            alternative: {alternative}
            within: {margin}

        Returns:
            The `PosteriorCurve.regions` of every curve in one table, with its ``label``.
        """
        asked: dict[str, Any] = {"null": null, "alternative": alternative, "within": within}
        if delta is None:
            frames = {label: curve.regions(None, fdr, level, **asked) for label, curve in each_banded(self)}
            table = stack_frames("label", frames)
            table.attrs.update(next(iter(frames.values())).attrs)
            return table
        hypothesis_of(next(iter(self.values())), **asked, by_rate=True)  # which refuses any but the usual
        rate = USUAL_FDR if fdr is None else fdr
        parts = {}
        for label, curve in self.items():
            stream = stream_of(curve)
            parts[label] = (
                curve.discoveries(delta, rate, rule=rule).probability,
                stream.varies,
                p_values_of(stream),
                curve.mean(),
            )
        chances, varies, p_values, means = map(np.array, zip(*parts.values(), strict=True))
        found = discover(chances, varies, float(delta), rate, p_values if rule == "screened" else None)
        frames = {
            label: region_table(
                stream.domain,
                np.sign(mean) * flagged,
                np.abs(mean),
                {"estimate": mean, "probability": chance},
            )
            for label, mean, flagged, chance in zip(parts, means, found.flagged, chances, strict=True)
        }
        table = stack_frames("label", frames)
        table.attrs.update({name: getattr(found, name) for name in _RATES})
        return table

    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Whether and where each curve differs from zero, allowing for the whole family.

        Args:
            level: {joint_level}

        Returns:
            A table with a row for each curve. It has the range of its mean, ``where`` the joint band leaves
            out zero, and as ``p_value`` the least error rate at which it does so anywhere. Zero means less
            than one draw.
        """
        rows = {}
        rest = by_route("see regions()", "see regions()", "add --full to list them")
        for label, curve in each_banded(self):
            sketch = sketch_of(curve, level, pointwise=False)
            regions = signed_regions(sketch, signs := flagged_signs(curve, None, None, level))
            rows[label] = finding(sketch, signs, regions, rest) | {"p_value": np.nanmin(curve.simbas())}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("label")
        return table[["min", "max", "share_nonzero", "p_value", "where"]]

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The curves, as a table to export or plot.

        Args:
            level: {level}

        Returns:
            A table with a row for each curve and point, with the mean, sd, pointwise interval and joint band.
        """
        return stack_frames("label", {label: curve.to_frame(level) for label, curve in each_banded(self)})

    def plot(
        self,
        ax: Any = None,
        level: float = 0.95,
        plane: tuple[int, float] | None = None,
        *,
        null: float | None = None,
        alternative: str = "two-sided",
        within: float | None = None,
    ) -> np.ndarray:
        """Draw each curve in the joint band.

        Differences have a panel each. Means share one for each level of ``by``, unless they are images.

        Args:
            ax: {panel_axes}
            level: {level}
            plane: {plane}
            null: {null}
            alternative: {alternative}
            within: {margin}

        Returns:
            An array of axes.
        """
        from .figures import plot_family

        rows = family_panels(self, level, plane, null=null, alternative=alternative, within=within)
        return plot_family(family_title(self, level), rows, ax)

    def _shown(self, curve: PosteriorCurve) -> PosteriorCurve:
        return back_transformed(curve, self._scale, curve.label) if self._scale else curve

    @cached_property
    def _banded(self) -> dict[str, PosteriorCurve]:
        """Copies whose bands are set by each draw's largest deviation in any of the curves."""
        curves = {}
        largest = np.zeros(1)
        for label, make in self._curves.items():
            stream = stream_of(make())
            curves[label] = PosteriorCurve(stream.source, stream.shape, stream.domain, label, stream.freedom)
            stream_of(curves[label]).quantity = stream.quantity
            largest = np.maximum(largest, stream_of(curves[label]).largest_deviations)
            stream_of(curves[label]).release()
        streams = list(map(stream_of, curves.values()))
        for stream in streams:
            stream.largest_deviations = largest
            stream.family = streams
        return curves


def each_banded(family: CurveFamily) -> Iterator[tuple[str, PosteriorCurve]]:
    """Yield each curve with the joint band as its own, and hold the draws of only one at a time."""
    for label, curve in family._banded.items():
        yield label, family._shown(curve)
        stream_of(curve).release()


def family_title(family: CurveFamily, level: float) -> str:
    return f"{family._title}, under one {100 * require_fraction('level', level):g}% band"


def family_panels(
    family: CurveFamily, level: float, plane: Any = None, pointwise: bool = True, **asked: Any
) -> PanelRows:
    """Each difference has its own panels. Means that are lines share those of their level of ``by``.

    Means of which another hypothesis is ``asked`` have a panel each too, to show its regions.
    """
    is_usual = hypothesis_of(next(iter(family.values())), **asked).is_usual
    places = family._places if is_usual else None
    sketches = {
        label: sketch_of(curve, level, shade=not places, pointwise=pointwise and not places, **asked)
        for label, curve in each_banded(family)
    }
    if not places:
        quantity = "mean" if family._places else "ratio" if family._scale else "difference"
        return on_shared_scales([panels_of(sketch, quantity, plane) for sketch in sketches.values()])
    if not drawn_as_lines(next(iter(sketches.values())).domain):
        return together(sketches, "mean", plane)
    groups: dict[str, dict[str, Sketch]] = {}
    for label, (group, name) in places.items():
        groups.setdefault(group, {})[name] = sketches[label]
    return on_shared_scales(
        [
            [
                replace(panel, title=", ".join(filter(None, [panel.title, group])))
                for panel in together(means, "mean")[0]
            ]
            for group, means in groups.items()
        ]
    )
