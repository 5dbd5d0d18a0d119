"""Units as files spell them: in a header such as ``Time (seconds)``, or in cells such as ``2 ms``."""

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from brian2wiring.formats.tabular.cells import TEXT
from brian2wiring.formats.tabular.columns import Columns, header_key
from brian2wiring.formats.tabular.numbers import MISSING
from brian2wiring.support.arrays import FloatArray

_PREFIXES = {"": ("", 0), "m": ("milli", -3), "u": ("micro", -6), "n": ("nano", -9), "p": ("pico", -12)}
_IN_CELL = re.compile(r"(.*[\d.])\s*([^\W\d]+)")


def _exponents(symbol: str, words: str, prefixes: Iterable[str]) -> dict[str, int]:
    """The power of ten of each spelling, such as ``ms``, ``msec`` and ``milliseconds``."""
    exponents: dict[str, int] = {}
    for short in prefixes:
        long, exponent = _PREFIXES[short]
        spelled = [start + word + s for start in (short, long) for word in words.split() for s in ("", "s")]
        exponents |= dict.fromkeys([short + symbol, *spelled], exponent)
    return exponents


#: The spellings of all units that convert to each of ours.
_EXPONENTS = {
    "ms": _exponents("s", "sec second", ["m", "", "u"]),
    "um": _exponents("m", "meter metre", "unm") | {"micron": -6, "microns": -6},
    "pA": _exponents("a", "amp ampere", "pn"),
    "mV": _exponents("v", "volt", ["m", ""]),
}


def unit_factor(spelling: str, unit: str) -> float | None:
    """How many of ``unit`` one of ``spelling`` is, or None if that is no unit of the same kind."""
    exponents, key = _EXPONENTS[unit], header_key(spelling)
    return 10.0 ** (exponents[key] - exponents[unit.lower()]) if key in exponents else None


def with_units(headers: Iterable[str], unit: str) -> tuple[str, ...]:
    """Each header with every unit that converts to ``unit``."""
    spellings = [joint + spelling for spelling in _EXPONENTS[unit] for joint in ("_", "_in_")]
    return tuple(header + spelling for header in headers for spelling in spellings)


def split_unit(header: str, unit: str) -> tuple[str, str]:
    """A header without its unit, and that unit, which is empty if there is none. "Times" has none."""
    text = re.sub("[µμ]", "u", header)
    parts = re.fullmatch(r"(.+?)[\W_]+(?:in[\W_]+)?([a-z]+)\W*", text, re.I)
    for found in (parts, re.fullmatch(r"(.+)([munp][sma])", text, re.I)):
        if found and unit_factor(found[2], unit):
            return found[1], found[2]
    return header, ""


def unit_in_cells(rows: Columns, column: str | int, unit: str) -> str:
    """The unit in the first cell that has one, among the first hundred. It is empty if there is none."""
    matches = map(_IN_CELL.fullmatch, rows.first(column, 100))
    return next((match[2] for match in matches if match and unit_factor(match[2], unit)), "")


def stated_unit(rows: Columns, column: str | int, unit: str) -> str:
    """The unit that the cells of a column state, or else its header. It is empty if neither does."""
    return unit_in_cells(rows, column, unit) or split_unit(rows.header(column), unit)[1]


def quantities(rows: Columns, column: str | int, unit: str, *, allow_empty: bool = False) -> FloatArray:
    """The numbers of a column in ``unit``, which they are taken to have if they state no other."""
    of_header = unit_factor(split_unit(rows.header(column), unit)[1], unit)
    if not unit_in_cells(rows, column, unit):
        return scaled(rows.numbers(column, allow_empty=allow_empty), of_header or 1.0)
    codes, texts = rows.categories(column)
    parts = [match.groups() if (match := _IN_CELL.fullmatch(text)) else (text, "") for text in texts]
    factors = np.array([unit_factor(own, unit) if own else of_header for _, own in parts], float)
    missing = np.array([allow_empty and text.lower() in MISSING for text in texts])
    rows.require((missing | (factors > 0))[codes], column, f"it needs a unit such as {unit}, as others have.")
    cells = pa.array([number for number, _ in parts], TEXT).take(codes)
    return np.round(rows.cells.numbers(cells, lambda row: rows.place(row, column)) * factors[codes], 9)


def scaled(values: FloatArray, factor: float) -> FloatArray:
    """``values`` in another unit, free of the rounding noise of the product."""
    return values if factor == 1 else np.round(values * factor, 9)
