"""Finds and adds up rows that describe the same pair of neurons."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import interpreted_at_first, kernel

#: The further columns that keep what a mean loses: a pair's several delays, such as "0.0 and 10.0", and
#: whether it has rows of both signs. A table has them only if some pair needs them.
PARALLEL_DELAYS, MIXED_SIGNS = "parallel_delays_ms", "mixed_signs"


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
    return merged | {"count": total} | _lost_in_means(columns, order, starts)


def _lost_in_means(
    columns: dict[str, NDArray[Any]], order: IntArray, starts: IntArray
) -> dict[str, NDArray[Any]]:
    """The columns PARALLEL_DELAYS and MIXED_SIGNS of the merged rows, where they are needed."""

    def extremes(values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        return np.minimum.reduceat(values[order], starts), np.maximum.reduceat(values[order], starts)

    lost: dict[str, NDArray[Any]] = {}
    lowest, highest = extremes(columns["weight_pA"])
    mixed = (lowest < 0) & (highest > 0)
    if MIXED_SIGNS in columns:
        mixed |= extremes(has_mixed_signs(len(order), columns))[1]
    if mixed.any():
        lost[MIXED_SIGNS] = mixed
    several = np.not_equal(*extremes(columns["delay_ms"]))
    listed = np.asarray(columns.get(PARALLEL_DELAYS, np.zeros(0)), object)
    if len(listed):
        several |= extremes(listed != "")[1]
    if several.any():
        stops, texts = np.append(starts[1:], len(order)), np.full(len(starts), "", object)
        for pair in np.flatnonzero(several):
            rows = order[starts[pair] : stops[pair]]
            delays = parallel_delays(
                columns["delay_ms"][rows], {PARALLEL_DELAYS: listed[rows]} if len(listed) else {}
            )
            if len(distinct := set().union(*delays)) > 1:
                texts[pair] = " and ".join(map(repr, sorted(distinct)))
        lost[PARALLEL_DELAYS] = texts
    return lost


def parallel_delays(delay_ms: FloatArray, extra: Mapping[str, NDArray[Any]]) -> list[tuple[float, ...]]:
    """List the delays that each connection had before its rows were merged."""
    delays: list[tuple[float, ...]] = [(delay,) for delay in delay_ms.tolist()]
    for row, text in enumerate(map(str, extra.get(PARALLEL_DELAYS, ()))):
        if text not in ("", "nan", "None"):
            try:
                delays[row] = tuple(sorted({float(word) for word in text.split("and")}))
                valid = all(0 <= delay < np.inf for delay in delays[row])
            except ValueError:
                valid = False
            if not valid:
                raise InputError(
                    f'{PARALLEL_DELAYS} holds "{text[:60]}", but must be like "1.5 and 4", or empty.'
                )
    return delays


def has_mixed_signs(size: int, extra: Mapping[str, NDArray[Any]]) -> BoolArray:
    """Tell which connections were merged from rows of both signs."""
    column = np.asarray(extra.get(MIXED_SIGNS, np.zeros(size, bool)))
    return (
        column if column.dtype == bool else np.isin(np.char.lower(column.astype(str)), ("true", "1", "1.0"))
    )
