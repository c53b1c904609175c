"""The public names, as a type checker and a user at a prompt meet them."""

import inspect
import re
import subprocess
import sys

import pytest

import wavefmm as wf
from tests.helpers.external import ROOT

PROGRAM = """
import pandas as pd
import wavefmm as wf

data = pd.DataFrame()
dense: wf.DenseFit | wf.PointwiseFit = wf.fit("y ~ x", data, chains=4, likelihood="neg")
sparse: wf.SparseFit = wf.fit_sparse("y ~ x + (1|id)", data, "t")
fit: wf.Fit = wf.load("fit.wavefmm")
summary: wf.Summary = fit.summary()
curve: wf.PosteriorCurve = 2 * fit.effect("x") - sparse.variance()
wf.fit("y ~ x", data, chians=4)  # wrong
wf.fit_sparse("y ~ x + (1|id)", data, grdi="t")  # wrong
wf.lode("fit.wavefmm")  # wrong
fit.inclusion("x")  # wrong
fit.regions().no_such_method(1)  # wrong
"""


def test_mypy_rejects_just_the_mistakes(tmp_path):
    (program := tmp_path / "program.py").write_text(PROGRAM)
    found = subprocess.run(
        [sys.executable, "-m", "mypy", program, "wavefmm", "formulas/wavefmm_formulas", "r_bridge/wavefmm_r"],
        cwd=ROOT,
        capture_output=True,
        text=True,
    )
    wrong = {str(n) for n, line in enumerate(PROGRAM.splitlines(), 1) if line.endswith("# wrong")}
    assert set(re.findall(r"program.py:(\d+): error", found.stdout)) == wrong, found.stdout


def test_fit_has_the_arguments_of_the_model_and_of_its_fit():
    def arguments(function):
        parameters = inspect.signature(function).parameters.values()
        return {
            parameter.name: (parameter.default, parameter.annotation)
            for parameter in parameters
            if parameter.name != "self"
        }

    assert arguments(wf.fit) == arguments(wf.Model) | arguments(wf.Model.fit)
    with pytest.raises(wf.InputError, match="no argument 'chians'.*chains"):
        wf.fit("y ~ x", {}, chians=4)


def test_a_method_of_several_kinds_of_fit_is_declared_once():
    kinds = [wf.Fit, *wf.Fit.__subclasses__()]
    names = [name for kind in kinds for name in vars(kind) if not name.startswith("_")]
    assert len(names) == len(set(names)) > 40
    assert all(kind.__bases__ == (wf.Fit,) for kind in kinds[1:])


def test_every_class_that_a_public_call_returns_is_public():
    public = [getattr(wf, name) for name in wf.__all__]
    owners = [
        exported
        for exported in public
        if inspect.isclass(exported) and not issubclass(exported, wf.Correlation)
    ]
    calls = [exported for exported in public if inspect.isfunction(exported)]
    calls += [getattr(m, "fget", m) for owner in owners for name, m in vars(owner).items() if name[0] != "_"]
    returned = " ".join(str(call.__annotations__.get("return")) for call in calls if inspect.isfunction(call))
    classes = set(re.findall(r"wavefmm[\w.]*\.(\w+)", returned))
    assert len(classes) > 12 and classes <= set(wf.__all__)
