"""Fit the simulated crypts, print the summary and save the plots: ``python -m wavefmm.demo FOLDER``."""

import sys
from pathlib import Path

from .datasets import simulate_crypts
from .model import fit

if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "demo-output")
    folder.mkdir(parents=True, exist_ok=True)
    result = fit("y ~ diet*time + adduct + (1|rat)", simulate_crypts(seed=1), seed=1)
    print(f"Simulated data\n{result.summary()}")
    result.plot()[0].figure.savefig(folder / "effects.png", dpi=150)
    print(f"Wrote {folder / 'effects.png'}")
