"""The routine of a pathway: it sends this step's spikes on their way, and delivers those that are due.

Threads share a delivery by the targets, so that each gets its spikes in the same order as from one thread.
"""

from __future__ import annotations

from functools import partial

from brian2wiring.backends.engine.compiling.control import Array, Word
from brian2wiring.backends.engine.compiling.vectors import (
    BYTE,
    DOUBLE,
    INT,
    LONG,
    prefetch,
)
from brian2wiring.backends.engine.live.queues import DUE, HIGHEST, N_DUE, NOW
from brian2wiring.backends.engine.live.ranges import ALIGNMENT, IN_PARTS, Ranges, Table
from brian2wiring.backends.engine.live.statements import Place
from brian2wiring.lowering.actions import OWN

# How many positions ahead scattered variables are fetched, and how many positions of a later bundle.
_AHEAD, _FETCHED = 32, 256


class Arrivals(Ranges):
    """See `SpikeQueue` for the arrays."""

    def arrivals(self) -> None:
        state = self.array("state")
        with self.when(self._stop.equals(0)):
            self._send(state)
            with self.when(state[N_DUE] >= self.word("worth sharing"), likely=False):
                self.builder.ret(LONG(IN_PARTS))
        with self.when((n_due := state[N_DUE]) > 0):
            due = self.variable(self.word("waiting") + state[DUE] * self.word("room") * 8)
            with self.when(self._stop > 0):
                due.value = self._own_part(due.value.as_array(INT), n_due)
            self.statements.write_shared()
            deliver = partial(self._deliver, due.value.as_array(INT), n_due)
            if any(map(self._needs_synapse, self._action.cells)):
                order = {OWN: Table(self.array("order", INT), "run")}
                self.either(self.word("is in order") > 0, lambda: deliver({}), lambda: deliver(order))
            else:
                deliver({})

    def _send(self, state: Array) -> None:
        """Queue this step's spikes, note which slot is due, and go on to the next."""
        counts, waiting = self.array("counts", INT), self.array("waiting", INT)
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
        state[DUE], state[N_DUE], counts[now] = now, counts[now], 0
        state[HIGHEST], state[NOW] = highest.value, (now + 1 < ring).choose(now + 1, 0)

    def _own_part(self, due: Array, n_due: Word) -> Word:
        """The address of a list of the bundles, each cut down to this thread's targets."""
        part, cuts = self._start / ALIGNMENT, self.array("cuts")
        address = self.word("parts") + part * self.word("room") * 8
        with self.counting(0, n_due) as bundle:
            for end in (0, 1):
                cut = self._first_at_least(
                    cuts[(self._start, self._stop)[end] / ALIGNMENT], due[bundle * 2], due[bundle * 2 + 1]
                )
                address.as_array(INT)[bundle * 2 + end] = cut
        return address

    def _first_at_least(self, target: Word, start: Word, stop: Word) -> Word:
        """By bisection, since a bundle's targets rise. The first and the last cut need none."""
        low = self.variable((target < 2**31).choose(start, stop))
        left = self.variable((target > 0).choose(stop - low.value, 0))
        with self.as_long_as(lambda: left.value > 0):
            half = left.value / 2
            is_before = self.array("targets", INT)[low.value + half] < target
            low.value, left.value = is_before.choose(low.value + left.value - half, low.value), half
        return low.value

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

            same = {side: Place("same", [self.array("sources", INT)[stop.most(1) - 1]]) for side in sources}
            self._over(start, stop, tables, same, for_each=fetch)

    def _needs_synapse(self, name: str) -> bool:
        """Whether a cell is read or written at a synapse's own index."""
        cell, ends = self._action.cells[name], (self._action.parts[k] for k in ("sources", "targets"))
        return cell.side == OWN and (
            name in self._action.code.cells or all(cell.variable is not e for e in ends)
        )
