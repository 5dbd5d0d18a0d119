"""Writes CSV that spreadsheets open safely and that reads back exactly."""

import gzip
import re
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from brian2wiring.formats.tabular.cells import TEXT
from brian2wiring.formats.tabular.guarding import guarded
from brian2wiring.support.arrays import IntArray, TextArray

_ROWS_AT_ONCE = 2**18
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]')


class Names(NamedTuple):
    """A column of names, as each row's index among them. An empty name is told from an empty cell."""

    indices: IntArray
    names: TextArray


def type_name(values: NDArray[Any]) -> str:
    """What a reader must know to restore a column: a NumPy type of numbers, or ``"text"``."""
    return values.dtype.name if values.dtype.kind in "biuf" else "text"


def as_texts(values: NDArray[Any]) -> TextArray:
    """Any column as strings, a missing value being the empty one."""
    return np.where(pd.isna(values), "", np.array([str(value) for value in values], dtype=object))


def text_cells(texts: Iterable[str], keep_empty: bool = False) -> list[str]:
    """Texts as they stand in a CSV file: quoted where needed, and never a formula to a spreadsheet.

    With ``keep_empty``, an empty text stays an empty cell.
    """
    cells = (text if keep_empty and not text else guarded(text) for text in texts)
    return ['"' + cell.replace('"', '""') + '"' if _NEEDS_QUOTES.search(cell) else cell for cell in cells]


def _prepared(column: NDArray[Any] | Names) -> tuple[NDArray[Any], pa.Array | None]:
    """Numbers, or indices and the cells that they stand for."""
    if isinstance(column, Names):
        return column.indices, pa.array(text_cells(column.names), TEXT)
    if type_name(column) != "text":
        return column, None
    indices, texts = pd.factorize(as_texts(column))
    return indices, pa.array(text_cells(texts, keep_empty=True), TEXT)


def _formatted(values: NDArray[Any], cells: pa.Array | None) -> pa.Array:
    if cells is not None:
        return cells.take(np.ascontiguousarray(values))
    numbers = values.astype(float) if values.dtype.kind == "f" else np.ascontiguousarray(values)
    return pa.array(numbers, from_pandas=True).cast(TEXT).fill_null("")


def write_csv(path: Path, columns: Mapping[str, NDArray[Any] | Names], append: bool = False) -> None:
    """Write UTF-8, gzipped if ``path`` ends in ``.gz``. NaN is an empty cell.

    With ``append``, the rows follow those that the file has, without a header.
    """
    prepared = [_prepared(column) for column in columns.values()]
    comma, newline, nothing = (pa.scalar(text, TEXT) for text in (",", "\n", ""))
    opened = partial(gzip.open, compresslevel=4) if path.suffix.lower() == ".gz" else open
    with opened(path, "ab" if append else "wb") as file:
        if not append:
            file.write((",".join(text_cells(columns)) + "\n").encode())
        for start in range(0, len(prepared[0][0]), _ROWS_AT_ONCE):
            cells = [_formatted(values[start : start + _ROWS_AT_ONCE], texts) for values, texts in prepared]
            lines = pc.binary_join_element_wise(pc.binary_join_element_wise(*cells, comma), nothing, newline)
            file.write(lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()])
