"""What a test of some effects is about."""

import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from wavefmm_formulas import FixedDesign

from ..errors import InputError
from ..fitters.seam import Fitter
from ..posterior.curve import stream_of
from ..posterior.joint import Evidence, TermTest, evidence, joint_test
from .effect_names import term_columns
from .effects import effect_curve, effect_evidence, effect_number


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
        return joint_test(curve.label, [effect_evidence(fitter, number, stream_of(curve))], level)
    columns = list(
        dict.fromkeys(i for one in terms for i in term_columns(str(one), fixed.names, fixed.terms))
    )
    place = taken_at(fixed, columns)
    remark = place and f"This is at {place}. To test it everywhere, name the terms that contain it too."
    return joint_test(
        " + ".join(map(str, terms)),
        evidence_of(fitter, columns, {}),
        level,
        remark,
        [fixed.names[i] for i in columns],
    )


def evidence_of(fitter: Fitter, columns: Sequence[int], known: Mapping[int, Evidence]) -> list[Evidence]:
    """Return the evidence of each effect, taken one at a time so that the draws of only one are in memory."""

    def of_sum(weights: np.ndarray, label: str) -> Evidence:
        plain = stream_of(fitter.effects(weights, label, "unshrunken")) if fitter.has_unshrunken else None
        return evidence(stream_of(fitter.effects(weights, label)), plain)

    rows = centred_weights(fitter.to_user, columns)
    parts = [
        known[column]
        if known and np.count_nonzero(weights) == 1
        else of_sum(weights, fitter.fixed.names[column])
        for column, weights in zip(columns, rows, strict=True)
    ]
    return with_differences(parts, rows, of_sum)


def with_differences(
    parts: list[Evidence], rows: np.ndarray, of_sum: Callable[[np.ndarray, str], Evidence]
) -> list[Evidence]:
    """Return the evidence of these sums of effects, and of any differences that see where they cannot.

    Where one level has no values, all comparisons with it are lost, but those between other levels are not.
    """
    lost = [np.isnan(part.mean) & part.domain.inside for part in parts]
    more = []
    for first, second in itertools.combinations(range(len(parts)), 2):
        if (both := lost[first] & lost[second]).any():
            difference = of_sum(rows[first] - rows[second], f"{parts[first].label} - {parts[second].label}")
            if not np.isnan(difference.mean[both]).all():
                more.append(difference)
    return parts + more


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
