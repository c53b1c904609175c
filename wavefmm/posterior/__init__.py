"""Inference as plain functions of draws, and the posterior curve that wraps them."""
