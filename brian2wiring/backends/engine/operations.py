"""The entries of a time step: a routine with its arguments, and what it runs for."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from brian2wiring.backends.engine.compiling.routine import Routine
from brian2wiring.backends.engine.layout import Memory
from brian2wiring.backends.engine.packing import Routes
from brian2wiring.backends.engine.transmission import (
    COLUMNS,
    ON_ARRIVALS,
    ON_SPIKES,
    OVER_RANGE,
    SENDING,
    WORD,
)
from brian2wiring.lowering.code import Assignment, Code

#: The stages of a time step in Brian2's order, beginning after the thresholds.
STAGES = (
    *("send", "stamp", "on_pre", "background", "on_post", "reset"),
    *("flush", "start", "start of synapses", "clear", "sum", "update", "update of synapses"),
)
#: The stages with which the second and the third section of a plan begin.
SECTION_STARTS = STAGES.index("stamp"), STAGES.index("flush")
_SKIPPED_BY_FLUSH = 31


@dataclass(frozen=True)
class Operation:
    """One row of a plan, and the arrays that it holds the addresses of."""

    part: int
    stage: int
    row: tuple[int, ...]
    arrays: list[Any]

    @classmethod
    def of(cls, part: int, stage: str, routine: Routine, given: Mapping[str, Any]) -> Operation:
        """A routine that has its own range."""
        arrays: list[Any] = []
        arguments = np.array(routine.bound({**given, "stream": STAGES.index(stage)}, arrays), np.int64)
        row = OVER_RANGE, routine.address, arguments.ctypes.data, _SKIPPED_BY_FLUSH * (stage == "flush")
        return cls(part, STAGES.index(stage), row + (0,) * (len(COLUMNS) - len(row)), [*arrays, arguments])

    def on_spikes(self, start: int, stop: int) -> Operation:
        """The same routine, for the neurons that have fired."""
        row = ON_SPIKES, *self.row[1:4], start // WORD, stop // WORD, *self.row[6:]
        return Operation(self.part, self.stage, row, self.arrays)

    def on_arrivals(self, routes: Routes, part_of_routes: int, waiting: Memory) -> list[Operation]:
        """The sending of spikes, and the same routine for the items that they reach."""
        addresses = routes.routes[part_of_routes].ctypes.data, routes.bundles.ctypes.data
        size = int(routes.room[part_of_routes])
        ring = waiting.take(size), routes.ring, size // routes.ring if routes.ring else 0
        row = *self.row[1:4], routes.start // WORD, routes.stop // WORD, *addresses, *ring
        # A synapse and its target have one owner, so on_post needs no letter from another part.
        sending = STAGES.index("send") if STAGES[self.stage] == "on_pre" else self.stage
        return [
            Operation(self.part, stage, (kind, *row), [*self.arrays, routes])
            for kind, stage in ((SENDING, sending), (ON_ARRIVALS, self.stage))
        ]


@lru_cache(maxsize=256)
def clearing(variable: str) -> Code:
    """The code that makes a variable 0, before synapses add their shares to it."""
    return Code((Assignment(f"own.{variable}", ast.Constant(0.0), "real"),), {f"own.{variable}": "real"})
