"""The coding of the fixed effects inside the sampler."""

from dataclasses import dataclass

import numpy as np

from wavefmm_formulas import FixedDesign, RandomTerm

from ..errors import InputError


@dataclass(frozen=True, eq=False)
class InternalDesign:
    """X, centred and scaled. The user's effects are ``to_user @`` the internal ones.

    ``constant`` gives the user's effects that add 1 to every curve, or is None if none do.
    """

    matrix: np.ndarray
    to_user: np.ndarray
    constant: np.ndarray | None


def centre_design(fixed: FixedDesign) -> InternalDesign:
    """Centre the columns, so that shrinkage depends on no covariate's origin or unit.

    A column with a number in it is centred within its margins. The intercept becomes the
    mean curve, so that shrinking it cannot leak into a factor's effect.
    """
    units = np.abs(fixed.matrix).max(axis=0)
    scaled = fixed.matrix / units
    ones = np.ones(len(scaled))
    constant = np.linalg.lstsq(scaled, ones)[0]
    spans_constant = np.allclose(scaled @ constant, 1, rtol=0, atol=1e-9)
    constant = np.where(np.abs(constant) > 1e-9, constant, 0.0) * spans_constant
    if np.allclose(constant, np.round(constant), rtol=0, atol=1e-9):
        constant = np.round(constant)
    change = np.eye(len(units))
    for column, margins in fixed.margins.items():
        change[margins, column] = -np.linalg.lstsq(scaled[:, margins], scaled[:, column])[0]
    for column in np.flatnonzero(constant == 0).tolist():
        change[:, column] -= constant * np.mean(scaled @ change[:, column])
    change /= np.sqrt(np.mean((scaled @ change) ** 2, axis=0))
    return InternalDesign(
        scaled @ change, change / units[:, None], constant / units if spans_constant else None
    )


def standard_columns(term: RandomTerm) -> np.ndarray:
    """Make a term's columns orthogonal in turn, with unit mean square.

    The prior of their covariance then depends on no covariate's origin or unit.
    """
    values = term.values if len(term.columns) > 1 else term.matrix.data[:, None]
    triangle = np.linalg.qr(values / np.sqrt(term.matrix.shape[0]), mode="r")
    if (np.abs(np.diag(triangle)) <= 1e-12 * np.linalg.norm(triangle, axis=0)).any():
        raise InputError(f"A column of {term.label} is a combination of its other columns. Drop it.")
    return np.asarray(np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None]))
