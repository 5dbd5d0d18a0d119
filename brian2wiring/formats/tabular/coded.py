"""Splits long, regular text straight into dictionary-encoded columns, without holding its cells as text."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise
from mmap import mmap

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from brian2wiring.formats.tabular.cells import PADDING, TEXT
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.distinct import DistinctRows
from brian2wiring.support.kernels import kernel_without_allocation

_ROWS_AT_ONCE = 2**13
#: Each thread builds dictionaries of its own, which pays only for this many bytes.
_BYTES_PER_THREAD, _MOST_THREADS = 2**24, 4
_QUOTE, _NEWLINE, _RETURN = b'"\n\r'

#: For each group of columns: its distinct cells, and their numbers in blocks of shape (columns, rows).
Part = list[tuple[DistinctRows, list[IntArray]]]


def coded_columns(
    content: bytes | mmap, start: int, delimiter: str, groups: Sequence[Sequence[int]], widths: Sequence[int]
) -> list[pa.DictionaryArray] | None:
    """The trimmed columns of the UTF-8 lines from byte ``start`` on, or None if those are not regular.

    The columns of one of ``groups`` share a dictionary, which is in order of appearance. Their cells may have
    as many bytes as ``widths`` says for that group.
    """
    stop = len(content)
    while content[stop - 1] in b"\r\n":
        stop -= 1
    n_parts = min(pa.cpu_count(), _MOST_THREADS, (stop - start) // _BYTES_PER_THREAD + 1)
    cuts = (content.find(b"\n", start + (stop - start) * k // n_parts, stop) + 1 for k in range(1, n_parts))
    text = np.frombuffer(content, np.uint8)
    pieces = [text[first:last] for first, last in pairwise([start, *filter(None, cuts), stop])]
    with ThreadPoolExecutor(n_parts) as threads:
        found = list(threads.map(lambda piece: _coded(piece, ord(delimiter), groups, widths), pieces))
    if len(parts := [part for part in found if part is not None]) < len(found):
        return None
    columns = {}
    for group, shares in zip(groups, zip(*parts, strict=True), strict=True):
        distinct, blocks = shares[0]
        for own, own_blocks in shares[1:]:
            blocks += map(distinct.add(own.rows).take, own_blocks)
        codes = np.concatenate(blocks, 1, np.empty((len(group), sum(len(b.T) for b in blocks)), np.int32))
        try:
            written = pa.array(np.ascontiguousarray(distinct.rows).view(f"S{distinct.rows.shape[1]}").ravel())
            trimmed = pc.dictionary_encode(pc.utf8_trim(written.cast(TEXT), PADDING))
        except pa.ArrowInvalid:
            return None
        codes = codes if len(trimmed.dictionary) == len(written) else trimmed.indices.to_numpy()[codes]
        for column, indices in zip(group, codes, strict=True):
            columns[column] = pa.DictionaryArray.from_arrays(indices, trimmed.dictionary, safe=False)
    return [columns[index] for index in sorted(columns)]


def _coded(
    text: NDArray[np.uint8], delimiter: int, groups: Sequence[Sequence[int]], widths: Sequence[int]
) -> Part | None:
    bounds = np.cumsum(
        [0, *(len(group) * width * _ROWS_AT_ONCE for group, width in zip(groups, widths, strict=True))]
    )
    # For each column: where its first cell lies among the cells, the step to the next, and a cell's room.
    places = np.zeros((sum(map(len, groups)), 3), np.int64)
    for group, width, first in zip(groups, widths, bounds, strict=False):
        places[list(group)] = [(first + k * width, len(group) * width, width) for k in range(len(group))]
    tables, blocks = [DistinctRows(width) for width in widths], [list[IntArray]() for _ in groups]
    cells, position = np.empty(bounds[-1], np.uint8), 0
    while position < len(text):
        cells.fill(0)
        position, n_rows = _split(text, position, delimiter, places, cells)
        if n_rows < 0:
            return None
        for k, (group, width) in enumerate(zip(groups, widths, strict=True)):
            rows = cells[bounds[k] : bounds[k + 1]].reshape(-1, width)[: n_rows * len(group)]
            blocks[k].append(tables[k].add(rows).reshape(n_rows, -1).T)
    return list(zip(tables, blocks, strict=True))


@kernel_without_allocation
def _split(
    text: NDArray[np.uint8], position: int, delimiter: int, places: IntArray, cells: NDArray[np.uint8]
) -> tuple[int, int]:
    """Copy the cells of some lines to their ``places``. Returns the next position and the number of lines.

    That is -1 if a line has too few or too many cells, a control character, a cell that is too long, or
    quotation marks that do not enclose one whole cell.
    """
    # Unsigned indices spare the check for negative ones, which takes a third of the time.
    at, end, one = np.uint64(position), np.uint64(len(text)), np.uint64(1)
    for row in range(_ROWS_AT_ONCE):
        if at >= end:
            return int(np.int64(at)), row
        for column in range(len(places)):
            out = np.uint64(places[column, 0] + row * places[column, 1])
            is_quoted = at < end and text[at] == _QUOTE
            at += np.uint64(is_quoted)
            closing, limit = _QUOTE if is_quoted else delimiter, min(end, at + np.uint64(places[column, 2]))
            while at < limit and text[at] != closing and text[at] >= ord(" ") and text[at] != _QUOTE:
                cells[out] = text[at]
                at, out = at + one, out + one
            if is_quoted and (at >= end or text[at] != _QUOTE):
                return 0, -1
            at += np.uint64(is_quoted)
            is_last = column == len(places) - 1
            at += np.uint64(is_last and at < end and text[at] == _RETURN)
            if (text[at] if at < end else _NEWLINE) != (_NEWLINE if is_last else delimiter):
                return 0, -1
            at += one
    return int(np.int64(at)), _ROWS_AT_ONCE
