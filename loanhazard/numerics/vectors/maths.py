"""The exponential, logarithm and normal distribution, without calls or branches.

The C library's versions take one number at a time, and these a whole vector. Each is good to a part in 10^8
or better. Likelihoods need every digit, and use `loanhazard.numerics.exponential`.
"""

import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from scipy.special import erfcx

from loanhazard.arrays import Floats
from loanhazard.numerics.vectors.instructions import FLAGS, Vector

# Adding this rounds to a whole number, and leaves that number in the low bits.
_ROUNDER = 1.5 * 2.0**52
_SMALL = math.log(2) / 2
_TAIL_SCALE = 4.0


def _bits(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def _series(function: Callable[[Floats], Floats], terms: int, low: float, high: float) -> list[float]:
    """The rising coefficients of a polynomial whose greatest error on the interval is close to the least."""
    series = Chebyshev.interpolate(function, terms - 1, (low, high)).convert(kind=Polynomial)
    return np.asarray(series.coef, dtype=float).tolist()


def _scaled_tail(position: Floats) -> Floats:
    # The normal tail over its density's exponential, times (z + scale), is smooth on all of z >= 0.
    z = _TAIL_SCALE * (1 + position) / (1 - position)
    return erfcx(z / math.sqrt(2)) / 2 * (z + _TAIL_SCALE)


_EXPM1_SERIES = _series(lambda x: np.expm1(x) / x, 8, -_SMALL, _SMALL)
_ATANH_SERIES = _series(lambda square: 2 * np.arctanh(square**0.5) / square**0.5, 4, 0, (3 - 8**0.5) ** 2)
_TAIL_SERIES = _series(_scaled_tail, 12, -1, 0.75)


def _polynomial(x: Vector, series: list[float]) -> Vector:
    """The sum of rising powers, four at a time: Horner's rule would wait on each product in turn."""
    square = x * x
    fours = [
        (x * series[at + 3] + series[at + 2]) * square + (x * series[at + 1] + series[at])
        for at in range(0, len(series), 4)
    ]
    return reduce(lambda total, four: total * (square * square) + four, reversed(fours))


def _exponential_parts(x: Vector) -> tuple[Vector, Vector]:
    """A power of two and a small rest, such that exp(x) = power * (1 + rest)."""
    # These limits keep products of results clear of overflow and of slow subnormal numbers.
    x = x.maximum(-300.0).minimum(300.0)
    shifted = x * (1 / math.log(2)) + (_ROUNDER + 1023)
    small = x - (shifted - (_ROUNDER + 1023)) * math.log(2)
    return shifted.on_bits(("shl", 52)), small * _polynomial(small, _EXPM1_SERIES)


def exp(x: Vector) -> Vector:
    """The exponential, for x from -300 to 300. Beyond, it stays at its value there."""
    power, rest = _exponential_parts(x)
    return power * rest + power


def expm1(x: Vector) -> Vector:
    """exp(x) - 1, which keeps its digits when x is tiny, as a month's hazard is."""
    power, rest = _exponential_parts(x)
    return power * rest + (power - 1.0)


def log(x: Vector) -> Vector:
    """The natural logarithm, which is NaN unless x is above zero."""
    # Moving the square root of a half up to 1 makes the exponent's bits count the twos in x.
    moved = ("add", _bits(1.0) - _bits(math.sqrt(0.5)))
    twos = x.on_bits(moved, ("lshr", 52), ("or", _bits(_ROUNDER))) - (_ROUNDER + 1023)
    near_one = x.on_bits(moved, ("and", 2**52 - 1), ("add", _bits(math.sqrt(0.5))))
    ratio = (near_one - 1.0) / (near_one + 1.0)
    value = twos * math.log(2) + _polynomial(ratio * ratio, _ATANH_SERIES) * ratio
    return x.choose(x.test("ogt", 0.0), value, math.nan)


def log1p(x: Vector) -> Vector:
    """log(1 + x). Where rounding 1 + x would lose the digits of x, two terms of the series serve."""
    return x.choose(x.intrinsic("fabs").test("olt", 1e-6), x - x * x * 0.5, log(x + 1.0))


def ndtr(z: Vector) -> Vector:
    """The standard normal distribution function."""
    size = z.intrinsic("fabs").minimum(1e100)
    inverse = 1.0 / (size + _TAIL_SCALE)
    tail = _polynomial((size - _TAIL_SCALE) * inverse, _TAIL_SERIES) * inverse * exp(size * size * -0.5)
    return z.choose(z.test("olt", 0.0), tail, 1.0 - tail)


def _comparison(condition: str) -> Callable[[Vector, Vector], Vector]:
    return lambda first, second: first.choose(first.test(condition, second), 1.0, 0.0)


def _logical(name: str, first: Vector, second: Vector) -> Vector:
    flags = first.block.result(f"{name} {FLAGS} {first.test('une', 0.0)}, {second.test('une', 0.0)}")
    return first.choose(flags, 1.0, 0.0)


# Each operation of a graph of symbols. A truth value is 1 or 0.
OPERATIONS: dict[str, Callable[..., Vector]] = {
    **{function.__name__: function for function in (exp, expm1, log, log1p, ndtr)},
    "add": Vector.__add__,
    "multiply": Vector.__mul__,
    "maximum": Vector.maximum,
    "minimum": Vector.minimum,
    "reciprocal": lambda x: 1.0 / x,
    "sqrt": lambda x: x.intrinsic("sqrt"),
    "absolute": lambda x: x.intrinsic("fabs"),
    "floor": lambda x: x.intrinsic("floor"),
    "finite": lambda x: x * 0.0 + x,
    "isnan": lambda x: x.choose(x.test("uno", 0.0), 1.0, 0.0),
    "where": lambda flag, chosen, otherwise: flag.choose(flag.test("une", 0.0), chosen, otherwise),
    "less": _comparison("olt"),
    "less_equal": _comparison("ole"),
    "greater": _comparison("ogt"),
    "greater_equal": _comparison("oge"),
    "equal": _comparison("oeq"),
    "not_equal": _comparison("une"),
    "logical_and": lambda first, second: _logical("and", first, second),
    "logical_or": lambda first, second: _logical("or", first, second),
}
