"""A short way into long, regular edge lists. Their first lines show the columns, and the rest is coded.

At the first thing that is not regular it steps aside, and leaves the explaining to the general reader.
"""

from dataclasses import replace
from mmap import mmap

import numpy as np
import pyarrow.compute as pc

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.edge_lists import read_edges
from brian2wiring.formats.connectomes.meanings import with_meanings
from brian2wiring.formats.connectomes.recognition import find_wiring
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Columns, read_cells
from brian2wiring.formats.tabular.coded import coded_columns
from brian2wiring.formats.tabular.guarding import TOTAL

_HEAD_BYTES = 2**14
_MOST_COLUMNS, _WIDEST_CELL = 30, 200


def read_long_list(content: bytes | mmap, source: str, options: ReadOptions) -> Wiring | None:
    """The wiring in UTF-8 text, or None if that is not a long and regular edge list."""
    head = content[: content.find(b"\n", _HEAD_BYTES) + 1]
    if (
        not head
        or options.encoding
        or not head.isascii()
        or (rows := _regular_head(head, source, options)) is None
    ):
        return None
    ends = [rows.found["pre"], rows.found["post"]]
    groups = [ends, *([index] for index in range(len(rows.headers)) if index not in ends)]
    longest = [max(pc.max(pc.binary_length(rows.raw(index))).as_py() for index in group) for group in groups]
    start = sum(len(line) + 1 for line in head.split(b"\n")[: rows.cells.lines[0] - 1])
    # Later cells may be longer than the first. Narrow ones are quicker, so they are tried first.
    for spare in (2, 40) if max(longest) < _WIDEST_CELL else ():
        widths = [(length + spare + 7) // 8 * 8 for length in longest]
        if columns := coded_columns(content, start, str(rows.cells.delimiter), groups, widths):
            lines = np.arange(rows.cells.lines[0], rows.cells.lines[0] + len(columns[0]), dtype=np.int32)
            rows = replace(rows, cells=replace(rows.cells, columns=columns, lines=lines))
            return None if _has_margins(rows) else read_edges(with_meanings(rows, options), options)
    return None


def _regular_head(head: bytes, source: str, options: ReadOptions) -> Columns | None:
    """The first rows, if they are an edge list with a row on each line, and no column was dropped."""
    try:
        rows = find_wiring(read_cells(source, options, head), options)
    except InputError:
        return None
    if not isinstance(rows, Columns) or not len(rows) or len(rows.headers) > _MOST_COLUMNS:
        return None
    on_each_line = np.array_equal(rows.cells.lines, np.arange(rows.cells.lines[0], head.count(b"\n") + 1))
    is_whole = len(rows.cells.columns) == len(rows.headers) and rows.found["pre"] != rows.found["post"]
    return rows if on_each_line and is_whole and head.count(b"\r") == head.count(b"\r\n") else None


def _has_margins(rows: Columns) -> bool:
    """Whether some row may be empty, a comment, the header again or the totals."""
    first = rows.cells.columns[0].dictionary
    odd = pc.or_(pc.starts_with(first, "#"), pc.or_(pc.equal(first, ""), pc.equal(first, rows.headers[0])))
    return pc.any(odd).as_py() or bool(TOTAL.fullmatch(rows.cells.row(-1)[0]))
