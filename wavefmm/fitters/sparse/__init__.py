"""Curves seen at a few irregular times each: the model of Thompson and Rosen."""
