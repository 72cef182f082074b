"""Random numbers and elementary functions for the kernel, on packs of trajectories.

Every trajectory has its own xoshiro256++ stream (Blackman and Vigna, 2021), so its course does
not depend on the lane, thread or machine that runs it.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import register_jitable
from numpy import uint64
from numpy.polynomial import Chebyshev, Polynomial

from rarevents._base import Floats, Ints

from .simd import absolute, as_bits, as_floats, load, spread, sqrt, store

# For the parts of a kernel. They get no reference counts (_nrt), which are atomic and cost more
# than the arithmetic, and no wrappers for Python or C, which would take a third of the compilation.
inlined = register_jitable(forceinline=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True)


def _coefficients(function: Callable[[Floats], Floats], degree: int, *domain: float) -> tuple:
    """A near-minimax polynomial, highest power first, rounded to be the same on every machine."""
    series = Chebyshev.interpolate(function, degree, domain).convert(kind=Polynomial)
    return tuple(float(f"{coefficient:.10e}") for coefficient in series.coef[::-1])


_SINE = _coefficients(lambda square: np.sinc(np.sqrt(square) / np.pi), 6, 0, np.pi**2)
_LOG = _coefficients(lambda x: np.log(1.5 + x), 9, -0.5, 0.5)
_ONE = np.float64(1).view(uint64)
_TWO_TO_52 = np.float64(2**52).view(uint64)


@inlined
def _polynomial(coefficients: tuple, x: Any) -> Any:
    value = spread(coefficients[0])
    for k in range(1, len(coefficients)):
        value = value * x + coefficients[k]
    return value


@inlined
def sine(x: Any) -> Any:
    """sin x for |x| <= π, to 1e-8."""
    return x * _polynomial(_SINE, x * x)


@inlined
def _one_to_two(bits: Any) -> Any:
    """The number in [1, 2) whose fraction is the leading bits."""
    return as_floats((bits >> 12) | _ONE)


@inlined
def _log(x: Any) -> Any:
    """ln x for x > 0, to 1e-8, from the exponent and the fraction of the float."""
    exponent = as_floats((as_bits(x) >> 52) | _TWO_TO_52) - (2.0**52 + 1023)
    return exponent * np.log(2.0) + _polynomial(_LOG, _one_to_two(as_bits(x) << 12) - 1.5)


@inlined
def _rotate(bits: Any, by: int) -> Any:
    return (bits << uint64(by)) | (bits >> uint64(64 - by))


@inlined
def _xoshiro(a: Any, b: Any, c: Any, d: Any) -> Any:
    """64 random bits and the next state, for packs and for scalars."""
    bits = _rotate(a + d, 23) + a
    c, d = c ^ a, d ^ b
    return bits, a ^ d, b ^ c, c ^ (b << uint64(17)), _rotate(d, 45)


@inlined
def _next_bits(stream: Any) -> Any:
    bits, a, b, c, d = _xoshiro(load(stream, 0), load(stream, 1), load(stream, 2), load(stream, 3))
    store(stream, 0, a)
    store(stream, 1, b)
    store(stream, 2, c)
    store(stream, 3, d)
    return bits


@inlined
def uniforms(stream: Any) -> Any:
    """A number in [0, 1) for each lane."""
    return _one_to_two(_next_bits(stream)) - 1.0


@inlined
def normal_pairs(stream: Any) -> Any:
    """Two independent standard normals for each lane, by Box and Muller's method.

    The radius takes 40 of the 64 bits, so that the tail reaches 7.4 standard deviations.
    """
    bits = _next_bits(stream)
    radius = sqrt(2.0 * absolute(_log(2.0 - _one_to_two((bits >> 24) << 24))))
    phase = _one_to_two(bits << 40) * (2 * np.pi) - np.pi * (3 - 2.0**-24)
    return radius * sine(phase), radius * sine(np.pi / 2 - absolute(phase))


@inlined
def uniform(stream: Any, lane: int) -> float:
    """A number in [0, 1) for one lane."""
    bits, stream[0, lane], stream[1, lane], stream[2, lane], stream[3, lane] = _xoshiro(
        stream[0, lane], stream[1, lane], stream[2, lane], stream[3, lane]
    )
    return np.int64(bits >> uint64(11)) * 2.0**-53


@inlined
def seed_lane(stream: Any, lane: int, key: Any, index: int) -> None:
    """Start the stream of trajectory `index`, by SplitMix64's hash of the run's key."""
    for word in range(4):
        bits = key[word] + uint64(index) * uint64(0x9E3779B97F4A7C15)
        bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
        bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
        stream[word, lane] = bits ^ (bits >> uint64(31))


def alias_table(weights: Floats) -> tuple[Floats, Ints]:
    """Walker's table: slot k gives k with probability keep[k], and other[k] otherwise."""
    keep = weights * len(weights) / weights.sum() if len(weights) else weights
    other = np.arange(len(weights))
    short, tall = list(np.flatnonzero(keep < 1)), list(np.flatnonzero(keep >= 1))
    while short and tall:
        slot = short.pop()
        other[slot] = tall[-1]
        keep[tall[-1]] -= 1 - keep[slot]
        if keep[tall[-1]] < 1:
            short.append(tall.pop())
    return keep, other


@inlined
def pick(keep: Floats, other: Ints, first: int, count: int, chance: float) -> int:
    """The entry that `chance` in [0, 1) picks from the alias table in slots first + (0..count)."""
    position = chance * count
    slot = int(position)
    at = uint64(first + slot)
    alias = other[at]
    return first + (slot if position - slot < keep[at] else alias)
