"""R inside Python, and the installer."""

import os
import subprocess
import sys

import pytest

from wavefmm_r import embedding

_SESSION = """
import warnings
import numpy as np, pandas as pd
from rpy2 import robjects
import wavefmm as wf

warnings.simplefilter("ignore", wf.ConvergenceWarning)
frame = robjects.r('''
    set.seed(1)
    d <- data.frame(id = rep(1:10, each = 3), age = c(NA, 2:30), arm = factor(c("z", "é"), c("é", "z")))
    d$y <- matrix(rnorm(30 * 16), 30)
    d''')
table = {
    "id": np.repeat(np.arange(1, 11), 3),
    "age": [np.nan, *range(2, 31)],
    "arm": pd.Categorical(["z", "é"] * 15, ["é", "z"]),
    "y": np.array(robjects.r("c(d$y)")).reshape(16, 30).T,
}
settings = {"chains": 2, "warmup": 30, "draws": 40, "seed": 1, "threads": 1}
fit, expected = (wf.fit("y ~ age + arm + (1 | id)", data, **settings) for data in (frame, table))
assert fit.effect_names == ["Intercept", "arm[T.z]", "age"] and fit.rows[0] == 1
np.testing.assert_array_equal(fit.effect("arm").draws, expected.effect("arm").draws)
assert fit.predict(robjects.r("d[2:3, ]")).mean().shape == (2, 16)

robjects.globalenv["fit"] = fit.to_r()
np.testing.assert_array_equal(robjects.r("coef(fit)[2, ]"), fit.effect("arm").mean())
robjects.r('''
    own <- suppressWarnings(wavefmm::wfmm(
        y ~ age + arm + (1 | id), d, chains = 2, warmup = 30, draws = 40, seed = 1, threads = 1
    ))
    own$call <- own$key <- fit$key <- NULL
    stopifnot(identical(own, fit))''')
"""


def test_r_data_go_in_and_the_same_s3_object_comes_out(r, tmp_path):
    (tmp_path / "session.py").write_text(_SESSION, encoding="utf-8")
    done = r.python("session.py", folder=tmp_path)
    assert not done.returncode, done.stderr


def test_the_default_library_is_the_first_that_r_uses(r, tmp_path):
    libraries = f"{tmp_path}{os.pathsep}{r.environment['R_LIBS']}"
    done = r.python("-m", "wavefmm", "install-r", R_LIBS=libraries)
    assert str(tmp_path) in done.stdout
    assert (tmp_path / "wavefmm" / "python").read_text().strip() == sys.executable


@pytest.mark.parametrize(
    ("failure", "advice"),
    [
        ("raise ImportError(\"symbol 'R_getVar' not found\")", "pip uninstall"),
        ("import os; os._exit(139)", "pip uninstall"),
        ("raise ModuleNotFoundError(name='rpy2')", 'pip install "rpy2'),
        ("raise OSError('libstdc++.so.6: version CXXABI_1.3.15 not found')", "newer C++ library"),
    ],
)
def test_an_rpy2_that_does_not_work_is_explained(r, tmp_path, failure, advice):
    (tmp_path / "rpy2.py").write_text(failure)
    done = r.python("-m", "wavefmm", "install-r", "--library", tmp_path / "own", PYTHONPATH=str(tmp_path))
    assert done.returncode == 2
    assert advice in done.stderr and "Traceback" not in done.stderr
    assert not (tmp_path / "own").exists()


def test_without_r_only_the_bridge_is_lost(tmp_path):
    code = """if True:
    import sys, wavefmm as wf
    from wavefmm.cli.main import main
    fit = wf.fit("y ~ diet", wf.datasets.simulate_crypts(1, rats=4, crypts=2, points=16), warmup=5, draws=5)
    assert not {"rpy2", "wavefmm_r"} & sys.modules.keys()
    try:
        fit.to_r()
    except wf.InputError as error:
        print(error)
    sys.exit(main(["install-r", "--library", "own"]))
    """
    environment = os.environ | {"PATH": str(tmp_path), "R_HOME": ""}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, env=environment, capture_output=True, text=True
    )
    assert done.returncode == 2
    assert "R was not found" in done.stdout and "R was not found" in done.stderr


def test_each_r_is_told_its_own_rpy2(monkeypatch, recwarn):
    monkeypatch.setattr(embedding.metadata, "version", lambda _: "3.5.17")
    for version, requirement, warnings in [((4, 4), "rpy2==3.5.17", 0), ((4, 6), "rpy2>=3.6.7,<3.7", 1)]:
        monkeypatch.setattr(embedding, "r_version", lambda version=version: version)
        embedding.warn_of_old_rpy2()
        assert embedding.rpy2_requirement() == requirement and len(recwarn) == warnings
    assert "3.5.17 does not support R 4.6" in str(recwarn[0].message)
