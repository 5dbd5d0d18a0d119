"""Reads the direction of a matrix from the headings around it."""

import re
from dataclasses import replace

import numpy as np

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headers import end_named_in, words_of
from brian2wiring.formats.messages import option, quoted
from brian2wiring.formats.tabular import Cells, Matrix

#: Headings stand within this many cells of a side.
_DEPTH = 8
_OTHER = {"pre": "post", "post": "pre"}
_SIDES = {"pre": "source", "post": "target"}
#: A heading has a word for one end, and otherwise only these.
_FILLERS = {
    *("synaptic", "neuron", "neurons", "cell", "cells", "partner", "partners", "type", "types", "class"),
    *("id", "ids", "name", "body", "bodyid", "root", "pt", "skid", "area", "areas", "region", "regions"),
    *("population", "node", "side", "index", "label"),
}
_AXIS = re.compile(r"\brows?\b|[↓⇓]|\bcol(?:umn)?s?\b|[→⇒]", re.I)

#: What a text says that the rows are, ``"pre"`` or ``"post"``, and that text.
Claim = tuple[str, str]


def stated_rows(matrix: Matrix, whole: Cells, asked: str | None) -> tuple[Matrix, str | None]:
    """The matrix without a row that is only a heading, and what its rows are if the file says so.

    Rows are ``"source"`` or ``"target"``. If the file contradicts what the user ``asked``, a note says so.
    """
    labels = matrix.row_labels or [""]
    if _heading(labels[0]) and len(labels) > 1 and np.isnan(matrix.values[0]).all():
        matrix = replace(
            matrix, values=matrix.values[1:], row_labels=labels[1:], cells=matrix.cells.between(1)
        )
    claims = _statements(whole, matrix) or _headings(whole, matrix) or _prefixes(matrix)
    said = {_SIDES[end]: quoted(text) for end, text in claims}
    if len(said) > 1 and asked is None:
        raise InputError(
            f"{whole.source}: by {said['source']} the rows may be sources, and by {said['target']} targets. "
            f"Say which, with {option('rows')}."
        )
    if len(said) != 1:
        return matrix, None
    [(side, text)] = said.items()
    if asked not in (None, side):
        matrix.cells.notes.append(f"Rows were read as {asked}s, but by {text} they are {side}s.")
    return matrix, side


def _heading(text: str) -> str | None:
    """The end that a cell names, if it says nothing else."""
    words = [word for word in words_of(text) if word not in _FILLERS]
    return end_named_in(words[0]) if len(words) == 1 else None


def _ends_in(text: str) -> list[str]:
    words = [word.removesuffix("s") for word in words_of(text)]
    return list(dict.fromkeys(end for word in words if (end := end_named_in(word))))


def _above(whole: Cells, matrix: Matrix) -> int:
    """The number of rows above the first row of numbers."""
    return int(np.searchsorted(whole.lines, matrix.cells.lines[0]))


def _statements(whole: Cells, matrix: Matrix) -> list[Claim]:
    """What sentences such as "Rows: postsynaptic" or "pre ↓ post →" say, above or under the matrix."""
    below = int(np.searchsorted(whole.lines, matrix.cells.lines[-1], "right"))
    claims = []
    for row in (*range(_above(whole, matrix)), *range(below, len(whole))[:_DEPTH]):
        text = " ".join(filter(None, whole.row(row)[:40]))
        marks = _AXIS.findall(text)
        # An arrow between two words runs from the rows to the columns, and names no axis.
        if marks in (["→"], ["⇒"]) and len(_ends_in(text)) == 2:
            continue
        axes = list(dict.fromkeys(mark[0] in "rR↓⇓" for mark in marks))
        # In a sentence, "from" and "to" are seldom names of ends.
        ends = _ends_in(re.sub(r"\b(from|to)\b", "", text, flags=re.I)) or _ends_in(text)
        if axes and len(axes) == len(ends):
            claims.append((ends[0] if axes[0] else _OTHER[ends[0]], text))
    return claims


def _headings(whole: Cells, matrix: Matrix) -> list[Claim]:
    """What cells such as "Pre" say by their place: over the columns, beside the rows or in the corner."""
    above, labels = _above(whole, matrix), {*(matrix.row_labels or ()), *(matrix.column_labels or ())}
    top = [whole.row(row) for row in range(above)]
    first = matrix.column_labels[0] if matrix.column_labels else None
    label_row = max((row for row in range(above) if first in top[row]), default=above - 1)
    left = top[label_row].index(first) if top and first and first in top[label_row] else 1
    claims, corner = [], []
    for row, cells in enumerate(top):
        for column, text in enumerate(cells):
            if text in labels or not text:
                continue
            if column >= left and (end := _heading(text)):
                claims.append((_OTHER[end], text))
            elif column < left and (_heading(text) or text == matrix.corner) and (ends := _ends_in(text)):
                corner.append((row, -column, ends[0], text))
            elif column < left and len(words_of(text)) <= 4 and len(ends := _ends_in(text)) == 2:
                corner.append((label_row, -column, ends[0], text))
    for beside in (
        *whole.columns[: min(left, _DEPTH)],
        *whole.columns[left + matrix.values.shape[1] :][:_DEPTH],
    ):
        texts = set(beside[above : above + len(matrix.values)].drop_null().to_pylist()) - labels
        claims += [(end, text) for text in texts if (end := _heading(text))]
    if not corner:
        return claims
    # Of the words in the corner, the lowest and leftmost heads the rows, and any other the columns.
    row, _, end, text = max(corner)
    if row < label_row and len(corner) == 1:
        return claims or [("pre", text), ("post", text)]
    return [*claims, (end, text), *((_OTHER[each[2]], each[3]) for each in sorted(corner)[:-1])]


def _prefixes(matrix: Matrix) -> list[Claim]:
    """What labels such as ``post_1`` say."""
    rows, columns = ({*map(end_named_in, side or [""])} for side in (matrix.row_labels, matrix.column_labels))
    return [
        (end, (matrix.row_labels or [""])[0]) for end in _SIDES if rows == {end} and columns == {_OTHER[end]}
    ]
