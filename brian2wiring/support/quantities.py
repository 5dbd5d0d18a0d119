"""Units at the border: Brian2 quantities in, plain numbers out, and their text form."""

import math
import re
import sys
from functools import cache
from numbers import Integral, Real
from typing import Any

import numpy as np
from brian2 import Quantity, Unit, get_dimensions
from brian2.core.namespace import DEFAULT_UNITS
from brian2.units.fundamentalunits import DIMENSIONLESS

from brian2wiring.errors import InputError, quotes_hint, suggestion

_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*\*?\s*(.*?)\s*")
_FACTOR = re.compile(r"\s*([*/]?)\s*([^\W\d]\w*)\s*(?:(?:\*\*|\^)\s*(-?\d+(?:\.\d+)?))?")
_SYMBOLS = {"s": "second", "m": "metre", "A": "amp", "V": "volt", "S": "siemens", "F": "farad", "hz": "Hz"}
_FAMILIAR_UNITS = ("ms", "mV", "pA", "nS", "pF", "um", "Hz", "Mohm", "mV/ms", "mM", "m/s")
#: The most that a quantity of a skeleton may be, in the familiar unit of its dimension.
LARGEST_MAGNITUDE = 1e15
_BASE_UNITS = ("metre", "kilogram", "second", "amp", "kelvin", "mole", "candle")


@cache
def unit_named(text: str) -> Quantity:
    """The unit written as ``ms`` or ``mV/ms**2``. The text is parsed and never evaluated."""
    unit, rest = Quantity(1.0), text.replace("µ", "u").replace("μ", "u")
    while rest.strip():
        if not (factor := _FACTOR.match(rest)):
            raise InputError(f'"{text}" is not a unit. Write one such as ms, pA or mV/ms.')
        operator, name, power = factor.groups()
        name = _SYMBOLS.get(name, name)
        if name not in DEFAULT_UNITS:
            raise InputError(f'"{name}" is not a unit.{suggestion(name, _FAMILIAR_UNITS)}')
        exponent = float(power or 1) * (-1 if operator == "/" else 1)
        try:
            unit = unit * DEFAULT_UNITS[name] ** exponent
        except OverflowError:
            unit = Quantity(math.inf)
        rest = rest[factor.end() :]
    if not 0 < float(np.asarray(unit)) < math.inf:
        raise InputError(f'"{text[:80]}" is too large or too small to be a unit.')
    return unit


def magnitudes(value: Any, unit: str, name: str) -> Any:
    """The quantity or quantities ``value`` as finite plain numbers in ``unit``, such as ``"ms"``."""
    reference = unit_named(unit)
    try:
        fits = get_dimensions(value) is get_dimensions(reference)
        numbers = np.asarray(value, dtype=float) / float(np.asarray(reference))
    except (TypeError, ValueError):
        fits = False
    if not fits:
        raise InputError(f"{name} is {value!r}, but must be a quantity in {unit}, such as 5*{unit}.")
    if not np.isfinite(numbers).all():
        raise InputError(f"{name} is {value}, but must be finite.")
    return numbers


def magnitude(value: Any, unit: str, name: str, *, positive: bool = False) -> float:
    """One quantity, not negative, as a plain number in ``unit``.

    The result is the shortest decimal that gives ``value`` again, so ``14.6*pA`` is exactly 14.6.
    """
    numbers = magnitudes(value, unit, name)
    if numbers.ndim:
        raise InputError(f"{name} must be one quantity, not {numbers.size}.")
    if numbers < 0 or (positive and numbers == 0):
        raise InputError(f"{name} is {value}, but must {'be above 0' if positive else 'not be negative'}.")
    return _shortest(float(np.asarray(value)), float(np.asarray(unit_named(unit))))


def check_moderate(value: Any, name: str, *, positive: bool = False) -> None:
    """Refuse quantities so large, or if ``positive`` so small, that arithmetic on them would overflow."""
    dimensions = get_dimensions(value)
    unit = next((each for each in _FAMILIAR_UNITS if get_dimensions(unit_named(each)) is dimensions), "")
    sizes, scale = np.abs(np.asarray(value, float)), float(np.asarray(unit_named(unit)))
    least = 1 / LARGEST_MAGNITUDE if positive else 0
    if len(outside := sizes[(sizes > LARGEST_MAGNITUDE * scale) | (sizes < least * scale)]):
        limit = least if outside[0] < least * scale else LARGEST_MAGNITUDE
        raise InputError(
            f"{name} is {float(outside[0]) / scale:.3g} {unit}".rstrip()
            + f" in size, but the limit is {limit:g} {unit}".rstrip()
            + ". Check its unit."
        )


def _shortest(value: float, scale: float) -> float:
    number = value / scale
    rounded = float(f"{number:.15g}")
    return rounded if rounded * scale == value else number


def whole_number(value: Any, name: str, minimum: int = 1, maximum: float = math.inf) -> int:
    """``value``, checked to be a whole number from ``minimum`` to ``maximum``."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < minimum:
        raise InputError(
            f"{name} is {value!r}, but must be a whole number of at least {minimum}.{quotes_hint(value)}"
        )
    if int(value) > maximum:
        raise InputError(f"{name} is {_short(value)}, but the limit is {maximum:,}. Choose a smaller number.")
    return int(value)


def fraction(value: Any, name: str, maximum: float = 1.0) -> float:
    """``value``, checked to be a finite plain number from 0 to ``maximum``."""
    if not isinstance(value, Real) or not 0 <= value <= min(maximum, sys.float_info.max):  # type: ignore[operator]
        bounds = "of at least 0" if maximum == math.inf else f"between 0 and {maximum:g}"
        raise InputError(f"{name} is {_short(value)}, but must be a number {bounds}.{quotes_hint(value)}")
    return float(value)


def _short(value: object) -> str:
    return "a number of over 30 digits" if isinstance(value, int) and abs(value) >= 10**30 else repr(value)


def parse_quantity(text: object, name: str, unit: str | None = None) -> Quantity:
    """The quantity written as ``"77.7 um"`` or ``"200ms"``, with the dimension of ``unit`` if given."""
    parts = _QUANTITY.fullmatch(str(text))
    example = f'"5 {unit or "ms"}"'
    if not parts or not math.isfinite(float(parts[1])):
        raise InputError(f'{name} is "{text}", but must be a number with its unit, such as {example}.')
    try:
        quantity = float(parts[1]) * unit_named(parts[2])
    except InputError as error:
        raise InputError(f'{name} is "{text}", but {error}') from None
    if unit and get_dimensions(quantity) is not get_dimensions(unit_named(unit)):
        raise InputError(f'{name} is "{text}", but needs a unit like {unit}, as in {example}.')
    return quantity


def format_quantity(value: Quantity | Unit | float) -> str:
    """Text from which `parse_quantity` gives exactly ``value`` again."""
    dimensions, number = get_dimensions(value), float(np.asarray(value))
    if dimensions is DIMENSIONLESS:
        return repr(number)
    for unit in _FAMILIAR_UNITS:
        scale = float(np.asarray(unit_named(unit)))
        if get_dimensions(unit_named(unit)) is dimensions and _shortest(number, scale) * scale == number:
            return f"{_shortest(number, scale)!r} {unit}"
    powers = zip(_BASE_UNITS, dimensions._dims, strict=True)
    return f"{number!r} " + "*".join(f"{base}**{power:g}" for base, power in powers if power)
