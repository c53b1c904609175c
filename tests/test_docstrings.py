"""What `help` shows: every public parameter and result is described, and the examples run."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property

import pytest

import wavefmm as wf

#: Users get these from a fit and never build them, so their constructors are not public.
NOT_BUILT = (wf.Fit, wf.PosteriorCurve, wf.PosteriorValue, wf.Prediction, wf.LevelCurves, wf.CurveFamily)
MAIN_CALLS = """fit fit_sparse read load compare Model PosteriorCurve PosteriorCurve.regions
    Fit.summary Fit.effect Fit.contrast Fit.mean_curve Fit.means Fit.pairs Fit.anova Fit.test
    Fit.predict Fit.plot Fit.report"""


def members(name, thing):
    yield name, thing
    if inspect.ismodule(thing):
        for inner, member in inspect.getmembers(thing, inspect.isfunction):
            if inner[0] != "_" and member.__module__.startswith(thing.__name__):
                yield f"{name}.{inner}", member
    elif inspect.isclass(thing):
        for inner, member in vars(thing).items():
            if inner[0] != "_" and (inspect.isroutine(member) or isinstance(member, property)):
                yield f"{name}.{inner}", getattr(thing, inner)


PUBLIC = dict(pair for name in wf.__all__ for pair in members(name, getattr(wf, name)))


def described(thing):
    """The text of each entry under Args or Attributes. An override inherits its base's docstring."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?: {4}.*\n?)+)", inspect.getdoc(thing) or "", re.M)
    entries = re.findall(r"^ {4}\**(\w+): (.*(?:\n {8}.*)*)", "\n".join(sections), re.M)
    return {name: " ".join(text.split()) for name, text in entries}


def parameters(thing):
    if inspect.isclass(thing):
        is_built = dataclasses.is_dataclass(thing) or thing in (wf.Model, wf.BoundTransform)
        assert is_built or issubclass(thing, NOT_BUILT) or not takes_arguments(thing), thing
        if not is_built:
            return set()
    elif not inspect.isroutine(thing) or isinstance(thing, cached_property):
        return set()
    return {name for name in inspect.signature(thing).parameters if name != "self" and name[0] != "_"}


def takes_arguments(kind):
    return inspect.isfunction(kind.__init__) and kind.__init__.__module__.startswith("wavefmm")


def is_call(thing):
    return inspect.isfunction(thing) or inspect.ismethod(thing)


def test_everything_public_has_a_docstring():
    assert len(PUBLIC) > 200
    assert [name for name, thing in PUBLIC.items() if not inspect.getdoc(thing)] == []


def test_every_parameter_is_described():
    lacking = {name: parameters(thing) - set(described(thing)) for name, thing in PUBLIC.items()}
    assert {name: names for name, names in lacking.items() if names} == {}


def test_no_call_describes_a_parameter_that_it_lacks():
    extra = {
        name: set(described(member)) - parameters(member)
        for name, member in PUBLIC.items()
        if is_call(member)
    }
    assert {name: names for name, names in extra.items() if names} == {}


def test_every_result_is_described():
    giving = {
        name: thing
        for name, thing in PUBLIC.items()
        if is_call(thing) and inspect.signature(thing).return_annotation is not None
    }
    assert [name for name, thing in giving.items() if "\nReturns:\n" not in inspect.getdoc(thing)] == []


def test_fit_describes_its_arguments_as_the_model_does():
    assert described(wf.fit) == described(wf.Model) | described(wf.Model.fit)


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
@pytest.mark.parametrize(
    "name",
    sorted({*MAIN_CALLS.split(), *(n for n, member in PUBLIC.items() if ">>>" in (member.__doc__ or ""))}),
)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), {}, name, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(example)
    assert attempted and not failed
