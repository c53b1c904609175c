"""The names and units of a grid's axes, and of the response, as ``labels=`` gives them."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..errors import InputError
from .domain import Domain
from .optional import comes_from
from .recordings import is_recording

#: A unit may have brackets within it, as log(µV) does.
_WITH_UNIT = re.compile(r"(.+?)\s*(?:\(((?:[^()]|\([^()]*\))+)\)|\[([^][]+)\])")
#: MNE keeps each type of channel in its SI unit.
_MNE_UNITS = {
    **dict.fromkeys(["eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs"], "V"),
    "mag": "T",
    "grad": "T/m",
}


def name_and_unit(label: str) -> tuple[str, str]:
    """Return "Time" and "ms" for "Time (ms)". A label with no brackets has no unit."""
    found = _WITH_UNIT.fullmatch(label.strip())
    return (found[1], found[2] or found[3]) if found else (label.strip(), "")


def with_labels(domain: Domain, labels: Any) -> Domain:
    """Return the domain with its axes named by "x", and its response by "y"."""
    example = 'as in labels={"x": "Time (ms)", "y": "µV"}'
    if not isinstance(labels, Mapping) or not set(labels) <= {"x", "y"}:
        raise InputError(f'labels= names the grid as "x" and the response as "y", {example}.')
    places = [axis for axis in range(len(domain.shape)) if not domain.is_channels(axis)]
    along = labels.get("x", [])
    along = list(along) if isinstance(along, list | tuple) else [along]
    texts = [*along, labels["y"]] if "y" in labels else along
    if not all(isinstance(text, str) and text.strip() for text in texts):
        raise InputError(f"Each label is some text, {example}.")
    if "x" in labels and len(along) != len(places):
        raise InputError(
            f'The "x" of labels= needs a label for each axis of the grid, and it has {len(places)}.'
        )
    names = list(domain.names)
    units = [domain.unit(axis) for axis in range(len(names))]
    for axis, label in zip(places, along, strict=False):
        names[axis], unit = name_and_unit(label)
        units[axis] = unit or units[axis]
    if len(set(names)) < len(names):
        raise InputError("Two axes have the same name in labels=. Give each a name of its own.")
    return replace(domain, names=tuple(names), units=tuple(units), quantity=labels.get("y", domain.quantity))


def label_of_response(data: Any, response: str) -> str:
    """Return the label that an object of MNE or xarray has for its values, or no text."""
    holds_several = isinstance(data, Mapping) and response in data
    values = data[response] if holds_several else data
    if is_recording(values):
        first = values[0] if isinstance(values, list | tuple) else values
        if hasattr(first, "freqs"):  # power may have been rescaled to any unit
            return ""
        units = {_MNE_UNITS.get(kind, "") for kind in first.get_channel_types()}
        return units.pop() if len(units) == 1 else ""
    if not comes_from(values, "xarray"):
        return ""
    name = str(values.attrs.get("long_name", ""))
    unit = str(values.attrs.get("units", ""))
    return f"{name} ({unit})" if name and unit else name or unit
