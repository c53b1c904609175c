"""Compile an lme4-style formula and a table into the design matrices X and Z."""

from .design import Design, FixedDesign, RandomTerm, compile_design
from .errors import InputError
from .terms import Formula, parse_formula

__all__ = [
    "Design",
    "FixedDesign",
    "Formula",
    "InputError",
    "RandomTerm",
    "compile_design",
    "parse_formula",
]
