"""A fit in a screenful."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..inference.curve import PosteriorCurve


@dataclass(frozen=True, eq=False, repr=False)
class Summary:
    """``effects`` has a row for each effect. ``notes`` say what needs attention."""

    header: tuple[str, ...]
    effects: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        formats = {"share_nonzero": "{:.0%}", "rhat": "{:.3f}", "ess_bulk": "{:.0f}"}
        table = self.effects.to_string(
            float_format="{:.3g}".format,
            formatters={name: style.format for name, style in formats.items()},
            na_rep="-",
        )
        return "\n".join([*self.header, "", table, "", *self.notes])


def effect_row(curve: PosteriorCurve, level: float) -> dict[str, float]:
    """The range of the posterior mean, and the share of the grid where the band leaves out zero."""
    mean, (lower, upper) = curve.mean(), curve.band(level)
    nonzero = ((lower > 0) | (upper < 0)) & (curve.sd() > 0)
    return {"min": mean.min(), "max": mean.max(), "share_nonzero": float(np.mean(nonzero))}
