"""What is large is refused before it is built, or is built small."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK
from wavefmm.likelihoods.whitening import Halving

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
RNG = np.random.default_rng(6)


@pytest.mark.parametrize("rho", [-0.02, 0.0, 0.7])
def test_the_sparse_root_whitens_compound_symmetry(rho):
    cluster = RNG.permutation(np.repeat(np.arange(4), [1, 2, 19, 37]))
    root, log_determinant = Halving.of(cluster, (-1 / 36, 1.0)).at(rho)
    correlation = rho * np.equal.outer(cluster, cluster) + (1 - rho) * np.eye(len(cluster))
    np.testing.assert_allclose(root @ correlation @ root.T, np.eye(len(cluster)), atol=1e-12)
    assert log_determinant == pytest.approx(-0.5 * np.linalg.slogdet(correlation)[1])


def test_both_roots_give_one_fit_which_can_be_saved(tmp_path, monkeypatch):
    cage = np.repeat(np.arange(8), 20)
    curves = RNG.normal(size=(160, 8)) + RNG.normal(size=(8, 8))[cage]
    curves[3, 2] = np.nan
    data = {"y": curves, "cage": cage, "day": np.arange(160) % 5}
    options = QUICK | {"correlation": wf.CompoundSymmetry("cage"), "prior": "flat"}
    sparse = wf.load(wf.fit("y ~ 1 + (1|day)", data, **options).save(tmp_path / "fit.wavefmm"))
    monkeypatch.setattr("wavefmm.likelihoods.correlation._LARGEST_DENSE_CLUSTER", 20)
    dense = wf.fit("y ~ 1 + (1|day)", data, **options)
    np.testing.assert_allclose(sparse.effect("Intercept").mean(), dense.effect("Intercept").mean(), atol=0.1)
    np.testing.assert_allclose(sparse.variance().mean(), dense.variance().mean(), rtol=0.1)


def test_large_groups_are_cheap_or_refused(monkeypatch):
    monkeypatch.setenv("WAVEFMM_MEMORY_GB", "0.2")
    table = pd.DataFrame({"farm": np.arange(8192) % 2})
    assert wf.CompoundSymmetry("farm")._bind_normal(table, None).pattern.nnz == 13 * 8192
    data = {"y": RNG.normal(size=(8192, 4)), **table}
    with pytest.raises(wf.InputError, match=r"heavy tails, in groups of up to 4,096.*\(1\|farm\)"):
        wf.Model("y ~ 1", data, likelihood="student", correlation=wf.CompoundSymmetry("farm"))


def test_the_factor_of_crossed_terms_is_counted(monkeypatch):
    monkeypatch.setenv("WAVEFMM_MEMORY_GB", "0.1")
    data = {
        "y": RNG.normal(size=(3000, 128)),
        "a": RNG.integers(300, size=3000),
        "b": RNG.integers(300, size=3000),
    }
    with pytest.raises(wf.InputError, match="crossed"):
        wf.fit("y ~ 1 + (1|a) + (1|b)", data, method="mcmc", chains=1, draws=10)


def test_vast_grids_are_refused():
    with pytest.raises(wf.InputError, match="Give resample= fewer"):
        wf.Model("y ~ 1", {"y": RNG.normal(size=(9, 8))}, resample=10**12)
    visits = {"y": RNG.normal(size=60), "day": RNG.random(60), "id": np.arange(60) % 15}
    fit = wf.fit_sparse("y ~ 1 + (1|id)", visits, grid="day", chains=1, warmup=10, draws=20, seed=1)
    with pytest.raises(wf.InputError, match=r"Give on_grid\(\) fewer"):
        fit.on_grid(10**12)


def test_constant_curves_at_points():
    covariate = RNG.normal(size=(20, 16))
    with pytest.raises(wf.InputError, match="All curves are the same"):
        wf.Model("y ~ x", {"y": np.tile(np.arange(16.0), (20, 1)), "x": covariate})
    curves = RNG.normal(size=(20, 16))
    curves[:, 9:] = 7
    with np.errstate(over="raise", invalid="raise", divide="raise"):
        fit = wf.fit("y ~ x", {"y": curves, "x": covariate}, **QUICK)
    np.testing.assert_allclose(fit.effect("Intercept").mean()[9:], 7, atol=1e-3)
