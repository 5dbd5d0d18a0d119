"""A short way through long, regular exports whose ids and counts are all plain integers.

It gives what the general reader gives, without ever holding the cells as text. At the first thing that
is not regular it steps aside, and leaves the explaining to the general reader.
"""

from concurrent.futures import ThreadPoolExecutor
from mmap import mmap

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from brian2wiring.formats.connectomes.edge_lists import further_columns, record_of
from brian2wiring.formats.connectomes.ends import find_edge_columns
from brian2wiring.formats.connectomes.meanings import signed_weights, with_meanings
from brian2wiring.formats.connectomes.names import number_ids
from brian2wiring.formats.connectomes.row_choices import nested_regions
from brian2wiring.formats.connectomes.wiring import Wiring, table_of_values
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import Columns, read_cells
from brian2wiring.formats.tabular.cells import PADDING
from brian2wiring.formats.tabular.guarding import unguarded
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.kernels import kernel

_HEAD_BYTES = 2**16
_QUOTE = ord('"')
_TYPES = {
    "pre": pa.uint64(),
    "post": pa.uint64(),
    "count": pa.int32(),
    "region": pa.dictionary(pa.int32(), pa.string()),
    "transmitter": pa.dictionary(pa.int32(), pa.string()),
}


@kernel
def _padded_numbers(text: NDArray[np.uint8], delimiter: int) -> int:
    """How many cells begin like 007, 0x7 or +7, which as names differ from 7."""
    found = 0
    for i in range(len(text) - 2):
        before, first, second = text[i], text[i + 1], text[i + 2]
        opens = (before == delimiter) | (before <= ord(" ")) | (before == _QUOTE)
        continues = (
            ((second >= ord("0")) & (second <= ord("9"))) | (second == ord("x")) | (second == ord("X"))
        )
        found += opens & (((first == ord("0")) & continues) | (first == ord("+")))
    return found


@kernel
def _has_plain_quotes(text: NDArray[np.uint8], delimiter: int) -> bool:
    """Whether each pair of quotation marks encloses one whole cell, on one line, as R and Arrow write."""
    is_open = False
    for i, letter in enumerate(text):
        if letter == _QUOTE:
            outside = i + 1 if is_open else i - 1
            if 0 <= outside < len(text) and text[outside] not in (delimiter, ord("\n"), ord("\r")):
                return False
            is_open = not is_open
        elif letter < ord(" ") and is_open:
            return False
    return not is_open


def _regular_head(content: bytes | mmap, source: str, options: ReadOptions) -> Columns | None:
    """The first rows, if they promise an export."""
    chosen = options.form, options.labels, options.kind, options.rows, options.header, options.sheet
    end = content.find(b"\n", _HEAD_BYTES) + 1
    if (
        not end
        or options.named_columns
        or options.declined_columns
        or any(each is not None for each in chosen)
    ):
        return None
    if options.encoding or not content[:end].isascii():
        return None
    cells = read_cells(source, options, content[:end])
    rows = find_edge_columns(cells, options)
    if rows is None or "count" not in rows or not len(rows):
        return None
    rows = with_meanings(rows, options)
    if cells.notes or rows.found.keys() - _TYPES.keys() or signed_weights(rows) is not None:
        return None
    first_line = content[: content.find(b"\n")].decode(errors="replace").split(cells.delimiter)
    as_written = [header.strip(PADDING + '"') for header in first_line] == rows.headers
    return rows if as_written and ("region" in rows or not rows.others) else None


def read_export(content: bytes | mmap, source: str, options: ReadOptions) -> Wiring | None:
    """The wiring in UTF-8 text, or None if that is not a long and regular export."""
    rows = _regular_head(content, source, options)
    if rows is None or not rows.cells.delimiter:
        return None
    letters, delimiter = np.frombuffer(content, np.uint8), ord(rows.cells.delimiter)
    last_quote = content.rfind(b'"')
    if last_quote >= 0 and not _has_plain_quotes(letters[: last_quote + 2], delimiter):
        return None
    # The neuropils of a Codex export never nest, so they need not be read.
    keys = [key for key in _TYPES if key in rows and rows.header(key) != "neuropil"]
    types = {f"f{rows.found[key]}": _TYPES[key] for key in keys}
    try:
        table = csv.read_csv(
            pa.py_buffer(content),
            csv.ReadOptions(skip_rows=1, column_names=[f"f{index}" for index in range(len(rows.headers))]),
            csv.ParseOptions(delimiter=rows.cells.delimiter, quote_char='"' if last_quote >= 0 else False),
            csv.ConvertOptions(column_types=types, include_columns=list(types), null_values=[]),
            memory_pool=pa.system_memory_pool(),
        )
    except pa.ArrowInvalid:
        return None
    if "region" in keys and nested_regions(np.array(_categorical(table[3]).categories)):
        return None
    with ThreadPoolExecutor(1) as beside:
        padded = beside.submit(_padded_numbers, letters, delimiter)
        texts = beside.submit(_categorical, table[len(keys) - 1]) if "transmitter" in rows else None
        names, pre, post = number_ids(table[0], table[1])
    if padded.result() or ("0" in names and "root" in rows.header("pre").lower()):
        return None
    notes, record = rows.cells.notes, record_of(rows, further_columns(rows), options.values or "counts")
    extra = {rows.header("transmitter"): texts.result()} if texts else {}
    values = np.concatenate([chunk.to_numpy() for chunk in table[2].chunks])
    del table
    return Wiring(
        table_of_values(Neurons(names), pre, post, values, options.values, notes, extra=extra),
        notes,
        ordered=False,
        record=record,
    )


def _categorical(column: pa.ChunkedArray) -> pd.Categorical:
    encoded = column.combine_chunks(pa.system_memory_pool())
    texts = unguarded(text.strip(PADDING) for text in encoded.dictionary.to_pylist())
    same, distinct = pd.factorize(np.array(texts, object))
    return pd.Categorical.from_codes(same, pd.Index(distinct, dtype=object))[encoded.indices.to_numpy()]
