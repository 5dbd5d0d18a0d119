"""A table as a rectangle of trimmed text, whatever kind of file it came from."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from itertools import zip_longest

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from brian2wiring.errors import InputError
from brian2wiring.formats.tabular.numbers import parse_numbers
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray

PADDING = " \0\t\r\n\xa0\u2007\u2009\u202f\u3000\u200b\ufeff"
TEXT = pa.large_string()
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class TextOptions:
    """How a table was saved. Whatever is None is found out from the file."""

    #: The name of a workbook's sheet, or its number, counted from 1.
    sheet: str | int | None = None
    encoding: str | None = None
    #: One character, or ``"tab"`` or ``"space"``.
    delimiter: str | None = None
    #: ``"."`` or ``","``.
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.delimiter is not None:
            object.__setattr__(self, "delimiter", _DELIMITER_NAMES.get(self.delimiter, self.delimiter))
            if len(self.delimiter) != 1 or not self.delimiter.isascii() or self.delimiter in '"\r\n':
                raise InputError(f'delimiter is "{self.delimiter}", but must be one character, tab or space.')
        if self.decimal not in (None, ".", ","):
            raise InputError(f'decimal is "{self.decimal}", but must be "." or ",".')


@dataclass(frozen=True)
class Cells:
    """Columns of text. A cell is null where its line ended early, and ``""`` where it is empty.

    Those of a long edge list are dictionary-encoded, and are read through `Columns`.
    """

    source: str
    columns: list[pa.Array]
    #: The line of the file on which each row stands.
    lines: IntArray
    #: What ``lines`` counts: lines of text, or rows of a sheet.
    unit: str = "line"
    decimal: str | None = None
    delimiter: str | None = None
    #: Whether the first row is certainly the header, as it is in Parquet.
    headed: bool = False
    #: Whether the point in 1.200 may group thousands, as it may beside semicolons.
    comma_likely: bool = False
    #: The other sheets of a workbook, if the user did not choose among them.
    other_sheets: tuple[str, ...] = ()
    #: What was assumed or left out so far, to be told in one line by whoever finishes reading.
    notes: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        """Such as ``worm.csv, line 12``."""
        return f"{self.source}, {self.unit} {self.lines[row]}"

    def row(self, row: int) -> list[str]:
        """The cells of a row, as far as its line went."""
        return [cell for column in self.columns if (cell := column[row].as_py()) is not None]

    def filled(self) -> IntArray:
        """The number of cells that are not empty in each row."""
        filled = np.zeros(len(self), np.int32)
        for column in self.columns:
            filled += is_filled(column)
        return filled

    def between(self, start: int, stop: int | None = None) -> Cells:
        """The rows from ``start`` up to ``stop``."""
        return replace(self, columns=[c[start:stop] for c in self.columns], lines=self.lines[start:stop])

    def keep(self, rows: BoolArray) -> Cells:
        """The rows of a mask."""
        if rows.all():
            return self
        mask = pa.array(rows)
        return replace(self, columns=[c.filter(mask) for c in self.columns], lines=self.lines[rows])

    def without_empty_rows(self) -> Cells:
        """Without the rows in which nothing is written."""
        return self if self.columns and is_filled(self.columns[0]).all() else self.keep(self.filled() > 0)

    def without_empty_columns(self) -> Cells:
        """Without the columns in which nothing is written."""
        return replace(self, columns=[column for column in self.columns if _has_text(column)])

    def numbers(self, cells: pa.Array, place: Callable[[int], str]) -> FloatArray:
        """Some of these cells as numbers, with NaN for a missing one."""
        return parse_numbers(cells.fill_null(""), place, self.decimal, self.comma_likely)


def is_filled(column: pa.Array) -> BoolArray:
    """Where something is written."""
    return pc.not_equal(column, "").fill_null(False).to_numpy(zero_copy_only=False)


def _has_text(column: pa.Array) -> bool:
    return bool(is_filled(column[:100]).any() or is_filled(column).any())


def columns_of(rows: Sequence[Sequence[str]]) -> list[pa.Array]:
    """Rows of any lengths as trimmed columns."""
    return [pc.utf8_trim(pa.array(column, TEXT), PADDING) for column in zip_longest(*rows)]
