"""Likelihood blocks: the distribution of the residuals, or of one random term."""
