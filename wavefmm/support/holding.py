"""The one kernel that needs a name of Numba's, kept apart so that nothing else imports Numba early."""

from typing import Any

import numba
import numpy as np
from numba.typed import List

from .kernel_cache import keep_on_disk


@numba.njit(nogil=True)
def hold(rng: np.random.Generator) -> Any:
    holder = List()
    holder.append(rng)
    return holder


keep_on_disk(hold)
