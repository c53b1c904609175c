"""Bayesian functional mixed models.

The public interface is the names listed in ``_public``. The modules that define them are private.
They are imported on first use, so that the command line can answer at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._public import *  # noqa: F403


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("wavefmm")
    if name == "__all__" or not name.startswith("_"):
        public = import_module("._public", __name__)
        if name == "__all__" or name in public.__all__:
            return getattr(public, name)
    raise AttributeError(f"module 'wavefmm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__getattr__("__all__"), "__version__"]
