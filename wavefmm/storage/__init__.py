"""Fits on disk, in the format of docs/file-format.md. Every name written here is kept for ever."""
