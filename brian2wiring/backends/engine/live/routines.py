"""The loop of each kind of action. A routine takes its arguments, and the start and stop of its range.

It returns the number of events if it lists any. Otherwise it returns 0, or 1 if it has done nothing because
it needs more room. Sizes, addresses and constants are arguments, so they never change the code.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial, reduce

from llvmlite import ir

from brian2wiring.backends.engine.compiling.control import Array, Word
from brian2wiring.backends.engine.compiling.machine_code import compiled
from brian2wiring.backends.engine.compiling.routine import Routine
from brian2wiring.backends.engine.compiling.vectors import (
    BYTE,
    DOUBLE,
    FLOAT,
    INT,
    LONG,
    Vector,
    prefetch,
)
from brian2wiring.backends.engine.live.pooling import Pool, pool_of
from brian2wiring.backends.engine.live.queues import HIGHEST, NOW
from brian2wiring.backends.engine.live.ranges import Ranges, Table
from brian2wiring.backends.engine.live.statements import Place
from brian2wiring.lowering.actions import OWN, RECORD, SHARED, Action

# How many positions ahead scattered variables are fetched, and how many positions of a later bundle.
_AHEAD, _FETCHED = 16, 256


def routine_of(action: Action, precision: str) -> Routine:
    """Compile an action, or raise `UnsupportedError` with the reason."""
    loops = _Loops(action, FLOAT if precision == "float32" else DOUBLE)
    result = getattr(loops, action.scope.replace(" ", "_"))() or loops.word(0)
    return Routine(compiled(loops.module(result)), tuple(loops.arguments), loops.statements.formulas)


class _Loops(Ranges):
    """Has a method for each scope of an action."""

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
            deliver = partial(self._deliver, due_now, counts[now])
            if any(map(self._needs_synapse, self._action.cells)):
                order = {OWN: Table(self.array("order", INT), "run")}
                self.either(self.word("is in order") > 0, lambda: deliver({}), lambda: deliver(order))
            else:
                deliver({})
        counts[now] = 0
        state[HIGHEST], state[NOW] = highest.value, (now + 1 < ring).choose(now + 1, 0)

    def _deliver(self, due: Array, n_due: Word, tables: dict[str, Table]) -> None:
        """The queue has the ends of its synapses in its own order, so most code needs no synapse's index."""
        cells, statements = self._action.cells, self.statements
        sources, targets = (
            [side for side in self._sides() if cells[side].variable is self._action.parts[end]]
            for end in ("sources", "targets")
        )
        tables |= {side: Table(self.array("targets", INT), "run") for side in targets}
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
                if OWN not in tables:
                    return
                later = (position + _AHEAD < stop).choose(
                    position + _AHEAD, position + _AHEAD - stop + next_start
                )
                synapse = tables[OWN].indices[later.least(self.word("synapses") - 1)]
                for array in own:
                    prefetch(self.builder, array.pointer(synapse, BYTE))

            same = {side: Place("same", [self.array("sources", INT)[start]]) for side in sources}
            self._over(start, stop, tables, same, for_each=fetch)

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

    def _tables_of_own_indices(self) -> dict[str, Table]:
        is_source = {
            side: self._action.cells[side].variable.name == "_synaptic_pre" for side in self._sides()
        }
        return {
            k: Table(self.statements.array_of(k), "same" if same else "run") for k, same in is_source.items()
        }
