"""A whole history of spikes as one fraction between 0 and 1, to which more can be appended.

The binary digits give, for each spike, its distance from the one before and its input, and end in a
1. Distances are any fractions of ``unit``: numerator and denominator stand in Elias's gamma code. The
paper interleaves decimal digits instead, which never end for a time such as 1/3.
"""

from collections.abc import Sequence
from fractions import Fraction
from functools import lru_cache

from formal.times import Time, exact

#: A time, and the number of the input that fired.
Event = tuple[Time, int]

EMPTY = Fraction(1, 2)


def _digits(code: Fraction) -> str:
    return f"{code.numerator:0{code.denominator.bit_length() - 1}b}"[:-1]


def _gamma(number: int) -> str:
    return f"{number:0{2 * number.bit_length() - 1}b}"


def extended(
    code: Fraction, previous: Time | None, events: Sequence[Event], order: int, unit: Time
) -> Fraction:
    """``code`` with further events, in order. ``previous`` is the time of the last that it holds."""
    digits, width = _digits(code), (order - 1).bit_length()
    for time, source in events:
        distance = Fraction(0 if previous is None else time - previous, unit)
        digits += _gamma(distance.numerator + 1) + (_gamma(distance.denominator) if distance else "")
        digits += f"{source:0{width}b}" if width else ""
        previous = time
    return Fraction(int(digits + "1", 2), 2 ** (len(digits) + 1))


@lru_cache(maxsize=16)
def decoded(code: Fraction, order: int, unit: Time) -> tuple[Event, ...]:
    """The time in ms and the input of each event in ``code``, the first at 0. Empty if it is not a code."""
    if code.denominator.bit_count() != 1 or not 0 < code < 1:
        return ()
    digits, width, place = _digits(code), (order - 1).bit_length(), 0

    def _take(count: int) -> int:
        nonlocal place
        place += count
        return int(digits[place - count : place] or "0", 2)

    def _read_gamma() -> int:
        return _take(2 * (digits.index("1", place) - place) + 1)

    events: list[Event] = []
    time: Time = 0
    try:
        while place < len(digits):
            if numerator := _read_gamma() - 1:
                denominator = _read_gamma()
                time = exact(
                    time + unit * (numerator if denominator == 1 else Fraction(numerator, denominator))
                )
            events.append((time, _take(width)))
    except ValueError:
        return ()
    sound = place == len(digits) and len(set(events)) == len(events) and all(k < order for _, k in events)
    return tuple(events) if sound else ()
