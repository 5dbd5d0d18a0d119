"""Holds the states of a program's trials, and shares their steps among threads."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from itertools import pairwise
from threading import Event

import numpy as np

from brian2wiring.backends.engine.generation import LOOKAHEAD
from brian2wiring.backends.engine.layout import aligned, rounded_up
from brian2wiring.backends.engine.packing import REMEDY
from brian2wiring.backends.engine.planning import Executable
from brian2wiring.backends.engine.soundness import FAULT_STEP
from brian2wiring.backends.engine.threads import yielding
from brian2wiring.backends.engine.transmission import (
    AT_ONCE,
    MAILBOXES_OF_A_PART,
    MORE_PHASES,
    WORD,
    Plan,
    Workspace,
    assist,
    lead,
)
from brian2wiring.errors import InputError
from brian2wiring.lowering.program import SynapseSet
from brian2wiring.lowering.timing import InputSteps
from brian2wiring.spikes import MOST_STEPS
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.seeds import Seed, child

#: Is called with the share of the work that is done, from 0 to 1.
Report = Callable[[float], None]

_SPIKES_PER_CALL = 2**16
# Work is counted in bytes of state that a step passes over. Below the first amount, starting threads costs
# more than it saves. After the second, Python gets its turn, to show progress and to hear an interruption.
_WORTH_THREADS, _WORK_PER_CALL = 1e8, 2e9
_PIECES_OF_A_THREAD = 8
# The entries between the rows of two parts, since processors fetch memory ahead of a loop.
_PADDING = 512


class Stepper:
    """Independent trials of one program."""

    def __init__(self, executable: Executable, n_trials: int, seed: Seed, threads: int) -> None:
        self._executable, self._n_trials, self._threads = executable, n_trials, threads
        #: The next step.
        self.now = 0
        self._has_warned = False
        layout = executable.layout
        places, slots = np.full(layout.n_slots, -1, np.int32), layout.slot[executable.program.recorded]
        places[slots] = np.arange(len(slots))
        words = (int(slots.min()) // WORD, int(slots.max()) // WORD + 1) if len(slots) else (0, 0)
        self._rest_of_plan = executable.blocks(words), layout.input_word, places, words
        self._initial, self._keys = self._beginning(seed)
        self._space: Workspace | None = None

    def _beginning(self, seed: Seed) -> tuple[IntArray, IntArray]:
        """The starting states, and the key of each trial's random numbers."""
        executable, n_trials, seed = self._executable, self._n_trials, child(seed)
        keys = seed.generate_state(n_trials, np.uint64) if executable.draws else np.zeros(n_trials, np.uint64)
        return executable.initial(n_trials, seed), keys.view(np.int64)

    def restart(self, seed: Seed) -> None:
        """Take the one trial back to step 0 and to rest, but with the weights that it has reached."""
        assert self._n_trials == 1
        reached = self.states if self.now else self._initial
        (self._initial, self._keys), self.now = self._beginning(seed), 0
        for share in self._executable.shares_with("w"):
            share.stored("w", self._initial[share.part])[:] = share.stored("w", reached[share.part])

    def advance(self, schedule: InputSteps, report: Report | None = None, goes_on: bool = True) -> IntArray:
        """Take the steps of the inputs, and return rows of trial, step and neuron, in order of trial and
        step.

        Unless the run ``goes_on`` later, one state serves all trials, and stays in the cache.
        """
        if self.now + schedule.n_steps > MOST_STEPS:
            raise InputError(f"The batch engine counts up to {MOST_STEPS:,} steps. Shorten the duration.")
        executable, n_trials = self._executable, self._n_trials
        plan = Plan(
            executable.operations,
            executable.bounds,
            executable.lag,
            executable.layout.occupied,
            *self._rest_of_plan,
            self._initial,
            self._keys,
        )
        if self._space is None:
            self._space = self._workspace(self._states(n_trials if goes_on else 1))
        self._space.mailboxes[:, 0] = 0
        is_large = plan.initial.shape[1] * n_trials * schedule.n_steps >= _WORTH_THREADS
        if is_large and executable.n_parts == 1 and min(self._threads, n_trials) > 1:
            found = self._in_parallel(plan, schedule, report, self._space.states if goes_on else None)
        else:
            helps = is_large and executable.n_parts > 1
            with self._helpers(plan, self._space, schedule) if helps else nullcontext():
                found = self._lead(plan, self._space, schedule, 0, n_trials, report)
        self.now += schedule.n_steps
        if executable.layout.fault.item(FAULT_STEP):
            message, warned, self._has_warned = executable.layout.take_fault(), self._has_warned, True
            if not warned:
                logging.getLogger("brian2wiring.devices").warning(message)
        return found[0] if len(found) == 1 else np.concatenate([np.zeros((3, 0), np.int32), *found], axis=1)

    @property
    def states(self) -> IntArray:
        """The bytes of each part in each trial, once a run that goes on has begun."""
        assert self._space is not None
        return self._space.states

    def set_synapses(self, name: str, value: float, targets: IntArray) -> None:
        """Set a variable in the one trial, in the synapses onto some neurons that have it."""
        layout, states = self._executable.layout, self.states if self.now else self._initial
        is_target = np.zeros(layout.n_slots, bool)
        is_target[layout.slot[targets]] = True
        for share in self._executable.shares_with(name):
            share.stored(name, states[share.part])[is_target[share.connections.post[share.indices]]] = value

    def changed_weights(self, trial: int) -> Iterator[tuple[SynapseSet, IntArray, FloatArray]]:
        """The projection, rows and ``w`` of the synapses that may have changed in a trial."""
        if self._space is not None:
            states = self._space.states[trial * self._executable.n_parts :] if self.now else self._initial
            yield from self._executable.changed_weights(states)

    def _states(self, n_trials: int) -> IntArray:
        shape = n_trials * self._executable.n_parts, self._executable.state_size
        require_memory(shape[0] * shape[1], "The batch engine", REMEDY)
        return aligned(shape, np.uint8)

    def _workspace(self, states: IntArray) -> Workspace:
        """Room to work in. No two parts share a cache line."""
        executable, n_parts, n_slots = (
            self._executable,
            self._executable.n_parts,
            self._executable.layout.n_slots,
        )

        def rows(number: int, size: int, dtype: type) -> IntArray:
            return aligned((number, rounded_up(size, _PADDING) + _PADDING), dtype)

        space = Workspace(
            states,
            fired=rows(n_parts, n_slots // WORD, np.int64),
            spikes=rows(n_parts, n_slots, np.int32),
            before=rows(n_parts, n_slots // WORD, np.int32),
            items=rows(n_parts, max(executable.most_items, n_parts) + AT_ONCE + LOOKAHEAD, np.int32),
            mailboxes=rows(MAILBOXES_OF_A_PART * n_parts, n_slots // 2 + 2, np.int64),
        )
        space.fired[:] = space.before[:] = 0
        return space

    def _lead(
        self, plan: Plan, space: Workspace, schedule: InputSteps, first: int, end: int, report: Report | None
    ) -> list[IntArray]:
        """The spikes of some trials, in pieces."""
        n_phases, width = (
            schedule.n_steps + MORE_PHASES,
            (plan.recorded_words[1] - plan.recorded_words[0]) * WORD,
        )
        position, stop = first * n_phases, end * n_phases
        room = min(_SPIKES_PER_CALL, (stop - position) * width) + 2 * width + 1
        stride, found = int(_WORK_PER_CALL / (plan.initial.shape[1] + 1000)) + 1, list[IntArray]()
        inputs, steps = (schedule.first, schedule.source), (self.now, schedule.n_steps)
        spikes = np.empty((3, room), np.int32)
        while position < stop:
            positions = position, min(position + stride, stop)
            position, written = lead(tuple(plan), tuple(space), inputs, steps, positions, spikes, yielding())
            found.append(spikes[:, :written].copy())
            if report:
                report(position / (self._n_trials * n_phases))
        return found

    def _in_parallel(
        self, plan: Plan, schedule: InputSteps, report: Report | None, states: IntArray | None
    ) -> list[IntArray]:
        """Give each thread whole trials. Several pieces for each even out trials of unequal activity."""
        threads, found, interrupted = min(self._threads, self._n_trials), [], Event()
        edges = np.linspace(
            0, self._n_trials, min(_PIECES_OF_A_THREAD * threads, self._n_trials) + 1, dtype=int
        )

        def heed(_: float) -> None:
            if interrupted.is_set():
                raise InterruptedError

        def piece(ends: tuple[int, int]) -> list[IntArray]:
            space = self._workspace(self._states(1) if states is None else states)
            return self._lead(plan, space, schedule, *ends, heed)

        with ThreadPoolExecutor(threads) as pool:
            try:
                for end, spikes in zip(edges[1:], pool.map(piece, pairwise(edges.tolist())), strict=True):
                    found += spikes
                    if report:
                        report(end / self._n_trials)
            finally:
                interrupted.set()
        return found

    @contextmanager
    def _helpers(self, plan: Plan, space: Workspace, schedule: InputSteps) -> Iterator[None]:
        """Keep a thread waiting for each part but the first."""
        n_parts, steps = self._executable.n_parts, (self.now, schedule.n_steps)
        with ThreadPoolExecutor(n_parts - 1) as pool:
            try:
                helpers = [
                    pool.submit(assist, tuple(plan), tuple(space), k, steps, yielding())
                    for k in range(1, n_parts)
                ]
                yield
            finally:
                # Now no phase is left for them, even after an interruption.
                space.mailboxes[::MAILBOXES_OF_A_PART, 0] = np.iinfo(np.int64).max
        for helper in helpers:
            helper.result()
