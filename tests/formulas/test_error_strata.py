"""Error() stands for the strata that aov gives."""

import itertools

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import run_r
from tests.helpers.studies import QUICK
from wavefmm_formulas import compile_design

CELLS = pd.DataFrame(itertools.product(range(8), "ab", "uvw", "xy"), columns=["id", "A", "B", "C"])


def groups(formula, table):
    return [term.group for term in compile_design(formula, table).random]


def test_the_terms_are_the_strata_of_aov_but_for_the_residual():
    formula = "y ~ A*B*C + Error(id/(A*B*C))"
    strata = run_r(f"d$y <- sin(seq_len(nrow(d))); d$id <- factor(d$id); names(aov({formula}, d))[-1]", CELLS)
    assert groups(formula, CELLS) == strata[:-1] and len(strata) == 8
    assert groups(formula, pd.concat([CELLS, CELLS])) == strata


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
def test_it_fits_and_loads_as_the_terms_typed_out(tmp_path):
    data = {"y": np.random.default_rng(1).normal(size=(len(CELLS), 8)), **CELLS}
    short = wf.fit("y ~ A*B + Error(id/(A*B*C) - id:C - id:A:C - id:B:C)", data, **QUICK)
    typed = wf.fit("y ~ A*B + (1|id) + (1|id:A) + (1|id:B) + (1|id:A:B)", data, **QUICK)
    again = wf.load(short.save(tmp_path / "fit.wavefmm"))
    np.testing.assert_array_equal(again.mean_curve(A="a").draws, typed.mean_curve(A="a").draws)
    assert again.description.methods == typed.description.methods


@pytest.mark.parametrize(
    ("right", "words"),
    [("A:Error(id)", "stands alone"), ("Error(id, A)", "as in Error"), ("(1|id) + Error(id/A)", "twice")],
)
def test_misuse_is_refused(right, words):
    with pytest.raises(wf.InputError, match=words):
        compile_design(f"y ~ {right}", CELLS)


def test_a_scalar_outcome_is_sent_to_refund():
    with pytest.raises(wf.InputError, match="not offered: use pfr"):
        wf.fit("score ~ ff(x)", {"score": np.arange(9.0), "x": np.eye(9)})
