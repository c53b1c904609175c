"""What one panel shows, as plain records. Python, R and the report all draw these, and so they agree."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .sketch import Limits


@dataclass(frozen=True, eq=False, repr=False)
class CurvePanel:
    """A mean in its bands. ``finding`` says what is ``flagged``, and ``zero`` asks for a line at ``null``."""

    title: str
    x: np.ndarray
    x_label: str
    y_label: str
    mean: np.ndarray
    interval: Limits | None
    band: Limits
    level: float
    flagged: np.ndarray | None
    finding: str
    zero: bool
    delta: float | None
    y_limits: tuple[float, float] | None = None
    observed: np.ndarray | None = None
    null: float = 0.0
    kind: str = "curve"


@dataclass(frozen=True, eq=False, repr=False)
class OverlayPanel:
    """Named means, each between its limits and, if ``data`` has them, over some of its own curves."""

    title: str
    x: np.ndarray
    x_label: str
    y_label: str
    lines: Mapping[str, tuple[np.ndarray, Limits | None]]
    data: Sequence[np.ndarray] = ()
    y_limits: tuple[float, float] | None = None
    kind: str = "overlay"
    #: Where to shade, if the lines are differences that were tested together.
    flagged: np.ndarray | None = None
    finding: str = "where the term differs from zero"


@dataclass(frozen=True, eq=False, repr=False)
class MapPanel:
    """(y, x) ``values`` as colours, with the ``flagged`` cells outlined.

    An image runs ``downward``, and is ``square`` if its axes share a scale. Names stand for equal blocks of
    rows or columns, in the place of positions.
    """

    title: str
    x: np.ndarray
    y: np.ndarray
    x_label: str
    y_label: str
    values: np.ndarray
    quantity: str
    limits: tuple[float, float]
    flagged: np.ndarray | None = None
    finding: str = "flagged"
    downward: bool = False
    square: bool = False
    row_names: Sequence[str] = ()
    column_names: Sequence[str] = ()
    kind: str = "map"


Panel = CurvePanel | OverlayPanel | MapPanel
#: The panels of each quantity: one, or one for each channel.
PanelRows = list[list[Panel]]
