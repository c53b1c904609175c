"""Whether a person is there to be told how the work is going."""

import sys


def is_watched() -> bool:
    """True in a terminal or a notebook."""
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
