"""The loop of each kind of action. A routine takes its arguments, and the start and stop of its range.

It returns the number of events if it lists any. Otherwise it returns 0, or 1 if it has done nothing because
it needs more room. Sizes, addresses and constants are arguments, so they never change the code.
"""

from __future__ import annotations

import ast
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import reduce
from typing import Literal, NamedTuple

from llvmlite import ir

from brian2wiring.backends.engine.compiling.control import Array, Word, Writer
from brian2wiring.backends.engine.compiling.machine_code import compiled
from brian2wiring.backends.engine.compiling.routine import Routine
from brian2wiring.backends.engine.compiling.vectors import (
    BYTE,
    DOUBLE,
    FLOAT,
    INT,
    LONG,
    Lanes,
    Vector,
    prefetch,
)
from brian2wiring.backends.engine.live.pooling import Pool, pool_of
from brian2wiring.backends.engine.live.queues import HIGHEST, NOW
from brian2wiring.backends.engine.live.statements import Place, Statements
from brian2wiring.lowering.actions import OWN, RECORD, SHARED, Action
from brian2wiring.lowering.code import Code

SIGNATURE = ir.FunctionType(LONG, [BYTE.as_pointer(), LONG, LONG])
#: The neurons or synapses that one pass of a loop handles.
WIDTH = 8
# What some operations cost, in additions, and the cost above which gathering scattered values pays.
_COSTS = {
    "exp": 20,
    "expm1": 20,
    "exprel": 25,
    "log": 30,
    "rand": 8,
    "randn": 30,
    "poisson": 12,
    "binomial": 12,
}
_WORTH_GATHERING = 25


def cost_of(code: Code) -> int:
    """Roughly the additions that one neuron or synapse takes as long as."""
    nodes = [node for each in code.assignments if not each.scalar for node in ast.walk(each.value)]
    calls = sum(_COSTS.get(ast.unparse(node.func), 4) for node in nodes if isinstance(node, ast.Call))
    return calls + sum(
        3 if isinstance(node, ast.Div | ast.Pow) else isinstance(node, ast.operator) for node in nodes
    )


def routine_of(action: Action, precision: str) -> Routine:
    """Compile an action, or raise `UnsupportedError` with the reason."""
    loops = _Loops(action, FLOAT if precision == "float32" else DOUBLE)
    result = getattr(loops, action.scope.replace(" ", "_"))() or loops.word(0)
    return Routine(compiled(loops.module(result)), tuple(loops.arguments), loops.statements.formulas)


class _Table(NamedTuple):
    """The index of one side at each position of a loop, and how neighbours relate in dense wiring."""

    indices: Array
    when_dense: Literal["run", "same"]


class _Loops(Writer):
    """Has a method for each scope of an action."""

    def __init__(self, action: Action, real: ir.Type) -> None:
        super().__init__(SIGNATURE)
        self._action, self.statements = action, Statements(self, action, real)
        self._start, self._stop = map(self.word, self.function.args[1:])

    def each(self) -> Word:
        self.statements.write_shared()
        found = self.variable(0)

        def list_events(first: Word, fired: Vector) -> None:
            bits = self.variable(self.word(self.builder.zext(fired.bits(), LONG)))
            with self.when(bits.value > 0, likely=False), self.as_long_as(lambda: bits.value > 0):
                index = first + self.word(self.builder.cttz(bits.value.value, ir.IntType(1)(1)))
                self.array("events", INT)[self._start + found.value] = index
                found.value, bits.value = found.value + 1, bits.value & bits.value - 1
                if self._action.on_event:
                    self.statements.write(1, index, {OWN: Place("run", [index])}, self._action.on_event)

        self._over(self._start, self._stop, self._tables_of_own_indices(), on_fired=list_events)
        return found.value

    def sum(self) -> None:
        totals, first = self.statements.array_of(self._action.parts["total"]), self.word("first target")
        with self.counting(first, first + self.word("targets")) as target:
            totals[target] = 0
        if pool := pool_of(self._action, self.statements.code):
            with self.when(self.word("is pooled") > 0):
                self._pooled_sum(pool, totals)
                self.builder.ret(LONG(0))
        self.each()

    def _pooled_sum(self, pool: Pool, totals: Array) -> None:
        """The sum over all pairs, less that over the pairs without a synapse."""
        self.statements.write_shared()
        of_source, of_target = zip(*pool.products, strict=True)

        def factors(trees: Sequence[ast.expr], side: str, index: Word) -> list[Word]:
            first = Place("run", [self.word(0)])
            return self.statements.doubles(trees, {OWN: first, SHARED: first, side: Place("run", [index])})

        def add(target: Word, weights: Sequence[Word]) -> None:
            products = map(Word.__mul__, weights, factors(of_target, pool.target, target))
            totals[target] = reduce(Word.__add__, products, totals[target])

        sums = [self.variable(self.word(0, DOUBLE)) for _ in pool.products]
        with self._each_of("pooled sources") as source:
            for total, factor in zip(sums, factors(of_source, pool.source, source), strict=True):
                total.value += factor
        with self._each_of("pooled targets") as target:
            add(target, [each.value for each in sums])
        with self.counting(0, self.word("n missing sources")) as pair:
            source, target = (self.array(f"missing {end}", INT)[pair] for end in ("sources", "targets"))
            add(target, [each * -1 for each in factors(of_source, pool.source, source)])

    @contextmanager
    def _each_of(self, name: str) -> Iterator[Word]:
        with self.counting(0, self.word(f"n {name}")) as place:
            yield self.array(name, INT)[place]

    def events(self) -> None:
        self.statements.write_shared()
        with self._each_event() as index:
            self.statements.write(1, index, {OWN: Place("run", [index])})

    def arrivals(self) -> None:
        """See `SpikeQueue` for the arrays."""
        state, counts, waiting = self.array("state"), self.array("counts", INT), self.array("waiting", INT)
        ring, room, now = self.word("ring"), self.word("room"), state[NOW]
        self._need_room(state[HIGHEST] + self._n_events() > room)
        first_bundle, bundles = self.array("first bundle", INT), self.array("bundles", INT)
        highest = self.variable(state[HIGHEST])
        with self._each_event(within_range=True) as index:
            source = index - self.word("first")
            with self.counting(first_bundle[source], first_bundle[source + 1]) as bundle:
                due = now + bundles[bundle * 3 + 2]
                slot = (due < ring).choose(due, due - ring)
                entry = (slot * room + (filled := counts[slot])) * 2
                waiting[entry], waiting[entry + 1] = bundles[bundle * 3], bundles[bundle * 3 + 1]
                counts[slot], highest.value = filled + 1, highest.value.most(filled + 1)
        with self.when(counts[now] > 0):
            self.statements.write_shared()
            tables, due_now = self._tables_of_queue(), waiting.after(now * room * 2)
            with self.counting(0, n_due := counts[now]) as bundle:
                for table in tables.values():
                    ahead = due_now[(bundle + 2).least(n_due - 1) * 2]
                    prefetch(self.builder, table.indices.pointer(ahead, BYTE))
                self._over(due_now[bundle * 2], due_now[bundle * 2 + 1], tables)
        counts[now] = 0
        state[HIGHEST], state[NOW] = highest.value, (now + 1 < ring).choose(now + 1, 0)

    def record_events(self) -> None:
        filled, counts = self.array("filled"), self.array("count", INT)
        self._need_room(filled[0] + self._n_events() > self.word("room"))
        self.statements.write_shared()
        with self._each_event(within_range=True) as index:
            self.statements.write(1, index, {OWN: Place("run", [index]), RECORD: Place("run", [filled[0]])})
            counts[index - self.word("first")] += 1
            filled[0] += 1

    def record_states(self) -> None:
        row, size = self._next_row(), self.word("columns")
        self.statements.write_shared()
        self._over(self.word(0), size, {OWN: _Table(self.array("watched", INT), "run")}, record=row * size)

    def record_rates(self) -> None:
        row, found = self._next_row(), self.variable(0)
        with self._each_event(within_range=True):
            found.value += 1
        self.array("counts")[row] = found.value

    def generate(self) -> None:
        events, steps, neurons = (self.array(name, INT) for name in ("events", "_timebins", "neuron_index"))
        cursor, period = self.array("_lastindex", INT), self.array("_period_bins", INT)[0]
        now, found = self.variable(self.array("timestep")[0]), self.variable(0)
        with self.when(period > 0):
            now.value %= period
            with self.when(cursor[0] > 0), self.when(steps[cursor[0] - 1] >= now.value):
                cursor[0] = 0
        size = self.word("last event")
        with self.as_long_as(lambda: (cursor[0] < self.word("spikes")) & (found.value < size)) as leave_if:
            leave_if(steps[cursor[0]] > now.value)
            events[found.value] = neurons[cursor[0]]
            found.value += 1
            cursor[0] += 1
        events[size] = found.value

    def _need_room(self, lacks_it: Word) -> None:
        with self.when(lacks_it, likely=False):
            self.builder.ret(LONG(1))

    def _next_row(self) -> Word:
        """Begin a monitor's row for this step."""
        filled = self.array("filled")
        self._need_room((row := filled[0]) >= self.word("room"))
        self.array("times", DOUBLE)[row], filled[0] = self.array("t", DOUBLE)[0], row + 1
        return row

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

    def _tables_of_own_indices(self) -> dict[str, _Table]:
        is_source = {
            side: self._action.cells[side].variable.name == "_synaptic_pre" for side in self._sides()
        }
        return {
            k: _Table(self.statements.array_of(k), "same" if same else "run") for k, same in is_source.items()
        }

    def _tables_of_queue(self) -> dict[str, _Table]:
        """The queue has the ends of its synapses in its own order, so most code needs no synapse's index."""
        cells, parts, tables = self._action.cells, self._action.parts, {}
        for side in self._sides():
            if cells[side].variable is parts["sources"]:
                tables[side] = _Table(self.array("sources", INT), "same")
            elif cells[side].variable is parts["targets"]:
                tables[side] = _Table(self.array("targets", INT), "run")
        if any(
            cell.side == OWN and (name in self._action.code.cells or name not in tables)
            for name, cell in cells.items()
        ):
            tables[OWN] = _Table(self.array("order", INT), "run")
        return tables

    def _over(
        self,
        start: Word,
        stop: Word,
        tables: Mapping[str, _Table],
        on_fired: Callable[[Word, Vector], None] | None = None,
        record: Word | None = None,
    ) -> None:
        """Run the statements for a range of positions, in as wide lanes as each stretch of it allows."""
        position = self.variable(start)

        def write(width: int, is_dense: bool) -> None:
            first = position.value
            places = {OWN: Place("run", [first]), SHARED: Place("same", [self.word(0)])}
            places |= {} if record is None else {RECORD: Place("run", [record + first])}
            for side, table in tables.items():
                indices = [table.indices[first + lane] for lane in range(1 if is_dense else width)]
                places[side] = Place(table.when_dense if is_dense else "each", indices)
            if (fired := self.statements.write(width, first, places)) and on_fired:
                on_fired(first, fired)
            position.value = first + width

        def as_far_as(end: Word, width: int, is_dense: bool) -> None:
            with self.as_long_as(lambda: position.value + width <= end):
                write(width, is_dense)

        if not self.statements.allows_lanes or not tables:
            for width in (WIDTH, 1) if self.statements.allows_lanes else (1,):
                as_far_as(stop, width, is_dense=True)
            return
        with self.as_long_as(lambda: position.value < stop):
            tries_dense = self.word("is dense") > 0
            with self.as_long_as(lambda: tries_dense & (position.value + WIDTH <= stop)) as leave_if:
                leave_if(self._is_scattered(tables, position.value))
                write(WIDTH, is_dense=True)
            end = tries_dense.choose(stop.least(position.value + WIDTH), stop)
            if cost_of(self.statements.code) >= _WORTH_GATHERING:
                as_far_as(end, WIDTH, is_dense=False)
            as_far_as(end, 1, is_dense=False)

    def _is_scattered(self, tables: Mapping[str, _Table], position: Word) -> Word:
        """Whether any index of the next lanes departs from the pattern of dense wiring."""
        lanes, differs = Lanes(self.builder, WIDTH, DOUBLE), []
        for indices, pattern in tables.values():
            vector = ir.VectorType(indices.element, WIDTH)
            found = Vector(lanes, self.builder.load(indices.pointer(position, vector), align=1))
            steps = lanes.constant([lane * (pattern == "run") for lane in range(WIDTH)], indices.element)
            expected = self.builder.add(lanes.spread(found.lane(0)).value, steps.value)
            differs.append(Vector(lanes, self.builder.icmp_signed("!=", found.value, expected)))
        return self.word(reduce(Vector.__or__, differs).anywhere())
