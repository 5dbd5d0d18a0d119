"""What every reader of a connectome gives, before the user's options are applied to it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from brian2wiring.formats.messages import counted, option
from brian2wiring.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.table import SynapseTable


@dataclass(frozen=True)
class Wiring:
    """A table, and how much of it the source really said."""

    table: SynapseTable
    #: What was assumed or left out.
    notes: list[str] = field(default_factory=list)
    #: Whether the weights are currents, and not ±1 or strengths that await a unit.
    has_weights: bool = False
    has_roles: bool = False
    #: Whether the source lists its neurons in an order, as a matrix does.
    ordered: bool = True


def table_of_values(
    neurons: Neurons,
    pre: IntArray,
    post: IntArray,
    values: FloatArray,
    meaning: str | None,
    notes: list[str],
    **columns: Any,
) -> SynapseTable:
    """From rows with a signed value each. Whole values are counts, unless ``meaning`` says otherwise."""
    if meaning is None and not np.array_equal(values, np.round(values)):
        meaning = "strengths"
        notes.append(
            "Some values are fractional, so all are strengths: one synapse of that times the weight."
        )
    weights: NDArray[Any] | float = values if meaning == "strengths" else 1.0
    if meaning != "strengths" and (values < 0).any():
        weights = np.sign(values)
    counts = values != 0 if meaning == "strengths" else np.abs(values)
    table = SynapseTable.from_rows(neurons, pre, post, counts, weights, **columns)
    if repeats := np.count_nonzero(values) - table.n_connections:
        notes.append(f"Added up {counted(repeats, 'repeated row')}.")
    if meaning == "strengths":
        return table.replace(count=1, weight_pA=table.count * table.weight_pA)
    if mixed := np.count_nonzero(np.abs(table.weight_pA) < 1 - 1e-9):
        notes.append(f"{counted(mixed, 'pair')} had rows of both signs, and got the mean weight.")
    if meaning is None and table.count.max(initial=0) > 100_000:
        notes.append(f"Took values up to {table.count.max():,} for synapse counts ({option('values')}).")
    return table
