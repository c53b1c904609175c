"""Drawing. These functions take arrays and know nothing of fits."""
