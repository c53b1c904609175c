"""The conformance check of a transform."""

import math

import numpy as np

from ..errors import InputError
from ..storage.transforms import from_data, to_data
from ..transforms.base import BoundTransform, Transform, is_redundant
from ..transforms.checks import close, require_valid
from ._common import require, require_fits


def check_transform(
    transform: Transform, shape: tuple[int, ...] = (37,), mask: np.ndarray | None = None
) -> None:
    """Check a transform on simulated curves, against its own dense matrices.

    It must be linear, be undone by its inverse, treat each curve alone, leave its input unchanged, and give
    the same map for the same data. Its variances and Jacobian must be those of its matrices.

    Args:
        transform: The transform to check.
        shape: The shape of one curve. Keep it to a few hundred points.
        mask: Check ``bind_inside`` for this boolean mask instead, whatever ``shape`` is.
    """
    rng = np.random.default_rng(0)
    shape = tuple(shape) if mask is None else mask.shape
    whole = rng.standard_normal((30, *shape))
    for axis in range(1, whole.ndim):
        whole = whole.cumsum(axis)
    curves = whole if mask is None else whole[:, mask]
    given = curves.copy()
    try:
        bound, again = (
            transform.bind(given) if mask is None else transform.bind_inside(given, mask) for _ in range(2)
        )
        require(np.array_equal(given, curves), "bind() changed the curves that it was given.")
        require_valid(bound, curves.shape[1:])
    except InputError as error:
        raise AssertionError(str(error)) from error
    coefficients = bound.forward(curves.copy())
    require(
        again.size == bound.size and close(again.forward(curves.copy()), coefficients),
        "Binding twice to the same curves gave two different maps. Seed anything random.",
    )
    variances = rng.exponential(size=(3, bound.size))
    for name, values in {"forward": curves, "inverse": coefficients, "variance": variances}.items():
        _check_method(bound, name, values)
    _check_against_matrices(bound, variances)
    stored = from_data(to_data(bound))
    require(
        close(stored.forward(curves), coefficients)
        and close(stored.inverse(variances), bound.inverse(variances)),
        "The map differs after it is stored and read back.",
    )
    require_fits(whole, transform=transform, mask=mask)


def _check_method(bound: BoundTransform, name: str, values: np.ndarray) -> None:
    method = getattr(bound, name)
    given = values.copy()
    together = method(given)
    require(np.array_equal(given, values), f"{name}() changed the array that it was given.")
    alone = method(given[-1:])
    require(
        alone.shape == together[-1:].shape and close(alone, together[-1:]),
        f"{name}() of one row differs from that row of a batch. Treat each row alone, and keep its axis.",
    )


def _check_against_matrices(bound: BoundTransform, variances: np.ndarray) -> None:
    basis = bound.inverse(np.eye(bound.size)).reshape(bound.size, math.prod(bound.shape))
    found = bound.variance(variances)
    expected = (variances @ basis**2).reshape(-1, *bound.shape)
    require(
        found.shape == expected.shape and close(found, expected),
        "variance() is not the sum of each variance times its basis function squared.",
    )
    jacobian = 0.0 if is_redundant(bound) else -np.log(np.linalg.svd(basis, compute_uv=False)).sum()
    require(
        abs(bound.log_jacobian - jacobian) < 1e-6 * bound.size,
        f"log_jacobian is {bound.log_jacobian:.6g}, but the basis gives {jacobian:.6g}.",
    )
