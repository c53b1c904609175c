"""to_arviz() with whichever ArviZ is installed. Its release 1 needs Python 3.12."""

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.stores import FORMULA, sparse_study
from tests.helpers.studies import QUICK, small_study

az = pytest.importorskip("arviz")
pytestmark = pytest.mark.filterwarnings("ignore:Estimated shape", "ignore::wavefmm.ConvergenceWarning")


@pytest.mark.parametrize("kind", ["dense", "sparse"])
def test_arviz_takes_the_fit(kind):
    if kind == "dense":
        exported = (fit := wf.fit(FORMULA, small_study(points=8), **QUICK)).loo(by="curve")
    else:
        exported = (fit := wf.fit_sparse(FORMULA, sparse_study(), "x", **QUICK)).loo()
    data = fit.to_arviz()
    np.testing.assert_array_equal(data.posterior["effects"][:, :, 1], fit.effect("group").draws)
    assert data.observed_data["y"].shape[0] == len(fit.rows)
    theirs = az.loo(data, pointwise=True, reff=1)
    assert (theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo) == pytest.approx(
        exported.elpd_loo, rel=1e-6
    )
    assert len(az.summary(fit.to_arviz(points=2), var_names="effects")) == 4
