"""Packages that wavefmm works with, and does not require."""

from importlib import import_module
from typing import Any

from ..errors import InputError


def comes_from(value: Any, package: str) -> bool:
    """Whether the value's class, or one that it derives from, is the package's. Nothing is imported."""
    return any(kind.__module__.partition(".")[0] == package for kind in type(value).__mro__)


def optional(package: str, extra: str) -> Any:
    try:
        return import_module(package)
    except ImportError as error:
        raise InputError(
            f"This needs {package}, from wavefmm's extra {extra!r}. Install it with: pip install {package}"
        ) from error
