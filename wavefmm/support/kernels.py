"""How every sampling kernel is compiled, gets its random numbers, and takes logarithms."""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import intrinsic
from numba.typed import List

from .kernel_cache import keep_on_disk

F = TypeVar("F", bound=Callable[..., Any])

# Fused multiply-adds are allowed, but no flag that assumes away NaN or reorders a sum.
_OPTIONS = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}


def _compiled(function: F, **options: Any) -> F:
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    keep_on_disk(dispatcher)
    return cast(F, dispatcher)


def kernel(function: F) -> F:
    """Compile a function with Numba: cached on disk, and free of the GIL."""
    return _compiled(function)


def inlined(function: F) -> F:
    """Compile a scalar helper that must be inlined for its caller's loop to vectorise."""
    return _compiled(function, forceinline=True)


#: A generator inside a list of one, as `held` returns it.
Held = Sequence[np.random.Generator]


@kernel
def _hold(rng: np.random.Generator) -> Any:
    holder = List()
    holder.append(rng)
    return holder


@lru_cache(maxsize=1024)
def held(rng: np.random.Generator) -> Held:
    """Wrap a generator for a kernel that is called every iteration.

    Numba unpacks a bare generator on each call, which holds the GIL for some ten microseconds.
    """
    return cast(Held, _hold(rng))


def _reinterpret(source: Any, target: Any) -> Callable[[Any], Any]:
    def typer(context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return cast(Callable[[Any], Any], intrinsic(typer))


to_bits = _reinterpret(numba.float64, numba.int64)
from_bits = _reinterpret(numba.int64, numba.float64)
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
