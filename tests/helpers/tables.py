"""A small simulated table, and what a model makes of any data."""

import numpy as np
import pandas as pd

from wavefmm.data.layouts import find_curves
from wavefmm.readers.files import read_if_path

VALUES = np.random.default_rng(0).normal(5, 2, (12, 8)).round(2)
GROUPS = list("aaaaaabbbbbb")
BRIEF = {"chains": 1, "warmup": 5, "draws": 10, "seed": 1, "threads": 1}


def wide(labels):
    """The first points of `VALUES` under these labels, after the columns id and g."""
    points = pd.DataFrame(VALUES[:, : len(labels)], columns=labels)
    return pd.concat([pd.DataFrame({"id": [f"s{n}" for n in range(12)], "g": GROUPS}), points], axis=1)


def curves_of(data, response="y", **options):
    return find_curves(read_if_path(data), response, **options)


def assert_curves(found, grid, values=None, unit=""):
    np.testing.assert_allclose(found.domain.grid, grid, rtol=1e-12)
    np.testing.assert_array_equal(found.values, VALUES[:, : len(grid)] if values is None else values)
    assert found.domain.unit(0) == unit
