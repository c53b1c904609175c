"""From flagged points to a table of regions in the grid's units, and from that to words."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..support.audience import audience
from .positions import written

_LISTED = 3
#: In words, regions are joined across a gap of one point, or of up to this share of the curve.
_SHORT_GAP = 0.04
_MILLIMETRES = {"meter": 1e3, "micron": 1e-3}


def region_table(
    domain: Domain, signs: np.ndarray, height: np.ndarray, at_peak: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Return a row for each connected set of points that share a nonzero sign. None spans two channels.

    Its peak is where ``height`` is greatest, and each array of ``at_peak`` is read there. The peaks of
    NIfTI volumes are also given in millimetres.
    """

    def by_channel(values: np.ndarray) -> np.ndarray:
        whole = values.reshape(domain.shape)
        return np.moveaxis(whole, domain.channels.axis, 0) if domain.channels else whole[None]

    marked = by_channel(signs)
    grid = domain.of_channel()
    rising, count = _connected(marked > 0)
    falling, _ = _connected(marked < 0)
    labels = np.where(falling > 0, falling + count, rising)
    places = np.array(np.nonzero(labels))
    found = labels[labels > 0]
    places = places[:, np.lexsort((-by_channel(height)[labels > 0], found))]  # by region, its peak first
    _, firsts, sizes = np.unique(found, return_index=True, return_counts=True)
    starts = np.cumsum(sizes) - sizes
    order = np.argsort(firsts)
    peaks = places[:, starts[order]]
    table: dict[str, np.ndarray] = {}
    if domain.channels:
        table["channel"] = np.array(domain.channels.names)[peaks[0]]
    tops = {}
    for name, axis, along, top in zip(grid.names, grid.axes, places[1:], peaks[1:], strict=True):
        for side, extreme in (("start", np.minimum), ("end", np.maximum)):
            table[side + _suffix(grid, name)] = axis[extreme.reduceat(along, starts)[order]]
        tops["peak" + _suffix(grid, name)] = axis[top]
    tops |= in_millimetres(domain, peaks[1:])
    read = {name: by_channel(values)[tuple(peaks)] for name, values in at_peak.items()}
    return pd.DataFrame(table | {"points": sizes[order]} | tops | read)


def _connected(marked: np.ndarray) -> tuple[np.ndarray, int]:
    """Number the connected sets of marked (channel, *grid) points from 1, and return their count too."""
    if marked.ndim == 2:  # curves spare a slow import
        starts = np.diff(marked, prepend=False) & marked
        return starts.cumsum().reshape(marked.shape) * marked, int(starts.sum())
    from scipy import ndimage

    neighbours = ndimage.generate_binary_structure(marked.ndim, 1)
    neighbours[[0, 2]] = False
    labels, count = ndimage.label(marked, neighbours)
    return labels, count


def in_millimetres(domain: Domain, voxels: np.ndarray) -> dict[str, np.ndarray]:
    """Return the coordinates of (3, peaks) voxels of NIfTI volumes; on any other grid, nothing.

    A header with no unit is taken to be in millimetres.
    """
    space = domain.space
    # The affine counts voxels in the order of the file, which a grid that had to be sorted no longer has.
    if space is None or len(voxels) != 3 or domain.reordered:
        return {}
    places = (space.affine[:3, :3] @ voxels + space.affine[:3, 3:]) * _MILLIMETRES.get(space.unit, 1.0)
    return {f"peak_{name}_mm": along for name, along in zip("xyz", places, strict=True)}


def _suffix(domain: Domain, name: str) -> str:
    return "" if len(domain.shape) == 1 else "_" + name.replace(" ", "")


def marked_in_words(domain: Domain, marked: np.ndarray) -> str:
    return in_words(domain, region_table(domain, marked, 1.0 * marked, {}))


def in_words(domain: Domain, regions: pd.DataFrame, rest: str = "", named: bool = False) -> str:
    """Say where the regions lie: of many, the widest few, with ``rest`` to say how to see the others.

    Where there is no way to see them, they are told of as a whole. ``named`` puts the axis's name first.
    """
    axis = f"{domain.of_channel().names[0]} " if named else ""
    if audience().full:
        return axis + _listed(domain, regions)
    regions = _stretches(domain, regions)
    if len(regions) <= _LISTED + 1:
        return axis + _listed(domain, regions)
    count = regions["channel"].nunique() if domain.channels else 1
    spread = f" across {count} channels" if count > 1 else ""
    if not rest:
        widest = _listed(domain, regions.nlargest(1, "points"))
        return f"{len(regions):,} places{spread}, the widest being {axis}{widest}"
    widest = axis + _listed(domain, regions.nlargest(_LISTED, "points").sort_index())
    return f"{widest} and {len(regions) - _LISTED:,} more{spread and f',{spread} in all'} ({rest})"


def every_stretch(domain: Domain, regions: pd.DataFrame) -> str:
    """Say where all the regions lie, however many there are."""
    return _listed(domain, regions if audience().full else _stretches(domain, regions))


def _stretches(domain: Domain, regions: pd.DataFrame) -> pd.DataFrame:
    """Join the regions of a curve that only short gaps divide, and mark the results as having ``gaps``.

    A band that runs close to zero crosses it many times, and a reader should not take each for a finding.
    More than half of a stretch is always flagged, so that separate narrow peaks stay apart.
    """
    grid = domain.of_channel()
    if len(grid.shape) > 1 or len(regions) < 2:
        return regions
    longest_gap = max(1, _SHORT_GAP * grid.size)
    stretches: list[dict[Hashable, Any]] = []
    for region in regions.assign(gaps=False).to_dict("records"):
        while stretches and stretches[-1].get("channel") == region.get("channel"):
            before = stretches[-1]
            ends = [before["start"], before["end"], region["start"], region["end"]]
            first, gap_after, gap_before, last = np.searchsorted(grid.grid, ends)
            gap = gap_before - gap_after - 1
            points = before["points"] + region["points"]
            if not 0 <= gap <= longest_gap or 2 * points <= last - first + 1:
                break
            gaps = bool(gap) or before["gaps"] or region["gaps"]
            region = stretches.pop() | {"end": region["end"], "points": points, "gaps": gaps}
        stretches.append(region)
    return pd.DataFrame(stretches)


def _listed(domain: Domain, regions: pd.DataFrame) -> str:
    places = []
    grid = domain.of_channel()
    for region in regions.to_dict("records"):
        spans = []
        for name in grid.names:
            start, end = (written(region[side + _suffix(grid, name)]) for side in ("start", "end"))
            span = start if start == end else f"{start} to {end}"
            spans.append(f"{span} {grid.unit(grid.names.index(name))}".strip())
        named = ", ".join(f"{name} {span}" for name, span in zip(grid.names, spans, strict=True))
        places.append(spans[0] if len(spans) == 1 else f"({named})")
        places[-1] += f" in {region['channel']}" if domain.channels else ""
        places[-1] += " (with gaps)" if region.get("gaps") else ""
    return ", ".join(places)
