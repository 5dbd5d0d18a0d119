"""A rectangle of numbers, with the labels of its rows and columns if it has any."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import counted, note, option, quoted
from brian2wiring.formats.tabular.borders import mostly_text, without_borders
from brian2wiring.formats.tabular.cells import Cells, TextOptions
from brian2wiring.formats.tabular.guarding import TOTAL, unguarded
from brian2wiring.formats.tabular.margins import (
    below_title,
    refuse_row_of_units,
    without_remarks,
    without_title,
)
from brian2wiring.formats.tabular.numbers import is_number
from brian2wiring.formats.tabular.sources import read_cells
from brian2wiring.formats.tabular.spelling import respelled
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.atomic import PathLike

#: For each value of the option ``labels``: whether rows have labels, and whether columns have.
LABELS = {"both": (True, True), "rows": (True, False), "columns": (False, True), "none": (False, False)}
#: What people write where a neuron meets itself.
MARKS_OF_SELF = ("x", "×", "*", "/", "\\", ".", "self")


@dataclass(frozen=True)
class Matrix:
    """``values`` has NaN where a cell is empty. Labels are None if the file has none."""

    values: FloatArray
    row_labels: list[str] | None
    column_labels: list[str] | None
    #: The text above the row labels, which often says what the rows are.
    corner: str
    cells: Cells
    #: The line of each value, where the file has a line for each.
    lines: IntArray | None = None

    def place(self, row: int, column: int | None = None) -> str:
        """Such as ``table.csv, line 4, column "L4_PV"``."""
        if column is None:
            return self.cells.place(row)
        if self.lines is not None:
            return f"{self.cells.source}, {self.cells.unit} {self.lines[row, column]}"
        label = quoted(self.column_labels[column]) if self.column_labels else column + 1
        return f"{self.cells.place(row)}, column {label}"


def _find_labels(cells: Cells) -> tuple[bool, bool]:
    """Whether the first column holds labels, and whether the first row does."""
    top, side = cells.row(0), [cell or "" for cell in cells.columns[0].to_pylist()]
    top_differ, side_differ = (len(set(each[1:])) == len(each) - 1 > 0 for each in (top, side))
    if len(side) > 1 and len(top) == len(cells.row(1)) - 1 and top_differ and side_differ:
        return True, True
    rows, columns = mostly_text(side[1:]), mostly_text(top[1:]) or cells.headed
    if top_differ and side_differ and not is_number(top[0]) and all(top[1:]) and all(side[1:]):
        # Labels may be numbers. Then the corner is empty or a word, or both sides list the same.
        alike = set(top[1:]) == set(side[1:])
        if not top[0] or alike or not (rows or columns):
            return True, True
        if columns and not rows and len(side) - 1 != len(top) and not cells.headed:
            return True, True
    if not rows and not columns:
        ids = set(top[1:]) == set(side[1:]) and top_differ and len(top) > 8
        rows = ids or (len(top) == len(side) + 1 > 4 and len(set(side)) == len(side))
        columns = ids or (len(side) == len(top) + 1 > 4 and len(set(top)) == len(top))
        if rows or columns:
            sides = " and ".join(["column"] * rows + ["row"] * columns)
            cells.notes.append(f"Took the numbers in the first {sides} for labels ({option('labels')}).")
    return rows, columns


def find_matrix(cells: Cells, labels: str | None = None) -> Matrix:
    """The matrix among ``cells``, without titles and totals. ``labels`` is a key of `LABELS`."""
    if labels is not None and labels not in LABELS:
        raise InputError(f'labels is "{labels}", but must be one of {", ".join(LABELS)}.')
    cells = without_remarks(without_title(cells)).without_empty_columns()
    cells = cells if labels else without_borders(cells)
    while not cells.headed and len(cells) > 2 and all(mostly_text(cells.row(row)[1:]) for row in (0, 1)):
        if len({*cells.row(0)[1:]} & {*cells.columns[0][2:].to_pylist()} - {""}) > 1:
            break
        cells = below_title(cells, 1)
    if not len(cells):
        raise InputError(f"{cells.source} holds only remarks. Give a file with a table in it.")
    has_rows, has_columns = LABELS[labels] if labels else _find_labels(cells)
    top, body = unguarded(cells.row(0)), cells.between(has_columns)
    if not len(body) or len(body.columns) <= has_rows:
        raise InputError(f"{cells.source} has no rows of numbers. Is {option('delimiter')} needed?")
    if has_rows and has_columns and top[0] and len(top) == len(body.row(0)) - 1:
        top.insert(0, "")
    _check_widths(body, len(top))
    columns = body.columns[has_rows : len(top)]
    matrix = Matrix(
        np.empty((len(body), len(columns))),
        unguarded(body.columns[0].to_pylist()) if has_rows else None,
        top[has_rows:] if has_columns else None,
        top[0] if has_rows and has_columns else "",
        body,
    )
    columns = _without_marks_on_diagonal(columns, matrix)
    numbers = body.numbers(pa.concat_arrays(columns), lambda i: matrix.place(*divmod(i, len(body))[::-1]))
    matrix = _without_totals(replace(matrix, values=numbers.reshape(len(columns), len(body)).T))
    if has_rows:
        refuse_row_of_units(body)
    _check_labels(matrix.row_labels, "row", cells)
    _check_labels(matrix.column_labels, "column", cells)
    return _spelled_alike(matrix)


def _without_marks_on_diagonal(columns: list[pa.Array], matrix: Matrix) -> list[pa.Array]:
    """The columns, with an empty cell wherever a label meets itself in a mark such as X."""
    row_of = {label.casefold(): row for row, label in enumerate(matrix.row_labels or [])}
    columns = list(columns)
    for index, label in enumerate(map(str.casefold, (matrix.column_labels or [])[: len(columns)])):
        if label in row_of and (columns[index][row_of[label]].as_py() or "").lower() in MARKS_OF_SELF:
            cells = columns[index].to_pylist()
            cells[row_of[label]] = ""
            columns[index] = pa.array(cells, columns[index].type)
    return columns


def _spelled_alike(matrix: Matrix) -> Matrix:
    """A column whose label differs from a row's in letter case alone gets that row's label."""
    rows = matrix.row_labels or []
    columns = respelled(matrix.column_labels or [], rows)
    matrix = replace(matrix, column_labels=columns or None)
    lone_rows, lone_columns = set(rows) - set(columns), set(columns) - set(rows)
    spelling = {label.casefold(): label for label in lone_rows}
    matched = [spelling.get(each.casefold(), each) if each in lone_columns else each for each in columns]
    if matched == columns or len(spelling) < len(lone_rows) or len(set(matched)) < len(columns):
        return matrix
    matrix.cells.notes.append("Matched columns to rows whose labels differ only in letter case.")
    return replace(matrix, column_labels=matched)


def _check_widths(body: Cells, width: int) -> None:
    reached = sum(column.is_valid().to_numpy(zero_copy_only=False).astype(int) for column in body.columns)
    for row in np.flatnonzero(reached != width):
        found = body.row(row)
        if (len(found) < width and not TOTAL.fullmatch(found[0])) or any(found[width:]):
            raise InputError(
                f"{body.place(row)} has {counted(len(found), 'cell')}, but the first row has {width}. "
                "Give every row of the matrix the same number."
            )


def _without_totals(matrix: Matrix) -> Matrix:
    def entries(labels: list[str] | None, size: int) -> list[int]:
        return [i for i in range(size) if not (labels and i in (0, size - 1) and _is_total(labels[i]))]

    rows = entries(matrix.row_labels, matrix.values.shape[0])
    columns = entries(matrix.column_labels, matrix.values.shape[1])
    if (len(rows), len(columns)) == matrix.values.shape:
        return matrix
    matrix.cells.notes.append("Skipped the totals at the edge of the matrix.")
    return Matrix(
        matrix.values[np.ix_(rows, columns)],
        matrix.row_labels and [matrix.row_labels[row] for row in rows],
        matrix.column_labels and [matrix.column_labels[column] for column in columns],
        matrix.corner,
        matrix.cells.keep(np.isin(np.arange(len(matrix.cells)), rows)),
    )


def _is_total(label: str) -> bool:
    # "All" is what pandas calls the margins of a pivot table.
    return label == "All" or bool(TOTAL.fullmatch(label))


def _check_labels(labels: list[str] | None, side: str, cells: Cells) -> None:
    seen = set()
    for number, label in enumerate(labels or [], 1):
        if not label or label in seen:
            fault = f"repeats the label {quoted(label)}" if label else "has no label"
            raise InputError(
                f"{cells.source}: {side} {number} of the matrix {fault}. Give each a label of its own, "
                f"or say which sides have labels with {option('labels')}."
            )
        seen.add(label)


def read_matrix(path: PathLike, options: TextOptions | None = None, labels: str | None = None) -> Matrix:
    """The matrix in a file. Rows and columns keep the file's order, so match them by label."""
    matrix = find_matrix(read_cells(path, options), labels)
    note(matrix.cells.source, matrix.cells.notes)
    return matrix
