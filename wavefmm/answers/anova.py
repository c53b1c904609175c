"""A test of each term that does not depend on how the factors are coded."""

import numpy as np
import pandas as pd

from ..fitters.seam import Fitter
from ..posterior.curve import stream_of
from ..posterior.joint import Evidence, evidence, joint_test
from .digest import known_test
from .effects import effect_curve, effect_number
from .hypotheses import term_test, with_differences
from .marginal import named_design, unshrunken_sum, warn_if_shrunken
from .summary import term_table


def anova_table(fitter: Fitter, level: float) -> pd.DataFrame:
    terms = named_design(fitter).term_weights()
    tests = []
    freedom = []

    def of_sum(weights: np.ndarray, label: str) -> Evidence:
        return evidence(stream_of(unshrunken_sum(fitter, weights, label)))

    if terms:
        warn_if_shrunken(fitter)
    for term, rows in terms.items():
        parts = with_differences([of_sum(weights, term) for weights in rows], rows, of_sum)
        tests.append(joint_test(term, parts, level))
        freedom.append(np.linalg.matrix_rank(rows / np.maximum(np.abs(rows).max(axis=0), 1e-300), 1e-8))
    tables = [term_table(tests, fitter.domain).assign(df=np.array(freedom, dtype=int))]
    for name in fitter.surfaces:  # a surface is one function, on axes of its own
        domain = stream_of(effect_curve(fitter, effect_number(fitter, name))).domain
        test = known_test(fitter, name, level) or term_test(fitter, name, level)
        tables.append(term_table([test], domain).assign(df=1))
    return pd.concat(tables)[["df", "share_nonzero", "p_value", "where"]].rename_axis("term")
