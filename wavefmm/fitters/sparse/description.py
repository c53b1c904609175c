"""A sparse model in words."""

from ...answers.design_words import design_sentences, levels_of
from ...answers.outliers import OUTLIER_RULE
from ...storage.values import Tree
from ...support.words import counted
from ..seam import Description
from .spline_draws import SplineDraws


def describe_sparse(posterior: SplineDraws, options: Tree) -> Description:
    data = posterior.data
    splines = posterior.splines
    shares = posterior.record("selected").mean(axis=-1)
    span = f"{data.grid} {splines.start:g} to {splines.end:g}"
    sizes = f"{len(data.values):,} observations of {len(data.levels):,} levels of {data.group}, {span}"
    basis = f"B-splines of degree {splines.degree}, with {shares.sum():.1f} of {len(shares)} breakpoints"
    parts = ("basis", basis), ("prior", ", ".join(f"{n}={v:g}" for n, v in options["prior"].items()))
    counts = sorted(map(len, data.rows_of))
    methods = (
        "We fitted a Bayesian model for sparse functional data, after Thompson and Rosen (2008), to "
        f"{len(data.values):,} observations ({span}) from {len(data.levels):,} {levels_of(data.group)}, "
        f"which had {f'{counts[0]} to ' if counts[0] < counts[-1] else ''}{counts[-1]} each.",
        *design_sentences(data.design, data.design.random),
        f"Every effect was a function of {data.grid}, made of B-splines of degree {splines.degree} with "
        + (
            f"{counted(len(shares), 'candidate breakpoint')}, among which the sampler selected."
            if options["select"]
            else f"{counted(len(shares), 'breakpoint')}."
        ),
        "The spline coefficients of the fixed effects had normal priors, whose roughness was estimated for "
        "each effect. Those of the random effects were Gaussian, with an unstructured covariance, and the "
        "residuals were independent and Gaussian.",
    )
    return Description(
        data.design.formula.text, sizes, basis, parts, (data.group,), OUTLIER_RULE, methods, basis
    )
