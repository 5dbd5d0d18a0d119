"""What people put around a table: titles, comments, footnotes and totals."""

import re

import numpy as np
import pyarrow.compute as pc

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import counted, listed, quoted
from brian2wiring.formats.tabular.cells import Cells
from brian2wiring.formats.tabular.guarding import TOTAL
from brian2wiring.formats.tabular.numbers import is_number

#: A table begins within this many rows.
MOST_TITLE_ROWS = 50


def below_title(cells: Cells, start: int) -> Cells:
    """The rows from ``start`` on, with a note of those above."""
    if start:
        title = quoted(" ".join(cells.row(0)).strip())
        cells.notes.append(f"Skipped {counted(start, cells.unit)} above the table ({title}).")
    return cells.between(start).without_empty_columns() if start else cells


def without_title(cells: Cells) -> Cells:
    """Without the comments and short lines of words above a table whose header is not known."""
    if cells.headed:
        return cells
    rows = [cells.row(row) for row in range(min(len(cells), MOST_TITLE_ROWS))]
    width = len(rows[-1]) if len(rows) < 3 else int(np.median([len(row) for row in rows[-3:]]))
    start = next((index for index, row in enumerate(rows) if not _is_title(row, width)), 0)
    return below_title(cells, start)


def _is_title(row: list[str], width: int) -> bool:
    words = [cell for cell in row if cell]
    if re.match(r"[#%]+(\s|$)|//", words[0]):
        return True
    if all(map(is_number, words)):
        return False
    alone = len(words) == 1 < width and bool(row[0]) and (len(row) == 1 or " " in row[0] or width > 2)
    return alone or (not width - 1 <= len(row) <= width and any(not is_number(word) for word in words[1:]))


def without_remarks(cells: Cells) -> Cells:
    """Without comments, and without the sentences under the table. A row of data may begin with ``#``."""
    if cells.headed or not len(cells):
        return cells
    usual = float(np.median(cells.between(0, 1000).filled()))
    remark = pc.starts_with(cells.columns[0], "#").fill_null(False).to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(remark)[cells.keep(remark).filled() == usual]:
        remark[row] = cells.row(row)[0].partition(" ")[0].strip("#") == ""
    for row in range(len(cells) - 1, 0, -1):
        if not (remark[row] or _is_sentence(cells, row, usual)):
            break
        remark[row] = True
    if remark.any():
        first = quoted(" ".join(cells.row(int(remark.argmax()))).strip())
        cells.notes.append(f"Skipped {counted(int(remark.sum()), 'remark')} ({first}).")
    return cells.keep(~remark)


def _is_sentence(cells: Cells, row: int, usual: float) -> bool:
    words = [cell for cell in cells.row(row) if cell]
    return usual > 1 and len(words) == 1 and " " in words[0] and not is_number(words[0])


def refuse_row_of_units(body: Cells) -> None:
    """Refuse a first row under the header that has only short words, and only above columns of numbers."""
    if len(body) < 2 or body.headed or body.row(0)[0]:
        return
    cells = [(top, below) for top, below in zip(body.row(0), body.row(1), strict=False) if top]
    if all(len(top) < 13 and not is_number(top) and is_number(below) for top, below in cells):
        raise InputError(
            f"{body.place(0)} is a row of units ({listed(top for top, _ in cells)}). Remove it, and put any "
            "unit into its header, as in delay_ms."
        )


def without_total_row(cells: Cells) -> Cells:
    """Without a last row that is labelled as a total and either has gaps or adds up."""
    if len(cells) < 2:
        return cells
    last = cells.row(-1)
    label, *others = [cell for cell in last if cell]
    if not TOTAL.fullmatch(label) or not all(map(is_number, others)):
        return cells
    has_gaps = len(others) + 1 < sum(map(bool, cells.row(-2)))
    if not has_gaps and not all(_adds_up(cells, i) for i, cell in enumerate(last) if cell and cell != label):
        return cells
    cells.notes.append(f"Skipped the totals in {cells.unit} {cells.lines[-1]}.")
    return cells.between(0, -1)


def _adds_up(cells: Cells, column: int) -> bool:
    if not all(is_number(cell or "0") for cell in cells.columns[column][-100:].to_pylist()):
        return False
    numbers = cells.numbers(cells.columns[column], cells.place)
    return bool(np.isclose(np.nansum(numbers[:-1]), numbers[-1], rtol=1e-3))
