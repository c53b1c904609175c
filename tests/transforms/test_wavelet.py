import numpy as np
import pytest
import pywt
from hypothesis import given, settings, strategies as st
from numpy.testing import assert_allclose

import wavefmm as wf

NAMES = pywt.wavelist(kind="discrete")
ORTHOGONAL = [name for name in NAMES if pywt.Wavelet(name).orthogonal]
SHAPES = st.one_of(
    st.tuples(st.integers(1, 140)),
    st.tuples(st.integers(1, 31), st.integers(1, 31)),
    st.tuples(st.integers(1, 7), st.integers(1, 7), st.integers(1, 11)),
)


def walks(shape, count=12):
    return np.random.default_rng(0).normal(size=(count, *shape)).cumsum(axis=-1)


def matrix(bound):
    points = np.prod(bound.shape)
    return bound.forward(np.eye(points).reshape(-1, *bound.shape)).T


@pytest.mark.parametrize("name", NAMES)
def test_every_wavelet_inverts_with_every_boundary(name):
    curves = walks((4 * pywt.Wavelet(name).dec_len + 3,))
    for boundary in ["symmetric", "periodic"] + ["adapted"] * (name in ORTHOGONAL):
        bound = wf.Wavelet(name, 2, boundary).bind(curves)
        assert_allclose(bound.inverse(bound.forward(curves)), curves, atol=1e-7)
        assert boundary == "symmetric" or bound.size == curves.shape[1]


@settings(max_examples=120)
@given(
    SHAPES,
    st.sampled_from(["haar", "db2", "db8", "sym5", "coif1", "bior2.2", "rbio3.3"]),
    st.sampled_from([None, "symmetric", "periodic"]),
    st.sampled_from([None, 1, 2, 4, 7]),
)
def test_any_shape_inverts_or_is_refused(shape, name, boundary, levels):
    curves, wavelet = walks(shape), wf.Wavelet(name, levels, boundary)
    if levels and 2 ** (levels - 1) >= max(shape):
        with pytest.raises(wf.InputError, match="allow at most"):
            wavelet.bind(curves)
    else:
        bound = wavelet.bind(curves)
        assert_allclose(bound.inverse(bound.forward(curves)), curves, atol=1e-7)


@pytest.mark.filterwarnings("ignore:Level value")
@pytest.mark.parametrize("name", [name for name in NAMES[::3] if name != "dmey"])
def test_curves_agree_with_pywavelets(name):
    for boundary, mode, length in (("symmetric", "symmetric", 53), ("periodic", "periodization", 56)):
        curves = walks((length,))
        expected = np.concatenate(pywt.wavedec(curves, name, mode, level=3), axis=1)
        assert_allclose(wf.Wavelet(name, 3, boundary).bind(curves).forward(curves), expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(16, 24), (12, 16, 20)])
def test_images_agree_with_pywavelets_by_level_and_orientation(shape):
    image = walks(shape, 1)
    bound = wf.Wavelet("db2", 2, "periodic").bind(image)
    smooth, *levels = pywt.wavedecn(image[0], "db2", "periodization", level=2)
    expected = {"smooth": smooth}
    expected |= {
        f"level {2 - n} {kind}": bands[kind] for n, bands in enumerate(levels) for kind in sorted(bands)
    }
    assert list(bound.groups.items()) == [(name, part.size) for name, part in expected.items()]
    assert_allclose(
        bound.forward(image)[0], np.concatenate([p.ravel() for p in expected.values()]), atol=1e-10
    )


@pytest.mark.parametrize("boundary", ["adapted", "periodic"])
@pytest.mark.parametrize("name", ["haar", "db4", "sym8", "coif1", "dmey"])
def test_orthogonal_at_any_size(name, boundary):
    for shape in [(2,), (3,), (64,), (151,), (7, 23)]:
        rows = matrix(wf.Wavelet(name, boundary=boundary, decorrelate=False).bind(walks(shape)))
        assert_allclose(rows @ rows.T, np.eye(len(rows)), atol=1e-8)


@pytest.mark.parametrize(("boundary", "wraps"), [(None, False), ("symmetric", False), ("periodic", True)])
def test_only_the_periodic_boundary_joins_the_ends(boundary, wraps):
    bound = wf.Wavelet("db4", 3, boundary).bind(walks((301,)))
    details = np.abs(matrix(bound)[~bound.smooth]) > 1e-12
    assert (details[:, :20].any(axis=1) & details[:, -20:].any(axis=1)).any() == wraps


def test_a_constant_has_no_details():
    bound = wf.Wavelet().bind(walks((37, 50)))
    assert_allclose(bound.forward(np.ones((1, 37, 50)))[:, ~bound.smooth], 0, atol=1e-9)


@pytest.mark.parametrize("shape", [(1,), (47,), (9, 22), (3, 4, 9)])
@pytest.mark.parametrize(
    "options", [{}, {"boundary": "symmetric"}, {"name": "bior2.4", "boundary": "periodic"}]
)
def test_variance_and_jacobian_are_those_of_the_matrix(shape, options):
    bound = wf.Wavelet(**options).bind(walks(shape))
    variances = np.random.default_rng(1).exponential(size=bound.size)
    basis = bound.inverse(np.eye(bound.size)).reshape(bound.size, -1)
    assert_allclose(bound.variance(variances[None]).ravel(), np.diag(basis.T @ np.diag(variances) @ basis))
    expected = np.linalg.slogdet(matrix(bound))[1] if bound.size == np.prod(shape) else 0
    assert bound.log_jacobian == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("wild", [1e9, -1e15])
def test_a_wild_value_leaves_the_decorrelation_alone(wild):
    curves = walks((16,), 200) + 3 * np.random.default_rng(1).normal(size=(200, 16))
    clean = wf.Wavelet(decorrelate=True).bind(curves).log_jacobian
    curves[3, 8] = wild
    assert clean > 1
    assert wf.Wavelet(decorrelate=True).bind(curves).log_jacobian == pytest.approx(clean, rel=0.1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "db"}, "not a discrete wavelet"),
        ({"levels": 0}, "levels must be"),
        ({"boundary": "zero"}, "boundary cannot be"),
        ({"name": "bior2.2", "boundary": "adapted"}, "not orthogonal"),
        ({"compress": 99.9}, "not a percentage"),
        ({"levels": 2, "drop_levels": 3}, "more than levels"),
        ({"drop_levels": 6}, "Lower drop_levels"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.Wavelet(**options).bind(walks((20,)))


@pytest.mark.parametrize("shape", [(150, 141), (29, 30, 27)])
def test_large_images_invert_one_at_a_time(shape):
    images = walks(shape, 3)
    bound = wf.Wavelet().bind(images)
    for order in "CF":
        assert_allclose(bound.inverse(np.array(bound.forward(images), order=order)), images, atol=1e-9)


@pytest.mark.parametrize("points", [65, 100, 512, 513])
def test_many_curves_invert_in_blocks(points):
    curves = walks((points,), 100)
    bound = wf.Wavelet().bind(curves)
    assert_allclose(bound.inverse(bound.forward(curves)), curves, atol=1e-9)
