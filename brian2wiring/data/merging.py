"""Finds and adds up rows that describe the same pair of neurons."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import interpreted_at_first, kernel


@interpreted_at_first
@kernel
def _repeat_among_sorted_sources(pre: IntArray, post: IntArray, n_neurons: int) -> int:
    """The first repeated row, -1 if there is none, or -2 if the rows are not in order of source."""
    last_source = np.full(n_neurons, -1, np.int32)
    for row in range(len(pre)):
        if row and pre[row] < pre[row - 1]:
            return -2
        if last_source[post[row]] == pre[row]:
            return row
        last_source[post[row]] = pre[row]
    return -1


def repeated_pair(pre: IntArray, post: IntArray, n_neurons: int) -> int:
    """A row whose pair also stands in another row, or -1."""
    row = _repeat_among_sorted_sources(pre, post, n_neurons)
    if row != -2:
        return row
    order = np.argsort(pre)
    row = _repeat_among_sorted_sources(pre[order], post[order], n_neurons)
    return int(order[row]) if row >= 0 else -1


def merge_rows(columns: dict[str, NDArray[Any]], n_neurons: int) -> dict[str, NDArray[Any]]:
    """One row for each pair with a count above 0, by the rules of `SynapseTable.from_rows`."""
    if not columns["count"].all():
        present = columns["count"] > 0
        columns = {name: values[present] for name, values in columns.items()}
    if repeated_pair(columns["pre"], columns["post"], n_neurons) < 0:
        return columns
    pairs = columns["pre"].astype(np.int64) * n_neurons + columns["post"]
    order = np.argsort(pairs, kind="stable")
    starts = np.flatnonzero(np.diff(pairs[order], prepend=-1))
    counts = columns["count"][order]
    total = np.add.reduceat(counts, starts, dtype=np.int64)
    merged = {}
    for name, values in columns.items():
        merged[name] = first = values[order[starts]]
        if values.dtype.kind == "f":
            # Averaging differences from the first value leaves equal values exactly as they were.
            differences = values[order] - np.repeat(first, np.diff(starts, append=len(order)))
            merged[name] = first + np.add.reduceat(differences * counts, starts) / total
    return merged | {"count": total}
