"""CPU time of other tools on the same data, measured inside R so that its start-up does not count."""

import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

_SETUP = """
d <- read.csv("d.csv", stringsAsFactors = TRUE); Y <- as.matrix(read.csv("y.csv", header = FALSE))
cpu <- function(work) sum(system.time(suppressMessages(suppressWarnings(work)))[1:2])
"""


def run_r(code: str, covariates: pd.DataFrame, curves: np.ndarray) -> Any:
    """Run R with the covariates as ``d`` and the curves as ``Y``, and return its last value."""
    with tempfile.TemporaryDirectory() as folder:
        covariates.to_csv(Path(folder, "d.csv"), index=False)
        np.savetxt(Path(folder, "y.csv"), curves, delimiter=",")
        script = f"{_SETUP}\njsonlite::write_json({{{code}}}, 'out.json', digits = NA, auto_unbox = TRUE)"
        Path(folder, "run.R").write_text(script)
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True, stdout=subprocess.DEVNULL)
        return json.loads(Path(folder, "out.json").read_text())


def lme4_seconds(formula: str, covariates: pd.DataFrame, curves: np.ndarray, most: int = 512) -> float:
    """Loop lmer over the grid. Past ``most`` points, time evenly spaced ones and scale up."""
    timed = curves[:, :: -(-curves.shape[1] // most)]
    code = f"""suppressMessages(library(lme4))
    cpu(for (t in seq_len(ncol(Y))) {{ d$y <- Y[, t]; lmer({formula.replace("C(", "factor(")}, d) }})"""
    return float(run_r(code, covariates, timed)) * curves.shape[1] / timed.shape[1]


def mgcv_seconds(fixed: np.ndarray, group: np.ndarray, curves: np.ndarray) -> float:
    """A spline of 30 functions for each effect and of 10 for each group, with independent residuals."""
    table = pd.DataFrame(fixed).add_prefix("x").assign(g=[f"g{level}" for level in group])
    smooths = " + ".join(f"s(t, by = x{n}, k = 30, bs = 'cr')" for n in range(fixed.shape[1]))
    code = f"""suppressMessages(library(mgcv))
    long <- d[rep(seq_len(nrow(d)), ncol(Y)), ]
    long$t <- rep(seq_len(ncol(Y)), each = nrow(Y)); long$y <- c(Y)
    cpu(bam(y ~ 0 + {smooths} + s(t, g, bs = 'fs', k = 10), data = long, discrete = TRUE))"""
    return float(run_r(code, table, curves))


_JAGS_MODEL = """model {
  for (k in 1:K) {
    for (i in 1:N) { D[i, k] ~ dnorm(inprod(X[i, ], b[, k]) + u[g[i], k], pow(sd_e[k], -2)) }
    for (l in 1:M) { u[l, k] ~ dnorm(0, pow(sd_u[k], -2)) }
    sd_e[k] ~ dt(0, pow(scale[k], -2), 2) T(0, )
    sd_u[k] ~ dt(0, pow(scale[k], -2), 2) T(0, )
    for (a in 1:P) {
      included[a, k] ~ dbern(share[a])
      slab[a, k] ~ dt(0, rate[a] * rate[a] / V[a, k], 2)
      b[a, k] <- included[a, k] * slab[a, k]
    }
  }
  for (a in 1:P) { share[a] ~ dbeta(4, 1); rate[a] ~ dgamma(4, 8) }
}"""


def jags_run(
    fixed: np.ndarray, group: np.ndarray, data: np.ndarray, variance: np.ndarray, warmup: int, draws: int
) -> tuple[float, np.ndarray]:
    """Sample one group of coefficients under the same model. Return CPU seconds and (p, K, draws) effects."""
    table = pd.DataFrame(fixed).assign(g=pd.factorize(group)[0] + 1)
    code = f"""suppressMessages(library(rjags)); X <- as.matrix(d[, -ncol(d)])
    V <- matrix(c({", ".join(map(str, variance.ravel()))}), ncol(X), byrow = TRUE)
    given <- list(D = Y, X = X, g = d$g, V = V, N = nrow(Y), K = ncol(Y), P = ncol(X), M = max(d$g),
                  scale = apply(lm.fit(X, Y)$residuals, 2, sd))
    start <- list(slab = qr.solve(X, Y), included = V * 0 + 1,
                  .RNG.name = "base::Mersenne-Twister", .RNG.seed = 1)
    model <- jags.model(textConnection("{_JAGS_MODEL}"), given, start, n.adapt = 0, quiet = TRUE)
    seconds <- cpu({{ adapt(model, {warmup}, end.adaptation = TRUE, progress.bar = "none")
                     b <- jags.samples(model, "b", {draws}, progress.bar = "none")$b }})
    list(seconds = seconds, b = c(b))"""
    result = run_r(code, table, data)
    return result["seconds"], np.reshape(result["b"], (*variance.shape, draws), order="F")
