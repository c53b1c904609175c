"""Conformance checks for authors of transforms, priors, likelihoods and families.

Each raises AssertionError, saying what is wrong. They are seeded, take seconds, and need no test runner.
"""

from ._family import check_family
from ._likelihood import check_likelihood
from ._prior import check_prior
from ._transform import check_transform

__all__ = ["check_family", "check_likelihood", "check_prior", "check_transform"]
