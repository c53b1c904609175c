"""Compare fits record by record, and watch a store fill."""

import time

import numpy as np
import pandas as pd

from .studies import small_study

FORMULA = "y ~ group + (1|subject)"
#: Long enough that a run can be caught with some chains finished, one under way and others not begun.
LONG = {"chains": 2, "warmup": 600, "draws": 30, "thin": 40, "seed": 3}


def long_study():
    return small_study(subjects=64, points=2048)


def sparse_study():
    data = small_study()
    return pd.DataFrame({name: data[name] for name in ("group", "x", "subject")} | {"y": data["y"][:, 0]})


def assert_same_draws(first, second):
    tiles = [fit._fitter.tiles for fit in (first, second)]
    assert first.settings == second.settings
    compared = 0
    for one, other in zip(*tiles, strict=True):
        for left, right in zip([one.constants, *one.chains], [other.constants, *other.chains], strict=True):
            assert left.keys() == right.keys()
            for name in left:
                np.testing.assert_array_equal(np.asarray(left[name]), np.asarray(right[name]), err_msg=name)
                compared += 1
    assert compared


def finished_chains(store):
    return len(list(store.glob("tiles/*/*[0-9]/zarr.json")))


def checkpoints(store):
    return list(store.glob("wavefmm-run/*.checkpoint"))


def wait_until(condition, seconds=240):
    """The limit allows for compiling the kernels on a busy machine."""
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
