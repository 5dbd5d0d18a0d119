"""Synapses that run code: plasticity, gap junctions, and any ``on_pre`` that does more than add."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from brian2wiring.backends.engine.generation import WIDTH, Loop, routine_of
from brian2wiring.backends.engine.layout import Memory, PlacedGroup, StateLayout, Values, refusing, rounded_up
from brian2wiring.backends.engine.operations import Operation
from brian2wiring.backends.engine.packing import REMEDY, Routes, routes_of
from brian2wiring.backends.engine.soundness import flushing
from brian2wiring.lowering.code import Code, execute
from brian2wiring.lowering.program import SynapseSet
from brian2wiring.lowering.statements import SynapseCode
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory

_BYTES_PER_SYNAPSE = 100


@dataclass(frozen=True)
class CodedSynapses:
    """The synapses of one ``Synapses`` object, in its order."""

    projection: SynapseSet
    code: SynapseCode
    source: PlacedGroup
    target: PlacedGroup
    #: For each synapse: a number that no other has, its neurons' slots, ``w`` and its delay in steps.
    number: IntArray
    pre: IntArray
    post: IntArray
    w: FloatArray
    delay: IntArray

    @classmethod
    def of(cls, projection: SynapseSet, layout: StateLayout) -> CodedSynapses:
        """The synapses of a projection."""
        require_memory(_BYTES_PER_SYNAPSE * projection.at_most, "The batch engine", REMEDY)
        with refusing(projection.description):
            code = projection.code
        rows, columns = projection.rows, projection.pairs.columns
        groups = layout.placed[projection.source], layout.placed[projection.target]
        slots = layout.slot[columns.pre[rows]], layout.slot[columns.post[rows]]
        return cls(
            projection, code, *groups, rows, *slots, projection.weights(rows), projection.delay_steps(rows)
        )

    def first_values(
        self,
        of_groups: Mapping[PlacedGroup, Values],
        rng: np.random.Generator | None,
        reader: Code | None = None,
    ) -> Values:
        """The starting values of the synapses' cells, and of those of the neurons that ``reader`` has."""
        values: Values = {f"own.{name}": np.zeros(len(self.w)) for name in self.code.variables}
        values["own.w"] = self.w
        for cell in (self.code.initial + (reader or Code())).cells:
            side, _, name = cell.partition(".")
            if side != "own":
                group, slots = (self.source, self.pre) if side == "pre" else (self.target, self.post)
                values[cell] = of_groups[group][name][group.slots.searchsorted(slots)]
        execute(self.code.initial, values, len(self.w), rng)
        return {cell: each for cell, each in values.items() if "." in cell}


class Share:
    """Those of some connections whose targets one part owns, in order of source and delay."""

    def __init__(self, connections: CodedSynapses, chosen: IntArray, part: int, memory: Memory) -> None:
        self.connections, self.part, code = connections, part, connections.code
        keys = (connections.pre[chosen].astype(np.int64) << 32) + connections.delay[chosen]
        order = np.argsort(keys, kind="stable")
        #: The index of each among the connections.
        self.indices, self._keys = chosen[order], keys[order]
        self.fixed_w = not any("own.w" in each.written for each in code.each_step)
        stored = {name: kind for name, kind in code.variables.items() if name != "w" or not self.fixed_w}
        self._dtypes = {name: memory.dtype_of(kind) for name, kind in stored.items()}
        self._room = rounded_up(len(chosen), WIDTH)
        self._offsets = {name: memory.take(self._room * each.itemsize) for name, each in self._dtypes.items()}

    def stores(self, name: str) -> bool:
        """Whether a state holds that variable of the synapses."""
        return name in self._offsets

    def stored(self, name: str, state: IntArray) -> Any:
        """The values of one variable in a state."""
        return np.ndarray(len(self.indices), self._dtypes[name], state, self._offsets[name])

    def write(self, values: Values, state: IntArray) -> None:
        """Put starting values into a state."""
        for name in self._offsets:
            self.stored(name, state)[:] = values[f"own.{name}"][self.indices]

    def operations(self, layout: StateLayout, waiting: Memory) -> Iterator[Operation]:
        """What the synapses do in a step."""
        own, code, given = self.connections, self.connections.code, self._given(layout)

        def operation(stage: str, block: Code, loop: Loop, **more: Any) -> Operation:
            with refusing(own.projection.description):
                routine = routine_of(block, loop, layout.real, (), self.fixed_w)
                return Operation.of(self.part, stage, routine, given | more)

        blocks = {"start of synapses": code.start, "update of synapses": code.update}
        decaying = tuple(name for name in self._offsets if code.variables[name] == "real" and code.update)
        for stage, block in (blocks | {"flush": flushing(decaying, layout.real)}).items():
            is_plain = not block.is_random and all(cell.startswith("own.") for cell in block.cells)
            if block:
                yield operation(stage, block, "range" if is_plain else "ordered range", order=self._as_given)
        for block in code.sums.values():
            yield operation("sum", block, "ordered range", order=self._as_given)
        if code.on_pre:
            routes = _routes(self._keys, own.source)
            yield from operation("on_pre", code.on_pre, "items").on_arrivals(routes, 0, waiting)
        if code.on_post:
            order = np.lexsort((self.indices, given["post"])).astype(np.uint32)
            routes = _routes(given["post"][order].astype(np.int64) << 32, own.target)
            yield from operation("on_post", code.on_post, "ordered items", order=order).on_arrivals(
                routes, 0, waiting
            )

    @cached_property
    def _as_given(self) -> IntArray:
        """The synapses in Brian2's order."""
        return np.argsort(self.indices).astype(np.uint32)

    def _given(self, layout: StateLayout) -> dict[str, Any]:
        """The arguments that the routines share."""
        own = self.connections
        given: dict[str, Any] = {"start": 0, "stop": len(self.indices), "dt": layout.dt_ms * 1e-3}
        given |= {
            name: getattr(own, name)[self.indices].astype(np.uint32) for name in ("number", "pre", "post")
        }
        for side, offsets in (
            ("own", self._offsets),
            ("pre", own.source.offsets),
            ("post", own.target.offsets),
        ):
            given |= {f"{side}.{name}": offset for name, offset in offsets.items()}
        if self.fixed_w:
            given["own.w"] = np.zeros(self._room, layout.real)
            given["own.w"][: len(self.indices)] = own.w[self.indices]
        return given


def _routes(keys: IntArray, sources: PlacedGroup) -> Routes:
    """The routes to synapses whose keys are in order. A key's halves are the slot and the delay."""
    first = np.flatnonzero(np.diff(keys, prepend=-1))
    columns = keys[first] >> 32, 0 * first, keys[first] & (2**32 - 1), first, np.diff(first, append=len(keys))
    return routes_of(np.stack(columns, axis=1, dtype=np.int32), sources.start, sources.stop, 1)
