"""The spikes that are on their way along one pathway."""

from __future__ import annotations

from typing import Any

import numpy as np

from brian2wiring.errors import InputError

#: The entries of a queue's ``state``: the slot of the next step, the most bundles that a slot has held, and
#: the slot and the number of the bundles that are being delivered.
NOW, HIGHEST, DUE, N_DUE = range(4)
_LEAST_ROOM, _MOST_SLOTS = 16, 10_000_000


class SpikeQueue:
    """Takes the place of Brian2's queue, and delivers in the same order. It holds bundles, and not synapses.

    ``order`` lists the synapses by source and delay. A bundle is the start and stop, in that list, of those
    that share both. ``bundles`` has a row of start, stop and delay for each, and those of a source begin
    at its ``first_bundle``. ``waiting`` has a slot for each step of the longest delay, filled to ``counts``.
    """

    def __init__(self, source_start: int, source_end: int) -> None:
        self.first, self.end = int(source_start), int(source_end)
        self.order, self.sources = np.zeros((2, 0), np.int32)
        self.bundles, self.first_bundle = (
            np.zeros((0, 3), np.int32),
            np.zeros(self.end - self.first + 1, np.int32),
        )
        self.state, self.counts = np.zeros(4, np.int64), np.zeros(1, np.int32)
        self.waiting = np.empty((1, _LEAST_ROOM, 2), np.int32)
        #: Rises whenever the wiring may have changed.
        self.version = 0
        self._dt, self._delays, self._sources = 0.0, np.zeros(0), np.zeros(0, np.int32)
        self._restored: list[Any] | None = None

    def prepare(self, delays: np.ndarray, dt: float, sources: np.ndarray) -> None:
        """Take in the wiring before a run, and keep the spikes on their way. ``delays`` are in seconds."""
        is_same = dt == self._dt and len(sources) == len(self.order) and np.array_equal(delays, self._delays)
        if is_same and self._restored is None:
            return
        due = self._due()
        if self._dt and dt != self._dt:
            due = _rescaled(due, self._dt / dt)
        if not (is_same and np.array_equal(sources, self._sources)):
            self._sort((np.asarray(delays, float) / dt + 0.5).astype(np.int64), np.asarray(sources))
            self._dt, self._delays, self._sources = dt, np.array(delays), np.array(sources)
        self._fill(due)
        self.version += 1

    def _sort(self, steps: np.ndarray, sources: np.ndarray) -> None:
        if not 0 <= steps.min(initial=0) <= steps.max(initial=0) < _MOST_SLOTS:
            raise InputError(f"A delay must lie between 0 and {_MOST_SLOTS:,} time steps.")
        ring = int(steps.max(initial=0)) + 1
        keys = (sources.astype(np.int64) - self.first) * ring + (steps if len(sources) else 0)
        if (keys[1:] >= keys[:-1]).all():
            self.order = np.arange(len(keys), dtype=np.int32)
        else:
            # In their smallest type, the keys are sorted fastest.
            self.order = np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable").astype(
                np.int32
            )
            keys = keys[self.order]
        starts = np.flatnonzero(np.diff(keys, prepend=-1))
        stops = np.append(starts[1:], len(keys))[: len(starts)]
        self.bundles = np.column_stack([starts, stops, keys[starts] % ring]).astype(np.int32)
        self.first_bundle = (
            keys[starts].searchsorted(np.arange(self.end - self.first + 1) * ring).astype(np.int32)
        )
        self.sources = sources[self.order].astype(np.int32)

    def _due(self) -> list[Any]:
        """For each step from now on, the synapses that a spike will reach."""
        if self._restored is not None:
            return self._restored
        return [
            self._in_slot((self.state[NOW] + ahead) % len(self.counts)) for ahead in range(len(self.counts))
        ]

    def _in_slot(self, slot: int) -> np.ndarray:
        if not self.counts[slot]:
            return self.order[:0]
        return self.order[_ranges(*self.waiting[slot, : self.counts[slot]].T)]

    def _fill(self, due: list[Any]) -> None:
        """Make the slots anew, with each of the synapses that are due as a bundle of its own."""
        ring, most = max(int(self.bundles[:, 2].max(initial=0)) + 1, len(due)), max(map(len, due), default=0)
        self.state[:DUE], self.counts, self._restored = (0, most), np.zeros(ring, np.int32), None
        self.waiting = np.empty((ring, max(2 * most, self.waiting.shape[1]), 2), np.int32)
        if most:
            position = np.empty(len(self.order), np.int32)
            position[self.order] = np.arange(len(self.order))
            for slot, synapses in enumerate(due):
                self.counts[slot] = len(synapses)
                self.waiting[slot, : len(synapses)] = position[np.asarray(synapses, int), None] + (0, 1)

    def make_room(self, n_spikes: int) -> None:
        """Make sure that every slot can take one bundle for each of some spikes."""
        self.state[HIGHEST] = most = int(self.counts.max())
        if 2 * (most + n_spikes) > self.waiting.shape[1]:
            old, self.waiting = self.waiting, np.empty((len(self.counts), 3 * (most + n_spikes), 2), np.int32)
            self.waiting[:, :most] = old[:, :most]

    # The rest is what Brian2 calls, for a pathway that it runs itself and for ``store`` and ``restore``.

    def push(self, spikes: np.ndarray) -> None:
        """Send the spikes of some neurons, in rising order, on their way."""
        own = spikes[(spikes >= self.first) & (spikes < self.end)] - self.first
        self.make_room(len(own))
        bundles = self.bundles[_ranges(self.first_bundle[own], self.first_bundle[own + 1])]
        slots = (self.state[NOW] + bundles[:, 2]) % len(self.counts)
        for slot in np.unique(slots):
            added, filled = bundles[slots == slot, :2], self.counts[slot]
            self.waiting[slot, filled : filled + len(added)], self.counts[slot] = added, filled + len(added)
        self.state[HIGHEST] = self.counts.max()

    def peek(self) -> np.ndarray:
        """The synapses that a spike reaches in this step."""
        return self._in_slot(self.state[NOW])

    def advance(self) -> None:
        """Go on to the next step."""
        self.counts[self.state[NOW]], self.state[NOW] = 0, (self.state[NOW] + 1) % len(self.counts)

    def get_capsule(self) -> None:
        """There is no C++ object."""

    def _full_state(self) -> tuple[int, list[list[int]]]:
        return 0, [np.asarray(each, int).tolist() for each in self._due()]

    def _restore_from_full_state(self, state: Any) -> None:
        """From the state of this queue, which is that of Brian2's compiled one, or of its Python one."""
        match state:
            case (offset, steps):
                self._restored = [*steps[offset:], *steps[:offset]]
            case (_, spikes, (ring, _)):
                self._restored = [spikes[spikes[:, 0] == step, 1] for step in range(ring)]
            case _:
                self._restored = []


def _ranges(starts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    """All numbers of several ranges."""
    sizes = stops - starts
    return np.arange(sizes.sum()) + np.repeat(stops - sizes.cumsum(), sizes)


def _rescaled(due: list[Any], factor: float) -> list[Any]:
    """What is due in each step, for steps that are shorter by a factor."""
    moved: list[Any] = [[] for _ in range(int(len(due) * factor + 0.5) + 1)]
    for step, synapses in enumerate(due):
        moved[int(step * factor + 0.5)].extend(synapses)
    return moved
