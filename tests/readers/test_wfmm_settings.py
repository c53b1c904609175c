"""What a WFMM input file says of its model, beyond X and one Z."""

import numpy as np
import pytest
from scipy import io, sparse

import wavefmm as wf
from tests.helpers.studies import small_study
from tests.helpers.tables import BRIEF

pytestmark = pytest.mark.filterwarnings("error::wavefmm.DataWarning", "ignore::wavefmm.ConvergenceWarning")
DATA = small_study(points=16)
X, TERMS = np.column_stack([np.ones(48), DATA["x"]]), [np.eye(12)[DATA["subject"]], np.eye(4)[DATA["visit"]]]


@pytest.fixture
def fit(tmp_path):
    def fit(**content):
        io.savemat(tmp_path / "a.mat", {"Y": DATA["y"]} | content)
        return wf.fit_wfmm(tmp_path / "a.mat", **BRIEF)

    return fit


@pytest.mark.parametrize("form", [np.asarray, sparse.csc_array])
def test_m_counts_the_columns_of_each_term(fit, form):
    model = {"X": X, "Z": form(np.hstack(TERMS)), "m": [12.0, 4.0]}
    same = wf.Model.from_arrays(DATA["y"], X, TERMS).fit(**BRIEF)
    np.testing.assert_allclose(fit(model=model).variance("Z2").draws, same.variance("Z1").draws, rtol=1e-4)
    with pytest.raises(wf.InputError, match="counts 12, 5 columns, but model.Z has 16"):
        fit(model=model | {"m": [12, 5]})


def test_y_alone_has_an_intercept(fit):
    same = wf.fit("y ~ 1", DATA, **BRIEF)
    np.testing.assert_allclose(fit().effect("X1").draws, same.effect("Intercept").draws, atol=1e-5)
    with pytest.raises(wf.InputError, match="Make it model.Z"):
        fit(Z=TERMS[0])


def test_settings_inside_the_model_are_honoured(fit):
    assert "'haar', levels=2" in repr(fit(model={"X": X, "wavespecs": {"wavelet": "haar", "nlevels": 2}}))


def test_alphawav_and_t_choose_coefficients_by_vote(fit, tmp_path):
    values = np.random.default_rng(0).normal(0, 0.01, (8, 8))
    values[:, 2] += 4  # 62% or 76% of each curve's energy
    values[:, 6] += 2  # never, as it is the one that crosses the share
    values[:2, 4] += 2.5  # in two curves, 85% with the first

    def kept(**settings):
        fitted = fit(Y=values, basis_specs={"transformtype": "none", **settings})
        return np.flatnonzero(wf.load(fitted.save(tmp_path / "fit")).variance().mean() > 0).tolist()

    assert kept(alphawav=0.9) == kept(alphawav=0.9, t=1) == [2, 4]
    assert kept(alphawav=0.9, t=2) == [2] and len(kept(alphawav=1, t=8)) == 8
    with pytest.raises(wf.InputError, match="keeps no coefficient"):
        kept(alphawav=0.9, t=8)
    assert "alphawav=0.99, t=9" in repr(fit(wavespecs={"wavelet": "haar", "alphawav": 0.99, "t": 9}))
