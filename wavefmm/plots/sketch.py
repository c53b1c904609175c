"""What a plot needs of a posterior curve. It outlives the draws, and needs no Matplotlib."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ..data.axis_labels import name_and_unit
from ..data.domain import Domain

Limits = tuple[np.ndarray, np.ndarray]
#: An effect or a surface is judged against zero. A height, such as a mean or a variance, is not. A lone
#: intercept may be either, as it is the effect when the curves are paired differences.
Role = Literal["effect", "surface", "height", "lone intercept"]

#: Curves with more channels than this are drawn as one map.
MOST_PANELS = 12


@dataclass(frozen=True, eq=False)
class Sketch:
    """Only curves that are drawn as lines have an ``interval`` or a ``band``."""

    label: str
    domain: Domain
    mean: np.ndarray
    sd: np.ndarray
    level: float = 0.95
    interval: Limits | None = None
    band: Limits | None = None
    flagged: np.ndarray | None = None
    delta: float | None = None
    role: Role = "height"
    #: The user's label for the response, if the curve is in its units.
    quantity: str = ""
    #: What is ``flagged``, if that is not a difference from zero.
    finding: str = ""
    #: A measured curve to lay over it.
    observed: np.ndarray | None = None
    #: What it is judged against. ``delta`` is then measured from there.
    null: float = 0.0

    def axis_label(self, what: str) -> str:
        """Return ``what`` is drawn with its unit, such as "effect (µV)"."""
        if not self.quantity:
            return what
        name, unit = name_and_unit(self.quantity)
        return self.quantity if what == "value" else f"{what} ({unit or name})"

    def channel(self, number: int) -> "Sketch":
        def part(values: np.ndarray) -> np.ndarray:
            return np.asarray(channels_first(self.domain, values)[number])

        interval, band = (
            limits and (part(limits[0]), part(limits[1])) for limits in (self.interval, self.band)
        )
        return replace(
            self,
            label=f"{self.label} in {channel_names(self.domain)[number]}",
            domain=self.domain.of_channel(number),
            mean=part(self.mean),
            sd=part(self.sd),
            interval=interval,
            band=band,
            flagged=None if self.flagged is None else part(self.flagged),
            observed=None if self.observed is None else part(self.observed),
        )


def channel_names(domain: Domain) -> tuple[str, ...]:
    return domain.channels.names if domain.channels else ()


def channels_first(domain: Domain, values: np.ndarray) -> np.ndarray:
    """Bring the channels to the front of an array whose last axes are the grid. With none, there is one."""
    return (
        np.moveaxis(values, domain.channels.axis - len(domain.shape), 0) if domain.channels else values[None]
    )


def drawn_as_lines(domain: Domain) -> bool:
    return len(domain.of_channel().shape) == 1 and len(channel_names(domain)) <= MOST_PANELS
