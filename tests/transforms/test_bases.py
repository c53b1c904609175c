import json
import pickle
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose
from scipy import fft, interpolate, sparse, stats

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study
from wavefmm.storage.transforms import KINDS, from_data, to_data

SKEW = np.eye(32) + 0.6 * np.eye(32, k=1)
DIFFERENCES = wf.Basis(lambda y: np.diff(y, prepend=0), lambda c: np.cumsum(c, axis=-1))


def walks(shape, count=20):
    return np.random.default_rng(0).normal(size=(count, *shape)).cumsum(axis=-1)


@settings(max_examples=40)
@given(st.lists(st.sampled_from([1, 2, 3, 4, 5, 9, 13, 16]), min_size=1, max_size=3).map(tuple))
def test_lossless_transforms_invert_at_any_size(shape):
    curves = walks(shape, 3)
    chain = wf.Chain(wf.Wavelet(), wf.Cosine())
    for transform in (wf.Fourier(), wf.Cosine(), wf.Identity(), DIFFERENCES, chain, wf.Spline(shape, 0)):
        bound = transform.bind(curves)
        assert bound.lossless
        assert bound.size == curves[0].size
        assert_allclose(bound.inverse(bound.forward(curves)), curves, atol=1e-9)


@pytest.mark.parametrize("length", [12, 13])
def test_waves_are_the_textbook_ones(length):
    t, k = np.arange(length), np.arange(length)[:, None]
    angles = 2 * np.pi * ((k + 1) // 2) * t / length
    waves = {
        wf.Cosine(): np.cos(np.pi * k * (t + 0.5) / length),
        wf.Fourier(): np.where((k % 2 == 0) & (k > 0), np.sin(angles), np.cos(angles)),
    }
    for transform, rows in waves.items():
        bound = transform.bind(walks((length,)))
        assert_allclose(
            bound.inverse(np.eye(length)), rows / np.linalg.norm(rows, axis=1)[:, None], atol=1e-12
        )
        assert bound.groups == {"smooth": 9, f"orders 9-{length - 1}": length - 9}


def test_spline_is_least_squares():
    curves, t = walks((41,)), np.linspace(0, 1, 41)
    bound = wf.Spline(9).bind(curves)
    expected = interpolate.make_lsq_spline(t, curves.T, np.r_[0, 0, 0, np.linspace(0, 1, 7), 1, 1, 1])(t).T
    assert_allclose(bound.inverse(bound.forward(curves)), expected, atol=1e-10)


@pytest.mark.parametrize("count", [12, 80])
def test_pca_has_the_eigenvalues_of_the_covariance(count):
    curves = walks((30,), count)
    values = np.linalg.eigvalsh(np.cov(curves.T))[::-1]
    bound = wf.PCA(share=0.95).bind(curves)
    assert values[: bound.size - 1].sum() < 0.95 * values.sum() <= values[: bound.size].sum()
    assert_allclose(np.cov(bound.forward(curves).T), np.diag(values[: bound.size]), atol=1e-9)
    assert wf.PCA(30).bind(walks((30,), 80)).lossless


@pytest.mark.parametrize("transform", [wf.Basis(SKEW), wf.Basis(inverse=sparse.csr_array(SKEW)), DIFFERENCES])
def test_a_basis_that_is_not_orthogonal_recovers_its_variance_function(transform):
    basis = transform.bind(walks((32,))).inverse(np.eye(32))
    scales = np.linspace(0.5, 2, 32)
    curves = 7 * (np.random.default_rng(2).normal(size=(3000, 32)) * scales) @ basis
    fit = wf.fit("y ~ 1", {"y": curves}, transform=transform, **QUICK)
    assert_allclose(fit.variance().mean(), 49 * scales**2 @ basis**2, rtol=0.1)


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
@pytest.mark.parametrize("likelihood", ["gaussian", "neg", "student"])
@pytest.mark.parametrize("transform", ["fourier", "cosine", wf.Spline(16), ["db2", "pca"]], ids=str)
def test_every_likelihood_finds_the_effect_in_every_basis(transform, likelihood):
    options = QUICK | {"chains": 1, "transform": transform, "likelihood": likelihood}
    effect = wf.fit("y ~ group + (1|subject)", small_study(subjects=24, visits=3), **options).effect(
        "group[T.b]"
    )
    assert effect.mean()[12] > 1.3
    assert np.abs(effect.mean()[22:]).max() < 0.7


class Reversed(wf.Transform):
    def bind(self, curves):
        class Bound(type(wf.Identity().bind(curves))):  # a built-in's subclass must not pass for it
            def forward(self, curves):
                return 2 * super().forward(curves)[:, ::-1]

            def inverse(self, coefficients):
                return super().inverse(coefficients[:, ::-1] / 2)

            variance, _skewed = wf.BoundTransform.variance, wf.BoundTransform._skewed

        return Bound(curves.shape[1:], {"z": 5, "a": curves[0].size - 5}, "mine")


STORED = [
    wf.Wavelet(),
    wf.Wavelet("bior2.2", compress=0.9),
    wf.Wavelet(drop_levels=1),
    wf.Fourier(),
    wf.Cosine(compress=0.9),
    wf.Spline(),
    wf.Identity(),
    wf.Chain(Reversed(), wf.PCA()),
    DIFFERENCES,
    Reversed(),
]


def test_stored_transforms_are_plain_data_and_the_same_map(tmp_path):
    curves, seen = walks((9, 18)), ""
    masked = (wf.Wavelet(), np.random.default_rng(1).random((9, 18)) < 0.8)
    cases = [
        *((transform, None, 1) for transform in STORED),
        (*masked, 1),
        (wf.Wavelet(), None, np.arange(18) > 3),
    ]
    models = [
        wf.Model("y ~ 1", {"y": curves * varying}, transform=bound, mask=mask)
        for bound, mask, varying in cases
    ]
    models.append(wf.Model("y ~ 1", {"y": curves.reshape(len(curves), 2, -1)}, channels=["a", "b"]))
    for bound in (model.transform for model in models):
        curves = curves.reshape(len(curves), *bound.shape)
        data = to_data(bound)
        arrays = {name: value for name, value in data.items() if isinstance(value, np.ndarray)}
        np.savez(tmp_path / "arrays.npz", **arrays)
        text = json.dumps({name: data[name] for name in data.keys() - arrays.keys()}, sort_keys=True)
        with np.load(tmp_path / "arrays.npz", allow_pickle=False) as stored:
            again = from_data(json.loads(text) | dict(stored))
        values = np.random.default_rng(2).exponential(size=(3, bound.size))
        for method, argument in (("forward", curves), ("inverse", values), ("variance", values)):
            assert_allclose(getattr(again, method)(argument), getattr(bound, method)(argument), atol=1e-11)
        assert list(again.groups.items()) == list(bound.groups.items())
        assert (again.description, again.lossless) == (bound.description, bound.lossless)
        assert again.log_jacobian == pytest.approx(bound.log_jacobian, abs=1e-8)
        seen += text
    assert all(f'"kind": "{kind}"' in seen for kind in KINDS)


def test_damaged_data_are_refused():
    data = to_data(wf.Wavelet().bind(walks((40,))))
    for change in ({"kind": "os.system"}, {"array1": data["array1"] + 10**6}, {"axes": None}):
        with pytest.raises(wf.InputError, match="cannot be read"):
            from_data(data | change)


def test_a_basis_of_lambdas_can_be_pickled():
    curves = walks((15,))
    bound = pickle.loads(pickle.dumps(wf.Model("y ~ 1", {"y": curves}, transform=DIFFERENCES).transform))
    assert_allclose(bound.forward(curves), np.diff(curves, prepend=0))


@pytest.mark.parametrize("transform", ["wavelet", "fourier", "cosine", "spline", ["wavelet", "pca"]], ids=str)
def test_no_dense_square_matrix_is_built(transform):
    curves = walks((10_007,), 6)  # such a matrix would take 800 MB
    tracemalloc.start()
    try:
        bound = wf.Model("y ~ 1", {"y": curves}, transform=transform).transform
        assert np.isfinite(bound.variance(np.ones((1, bound.size))).sum() + bound.log_jacobian)
        to_data(bound)
        assert tracemalloc.get_traced_memory()[1] < 80e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: wf.Basis(np.arcsinh, np.sinh), "not linear"),
        (lambda: wf.Basis(lambda y: y + 1, lambda c: c - 1), "not linear"),
        (lambda: wf.Basis(lambda y: y.clip(-50, 50), lambda c: c), "not linear"),
        (lambda: wf.Basis(fft.fft, fft.ifft), "complex"),
        (lambda: wf.Basis(fft.dct, fft.dct), "does not undo"),
        (lambda: wf.Basis(lambda y: [y[:3], y[3:]], np.concatenate), "one array"),
        (lambda: wf.Basis(SKEW, SKEW.T), "does not undo"),
        (lambda: wf.Basis(np.eye(31)), "For 32 points"),
        (lambda: wf.Basis(np.ones((3, 32))), "rank 1"),
        (lambda: wf.Basis(fft.dct), "two functions"),
        (lambda: wf.Basis(SKEW * np.nan), "no missing entry"),
        (lambda: wf.Basis(SKEW, groups={"a": 3}), "counts 3"),
        (lambda: wf.Spline(33), "does not fit"),
        (lambda: wf.Spline(3), "at least 4"),
        (lambda: wf.PCA(20), "19 directions"),
        (lambda: wf.PCA(0.9), r"PCA\(share=0.9\)"),
        (lambda: wf.PCA(3, 0.9), "not both"),
        (lambda: wf.Chain(), "one or more"),
        (lambda: ["wavelet", "pcr"], "no transform named"),
    ],
)
def test_bad_transforms_are_refused(make, message):
    with pytest.raises(wf.InputError, match=message):
        wf.Model("y ~ 1", {"y": walks((32,))}, transform=make())


def test_covariance_and_density_are_right_for_a_basis_that_is_not_orthogonal():
    basis = (np.eye(6) + 0.6 * np.eye(6, k=1)) * np.linspace(1, 3, 6)
    curves = 50 + 7 * np.random.default_rng(3).normal(size=(4005, 6)) @ basis.T
    fit = wf.fit("y ~ 1", {"y": curves[5:]}, transform=wf.Basis(inverse=basis), prior="flat", **QUICK)
    truth = stats.multivariate_normal(np.full(6, 50), 49 * basis @ basis.T)
    scale = np.sqrt(np.outer(*[np.diag(truth.cov)] * 2))  # the zeros are estimated too
    assert_allclose(fit.covariance() / scale, truth.cov / scale, atol=4 / np.sqrt(4000))
    assert_allclose(fit.log_density({"y": curves[:5]}), truth.logpdf(curves[:5]), atol=0.25)
