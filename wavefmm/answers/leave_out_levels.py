"""Leave out all the curves of one level of a grouping factor at a time."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..dependence.clusters import Clustering
from ..errors import InputError, listing
from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.coefficients.posterior.left_out_levels import left_out_levels
from ..fitters.points.fitter import PointFitter
from ..fitters.points.left_out import left_out_densities
from ..fitters.seam import Fitter
from .density import log_constant
from .leave_out_curves import complete_curves, fingerprints
from .loo import Loo, in_closed_form

_FEWEST_LEVELS = 4


class Grouping(NamedTuple):
    """A factor's name, the number of each row's level, and the labels of those."""

    name: str
    codes: np.ndarray
    labels: pd.Index


def groupings_of(fitter: Fitter) -> list[Grouping]:
    """Return the grouping factors of the random terms, coarsest first."""
    found = {
        term.group: Grouping(term.group, term.index, pd.Index(term.levels, name=term.group))
        for term in fitter.terms
        if term.index is not None
    }
    return sorted(found.values(), key=lambda grouping: len(grouping.labels))


def grouping_named(fitter: Fitter, name: str) -> Grouping:
    """Return a random term's grouping factor, or any other column of the formula."""
    known = {grouping.name: grouping for grouping in groupings_of(fitter)}
    if isinstance(name, str) and name in known:
        return known[name]
    if not (isinstance(name, str) and fitter.design and name in fitter.design.table):
        usual = '"curve", "coefficient"' if fitter.rows_are_curves else '"subject"'
        raise InputError(
            f"by= is {usual} or a grouping factor of the formula, not {name!r}. "
            + (f"This fit has: {listing(known)}." if known else "This fit has no random term.")
        )
    codes, labels = pd.factorize(fitter.design.table[name], sort=True)
    return Grouping(name, codes, pd.Index(labels, name=name))


def leave_levels_out(fitter: Fitter, grouping: Grouping) -> Loo:
    if len(grouping.labels) < _FEWEST_LEVELS:
        raise InputError(
            f"{grouping.name} has {len(grouping.labels)} levels, too few to predict one from the others. "
            f"Leave out those of a factor with {_FEWEST_LEVELS} or more."
        )
    levels = Clustering(grouping.name, grouping.codes)
    for number, term in enumerate(fitter.terms):
        if term.index is not None and not Clustering("", term.index).is_within(levels):
            levels.others.add(number)
    if isinstance(fitter, PointFitter):
        densities = left_out_densities(fitter.model, fitter.tiles, levels)
        digest = hashlib.sha256(np.ascontiguousarray(fitter.model.y, dtype=float).data).hexdigest()
        return in_closed_form(densities, grouping.labels, grouping.name, (digest, "each point on its own"))
    assert isinstance(fitter, CoefficientFitter)
    scored = complete_curves(fitter.run)
    counts = levels.totals(1.0 * scored)
    if np.count_nonzero(counts) < _FEWEST_LEVELS:
        raise InputError(
            "Too few curves are complete. Hold some out of the fit, and compare their log_density()."
        )
    posterior = fitter.posterior_covariances() if fitter.shrinks else None
    densities = left_out_levels(fitter.run, levels, fitter.scores(), posterior, scored)
    densities += counts * log_constant(fitter.run)
    identity = fingerprints(fitter.run, scored)
    return in_closed_form(densities[:, counts > 0], grouping.labels[counts > 0], grouping.name, identity)


def telling_grouping(fitters: Sequence[Fitter]) -> Grouping | None:
    """Return a factor within whose levels some term, in which the models differ, is constant.

    If only a curve were left out, its level's random effect would stand in for such a term.
    """
    if not all(each.rows_are_curves and np.array_equal(each.rows, fitters[0].rows) for each in fitters):
        return None
    groupings = [
        each for fitter in fitters for each in groupings_of(fitter) if len(each.labels) >= _FEWEST_LEVELS
    ]
    shared = set.intersection(*(set(fitter.fixed.terms) for fitter in fitters))
    for grouping in sorted(groupings, key=lambda each: len(each.labels)):
        first = np.unique(grouping.codes, return_index=True)[1][grouping.codes]
        for fitter in fitters:
            for term in fitter.fixed.terms.keys() - shared - {"Intercept"}:
                columns = fitter.fixed.matrix[:, fitter.fixed.terms[term]]
                if len(columns) == len(first) and np.allclose(columns, columns[first], rtol=1e-12, atol=0):
                    return grouping
    return None
