"""What people put along the sides of a matrix: headings of groups, numbers, remarks, the labels again."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from brian2wiring.formats.messages import counted, listed, option
from brian2wiring.formats.tabular.cells import Cells, is_filled
from brian2wiring.formats.tabular.numbers import is_number, share_of_numbers

#: The labels of the columns are among this many rows, and those of the rows this near to either side.
_DEPTH = 8
_SAMPLE_ROWS = 200


def mostly_text(cells: list[str]) -> bool:
    """Whether at least half of what is written is not a number."""
    return share_of_numbers(cells) <= 0.5


def _texts(column: pa.Array) -> list[str]:
    return column.fill_null("").to_pylist()


def _crossing(cells: Cells) -> tuple[int, int] | None:
    """The row and the column that list the same names; of several, those that share the most."""
    width = len(cells.columns)
    near = [column for column in range(width) if min(column, width - 1 - column) < _DEPTH]
    sides = {column: _texts(cells.columns[column][:_SAMPLE_ROWS]) for column in near}
    found = {}
    for row in range(min(len(cells), 1 if cells.headed else _DEPTH)):
        top = cells.row(row)
        for column, side in sides.items() if mostly_text(top) else ():
            across, down = {*top[:column], *top[column + 1 :]} - {""}, set(side[row + 1 :]) - {""}
            shared = list(across & down)
            if len(shared) > max(1, min(len(across), len(down)) / 2) and mostly_text(shared):
                found[row, column] = len(shared)
    return max(found, key=found.__getitem__, default=None)


def _counts_up(cells: list[str]) -> bool:
    return len(cells) > 3 and any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def _only_words(column: pa.Array) -> bool:
    distinct = _texts(column.unique())
    return not any(map(is_number, distinct)) and mostly_text(distinct)


def without_borders(cells: Cells) -> Cells:
    """The matrix alone, with its labels in the first row and column.

    Only where a row and a column that list the same names show where it lies. Whatever might be data
    is left in place, for the reader of the matrix to refuse.
    """
    if (crossing := _crossing(cells)) is None:
        return cells
    row, side = crossing
    top, below = [column[row].as_py() or "" for column in cells.columns], cells.between(row + 1)
    labelled = is_filled(below.columns[side])
    body = below.keep(labelled)
    names, kept, outer = set(_texts(body.columns[side])), list[int](), list[int]()
    for index, column in enumerate(body.columns):
        if index == side or not (top[index] or is_filled(column).any()):
            continue
        in_front = not top[index] and not kept and (index < side or _counts_up(_texts(column)))
        again = column.equals(body.columns[side])
        is_border = top[index] not in names and (in_front or again or _only_words(column))
        (outer if is_border else kept).append(index)
    if not all(top[index] and not _only_words(body.columns[index]) for index in kept):
        return cells
    for unlabelled in np.flatnonzero(~labelled):
        written = [cell for index in kept if (cell := below.columns[index][unlabelled].as_py())]
        if written and not _counts_up(written) and len(set(written) & set(top)) <= len(written) / 2:
            return cells
    rows = np.concatenate([np.arange(row + 1) == row, labelled])
    if outer or not rows.all():
        headers = [top[index] for index in outer if top[index]]
        cells.notes.append(
            f"Skipped {counted(np.count_nonzero(~rows), cells.unit)} and {counted(len(outer), 'column')} "
            f"around the matrix ({f'{listed(headers)}; ' if headers else ''}{option('labels')})."
        )
    columns = [cells.columns[side].fill_null(""), *(cells.columns[index] for index in kept)]
    return replace(cells, columns=columns).keep(rows)
