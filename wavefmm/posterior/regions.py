"""From flagged points to a table of regions in the grid's units."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..data.domain import Domain
from .positions import written

_LISTED = 3


def region_table(
    domain: Domain, signs: np.ndarray, height: np.ndarray, at_peak: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    """Return a row for each connected set of points that share a nonzero sign.

    Its peak is where ``height`` is greatest, and each array of ``at_peak`` is read there.
    """
    from scipy import ndimage

    if domain.channels:
        return _by_channel(domain, signs, height, at_peak)
    rising, count = ndimage.label(signs > 0)
    falling, _ = ndimage.label(signs < 0)
    labels = np.where(falling > 0, falling + count, rising).ravel()
    points = np.flatnonzero(labels)
    highest = pd.Series(height.ravel()[points], index=points).groupby(labels[points], sort=False).idxmax()
    peaks = highest.to_numpy(dtype=int)
    table: dict[str, np.ndarray] = {}
    tops = {}
    for name, axis, along, top in zip(
        domain.names,
        domain.axes,
        np.unravel_index(points, domain.shape),
        np.unravel_index(peaks, domain.shape),
        strict=True,
    ):
        suffix = _suffix(domain, name)
        groups = pd.Series(axis[along]).groupby(labels[points], sort=False)
        table |= {f"start{suffix}": groups.min().to_numpy(), f"end{suffix}": groups.max().to_numpy()}
        tops[f"peak{suffix}"] = axis[top]
    table["points"] = np.bincount(labels)[labels[peaks]]
    return pd.DataFrame(table | tops | {name: values.ravel()[peaks] for name, values in at_peak.items()})


def _by_channel(
    domain: Domain, signs: np.ndarray, height: np.ndarray, at_peak: Mapping[str, np.ndarray]
) -> pd.DataFrame:
    assert domain.channels is not None
    axis, tables = domain.channels.axis, []
    arrays = [np.moveaxis(own.reshape(domain.shape), axis, 0) for own in (signs, height, *at_peak.values())]
    for number in [n for n, own in enumerate(arrays[0]) if own.any()] or [0]:
        marked, size, *rest = (own[number] for own in arrays)
        tables.append(region_table(domain.of_channel(), marked, size, dict(zip(at_peak, rest, strict=True))))
        tables[-1].insert(0, "channel", domain.channels.names[number])
    return pd.concat(tables, ignore_index=True)


def _suffix(domain: Domain, name: str) -> str:
    return "" if len(domain.shape) == 1 else "_" + name.replace(" ", "")


def marked_in_words(domain: Domain, marked: np.ndarray) -> str:
    return in_words(domain, region_table(domain, marked, 1.0 * marked, {}))


def in_words(domain: Domain, regions: pd.DataFrame) -> str:
    """Say where the widest few regions lie, in the order of the grid."""
    places, channels, domain = [], domain.channels, domain.of_channel()
    for _, region in regions.nlargest(_LISTED, "points").sort_index().iterrows():
        spans = []
        for name in domain.names:
            start, end = (written(region[side + _suffix(domain, name)]) for side in ("start", "end"))
            spans.append(start if start == end else f"{start} to {end}")
        named = ", ".join(f"{name} {span}" for name, span in zip(domain.names, spans, strict=True))
        places.append(spans[0] if len(spans) == 1 else f"({named})")
        places[-1] += f" in {region['channel']}" if channels else ""
    more = f" and {len(regions) - _LISTED} more" if len(regions) > _LISTED else ""
    if more and channels and (count := regions["channel"].nunique()) > 1:
        more += f", in {count} channels in all"
    return ", ".join(places) + more
