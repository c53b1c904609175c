"""Curves on a shared grid: a mixed model for each coefficient of a transform."""
