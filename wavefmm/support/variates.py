"""Random variates in forms that vectorise, for the kernels that need one for every coefficient."""

import math

import numpy as np

from .kernels import from_bits, inlined, kernel, log

_ONE = 1023 << 52
_RADIUS = np.uint64(2**64 - 2**22)
#: The series of the sine and the cosine after their first terms, good to 1e-10 up to a right angle.
_S, _C = (tuple((-1) ** n / math.factorial(2 * n + odd) for n in range(1, 8)) for odd in (1, 0))


@inlined
def latent_variance(distance: float, rate: float, normal: float, uniform: float) -> float:
    """Draw x with density proportional to x^(-1/2) exp(-(distance / x + rate x) / 2).

    It is the latent variance of a double exponential. The method is that of Michael, Schucany and
    Haas (1976), arranged so that nothing cancels and a distance of zero needs no special case.
    """
    square = distance * (1 / rate)
    centre = np.sqrt(square)
    half = normal * normal * (0.5 / rate)
    larger = centre + half + np.sqrt(half * (half + 2 * centre))
    return float(larger if uniform * (larger + centre) <= larger else square / larger)


@inlined
def _scrambled(start: np.uint64, place: int) -> np.uint64:
    """Output ``place`` of SplitMix64 (Steele, Lea and Flood, 2014), which needs none of those before it."""
    bits = start + np.uint64(place) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inlined
def _fraction(bits: np.uint64) -> float:
    """The leading 52 bits as a number from 0 to below 1."""
    return float(from_bits(np.int64(bits >> np.uint64(12)) | _ONE) - 1.0)


@inlined
def _start(rng: np.random.Generator) -> np.uint64:
    """Each call begins a sequence of its own, so that ``rng`` holds all the state."""
    return _scrambled(np.uint64(rng.random() * 2.0**53), 1)


@kernel
def fill_uniform(result: np.ndarray, rng: np.random.Generator) -> None:
    """They are above zero, so that they have a logarithm."""
    start = _start(rng)
    for k in range(len(result)):
        result[k] = 1.0 - _fraction(_scrambled(start, k))


@kernel
def fill_normal(result: np.ndarray, rng: np.random.Generator) -> None:
    """The method of Box and Muller (1958) has no branch. A radius takes 42 bits, and an angle 22."""
    start = _start(rng)
    half = len(result) // 2
    first = result[:half]
    second = result[half:]
    for k in range(half):
        bits = _scrambled(start, k)
        first[k] = 1.0 - _fraction(bits & _RADIUS)
        second[k] = _fraction(bits << np.uint64(42))
    for k in range(half):
        first[k] = np.sqrt(abs(2 * log(first[k])))
    for k in range(half):
        x = np.pi * (second[k] - (0.5 - 2.0**-23))  # half of the angle
        s = x * x
        sine = x * (
            1 + s * (_S[0] + s * (_S[1] + s * (_S[2] + s * (_S[3] + s * (_S[4] + s * (_S[5] + s * _S[6]))))))
        )
        cosine = 1 + s * (
            _C[0] + s * (_C[1] + s * (_C[2] + s * (_C[3] + s * (_C[4] + s * (_C[5] + s * _C[6])))))
        )
        radius = first[k]
        first[k] = radius * (1 - 2 * sine * sine)
        second[k] = radius * 2 * sine * cosine
    if len(result) % 2:
        result[-1] = rng.standard_normal()


@kernel
def fill_normal_where(result: np.ndarray, marks: np.ndarray, rng: np.random.Generator) -> None:
    """Draw normals only where ``marks`` are positive, and put zeros elsewhere."""
    count = 0
    for k in range(len(result)):
        count += marks[k] > 0
    fill_normal(result[:count], rng)
    for k in range(len(result) - 1, -1, -1):
        count -= marks[k] > 0
        value = result[np.uint64(count)]
        result[np.uint64(k)] = value if marks[k] > 0 else 0.0


@kernel
def fill_normal_and_uniform(normal: np.ndarray, uniform: np.ndarray, rng: np.random.Generator) -> None:
    fill_normal(normal, rng)
    fill_uniform(uniform, rng)


@kernel
def fill_gamma(shape: np.ndarray, result: np.ndarray, scratch: np.ndarray, rng: np.random.Generator) -> None:
    """Draw gamma variates of these shapes, all at least 1.

    The method is that of Marsaglia and Tsang (2000). Its log acceptance is at least -x^4 / (108 d min(root,
    1)), which settles nearly every first try at once, with no logarithm.
    """
    fill_normal_and_uniform(result, scratch, rng)
    for k in range(len(result)):
        d = shape[k] - 1 / 3
        x = result[k]
        root = 1 + x / np.sqrt(9 * d)
        sure = (1 - scratch[k]) * 108 * d * (root if root < 1 else 1.0) > (x * x) * (x * x)
        result[k], scratch[k] = (d * root * root * root, 0.0) if sure else (x, scratch[k])
    for k in range(len(result)):
        if scratch[k]:
            d = shape[k] - 1 / 3
            x = result[k]
            cube = (1 + x / np.sqrt(9 * d)) ** 3
            accept = cube > 0 and np.log(scratch[k]) < 0.5 * x * x + d * (1 - cube + np.log(cube))
            result[k] = d * cube if accept else rng.standard_gamma(shape[k])
