"""Runs an action's statements for a range of neurons or synapses, in as wide lanes as that allows."""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import reduce
from typing import Literal, NamedTuple

from llvmlite import ir

from brian2wiring.backends.engine.compiling.control import Array, Word, Writer
from brian2wiring.backends.engine.compiling.machine_code import vector_bytes
from brian2wiring.backends.engine.compiling.vectors import (
    BYTE,
    DOUBLE,
    INT,
    LONG,
    Lanes,
    Vector,
)
from brian2wiring.backends.engine.live.statements import Place, Statements
from brian2wiring.lowering.actions import OWN, RECORD, SHARED, Action
from brian2wiring.lowering.code import Code

#: What a routine returns if it needs more room, and if it has enough work for several threads.
NEEDS_ROOM, IN_PARTS = 1, 2
#: Parts begin at multiples of this, so that two threads seldom write one cache line.
ALIGNMENT = 64
SIGNATURE = ir.FunctionType(LONG, [BYTE.as_pointer(), LONG, LONG])
#: The neurons or synapses that one pass of a loop handles, where an array has their indices and where they
#: follow one another. With several vectors at once, the processor has other work while it waits for a result.
WIDTH, WIDEST = 8, 16
# What some operations cost, in additions, and the cost above which gathering scattered values pays.
_COSTS = {
    "exp": 20,
    "tanh": 25,
    "expm1": 20,
    "exprel": 25,
    "log": 30,
    "rand": 8,
    "randn": 30,
    "poisson": 12,
    "binomial": 12,
}
_WORTH_GATHERING = 25
# Above this cost a mask of AVX-512 hardly counts, so one loop serves for the end of a range too.
# Other processors store through a mask slowly, and always get a loop without one.
_WORTH_MASKING = 60


def cost_of(code: Code) -> int:
    """Roughly the additions that one neuron or synapse takes as long as."""
    nodes = [node for each in code.assignments if not each.scalar for node in ast.walk(each.value)]
    calls = sum(_COSTS.get(ast.unparse(node.func), 4) for node in nodes if isinstance(node, ast.Call))
    return calls + sum(
        3 if isinstance(node, ast.Div | ast.Pow) else isinstance(node, ast.operator) for node in nodes
    )


class Table(NamedTuple):
    """The index of one side at each position of a loop, and how neighbours relate in dense wiring."""

    indices: Array
    when_dense: Literal["run", "same"]

    def pattern(self, swapped: bool) -> Literal["run", "same"]:
        """That of dense wiring, which is ``swapped`` if it is listed by target."""
        return "run" if (self.when_dense == "run") != swapped else "same"


class Ranges(Writer):
    """Writes the routine of one action."""

    def __init__(self, action: Action, real: ir.Type) -> None:
        super().__init__(SIGNATURE)
        self._action, self.statements = action, Statements(self, action, real)
        self._start, self._stop = map(self.word, self.function.args[1:])

    def _need_room(self, lacks_it: Word) -> None:
        with self.when(lacks_it, likely=False):
            self.builder.ret(LONG(NEEDS_ROOM))

    def _n_events(self) -> Word:
        return self.array("events", INT)[self.word("last event")]

    @contextmanager
    def _each_event(self, within_range: bool = False) -> Iterator[Word]:
        """Go through the neurons that have an event; perhaps only those from ``first`` until ``end``."""
        with self.counting(0, self._n_events()) as place:
            index = self.array("events", INT)[place]
            if within_range:
                with self.when((index >= self.word("first")) & (index < self.word("end"))):
                    yield index
            else:
                yield index

    def _sides(self) -> list[str]:
        """Those that code reads or writes at, and that an array of its own neurons or synapses gives."""
        cells = self._action.cells
        sides = dict.fromkeys(cell.side for cell in cells.values())
        return [side for side in sides if side in cells and cells[side].side == OWN]

    def _over(
        self,
        start: Word,
        stop: Word,
        tables: Mapping[str, Table],
        same: Mapping[str, Place] | None = None,
        on_fired: Callable[[Word, Vector], None] | None = None,
        for_each: Callable[[Word], None] = lambda _: None,
        record: Word | None = None,
    ) -> None:
        """Run the statements for a range of positions, in as wide lanes as each stretch of it allows.

        ``same`` has the sides whose index is one for the whole range.
        """
        position, statements = self.variable(start), self.statements
        same = {SHARED: Place("same", [self.word(0)]), **(same or {})}

        def write(width: int, is_dense: bool = True, is_masked: bool = False, swapped: bool = False) -> None:
            first = position.value
            mask = self._first_lanes(stop - first, width) if is_masked else None
            # A lane beyond the range repeats the last one.
            each = [
                (first + k).least(stop - 1) if k and mask else first + k
                for k in range(1 if is_dense else width)
            ]
            places = {
                side: Place(table.pattern(swapped) if is_dense else "each", [table.indices[k] for k in each])
                for side, table in tables.items()
            }
            for lane in range(len(each)):
                for_each(first + lane)
            write_at(first, width, places, mask)

        def write_at(first: Word, width: int, places: dict[str, Place], mask: Vector | None = None) -> None:
            places = {OWN: Place("run", [first], mask), **same, **places}
            places |= {} if record is None else {RECORD: Place("run", [record + first], mask)}
            if (fired := statements.write(width, first, places, mask=mask)) and on_fired:
                on_fired(first, fired & mask if mask else fired)
            position.value = first + width

        def write_in_turn() -> None:
            """All indices are read first, so that no store waits for the address of another."""
            positions = [position.value + lane for lane in range(WIDTH)]
            found = [
                {side: Place("run", [table.indices[k]]) for side, table in tables.items()} for k in positions
            ]
            for first, places in zip(positions, found, strict=True):
                for_each(first)
                write_at(first, 1, places)

        def write_as_wired(swapped: bool = False) -> None:
            """Only a sum gains where all lanes have one target."""
            last = self._action.scope != "sum" or swapped
            otherwise = write_in_turn if last else lambda: write_as_wired(swapped=True)
            is_scattered = self._is_scattered(tables, position.value, swapped)
            self.either(is_scattered, otherwise, lambda: write(WIDTH, swapped=swapped))

        def repeat(end: Word, width: int, is_dense: bool = True, is_masked: bool = False) -> None:
            with self.as_long_as(lambda: position.value + (2 if is_masked else width) <= end):
                write(width, is_dense, is_masked)

        cost = cost_of(statements.code)
        may_mask = not statements.calls_each_lane and set(self._sides()) <= {*tables, *same}
        masks_all = may_mask and vector_bytes() == 64
        if tables and cost < _WORTH_GATHERING:
            with self.as_long_as(lambda: position.value + WIDTH <= stop):
                if statements.allows_lanes:
                    self.either(self.word("is dense") > 0, write_as_wired, write_in_turn)
                else:
                    write_in_turn()
        elif statements.allows_lanes and tables:
            if not masks_all:
                repeat(stop, WIDTH, is_dense=False)
            if may_mask:
                repeat(stop, WIDTH, is_dense=False, is_masked=True)
        elif statements.allows_lanes:
            if cost < _WORTH_MASKING or not masks_all:
                repeat(stop, WIDEST if may_mask else WIDTH)
            if may_mask:
                repeat(stop, WIDEST, is_masked=True)
        repeat(stop, 1)

    def _first_lanes(self, count: Word, width: int) -> Vector:
        lanes = Lanes(self.builder, width, DOUBLE)
        return lanes.constant(list(range(width)), INT) < lanes.spread(self.builder.trunc(count.value, INT))

    def _is_scattered(self, tables: Mapping[str, Table], position: Word, swapped: bool) -> Word:
        """Whether any index of the next lanes departs from the pattern of dense wiring."""
        lanes, differs = Lanes(self.builder, WIDTH, DOUBLE), []
        for table in tables.values():
            indices, pattern = table.indices, table.pattern(swapped)
            vector = ir.VectorType(indices.element, WIDTH)
            found = Vector(lanes, self.builder.load(indices.pointer(position, vector), align=1))
            steps = lanes.constant([lane * (pattern == "run") for lane in range(WIDTH)], indices.element)
            expected = self.builder.add(lanes.spread(found.lane(0)).value, steps.value)
            differs.append(Vector(lanes, self.builder.icmp_signed("!=", found.value, expected)))
        return self.word(reduce(Vector.__or__, differs).anywhere())
