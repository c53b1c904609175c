"""The way back from the scale of a model, such as a logarithm, to that of the response."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special


class Step(NamedTuple):
    """An increasing function towards the model's scale, and its inverse."""

    forward: Callable[[Any], Any]
    inverse: Callable[[Any], Any]


@dataclass(frozen=True)
class Scale:
    """The ``steps`` that take a value to the scale on which its posterior is about symmetric.

    ``null`` is the value that means no effect: 1 for a ratio. ``quantity`` is any label for the values.
    """

    steps: tuple[Step, ...]
    null: float = 0.0
    quantity: str = ""

    def to_model(self, value: float) -> float:
        """Return a value on the model's scale. One that is out of range is at an infinity."""
        lowest, highest = self.limits
        if not lowest <= value <= highest:
            return np.inf if value > highest else -np.inf
        with np.errstate(divide="ignore"):
            for step in self.steps:
                value = step.forward(value)
        return float(value)

    def from_model(self, values: Any) -> np.ndarray:
        for step in reversed(self.steps):
            values = step.inverse(values)
        return np.asarray(values)

    @property
    def limits(self) -> np.ndarray:
        return self.from_model(np.array([-np.inf, np.inf]))


LOGARITHM = Step(np.log, np.exp)
#: The scales that NumPy's functions undo, by the name of the function.
UNDONE_BY = {
    "exp": Scale((LOGARITHM,)),
    "exp2": Scale((Step(np.log2, np.exp2),)),
    "expit": Scale((Step(special.logit, special.expit),)),
}
