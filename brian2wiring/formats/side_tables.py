"""Gap junctions and drives, which files keep beside the connections, each kind in a table of its own."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from brian2wiring.errors import InputError
from brian2wiring.network.connections import DriveTable, JunctionTable
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import column, whole_column

SideTable = JunctionTable | DriveTable
#: The columns of each, by the table's attribute that holds it. The first two are neurons.
SIDE_COLUMNS = {
    "gap_junctions": ("first", "second", "conductance_nS"),
    "drives": ("pre", "post", "jump_mV", "delay_ms"),
}


def side_tables(table: TableData) -> dict[str, SideTable]:
    """Those that have any row."""
    return {name: side for name in SIDE_COLUMNS if len(side := getattr(table, name))}


def checked_side_table(name: str, columns: Mapping[str, ArrayLike], neurons: Neurons) -> SideTable:
    """The table of a file's columns, in which neurons are indices."""
    keys, size = SIDE_COLUMNS[name], np.size(columns[SIDE_COLUMNS[name][0]])
    first, second = (
        whole_column(columns[key], size, f"{name}.{key}", 0, len(neurons) - 1) for key in keys[:2]
    )
    numbers = [column(columns[key], size, f"{name}.{key}", float) for key in keys[2:]]
    if not all(((each >= 0) & (each < np.inf)).all() for each in numbers):
        raise InputError(f"{name} holds a number that is negative or not finite.")
    is_input = neurons.role == "input"
    if name == "drives":
        if (~is_input[first] | is_input[second]).any():
            raise InputError(
                "Each of the drives must lead from an input neuron to a neuron that is no input."
            )
        return DriveTable(first, second, *numbers)
    if (first == second).any():
        raise InputError(f'A gap junction joins "{neurons.name[first[first == second][0]]}" to itself.')
    return JunctionTable(first, second, *numbers).take(numbers[0] > 0).merged()


def as_entries(side: SideTable, neurons: Neurons) -> dict[str, list[Any]]:
    """Plain lists, with neurons by name, for a file that has room for only one table."""
    return {key: (neurons.name[v] if key in side.ENDS else v).tolist() for key, v in side.columns().items()}


def from_entries(name: str, entries: Any, neurons: Neurons) -> SideTable:
    """The reverse of `as_entries`."""
    keys = SIDE_COLUMNS[name]
    if not isinstance(entries, Mapping) or entries.keys() != set(keys):
        raise InputError(f"{name} must have the lists {', '.join(keys)}.")
    return checked_side_table(
        name, {**entries, **{key: neurons.named(entries[key]) for key in keys[:2]}}, neurons
    )
