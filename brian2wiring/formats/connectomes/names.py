"""From the names in the rows of an edge list to the numbers of its neurons."""

import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from brian2wiring.formats.messages import listed
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.cells import is_filled
from brian2wiring.formats.tabular.guarding import unguarded
from brian2wiring.support.arrays import IntArray, TextArray

_ROUNDED_ID = r"^\d[.,]\d+[eE]\+?[12]\d$"
#: A hash table that starts this small stays in the cache.
_USUAL_NEURONS = 2**17


def check_names(rows: Columns, column: str) -> None:
    """Refuse an empty name, and a long id whose last digits a spreadsheet or a float has lost."""
    cells = rows.raw(column)
    rows.require(is_filled(cells), column, "a neuron is needed. Fill it in or remove the row.")
    if pc.any(pc.match_substring_regex(cells[:1000], _ROUNDED_ID)).as_py():
        rounded = pc.match_substring_regex(cells, _ROUNDED_ID).to_numpy(zero_copy_only=False)
        rows.require(~rounded, column, "that is an id rounded to a float. Export the ids again, as text.")


def number_ends(rows: Columns) -> tuple[TextArray, IntArray, IntArray]:
    """The names in order of appearance, and each row's source and target among them."""
    if not len(rows):
        return np.zeros(0, object), np.zeros(0, np.int32), np.zeros(0, np.int32)
    for column in ("pre", "post"):
        check_names(rows, column)
    ends = [rows.raw("pre"), rows.raw("post")]
    if all(map(_plain_integers, ends)):
        # Hashing numbers is several times faster than hashing their digits.
        numbers = np.column_stack([end.cast(pa.uint64()) for end in ends]).ravel()
        codes, ids = pd.factorize(numbers, size_hint=_USUAL_NEURONS)
        names = ids.astype(str).astype(object)
    else:
        chunks = pc.dictionary_encode(pa.chunked_array(ends)).chunks
        codes, order = pd.factorize(np.column_stack([chunk.indices for chunk in chunks]).ravel())
        same, names = pd.factorize(np.array(unguarded(chunks[-1].dictionary.take(order).to_pylist()), object))
        codes = same[codes]
        if twins := _lookalikes(names):
            rows.cells.notes.append(f"Names such as {listed(twins)} look alike, but are different neurons.")
    return names, codes[0::2].astype(np.int32), codes[1::2].astype(np.int32)


def _plain_integers(cells: pa.Array) -> bool:
    """Whether every cell, none being empty, is the one way to write some 64-bit number."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    letters, lengths = np.frombuffer(data, np.uint8), np.diff(starts)
    digits = letters[starts[0] : starts[-1]]
    if lengths.max() > 19 or digits.min() < ord("0") or digits.max() > ord("9"):
        return False
    return not ((letters[starts[:-1]] == ord("0")) & (lengths > 1)).any()


def _lookalikes(names: TextArray) -> list[str]:
    """Two names that differ only in letter case or in how an accent is stored, if there are such."""
    seen: dict[str, str] = {}
    for name in names:
        if (first := seen.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)) != name:
            return [first, name]
    return []
