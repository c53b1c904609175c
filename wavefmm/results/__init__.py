"""A fit: draws, interpreted."""
