"""X and Z against lme4::lFormula. Columns may come in another order, so each is matched by its values."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from tests.helpers.external import run_r
from wavefmm_formulas import compile_design

FORMULAS = [
    "y ~ 1 + (1|g)",
    "y ~ x + (1|g)",
    "y ~ a * b + (1|g)",
    "y ~ 0 + a + x + (1|g)",
    "y ~ a - 1 + (1|g)",
    "y ~ a + a:x + (1|g)",
    "y ~ a/b + (1|g)",
    "y ~ 0 + a:b + (1|g)",
    "y ~ (a + b + x)^2 + (1|g)",
    "y ~ a * b * x - a:b:x + (1|g)",
    "y ~ factor(dose) * x + (1|g)",
    "y ~ relevel(b, ref = 'v') + (1|g)",
    "y ~ scale(x) + log(visit.time) + (1|g)",
    "y ~ poly(x, 3) + (1|g)",
    "y ~ poly(x, 2, raw = TRUE) + (1|g)",
    "y ~ x + I(x^2) + I(x * dose - 1) + (1|g)",
    "y ~ I(x > 0) + sqrt(visit.time) + (1|g)",
    "y ~ `body mass` * a + (1|g)",
    "y ~ x + (1|g) + (1|h)",
    "y ~ x + (1|g/h)",
    "y ~ x + (1|g:h)",
    "y ~ x + (1|a/g/h)",
    "y ~ x + (0 + x|g)",
    "y ~ x + (x - 1|g)",
    "y ~ x + (x|g)",
    "y ~ x + (1 + x + dose|g)",
    "y ~ x + (x||g)",
    "y ~ x + (x + dose||g)",
    "y ~ x + (b|g)",
    "y ~ x + (0 + b|g)",
    "y ~ x + (0 + b||g)",
    "y ~ x + (a * x|h)",
    "y ~ x + (x|g/h)",
    "y ~ (scale(x)|g) + (1|h) + (0 + dose|h)",
]


@cache
def table():
    rng = np.random.default_rng(0)
    choices = {"a": ["p", "q"], "b": ["u", "v", "w"], "g": list("ABCDE"), "h": [1, 2, 10], "dose": [0, 5, 10]}
    columns = {name: rng.choice(levels, 150) for name, levels in choices.items()}
    numbers = {name: rng.normal(size=150) for name in ("y", "x", "body mass")}
    return pd.DataFrame(columns | numbers | {"visit.time": rng.uniform(1, 9, 150)})


@cache
def reference():
    code = f"""d$h <- factor(d$h); lapply(list({", ".join(FORMULAS)}), function(f) {{
        parts <- lFormula(f, d)
        list(X = unclass(parts$X), Z = unname(lapply(parts$reTrms$Ztlist, function(z) t(as.matrix(z)))),
             width = I(unname(lengths(parts$reTrms$cnms))))
    }})"""
    return dict(zip(FORMULAS, run_r(code, table(), "lme4"), strict=True))


def columns_of(matrix):
    return sorted(map(tuple, np.round(np.asarray(matrix, dtype=float).T, 8)))


@pytest.mark.parametrize("formula", FORMULAS)
def test_designs_match(formula):
    design, expected = compile_design(formula, table()), reference()[formula]
    assert columns_of(design.fixed.matrix) == columns_of(expected["X"])
    ours = sorted((len(term.columns), columns_of(term.matrix.toarray())) for term in design.random)
    assert ours == sorted(zip(expected["width"], map(columns_of, expected["Z"]), strict=True))
