"""Exact times, as whole numbers or fractions of a millisecond."""

import math
from collections.abc import Iterable
from fractions import Fraction
from numbers import Integral
from typing import TypeAlias

from brian2 import Quantity

from brian2wiring.errors import InputError
from brian2wiring.support.quantities import magnitudes

#: Whole times stay ``int``, with which Python computes many times faster than with fractions.
Time = int | Fraction
#: A Brian2 quantity, or an exact number of milliseconds.
TimeLike: TypeAlias = Quantity | Time


def exact(value: TimeLike, name: str = "A time") -> Time:
    """``value`` in milliseconds, free of the rounding of floating point.

    Examples
    --------
    >>> from brian2 import ms
    >>> exact(0.1 * ms + 0.2 * ms), exact(Fraction(4, 2))
    (Fraction(3, 10), 2)
    """
    if type(value) is int:
        return value
    if isinstance(value, Fraction):
        return value.numerator if value.denominator == 1 else value
    if isinstance(value, Integral):
        return int(value)
    number = magnitudes(value, "ms", name)
    if number.ndim:
        raise InputError(f"{name} must be one quantity, not {number.size}.")
    return from_float(float(number))


def from_float(milliseconds: float) -> Time:
    """The simple fraction that a floating-point number stands for."""
    if float(milliseconds).is_integer() and abs(milliseconds) < 1e15:
        return int(milliseconds)
    simple = Fraction(milliseconds).limit_denominator(10**6)
    close = math.isclose(simple, milliseconds, rel_tol=1e-14)
    return exact(simple if close else Fraction(f"{milliseconds:.15g}"))


def positive(value: TimeLike, name: str) -> Time:
    """Like `exact`, for a length of time."""
    if (length := exact(value, name)) <= 0:
        raise InputError(f"{name} is {shown(length)}, but must be above 0.")
    return length


def common_step(times: Iterable[Time]) -> Time:
    """The longest step of a clock on which all ``times`` lie."""
    every = set(times)
    numerator = math.gcd(*(time.numerator for time in every))
    return exact(Fraction(numerator or 1, math.lcm(*(time.denominator for time in every))))


def in_steps(time: Time, dt: Time, name: str) -> int:
    """``time`` as a whole number of steps."""
    steps, rest = divmod(time, dt)
    if rest:
        raise InputError(
            f"{name} is {shown(time)}, which is off the grid of {shown(dt)}. "
            "Choose a step that divides it, or round it."
        )
    return int(steps)


def shown(time: Time) -> str:
    """Write a time for a message, such as ``2.5 ms``."""
    return f"{float(time):.10g} ms"
