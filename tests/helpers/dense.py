"""A fitted Gaussian model of independent coefficients at one draw, as dense matrices on the grid."""

import numpy as np
from scipy import linalg

import wavefmm as wf
from tests.helpers.studies import small_study

TINY = small_study(subjects=6, visits=3, points=8)
TINY["y"] = 30 * TINY["y"] + 100
TINY["x"] = 5 * TINY["x"]

#: Each is a formula, and the arguments that go with it.
STRUCTURES = {
    "fixed only": ("y ~ group", {}),
    "intercepts": ("y ~ group + (1|subject)", {}),
    "crossed": (
        "y ~ group + (1|subject) + (1|visit)",
        {"transform": wf.Wavelet("bior2.2", levels=1, boundary="periodic")},
    ),
    "slopes and strata": (
        "y ~ group + x + (1 + x|subject)",
        {"likelihood": wf.Gaussian(by="group"), "random": {"subject": wf.Gaussian(by="group")}},
    ),
    "AR1": ("y ~ group + (1|subject) + (1|visit)", {"correlation": wf.AR1("visit", within="subject")}),
}


def one_draw(name, data=TINY):
    formula, options = STRUCTURES[name]
    return wf.fit(formula, data, chains=1, warmup=30, draws=1, seed=2, threads=1, dependence=False, **options)


def moments(fit, data=TINY):
    """Return the mean, and the covariance of each random part, of all curves laid end to end.

    They are built from the public answers, which for a single draw are that draw.
    """
    count, same_group = len(data["y"]), {g: np.outer(*[data["group"] == g] * 2) for g in "ab"}
    columns = {"Intercept": np.ones(count), "group[T.b]": data["group"] == "b", "x": data["x"]}
    mean = sum(np.outer(columns[name], fit.effect(name).mean()) for name in fit.effect_names).ravel()
    parts = {}
    for block in fit._fitter.graph.blocks:
        term = block.term.group if block.term else "residual"
        rows = np.equal.outer(data[term], data[term]) if block.term else np.eye(count)
        if block.whitening:
            lags = np.abs(np.subtract.outer(data["visit"], data["visit"]))
            rho = fit.correlation_parameters().loc["residual", "mean"]
            rows = np.equal.outer(data["subject"], data["subject"]) * rho**lags
        names = block.term.columns if block.term else [None]
        parts[term] = sum(
            np.kron(
                rows * same_group.get(stratum, 1) * np.outer(columns.get(a, 1), columns.get(b, 1)),
                fit.covariance(term, column=(a, b), stratum=stratum),
            )
            for stratum in block.stratum_names
            for a in names
            for b in names
        )
    return mean, parts


def given_the_rest(mean, covariance, values, left_out):
    """The mean and covariance of the entries ``own`` of a normal, given its other ``values``."""
    gain = linalg.solve(covariance[~left_out][:, ~left_out], covariance[~left_out][:, left_out]).T
    return mean[left_out] + gain @ (values - mean)[~left_out], covariance[left_out][
        :, left_out
    ] - gain @ covariance[~left_out][:, left_out]
