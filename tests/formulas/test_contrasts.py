"""R's contrasts give the columns that R gives."""

import numpy as np
import pandas as pd
import pytest

from tests.helpers.external import run_r
from wavefmm_formulas import InputError, compile_design

TABLE = pd.DataFrame({"dose": ["a", "b", "c"] * 3, "mg": [1, 2, 3] * 3})
TERMS = [
    *(f"C(dose, contr.{name}(3))" for name in ("treatment", "sum", "helmert", "poly", "SAS")),
    "C(dose, contr.treatment(3, base = 2))",
    "C(dose, contr.treatment, base = 3)",
    "C(dose, contr.poly(3, scores = c(1, 2, 10)))",
    "C(factor(mg), contr.treatment(3, 2))",
]


def matrix(term):
    return compile_design(f"y ~ {term}", TABLE).fixed.matrix


def test_the_columns_are_those_of_r():
    theirs = run_r(f"list({', '.join(f'unname(model.matrix(~ {term}, d))' for term in TERMS)})", TABLE)
    for term, expected in zip(TERMS, theirs, strict=True):
        np.testing.assert_allclose(matrix(term), expected, atol=1e-12, err_msg=term)


def test_a_wrong_count_is_refused_and_a_name_is_the_reference():
    with pytest.raises(InputError, match="for 2 levels, and the factor has 3"):
        matrix("C(dose, contr.treatment(2))")
    with pytest.raises(InputError, match="from 1 to 3, not 4"):
        matrix("C(dose, contr.treatment(3, base=4))")
    np.testing.assert_array_equal(matrix("C(dose, contr.treatment('b'))"), matrix("relevel(dose, 'b')"))
