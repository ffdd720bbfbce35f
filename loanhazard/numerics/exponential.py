"""The exponential of a whole array, to the last digit or so, in a loop that the compiler vectorises.

Without AVX-512, NumPy takes one value at a time, and that is a quarter of a fit.
"""

import math

import numpy as np

from loanhazard.arrays import Floats
from loanhazard.numerics.compiling import kernel

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_ROUNDER_BITS = int(np.float64(_ROUNDER).view(np.int64))
# log(2) in two parts. The first has so few bits that its product with any exponent is exact.
_LOG_2_HEAD, _LOG_2_TAIL = 0.693145751953125, 1.4286068203094173e-06
_TAYLOR = np.array([1 / math.factorial(power) for power in range(2, 14)])


@kernel(fastmath={"contract"}, inline="always")
def _parts(x: float) -> tuple[float, float, float]:
    """A small rest and two powers of two, such that exp(x) = (1 + rest) * first * second."""
    x = -750.0 if x < -750.0 else x
    x = 750.0 if x > 750.0 else x
    shifted = x * (1 / math.log(2)) + _ROUNDER
    twos = shifted - _ROUNDER
    small = (x - twos * _LOG_2_HEAD) - twos * _LOG_2_TAIL
    square, series = small * small, 0.0
    for power in range(10, -1, -2):
        series = series * square + (_TAYLOR[power] + _TAYLOR[power + 1] * small)
    # Two powers of two, since one would leave the range of exponents before the result does.
    exponents = np.uint64(np.float64(shifted).view(np.int64) - _ROUNDER_BITS + 2 * 1023)
    half = exponents >> np.uint64(1)
    first = np.uint64(half << np.uint64(52)).view(np.float64)
    second = np.uint64((exponents - half) << np.uint64(52)).view(np.float64)
    return small + square * series, first, second


@kernel(fastmath={"contract"}, inline="always")
def exp(x: float) -> float:
    """The exponential, for use inside a compiled loop. Overflow, underflow and NaN go as in NumPy."""
    rest, first, second = _parts(x)
    return (1.0 + rest) * first * second


@kernel(fastmath={"contract"}, inline="always")
def expm1(x: float) -> float:
    """exp(x) - 1 for x of 0 or less, which keeps its digits when x is tiny, as a month's hazard is."""
    rest, first, second = _parts(x)
    return first * second * rest + (first * second - 1.0)


@kernel(fastmath={"contract"})
def exponentiate(values: Floats) -> None:
    """Replace each value by its `exp`."""
    for row in range(len(values)):
        values[row] = exp(values[row])
