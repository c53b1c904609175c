"""Positions that are written as a clock shows them."""

import re
from collections.abc import Sequence

import numpy as np

from ..errors import InputError

#: Days come first as Python, pandas and .NET write them: "1 day, 2:00:00", "1 days 02:00:00", "1.02:00:00".
CLOCK = re.compile(
    r"(?P<minus>-)?(?:(?P<days>[0-9]+)(?: days?,? |\.(?=[0-9]+:[0-9]+:)))?"
    r"(?P<first>[0-9]+):(?P<second>[0-5][0-9](?:[.,][0-9]+$)?)(?::(?P<third>[0-5][0-9](?:[.,][0-9]+)?))?"
)


def clock_positions(texts: Sequence[str]) -> tuple[np.ndarray, str] | None:
    """Return the positions of times such as 26:30:00, and their unit; or None if any text is no time.

    Three fields give seconds. Two may be hours or minutes, so 1:30 is 1.5, with no unit.
    """
    times = [time for text in texts if (time := CLOCK.fullmatch(text.strip()))]
    if not times or len(times) < len(texts):
        return None
    has_seconds = {time["third"] is not None for time in times}
    if len(has_seconds) > 1:
        raise InputError("Some times have two fields and some have three. Write them all as h:mm:ss.")
    positions = np.array([_seconds(time) for time in times])
    if len(np.unique(positions)) < len(positions):
        raise InputError("Two positions are the same time. Count the hours on past 24, or drop one.")
    falls = np.flatnonzero(np.diff(positions) < 0)
    if len(falls) == 1 and positions[-1] < positions[0] and np.ptp(positions) > 12 * 3600:
        raise InputError(
            f"The times go back from {texts[falls[0]]} to {texts[falls[0] + 1]}, as at midnight. Count the "
            "hours on past 24, as in 25:00:00; or if no day passed, put the times in order."
        )
    return (positions, "s") if has_seconds.pop() else (positions / 3600, "")


def _seconds(time: re.Match[str]) -> float:
    fields = [float((time[name] or "0").replace(",", ".")) for name in ("days", "first", "second", "third")]
    seconds = float(np.dot(fields, [86400, 3600, 60, 1]))
    return -seconds if time["minus"] else seconds
