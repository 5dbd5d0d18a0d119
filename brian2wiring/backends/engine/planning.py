"""Lists what a time step of one network does, for each of the parts that threads share."""

from __future__ import annotations

import ast
import logging
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from math import prod
from typing import Any, cast

import numpy as np

from brian2wiring.backends.engine.channels import Channel, channels_of
from brian2wiring.backends.engine.generation import Loop, routine_of
from brian2wiring.backends.engine.layout import (
    Memory,
    PlacedModelGroup,
    Segment,
    StateLayout,
    refusing,
    state_layout_of,
)
from brian2wiring.backends.engine.operations import SECTION_STARTS, STAGES, Operation, clearing
from brian2wiring.backends.engine.packing import REMEDY, pack
from brian2wiring.backends.engine.soundness import flushing, slow_variables
from brian2wiring.backends.engine.synapses import CodedSynapses, Share
from brian2wiring.backends.engine.transmission import COLUMNS, END_WORD, FIRST_WORD, SENDING, WORD
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.code import FIRED, LAST_SPIKE, NOT_REFRACTORY, Assignment, Code, names_in
from brian2wiring.lowering.program import Program, SynapseSet
from brian2wiring.lowering.statements import NeuronCode
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.seeds import Seed, generator

# With fewer neurons than this for each, threads would spend their gain on meeting in every step.
_NEURONS_OF_A_PART = 3000
_STAMP = Code((Assignment(f"own.{LAST_SPIKE}", ast.Name("t"), "time"),), {f"own.{LAST_SPIKE}": "time"})


class Executable:
    """The operations of a time step, and the memory that they need. All trials share it.

    The network is divided into at most ``threads`` parts, on which the spikes do not depend. A program that
    the engine cannot run as Brian2 does raises `UnsupportedError`.
    """

    def __init__(self, program: Program, real: str, threads: int) -> None:
        if real == "float32" and (slow := _too_slow_for_float32(program)):
            logging.getLogger("brian2wiring.devices").warning(
                f"The variable {slow[0]} changes too slowly for float32, so the network runs in float64."
            )
            real = "float64"
        self.program, self._arguments = program, (program, real, threads)
        self.layout = layout = state_layout_of(program.grouping, program.dt_ms, real)
        entries = [
            each if isinstance(each, Channel) else CodedSynapses.of(each, layout)
            for each in channels_of(program, real)
        ]
        self._connections = [entry for entry in entries if isinstance(entry, CodedSynapses)]
        codes = [code for each in self._connections for code in each.code.each_step]
        cells = {cell for code in codes for cell in code.cells}
        # Another thread might be changing what a synapse reads of its source.
        is_divisible = not any(cell.startswith("pre.") for cell in cells)
        self.n_parts = (
            max(min(threads, layout.input_word * WORD // _NEURONS_OF_A_PART), 1) if is_divisible else 1
        )
        self.draws = any(code.is_random for code in codes) or any(g.code.is_random for g in layout.modelled)

        # Each part has a state of its own, in which it uses only its stripes of the neurons' variables.
        memories, owners = (
            [Memory(real, layout.size) for _ in range(self.n_parts)],
            layout.owners(self.n_parts),
        )
        self._shares = {id(each): self._shared(each, owners, memories) for each in self._connections}
        #: The bytes of a state that have starting values. The spikes on their way come after them.
        self._initial_size = max(memory.size for memory in memories)
        read = {cell.partition(".")[2] for cell in cells} & {LAST_SPIKE, NOT_REFRACTORY}
        read |= {NOT_REFRACTORY for entry in entries if isinstance(entry, Channel) and entry.held}
        operations = [*_of_neurons(layout, self.n_parts, frozenset(read)), *self._clearings()]
        for entry in entries:
            if isinstance(entry, Channel):
                packed = pack(layout, entry, owners, self.n_parts)
                for part in np.flatnonzero(packed.routes.items).tolist():
                    operation = Operation.of(part, "on_pre", packed.routine, packed.given)
                    operations += operation.on_arrivals(packed.routes, part, memories[part])
            else:
                for share in self._shares[id(entry)]:
                    operations += share.operations(layout, memories[share.part])
        self.state_size = max(memory.size for memory in memories)
        self._arrange(operations)

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy is made anew, since the operations hold addresses."""
        return Executable, self._arguments

    def initial(self, n_trials: int, seed: Seed) -> IntArray:
        """The bytes that states begin with: a row for each part, and each trial if chance decides them."""
        layout = self.layout
        is_random = layout.starts_at_random or any(each.code.initial.is_random for each in self._connections)
        shape = n_trials if is_random else 1, self.n_parts, self._initial_size
        require_memory(prod(shape), "The batch engine", REMEDY)
        states = np.zeros(shape, np.uint8)
        for trial, parts in enumerate(states):
            rng = generator(seed, trial) if is_random else None
            of_groups, parts[:, : layout.size] = (
                layout.start(rng) if layout.starts_at_random else layout.fixed_start
            )
            for connections in self._connections:
                values = connections.first_values(of_groups, rng)
                for share in self._shares[id(connections)]:
                    share.write(values, parts[share.part])
        return states.reshape(shape[0] * shape[1], shape[2])

    def blocks(self, more: tuple[int, ...]) -> IntArray:
        """The first word, the end and the part of each run of slots within which no operation begins or ends.

        Blocks also begin at the words in ``more``.
        """
        layout, stripes = self.layout, self.layout.stripes(self.n_parts)
        words = {
            0,
            *more,
            layout.input_word,
            len(layout.occupied),
            *(first // WORD for first, _, _ in stripes),
        }
        words.update(self.operations[:, [FIRST_WORD, END_WORD]].ravel().tolist())
        blocks = [
            (first, end, next((part for start, stop, part in stripes if start <= first * WORD < stop), 0))
            for first, end in pairwise(sorted(words))
        ]
        return np.array(blocks, np.int64).reshape(-1, 3)

    def changed_weights(self, states: IntArray) -> Iterator[tuple[SynapseSet, IntArray, FloatArray]]:
        """The projection, rows and ``w`` of the synapses that may change, from the bytes of each part's
        state.
        """
        for share in self.shares_with("w"):
            own, stored = share.connections, share.stored("w", states[share.part])
            yield own.projection, own.number[share.indices], stored.astype(float)

    def shares_with(self, name: str) -> list[Share]:
        """The synapses of which a state holds that variable."""
        return [share for shares in self._shares.values() for share in shares if share.stores(name)]

    def _shared(self, connections: CodedSynapses, owners: IntArray, memories: list[Memory]) -> list[Share]:
        """The connections, divided among the parts that own any of their targets."""
        of_slot = np.zeros(self.layout.n_slots, np.int32)
        of_slot[self.layout.slot] = owners
        chosen = [np.flatnonzero(of_slot[connections.post] == part) for part in range(self.n_parts)]
        return [Share(connections, own, part, memories[part]) for part, own in enumerate(chosen) if len(own)]

    def _clearings(self) -> Iterator[Operation]:
        """The operations that make 0 of the variables which synapses sum into."""
        cleared = set()
        for each in self._connections:
            for side, _, variable in (cell.partition(".") for cell in each.code.sums):
                group = cast(PlacedModelGroup, each.source if side == "pre" else each.target)
                if (group, variable) in cleared:
                    with refusing(each.projection.description):
                        raise UnsupportedError(
                            f"several sets of them sum into {variable}, which Brian2 refuses"
                        )
                cleared.add((group, variable))
                whole = [Segment(group.start, group.stop, {})]
                yield from _over(self.layout, self.n_parts, group, whole, "clear", clearing(variable))

    def _arrange(self, operations: list[Operation]) -> None:
        """Put the operations in order. They keep alive the arrays whose addresses they hold."""
        self._operations = sorted(operations, key=lambda each: (each.part, each.stage))
        self.operations = np.array([each.row for each in self._operations], np.int64).reshape(
            -1, len(COLUMNS)
        )
        keys = [each.part * len(STAGES) + each.stage for each in self._operations]
        starts = np.arange(self.n_parts)[:, None] * len(STAGES) + (0, *SECTION_STARTS, len(STAGES))
        self.bounds = np.searchsorted(keys, starts)
        sent = [(STAGES[each.stage], each.arrays[-1]) for each in operations if each.row[0] == SENDING]
        self.most_items = max((int(routes.items.max()) for _, routes in sent), default=0)
        is_immediate = any(routes.is_immediate for stage, routes in sent if stage == "send")
        self.lag = int(self.n_parts > 1 and not is_immediate)


def _too_slow_for_float32(program: Program) -> list[str]:
    """What a message calls each variable of neurons or synapses whose steps single precision would lose."""
    layout = state_layout_of(program.grouping, program.dt_ms, "float32")
    found = list(layout.too_slow_for_float32)
    for projection in (each for each in program.projections if not each.text.is_static):
        if (own := CodedSynapses.of(projection, layout)).code.update:
            rng = np.random.default_rng(0)
            starts = own.first_values(layout.start(rng)[0], rng, own.code.start + own.code.update)
            names = slow_variables(own.code.start + own.code.update, starts, len(own.w), own.code.variables)
            found += [f"{name} of {projection.description}" for name in names]
    return found


def _of_neurons(layout: StateLayout, n_parts: int, read: frozenset[str]) -> list[Operation]:
    """What the neurons do, given which of Brian2's own variables the synapses read."""
    if (key := (n_parts, read)) not in layout.kept:
        operations: list[Operation] = []
        for group in layout.modelled:
            code, whole = group.code, [Segment(group.start, group.stop, {})]
            blocks = {
                "start": code.start,
                "update": _update(code, NOT_REFRACTORY in read),
                "background": code.background,
            }
            for stage, block in (
                blocks | {"flush": flushing(code.integrated, layout.real, checks=True)}
            ).items():
                operations += _over(layout, n_parts, group, group.segments, stage, block)
            stamp, reset = _STAMP if LAST_SPIKE in code.variables else Code(), code.reset
            # The time of a spike is noted with the reset, unless something reads it sooner.
            if stamp and LAST_SPIKE not in read and f"own.{LAST_SPIKE}" not in code.background.cells:
                stamp, reset = Code(), _stamped(reset)
            for stage, block in (("stamp", stamp), ("reset", reset)):
                operations += _over(layout, n_parts, group, whole, stage, block, "items")
        layout.kept[key] = operations
    return cast(list[Operation], layout.kept[key])


@lru_cache(maxsize=256)
def _update(code: NeuronCode, synapses_read_flag: bool) -> Code:
    """The update, which does not store whether a neuron is refractory if nothing reads that afterwards."""
    flag, update = f"own.{NOT_REFRACTORY}", code.update
    first = next(
        each
        for each in update.assignments
        if flag in {each.target, *names_in(each.value)} or each.target == FIRED
    )
    others = code.start, code.background, code.reset
    if synapses_read_flag or flag in names_in(first.value) or any(flag in each.cells for each in others):
        return update
    return replace(update, cells={name: kind for name, kind in update.cells.items() if name != flag})


@lru_cache(maxsize=256)
def _stamped(reset: Code) -> Code:
    return _STAMP + reset


def _over(
    layout: StateLayout,
    n_parts: int,
    group: PlacedModelGroup,
    segments: list[Segment],
    stage: str,
    code: Code,
    loop: Loop = "range",
) -> Iterator[Operation]:
    """One operation for each piece of a segment that lies in one stripe."""
    offsets = {f"own.{name}": offset for name, offset in group.offsets.items()}
    for segment in segments if code else ():
        known: dict[str, Any] = {**segment.known, "N": len(group.members)}
        given = {**offsets, **{f"={name}": value for name, value in known.items()}, "dt": layout.dt_ms * 1e-3}
        given |= {"fault": layout.fault, "occupied": layout.occupied}
        for first, end, part in layout.stripes(n_parts):
            if (start := max(first, segment.start)) < (stop := min(end, segment.stop)):
                with refusing(group.name):
                    routine = routine_of(code, loop, layout.real, tuple(known))
                    operation = Operation.of(part, stage, routine, given | {"start": start, "stop": stop})
                yield operation.on_spikes(start, stop) if loop == "items" else operation
