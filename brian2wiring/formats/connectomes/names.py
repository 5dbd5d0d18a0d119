"""From the names in the rows of an edge list to the numbers of its neurons."""

import re
from collections.abc import Iterable
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from brian2wiring.formats.connectomes.headers import words_of
from brian2wiring.formats.messages import listed
from brian2wiring.formats.tabular import Columns
from brian2wiring.formats.tabular.cells import TEXT
from brian2wiring.formats.tabular.guarding import unguarded
from brian2wiring.formats.tabular.numbers import SPREADSHEET_ERRORS, is_number
from brian2wiring.formats.tabular.spelling import spelled_alike
from brian2wiring.support.arrays import BoolArray, IntArray, TextArray
from brian2wiring.support.kernels import kernel

_ROUNDED_ID = r"^\d[.,]\d+[eE]\+?[12]\d$"
_WHOLE = re.compile(r"(0|[1-9]\d*)(\.0+|,00?)?|\d([.,]\d+)?[eE][-+]\d\d")
#: What stands for "no neuron" in a column of ids.
PLACEHOLDERS = ("none", "null", "nan", "na", "n/a", "<na>", "no pair", "unknown", "-", "-1")
#: The first hash table tried is small enough for the cache, and has room for a fly's neurons.
_FIRST_BITS = 19
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)


def check_names(rows: Columns, column: str | int) -> None:
    """Refuse an empty name, a failed formula, and a long id whose last digits a float has lost."""
    texts = rows.texts(column)
    faults = {"a neuron is needed. Fill it in or remove the row.": pc.equal(texts, "")}
    if pc.any(pc.starts_with(texts, "#")).as_py():
        failed = pc.is_in(texts, pa.array(SPREADSHEET_ERRORS, texts.type))
        faults["that is a spreadsheet's error. Correct its formula."] = failed
    if pc.any(pc.match_substring_regex(texts[:1000], _ROUNDED_ID)).as_py():
        rounded = pc.match_substring_regex(texts, _ROUNDED_ID)
        faults["that is an id rounded to a float. Export the ids again, as text."] = rounded
    for rule, found in faults.items():
        rows.require(~rows.where(column, found), column, rule)


def placeholder_rows(rows: Columns) -> BoolArray:
    """Where a column of ids has a word such as "none", or the root id 0, which means no segment."""
    found = np.zeros(len(rows), bool)
    for end in ("pre", "post"):
        words, cells = words_of(rows.header(end)), rows.texts(end)
        if {"id", "skid"}.isdisjoint(words) or not len(cells):
            continue
        # Among names that are words, or ids that count from 0, these may be neurons.
        if pc.any(pc.match_substring_regex(cells[:1000], r"^\d{3,}$")).as_py():
            spellings = {case(word) for word in PLACEHOLDERS for case in (str.lower, str.upper, str.title)}
            marks = pa.array([*spellings, "NaN", *["0"] * ("root" in words)], cells.type)
            found |= rows.where(end, pc.is_in(cells, marks))
    return found


def whole_ids(names: Iterable[str]) -> list[str]:
    """``names`` with ``2`` for ``2.0`` or ``2.0e+00``, if all numbers among them are whole."""
    written = list(names)
    if not re.search(r"\d[.,]\d|\d[eE][-+]", "\n".join(written)):
        return written
    numerals = list(filter(is_number, written))
    if not all(map(_WHOLE.fullmatch, numerals)):
        return written
    numbers = {name: Decimal(name.replace(",", ".")) for name in numerals}
    if any(number != int(number) for number in numbers.values()):
        return written
    return [str(int(numbers[name])) if name in numbers else name for name in written]


def number_ends(rows: Columns, as_written: bool = False) -> tuple[TextArray, IntArray, IntArray]:
    """The names in order of appearance, and each row's source and target among them.

    With ``as_written``, a name such as ``2.0`` does not become ``2``.
    """
    if not len(rows):
        return np.zeros(0, object), np.zeros(0, np.int32), np.zeros(0, np.int32)
    for column in ("pre", "post"):
        check_names(rows, column)
    if rows.is_coded and rows.texts("pre").equals(rows.texts("post")):
        distinct = rows.texts("pre")
        pre, post = (rows.cells.columns[rows.found[end]].indices.to_numpy() for end in ("pre", "post"))
    elif all(map(_plain_integers, ends := [rows.raw("pre"), rows.raw("post")])):
        return _number_ids(*(pa.chunked_array([end.cast(pa.uint64())]) for end in ends))
    else:
        chunks = pc.dictionary_encode(pa.chunked_array(ends)).chunks
        codes, order = pd.factorize(np.column_stack([chunk.indices for chunk in chunks]).ravel())
        distinct, pre, post = chunks[-1].dictionary.take(order), codes[0::2], codes[1::2]
    written = distinct.to_pylist()
    spelled = unguarded(written) if as_written else spelled_alike(whole_ids(unguarded(written)))
    names = np.array(spelled, object)
    if spelled != written:
        same, names = pd.factorize(names)
        pre, post = same[pre], same[post]
        if not as_written and whole_ids(written) != written:
            rows.cells.notes.append("The ids are whole numbers written as decimals, and became integers.")
    if twins := _lookalikes(pa.array(names, TEXT)):
        rows.cells.notes.append(f"Names such as {listed(twins)} look alike, but are different neurons.")
    return names, pre, post


def _number_ids(pre: pa.ChunkedArray, post: pa.ChunkedArray) -> tuple[TextArray, IntArray, IntArray]:
    """Like `number_ends` for ids held as numbers, which hash several times faster than their digits."""
    codes, bits = np.empty((2, len(pre)), np.int32), _FIRST_BITS
    while True:
        slots, known, start = np.zeros((2**bits, 2), np.uint64), 0, 0
        for batch in pa.table([pre, post], ["pre", "post"]).to_batches():
            known = _number(batch[0].to_numpy(), batch[1].to_numpy(), slots, bits, known, codes, start)
            start += len(batch)
        if known < len(slots) // 2:
            break
        bits += 2
    taken = slots[slots[:, 1] > 0]
    names = np.array(list(map(str, taken[np.argsort(taken[:, 1]), 0].tolist())), object)
    return names, codes[0], codes[1]


@kernel
def _number(
    pre: IntArray, post: IntArray, slots: IntArray, bits: int, known: int, codes: IntArray, start: int
) -> int:
    """Look ids up in a hash table of (id, number from 1), adding new ones until it is half full."""
    for row in range(len(pre)):
        if known >= len(slots) // 2:
            break
        for side, name in enumerate((pre[row], post[row])):
            slot = np.int64(name * _SCRAMBLE >> np.uint64(64 - bits))
            while slots[slot, 1] and slots[slot, 0] != name:
                slot = (slot + 1) & (len(slots) - 1)
            if not slots[slot, 1]:
                known += 1
                slots[slot, 0], slots[slot, 1] = name, known
            codes[side, start + row] = np.int64(slots[slot, 1]) - 1
    return known


def _plain_integers(cells: pa.Array) -> bool:
    """Whether every cell, none being empty, is the one way to write some 64-bit number."""
    _, offsets, data = cells.buffers()
    starts = np.frombuffer(offsets, np.int64)[cells.offset : cells.offset + len(cells) + 1]
    letters, lengths = np.frombuffer(data, np.uint8), np.diff(starts)
    digits = letters[starts[0] : starts[-1]]
    if lengths.max() > 19 or digits.min() < ord("0") or digits.max() > ord("9"):
        return False
    return not ((letters[starts[:-1]] == ord("0")) & (lengths > 1)).any()


def _lookalikes(names: pa.Array) -> list[str]:
    """The names that differ only in letter case, in the form of a letter, or by a final "." or ".0"."""
    plain = names if pc.all(pc.string_is_ascii(names)).as_py() else pc.utf8_normalize(names, "NFKC")
    groups = pc.dictionary_encode(
        pc.replace_substring_regex(pc.utf8_lower(plain), r"\.0?$", "")
    ).indices.to_numpy()
    twins = np.flatnonzero(np.bincount(groups)[groups] > 1)
    return names.take(twins[np.argsort(groups[twins], kind="stable")]).to_pylist()
