"""Exponential, logarithm and normal distribution without calls or branches.

A loop that calls the C library's versions handles one path at a time. With these inlined, the compiler
handles four or eight at once. Each is good to a part in 10^8 or better.
"""

import math
from typing import Any

import numpy as np
from numba import njit, types
from numba.extending import intrinsic
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

# Fused multiply-adds and reciprocals are allowed. Reordering is not, nor is assuming that there is no NaN.
# Reference counts are off: these loops allocate nothing, and counting each row's view is slow.
LOOP: dict[str, Any] = {
    "fastmath": {"contract", "arcp"},
    "error_model": "numpy",
    "_nrt": False,
}
_INLINED: dict[str, Any] = LOOP | {"forceinline": True}

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))

# The exponential's series holds for arguments up to this size.
SMALL = math.log(2) / 2
_TAIL_SCALE = 4.0


def _series(function: Any, terms: int, low: float, high: float) -> Any:
    """The rising coefficients of a polynomial whose greatest error on the interval is close to the least."""
    return Chebyshev.interpolate(function, terms - 1, (low, high)).convert(kind=Polynomial).coef


def _scaled_tail(position: Any) -> Any:
    # The normal tail over its density's exponential, times (z + scale), is smooth on all of z >= 0.
    z = _TAIL_SCALE * (1 + position) / (1 - position)
    return erfcx(z / math.sqrt(2)) / 2 * (z + _TAIL_SCALE)


_EXPM1_SERIES = _series(lambda x: np.expm1(x) / x, 8, -SMALL, SMALL)
_ATANH_SERIES = _series(lambda square: 2 * np.arctanh(square**0.5) / square**0.5, 4, 0, (3 - 8**0.5) ** 2)
_TAIL_SERIES = _series(_scaled_tail, 12, -1, 0.75)


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), build


@intrinsic
def _from_bits(context: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.float64))

    return types.float64(types.int64), build


@njit(**_INLINED)
def _polynomial(x: float, series: Any, count: int) -> float:
    """The sum of `count` rising powers, four at a time: Horner's rule would wait on each product in turn."""
    square, total = x * x, 0.0
    for first in range(count - 4, -1, -4):
        four = (series[first] + series[first + 1] * x) + (series[first + 2] + series[first + 3] * x) * square
        total = four if first == count - 4 else total * (square * square) + four
    return total


@njit(**_INLINED)
def small_expm1(x: float) -> float:
    """exp(x) - 1 for x no further from zero than `SMALL`."""
    return x * _polynomial(x, _EXPM1_SERIES, 8)


@njit(**_INLINED)
def _exponential_parts(x: float) -> tuple[float, float]:
    """A power of two and a small rest, such that exp(x) = power * (1 + rest)."""
    # These limits keep products of results clear of overflow and of slow subnormal numbers.
    x = -300.0 if x < -300.0 else x
    x = 300.0 if x > 300.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    small = x - twos * math.log(2)
    return _from_bits((_bits(shifted) + 1023) << 52), small_expm1(small)


@njit(**_INLINED)
def exp(x: float) -> float:
    """The exponential, for x from -300 to 300. Beyond, it stays at its value there."""
    power, rest = _exponential_parts(x)
    return power * rest + power


@njit(**_INLINED)
def expm1(x: float) -> float:
    """exp(x) - 1, which keeps its digits when x is tiny, as a month's hazard is."""
    power, rest = _exponential_parts(x)
    return power * rest + (power - 1.0)


@njit(**_INLINED)
def log(x: float) -> float:
    """The natural logarithm of a positive number."""
    twos = (_bits(x) - _SQRT_HALF_BITS) >> 52
    near_one = _from_bits(_bits(x) - (twos << 52))
    ratio = (near_one - 1.0) / (near_one + 1.0)
    series = _polynomial(ratio * ratio, _ATANH_SERIES, 4)
    # Older processors cannot convert a vector of integers, so the count of twos goes through the low bits.
    return (_from_bits(twos + _bits(_ROUNDER)) - _ROUNDER) * math.log(2) + series * ratio


@njit(**_INLINED)
def normal_cdf(z: float) -> float:
    """The standard normal distribution function."""
    inverse = 1.0 / (abs(z) + _TAIL_SCALE)
    series = _polynomial((abs(z) - _TAIL_SCALE) * inverse, _TAIL_SERIES, 12)
    tail = series * inverse * exp(-0.5 * z * z)
    return tail if z < 0 else 1.0 - tail
