"""A table whose columns are known by name."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import listed, note, option, quoted
from brian2wiring.formats.tabular.cells import Cells, TextOptions, is_filled
from brian2wiring.formats.tabular.guarding import unguarded
from brian2wiring.formats.tabular.margins import (
    MOST_TITLE_ROWS,
    below_title,
    refuse_row_of_units,
    without_remarks,
    without_total_row,
)
from brian2wiring.formats.tabular.sources import read_cells
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray, TextArray
from brian2wiring.support.atomic import PathLike

#: For each column wanted, the other headers that it goes by, the best first.
Aliases = Mapping[str, Sequence[str]]


@lru_cache(maxsize=4096)
def header_key(header: str) -> str:
    """What is left of a header without letter case, spaces and punctuation: ``X (µm)`` is ``xum``."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", header).casefold().replace("μ", "u"))


@dataclass(frozen=True)
class Columns:
    """The rows under a header. A column is asked for by the name that it was wanted under, or by index."""

    cells: Cells
    headers: list[str]
    found: dict[str, int]

    def __len__(self) -> int:
        return len(self.cells)

    def __contains__(self, name: str) -> bool:
        return name in self.found

    @property
    def others(self) -> dict[str, int]:
        """The columns that have a header but were not asked for."""
        return {h: i for i, h in enumerate(self.headers) if h and i not in self.found.values()}

    def _index(self, column: str | int) -> int:
        return self.found[column] if isinstance(column, str) else column

    def header(self, column: str | int) -> str:
        """The header as the file has it."""
        return self.headers[self._index(column)]

    def place(self, row: int, column: str | int | None = None) -> str:
        """Such as ``types.csv, line 4, column "count"``."""
        if column is None:
            return self.cells.place(row)
        header = self.header(column)
        return f"{self.cells.place(row)}, column {quoted(header) if header else self._index(column) + 1}"

    def keep(self, rows: BoolArray) -> Columns:
        """The rows of a mask."""
        kept = self.cells.keep(rows)
        if self.is_coded and kept is not self.cells:
            kept = replace(kept, columns=[*map(_without_unused, kept.columns)])
        return replace(self, cells=kept)

    def raw(self, column: str | int) -> pa.Array:
        """The cells as they stand in the file."""
        cells = self.cells.columns[self._index(column)]
        return cells.dictionary_decode() if self.is_coded else cells.fill_null("")

    @property
    def is_coded(self) -> bool:
        """Whether the columns are dictionary-encoded, as those of a long edge list are."""
        return isinstance(self.cells.columns[0], pa.DictionaryArray)

    def first(self, column: str | int, n_rows: int) -> list[str]:
        """The first cells of a column."""
        return [cell or "" for cell in self.cells.columns[self._index(column)][:n_rows].to_pylist()]

    def texts(self, column: str | int) -> pa.Array:
        """Every text of a column, in the form that is quickest to search. Others may be among them."""
        return self.cells.columns[self._index(column)].dictionary if self.is_coded else self.raw(column)

    def where(self, column: str | int, found: pa.Array) -> BoolArray:
        """For each row, the result of a search among `texts`."""
        mask = found.to_numpy(zero_copy_only=False)
        return self._for_rows(column, mask) if mask.any() else np.zeros(len(self), bool)

    def _for_rows(self, column: str | int, of_texts: NDArray[Any]) -> NDArray[Any]:
        return (
            of_texts[self.cells.columns[self._index(column)].indices.to_numpy()]
            if self.is_coded
            else of_texts
        )

    def require(self, valid: BoolArray, column: str | int, rule: str) -> None:
        """Refuse the first row that is not ``valid``. ``rule`` follows the word "but"."""
        if not valid.all():
            row = int(valid.argmin())
            written = self.raw(column)[row].as_py()
            raise InputError(
                f"{self.place(row, column)} is {quoted(written) if written else 'empty'}, but {rule}"
            )

    def categories(self, column: str | int) -> tuple[IntArray, TextArray]:
        """The distinct texts of a column in order of appearance, and first each row's index among them."""
        cells = self.cells.columns[self._index(column)]
        encoded = cells if self.is_coded else pc.dictionary_encode(self.raw(column))
        return encoded.indices.to_numpy(), np.array(unguarded(encoded.dictionary.to_pylist()), dtype=object)

    def text(self, column: str | int, *, allow_empty: bool = False) -> TextArray:
        """The cells as written, without padding."""
        if not allow_empty:
            self.require(
                is_filled(self.raw(column)), column, "a name is needed. Fill it in or remove the row."
            )
        codes, texts = self.categories(column)
        return texts[codes]

    def numbers(self, column: str | int, *, allow_empty: bool = False) -> FloatArray:
        """The cells as finite numbers or, with ``allow_empty``, as any numbers and NaN."""
        numbers = self._for_rows(column, self._numbers_of_texts(column))
        if not allow_empty:
            self.require(np.isfinite(numbers), column, "a number is needed. Fill it in or remove the row.")
        return numbers

    def _numbers_of_texts(self, column: str | int) -> FloatArray:
        def place(index: int) -> str:
            rows = self._for_rows(column, np.arange(len(self.texts(column))) == index)
            return self.place(int(rows.argmax()), column)

        return self.cells.numbers(self.texts(column), place)

    def compact_numbers(self, column: str | int) -> NDArray[Any]:
        """The cells as finite numbers, which are 32-bit integers if all fit those."""
        numbers = self._numbers_of_texts(column)
        if np.all((numbers == np.round(numbers)) & (np.abs(numbers) < 2**31)):
            return self._for_rows(column, numbers.astype(np.int32))
        return self.numbers(column)

    def whole_numbers(self, column: str | int) -> IntArray:
        """The cells as whole numbers from 0 up."""
        numbers = self.numbers(column)
        fits = (numbers == np.round(numbers)) & (numbers >= 0) & (numbers < 2**31)
        self.require(fits, column, "must be a whole number from 0 to 2,147,483,647.")
        return numbers.astype(np.int32)

    def compact_values(self, column: str | int) -> NDArray[Any] | pd.Categorical:
        """Like `values`, but text stays numbered, which makes choosing among many rows quick."""
        if (dtype := _plainest_type(self.texts(column))) != "text":
            return self.values(column, dtype)
        codes, texts = self.categories(column)
        same, distinct = pd.factorize(texts)
        return pd.Categorical.from_codes(same, pd.Index(distinct, dtype=object))[codes]

    def values(self, column: str | int, dtype: str | None = None) -> NDArray[Any]:
        """The cells as ``"text"`` or a NumPy type; by default as numbers if that changes none of them."""
        dtype = dtype or _plainest_type(self.texts(column))
        if dtype == "text":
            return self.text(column, allow_empty=True)
        try:
            if np.dtype(dtype).kind == "f":
                return self.numbers(column, allow_empty=True).astype(dtype)
            return self.raw(column).cast(pa.from_numpy_dtype(dtype)).to_numpy(zero_copy_only=False)
        except (pa.ArrowException, TypeError) as error:
            if isinstance(error, pa.ArrowInvalid) and np.dtype(dtype).kind in "iu":
                numbers, limits = self.numbers(column), np.iinfo(dtype)
                fits = numbers == np.round(numbers).clip(max(limits.min, -1e15), min(limits.max, 1e15))
                self.require(fits, column, f"must be a whole number that fits {dtype}.")
                return numbers.astype(dtype)
            where = f"{self.cells.source}, column {quoted(self.header(column))}"
            raise InputError(f"{where} must hold {dtype}: {error}.") from None


def _without_unused(cells: pa.DictionaryArray) -> pa.DictionaryArray:
    used = pc.dictionary_encode(cells.indices)
    return pa.DictionaryArray.from_arrays(used.indices, cells.dictionary.take(used.dictionary))


def _plainest_type(cells: pa.Array) -> str:
    if len(cells) > 100 and _plainest_type(cells[:100]) == "text":
        return "text"
    distinct = pc.unique(cells)
    whole, decimal = (
        r"0|-?[1-9]\d{0,14}",
        r"-?(0|[1-9]\d*)([.,]\d+)?[eE][-+]?\d+|-?(0|[1-9]\d*)[.,]\d+|-?inf|",
    )
    for dtype, pattern in (("int64", whole), ("float64", f"{whole}|{decimal}")):
        if pc.all(pc.match_substring_regex(distinct, f"^({pattern})$")).as_py():
            return dtype
    return "text"


def _matches(headers: list[str], wanted: Aliases) -> dict[str, int]:
    keys = [header_key(header) for header in headers]
    found: dict[str, int] = {}
    for name, aliases in wanted.items():
        spellings = aliases[1:] if aliases[:1] == ("!",) else (name, *aliases)
        exact = (headers.index(each) for each in spellings[:1] if each in headers)
        alike = (keys.index(key) for key in map(header_key, spellings) if key and key in keys)
        for index in (*exact, *alike):
            if name not in found and index not in found.values():
                found[name] = index
    return found


def only(header: str) -> tuple[str, str]:
    """The aliases of a column that the user has named: no other header will do."""
    return "!", header


def find_columns(cells: Cells, wanted: Aliases, required: Collection[str]) -> Columns | None:
    """The table under the first row that has the ``required`` headers, if there is one."""
    for row in range(min(len(cells), 1 if cells.headed else MOST_TITLE_ROWS)):
        headers = cells.row(row)
        if headers[0] == "#" and cells.delimiter == " ":
            del headers[0]
        if _matches(unguarded(headers), wanted).keys() >= set(required) and not _is_prose(cells, row):
            return under_header(below_title(cells, row), wanted)
    return None


def _is_prose(cells: Cells, row: int) -> bool:
    """Whether a title, split at its spaces, merely happens to contain the headers."""
    if cells.delimiter != " " or row + 1 == len(cells):
        return False
    return len([word for word in cells.row(row) if word != "#"]) > len(cells.row(row + 1))


def under_header(cells: Cells, wanted: Aliases) -> Columns:
    """The table whose header is the first row."""
    headers = unguarded(cells.row(0))
    if headers[0] == "#" and cells.delimiter == " ":
        del headers[0]
    headers[0] = headers[0].removeprefix("# ") if cells.row(0)[0].startswith("#") else headers[0]
    body = cells.between(1)
    if len(cells.columns) > 1:
        repeats = pc.and_(*(pc.equal(column[1:], column[0]) for column in cells.columns[:2]))
        for row in np.flatnonzero(repeats.fill_null(False).to_numpy(zero_copy_only=False))[::-1]:
            if len(headers) > 2 and body.row(row) == cells.row(0):
                body = body.keep(np.arange(len(body)) != row)
    body = without_total_row(without_remarks(body))
    refuse_row_of_units(body)
    if len(body) and len(body.row(0)) == len(headers) + 1 and _numbers_rows(body):
        headers.insert(0, "")  # R writes no header over its row names.
    for column in body.columns[len(headers) :]:
        if len(offending := np.flatnonzero(is_filled(column))):
            row = offending[0]
            raise InputError(
                f"{body.place(row)} has more cells than the {len(headers)} of the header. Put quotation "
                f"marks around a cell that holds the delimiter, or set {option('delimiter')}."
            )
    found = _matches(headers, wanted)
    for header in filter(None, headers):
        if headers.count(header) > 1:
            raise InputError(f"{cells.place(0)}: two columns are headed {quoted(header)}. Rename one.")
    return Columns(body, headers, found)


def _numbers_rows(body: Cells) -> bool:
    return bool(body.row(0)[-1]) and body.columns[0][:3].to_pylist() == ["1", "2", "3"]


def read_columns(
    path: PathLike, wanted: Aliases, required: Collection[str], options: TextOptions | None = None
) -> Columns:
    """The table in a file, with the ``wanted`` columns found under any of their headers.

    For example, ``read_columns(path, {"type": ["name"], "count": ["cells"]}, required=["type"])``.
    """
    cells = read_cells(path, options)
    table = find_columns(cells, wanted, required)
    if table is None:
        raise InputError(
            f"{cells.source} needs a header with the columns {listed(required)}, "
            f"but begins with {listed(cells.row(0))}. Add or correct the header."
        )
    note(cells.source, cells.notes)
    return table
