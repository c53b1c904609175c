"""From a file, as people really save it, to a table or a mapping of arrays."""
