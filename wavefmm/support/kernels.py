"""How every sampling kernel is compiled, gets its random numbers, and takes logarithms."""

from collections.abc import Callable, Sequence
from functools import lru_cache, update_wrapper
from threading import Lock
from typing import Any, TypeVar, cast

import numpy as np

from .collecting import uncollected
from .kernel_cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are allowed, but no flag that assumes away NaN or reorders a sum.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
_LOCK = Lock()


class _Kernel:
    """Stands for a compiled function until it is called. Importing Numba takes longer than a direct fit."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        update_wrapper(self, function)
        self.py_func = function
        self._options = _OPTIONS | options
        self._dispatcher: Any = None

    @property
    def dispatcher(self) -> Any:
        if self._dispatcher is None:
            with _LOCK, uncollected():
                if self._dispatcher is None:
                    import numba

                    dispatcher = numba.njit(**self._options)(self.py_func)
                    keep_on_disk(dispatcher)
                    self._dispatcher = dispatcher
        return self._dispatcher

    @property
    def _numba_type_(self) -> Any:
        """By this, Numba knows what to call when one kernel uses another."""
        return self.dispatcher._numba_type_

    def __call__(self, *arguments: Any) -> Any:
        return self.dispatcher(*arguments)

    def __reduce__(self) -> str:
        return self.py_func.__qualname__


def kernel(function: F) -> F:
    """Compile a function with Numba: cached on disk, and free of the GIL."""
    return cast(F, _Kernel(function, {}))


def inlined(function: F) -> F:
    """Compile a scalar helper that must be inlined for its caller's loop to vectorise."""
    return cast(F, _Kernel(function, {"forceinline": True}))


#: A generator inside a list of one, as `held` returns it.
Held = Sequence[np.random.Generator]


@lru_cache(maxsize=1024)
def held(rng: np.random.Generator) -> Held:
    """Wrap a generator for a kernel that is called every iteration.

    Numba unpacks a bare generator on each call, which holds the GIL for some ten microseconds.
    """
    from .holding import hold  # which imports Numba

    return cast(Held, hold(rng))


@inlined
def to_bits(value: float) -> Any:
    return np.float64(value).view(np.int64)


@inlined
def from_bits(bits: Any) -> float:
    return np.int64(bits).view(np.float64)


_ROOT_HALF = int(np.float64(np.sqrt(0.5)).view(np.int64))
_LOG_TWO = float(np.log(2.0))


@inlined
def log(x: float) -> float:
    """The natural logarithm of a positive double, to within a few units in the last place.

    A call to the C library's stops a loop from vectorising. Zero gives about -709.
    """
    bits = to_bits(x)
    exponent = (bits - _ROOT_HALF) >> 52
    mantissa = from_bits(bits - (exponent << 52))
    s = (mantissa - 1.0) / (mantissa + 1.0)
    t = s * s
    tail = 1 / 11 + t * (1 / 13 + t * (1 / 15 + t * (1 / 17 + t * (1 / 19))))
    series = 1.0 + t * (1 / 3 + t * (1 / 5 + t * (1 / 7 + t * (1 / 9 + t * tail))))
    return np.int32(exponent) * _LOG_TWO + 2.0 * s * series


@inlined
def exp(x: float) -> float:
    """The exponential, as `log` is the logarithm. ``x`` is taken to be between -700 and 700."""
    x = min(max(x, -700.0), 700.0)
    whole = np.floor(x * (1 / _LOG_TWO) + 0.5)
    r = x - whole * _LOG_TWO
    tail = 1 + r * (1 / 7) * (1 + r * (1 / 8) * (1 + r * (1 / 9) * (1 + r * (1 / 10) * (1 + r * (1 / 11)))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * (1 / 720) * tail)))))
    return series * from_bits((np.int64(np.int32(whole)) + 1023) << 52)
