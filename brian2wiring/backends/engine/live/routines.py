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
#: The neurons or synapses that one pass of a loop handles, where an array has their indices and where they
#: follow one another. With several vectors at once, the processor has other work while it waits for a result.
WIDTH, WIDEST = 8, 16
# How many positions ahead scattered variables are fetched, and how many positions of a later bundle.
_AHEAD, _FETCHED = 16, 256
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
# Above this cost a mask hardly counts, so one loop serves for the end of a range too.
_WORTH_MASKING = 60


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
            due_now = waiting.after(now * room * 2)
            if not any(self._needs_synapse(name) for name in self._action.cells):
                self._deliver(due_now, counts[now], {})
            else:
                with self.builder.if_else((self.word("is in order") > 0).value) as (in_order, otherwise):
                    with in_order:
                        self._deliver(due_now, counts[now], {})
                    with otherwise:
                        self._deliver(due_now, counts[now], {OWN: _Table(self.array("order", INT), "run")})
        counts[now] = 0
        state[HIGHEST], state[NOW] = highest.value, (now + 1 < ring).choose(now + 1, 0)

    def _deliver(self, due: Array, n_due: Word, tables: dict[str, _Table]) -> None:
        """The queue has the ends of its synapses in its own order, so most code needs no synapse's index."""
        cells, statements = self._action.cells, self.statements
        sources, targets = (
            [side for side in self._sides() if cells[side].variable is self._action.parts[end]]
            for end in ("sources", "targets")
        )
        tables |= {side: _Table(self.array("targets", INT), "run") for side in targets}
        own = [statements.array_of(name) for name in self._action.code.cells if cells[name].side == OWN]
        streams = [table.indices for table in tables.values()] + ([] if OWN in tables else own)
        with self.counting(0, n_due) as bundle:
            (start, stop), (next_start, _), (later_start, later_stop) = (
                [due[(bundle + ahead).least(n_due - 1) * 2 + end] for end in (0, 1)] for ahead in range(3)
            )
            with self.counting(later_start, later_stop.least(later_start + _FETCHED), 16) as position:
                for array in streams:
                    for offset in (0, 8)[: 1 + (array.element == DOUBLE)]:
                        prefetch(self.builder, array.pointer(position + offset, BYTE))

            def fetch(position: Word, stop: Word = stop, next_start: Word = next_start) -> None:
                """Ask for the variables of a later synapse, which lie scattered."""
                later = (position + _AHEAD < stop).choose(
                    position + _AHEAD, position + _AHEAD - stop + next_start
                )
                synapse = tables[OWN].indices[later.least(self.word("synapses") - 1)]
                for array in own:
                    prefetch(self.builder, array.pointer(synapse, BYTE))

            same = {side: Place("same", [self.array("sources", INT)[start]]) for side in sources}
            self._over(start, stop, tables, same, for_each=fetch if OWN in tables else None)

    def _needs_synapse(self, name: str) -> bool:
        """Whether a cell is read or written at a synapse's own index."""
        cell, ends = self._action.cells[name], (self._action.parts[k] for k in ("sources", "targets"))
        return cell.side == OWN and (
            name in self._action.code.cells or all(cell.variable is not e for e in ends)
        )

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

    def _over(
        self,
        start: Word,
        stop: Word,
        tables: Mapping[str, _Table],
        same: Mapping[str, Place] | None = None,
        on_fired: Callable[[Word, Vector], None] | None = None,
        for_each: Callable[[Word], None] | None = None,
        record: Word | None = None,
    ) -> None:
        """Run the statements for a range of positions, in as wide lanes as each stretch of it allows.

        ``same`` has the sides whose index is one for the whole range.
        """
        position, statements = self.variable(start), self.statements
        same = {SHARED: Place("same", [self.word(0)]), **(same or {})}

        def write(width: int, is_dense: bool = True, is_masked: bool = False) -> None:
            first = position.value
            mask = self._first_lanes(stop - first, width) if is_masked else None
            # A lane beyond the range repeats the last one.
            each = [
                (first + lane).least(stop - 1) if lane else first for lane in range(1 if is_dense else width)
            ]
            places = {OWN: Place("run", [first], mask), **same}
            places |= {} if record is None else {RECORD: Place("run", [record + first], mask)}
            for side, table in tables.items():
                places[side] = Place(
                    table.when_dense if is_dense else "each", [table.indices[k] for k in each]
                )
            for lane in range(len(each)) if for_each else ():
                for_each(first + lane)
            if (fired := statements.write(width, first, places, mask=mask)) and on_fired:
                on_fired(first, fired & mask if mask else fired)
            position.value = first + width

        def repeat(end: Word, width: int, is_dense: bool = True, is_masked: bool = False) -> None:
            with self.as_long_as(lambda: position.value + (2 if is_masked else width) <= end):
                write(width, is_dense, is_masked)

        cost = cost_of(statements.code)
        may_mask = not statements.calls_each_lane and set(self._sides()) <= {*tables, *same}
        if not statements.allows_lanes:
            pass
        elif not tables:
            if cost < _WORTH_MASKING or not may_mask:
                repeat(stop, WIDEST if may_mask else WIDTH)
            if may_mask:
                repeat(stop, WIDEST, is_masked=True)
        elif cost >= _WORTH_GATHERING:
            repeat(stop, WIDTH, is_dense=False, is_masked=may_mask)
        else:
            with self.as_long_as(lambda: (self.word("is dense") > 0) & (position.value + WIDTH <= stop)):
                with self.builder.if_else(self._is_scattered(tables, position.value).value) as (
                    scattered,
                    dense,
                ):
                    with scattered:
                        repeat(position.value + WIDTH, 1, is_dense=False)
                    with dense:
                        write(WIDTH)
        repeat(stop, 1, is_dense=False)

    def _first_lanes(self, count: Word, width: int) -> Vector:
        lanes = Lanes(self.builder, width, DOUBLE)
        return lanes.constant(list(range(width)), INT) < lanes.spread(self.builder.trunc(count.value, INT))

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
