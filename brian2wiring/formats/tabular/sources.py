"""Cells from delimited text, workbooks, Parquet, Feather and frames, told apart by their content."""

import io
import re
import zipfile
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from python_calamine import CalamineError, CalamineWorkbook

from brian2wiring.errors import InputError, suggestion
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.tabular.cells import PADDING, TEXT, Cells, TextOptions, columns_of
from brian2wiring.formats.tabular.decoding import as_utf8, check_size, read_bytes
from brian2wiring.formats.tabular.delimited import split_text
from brian2wiring.formats.tabular.foreign import refuse_foreign_text
from brian2wiring.support.atomic import PathLike

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_COLUMNAR = (b"PAR1\x15", b"ARROW1\0", b"FEA1\0")
_ERROR_CELL = re.compile(rb'<c r="(\w+)"[^>]* t="e"')
_GROUPED = re.compile(r"\s*-?[1-9]\d{0,2}\.\d{3}\s*")
#: Beyond this a spreadsheet has rounded the last digits of a whole number away.
_EXACT = 1e15


def read_cells(path: PathLike, options: TextOptions | None = None, content: bytes | None = None) -> Cells:
    """The cells of a file, without empty rows and columns. Pass ``content`` if it is already read."""
    options = options or TextOptions()
    content = read_bytes(path) if content is None else content
    if content.startswith(_WORKBOOKS):
        cells = _sheet_cells(content, str(path), options)
    elif options.sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave {option('sheet')} out.")
    elif content.startswith(_COLUMNAR):
        cells = _columnar_cells(content, str(path))
    else:
        text = as_utf8(content, path, options.encoding)
        refuse_foreign_text(text, path)
        cells = split_text(text, str(path), options)
    cells = cells.without_empty_rows().without_empty_columns()
    if not len(cells):
        raise InputError(f"{path} is empty. Give a file with a table in it.")
    return cells


def is_text(content: bytes) -> bool:
    """Whether this is none of the binary kinds of table."""
    return not content.startswith(_WORKBOOKS + _COLUMNAR)


def _sheet_cells(content: bytes, source: str, options: TextOptions) -> Cells:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        name = _chosen_sheet(book, source, options.sheet)
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
    except CalamineError as error:
        raise InputError(f"{source} cannot be read as a workbook: {error}. Save it again.") from None
    notes = _error_cells(content)
    if others := [other for other in book.sheet_names if other != name]:
        if options.sheet is None:
            notes.append(f"Read the sheet {quoted(name)}, not {listed(others)} ({option('sheet')}).")
        source = f"{source}, sheet {quoted(name)}"
    columns = columns_of([[_cell_text(cell, options.decimal) for cell in row] for row in rows])
    # A spreadsheet keeps 1.200 as text when it does not take the point for a decimal mark.
    grouped = any(isinstance(cell, str) and _GROUPED.fullmatch(cell) for row in rows for cell in row)
    lines = np.arange(len(rows)) + 1
    unchosen = tuple(others) if options.sheet is None else ()
    return Cells(
        source,
        columns,
        lines,
        "row",
        options.decimal,
        comma_likely=grouped,
        other_sheets=unchosen,
        notes=notes,
    )


def _error_cells(content: bytes) -> list[str]:
    """A note if formulas have failed, because the library gives such cells as empty."""
    if not content.startswith(b"PK"):
        return []
    archive = zipfile.ZipFile(io.BytesIO(content))
    for part in archive.namelist():
        if part.startswith("xl/worksheets/") and (found := _ERROR_CELL.search(archive.read(part))):
            return [
                f"A sheet has errors such as #DIV/0! (first in {found[1].decode()}), which read as empty."
            ]
    return []


def _chosen_sheet(book: CalamineWorkbook, source: str, wanted: str | int | None) -> str:
    """The sheet asked for, or else the first that is more than a page of remarks."""
    names = book.sheet_names
    if wanted is None:
        sheets = map(book.get_sheet_by_name, names)
        return next((sheet.name for sheet in sheets if min(sheet.width, sheet.height) > 1), names[0])
    known = {str(number): name for number, name in enumerate(names, 1)}
    known |= {name.strip().lower(): name for name in names}
    if (key := str(wanted).strip().lower()) not in known:
        raise InputError(f"{source} has no sheet {quoted(wanted)}.{suggestion(wanted, names)}")
    return known[key]


def _cell_text(cell: Any, decimal: str | None) -> str:
    if not isinstance(cell, float):
        return str(cell)
    if cell.is_integer():
        return str(int(cell)) if abs(cell) < _EXACT else f"{cell:.16e}".replace(".", decimal or ".")
    return repr(cell).replace(".", decimal or ".")


def _columnar_cells(content: bytes, source: str) -> Cells:
    from pyarrow import feather, parquet

    try:
        if content.startswith(b"PAR1"):
            file = parquet.ParquetFile(pa.BufferReader(content))
            check_size(8 * file.metadata.num_rows * file.metadata.num_columns, source)
            table = file.read()
        else:
            table = feather.read_table(pa.BufferReader(content))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{source} is damaged: {error} Copy or save it again.") from None
    columns = list(zip(table.column_names, table.columns, strict=True))
    labels = [("", column) for name, column in columns if name == "__index_level_0__"]
    return _typed_cells(labels + [each for each in columns if each[0] != "__index_level_0__"], source)


def frame_cells(frame: pd.DataFrame, source: str = "the frame") -> Cells:
    """The cells of a frame. Its index is the first column, unless it merely numbers the rows."""
    columns = [(str(name), _arrow(values)) for name, values in frame.items()]
    if any(frame.index.names) or not isinstance(frame.index, pd.RangeIndex):
        levels = [frame.index.get_level_values(level) for level in range(frame.index.nlevels)]
        kept = [level for level in levels if level.name is None or level.name not in frame.columns]
        columns = [(str(level.name or ""), _arrow(level)) for level in kept] + columns
    return _typed_cells(columns, source)


def _arrow(values: pd.Series | pd.Index) -> pa.ChunkedArray:
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError):
        array = pa.array([None if value is None or value != value else str(value) for value in values])
    return array if isinstance(array, pa.ChunkedArray) else pa.chunked_array([array])


def _typed_cells(named: list[tuple[str, pa.ChunkedArray]], source: str) -> Cells:
    columns = [
        pa.concat_arrays([pa.array([name.strip(PADDING)], TEXT), *_as_text(values).chunks])
        for name, values in named
        if _has_text_form(values.type)
    ]
    lost = [name for name, values in named if not _has_text_form(values.type)]
    notes = [f"Left out the columns {listed(lost)}, whose cells are neither text nor numbers."] * bool(lost)
    lines = np.arange(len(columns[0]) if columns else 0, dtype=np.int32)
    return Cells(source, columns, lines, "row", ".", headed=True, notes=notes)


def _is_list_of_numbers(kind: pa.DataType) -> bool:
    is_list = pa.types.is_list(kind) or pa.types.is_large_list(kind) or pa.types.is_fixed_size_list(kind)
    return is_list and (pa.types.is_integer(kind.value_type) or pa.types.is_floating(kind.value_type))


def _has_text_form(kind: pa.DataType) -> bool:
    return _is_list_of_numbers(kind) or not (pa.types.is_nested(kind) or pa.types.is_binary(kind))


def _as_text(values: pa.ChunkedArray) -> pa.ChunkedArray:
    if _is_list_of_numbers(values.type):
        inside = pc.binary_join(values.cast(pa.list_(pa.string())), " ")
        values = pc.binary_join_element_wise("[", inside, "]", "")
    if pa.types.is_floating(values.type):
        numbers = values.drop_null().to_numpy()
        if (np.abs(numbers) < _EXACT).all() and (numbers == np.round(numbers)).all():
            values = values.cast(pa.int64())
    return pc.utf8_trim(values.cast(TEXT), PADDING).fill_null("")
