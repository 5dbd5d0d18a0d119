"""Spikes of one or many trials, as they enter and leave every device."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Hz, Quantity, ms
from numpy.typing import ArrayLike

from brian2wiring.errors import InputError
from brian2wiring.formats.spike_files import SpikeRows, load_spikes, save_spikes
from brian2wiring.formats.spikes.neo_blocks import from_objects, to_block
from brian2wiring.formats.tabular import TextOptions
from brian2wiring.network import stimuli
from brian2wiring.network.neurons import Neurons, Selection, checked_step_ms, require_neurons
from brian2wiring.support.arrays import FloatArray, IntArray, column, whole_column
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.kernels import kernel
from brian2wiring.support.quantities import magnitude, magnitudes, whole_number
from brian2wiring.support.seeds import Seed, generator

#: The most time steps of a run. The engine counts them in 32 bits, backwards too.
MOST_STEPS = 2**30


class Spikes:
    """Read-only columns with one entry a spike: ``neuron`` (an index of ``neurons``), time and trial.

    Parameters
    ----------
    neurons : Neurons
        The neurons of the network.
    neuron : array_like, default ()
        The index in ``neurons`` of each spike's neuron, with shape (spikes,).
    time_ms : array_like, default ()
        The time of each spike, in ms.
    trial : array_like, default 0
        The trial of each spike, counted from 0.
    n_trials : int, default 1
        The number of trials.

    Raises
    ------
    InputError
        If a column has the wrong length, or a value is out of range.

    Examples
    --------
    >>> spikes = Spikes.from_times(Neurons(["a", "b"]), {"b": [2, 7] * ms})
    >>> spikes.counts().tolist()
    [[0, 2]]
    """

    def __init__(
        self,
        neurons: Neurons,
        neuron: ArrayLike = (),
        time_ms: ArrayLike = (),
        trial: ArrayLike = 0,
        *,
        n_trials: int = 1,
    ) -> None:
        require_neurons(neurons)
        size = np.size(neuron)
        self.neurons = neurons
        self.n_trials = whole_number(n_trials, "n_trials")
        self.neuron: IntArray = whole_column(neuron, size, "neuron", 0, len(neurons) - 1)
        self.trial: IntArray = whole_column(trial, size, "trial", 0, n_trials - 1)
        self.time_ms: FloatArray = column(time_ms, size, "time_ms", float)
        if size and not 0 <= self.time_ms.min() <= self.time_ms.max() < np.inf:
            raise InputError("time_ms holds a value that is negative or not a finite number.")

    def __len__(self) -> int:
        return len(self.neuron)

    def __repr__(self) -> str:
        trials = f" in {self.n_trials:,} trials" if self.n_trials > 1 else ""
        return f"<Spikes: {len(self):,} of {len(self.neurons):,} neurons{trials}>"

    def __eq__(self, other: object) -> bool:
        """The same neurons, by name, fire at the same times in the same trials."""
        if not isinstance(other, Spikes):
            return NotImplemented
        ours, theirs = self.sorted(), other.sorted()
        return (
            self.n_trials == other.n_trials
            and np.array_equal(self.neurons.name, other.neurons.name)
            and all(
                np.array_equal(vars(ours)[key], vars(theirs)[key]) for key in ("trial", "time_ms", "neuron")
            )
        )

    def _rows(self, rows: np.ndarray) -> Spikes:
        columns = self.neuron[rows], self.time_ms[rows], self.trial[rows]
        return Spikes(self.neurons, *columns, n_trials=self.n_trials)

    def sorted(self) -> Spikes:
        """In order of trial, time and neuron."""
        return self._rows(np.lexsort((self.neuron, self.time_ms, self.trial)))

    def of(self, selection: Selection) -> Spikes:
        """The spikes of some neurons, such as a type or a role, with those alone as ``neurons``.

        Parameters
        ----------
        selection : str or array_like
            A type, a role or a neuron's name; a list of those; indices; or a mask over the neurons.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        chosen = self.neurons.indices(selection)
        new_index = np.full(len(self.neurons), -1)
        new_index[chosen] = np.arange(len(chosen))
        kept = self._rows(new_index[self.neuron] >= 0)
        neurons = self.neurons.take(chosen)
        return Spikes(neurons, new_index[kept.neuron], kept.time_ms, kept.trial, n_trials=self.n_trials)

    def in_trials(self, trials: int | Sequence[int]) -> Spikes:
        """The spikes of one trial or of several, numbered again from 0.

        Parameters
        ----------
        trials : int or Sequence[int]
            The trial or trials to keep, counted from 0. One may be named several times.

        Returns
        -------
        Spikes
        """
        chosen = whole_column(np.atleast_1d(trials), np.size(trials), "trials", 0, self.n_trials - 1)
        order = np.argsort(chosen, kind="stable")
        first, end = (chosen[order].searchsorted(self.trial, side) for side in ("left", "right"))
        # A spike appears once for each time that its trial is chosen.
        rows = np.repeat(np.arange(len(self)), copies := end - first)
        trial = order[first[rows] + np.arange(len(rows)) - (copies.cumsum() - copies)[rows]]
        return Spikes(self.neurons, self.neuron[rows], self.time_ms[rows], trial, n_trials=len(chosen))

    def counts(self, start: Quantity | None = None, stop: Quantity | None = None) -> IntArray:
        """Spikes from ``start`` up to but not including ``stop``, with shape (trials, neurons).

        Parameters
        ----------
        start : Quantity, optional
            The first time that counts. By default 0.
        stop : Quantity, optional
            The first time that no longer counts. By default there is no end.

        Returns
        -------
        ndarray of int
            Shape (trials, neurons).

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        counts = np.zeros((self.n_trials, len(self.neurons)), np.int64)
        # Times are rounded alike, or 100*ms - 80*ms would lie just after a spike at 20 ms.
        start_ms = 0.0 if start is None else round(magnitude(start, "ms", "start"), 9)
        stop_ms = np.inf if stop is None else round(magnitude(stop, "ms", "stop"), 9)
        _count(self.trial, self.neuron, self.time_ms, start_ms, stop_ms, counts)
        return counts

    def counts_by_type(self, start: Quantity | None = None, stop: Quantity | None = None) -> IntArray:
        """Like `counts`, summed over each of ``neurons.types``: shape (trials, types).

        Parameters
        ----------
        start : Quantity, optional
            The first time that counts. By default 0.
        stop : Quantity, optional
            The first time that no longer counts. By default there is no end.

        Returns
        -------
        ndarray of int
            Shape (trials, types).

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        by_type = np.zeros((len(self.neurons.types), self.n_trials), np.int64)
        np.add.at(by_type, self.neurons.type_index, self.counts(start, stop).T)
        return by_type.T

    def rates_by_type(self, start: Quantity, stop: Quantity) -> dict[str, Quantity]:
        """The mean firing rate of each type's neurons from ``start`` until ``stop``, over all trials.

        Parameters
        ----------
        start : Quantity
            The first time that counts.
        stop : Quantity
            The first time that no longer counts. Spikes do not know how long their run was, so this must not
            lie after its end.

        Returns
        -------
        dict[str, Quantity]

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or ``stop`` is not after ``start``.
        """
        seconds = (magnitude(stop, "ms", "stop") - magnitude(start, "ms", "start")) / 1000
        if seconds <= 0:
            raise InputError(f"stop is {stop}, but must be after start, which is {start}.")
        means = self.counts_by_type(start, stop).mean(axis=0) / np.bincount(self.neurons.type_index)
        return {name: mean / seconds * Hz for name, mean in zip(self.neurons.types, means, strict=True)}

    def to_frame(self) -> pd.DataFrame:
        """One row a spike: ``neuron`` by name and ``time_ms``, and ``trial`` if there are several."""
        frame = pd.DataFrame({"neuron": self.neurons.name[self.neuron], "time_ms": self.time_ms})
        return frame.assign(trial=self.trial) if self.n_trials > 1 else frame

    def save(self, path: PathLike) -> None:
        """Write SONATA if ``path`` ends in ``.h5``, NWB if in ``.nwb``, and else `to_frame` as CSV.

        Parameters
        ----------
        path : str or Path
            The file to write.

        Raises
        ------
        InputError
            If the output is read-only or cannot be written.
        UnsupportedError
            If NWB is asked for, and pynwb is not installed.
        """
        save_spikes(self._for_file(), path)

    def to_neo(self, duration: Quantity | None = None) -> Any:
        """The spikes as Neo's objects, which Elephant analyses.

        Parameters
        ----------
        duration : Quantity, optional
            How long a trial lasted, which rates depend on. By default the trains end at the last spike.

        Returns
        -------
        neo.Block
            It has a segment for each trial, whose ``spiketrains`` has a train for each neuron.
        """
        return to_block(self._for_file(), None if duration is None else magnitude(duration, "ms", "duration"))

    @classmethod
    def from_neo(cls, data: Any, neurons: Neurons | None = None) -> Spikes:
        """The spikes in Neo's objects. If trials start at different times, each counts from its start.

        Parameters
        ----------
        data : object
            A ``Block``, whose segments are trials; a ``Segment``; or a list of trains, or of trials.
        neurons : Neurons, optional
            The neurons of the network, which trains match by name, or without names by order. By default
            each train is a neuron.

        Returns
        -------
        Spikes
        """
        if neurons is not None:
            require_neurons(neurons)
        rows = from_objects(data, neurons)
        return cls(rows.neurons, rows.neuron, rows.time_ms, rows.trial, n_trials=rows.n_trials)

    def _for_file(self) -> SpikeRows:
        rows = self.sorted()  # So that the file does not depend on the device.
        return SpikeRows(self.neurons, rows.neuron, rows.time_ms, rows.trial, self.n_trials)

    @classmethod
    def load(
        cls,
        path: PathLike,
        neurons: Neurons,
        *,
        n_trials: int | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> Spikes:
        """Read SONATA, NWB, or a table with ``neuron`` and ``time_ms``, whose names are among ``neurons``.

        A column ``trial`` counts from 0. Give ``n_trials`` if the last trials have no spikes.

        Parameters
        ----------
        path : str or Path
            The file.
        neurons : Neurons
            The neurons of the network.
        n_trials : int, optional
            The number of trials. By default, the last is the last that has a spike.
        sheet : str or int, optional
            The sheet of a workbook, by name or by number from 1.
        encoding : str, optional
            The encoding of the text, such as ``"cp1250"``. By default it is found out.
        delimiter : str, optional
            What separates cells: one character, ``"tab"`` or ``"space"``.
        decimal : str, optional
            The decimal mark, ``"."`` or ``","``.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If the file is missing, damaged or ambiguous. The message names the place and the remedy.
        TooLargeError
            If the input is past a limit of size.
        """
        require_neurons(neurons)
        rows = load_spikes(path, neurons, TextOptions(sheet, encoding, delimiter, decimal), n_trials)
        return cls(neurons, rows.neuron, rows.time_ms, rows.trial, n_trials=rows.n_trials)

    @classmethod
    def from_times(cls, neurons: Neurons, times: Mapping[str, Quantity]) -> Spikes:
        """One trial in which each type, role or neuron named fires at the given times.

        Parameters
        ----------
        neurons : Neurons
            The neurons of the network.
        times : Mapping[str, Quantity]
            The spike times for each type, role or neuron, such as ``{"in": [2, 7] * ms}``.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        """
        require_neurons(neurons)
        neuron: list[int] = []
        time_ms: list[float] = []
        for key, quantities in times.items():
            chosen = neurons.indices(key)
            for time in np.round(np.atleast_1d(magnitudes(quantities, "ms", f'times["{key}"]')), 9):
                neuron.extend(chosen)
                time_ms.extend([time] * len(chosen))
        return cls(neurons, neuron, time_ms)

    @classmethod
    def poisson(
        cls,
        neurons: Neurons,
        rate: Quantity,
        duration: Quantity,
        *,
        start: Quantity | None = None,
        stop: Quantity | None = None,
        n_trials: int = 1,
        dt: Quantity | None = None,
        seed: Seed | np.random.Generator = 0,
    ) -> Spikes:
        """Each input neuron among ``neurons`` fires in each time step with chance ``rate * dt``.

        Parameters
        ----------
        neurons : Neurons
            The neurons of the network.
        rate : Quantity
            The firing rate, with shape (), (input neurons,) or (trials, input neurons).
        duration : Quantity
            The simulated time. A step that has begun counts whole.
        start, stop : Quantity, optional
            When firing begins and ends: one time, or one for each trial. By default it fills the duration.
        n_trials : int, default 1
            The number of trials.
        dt : Quantity, optional
            The time step. By default that of the neurons' network, or else 1 ms.
        seed : int, SeedSequence or Generator, default 0
            Fixes every random choice. A task passes on its ``rng``.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or an argument is out of range.
        TooLargeError
            If the work would not fit in memory.
        """
        dt_ms = step_ms(neurons, dt)
        n_steps, shape = step_count(duration, dt_ms), stimuli.shape_of_inputs(neurons, n_trials)
        trial, source, step = stimuli.poisson(rate, shape, n_steps, (start, stop), dt_ms, _rng(seed))
        return cls(neurons, neurons.inputs[source], times_of(step, dt_ms), trial, n_trials=n_trials)

    @classmethod
    def from_rates(
        cls,
        neurons: Neurons,
        rates: Quantity,
        *,
        period: Quantity | None = None,
        dt: Quantity | None = None,
        seed: Seed | np.random.Generator = 0,
    ) -> Spikes:
        """Poisson spikes of the input neurons, at rates that change over time.

        Parameters
        ----------
        neurons : Neurons
            The neurons of the network.
        rates : Quantity
            With shape (trials, periods, input neurons). The last axis may have length 1, for all neurons.
        period : Quantity, optional
            How long each rate holds; a whole number of time steps. By default, one step.
        dt : Quantity, optional
            The time step. By default that of the neurons' network, or else 1 ms.
        seed : int, SeedSequence or Generator, default 0
            Fixes every random choice. A task passes on its ``rng``.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If a quantity has the wrong unit or shape, or a rate is above one spike a step.

        Examples
        --------
        >>> from brian2 import Hz
        >>> rates = [[[0], [1000], [0]]] * Hz
        >>> Spikes.from_rates(Neurons(["a"], role="input"), rates, period=2 * ms).time_ms.tolist()
        [2.0, 3.0]
        """
        dt_ms = step_ms(neurons, dt)
        trial, source, step = stimuli.modulated(
            neurons, rates, dt_ms * ms if period is None else period, dt_ms, _rng(seed)
        )
        return cls(neurons, neurons.inputs[source], times_of(step, dt_ms), trial, n_trials=len(rates))

    @classmethod
    def wave(
        cls,
        neurons: Neurons,
        time: Quantity,
        *,
        among: ArrayLike = True,
        jitter: Quantity = 0 * ms,
        dt: Quantity | None = None,
        seed: Seed | np.random.Generator = 0,
    ) -> Spikes:
        """Each input neuron fires once, at about the same time.

        Parameters
        ----------
        neurons : Neurons
            The neurons of the network.
        time : Quantity
            The time of the wave, with shape (trials,), or (trials, input neurons) to give each its own.
        among : array_like of bool, default True
            Who takes part, with shape (input neurons,), (trials, 1) or (trials, input neurons).
        jitter : Quantity, default 0 * ms
            The standard deviation of each spike's time. Times are rounded to a step, and are not below 0.
        dt : Quantity, optional
            The time step. By default that of the neurons' network, or else 1 ms.
        seed : int, SeedSequence or Generator, default 0
            Fixes every random choice. A task passes on its ``rng``.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If a quantity has the wrong unit, or ``time`` or ``among`` the wrong shape.
        """
        dt_ms, n_trials = step_ms(neurons, dt), len(np.atleast_1d(time))
        shape = stimuli.shape_of_inputs(neurons, n_trials)
        trial, source, step = stimuli.wave(time, shape, among, jitter, dt_ms, _rng(seed))
        return cls(neurons, neurons.inputs[source], times_of(step, dt_ms), trial, n_trials=n_trials)

    @classmethod
    def join(cls, parts: Iterable[Spikes]) -> Spikes:
        """The spikes of several parts, within the same trials. A spike that is in two of them counts once.

        Parameters
        ----------
        parts : iterable of Spikes
            All with the same neurons and number of trials.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If there is no part, or the parts differ in their neurons or number of trials.

        Examples
        --------
        >>> first = Spikes.wave(Neurons(["a"], role="input"), [0, 0] * ms)
        >>> Spikes.join([first, first.shifted([20, 30] * ms)]).time_ms.tolist()
        [0.0, 20.0, 0.0, 30.0]
        """
        parts = list(parts)
        if not parts or not all(isinstance(part, Spikes) for part in parts):
            raise InputError("join needs a list of Spikes, as in Spikes.join([first, second]).")
        first = parts[0]
        for part in parts:
            if part.n_trials != first.n_trials:
                raise InputError(
                    f"Spikes of {first.n_trials} and of {part.n_trials} trials cannot be joined."
                )
            if not np.array_equal(part.neurons.name, first.neurons.name):
                raise InputError(
                    "Spikes of different neurons cannot be joined. Make them for the same neurons."
                )
        columns = (
            np.concatenate([vars(part)[key] for part in parts]) for key in ("neuron", "time_ms", "trial")
        )
        joined = cls(first.neurons, *columns, n_trials=first.n_trials).sorted()
        steps = (np.diff(each, prepend=-1) for each in (joined.neuron, joined.time_ms, joined.trial))
        return joined._rows(np.any([step != 0 for step in steps], axis=0))

    def shifted(self, by: Quantity) -> Spikes:
        """The same spikes, later or earlier.

        Parameters
        ----------
        by : Quantity
            One time, or one for each trial.

        Returns
        -------
        Spikes

        Raises
        ------
        InputError
            If ``by`` has the wrong unit or shape, or would move a spike to before 0.
        """
        shifts_ms = stimuli.fitted(magnitudes(by, "ms", "by"), (self.n_trials,), "by")
        time_ms = np.round(self.time_ms + shifts_ms[self.trial], 9)
        if time_ms.min(initial=0) < 0:
            raise InputError(
                f"This shift would move a spike to {time_ms.min():g} ms, before the trial begins."
            )
        return Spikes(self.neurons, self.neuron, time_ms, self.trial, n_trials=self.n_trials)


def _rng(seed: Seed | np.random.Generator) -> np.random.Generator:
    """A task's own generator, or that of a seed."""
    return seed if isinstance(seed, np.random.Generator) else generator(seed)


def step_count(duration: Quantity, dt_ms: float) -> int:
    """The steps that Brian2 takes for ``duration``: a begun step counts."""
    steps = np.ceil(magnitude(duration, "ms", "duration") / dt_ms - 1e-6)
    if steps > MOST_STEPS:
        raise InputError(
            f"The duration has {steps:.3g} time steps of {dt_ms:g} ms, but the limit is {MOST_STEPS:,}. "
            "Shorten it, or choose a longer dt."
        )
    return int(steps)


def step_ms(neurons: Neurons, dt: Quantity | None) -> float:
    """``dt``, or else the time step of the neurons' network, or else 1 ms."""
    require_neurons(neurons)
    return neurons.dt_ms or 1.0 if dt is None else checked_step_ms(magnitude(dt, "ms", "dt"), "dt")


def times_of(steps: np.ndarray, dt_ms: float) -> FloatArray:
    """Step numbers as times in ms, free of the rounding noise of the product."""
    return steps * dt_ms if dt_ms == int(dt_ms) else np.round(steps * dt_ms, 9)


@kernel
def _count(
    trial: IntArray, neuron: IntArray, time_ms: FloatArray, start: float, stop: float, counts: IntArray
) -> None:
    for spike in range(len(neuron)):
        if start <= time_ms[spike] < stop:
            counts[trial[spike], neuron[spike]] += 1
