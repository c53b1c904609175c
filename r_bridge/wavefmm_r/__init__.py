"""The Python side of wavefmm's R bridge. It has no public names: see ``Fit.to_r`` and the R package."""
