"""A fit that stays on disk can be shared with forked processes."""

import multiprocessing

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="there is no fork")
def test_children_read_at_the_same_time(tmp_path):
    fit = wf.fit("y ~ group + x", small_study(points=256), **QUICK)
    lazy, expected = wf.load(fit.save(tmp_path / "fit"), lazy=True), fit.effect("x").mean()

    def read():
        for _ in range(40):
            np.testing.assert_allclose(lazy.effect("x").mean(), expected)

    children = [multiprocessing.get_context("fork").Process(target=read) for _ in range(3)]
    for child in children:
        child.start()
    for child in children:
        child.join()
    assert [child.exitcode for child in children] == [0, 0, 0]
