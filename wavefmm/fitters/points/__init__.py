"""Models that act at points: a link function, or a covariate that changes along the curve.

Each point gets a mixed model of its own. Their draws are then coupled, and shrunk in a transform.
"""
