"""Error rates in simulation, and the cost of answers: ``python benchmarks/inference.py [STUDY ...]``."""

import argparse
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wavefmm as wf
from common import cpu_seconds, real_data

POINTS, SUBJECTS, VISITS, NEW_SUBJECTS = 64, 24, 4, 12
DELTA = 0.5
SHORT = {"chains": 1, "draws": 1000, "threads": 1}


def bump(grid, at, width):
    return np.exp(-0.5 * ((grid - at) / width) ** 2)


def smooth_noise(rng, count, grid, width):
    kernels = bump(grid, np.arange(-3 * width, 1 + 3 * width, width / 2)[:, None], width)
    return rng.standard_normal((count, len(kernels))) @ (kernels / np.linalg.norm(kernels, axis=0))


def simulate(rng, subjects, visits, heavy):
    """Curves that are made on the grid, so that no wavelet model is exactly true."""
    grid, subject = np.linspace(0, 1, POINTS), np.repeat(np.arange(subjects), visits)
    effect = 1.5 * bump(grid, 0.3, 0.07) - 1.2 * bump(grid, 0.75, 0.03)
    white = (
        rng.standard_t(4, (len(subject), POINTS)) / 2**0.5
        if heavy
        else rng.normal(size=(len(subject), POINTS))
    )
    noise = 0.5 * white + 0.4 * smooth_noise(rng, len(subject), grid, 0.03)
    noise += 0.4 * smooth_noise(rng, subjects, grid, 0.06)[subject]
    data = {
        "y": 2 + np.sin(3 * grid) + np.outer(subject % 2, effect) + noise,
        "group": np.where(subject % 2, "b", "a"),
        "site": np.array(list("uvw"))[subject % 3],
        "x": rng.normal(size=len(subject)),
        "subject": subject,
    }
    return data, effect


def error_rates(likelihood, prior, sets):
    rows = []
    for seed in range(sets):
        rng = np.random.default_rng(seed)
        data, effect = simulate(rng, SUBJECTS, VISITS, likelihood != "gaussian")
        formula = "y ~ group + site + x + (1|subject)"
        fit = wf.fit(formula, data, likelihood=likelihood, prior=prior, seed=seed, **SHORT)
        flagged, real = fit.effect("group").discoveries(DELTA, 0.10).flagged, np.abs(effect) > DELTA
        new, _ = simulate(rng, NEW_SUBJECTS, 1, likelihood != "gaussian")
        lower, upper = fit.predict(new | {"subject": new["subject"] + SUBJECTS}).interval(0.95)
        rows.append(
            {
                "FDR at 0.10": (flagged & ~real).sum() / max(1, flagged.sum()),
                "sensitivity": flagged[real].mean(),
                "null factor flagged": fit.test("site").nonzero,
                "null slope flagged": fit.test("x").nonzero,
                "real effect flagged": fit.test("group").nonzero,
                "95% prediction coverage": ((lower <= new["y"]) & (new["y"] <= upper)).mean(),
            }
        )
    table = pd.DataFrame(rows).astype(float)
    print(f"{sets} simulated data sets, {likelihood}, {prior or 'default prior'}")
    print(pd.DataFrame({"mean": table.mean(), "se": table.sem()}).round(3))
    means = table.mean()
    null = max(means["null factor flagged"], means["null slope flagged"])
    return means["FDR at 0.10"] <= 0.12 and null <= 0.07 and 0.93 <= means["95% prediction coverage"] <= 0.97


def calibration(options):
    return all([error_rates(name, options.flat, options.sets) for name in options.likelihoods])  # noqa: C419


def variance(options):
    """As in Morris and Carroll (2006, Fig. 1): variance that grows along the curve, with more at a peak."""
    rng, grid = np.random.default_rng(1), np.linspace(0, 1, 256)
    rough, sd = 1 / (1 + np.exp(-20 * (grid - 0.5))), 0.5 + grid
    noise = np.sqrt(1 - rough) * smooth_noise(rng, 200, grid, 0.02) + np.sqrt(rough) * rng.normal(
        size=(200, 256)
    )
    peak = 1.5 * bump(grid, 0.5, 0.02)
    curves = np.sin(4 * grid) + 3 * peak + sd * noise + peak * rng.normal(size=(200, 1))
    truth, errors, fits = sd**2 + peak**2, {}, {}
    for sharing in ("coefficient", "level"):
        likelihood = wf.Gaussian(variance=sharing)
        fits[sharing] = wf.fit("y ~ 1", {"y": curves}, grid=grid, likelihood=likelihood, seed=1, **SHORT)
        estimate = fits[sharing].variance().mean()
        errors[sharing] = np.abs(estimate / truth - 1).mean()
        correlation = np.corrcoef(estimate, truth)[0, 1]
        print(f"variance by {sharing}: relative error {errors[sharing]:.0%}, correlation {correlation:.2f}")
    for name in ("haar", "db4", "sym8"):
        estimate = wf.fit("y ~ 1", {"y": curves}, transform=name, seed=1, **SHORT).variance().mean()
        print(f"variance by coefficient, {name}: relative error {np.abs(estimate / truth - 1).mean():.0%}")
    if options.figures:
        from matplotlib import pyplot

        figure, axes = pyplot.subplots(2, 2, figsize=(9, 7), layout="constrained")
        for (top, bottom), (sharing, fit) in zip(axes.T, fits.items(), strict=True):
            top.plot(grid, truth, "k--", linewidth=1, label="truth")
            fit.plot_variance(ax=top).set_title(f"by {sharing} (simulated)")
            fit.plot_surface(ax=bottom)
        figure.savefig(options.figures / "variance.png", dpi=110)
    return errors["coefficient"] < 0.2 and errors["level"] > 3 * errors["coefficient"]


def pancreas(options):
    table = pd.read_csv(real_data("pancreas.csv"))
    fits = [wf.fit("y ~ status", table, prior=prior, seed=1) for prior in (None, wf.Flat())]
    print(fits[0].summary())
    starts = []
    for name, fit in zip(("default prior", "flat prior"), fits, strict=True):
        for fold in (1.5, 1.25):
            effect, delta = fit.effect("status"), np.log2(fold)
            regions = effect.regions(delta=delta, fdr=0.10)
            print(f"{name}, {fold}-fold: largest probability {effect.probability(beyond=delta).max():.2f}")
            print(regions.round(3).to_string() if len(regions) else "no region")
            starts += regions["start"].tolist() * (fold == 1.5)
    return len(starts) > 0 and min(starts) >= 5000


def refits(options):
    """loo() against a fit without each curve in turn. Both take the coefficients as independent."""
    data, _ = simulate(np.random.default_rng(0), 12, 3, heavy=False)
    formula, count, errors = "y ~ group + (1|subject)", len(data["y"]), []
    for likelihood in options.likelihoods:
        exact = sum(
            wf.fit(
                formula,
                {n: np.delete(v, i, axis=0) for n, v in data.items()},
                likelihood=likelihood,
                dependence=False,
                seed=i,
                **SHORT,
            )
            .log_density({name: values[i : i + 1] for name, values in data.items()})
            .item()
            for i in range(count)
        )
        fit = wf.fit(formula, data, likelihood=likelihood, dependence=False, seed=1)
        print(f"{likelihood}: {count} refits give {exact:.1f}")
        for loo in (fit.loo(), fit.loo("curve")):
            high = loo.pointwise["high_k"].mean()
            print(f"  by {loo.by}: {loo.elpd_loo - exact:+.1f} (se {loo.se:.0f}), high k for {high:.1%}")
            errors += [abs(loo.elpd_loo - exact) / loo.se] * loo.reliable
    return max(errors) < 0.5


def costs(options):
    data, fits = wf.datasets.simulate_crypts(seed=1), []
    formula = "y ~ diet*time + adduct + (1|rat)"
    small = wf.fit(formula, wf.datasets.simulate_crypts(seed=1, crypts=3, points=16), seed=1, **SHORT)
    small.summary(), small.loo()  # loads the kernels
    fitting = cpu_seconds(lambda: fits.append(wf.fit(formula, data, seed=1, threads=1)))
    fit = fits[0]
    print(f"750 simulated curves of 256 points: fit {fitting:.2f} CPU s")
    for name, work in {
        "fitted()": fit.fitted,
        "covariance('rat')": lambda: fit.covariance("rat"),
        "mean of all 30 random effects": lambda: [c.mean() for c in fit.random_effects("rat").values()],
        "log_density() of 100 curves": lambda: fit.log_density(data[:100]),
        "loo(by='curve')": lambda: print(fit.loo("curve")),
    }.items():
        seconds = cpu_seconds(work)
        print(f"{name:32} {seconds:6.2f} CPU s, {seconds / fitting:5.2f} of the fit")
    return True


if __name__ == "__main__":
    studies = {study.__name__: study for study in (calibration, variance, pancreas, refits, costs)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="*", metavar="|".join(studies), default=list(studies))
    parser.add_argument("--sets", type=int, default=200, help="data sets in the calibration")
    parser.add_argument("--likelihoods", nargs="+", default=["gaussian", "neg", "student"])
    parser.add_argument("--flat", action="store_const", const=wf.Flat(), help="calibrate with no shrinkage")
    parser.add_argument("--figures", type=Path, help="a folder for the plot of the variance study")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    missed = [name for name in options.studies if not studies[name](options)]
    sys.exit(f"Missed the target: {', '.join(missed)}" if missed else 0)
