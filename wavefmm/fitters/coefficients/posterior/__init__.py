"""From a dense model's draws to what its fit reports."""
