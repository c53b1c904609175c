"""One message for every way in which a saved fit can be broken."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..errors import InputError


def check(holds: object, what: str) -> None:
    """Compiled kernels trust shapes and indices, so whatever reaches them is checked on loading."""
    if not holds:
        raise ValueError(f"it has inconsistent {what}")


@contextmanager
def reporting_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, ImportError, MemoryError, PermissionError, Warning):
        raise
    except Exception as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error) or type(error).__name__
        raise InputError(
            f"{path.name} is damaged or unfinished ({' '.join(reason.split())[:200]}). "
            "Restore it from a copy, or fit the model again."
        ) from error
