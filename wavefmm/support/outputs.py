"""What a fit can be turned into, by code that is itself built on fits, and so cannot be imported by them."""

from collections.abc import Callable
from typing import Any

#: Filled in by the top of the package.
OUTPUTS: dict[str, Callable[..., Any]] = {}
