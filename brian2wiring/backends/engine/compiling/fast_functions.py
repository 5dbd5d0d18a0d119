"""Exponentials, logarithms and powers in all lanes at once, to within a few units in the last place.

A lane's result depends on nothing but its own argument, so neither the width nor the threads change it.
"""

import ast
import math
from collections.abc import Callable, Sequence
from functools import reduce

from brian2wiring.backends.engine.compiling.functions import FUNCTIONS, operated
from brian2wiring.backends.engine.compiling.vectors import DOUBLE, FLOAT, LONG, Vector, call

# Adding this rounds a double to a whole number, which then stands in its lowest bits.
_ROUNDER = 1.5 * 2**52
# The two parts of ln 2. Small whole multiples of the first are exact.
_LN2 = 6.93147180369123816490e-01, 1.90821492927058770002e-10
# Below the first argument the exponential, under 1e-307, is taken as 0. Above the second it overflows.
_LEAST, _MOST = -707.0, 709.782712893384
_SERIES_OF_EXP = [1 / math.factorial(k) for k in range(2, 14)]
_SERIES_OF_LOG = [2 / k for k in range(3, 25, 2)]
_MOST_FACTORS = 8


def _fused(a: Vector, b: Vector | float, c: Vector | float, how: str = "fmuladd") -> Vector:
    """a * b + c, rounded once where the processor can. With ``fma`` it always is."""
    values = [each.value for each in a.lanes.alike(a, b, c)]
    name = f"llvm.{how}.v{a.lanes.width}{a.element.intrinsic_name}"
    return Vector(a.lanes, call(a.lanes.builder, name, a.value.type, *values))


def _series(x: Vector, coefficients: Sequence[float]) -> Vector:
    """A polynomial from its power 0 upwards. The even and the odd terms are two chains, half as long."""
    square = x * x
    even, odd = (
        reduce(lambda total, each: _fused(square, total, each), half[-2::-1], x.lanes.of(half[-1]))
        for half in (coefficients[0::2], coefficients[1::2])
    )
    return _fused(x, odd, even)


def _reduced(x: Vector, low: Vector | None = None) -> tuple[Vector, Vector]:
    """For x + low = n ln 2 + r with a small r: 2 ** (n - 1), and exp(r) - 1."""
    rounded = _fused(x, 1 / math.log(2), _ROUNDER + 1022)
    n = rounded - (_ROUNDER + 1022)
    r = _fused(n, -_LN2[1], _fused(n, -_LN2[0], x))
    r = r if low is None else r + low
    return (rounded.cast("bitcast", LONG) << 52).cast("bitcast", DOUBLE), _fused(
        r * r, _series(r, _SERIES_OF_EXP), r
    )


def _within_range(x: Vector, result: Vector, below: float) -> Vector:
    return x.lanes.choose(x < _LEAST, below, x.lanes.choose(x > _MOST, math.inf, result))


def _exp(x: Vector, low: Vector | None = None) -> Vector:
    half, rest = _reduced(x, low)
    return _within_range(x, _fused(rest, 2.0, 2.0) * half, 0.0)


def _expm1(x: Vector) -> Vector:
    half, rest = _reduced(x)
    return _within_range(x, _fused(half, rest, half - 0.5) * 2.0, -1.0)


def _exprel(x: Vector) -> Vector:
    choose = x.lanes.choose
    return choose(x.intrinsic("fabs") < 1e-16, 1.0, choose(x > _MOST, math.inf, _expm1(x) / x))


def _tanh(x: Vector) -> Vector:
    rest = _expm1(x.intrinsic("fabs") * -2.0)
    size = -rest / (rest + 2.0)
    return x.lanes.choose(x < 0, -size, x.lanes.choose(x > 0, size, x))


def _log_in_two_parts(x: Vector) -> tuple[Vector, Vector]:
    """The logarithm of a positive number as a sum of two doubles. x is 2**n times (1 + s) / (1 - s)."""
    lanes, is_tiny = x.lanes, x < 2.0**-1000
    bits = lanes.choose(is_tiny, x * 2.0**100, x).cast("bitcast", LONG)
    # The constant takes the root of 1/2 to 1, so that the rest lies between that root and the root of 2.
    biased = (bits + 0x00095F619980C433) >> 52
    bias = lanes.choose(is_tiny, lanes.constant(2.0**52 + 1123, DOUBLE), 2.0**52 + 1023)
    n = (biased | 0x4330000000000000).cast("bitcast", DOUBLE) - bias
    rest = (bits - ((biased - 1023) << 52)).cast("bitcast", DOUBLE)
    above, total = rest - 1.0, rest + 1.0
    s = above * (inverse := lanes.of(1.0) / total)
    # What the rounding of s has lost, from s * (above + 2) = above.
    lost = _fused(-s, above, _fused(s, -2.0, above), "fma") * inverse
    square, whole = s * s, n * _LN2[0]
    small = _fused(
        n, _LN2[1], _fused(s * square, _series(square, _SERIES_OF_LOG), _fused(square, 2.0, 2.0) * lost)
    )
    first = whole + s * 2.0
    small += whole - first + s * 2.0
    high = first + small
    return high, first - high + small


def _log(x: Vector) -> Vector:
    choose = x.lanes.choose
    unusual = choose(x.compared("==", 0), x.lanes.constant(-math.inf, DOUBLE), choose(x < 0, math.nan, x))
    return choose((x > 0) & (x < math.inf), _log_in_two_parts(x)[0], unusual)


def unless_unusual(is_unusual: Vector, usual: Vector, exact: Callable[[], Vector]) -> Vector:
    """The usual result, but a slow and exact one in the lanes that need it."""
    builder, before = usual.lanes.builder, usual.lanes.builder.block
    with builder.if_then(is_unusual.anywhere(), likely=False):
        mended, inside = usual.lanes.choose(is_unusual, exact(), usual), builder.block
    result = builder.phi(usual.value.type)
    result.add_incoming(usual.value, before)
    result.add_incoming(mended.value, inside)
    return Vector(usual.lanes, result)


def _power(x: Vector, y: Vector) -> Vector:
    high, low = _log_in_two_parts(x)
    product = y * high
    result = _exp(product, _fused(y, low, _fused(y, high, -product, "fma")))
    is_zero = x.compared("==", 0) & (y > 0)
    is_usual = is_zero | (x > 0) & (x < math.inf) & (y.intrinsic("fabs") < 1e300)
    return unless_unusual(~is_usual, x.lanes.choose(is_zero, 0.0, result), lambda: operated(ast.Pow(), x, y))


def _in_doubles(function: Callable[..., Vector]) -> Callable[..., Vector]:
    """The function for any numbers. Its result has their precision."""

    def converted(*arguments: Vector) -> Vector:
        alike = arguments[0].lanes.alike(*arguments, fractional=True)
        return function(*(each.to(DOUBLE) for each in alike)).to(alike[0].element)

    return converted


def _exp_in_own_precision(x: Vector) -> Vector:
    (x,) = x.lanes.alike(x, fractional=True)
    return FUNCTIONS["exp"](x) if x.element == FLOAT else _exp(x)


def multiplied_out(base: Vector, exponent: float) -> Vector | None:
    """A small whole power, or a square root."""
    if abs(exponent) in range(1, _MOST_FACTORS + 1):
        product = reduce(Vector.__mul__, base.lanes.alike(base, fractional=exponent < 0) * int(abs(exponent)))
        return product if exponent > 0 else base.lanes.of(1.0) / product
    return base.intrinsic("sqrt") if exponent == 0.5 else None


fast_power = _in_doubles(_power)

#: Brian2's functions that draw no random number.
FAST_FUNCTIONS: dict[str, Callable[..., Vector]] = FUNCTIONS | {
    "exp": _exp_in_own_precision,
    "expm1": _in_doubles(_expm1),
    "exprel": _in_doubles(_exprel),
    "log": _in_doubles(_log),
    "tanh": _in_doubles(_tanh),
}
