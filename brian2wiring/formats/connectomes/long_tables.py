"""A table with a row for each pair of types, as the matrix that it stands for."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.ends import holds_numbers, sample
from brian2wiring.formats.connectomes.headers import end_named_in, words_of
from brian2wiring.formats.messages import counted, listed, quoted
from brian2wiring.formats.tabular import Cells, Columns, Matrix
from brian2wiring.formats.tabular.columns import under_header
from brian2wiring.formats.tabular.margins import MOST_TITLE_ROWS, below_title
from brian2wiring.formats.tabular.spelling import respelled
from brian2wiring.support.machine import require_memory

_VALUES = {"probability", "probabilities", "prob", "p", "pmax", "chance", "sigma", "width"}


def long_table(cells: Cells, absent: float, types: Collection[str]) -> Matrix | None:
    """The matrix, with sources as rows, if a header names a column of sources and one of targets.

    A pair without a row has the value ``absent``. Of several columns for one end, such as a region and a
    type, the one that holds most of ``types`` is taken.
    """
    if (rows := _columns(cells, types)) is None:
        return None
    ends = np.concatenate([rows.text("pre"), rows.text("post")])
    codes, names = pd.factorize(np.array(respelled(ends, types), object))
    pre, post = codes.reshape(2, -1)
    repeated = pd.Index(pre * len(names) + post).duplicated()
    rows.require(~repeated, "post", "an earlier row has the same pair. Keep one.")
    require_memory(50 * len(names) ** 2, f"A table of {len(names):,} types", "Is it a connectome?")
    values = np.full((len(names), len(names)), absent)
    values[pre, post] = rows.numbers("value")
    if (missing := values.size - len(rows)) and absent == 0:
        cells.notes.append(f"Took {counted(missing, 'pair')} without a row to be unconnected.")
    if rows.others:
        cells.notes.append(f"Took {quoted(rows.header('value'))}, and left out {listed(rows.others, 30)}.")
    lines = np.full(values.shape, rows.cells.lines[0])
    lines[pre, post] = rows.cells.lines
    return Matrix(values, list(names), list(names), "", rows.cells, lines)


def _columns(cells: Cells, types: Collection[str]) -> Columns | None:
    for row in range(min(len(cells) - 1, MOST_TITLE_ROWS)):
        headers = cells.row(row)
        ends = {end: [i for i, h in enumerate(headers) if end_named_in(h) == end] for end in ("pre", "post")}
        below = cells.between(row)
        worded = all(any(not holds_numbers(sample(below, i)) for i in each) for each in ends.values())
        if worded and sum(map(bool, headers)) > 2:
            rows = under_header(below_title(cells, row), {})
            break
    else:
        return None
    found = {end: [i for h, i in rows.others.items() if end_named_in(h) == end] for end in ends}
    for end, columns in found.items():
        known = [len({*respelled(rows.categories(index)[1], types)}.intersection(types)) for index in columns]
        found[end] = [index for index, n in zip(columns, known, strict=True) if n == max(known)]
    numeric = [
        i for h, i in rows.others.items() if not end_named_in(h) and holds_numbers(sample(rows.cells, i))
    ]
    found["value"] = [i for i in numeric if _VALUES.intersection(words_of(rows.header(i)))] or numeric
    for key, columns in found.items():
        if len(columns) != 1:
            cause = f"{listed(map(rows.header, columns))} may each" if columns else "no column can"
            raise InputError(f"{cells.source}: {cause} hold the {key} of a pair. Give it exactly one.")
    return replace(rows, found={key: columns[0] for key, columns in found.items()})
