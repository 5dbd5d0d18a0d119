"""Reads and sets the neurons' variables between two calls of a `Stepper`."""

from __future__ import annotations

from typing import Any, cast

import numpy as np

from brian2wiring.backends.engine.layout import PlacedModelGroup, StateLayout, refusing
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.code import evaluated
from brian2wiring.lowering.program import NeuronSet
from brian2wiring.lowering.statements import reading_code
from brian2wiring.support.arrays import FloatArray, IntArray


def _stored(group: PlacedModelGroup, variable: str, states: IntArray) -> np.ndarray:
    """A view of a variable, with shape (rows of the states, the group's slots)."""
    dtype = group._dtypes[variable]
    first, end = (group.offsets[variable] + slot * dtype.itemsize for slot in (group.start, group.stop))
    return states[:, first:end].view(dtype)


class Setting:
    """Sets the timed variables of a layout's groups."""

    def __init__(self, layout: StateLayout) -> None:
        self._timed = [(group, each) for group in layout.modelled for each in group.neurons.timed]
        #: The steps at whose beginning any of them changes.
        self.steps = np.unique(np.concatenate([np.zeros(0, int), *(each.steps for _, each in self._timed)]))

    def __call__(self, states: IntArray, step: int) -> None:
        for group, timed in self._timed:
            _stored(group, timed.variable, states)[:] = timed.values[
                timed.steps.searchsorted(step, "right") - 1
            ]


class Reading:
    """Gives a variable or a subexpression of some neurons of one group, with shape (trials, neurons)."""

    def __init__(
        self, layout: StateLayout, n_parts: int, neurons: NeuronSet, variable: str, chosen: IntArray
    ):
        assert neurons.model is not None
        self._group = group = cast(PlacedModelGroup, layout.placed[neurons])
        with refusing(f"a trace of {variable}"):
            self._code = reading_code(neurons.model, neurons.dt_ms, variable)
            if others := {cell[4:] for cell in self._code.cells} - {"i", *neurons.model.parsed.names}:
                raise UnsupportedError(f"it reads {others.pop()}")
        self._chosen, self._places, self._n_parts = chosen, group.slots[chosen] - group.start, n_parts
        self._parts = layout.owners(n_parts)[neurons.members[chosen]]

    def __call__(self, states: IntArray, step: int) -> FloatArray:
        group, rows = self._group, np.arange(0, len(states), self._n_parts)[:, None] + self._parts
        values: dict[str, Any] = {**self._code.numbers, "t": step * group.neurons.dt_ms * 1e-3}
        values |= {"N": len(group.members), "own.i": self._chosen}
        for cell in self._code.cells.keys() - {"own.i"}:
            values[cell] = _stored(group, cell[4:], states)[rows, self._places]
        for each in self._code.assignments:
            values[each.target] = value = evaluated(each.value, values)
        return np.broadcast_to(value, rows.shape).astype(float)
