"""Everything that a fit answers, as plain arrays, to compare one fit with another."""

import warnings

import numpy as np


def answers(fit, new, term=None):
    """``new`` is data to predict, and ``term`` a random term."""
    found = {f"effect {name}": fit.effect(name).draws for name in fit.effect_names}
    found |= {"fitted": fit.fitted(), "residuals": fit.residuals(), "variance": fit.variance_share().draws}
    found |= {"outliers": fit.outliers()["score"], "rows": fit.rows}
    found["prediction"] = fit.predict(new)[0].draws
    if fit._design:
        found["mean curve"] = fit.mean_curve().draws
    if term:
        found["term variance"] = fit.variance(term).draws
        found["random effect"] = next(iter(fit.random_effects(term).values())).draws
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # these chains are short
        found["diagnostics"] = fit.diagnostics(points=4)
    return {name: np.asarray(values, dtype=float) for name, values in found.items()}
