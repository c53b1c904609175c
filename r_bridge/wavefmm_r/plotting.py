"""The panels that R draws, which are those that Python draws."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wavefmm.answers.family import family_panels, family_title
from wavefmm.answers.fit import fitter_of
from wavefmm.answers.panels import chains_at, effect_panels, surface_panel, traced
from wavefmm.plots.panels import PanelRows


def _curves(curves: Any, quantity: str, **options: Any) -> PanelRows:
    return effect_panels(curves, quantity, plane=_plane(options.pop("plane", None)), **options)


def _family(family: Any, level: float, plane: Any = None, **asked: Any) -> dict[str, Any]:
    return {
        "title": family_title(family, level),
        "rows": family_panels(family, level, _plane(plane), **asked),
    }


def _plane(plane: Any) -> Any:
    """R counts axes from 1."""
    return None if plane is None else (int(plane[0]) - 1, plane[1])


def _traces(fit: Any, names: Any, at: Any = None) -> dict[str, np.ndarray]:
    """Each is (draw, chain)."""
    found = chains_at(traced(fitter_of(fit), np.ravel(names).tolist()), at)
    return {label: draws.T for label, draws in found.items()}


PLOT_STEPS: dict[str, Callable[..., Any]] = {
    "curve_panels": _curves,
    "family_panels": _family,
    "surface_panel": lambda fit, *choices: surface_panel(fitter_of(fit), *choices),
    "traces": _traces,
}
