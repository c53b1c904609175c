"""The data that speed is measured on: the colon curves, and simulated studies of the paper's two shapes."""

from typing import Any

import numpy as np
import pandas as pd

from common import real_data


def colon() -> tuple[str, Any]:
    return "y ~ diet*C(time) + (1|rat)", pd.read_csv(real_data("colon.csv"))


def animals(count: int, repeats: int, points: int) -> tuple[str, Any]:
    """Simulate the design of Zhu, Brown and Morris (2011): four cells, and a laser setting within animals."""
    rng = np.random.default_rng(0)
    animal, position = np.repeat(np.arange(count), repeats), np.linspace(0, 1, points)
    peaks = np.exp(-0.5 * ((position - rng.random((40, 1))) / 0.004) ** 2)
    cell = animal % 4
    heights = 3 + rng.normal(size=(4, 40))[cell] + 0.5 * rng.normal(size=(count, 40))[animal]
    noise = 0.2 * rng.normal(size=(count, points))[animal] + 0.3 * rng.standard_t(5, (len(animal), points))
    laser = np.resize([1.0, -1.0], len(animal))
    data = {"y": heights @ peaks + noise, "cell": cell, "laser": laser, "animal": animal}
    return "y ~ 0 + C(cell) + laser + (1|animal)", data


SHAPES = {
    "colon, 738 x 256": colon,
    "simulated, 32 x 7,985": lambda: animals(16, 2, 7985),
    "simulated, 128 x 512": lambda: animals(32, 4, 512),
}
