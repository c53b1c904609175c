"""Priors on the coefficients of the fixed effects."""
