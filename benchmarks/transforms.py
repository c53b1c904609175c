"""Coverage on images, the gain from compression, and memory.

python benchmarks/transforms.py [disc] [mask] [bases] [compression] [memory]
"""

import subprocess
import sys
import time
import warnings

import numpy as np
import pandas as pd
from scipy import ndimage

import wavefmm as wf
from common import peak_gigabytes, real_data

SHORT = {"chains": 1, "draws": 400, "threads": 1, "progress": False}


def noise(rng, count, shape, smooth_share):
    """Unit variance, of which a share is blurred over about five points."""
    axes = tuple(range(1, len(shape) + 1))
    blurred = ndimage.gaussian_filter(rng.normal(size=(count, *(n + 16 for n in shape))), 2, axes=axes)
    blurred = blurred[(slice(None), *[slice(8, -8)] * len(shape))]
    white = rng.normal(size=(count, *shape))
    return np.sqrt(smooth_share) * blurred / blurred.std() + np.sqrt(1 - smooth_share) * white


def study(seed, effect, count=60, smooth_share=0.5):
    group = np.arange(count) % 2
    mean = 5 + np.linspace(0, 2, effect.shape[-1]) + np.multiply.outer(group, effect)
    return {"y": mean + noise(np.random.default_rng(seed), count, effect.shape, smooth_share), "x": group}


def distance(shape, row, column):
    rows, columns = np.indices(shape)
    return np.hypot(rows - row, columns - column)


def covered(curve, truth):
    lower, upper = curve.interval()
    return (lower <= truth) & (truth <= upper)


def flagged(curve, delta):
    """The points that regions() flags at a false discovery rate of 0.1, and the regions."""
    return curve.discoveries(delta, 0.1).flagged, curve.regions(delta=delta, fdr=0.1)


def disc(repeats=8):
    """60 images of 64 x 96, half of them higher by one standard deviation in a disc of radius 12."""
    inside, rows = distance((64, 96), 30, 40) <= 12, []
    for seed in range(repeats):
        effect = wf.fit("y ~ x", study(seed, 1.0 * inside), seed=seed, **SHORT).effect("x")
        hit, (found, regions) = covered(effect, inside), flagged(effect, 0.5)
        rim = abs(distance((64, 96), 30, 40) - 12) <= 1
        rows.append(
            {
                "coverage": hit.mean(),
                "in the disc": hit[inside].mean(),
                "on its rim": hit[rim].mean(),
                "height": effect.mean()[inside].mean(),
                "disc found": found[inside].mean(),
                "false share": (found & ~inside).sum() / found.sum(),
                "regions": len(regions),
            }
        )
    print(pd.DataFrame(rows).agg(["mean", "min", "max"]).round(3).to_string())


def mask(repeats=6):
    """A ring, with a broad effect that runs up to its edge. The edge is the outermost pixel."""
    radius = distance((48, 64), 23.3, 30.6)
    ring = (radius < 22) & (radius > 5)
    edge, rows = ring & ~ndimage.binary_erosion(ring), []
    truth = np.exp(-0.5 * (distance((48, 64), 20, 45) / 12) ** 2)
    for smooth_share in (0, 0.5, 0.9):
        for prior in ("flat", "spikeslab"):
            for seed in range(repeats):
                data = study(seed, truth, smooth_share=smooth_share)
                hit, whole = (
                    covered(wf.fit("y ~ x", data, mask=m, prior=prior, seed=seed, **SHORT).effect("x"), truth)
                    for m in (ring, None)
                )
                shares = hit[edge].mean(), hit[ring & ~edge].mean(), whole[ring].mean()
                rows.append((smooth_share, prior, *shares))
    table = pd.DataFrame(rows, columns=["smooth share", "prior", "edge", "interior", "with no mask"])
    print(table.groupby(["smooth share", "prior"]).mean().round(3))


def bases(repeats=20):
    """60 curves of 128 points, with a broad bump."""
    truth, rows = np.exp(-0.5 * ((np.arange(128) - 50) / 10) ** 2), []
    for choice in ("wavelet", "fourier", "cosine", "spline", "pca", ["wavelet", "pca"], "identity"):
        for seed in range(repeats):
            effect = wf.fit("y ~ x", study(seed, truth), transform=choice, seed=seed, **SHORT).effect("x")
            rows.append((str(choice), covered(effect, truth).mean(), np.std(effect.mean() - truth)))
    table = pd.DataFrame(rows, columns=["transform", "coverage", "error"])
    print(table.groupby("transform", sort=False).mean().round(3))


def compression():
    """The serum spectra of Koomen et al. (2005), and the points that change 1.25-fold."""
    table, rows = pd.read_csv(real_data("pancreas.csv")), []
    wf.fit("y ~ status", table.iloc[::8], **SHORT)  # loads the code
    choices = [{}, {}, *({"compress": share} for share in (0.999, 0.95, 0.9, 0.8, 0.6)), {"drop_levels": 1}]
    for seed, options in enumerate(choices):
        model = wf.Model("y ~ status", table, transform=wf.Wavelet(**options))
        start = time.process_time()
        fit = model.fit(seed=seed, threads=1, progress=False)
        seconds = time.process_time() - start
        found, regions = flagged(fit.effect(fit.effect_names[1]), np.log2(1.25))
        if not seed:
            reference = found
        changes = (found & ~reference).sum(), (reference & ~found).sum()
        rows.append((str(options), model.transform.size, seconds, len(regions), found.sum(), *changes))
    result = pd.DataFrame(rows, columns=["options", "size", "time", "regions", "points", "gained", "lost"])
    result.insert(2, "size ratio", result["size"] / result["size"][0])
    result["time"] /= result["time"][:2].mean()
    print(result.round(2).to_string(index=False))


def memory():
    """A default fit and summary of 100 images of 128 x 128, in a process of its own."""
    subprocess.run([sys.executable, __file__, "_memory"], check=True)


def _memory():
    fit = wf.fit("y ~ x", study(0, 1.0 * (distance((128, 128), 60, 50) <= 20), count=100), seed=0)
    print(f"peak after the fit: {peak_gigabytes():.2f} GB")
    print(fit.summary())
    print(f"peak after the summary: {peak_gigabytes():.2f} GB")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["disc", "mask", "bases", "compression", "memory"]:
        print(f"\n{name}: {globals()[name].__doc__}" if name[0] != "_" else "", flush=True)
        globals()[name]()
