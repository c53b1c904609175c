"""What a family of marginal means says of its cells."""

from collections.abc import Collection, Sequence

import numpy as np

from wavefmm_formulas import Design
from wavefmm_formulas.columns import as_variable

from ..errors import InputError, listing, warn


def report_not_estimable(cells: Sequence[str], any_left: bool) -> None:
    """Warn of the cells that were left out, or raise an error if they were all."""
    if not cells:
        return
    cause = f"The mean at {listing((f'({cell})' for cell in cells), 4)} is not estimable"
    remedy = "It is, or averages over, a cell with no curve. Name the other factors with by=."
    if not any_left:
        raise InputError(f"{cause}. {remedy}")
    warn(f"{cause}, and was left out. {remedy}")


def held_at_mean(design: Design, named: Collection[str]) -> str:
    """Return the end of a title, for the numbers with two values, which emmeans would average evenly."""
    factors = design.factor_levels()
    notes = []
    for name in design.fixed_variables():
        values = as_variable(design.table[name])
        if name in named or name in factors or not isinstance(values, np.ndarray):
            continue
        if len(np.unique(values)) == 2:
            notes.append(f"{name} at its mean of {values.mean():.3g}")
    return f", with {listing(notes)}" if notes else ""
