"""What every reader of a connectome gives, before the user's options are applied to it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brian2wiring.formats.messages import counted, option
from brian2wiring.formats.record import ReadRecord
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import interpreted_at_first, kernel

_ROW = np.dtype([("target", np.int32), ("number", np.int32), ("total", np.float64)])


@dataclass(frozen=True)
class Wiring:
    """A table, and how much of it the source really said."""

    table: TableData
    #: What was assumed or left out.
    notes: list[str] = field(default_factory=list)
    #: Whether the weights are currents, and not ±1 or strengths that still need a unit.
    has_weights: bool = False
    has_roles: bool = False
    #: Whether the source lists its neurons in an order, as a matrix does.
    ordered: bool = True
    record: ReadRecord = field(default_factory=ReadRecord)


def meaning_of_values(values: NDArray[Any], said: str | None) -> str:
    """``"counts"`` or ``"strengths"``: what was said, or else counts if all values are whole."""
    if said is not None:
        return said
    return "counts" if values.dtype.kind != "f" or np.array_equal(values, np.round(values)) else "strengths"


def table_of_values(
    neurons: Neurons,
    pre: IntArray,
    post: IntArray,
    values: NDArray[Any],
    meaning: str | None,
    notes: list[str],
    **columns: Any,
) -> TableData:
    """From rows with a signed value each. Whole values are counts, unless ``meaning`` says otherwise.

    ``columns`` are ``delay_ms`` and ``extra``. What was assumed joins ``notes``.
    """
    if meaning is None and meaning_of_values(values, None) == "strengths":
        meaning = "strengths"
        notes.append(
            "Some values are fractional, so all are strengths: one synapse of that times the weight."
        )
    n_rows = np.count_nonzero(values)
    extra = columns.get("extra", {})
    if "delay_ms" not in columns and all(each.dtype.kind != "f" for each in extra.values()):
        # One signature for the kernel, so that it is compiled once.
        pre, post = (np.require(end, np.int32, ["C", "W"]) for end in (pre, post))
        values = np.require(values, float, ["C", "W"])
        pre, post, values, first = _added_up(pre, post, values, len(neurons))
        columns = {"extra": {key: each[first] for key, each in extra.items()}}
    weights: NDArray[Any] | float = values if meaning == "strengths" else 1.0
    if meaning != "strengths" and values.min(initial=0) < 0:
        weights = np.sign(values)
    counts = values != 0 if meaning == "strengths" else np.abs(values)
    if counts.max(initial=0) < 2**31:
        counts = counts.astype(np.int32)
    table = TableData.from_rows(neurons, pre, post, counts, weights, **columns)
    if repeats := n_rows - table.n_connections:
        notes.append(f"Added up {counted(repeats, 'repeated row')}.")
    if meaning == "strengths":
        return table.replace(count=1, weight_pA=table.count * table.weight_pA)
    if np.ndim(weights) and (mixed := np.count_nonzero(np.abs(table.weight_pA) < 1 - 1e-9)):
        notes.append(f"{counted(mixed, 'pair')} had rows of both signs, and got the mean weight.")
    if meaning is None and table.count.max(initial=0) > 100_000:
        notes.append(f"Took values up to {table.count.max():,} for synapse counts ({option('values')}).")
    return table


@interpreted_at_first
@kernel
def _added_up(
    pre: IntArray, post: IntArray, values: FloatArray, n_neurons: int
) -> tuple[IntArray, IntArray, FloatArray, IntArray]:
    """One row for each pair and sign, in order of source; and the first row that made it.

    This counting sort spares `SynapseTable.from_rows` two sorts that cost more than reading the file.
    """
    ends = np.zeros(n_neurons + 1, np.int64)
    for source in pre:
        ends[source + 1] += 1
    ends = np.cumsum(ends)
    # A row's three fields lie side by side, so that placing it misses the cache once.
    rows = np.empty(len(pre), _ROW)
    for number, source in enumerate(pre):
        row = rows[ends[source]]
        row["target"], row["total"], row["number"] = post[number], values[number], number
        ends[source] += 1
    sources, place_of_target, start, kept = np.empty_like(pre), np.full((2, n_neurons), -1, np.int32), 0, 0
    for source in range(n_neurons):
        first_of_source = kept
        for row in rows[start : ends[source]]:
            sign, target = int(row["total"] < 0), row["target"]
            if place_of_target[sign, target] >= first_of_source:
                rows[place_of_target[sign, target]]["total"] += row["total"]
                continue
            sources[kept], rows[kept], place_of_target[sign, target] = source, row, kept
            kept += 1
        start = ends[source]
    rows = rows[:kept]
    return sources[:kept], rows["target"].copy(), rows["total"], rows["number"]
