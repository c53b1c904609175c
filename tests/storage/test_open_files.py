"""Saving over a fit that is open, here and under a stand-in for the rules of Windows."""

import os

import numpy as np
import psutil
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


@pytest.fixture(scope="module")
def fits():
    return [wf.fit(formula, small_study(), **QUICK) for formula in ("y ~ x", "y ~ group + x")]


@pytest.fixture
def as_on_windows(monkeypatch):
    """There is no pread, and a file that is open cannot be replaced."""
    replace = os.replace

    def replace_unless_open(source, target):
        if str(target) in (file.path for file in psutil.Process().open_files()):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.delattr(os, "pread", raising=False)
    monkeypatch.setattr(os, "replace", replace_unless_open)


@pytest.mark.parametrize("windows", [False, True])
def test_a_fit_left_on_disk_keeps_its_draws_when_its_file_is_replaced(fits, tmp_path, request, windows):
    if windows:
        request.getfixturevalue("as_on_windows")
    first, second = fits
    path = first.save(tmp_path / "fit.wavefmm")
    on_disk = [wf.load(path, lazy=True)]
    on_disk[0].save(path)
    on_disk.append(wf.load(path, lazy=True))
    second.save(path)
    for fit in on_disk:
        np.testing.assert_array_equal(fit.effect("x").draws, first.effect("x").draws)
    np.testing.assert_array_equal(wf.load(path).effect("x").draws, second.effect("x").draws)


def test_a_file_that_another_program_holds_is_explained_and_kept(fits, tmp_path, as_on_windows):
    path = fits[0].save(tmp_path / "fit.wavefmm")
    with path.open("rb"), pytest.raises(wf.InputError, match="another program has it open"):
        fits[1].save(path)
    assert list(tmp_path.iterdir()) == [path]
    assert wf.load(path).effect_names == fits[0].effect_names
