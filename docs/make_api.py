"""Write api.md from the docstrings: python docs/make_api.py. A test checks that it is current."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from typing import Any

import wavefmm as wf

#: What fits return. Their methods are public, but users never build them.
_RESULTS = """Fit DenseFit PointwiseFit SparseFit PosteriorCurve PosteriorValue Summary
    TermTest Discoveries Prediction LevelCurves Loo PredictiveCheck PrincipalComponent
    CurveFamily Description Provenance Settings"""
RETURNED = [getattr(wf, name) for name in _RESULTS.split()]
SECTIONS = {
    "Fitting": ["fit", "Model", "fit_sparse", "read", "load", "compare"],
    "Results": _RESULTS.split(),
    "Transforms": ["Wavelet", "Fourier", "Cosine", "Spline", "PCA", "Identity", "Basis", "Chain"],
    "Likelihoods": [
        "Gaussian",
        "NEG",
        "StudentT",
        "AR1",
        "Exponential",
        "CompoundSymmetry",
        "Known",
        "Correlation",
    ],
    "Families": ["Binomial", "Poisson", "NegativeBinomial"],
    "Priors": ["SpikeSlab", "Flat"],
    "Extension": [
        "Transform",
        "BoundTransform",
        "Likelihood",
        "WeightStep",
        "Family",
        "Prior",
        "EffectContext",
        "EffectStep",
    ],
}
_NOT_CALLED = (wf.Correlation, wf.WeightStep, wf.EffectStep, *RETURNED)
_COMPONENTS = (wf.Transform, wf.Likelihood, wf.Family, wf.Prior)


def signature(function: Any) -> str:
    bare = [
        p.replace(annotation=p.empty)
        for name, p in inspect.signature(function).parameters.items()
        if name != "self"
    ]
    return str(inspect.Signature(bare))


def prose(thing: Any) -> str:
    """A docstring as Markdown, with its lists of arguments as bullets."""
    text = inspect.cleandoc(thing.__doc__ or "").replace("``", "`")
    text = re.sub(r"^(Args|Attributes):\n", "", text, flags=re.M)
    return re.sub(r"^ {8}", "  ", re.sub(r"^ {4}(\w+):", r"- `\1`:", text, flags=re.M), flags=re.M)


def members(kind: type) -> Iterator[str]:
    """Yield the documented members of a class, but not those that another entry has."""
    listed = {getattr(wf, name) for name in wf.__all__ if inspect.isclass(getattr(wf, name))} - {kind}
    own = [base for base in kind.__mro__ if base.__module__.startswith("wavefmm") and base not in listed]
    for name, member in {name: item for base in reversed(own) for name, item in vars(base).items()}.items():
        if name.startswith("_"):
            continue
        if isinstance(member, property | cached_property) and member.__doc__:
            yield f"**`.{name}`**: {prose(member)}"
        elif inspect.isroutine(member) and member.__doc__ and not isinstance(member, cached_property):
            yield f"**`.{name}{signature(getattr(kind, name))}`**: {prose(getattr(kind, name))}"


def entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### {name}"
    if inspect.ismodule(thing):
        yield prose(thing)
        for inner, function in inspect.getmembers(thing, inspect.isfunction):
            if not inner.startswith("_") and function.__module__.startswith(thing.__name__):
                yield f"**`{name}.{inner}{signature(function)}`**: {prose(function)}"
        return
    if thing not in _NOT_CALLED and not (inspect.isclass(thing) and issubclass(thing, Exception)):
        yield f"`wf.{name}{signature(thing)}`"
    yield prose(thing)
    if thing in RETURNED and dataclasses.is_dataclass(thing):
        yield (
            "Fields: " + ", ".join(f"`{f.name}`" for f in dataclasses.fields(thing) if f.name[0] != "_") + "."
        )
    if inspect.isclass(thing) and (thing in _COMPONENTS or not issubclass(thing, _COMPONENTS)):
        yield from members(thing)


def page() -> str:
    rest = [name for name in wf.__all__ if not any(name in names for names in SECTIONS.values())]
    parts = [
        "# API reference",
        "Everything here keeps working in later releases. The modules that define these names are private.\n"
        "`python docs/make_api.py` writes this page from the docstrings.",
    ]
    for title, things in (SECTIONS | {"Errors, data and checks": rest}).items():
        parts.append(f"## {title}")
        for thing in things:
            parts += entry(thing, getattr(wf, thing))
    return "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("api.md").write_text(page(), encoding="utf-8")
