"""The curves and the blocks of a model, before any sampling."""
