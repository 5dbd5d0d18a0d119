"""The loop of each kind of action. A routine takes its arguments, and the start and stop of its range.

It returns the number of events if it lists any. Otherwise it returns 0, or 1 if it has done nothing because
it needs more room. A pathway is called with an empty range, and returns `IN_PARTS` to be called
again for each part. Sizes, addresses and constants are arguments, so they never change the code.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import reduce

from llvmlite import ir

from brian2wiring.backends.engine.compiling.control import Array, Word
from brian2wiring.backends.engine.compiling.machine_code import compiled
from brian2wiring.backends.engine.compiling.routine import Routine
from brian2wiring.backends.engine.compiling.vectors import (
    DOUBLE,
    FLOAT,
    INT,
    LONG,
    Vector,
)
from brian2wiring.backends.engine.live.arrivals import Arrivals
from brian2wiring.backends.engine.live.pooling import PooledTerm, pool_of
from brian2wiring.backends.engine.live.ranges import Ranges, Table
from brian2wiring.backends.engine.live.statements import Place
from brian2wiring.lowering.actions import OWN, RECORD, SHARED, Action


def routine_of(action: Action, precision: str) -> Routine:
    """Compile an action, or raise `UnsupportedError` with the reason."""
    loops = (Arrivals if action.scope == "arrivals" else _Loops)(
        action, FLOAT if precision == "float32" else DOUBLE
    )
    result = getattr(loops, action.scope.replace(" ", "_"))() or loops.word(0)
    return Routine(compiled(loops.module(result)), tuple(loops.arguments), loops.statements.formulas)


class _Loops(Ranges):
    """Has a method for each other scope of an action."""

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

    def _pooled_sum(self, pool: PooledTerm, totals: Array) -> None:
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
        self._over(self.word(0), size, {OWN: Table(self.array("watched", INT), "run")}, record=row * size)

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

    def _next_row(self) -> Word:
        """Begin a monitor's row for this step."""
        filled = self.array("filled")
        self._need_room((row := filled[0]) >= self.word("room"))
        self.array("times", DOUBLE)[row], filled[0] = self.array("t", DOUBLE)[0], row + 1
        return row

    def _tables_of_own_indices(self) -> dict[str, Table]:
        is_source = {
            side: self._action.cells[side].variable.name == "_synaptic_pre" for side in self._sides()
        }
        return {
            k: Table(self.statements.array_of(k), "same" if same else "run") for k, same in is_source.items()
        }
