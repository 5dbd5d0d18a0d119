"""Runs many trials of one network, in one go or a few steps at a time."""

from concurrent.futures import ThreadPoolExecutor
from math import inf

import numpy as np
from brian2 import Quantity

from brian2wiring.batch.packing import aligned_zeros, check_features, pack, state_layout_of
from brian2wiring.errors import InputError
from brian2wiring.neurons import Selection
from brian2wiring.schedule import (
    Schedule,
    check_inputs_receive_nothing,
    tell_of_negative_conductances,
    tell_of_rounding,
    time_step,
)
from brian2wiring.spikes import Spikes, step_count, times_of
from brian2wiring.support.arrays import BoolArray, IntArray
from brian2wiring.support.kernels import kernel
from brian2wiring.support.machine import core_count, require_memory
from brian2wiring.support.quantities import fraction, magnitude, whole_number
from brian2wiring.support.seeds import Seed, child
from brian2wiring.table import SynapseTable

_BYTES_PER_CONNECTION = 90
_SPIKES_PER_CALL = 2**16
# Below this many updates of a state variable, starting threads costs more than it saves.
_WORTH_THREADS = 3e7


class Batch:
    """Independent trials of one network on the batch engine, which keep their state between calls.

    In ``"float64"`` it gives Brian2's spikes; ``"float32"`` is faster, for searching. ``record``
    chooses whose spikes are returned. A model that the engine cannot express raises
    `UnsupportedError`, whereas `simulate` then falls back on Brian2.

    Parameters
    ----------
    table : SynapseTable
        The network.
    n_trials : int, default 1
        The number of trials.
    dt : Quantity, optional
        The time step. By default the network's own, or else 1 ms.
    precision : str, default "float64"
        ``"float64"``, which gives Brian2's spikes, or ``"float32"``, which is faster.
    record : str or array_like, optional
        The neurons whose spikes are wanted, by type, role, name or index. None stands for all.
    noise : float, default 0.0
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.
    threads : int, optional
        The number of threads. By default, one for each core.

    Raises
    ------
    InputError
        If a quantity has the wrong unit, or an argument is out of range.
    UnsupportedError
        If the device is not installed, or cannot run this network.
    TooLargeError
        If the work would not fit in memory.

    Examples
    --------
    >>> from brian2 import ms, pA
    >>> table = SynapseTable.from_matrix([[0, 9], [0, 0]], weight=30 * pA).with_inputs([0])
    >>> batch = Batch(table, record=[1])
    >>> int(batch.step(np.ones((1, 1, 1), bool)).sum()), len(batch.run(19 * ms))
    (0, 1)
    """

    def __init__(
        self,
        table: SynapseTable,
        n_trials: int = 1,
        *,
        dt: Quantity | None = None,
        precision: str = "float64",
        record: Selection | None = None,
        noise: float = 0.0,
        seed: Seed = 0,
        threads: int | None = None,
    ) -> None:
        if precision not in ("float32", "float64"):
            raise InputError(f'precision is {precision!r}, but must be "float32" or "float64".')
        check_inputs_receive_nothing(table)
        check_features(table)
        dt = time_step([table], dt)
        self.n_trials = whole_number(n_trials, "n_trials")
        self._dt_ms, self._noise = magnitude(dt, "ms", "dt", positive=True), fraction(noise, "noise", inf)
        self._threads = core_count() if threads is None else whole_number(threads, "threads")
        tell_of_rounding(table.delay_ms, self._dt_ms)
        tell_of_negative_conductances(table)
        self._neurons = table.neurons
        self._layout = layout = state_layout_of(table.neurons, self._dt_ms, precision)
        remedy = "Use a smaller network, or fewer trials at a time."
        require_memory(_BYTES_PER_CONNECTION * table.n_connections, "The batch engine", remedy)
        self._wiring = pack(table, layout, self._dt_ms, one_by_one=self._noise > 0)
        ring = 1 << int(self._wiring.delay.max(initial=0)).bit_length()
        n_bundles, size = len(self._wiring.delay), len(layout.initial)
        require_memory(n_trials * (layout.initial.nbytes + 4 * ring * n_bundles), "The batch engine", remedy)
        self._states = aligned_zeros(n_trials * size, layout.initial.dtype).reshape(n_trials, size)
        self._states[:] = layout.initial
        self._queues = np.empty((n_trials, ring, n_bundles), np.uint32)
        self._queued = np.zeros((n_trials, ring), np.uint32)
        randoms = child(seed).generate_state(n_trials, np.uint64) if noise else np.zeros(n_trials, np.uint64)
        self._randoms = randoms.reshape(n_trials, 1)
        #: The neurons whose spikes are returned.
        self.recorded = table.neurons if record is None else table.neurons.take(record)
        self._recorded_as = np.full(table.n_neurons, -1, np.int32)
        chosen = slice(None) if record is None else table.neurons.indices(record)
        self._recorded_as[chosen] = np.arange(len(self.recorded))
        self._n_recorded, self._now = len(self.recorded), 0

    def run(self, duration: Quantity, inputs: Spikes | None = None) -> Spikes:
        """Go on for ``duration``. Times, in the inputs and the result, count from the batch's start.

        Parameters
        ----------
        duration : Quantity
            The simulated time. A step that has begun counts whole.
        inputs : Spikes, optional
            The spikes of the input neurons, for one trial or many. Without them, no input fires.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        inputs = Spikes(self._neurons, n_trials=self.n_trials) if inputs is None else inputs
        schedule = Schedule.of(
            inputs, self._neurons, self._dt_ms, step_count(duration, self._dt_ms), self._now
        )
        return self._run(schedule)

    def _run(self, schedule: Schedule) -> Spikes:
        if schedule.n_trials != self.n_trials:
            raise InputError(
                f"The inputs have {schedule.n_trials} trials, but the batch has {self.n_trials}."
            )
        trial, step, neuron = self._advance(schedule)
        return Spikes(self.recorded, neuron, times_of(step, self._dt_ms), trial, n_trials=self.n_trials)

    def step(self, fired: BoolArray) -> BoolArray:
        """A few steps of a closed loop, with little overhead.

        Parameters
        ----------
        fired : ndarray of bool
            Which input neurons fire, with shape (trials, steps, input neurons).

        Returns
        -------
        ndarray of bool
            Which recorded neurons fired, with shape (trials, steps, recorded neurons).
        """
        fired, n_inputs = np.asarray(fired, bool), len(self._layout.blocks.inputs)
        if fired.ndim != 3 or fired.shape[::2] != (self.n_trials, n_inputs):
            raise InputError(f"fired has shape {fired.shape}, not ({self.n_trials}, steps, {n_inputs}).")
        n_steps, start = fired.shape[1], self._now
        spikes = self._advance(Schedule(self.n_trials, n_steps, *_listed(fired)))
        return _as_raster(spikes, start, self.n_trials, n_steps, self._n_recorded)

    def _advance(self, schedule: Schedule) -> IntArray:
        """Rows of trial, step and neuron for the recorded spikes, in order of trial and step."""
        threads = min(self._threads, self.n_trials)
        if threads == 1 or self._states.size * schedule.n_steps < _WORTH_THREADS:
            parts = self._advance_trials(schedule, 0, self.n_trials)
        else:
            # Several pieces for each thread even out trials of unequal activity.
            edges = np.linspace(0, self.n_trials, min(8 * threads, self.n_trials) + 1).astype(int).tolist()
            with ThreadPoolExecutor(threads) as pool:
                pieces = pool.map(self._advance_trials, [schedule] * len(edges), edges, edges[1:])
                parts = [part for piece in pieces for part in piece]
        self._now += schedule.n_steps
        return parts[0] if len(parts) == 1 else np.concatenate([np.zeros((3, 0), np.int32), *parts], axis=1)

    def _advance_trials(self, schedule: Schedule, first: int, last: int) -> list[IntArray]:
        layout, n_neurons = self._layout, len(self._recorded_as)
        position, stop = first * schedule.n_steps, last * schedule.n_steps
        capacity = min(_SPIKES_PER_CALL, (stop - position) * self._n_recorded) + 2 * n_neurons + 1
        spike_slots = np.empty(n_neurons, np.uint64)
        parts: list[IntArray] = []
        while position < stop:
            spikes = np.empty((3, capacity), np.int32)
            position, written = layout.run(
                *(self._states, self._queues, self._queued, self._randoms),
                *(layout.blocks, self._wiring, layout.constants, self._dt_ms * 1e-3, self._noise),
                *(self._now, schedule.n_steps, schedule.first, schedule.source),
                *(self._recorded_as, spike_slots, spikes, position, stop),
            )
            parts.append(spikes[:, :written])
        return parts


@kernel
def _listed(fired: BoolArray) -> tuple[IntArray, IntArray]:
    """``first`` and ``source`` of the `Schedule` for a raster of shape (trials, steps, input neurons)."""
    n_trials, n_steps, n_inputs = fired.shape
    first, source = np.zeros(n_trials * n_steps + 1, np.int64), np.empty(fired.size + 1, np.int32)
    count = 0
    for trial, step in np.ndindex(n_trials, n_steps):
        for neuron in range(n_inputs):
            source[count] = neuron
            count += fired[trial, step, neuron]
        first[trial * n_steps + step + 1] = count
    return first, source[:count]


@kernel
def _as_raster(spikes: IntArray, start: int, n_trials: int, n_steps: int, n_neurons: int) -> BoolArray:
    raster = np.zeros((n_trials, n_steps, n_neurons), np.bool_)
    for k in range(spikes.shape[1]):
        raster[spikes[0, k], spikes[1, k] - start, spikes[2, k]] = True
    return raster
