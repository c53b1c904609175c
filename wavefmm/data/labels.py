"""Labels to positions. Every route to a grid of labels comes through here.

One label can mean several things: ``y_.5`` is a half, or R's spelling of -5. So the labels of a curve are
read together, under each convention in turn, and the order and spacing of the results choose among them.
"""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, listing, warn
from .clock import clock_positions

_MINUS = ("-", "m", "n", "neg", "minus", "neg_", "minus_")
_PLUS = ("", "+", "p", "pos", "plus", "pos_", "plus_")
#: What R's make.names and MATLAB's makeValidName leave of a minus sign.
_MANGLED_MINUS = (".", "_")
_SEPARATOR = r"[-\s_.:=\[(]*"
_LABEL = re.compile(
    rf"(?P<lead>{_SEPARATOR}(?:\+|[mnp]|(?:neg|minus|pos|plus)_?)?)"
    r"(?P<digits>[0-9]+(?:[.,_p][0-9]+|[ '][0-9]{3}(?![0-9]))*(?:[eE][-+.]?[0-9]+)?)"
    r"(?P<unit>\D{0,20}?(?:(?<=m)(?:\^?-|[._])1|[ (\[]1/\w+)?[.)\]]*)"
)
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u00a0\u202f\u2019", "--  '")
_UNIT = re.compile(
    r"[nuµμmck]?(m|s|g|V|A|N|W|Hz|Pa|eV|Da)|[MG]Hz|m?secs?|(milli)?seconds?|min(ute)?s?|h|hrs?|hours?|d|days?"
    r"|weeks?|months?|years?|%|pct|percent|°C?|deg(ree)?s?|rad(ian)?s?|ppm|m/z|cm\^?-1|cm⁻¹|1/cm|Å|dB"
    r"|(mm?|deg|rad)/s(\^?2|²)?|N[. ]?mm?(/kg)?|[NW]/kg|BW|[aA]\.?[uU]\.?|counts?|frames?"
)
_AXIS_NAME = re.compile(
    r"(t|times?|wave ?(lengths?|numbers?)|wl|wn|lambda|nm|freq(uency|uencies)?|frames?|item|m/?z|ppm"
    r"|(raman ?)?shift|percent|%|position)([\W_].*)?",
    re.IGNORECASE,
)
#: The marks for decimals and for thousands. The first pair is the usual one.
_MARKS = ((".", ""), (",", ""), ("_", ""), ("p", ""), (".", ","), (",", "."))


class AmbiguousLabelsError(InputError):
    """The labels are positions, but they can be read in more than one way."""


@dataclass(frozen=True)
class Label:
    """``text`` in parts: what lies between its stem and its first digit, the number, and what follows."""

    text: str
    lead: str
    digits: str
    unit: str


@dataclass(frozen=True, eq=False)
class Axis:
    """Positions in the order of their labels."""

    positions: np.ndarray
    unit: str = ""

    def labels(self) -> list[str]:
        """Write the positions so that they can be read in only one way."""
        numbers = (np.format_float_positional(position, trim="-") for position in self.positions)
        return [f"{number} {self.unit}".strip() for number in numbers]


def is_unit(text: str) -> bool:
    return bool(_UNIT.fullmatch(text))


def names_an_axis(name: Any) -> bool:
    """Whether this is a usual name for the positions along a curve, such as "Time (s)"."""
    return bool(_AXIS_NAME.fullmatch(str(name)))


def split_label(text: str, start: int = 0) -> Label | None:
    """Split the label whose stem ends at ``start``, if a number follows it."""
    found = _LABEL.fullmatch(text.translate(_TYPOGRAPHY).rstrip(), start)
    if not found:
        return None
    unit = re.sub(r"(?<=m)[._]1$", "-1", found["unit"].strip(" _.()[]"))
    return Label(text, found["lead"], re.sub("[ ']", "", found["digits"]), unit)


def axis_of(names: Iterable[Any]) -> Axis | None:
    """Return the positions that all of these name, after any shared prefix; or None if they are words."""
    texts = [str(name).strip() for name in names]
    if clock := clock_positions(texts):
        return Axis(*clock)
    prefix = _shared_start([re.split("[0-9]", text, maxsplit=1)[0] for text in texts])
    stem = re.sub(r"[\W_]+(neg_?|minus_?)?$", "", prefix)
    labels = [label for text in texts if (label := split_label(text, len(stem)))]
    if not labels or len(labels) < len(texts):
        return None
    return read_labels(labels, named=stem not in ("", "X"))


def axis_of_matrix(names: Iterable[Any]) -> Axis | None:
    """As `axis_of`. The columns of a matrix need no labels, so bad ones are only worth a warning."""
    try:
        return axis_of(names)
    except InputError as error:
        warn(f"The column names of a matrix were not used as its grid. {error}")
        return None


def read_labels(labels: Sequence[Label], named: bool) -> Axis:
    """Return the positions of the labels. If they are ``named``, their stem may end in a separator."""
    examples = listing((repr(label.text) for label in labels), 3)
    if len(units := {label.unit: repr(label.text) for label in labels}) > 1:
        raise InputError(f"The labels {listing(units.values(), 3)} differ in their units. Use one for all.")
    readings = list(_readings(labels, named))
    if not readings:
        styles = {(label.lead, re.sub("[0-9]", "", label.digits)): repr(label.text) for label in labels}
        raise InputError(
            f"The points are named in more than one way, or not by one number ({listing(styles.values(), 4)})"
            ". Name each by its position, as in y_-0.5, and rename those that are not part of the curve."
        )
    distinct = {reading.tobytes(): reading for reading in readings if len(np.unique(reading)) == len(reading)}
    if not distinct:
        values, counts = np.unique(readings[0], return_counts=True)
        raise InputError(f"Two columns have the position {values[counts > 1][0]:g}. Rename or drop one.")
    best, *others = sorted(distinct.values(), key=_plausibility, reverse=True)
    if others and _plausibility(others[0]) == _plausibility(best):
        ways = " or ".join(f"{reading[0]:g} to {reading[-1]:g}" for reading in (best, others[0]))
        raise AmbiguousLabelsError(
            f"The labels {examples} could run from {ways}. Give the positions with grid=, or name them as "
            "in y_-0.5. In R, read the file with check.names = FALSE."
        )
    texts = [label.text for label in labels]
    if not is_monotone(best) and texts != sorted(texts) and {f"{text}.1" for text in texts} & set(texts):
        raise AmbiguousLabelsError(
            f"The labels {examples} are out of order, and some look like repeats that were given a suffix. "
            "Give the positions with grid=. In R, read the file with check.names = FALSE."
        )
    if any("_" in label.digits for label in labels) and not is_even(best):
        warn(f"An underscore in the labels {examples} was read as a decimal point. If not, rename them.")
    return Axis(best, labels[0].unit)


def is_monotone(positions: np.ndarray) -> bool:
    steps = np.diff(positions)
    return bool((steps > 0).all() or (steps < 0).all())


def is_even(positions: np.ndarray) -> bool:
    """Whether the sorted positions are evenly spaced, but for rounding."""
    steps = np.diff(np.sort(positions))
    return bool(len(steps) < 2 or np.ptp(steps) <= 0.2 * steps.mean())


def _shared_start(texts: Iterable[str]) -> str:
    alike = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*texts, strict=False))
    return "".join(letters[0] for letters in alike)


def _plausibility(positions: np.ndarray) -> tuple[bool, bool]:
    return is_monotone(positions), is_even(positions)


def _readings(labels: Sequence[Label], named: bool) -> Iterator[np.ndarray]:
    """Yield the positions under each convention that fits every label."""
    for signed, mangled in _signed(labels, named):
        usual = None
        for marks in _MARKS:
            for positions in _numbers(signed, *marks):
                usual = positions if usual is None and marks == _MARKS[0] else usual
                if marks == (",", ".") and usual is not None:  # 1.000 is 1, unless that breaks the order
                    fits = is_monotone(positions) and not is_monotone(usual)
                elif marks[0] == "_" and usual is None:
                    fits = is_monotone(positions) and not _are_pairs(signed, positions)
                else:
                    fits = True
                if fits and (not mangled or any(_plausibility(positions))):
                    yield positions


def _signed(labels: Sequence[Label], named: bool) -> Iterator[tuple[list[str], bool]]:
    """Yield the numbers with their signs, for each place where the separator could end.

    With them comes whether another character was taken for a minus sign.
    """
    leads = {label.lead for label in labels}
    digits = [label.digits for label in labels]
    if named and leads <= {"-"}:  # y-1, y-2 is a hyphen; y-2, y-1 could be either
        yield digits, False
        if any((np.diff(number) < 0).all() and number[-1] for number in _numbers(digits, ".", "")):
            yield [f"-{number}" for number in digits], False
        return
    shared = _shared_start(leads)
    for end in range(len(shared) + 1):
        separator = shared[:end]
        marks = [label.lead[end:] for label in labels]
        signs = set(marks) - set(_PLUS)
        if not re.fullmatch(_SEPARATOR, separator) or len(signs) > 1 or set(marks) in ({"m"}, {"n"}, {"p"}):
            continue
        sign = "".join(signs)
        everywhere = len(leads) == 1
        if everywhere and not sign and (separator[-1:] == "-" or separator in ("..", "_.", "-.")):
            continue  # its last character belongs to the number
        if separator == "." and not named:
            continue
        if sign in _MANGLED_MINUS:
            if everywhere and (sign == "_" or (named and not separator)):
                continue  # it is the separator
            marked = [number for number, mark in zip(digits, marks, strict=True) if mark == sign]
            if sign == "." and not all(number.endswith("0") or number[:2] == "0." for number in marked):
                yield [f"0.{n}" if m == sign else n for n, m in zip(digits, marks, strict=True)], True
            if not separator and named and len(marked) == 1 and "0" not in digits:
                continue  # more likely a slip, as in y_1, y2, y3
        elif sign and sign not in _MINUS:
            continue
        numbers = [f"-{n}" if sign and m == sign else n for n, m in zip(digits, marks, strict=True)]
        yield numbers, sign in _MANGLED_MINUS


def _numbers(texts: Sequence[str], decimal: str, thousands: str) -> Iterator[np.ndarray]:
    """Yield the values, if all are numbers with these marks. R writes 1e-05 and 1e+05 alike, as 1e.05."""
    grouped = rf"|[1-9][0-9]{{0,2}}(?:[{thousands}][0-9]{{3}})+" if thousands else ""
    pattern = re.compile(rf"-?(?:[0-9]+{grouped})(?:[{decimal}][0-9]+)?(?:[eE][-+.]?[0-9]+)?")
    if all(map(pattern.fullmatch, texts)):
        plain = str.maketrans(decimal, ".", thousands)
        for sign in "-+" if any("e." in text for text in texts) else "+":
            yield np.array([float(text.replace("e.", f"e{sign}").translate(plain)) for text in texts]) + 0.0


def _are_pairs(texts: Sequence[str], positions: np.ndarray) -> bool:
    """Whether labels such as 1_2 are two numbers: the ends of a bin, or a row and a column."""
    parts = [text.split("_") for text in texts]
    if any(len(part) < 2 for part in parts):
        return False
    bins = all(first[1] == second[0] for first, second in itertools.pairwise(parts))
    return bins or (len({part[0] for part in parts}) < len(parts) and not is_even(positions))
