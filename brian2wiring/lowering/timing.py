"""Puts input spikes and delays on the clock's grid, once and alike for every device."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from brian2 import Quantity, ms

from brian2wiring.errors import InputError, counted, require_instance
from brian2wiring.network.neurons import Neurons, checked_step_ms
from brian2wiring.network.table import TableData
from brian2wiring.spikes import Spikes, step_count
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import magnitude

#: Every device keeps a queue with a place for each step of the longest delay.
MOST_STEPS_OF_A_DELAY = 1_000_000
# Brian2 counts a time this close below a step, in steps, as that step.
_TOLERANCE = 1e-3
_MILLISECOND = 1 * ms
# So many rows stay in the cache, and their intermediate results take no memory to speak of.
_ROWS_AT_ONCE = 2**15


@dataclass(frozen=True)
class InputSteps:
    """Input spikes in order of trial and step.

    Those of ``trial`` and ``step`` are ``source[first[k]:first[k + 1]]``, where k is
    ``trial * n_steps + step``. ``source`` counts among the input neurons alone.
    """

    n_trials: int
    n_steps: int
    first: IntArray
    source: IntArray

    @classmethod
    def of(
        cls, spikes: Spikes | None, neurons: Neurons, dt_ms: float, n_steps: int | None = None, start: int = 0
    ) -> InputSteps:
        """The spikes that fall into ``n_steps`` steps from step ``start``; by default, all of them."""
        if spikes is None:
            spikes = Spikes(neurons)
        if not isinstance(spikes, Spikes):
            raise InputError(f"inputs must be Spikes, not {type(spikes).__name__}. See Spikes.from_times.")
        if n_steps is None:
            n_steps = step_count(spikes.time_ms.max(initial=0) * ms, dt_ms) + 2
        slots = spikes.n_trials * n_steps
        require_memory(16 * slots, f"{slots:,} time steps", "Shorten the duration, or run fewer trials.")
        source = _among_inputs(spikes, neurons)
        first, source, twice = _bucket(
            spikes.trial, spikes.time_ms, source, spikes.n_trials, n_steps, start, dt_ms, len(neurons.inputs)
        )
        if twice >= 0:
            step = (np.searchsorted(first, twice, side="right") - 1) % n_steps + start
            raise InputError(
                f'The input neuron "{neurons.name[neurons.inputs[source[twice]]]}" fires twice in the time '
                f"step at {step * dt_ms:g} ms. Remove one spike, or choose a dt below {dt_ms:g} ms."
            )
        return cls(spikes.n_trials, n_steps, first, source)

    def between(self, start: int, stop: int) -> InputSteps:
        """Those of some steps, which are counted again from 0."""
        places = np.arange(self.n_trials)[:, None] * self.n_steps + np.arange(start, stop + 1)
        ends = self.first[places]
        source = np.concatenate([self.source[own[0] : own[-1]] for own in ends])
        return InputSteps(self.n_trials, stop - start, np.append(0, np.diff(ends).cumsum()), source)

    def steps(self) -> IntArray:
        """The step of each entry of `source`."""
        return self._slots() % max(self.n_steps, 1)

    def trials(self) -> IntArray:
        """The trial of each entry of `source`."""
        return self._slots() // max(self.n_steps, 1)

    def _slots(self) -> IntArray:
        return np.repeat(np.arange(len(self.first) - 1), np.diff(self.first))


def delay_steps(delay_ms: FloatArray, dt_ms: float) -> IntArray:
    """Delays as the nearest whole number of steps. Brian2 divides seconds, which decides half steps."""
    return (delay_ms * 1e-3 / (dt_ms * 1e-3) + 0.5).astype(np.int64)


def require_table(table: object) -> None:
    """Refuse anything else, such as a skeleton."""
    remedy = "a SynapseTable, from skeleton.sample() or SynapseTable.load(file)"
    require_instance(table, TableData, "The network", remedy)


def time_step(tables: Sequence[TableData], dt: Quantity | None) -> Quantity:
    """``dt``, or else the time step that the networks state, or else 1 ms."""
    for table in tables:
        require_table(table)
    if dt is not None:
        return dt
    stated = sorted({table.dt_ms or 1.0 for table in tables}) or [1.0]
    if len(stated) > 1:
        raise InputError(
            f"The networks have time steps from {stated[0]:g} to {stated[-1]:g} ms. Give one as dt."
        )
    return _MILLISECOND if stated[0] == 1 else stated[0] * ms


def time_step_ms(tables: Sequence[TableData], dt: Quantity | None) -> float:
    """`time_step` as a number that lies within the limits."""
    step = time_step(tables, dt)
    return 1.0 if step is _MILLISECOND else checked_step_ms(magnitude(step, "ms", "dt"), "dt")


def check_delays(delay_ms: FloatArray, dt_ms: float) -> None:
    """Refuse a delay beyond the limit, and say so if the time step changes any by more than a tenth."""
    n_changed, example = 0, 0.0
    for start in range(0, len(delay_ms), _ROWS_AT_ONCE):
        delays = delay_ms[start : start + _ROWS_AT_ONCE]
        if (longest := delays.max()) > MOST_STEPS_OF_A_DELAY * dt_ms:
            raise InputError(
                f"A delay is {longest:g} ms, but the limit is {MOST_STEPS_OF_A_DELAY:,} time steps, which is "
                f"{MOST_STEPS_OF_A_DELAY * dt_ms:g} ms. Check the delays' unit, or choose a longer dt."
            )
        steps = delays / dt_ms
        changed = np.flatnonzero(np.abs(np.rint(steps) - steps) > 0.1000001 * steps)
        example = delays[changed[0]] if len(changed) and not n_changed else example
        n_changed += len(changed)
    if n_changed:
        # The numbers are arguments, so that `each_note_once` takes other samples' notes for the same.
        logging.getLogger("brian2wiring.networks").warning(
            "The time step of %g ms changes %s by more than 10%%, such as %.3g ms to %g ms. "
            "Choose a smaller dt.",
            dt_ms,
            counted(n_changed, "delay"),
            example,
            delay_steps(np.array(example), dt_ms) * dt_ms,
        )


def _among_inputs(spikes: Spikes, neurons: Neurons) -> IntArray:
    """For each spike, the place of its neuron among the input neurons. Neurons are matched by name."""
    if np.array_equal(spikes.neurons.name, neurons.name[neurons.inputs]):
        return spikes.neuron
    place = np.full(len(neurons), -1, np.int32)
    place[neurons.inputs] = np.arange(len(neurons.inputs))
    if spikes.neurons is not neurons:
        place = place[neurons.named(spikes.neurons.name)]
    source = place[spikes.neuron]
    if len(stray := spikes.neuron[source < 0]):
        raise InputError(
            f'The input makes "{spikes.neurons.name[stray[0]]}" fire, which is not an input neuron. '
            "Make it one, with table.with_inputs or --input-neurons, or drive it, with table.with_driven."
        )
    source.flags.writeable = False
    return source


@kernel
def _bucket(
    trial: IntArray,
    time_ms: FloatArray,
    source: IntArray,
    n_trials: int,
    n_steps: int,
    start: int,
    dt_ms: float,
    n_inputs: int,
) -> tuple[IntArray, IntArray, int]:
    """A counting sort by trial and step. The last result is an entry that is repeated, or -1."""
    slot = np.full(len(trial), -1, np.int64)
    first = np.zeros(n_trials * n_steps + 2, np.int64)
    for spike in range(len(trial)):
        step = np.floor(time_ms[spike] / dt_ms + _TOLERANCE) - start
        if 0 <= step < n_steps:
            slot[spike] = trial[spike] * n_steps + int(step)
            first[slot[spike] + 2] += 1
    first = np.cumsum(first)
    ordered, ordered_slot = np.empty(first[-1], np.int32), np.empty(first[-1], np.int64)
    for spike in range(len(trial)):
        if slot[spike] >= 0:
            place = first[slot[spike] + 1]
            ordered[place], ordered_slot[place] = source[spike], slot[spike]
            first[slot[spike] + 1] += 1
    last_slot = np.full(n_inputs, -1, np.int64)
    for place in range(len(ordered)):
        if last_slot[ordered[place]] == ordered_slot[place]:
            return first[:-1], ordered, place
        last_slot[ordered[place]] = ordered_slot[place]
    return first[:-1], ordered, -1
