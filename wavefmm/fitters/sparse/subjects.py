"""The subjects' data, laid out for the kernels."""

import math
from collections.abc import Sequence

import numpy as np

from .lanes import integrate_subjects

_MOST_LANES = 192


def fewer_rows(basis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
    """Rotate a subject's data to no more rows than the basis has columns.

    Returns the rows, their targets, and the sum of squares of the other rows, which are pure noise.
    """
    size = basis.shape[1]
    if len(values) <= size:
        return basis, values, 0.0
    triangle = np.asarray(np.linalg.qr(np.column_stack([basis, values]), mode="r"))
    triangle *= np.where(np.diag(triangle) < 0, -1, 1)[:, None]
    return triangle[:size, :size], triangle[:size, size], float(triangle[size, size] ** 2)


class Subjects:
    """Batches of subjects, from those with the most rows to those with the fewest."""

    def __init__(
        self, basis: np.ndarray, values: np.ndarray, rows_of: Sequence[np.ndarray], covariates: np.ndarray
    ) -> None:
        self.count, self.effects = covariates.shape
        self.size = basis.shape[1]
        self.observations = len(values)
        lengths = np.minimum([len(rows) for rows in rows_of], self.size)
        batches = -(-self.count // _MOST_LANES)
        most = int(lengths.max())
        lanes = 16 * -(-self.count // (16 * batches))
        first, second = np.tril_indices(self.effects)
        weights = np.column_stack(
            [np.ones(self.count), covariates, covariates[:, first] * covariates[:, second]]
        )
        self.arrays = rows, targets, counts, laid_out = (
            np.zeros((batches, most, self.size, lanes)),
            np.zeros((batches, most, lanes)),
            np.zeros((batches, most), dtype=np.int64),
            np.zeros((batches, weights.shape[1], lanes)),
        )
        self.noise_rows = len(values) - int(lengths.sum())
        self.noise_squares = 0.0
        for place, subject in enumerate(np.argsort(-lengths, kind="stable")):
            batch, lane = divmod(place, lanes)
            subject_rows = rows_of[subject]
            length = lengths[subject]
            rows[batch, :length, :, lane], targets[batch, :length, lane], rest = fewer_rows(
                basis[subject_rows], values[subject_rows]
            )
            counts[batch, :length] += 1
            laid_out[batch, :, lane] = weights[subject]
            self.noise_squares += rest
        # Rows of zeros, which are pure noise, spare the kernels' loops their slow last steps.
        padding = -counts % 16
        counts += padding
        self.noise_rows -= int(padding.sum())

    def integrate(self, span: np.ndarray, root: np.ndarray, variance: float) -> tuple[float, np.ndarray]:
        """Return the log likelihood of zero effects in a subspace, and the sums for `integrate_effects`.

        ``root`` times its transpose is the covariance of the subjects in the full basis.
        """
        kept = span.T @ root
        value, sums = integrate_subjects(*self.arrays, span, kept @ kept.T, variance)
        noise = self.noise_rows * math.log(variance) + self.noise_squares / variance
        return value - (noise + self.observations * math.log(2 * math.pi)) / 2, sums
