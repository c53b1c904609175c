"""The ways to fit a model. Each meets the `Fitter` seam, and none imports another."""
