"""The schedule of a user's own network: code that runs in place, on the arrays of Brian2's objects.

A cell of such code is named ``side.owner.variable``. Its side says which entry is meant: ``own`` is the
neuron or synapse that the code runs for, ``shared`` the only entry, ``record`` the next free place of a
monitor, and any other side is itself a cell, which holds the index.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from brian2.core.variables import ArrayVariable

from brian2wiring.lowering.code import Code

OWN, SHARED, RECORD = "own", "shared", "record"
#: What a synapse adds to a summed variable.
SHARE = "_synaptic_var"

#: What code runs for. ``each``: all neurons or synapses, listing those for which it sets `FIRED` as events.
#: ``sum``: all synapses, after their targets' variable is made 0. ``events``: the neurons that have an event.
#: ``arrivals``: the synapses that a spike reaches. The others record, or fire the spikes of a generator.
Scope = Literal[
    "each", "sum", "events", "arrivals", "record events", "record states", "record rates", "generate"
]


@dataclass(frozen=True)
class Cell:
    """Where the values of a name lie."""

    variable: ArrayVariable
    side: str
    #: Added to the index, for a subgroup.
    offset: int = 0

    @property
    def dtype(self) -> np.dtype:
        """The type in which they are stored."""
        return np.dtype(self.variable.dtype)


@dataclass(frozen=True)
class TimedValues:
    """A ``TimedArray``. It is read at a time, and perhaps at an index."""

    values: np.ndarray
    #: A time is rounded to ``tick`` seconds, of which each value lasts for ``ticks``.
    tick: float
    ticks: int


@dataclass(frozen=True)
class MachineFunction:
    """A function of doubles, with the C convention."""

    address: int
    #: Keeps its code alive.
    owner: Any
    returns: Literal["bool", "int", "real"]


@dataclass(eq=False)
class Action:
    """One entry of the schedule. It holds none of Brian2's objects but their variables."""

    name: str
    scope: Scope
    code: Code
    cells: dict[str, Cell]
    #: The ``timestep`` of its clock, which also tells clocks apart.
    timestep: ArrayVariable
    #: The current number of its neurons or synapses.
    size: Callable[[], int]
    #: The events that it lists or reads: their neurons, and in the last entry their number.
    events: ArrayVariable | None = None
    #: What ``each`` does for the neurons that it lists.
    on_event: Code = field(default_factory=Code)
    functions: dict[str, TimedValues | MachineFunction] = field(default_factory=dict)
    #: The script's name for each of the code's numbers and functions that it takes from the script.
    external: dict[str, str] = field(default_factory=dict)
    #: What else its scope needs, such as a pathway's queue or the neurons that a monitor watches.
    parts: Mapping[str, Any] = field(default_factory=dict)

    @property
    def written(self) -> set[ArrayVariable]:
        """The variables that it changes."""
        variables = {self.cells[name].variable for name in (self.code + self.on_event).written}
        lists = self.events is not None and self.scope in ("each", "generate")
        return variables | ({self.events} if lists else set())

    @property
    def touched(self) -> set[ArrayVariable]:
        """The variables that it reads or changes."""
        return {cell.variable for cell in self.cells.values()} | {self.events} - {None}

    @property
    def is_local(self) -> bool:
        """Whether it reaches what it changes by one name only, which is each neuron's or synapse's own."""
        return self._changes_only_at({OWN})

    @property
    def is_local_to_targets(self) -> bool:
        """The same for a pathway, which may also change what is its target's own."""
        targets = (name for name, cell in self.cells.items() if cell.variable is self.parts["targets"])
        return self._changes_only_at({OWN, *targets})

    def _changes_only_at(self, sides: set[str]) -> bool:
        written = self.written
        cells = [cell for cell in self.cells.values() if cell.variable in written]
        return {cell.side for cell in cells} <= sides and len({each.variable for each in cells}) == len(cells)
