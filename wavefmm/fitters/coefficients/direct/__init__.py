"""The fit with no chain, for Gaussian models in coefficients."""
