"""From a specification to a `PointModel`."""

import numpy as np

from wavefmm_formulas import Design, compile_design
from wavefmm_formulas.identification import check_fixed, check_random

from ...data.centring import centre_design, standard_columns
from ...data.curve_covariates import stacked
from ...data.domain import Domain
from ...data.dropping import report_dropped, with_any_value
from ...data.left_side import modelled_curves
from ...errors import InputError, listing, warn
from ...likelihoods.families import Family
from ...likelihoods.noises import NormalNoise, noise_of
from ...likelihoods.weights import Weights
from ...posterior.regions import marked_in_words
from ...priors.base import require_suited
from ...storage.distributions import prior_tree
from ...support.limits import require_memory
from ...transforms.base import BoundTransform, Transform, recipe_of
from ...transforms.channels import BoundChannels, channel_parts
from ...transforms.checks import require_valid
from ...transforms.masked import BoundMasked
from ..smooths import learn_smooth
from ..specification import Specification
from .model import PointModel


def point_model(specification: Specification, transform: BoundTransform) -> PointModel:
    """Return the model, with the curves that lack a covariate left out."""
    formula = specification.formula
    curves = specification.curves
    domain = curves.domain
    residual = specification.structure.residual
    family = specification.family or noise_of(residual)
    assert family is not None
    y = np.array(modelled_curves(curves.values, formula, None), dtype=float)
    trials = specification.trials
    if trials is None:
        trials = np.ones((len(y), *[1] * len(domain.shape)))
    _require_allowed(family, y, trials, domain, formula.response)
    y[np.broadcast_to(trials == 0, y.shape)] = np.nan
    kept = _complete_curves(specification, with_any_value(y))

    concurrent = {name: values[kept] for name, values in specification.concurrent.items()}
    for name in {column for spec in formula.random for column in spec.group} & concurrent.keys():
        raise InputError(f"{name!r} changes along a curve, so it cannot group the curves. Use a column.")
    table = curves.table[kept]
    if concurrent:
        table = table.loc[:, table.columns.isin(specification.columns)]
    table = stacked(table, concurrent, domain)
    design = compile_design(formula, table, functions=specification.functions, check=False)
    _check_design(design, int(kept.sum()), isinstance(family, NormalNoise))
    require_suited(specification.prior, channel_parts(transform)[0])

    trials = trials[kept].reshape(1, -1) if trials[0].size == 1 else trials[kept][:, domain.inside].T
    offset = np.zeros(len(table))
    offset[design.rows] = 0.0 if design.offsets is None else design.offsets
    weights = np.ones(kept.sum())
    if isinstance(residual.correlation, Weights):
        weights = residual.correlation.values(curves.table[kept])
    model = PointModel(
        design,
        design.fixed,
        list(design.random),
        design.rows,
        tuple(concurrent),
        centre_design(design.fixed),
        [standard_columns(term) for term in design.random],
        [learn_smooth(spec, values[kept], grid, domain) for spec, values, grid in specification.smooths],
        [term.values[kept] for term in specification.smooths],
        family,
        y[kept],
        np.nan_to_num(trials),
        offset.reshape(-1, kept.sum()),
        weights,
        domain,
        np.flatnonzero(kept),
        prior_tree(specification.prior),
        transform.description,
        recipe_of(transform),
    )
    _check_points(model)
    return model


def _complete_curves(specification: Specification, present: np.ndarray) -> np.ndarray:
    """Mark the curves that are ``present`` and have every covariate, and report the others."""
    table = specification.curves.table
    lacking = {name: table[name].isna().to_numpy() for name in specification.columns if name in table}
    lacking |= specification.lacking_covariates()
    kept = present & ~np.any([np.zeros(len(table), bool), *lacking.values()], axis=0)
    report_dropped(kept, present, [name for name, rows in lacking.items() if rows.any()])
    return np.asarray(kept)


def _require_allowed(family: Family, y: np.ndarray, trials: np.ndarray, domain: Domain, name: str) -> None:
    with np.errstate(invalid="ignore"):
        bad = np.argwhere(~np.isnan(y) & (np.isnan(trials) | ~family.allows(y, trials)))
    if len(bad):
        curve, *place = bad[0]
        where = ", ".join(
            f"{n} {axis[i]:g}" for n, axis, i in zip(domain.names, domain.axes, place, strict=True)
        )
        of = f" of {np.broadcast_to(trials, y.shape)[tuple(bad[0])]:g}" if family.takes_trials else ""
        raise InputError(
            f"{name!r} is {y[tuple(bad[0])]:g}{of} in curve {curve + 1} of {len(y)}, at {where} "
            f"({len(bad):,} such values in all), but {family} takes {family.support}. Correct them, or "
            f"choose another likelihood."
        )


def _check_design(design: Design, curves: int, has_residual: bool) -> None:
    """A family without a residual can have a level for each curve, which is one way to add dispersion."""
    if curves <= len(design.fixed.names):
        raise InputError(
            f"There are {curves} curves for {len(design.fixed.names)} fixed effects. Drop terms."
        )
    if has_residual:
        design.check()
    check_fixed(design.fixed.matrix, design.fixed.names)
    for term in design.random:
        if len(term.levels) < 2 or (has_residual and len(term.levels) * len(term.columns) >= curves):
            check_random(term.label, len(term.levels), len(term.columns), term.matrix[:curves])


def _check_points(model: PointModel) -> None:
    arrays = model.arrays
    domain = model.domain
    if lost := int((~np.isnan(model.y[:, domain.inside])).sum() - (~np.isnan(arrays.y)).sum()):
        warn(f"Left out {lost:,} values of the response, at which {listing(model.concurrent)} is missing.")
    if (empty := model.on_grid(1.0 * np.isnan(arrays.y).all(axis=1)) > 0).any():
        raise InputError(
            f"No curve has a value at {marked_in_words(domain, empty)}. Leave those points out of the grid, "
            f"or out of mask=."
        )
    if (np.nanmin(arrays.y, axis=1) == np.nanmax(arrays.y, axis=1)).all() and np.ptp(model.trials) == 0:
        raise InputError("All curves are the same, so there is nothing to model. Check the response.")
    plain = arrays.fixed[..., : arrays.free].reshape(-1, arrays.free)
    if (
        arrays.free > len(model.fixed.names)
        and np.linalg.matrix_rank(plain.T @ plain, rtol=1e-12) < arrays.free
    ):
        raise InputError(
            "s() includes a straight line in its covariate, which another term repeats. Drop that term."
        )


def transform_at_points(specification: Specification) -> BoundTransform:
    """Return the transform of the points inside the mask; with channels, that of the whole grid."""
    curves = specification.curves
    domain = curves.domain
    require_memory(64.0 * curves.values.size, "A model at each point", "Fit a part of the grid, with mask=.")
    y = np.nan_to_num(np.array(modelled_curves(curves.values, specification.formula, None), dtype=float))
    if domain.channels is None:
        return _bound(specification.transform, y, domain.mask)
    parts = []
    for number, channel in enumerate(np.moveaxis(y, domain.channels.axis + 1, 0)):
        mask = domain.of_channel(number).mask
        bound = _bound(specification.transform, channel, mask)
        parts.append(bound if mask is None else BoundMasked(bound, mask))
    return BoundChannels(parts, domain.channels.names, domain.channels.axis)


def _bound(transform: Transform, y: np.ndarray, mask: np.ndarray | None) -> BoundTransform:
    bound = transform.bind(y) if mask is None else transform.bind_inside(y[:, mask], mask)
    require_valid(bound, y.shape[1:] if mask is None else (int(mask.sum()),))
    return bound
