"""MNE's objects: epochs, their time-frequency power, and lists of averages with one for each curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import InputError, listing
from .domain import Domain
from .optional import comes_from


def is_recording(value: Any) -> bool:
    """Return whether this is Epochs or EpochsTFR, or a list of Evoked or AverageTFR."""
    if isinstance(value, list | tuple):
        return len(value) > 0 and all(comes_from(one, "mne") and hasattr(one, "nave") for one in value)
    return comes_from(value, "mne") and hasattr(value, "events") and hasattr(value, "ch_names")


def channels_of(recording: Any) -> list[str]:
    """Return the names of the channels. Averages may each have them in another order."""
    if not isinstance(recording, list | tuple):
        return list(recording.ch_names)
    names = list(recording[0].ch_names)
    for number, average in enumerate(recording, 1):
        if differing := set(names) ^ set(average.ch_names):
            raise InputError(
                f"Averages 1 and {number} differ in the channels {listing(sorted(differing), 5)}. Keep those "
                "that all have, with mne.equalize_channels()."
            )
    return names


def signals_of(recording: Any, channels: Sequence[str]) -> tuple[np.ndarray, Domain]:
    """Return the (curves, channels, *grid) values of these channels, and the grid of one channel."""
    if not isinstance(recording, list | tuple):
        values = recording.data if hasattr(recording, "freqs") else recording.get_data()
        picks = [recording.ch_names.index(name) for name in channels]
        return values if picks == list(range(values.shape[1])) else values[:, picks], _grid(recording)
    grid = _grid(recording[0])
    for number, average in enumerate(recording, 1):
        other = _grid(average)
        if other.shape != grid.shape or not all(map(np.allclose, other.axes, grid.axes)):
            raise InputError(
                f"Average {number} has {other.description}, but the first has {grid.description}. Crop and "
                "resample them alike."
            )
    parts = [one.data[[one.ch_names.index(name) for name in channels]] for one in recording]
    return np.stack(parts), grid


def recorded_covariates(recording: Any) -> dict[str, Any]:
    """Return any metadata, and as ``condition`` each epoch's event or each average's comment."""
    if isinstance(recording, list | tuple):
        return {"condition": [average.comment for average in recording]}
    names = {code: name for name, code in recording.event_id.items()}
    metadata = {} if recording.metadata is None else dict(recording.metadata)
    return {"condition": [names.get(code) for code in recording.events[:, 2]]} | metadata


def _grid(recording: Any) -> Domain:
    times = np.array(recording.times)
    if not hasattr(recording, "freqs"):
        return Domain((times,), ("time",), units=("s",))
    if recording.data.ndim > 3 + hasattr(recording, "events") or np.iscomplexobj(recording.data):
        raise InputError("This transform has complex values or tapers. Compute it with output='power'.")
    return Domain((np.array(recording.freqs, dtype=float), times), ("frequency", "time"), units=("Hz", "s"))
