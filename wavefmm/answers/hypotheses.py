"""What a test of some effects is about."""

from collections.abc import Mapping, Sequence

import numpy as np

from wavefmm_formulas import FixedDesign

from ..errors import InputError
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.joint import Evidence, TermTest, evidence, joint_test
from .effect_names import term_columns
from .effects import effect_curve, effect_number, unshrunken_effect


def term_test(fitter: Fitter, term: str | Sequence[str], level: float) -> TermTest:
    fixed = fitter.fixed
    terms = list(term) if isinstance(term, list | tuple) and term else [term]
    if surfaces := [
        str(one) for one in terms if any(str(one).startswith(name[:-1]) for name in fitter.surfaces)
    ]:
        if len(terms) > 1:
            raise InputError(
                f"{surfaces[0]} is a surface, which is not tested jointly with other terms. Test it alone."
            )
        curve = effect_curve(fitter, number := effect_number(fitter, surfaces[0]))
        return joint_test(curve.label, [evidence_for(curve, unshrunken_effect(fitter, number))], level)
    columns = list(
        dict.fromkeys(i for one in terms for i in term_columns(str(one), fixed.names, fixed.terms))
    )
    place = taken_at(fixed, columns)
    remark = place and f"This is at {place}. To test it everywhere, name the terms that contain it too."
    return joint_test(" + ".join(map(str, terms)), evidence_of(fitter, columns, {}), level, remark)


def evidence_of(fitter: Fitter, columns: Sequence[int], known: Mapping[int, Evidence]) -> list[Evidence]:
    """Take the effects one at a time, so that the draws of only one are in memory."""
    return [
        known[i]
        if known and np.count_nonzero(weights) == 1
        else evidence_for(
            fitter.effects(weights, fitter.fixed.names[i]),
            fitter.effects(weights, "", "unshrunken") if fitter.has_unshrunken else None,
        )
        for i, weights in zip(columns, centred_weights(fitter.to_user, columns), strict=True)
    ]


def evidence_for(curve: PosteriorCurve, plain: PosteriorCurve | None) -> Evidence:
    return evidence(stream_of(curve), stream_of(plain) if plain else None)


def centred_weights(to_user: np.ndarray, columns: Sequence[int]) -> np.ndarray:
    """Return sums of these effects that are all zero just when the effects are, a row for each.

    They are taken at the means of the covariates that the effects cover, so that the origins do not matter.
    """
    change = to_user[np.ix_(columns, columns)]
    weights = np.zeros((len(columns), len(to_user)))
    weights[:, columns] = np.linalg.solve(change / np.diag(change), np.eye(len(change)))
    return weights


def taken_at(fixed: FixedDesign, columns: Sequence[int]) -> str:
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
