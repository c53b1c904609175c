"""From flagged points to a table of regions in the grid's units, and from that to words."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..support.audience import audience
from .positions import written

_LISTED = 3


def region_table(
    domain: Domain, signs: np.ndarray, height: np.ndarray, at_peak: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Return a row for each connected set of points that share a nonzero sign. None spans two channels.

    Its peak is where ``height`` is greatest, and each array of ``at_peak`` is read there.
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


def _suffix(domain: Domain, name: str) -> str:
    return "" if len(domain.shape) == 1 else "_" + name.replace(" ", "")


def marked_in_words(domain: Domain, marked: np.ndarray) -> str:
    return in_words(domain, region_table(domain, marked, 1.0 * marked, {}))


def in_words(domain: Domain, regions: pd.DataFrame, rest: str = "") -> str:
    """Say where the regions lie: of many, the widest few, with ``rest`` to say how to see the others.

    Where there is no way to see them, they are told of as a whole.
    """
    if len(regions) <= _LISTED + 1 or audience().full:
        return every_region(domain, regions)
    count = regions["channel"].nunique() if domain.channels else 1
    spread = f" across {count} channels" if count > 1 else ""
    if not rest:
        widest = every_region(domain, regions.nlargest(1, "points"))
        return f"{len(regions):,} places{spread}, the widest being {widest}"
    widest = every_region(domain, regions.nlargest(_LISTED, "points").sort_index())
    return f"{widest} and {len(regions) - _LISTED:,} more{spread and f',{spread} in all'} ({rest})"


def every_region(domain: Domain, regions: pd.DataFrame) -> str:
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
    return ", ".join(places)
