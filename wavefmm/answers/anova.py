"""A test of each term that does not depend on how the factors are coded."""

import warnings
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..errors import DataWarning
from ..fitters.seam import Fitter
from ..plots.sketch import Limits, Sketch
from ..posterior.curve import sketch_of, stream_of
from ..posterior.joint import Evidence, TermTest, evidence, joint_test, kind_of_claim
from ..posterior.regions import every_stretch, in_words
from .digest import known_test
from .effects import effect_curve, effect_number
from .findings import NOTHING, extent
from .hypotheses import term_test, with_differences
from .marginal import named_design, unshrunken_sum, warn_if_shrunken


@dataclass(frozen=True, eq=False)
class MarginalTest:
    """The test of a term, averaged over the other factors.

    A term with one degree of freedom has a ``contrast``, which takes each factor's first level from its
    second, and is a slope in each number. Its simultaneous ``band`` is kept even
    where a sketch has none, as for an image.
    """

    factors: tuple[str, ...]
    test: TermTest
    df: int
    contrast: Sketch | None = None
    band: Limits | None = None


#: The latest level and its tests, which hold no draws and no reference to their fit.
_LATEST: WeakKeyDictionary[Fitter, tuple[float, list[MarginalTest]]] = WeakKeyDictionary()


def anova_table(fitter: Fitter, level: float) -> pd.DataFrame:
    """Return a row for each term. A term that has no test is left out, with a warning."""
    terms = list(named_design(fitter).term_weights())  # in the order of their effects
    if terms:
        warn_if_shrunken(fitter)
    tests = sorted(marginal_tests(fitter, level), key=lambda marginal: terms.index(marginal.test.term))
    tables = [marginal_table(fitter, tests)]
    for name in fitter.surfaces:  # a surface is one function, on axes of its own
        domain = stream_of(effect_curve(fitter, effect_number(fitter, name))).domain
        test = known_test(fitter, name, level) or term_test(fitter, name, level)
        tables.append(_with_df(fitter, term_table([test], domain), [1]))
    return pd.concat(tables).rename_axis("term")


def marginal_table(fitter: Fitter, tests: list[MarginalTest], rest: str = "") -> pd.DataFrame:
    """Return the rows of `Fit.anova` for these tests. ``rest`` is as in `term_table`."""
    table = term_table([marginal.test for marginal in tests], fitter.domain, rest)
    return _with_df(fitter, table, [marginal.df for marginal in tests])


def _with_df(fitter: Fitter, table: pd.DataFrame, freedom: list[int]) -> pd.DataFrame:
    # That no draw was as extreme does not make p zero: it is then 1 in the draws and the data together.
    least = 1 / (fitter.settings.chains * fitter.settings.draws + 1)
    table = table.assign(df=np.array(freedom, dtype=int), p_value=table["p_value"].clip(lower=least))
    return table[["df", "share_nonzero", "p_value", "where"]]


def term_table(tests: list[TermTest], domain: Domain, rest: str = "") -> pd.DataFrame:
    """Without ``rest``, which says how to see more regions than are named, all are named."""

    def where(test: TermTest) -> str:
        places = in_words(domain, test.regions, rest) if rest else every_stretch(domain, test.regions)
        return f"not zero at {places}{kind_of_claim(test.regions)}" if test.nonzero else NOTHING

    table = pd.DataFrame(
        [(extent(domain, test.regions), test.p_value, where(test)) for test in tests],
        index=[test.term for test in tests],
        columns=["share_nonzero", "p_value", "where"],
    )
    return table.astype({"share_nonzero": float, "p_value": float})


def marginal_tests(fitter: Fitter, level: float) -> list[MarginalTest]:
    """Return the test of each term. `Fit.anova`, the summary and the report share one computation."""
    if fitter not in _LATEST or _LATEST[fitter][0] != level:
        tests = [_marginal_test(fitter, factors, rows, level) for factors, rows in term_rows(fitter).items()]
        _LATEST[fitter] = level, tests
    return _LATEST[fitter][1]


def term_rows(fitter: Fitter) -> dict[tuple[str, ...], np.ndarray]:
    """Return the weights that test each term, by its factors. A single row is the term's contrast."""
    design = named_design(fitter)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # of terms with no test, which each caller reports
        weights = design.term_weights()
    coded = design.coded_levels()
    found = {}
    for factors in design.formula.fixed.terms:
        if (rows := weights.get(":".join(factors))) is not None:
            # The row has the first level less the mean of both, which is minus half of the difference.
            scale = (-2.0) ** sum(name in coded for name in factors)
            found[factors] = scale * rows if len(rows) == 1 else rows
    return found


def _marginal_test(fitter: Fitter, factors: tuple[str, ...], rows: np.ndarray, level: float) -> MarginalTest:
    term = ":".join(factors)

    def of_sum(weights: np.ndarray, label: str) -> Evidence:
        return evidence(stream_of(unshrunken_sum(fitter, weights, label)))

    design = named_design(fitter)
    coded = design.coded_levels()
    # Beside an empty cell, a single row may be what is left of several, and so no plain difference.
    if len(rows) == 1 and all(len(coded[name]) == 2 for name in factors if name in coded):
        curve = unshrunken_sum(fitter, rows[0], term)
        test = joint_test(term, [evidence(stream_of(curve))], level)
        sketch = sketch_of(curve, level, shade=False, pointwise=False)
        return MarginalTest(factors, test, 1, sketch, curve.band(level))
    parts = with_differences([of_sum(weights, term) for weights in rows], rows, of_sum)
    rank = np.linalg.matrix_rank(rows / np.maximum(np.abs(rows).max(axis=0), 1e-300), 1e-8)
    return MarginalTest(factors, joint_test(term, parts, level), int(rank))
