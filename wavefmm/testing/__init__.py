"""Conformance checks for authors of transforms, priors and likelihoods.

Each raises AssertionError, saying what is wrong. They are seeded, take seconds, and need no test runner.
"""

from ._likelihood import check_likelihood
from ._prior import check_prior
from ._transform import check_transform

__all__ = ["check_likelihood", "check_prior", "check_transform"]
