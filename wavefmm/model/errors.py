"""After a fit: check its errors against clusters of curves, and keep shrinkage out of quiet stretches."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..dependence.adjustments import ERRORS, Adjustments, ClusteredErrors
from ..dependence.clusters import CURVES, LEAST_CLUSTER_FREEDOM, Clustering, Scheme, schemes_of
from ..dependence.factors import fewer_rows_of
from ..errors import InputError, require_choice, suggestion
from ..fitters.seam import Fitter, Version
from ..fitters.sparse.fitter import SparseFitter
from ..plots.sketch import channels_first
from ..posterior.curve import stream_of
from ..support.algebra import reciprocal
from ..transforms.linear import batches

#: More clusters than fit in this many values are added up, with random signs, into fewer.
_MOST_VALUES = 32_000_000
_FEWEST_ROWS = 32
_LEAST_INNER_RATIO = 0.7
_MOST_ROWS = 512
#: Shrinkage is undone where it has raised the sd by more than this factor.
_MOST_INFLATION = 1.3
#: It can do so only where the sd is below the largest by this factor.
_QUIET = 3.0
_FIRST_DRAWS = 64
_JUDGED_DRAWS = 400
_JUDGED_VALUES = 20_000_000


@dataclass(frozen=True, eq=False)
class ErrorChoice:
    """The arguments ``errors`` and ``cluster``. ``labels`` has one for each row of the user's data."""

    errors: str = "auto"
    name: str = ""
    labels: np.ndarray | None = None


def error_choice(errors: Any, cluster: Any, table: pd.DataFrame, dependence: bool = True) -> ErrorChoice:
    """Return the user's choice, with the cluster of each row of the table."""
    require_choice("errors", errors, ERRORS)
    if cluster is None:
        return ErrorChoice("model" if errors == "auto" and not dependence else errors)  # as in the papers
    if errors == "model":
        raise InputError('cluster= has no use with errors="model". Leave out one of the two.')
    if isinstance(cluster, str):
        if cluster not in table:
            raise InputError(
                f"cluster= needs a column {cluster!r}, with one value for each curve. "
                f"{suggestion(cluster, table.columns)}"
            )
        return ErrorChoice(errors, cluster, pd.factorize(table[cluster])[0])
    if np.shape(cluster) != (len(table),):
        raise InputError(
            f"cluster= has shape {np.shape(cluster)}, but the data have {len(table)} rows. Give a label for "
            "each, or the name of a column."
        )
    return ErrorChoice(errors, "cluster", pd.factorize(pd.Series(cluster))[0])


def require_clusters(choice: ErrorChoice, rows: np.ndarray, subjects: np.ndarray | None = None) -> None:
    """Refuse clusters that these rows of the data lack, or that split any of the ``subjects`` of a sparse
    fit.
    """
    if choice.labels is None:
        return
    labels = choice.labels[rows]
    if (labels < 0).any():
        raise InputError(
            f"cluster= is missing in row {rows[labels < 0][0]} of the data. Fill it in, or drop that row."
        )
    if subjects is not None and (pd.Series(labels).groupby(subjects).nunique() > 1).any():
        raise InputError(
            "cluster= changes within a subject. Give one that holds whole subjects, such as a site."
        )


def adjustments_of(fitter: Fitter, choice: ErrorChoice) -> Adjustments:
    """Return what keeps a fit's errors right, as the user chose."""
    plain = Adjustments(choice.errors, shrinkage=_shrinkage_share(fitter))
    if choice.errors == "model":
        return plain
    schemes = schemes_of(_factors(fitter, choice))
    clusterings = {factor for scheme in schemes for factor in (*scheme.factors, scheme.cells) if factor}
    for batch in fitter.scores():
        for clustering in clusterings:
            clustering.add(batch)
    names = fitter.fixed.names
    usable = [scheme.freedom()[: len(names)] >= LEAST_CLUSTER_FREEDOM for scheme in schemes]
    failing = [scheme.too_small(fitter.fixed.terms.values())[: len(names)] for scheme in schemes]
    number = _chosen_scheme(schemes, usable, failing, choice.errors == "robust")
    scheme = schemes[number]
    ratios = scheme.ratios()[: len(names)]
    failed = (failing[number] | np.any(failing, axis=0) & (ratios > 1)) & usable[number]
    too_small = tuple(term for term, span in fitter.fixed.terms.items() if failed[span].any())
    # A term's effects go together, and the intercept with them, so that every mean and pair is consistent.
    taken = np.full(len(names), choice.errors == "robust")
    for term in (*too_small, *(["Intercept"] if too_small and number == 0 else [])):
        taken[fitter.fixed.terms.get(term, range(0))] = True
    if number:  # an inner factor does not see what varies only between the levels of an outer one
        taken &= usable[0] | (ratios > _LEAST_INNER_RATIO)
    columns = np.flatnonzero(taken & usable[number])
    return replace(
        plain,
        factors={factor.name: factor.count for factor in scheme.factors},
        ratios={names[column]: float(ratios[column]) for column in columns},
        too_small=too_small,
        unchecked=tuple(name for name, enough in zip(names, usable[number], strict=True) if not enough),
        clustered=_clustered(fitter, scheme, columns, plain.shrinkage is None) if len(columns) else None,
    )


def _chosen_scheme(
    schemes: list[Scheme], usable: list[np.ndarray], failing: list[np.ndarray], always: bool
) -> int:
    """Return the coarsest way to cluster that shows a fault; or if none does, the coarsest with enough
    clusters.
    """
    failed = np.any(failing, axis=0)
    for number, scheme in enumerate(schemes if failed.any() and not always else ()):
        agrees = usable[number] & (scheme.ratios()[: len(failed)] > 1.15)
        if failing[number].any() or agrees[failed].all():
            return number
    return next((number for number, enough in enumerate(usable) if enough.any()), 0)


def _factors(fitter: Fitter, choice: ErrorChoice) -> list[Clustering]:
    rows = fitter.design_rows()
    if choice.labels is not None:
        labels = choice.labels[fitter.rows]
        if isinstance(fitter, SparseFitter):
            labels = labels[[members[0] for members in fitter.data.rows_of]]
        return [Clustering(choice.name, labels)]
    factors = {
        number: Clustering(term.group, term.index[rows])
        for number, term in enumerate(fitter.terms)
        if term.index is not None
    }
    # The cells of a subject, as in (1|id:A), are no independent units: the subject's clusters hold them.
    variables = {variable for term in fitter.fixed.terms for variable in term.split(":")}
    cells = [
        factor
        for factor in factors.values()
        if variables & set(factor.name.split(":"))
        and any(other.count < factor.count and factor.is_within(other) for other in factors.values())
    ]
    for factor in factors.values():
        factor.others = {number for number, other in factors.items() if not other.is_within(factor)}
    return [factor for factor in factors.values() if factor not in cells] or [
        Clustering(CURVES, np.arange(len(rows)))
    ]


def _clustered(fitter: Fitter, scheme: Scheme, columns: np.ndarray, may_shrink: bool) -> ClusteredErrors:
    """Return the corrected scores of these effects on the grid, from a second pass over the curves."""
    most = int(np.clip(_MOST_VALUES // (len(columns) * fitter.domain.size), _FEWEST_ROWS, _MOST_ROWS))
    scales = np.sqrt(scheme.shares()[:, columns, None])
    parts = []
    for batch in fitter.scores():
        each = [
            fewer_rows_of(factor.correction[:, columns] @ factor.total_scores(batch) * scale, most)
            for factor, scale in zip(scheme.factors, scales, strict=True)
        ]
        parts.append(np.concatenate(each, dtype=np.float32))
    by_lane = np.concatenate(parts, axis=2)
    if (from_prior := fitter.prior_errors()) is not None:
        by_lane = np.concatenate([by_lane, from_prior[:, columns]], dtype=np.float32)
    shrunken = None
    if may_shrink and (shares := fitter.shrunken_sds()) is not None:
        # The prior judged each coefficient by the model's variance. The further off that is, the less it
        # counts.
        ratios = np.maximum(scheme.ratios()[columns, None], 1)
        shrunken = _on_grid(fitter, by_lane * np.minimum(shares[columns] * ratios, 1).astype(np.float32))
    count = len(fitter.fixed.names)
    covariance = scheme.factors[0].model_covariance[:count, columns]
    regression = covariance @ np.linalg.pinv(covariance[columns], hermitian=True)
    regression[columns] = np.eye(len(columns))
    freedom = np.minimum(scheme.freedom()[columns], most)
    return ClusteredErrors(columns, _on_grid(fitter, by_lane), freedom, regression, shrunken)


def _on_grid(fitter: Fitter, by_lane: np.ndarray) -> np.ndarray:
    rows = np.empty((*by_lane.shape[:2], *fitter.domain.shape), np.float32)
    for some in batches(len(rows), 4 * rows[0].size):
        flat = by_lane[some].reshape(-1, by_lane.shape[2]).astype(float)
        rows[some] = fitter.lanes_to_grid(flat).reshape(rows[some].shape)
    return rows


def _shrinkage_share(fitter: Fitter) -> np.ndarray | None:
    """Return the share of the shrunken draws to keep at each point, or None if it is all of them everywhere.

    A stretch is quiet because the coefficients that cover it cancel. Shrinking each on its own breaks that,
    and the noise of the rest of the curve leaks in. It shows as an sd far above the unshrunken one.
    """
    if not fitter.has_unshrunken:
        return None
    count = int(np.clip(_JUDGED_VALUES // fitter.domain.size, 32, _JUDGED_DRAWS))
    if fitter.settings.chains * fitter.settings.draws < 100:
        return None

    def variance(weights: np.ndarray, version: Version, draws: int) -> np.ndarray:
        stream = stream_of(fitter.model_effects(weights, "", version))
        chains = min(-(-draws // fitter.settings.draws), fitter.settings.chains)
        rows = slice(0, -(-draws // chains))
        return np.concatenate([stream.source(chain, rows) for chain in range(chains)]).var(axis=0)

    # The last effects are the likeliest to be shrunk, and the leak is much the same in all.
    judged = np.linalg.inv(fitter.to_user)[-2:]
    first_look = np.nan_to_num(variance(judged[-1], "unshrunken", 32))
    by_channel = channels_first(fitter.domain, first_look[None])
    if all(part.max() < _QUIET**2 * part[part > 0].min(initial=np.inf) for part in by_channel):
        return None

    def inflation_in(draws: int) -> np.ndarray:
        ratios = [
            variance(row, "shrunken", draws) * reciprocal(variance(row, "unshrunken", draws))
            for row in judged
        ]
        return np.asarray(np.sqrt(np.nan_to_num(np.max(ratios, axis=0))))

    if inflation_in(min(count, _FIRST_DRAWS)).max() < 1.25 * _MOST_INFLATION:
        return None
    inflation = inflation_in(count)
    if inflation.max() < 1.25 * _MOST_INFLATION:
        return None
    return np.asarray((_MOST_INFLATION / np.maximum(inflation, _MOST_INFLATION)) ** 2)
