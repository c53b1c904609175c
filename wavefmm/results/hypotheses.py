"""What a test of some effects is about."""

from collections.abc import Sequence

import numpy as np

from wavefmm_formulas import FixedDesign


def centred_weights(to_user: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """Return sums of these effects that are all zero just when the effects are, a row for each.

    They are taken at the means of the covariates that the effects cover, so that the origins do not matter.
    """
    own = to_user[np.ix_(columns, columns)]
    weights = np.zeros((len(columns), len(to_user)))
    weights[:, columns] = np.linalg.solve(own / np.diag(own), np.eye(len(own)))
    return weights


def condition(fixed: FixedDesign, columns: Sequence[int]) -> str:
    """Say at which values of other covariates these effects are taken, if they hold only there."""
    places: dict[str, None] = {}
    for term, span in fixed.terms.items():
        if term == "Intercept" or not set(span) & set(columns):
            continue
        for other, others in fixed.terms.items():
            if set(others) <= set(columns):
                continue
            if set(term.split(":")) < set(other.split(":")):
                parts = zip(other.split(":"), fixed.names[others[0]].split(":"), strict=False)
                places |= {
                    _place(name, column): None for name, column in parts if name not in term.split(":")
                }
            elif other != term and set(span) & set(fixed.margins.get(others[0], ())):
                places[f"{term} = 0"] = None
    return " and ".join(places)


def _place(factor: str, column: str) -> str:
    if column == factor:
        return f"{factor} = 0"
    if column.startswith(f"{factor}[T."):
        return f"the reference level of {factor}"
    return f"the zero of the columns that code {factor}"
