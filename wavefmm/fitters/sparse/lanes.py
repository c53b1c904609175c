"""Kernels on many small matrices at once, one in each lane of the last axis.

While sampling, a lane is a subject; afterwards, it is a draw. Row j exists only in the first
``counts[j]`` lanes. Subject i has ``rows`` R and ``targets`` y, with no more rows than there are basis
functions, and y ~ N(R mean, V), where V = R Sigma R' + variance I.
"""

import numpy as np

from ...support.kernels import Held, inlined, kernel, log
from ...support.variates import fill_normal


@kernel
def whiten(v: np.ndarray, x: np.ndarray, counts: np.ndarray) -> None:
    """Replace V's lower triangle by its Cholesky factor L, with the diagonal inverted; and x by L^-1 x."""
    for j in range(len(counts)):
        n = counts[j]
        for i in range(j + 1):
            for k in range(i):
                for s in range(n):
                    v[j, i, s] -= v[j, k, s] * v[i, k, s]
            if i < j:
                for s in range(n):
                    v[j, i, s] *= v[i, i, s]
        for s in range(n):
            v[j, j, s] = 1 / np.sqrt(v[j, j, s])
        for a in range(x.shape[1]):
            for k in range(j):
                for s in range(n):
                    x[j, a, s] -= v[j, k, s] * x[k, a, s]
            for s in range(n):
                x[j, a, s] *= v[j, j, s]


@kernel
def _multiply(rows: np.ndarray, matrix: np.ndarray, out: np.ndarray, counts: np.ndarray) -> None:
    for j in range(len(counts)):
        n = counts[j]
        for a in range(matrix.shape[1]):
            for s in range(n):
                out[j, a, s] = 0.0
            for k in range(0, len(matrix) - 3, 4):  # four at a time, which spares most of the stores
                u = matrix[k, a]
                v = matrix[k + 1, a]
                w = matrix[k + 2, a]
                x = matrix[k + 3, a]
                for s in range(n if u or v or w or x else 0):
                    first = u * rows[j, k, s] + v * rows[j, k + 1, s]
                    out[j, a, s] += first + w * rows[j, k + 2, s] + x * rows[j, k + 3, s]
            for k in range(len(matrix) // 4 * 4, len(matrix)):
                u = matrix[k, a]
                for s in range(n if u else 0):
                    out[j, a, s] += u * rows[j, k, s]


@kernel
def _covariance(
    left: np.ndarray, right: np.ndarray, variance: float, v: np.ndarray, counts: np.ndarray
) -> None:
    for j in range(len(counts)):
        n = counts[j]
        for i in range(j + 1):
            start = variance if i == j else 0.0
            for s in range(n):
                v[j, i, s] = start
            for a in range(0, left.shape[1] - 1, 2):
                for s in range(n):
                    v[j, i, s] += left[j, a, s] * right[i, a, s] + left[j, a + 1, s] * right[i, a + 1, s]
            last = left.shape[1] - 1
            for s in range(0 if last % 2 else n):
                v[j, i, s] += left[j, last, s] * right[i, last, s]


@inlined
def _total(values: np.ndarray) -> float:
    """Four running sums, so that no addition waits for the last. The lanes are a multiple of four."""
    a = b = c = d = 0.0
    for s in range(len(values) // 4):
        a = a + values[4 * s]
        b = b + values[4 * s + 1]
        c = c + values[4 * s + 2]
        d = d + values[4 * s + 3]
    return a + b + c + d


@kernel
def _add_products(x: np.ndarray, counts: np.ndarray, weights: np.ndarray, sums: np.ndarray) -> None:
    """Add ``weights[w]`` times each lane's x'x to the lower triangle of ``sums[w]``."""
    width = x.shape[1]
    subject_values = np.zeros((width, x.shape[2]))
    for a in range(width):
        for b in range(a + 1):
            for s in range(counts[0]):
                subject_values[b, s] = x[0, a, s] * x[0, b, s]
            for j in range(1, len(counts)):
                for s in range(counts[j]):
                    subject_values[b, s] += x[j, a, s] * x[j, b, s]
        products = np.dot(weights, subject_values[: a + 1].T)
        for w in range(len(weights)):
            for b in range(a + 1):
                sums[w, a, b] += products[w, b]


@kernel
def integrate_effects(sums: np.ndarray, prior_variances: np.ndarray) -> tuple[float, np.ndarray]:
    """Return what the effects add to the log likelihood (A.3), and the factor that gives (A.5).

    That is the Cholesky factor of their precision, above a row with their whitened mean.
    """
    effects, q = prior_variances.shape
    size = effects * q
    pair = 1 + effects
    factor = np.zeros((size + 1, size))
    total = 0.0
    for e in range(effects):
        for f in range(e + 1):
            for a in range(q):
                for b in range(q if f < e else a + 1):
                    factor[e * q + a, f * q + b] = sums[pair, max(a, b), min(a, b)]
            pair += 1
        for a in range(q):
            factor[size, e * q + a] = sums[1 + e, q, a]
    for j in range(size + 1):
        for i in range(min(j + 1, size)):
            rest = factor[j, i]
            for k in range(i):
                rest -= factor[j, k] * factor[i, k]
            if i < j:
                factor[j, i] = rest / factor[i, i]
            else:  # only rounding makes the data's share of a pivot negative
                prior = prior_variances[j // q, j % q]
                factor[j, j] = np.sqrt(max(rest, 0.0) + 1 / prior)
                total -= log(prior * factor[j, j] ** 2) / 2
    for i in range(size):
        total += factor[size, i] ** 2 / 2
    return total, factor


@kernel
def integrate_subjects(
    rows: np.ndarray,
    targets: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    span: np.ndarray,
    covariance: np.ndarray,
    variance: float,
) -> tuple[float, np.ndarray]:
    """Return the log likelihood of zero effects, bar its 2 pi; and weighted sums of [R y]' V^-1 [R y].

    The first axis of ``rows``, ``targets``, ``counts`` and ``weights`` is a batch of subjects.
    ``weights`` are 1, the covariates, and their products. ``span`` is (basis, q), and ``covariance``
    (q, q) in its coordinates.
    """
    most = rows.shape[1]
    lanes = rows.shape[3]
    q = span.shape[1]
    x = np.empty((most, q + 1, lanes))
    spread = np.empty((most, q, lanes))
    v = np.empty((most, most, lanes))
    sums = np.zeros((weights.shape[1], q + 1, q + 1))
    logs = np.zeros(lanes)
    for batch in range(len(rows)):
        batch_counts = counts[batch]
        _multiply(rows[batch], span, x, batch_counts)
        _multiply(x, covariance, spread, batch_counts)
        _covariance(spread, x, variance, v, batch_counts)
        for j in range(most):
            for s in range(batch_counts[j]):
                x[j, q, s] = targets[batch, j, s]
        whiten(v, x, batch_counts)
        for j in range(most):
            for s in range(batch_counts[j]):
                logs[s] += log(v[j, j, s])
        _add_products(x, batch_counts, weights[batch], sums)
    return _total(logs) - sums[0, q, q] / 2, sums


@kernel
def draw_subjects(
    rows: np.ndarray,
    targets: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    effects: np.ndarray,
    projection: np.ndarray,
    scales: np.ndarray,
    root: np.ndarray,
    variance: float,
    pivot: int,
    generator: Held,
) -> tuple[np.ndarray, np.ndarray]:
    """Draw each subject's u ~ N(0, root root') given its data (A.6), where its curve is P (scales * u).

    A draw from the prior is corrected by the gap between the data and those that it would give.
    ``effects`` is (basis, effects). Returns two lower triangles: the sum of u u', and the cross products
    for the regression, of the data less their mean (the last column), whose coefficients are the scales.
    With a ``pivot`` of 0 or more, it is instead that of the residuals on each function times u[pivot].
    """
    rng = generator[0]
    most, size, lanes = rows.shape[1:]
    x = np.empty((most, size + 1, lanes))
    z = np.empty((most, size + 1, lanes))
    v = np.empty((most, most, lanes))
    means = np.empty((most, effects.shape[1], lanes))
    loadings = np.empty((most, size, lanes))
    normal = np.empty((1, size, lanes))
    u = np.empty((1, size, lanes))
    scatter = np.zeros((1, size, size))
    products = np.zeros((1, size + 1, size + 1))
    scaled = np.empty((size, size))
    transposed = np.empty((size, size))
    for a in range(size):
        for b in range(size):
            scaled[a, b] = scales[a] * root[a, b]
            transposed[b, a] = root[a, b]
    for batch in range(len(rows)):
        batch_counts = counts[batch]
        _multiply(rows[batch], projection, x, batch_counts)
        _multiply(rows[batch], effects, means, batch_counts)
        _multiply(x, scaled, loadings, batch_counts)
        _covariance(loadings, loadings, variance, v, batch_counts)
        for a in range(size):
            fill_normal(normal[0, a, : batch_counts[0]], rng)
        for j in range(most):
            fill_normal(z[j, size, : batch_counts[j]], rng)
            for s in range(batch_counts[j]):
                rest = targets[batch, j, s]
                for e in range(effects.shape[1]):
                    rest -= means[j, e, s] * weights[batch, 1 + e, s]
                x[j, size, s] = rest
                z[j, size, s] = rest - np.sqrt(variance) * z[j, size, s]
            for a in range(size):
                for s in range(batch_counts[j]):
                    z[j, a, s] = loadings[j, a, s]
                for s in range(batch_counts[j]):
                    z[j, size, s] -= loadings[j, a, s] * normal[0, a, s]
        whiten(v, z, batch_counts)
        for j in range(most):
            for a in range(size):
                for s in range(batch_counts[j]):
                    normal[0, a, s] += z[j, a, s] * z[j, size, s]
        _multiply(normal, transposed, u, batch_counts[:1])
        for j in range(most):
            for a in range(size):
                by, scale = (a, 0.0) if pivot < 0 else (pivot, scales[a])
                for s in range(batch_counts[j]):
                    x[j, size, s] -= scale * x[j, a, s] * u[0, a, s]
                for s in range(batch_counts[j]):
                    x[j, a, s] *= u[0, by, s]
        if pivot < 0:
            _add_products(u, batch_counts[:1], weights[batch][:1], scatter)
        _add_products(x, batch_counts, weights[batch][:1], products)
    return scatter[0], products[0]
