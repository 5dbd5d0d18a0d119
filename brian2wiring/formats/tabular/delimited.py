"""Splits text into cells, finding out its delimiter."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import option
from brian2wiring.formats.tabular.cells import PADDING, TEXT, Cells, TextOptions, columns_of
from brian2wiring.formats.tabular.numbers import is_number
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory

#: A file of up to this many bytes, and the start of a longer one, is split by the forgiving reader.
_HEAD_BYTES = 2**17
_SAMPLE_ROWS = 200
_DECLARATION = re.compile(rb'"?sep=(.)"?(?=[\r\n])', re.I)
_NO_DELIMITER = "\x1f"


def split_text(content: bytes, source: str, options: TextOptions) -> Cells:
    """The cells of UTF-8 text."""
    delimiter = options.delimiter
    if declared := _DECLARATION.match(content):
        delimiter, content = delimiter or declared[1].decode(), content[declared.end() :]
    head = content[: content.find(b"\n", _HEAD_BYTES) + 1 or len(content)]
    delimiter = delimiter or _find_delimiter(head.decode())
    split = _split_quickly(content, head, delimiter, source) if len(head) < len(content) else None
    columns, lines = split or _split_forgivingly(content, delimiter, source)
    return Cells(
        source, columns, lines, decimal=options.decimal, delimiter=delimiter, comma_likely=delimiter == ";"
    )


def _reader(text: str, delimiter: str, strict: bool = False) -> Iterator[list[str]]:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if delimiter == " ":
        lines = (line.replace("\t", " ").replace("\xa0", " ").strip().rstrip(",;") + "\n" for line in lines)
    # A quotation mark in a comment opens nothing.
    lines = (
        line.replace('"', "") if line.startswith("# ") and line.count('"') % 2 else line for line in lines
    )
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)


def _sample(text: str, delimiter: str) -> list[list[str]]:
    rows = []
    try:
        for row in _reader(text, delimiter):
            if "".join(row).strip(PADDING + ",;") and not row[0].startswith("#"):
                rows.append(row)
            if len(rows) == _SAMPLE_ROWS:
                break
    except csv.Error:
        pass
    return rows


def _regularity(rows: list[list[str]]) -> float:
    """The share of rows that are split at all, with a bonus for being split alike."""
    # Two cells with a lone quotation mark each are the halves of one that the wrong delimiter has torn.
    # Not so in a row as wide as a first one that has none.
    plain_width = len(rows[0]) if rows and '"' not in "".join(rows[0]) else 0
    whole = (row for row in rows if len(row) == plain_width or sum(cell.count('"') % 2 for cell in row) < 2)
    widths = Counter(len(row) for row in whole if any(row[1:]))
    return (widths.total() + max(widths.values())) / (2 * len(rows)) if widths else 0.0


def _find_delimiter(text: str) -> str:
    samples = {delimiter: _sample(text, delimiter) for delimiter in "\t;,| "}
    score = {delimiter: _regularity(rows) for delimiter, rows in samples.items()}
    best = max("\t;,|", key=score.__getitem__)
    words = [word for row in samples[" "][-20:] for word in row if "," in word]
    if best == "," and all(word.count(",") == 1 and word[-1] != "," and is_number(word) for word in words):
        # The commas may be decimal marks.
        best = max("\t;| ,", key=lambda delimiter: score[delimiter] - 0.3 * (delimiter == ","))
    if score[best] >= 0.5 or (score[best] > 0.25 and score[best] >= score[" "]):
        return best
    if score[" "] >= 0.6:
        return " "
    # A single column, whose every line may yet end in a delimiter.
    closing = (each for each in ";," if samples[each] and all(row[1:] == [""] for row in samples[each]))
    return next(closing, _NO_DELIMITER)


def _split_forgivingly(content: bytes, delimiter: str, source: str) -> tuple[list[pa.Array], IntArray]:
    text = content.decode()
    rows, lines, line = [], [], 1
    reader = _reader(text, delimiter)
    try:
        for row in reader:
            if row:
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1  # type: ignore[attr-defined]
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: this is not a row of a table ({error}). "
            f"Close its quotation mark, or set {option('delimiter')}."
        ) from None
    if rows and rows[-1][-1].endswith(("\n", "\r")) and not text.rstrip().endswith('"'):
        raise InputError(f"{source}, line {lines[-1]}: a quotation mark is never closed. Close or remove it.")
    require_memory(24 * len(rows) * max(map(len, rows), default=0), f"Reading {source}", "Is it a table?")
    return columns_of(rows), np.array(lines, np.int32)


def _split_quickly(
    content: bytes, head: bytes, delimiter: str, source: str
) -> tuple[list[pa.Array], IntArray] | None:
    """Split all after ``head`` with Arrow. None if those lines are not all alike."""
    if (
        head.count(b'"') % 2
        or b' "' in head
        or (delimiter == " " and re.search(rb"  |\t|^ | \r?$", head, re.M))
    ):
        return None
    first, lines = _split_forgivingly(head, delimiter, source)
    width = sum(column[-1].is_valid for column in first)
    names = [str(index) for index in range(width)]
    try:
        rest = arrow_csv.read_csv(
            pa.py_buffer(content)[len(head) :],
            arrow_csv.ReadOptions(column_names=names, block_size=2**21),
            arrow_csv.ParseOptions(
                delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=b'"' in content
            ),
            arrow_csv.ConvertOptions(column_types=dict.fromkeys(names, TEXT), check_utf8=False),
        ).columns
    except pa.ArrowInvalid:
        return None
    if not rest or any(cell.endswith("\n") for column in rest for cell in column[-1:].to_pylist()):
        return None
    n_rows = len(rest[0])
    padded = not content.isascii() or any(byte in content for byte in b' \t\0"' if byte != ord(delimiter))
    columns = []
    for start in first:
        column = rest.pop(0) if rest else pa.chunked_array([pa.nulls(n_rows, TEXT)])
        columns.append(
            pa.concat_arrays([start, *(pc.utf8_trim(column, PADDING) if padded else column).chunks])
        )
    return columns, np.concatenate([lines, head.count(b"\n") + 1 + np.arange(n_rows, dtype=np.int32)])
