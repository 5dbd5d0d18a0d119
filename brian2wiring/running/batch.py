"""Runs one network for one trial or many, in one go or a few steps at a time."""

from collections.abc import Iterator
from math import inf

import numpy as np
from brian2 import Quantity, ms

from brian2wiring.backends.engine.planning import Executable
from brian2wiring.backends.engine.stepping import Report, Stepper
from brian2wiring.errors import InputError
from brian2wiring.lowering.tables import lower, with_learned_weights
from brian2wiring.lowering.timing import InputSteps, time_step_ms
from brian2wiring.network.neurons import Selection
from brian2wiring.running.pauses import Pauses
from brian2wiring.running.tracer import Tracer
from brian2wiring.spikes import Spikes, step_count, times_of
from brian2wiring.support.arrays import BoolArray, IntArray
from brian2wiring.support.kernels import kernel
from brian2wiring.support.machine import core_count
from brian2wiring.support.progress import part_of, reporting
from brian2wiring.support.quantities import fraction, magnitude, whole_number
from brian2wiring.support.seeds import Seed
from brian2wiring.table import SynapseTable


class Batch:
    """Independent trials of one network on the batch engine, which keep their state between calls.

    In ``"float64"`` it gives Brian2's spikes; ``"float32"`` is faster. ``record``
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
        The number of threads. By default, one for each core. The spikes do not depend on it.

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
        self._dt_ms, noise = time_step_ms([table], dt), fraction(noise, "noise", inf)
        self.n_trials = whole_number(n_trials, "n_trials")
        threads = core_count() if threads is None else whole_number(threads, "threads")
        self._table, self._neurons = table, table.neurons
        #: The neurons whose spikes are returned.
        self.recorded = table.neurons if record is None else table.neurons.take(record)
        # Whole trials are the better work for threads, since they never have to meet.
        parts = threads if self.n_trials < threads else 1
        executable = Executable(lower(table, self._dt_ms, noise, record), precision, parts)
        self._stepper = Stepper(executable, self.n_trials, seed, threads)
        self._pauses = Pauses(self._stepper, executable)

    def run(self, duration: Quantity, inputs: Spikes | None = None, *, progress: bool = False) -> Spikes:
        """Go on for ``duration``. Times, in the inputs and the result, count from the batch's start.

        Parameters
        ----------
        duration : Quantity
            The simulated time. A step that has begun counts whole.
        inputs : Spikes, optional
            The spikes of the input neurons, for one trial or many. Without them, no input fires.
        progress : bool, default False
            Whether to show progress on standard error.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        schedule = self._schedule(inputs, step_count(duration, self._dt_ms))
        with reporting("Simulating", 1.0, progress) as report:
            return self._run(schedule, report)

    def stream(
        self,
        duration: Quantity,
        inputs: Spikes | None = None,
        *,
        piece: Quantity = 1000 * ms,
        progress: bool = False,
    ) -> Iterator[Spikes]:
        """`run`, a piece at a time, so that memory does not grow with the duration.

        Parameters
        ----------
        duration : Quantity
            The simulated time. A step that has begun counts whole.
        inputs : Spikes, optional
            The spikes of the input neurons, for one trial or many. Without them, no input fires.
        piece : Quantity, default 1000 * ms
            The simulated time of each piece but the last.
        progress : bool, default False
            Whether to show progress on standard error.

        Yields
        ------
        Spikes
            Those of one piece. Times count from the batch's start.

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        magnitude(piece, "ms", "piece", positive=True)
        n_steps, most = step_count(duration, self._dt_ms), max(step_count(piece, self._dt_ms), 1)
        with reporting("Simulating", n_steps, progress) as report:
            for done in range(0, n_steps, most):
                size = min(most, n_steps - done)
                yield self._run(self._schedule(inputs, size), part_of(report, done, size))

    def learned(self, trial: int = 0) -> SynapseTable:
        """The network with the weights that its synapses have reached so far.

        Parameters
        ----------
        trial : int, default 0
            The trial, counted from 0.

        Returns
        -------
        SynapseTable
            The same rows. A connection's weight is its mean over the connection's synapses.

        Raises
        ------
        InputError
            If the batch has no such trial.
        """
        if whole_number(trial, "trial", minimum=0) >= self.n_trials:
            raise InputError(f"trial is {trial}, but the last of the batch is {self.n_trials - 1}.")
        return with_learned_weights(self._table, self._stepper.changed_weights(trial))

    def _schedule(self, inputs: Spikes | None, n_steps: int) -> InputSteps:
        inputs = Spikes(self._neurons, n_trials=self.n_trials) if inputs is None else inputs
        return InputSteps.of(inputs, self._neurons, self._dt_ms, n_steps, self._stepper.now)

    def _run(
        self,
        schedule: InputSteps,
        report: Report | None = None,
        goes_on: bool = True,
        tracer: Tracer | None = None,
    ) -> Spikes:
        if schedule.n_trials != self.n_trials:
            raise InputError(
                f"The inputs have {schedule.n_trials} trials, but the batch has {self.n_trials}."
            )
        trial, step, neuron = self._pauses.advance(schedule, report, goes_on, tracer)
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
        fired, n_inputs = np.asarray(fired, bool), len(self._neurons.inputs)
        if fired.ndim != 3 or fired.shape[::2] != (self.n_trials, n_inputs):
            raise InputError(f"fired has shape {fired.shape}, not ({self.n_trials}, steps, {n_inputs}).")
        n_steps, start = fired.shape[1], self._stepper.now
        spikes = self._pauses.advance(InputSteps(self.n_trials, n_steps, *_listed(fired)))
        return _as_raster(spikes, start, self.n_trials, n_steps, len(self.recorded))


@kernel
def _listed(fired: BoolArray) -> tuple[IntArray, IntArray]:
    """``first`` and ``source`` of the `InputSteps` for a raster of shape (trials, steps, input neurons)."""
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
