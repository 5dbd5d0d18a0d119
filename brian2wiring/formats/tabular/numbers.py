"""Numbers as people write them: decimal commas, grouped thousands, percentages, typeset minus signs."""

import re
from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import option, quoted
from brian2wiring.support.arrays import FloatArray

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "–", "—"})
SPREADSHEET_ERRORS = ("#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!", "#SPILL!")
_NUMBER = re.compile(r"[-+]?(?:[0-9][0-9.,]*|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?%?")
_GROUPING_SPACE = re.compile(r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s(?=%)")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:,\d{2,3})*,\d{3}(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:\.\d{3})+(?:,\d*)?"),
}
_OTHER = {".": ",", ",": "."}
_FULL_WIDTH = str.maketrans("０１２３４５６７８９．－", "0123456789.-")
_TRUTH = {"true": "1", "false": "0"}


def _plain(text: str) -> str:
    text = text.translate(_FULL_WIDTH)
    text = _GROUPING_SPACE.sub("", text).replace("−", "-").replace("–", "-").removeprefix("'")
    return _TRUTH.get(text.lower(), text)


def is_number(text: str) -> bool:
    """Whether ``text`` is a number in any of the ways of writing one."""
    return bool(_NUMBER.fullmatch(_plain(text)))


def share_of_numbers(cells: Iterable[str]) -> float:
    """The share of numbers and failed formulas among the cells that are not missing, or NaN if all are."""
    written = [cell for cell in cells if cell.lower() not in MISSING]
    return sum(is_number(cell) or cell in SPREADSHEET_ERRORS for cell in written) / (len(written) or np.nan)


def _value(text: str, decimal: str) -> float | None:
    """The number that ``text`` is with this decimal mark, if it is one."""
    if not _NUMBER.fullmatch(text) or (_OTHER[decimal] in text and not _GROUPED[decimal].fullmatch(text)):
        return None
    try:
        number = float(text.replace(_OTHER[decimal], "").replace(",", ".").removesuffix("%"))
    except ValueError:
        return None
    return float(f"{number / 100:.15g}") if text.endswith("%") else number


def parse_numbers(
    cells: pa.Array, place: Callable[[int], str], decimal: str | None, comma_likely: bool = False
) -> FloatArray:
    """The numbers in ``cells``, with NaN for a missing one.

    Without ``decimal``, the cells themselves must show which mark it is. ``1.234`` counts as proof of a
    decimal point unless ``comma_likely``; ``1,234`` is never proof. ``place`` gives the place of a cell for a
    message.
    """
    if decimal == "." or (decimal is None and not comma_likely):
        try:
            return pc.cast(cells, pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
    encoded = pc.dictionary_encode(cells)
    written, codes = encoded.dictionary.to_pylist(), encoded.indices.to_numpy()

    def refusal(code: int, cause: str) -> InputError:
        return InputError(f"{place(int(np.argmax(codes == code)))}: {quoted(written[code])} {cause}")

    plain = [_plain(text) for text in written]
    readings = {mark: [_reading(text, mark) for text in plain] for mark in decimal or ".,"}
    possible = [values for values in readings.values() if None not in values]
    if not possible:
        best = min(readings.values(), key=lambda values: values.count(None))
        raise refusal(best.index(None), "is not a number like the others. Correct it.")
    values = np.array(possible, dtype=float).reshape(len(possible), len(written))
    for code in np.flatnonzero((values[0] != values[-1]) & ~np.isnan(values[0])):
        if comma_likely or "," in written[code]:
            raise refusal(
                code,
                f"may mean {values[0, code]:g} or {values[-1, code]:g}. "
                f"Name the decimal mark with {option('decimal')}.",
            )
    return values[0][codes]


def _reading(text: str, decimal: str) -> float | None:
    if text.lower() in MISSING:
        return np.nan
    return float(text) if text.lower() in ("inf", "-inf") else _value(text, decimal)
