"""The software that decides a fit's draws."""

import platform
import sys
from functools import cache
from importlib import metadata

_LIBRARIES = ("wavefmm", "numpy", "scipy", "numba", "pandas", "patsy", "PyWavelets")


@cache
def versions() -> dict[str, str]:
    found = {name: _version(name) for name in _LIBRARIES}
    return found | {"Python": platform.python_version(), "platform": f"{sys.platform} {platform.machine()}"}


def _version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:  # run from a source tree
        return "unknown"
