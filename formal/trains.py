"""Spike trains and ensembles, with the paper's operators."""

from __future__ import annotations

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from brian2 import SpikeGeneratorGroup, SpikeMonitor, ms

from brian2wiring.errors import InputError
from brian2wiring.spikes import Spikes
from formal.times import Time, TimeLike, common_step, exact, from_float, in_steps, positive, shown

#: How long ago each spike in a window was, in ms, the youngest first.
Ages = tuple[Time, ...]

_ENDS = ("[)", "[]", "()", "(]")


class Train:
    """Spike times, exact and increasing. They count forwards, where the paper counts backwards.

    Parameters
    ----------
    times : Iterable[TimeLike]
        Brian2 quantities, or whole numbers or fractions of a millisecond, in any order. By default none.

    Raises
    ------
    InputError
        If two spikes have the same time.

    Examples
    --------
    >>> train = Train([1, 2.5, 9] * ms)
    >>> train.shift(1 * ms).truncate(stop=10 * ms)
    Train([2, 7/2])
    >>> train.gaps(5 * ms)
    [(Fraction(5, 2), 9)]
    """

    def __init__(self, times: Iterable[TimeLike] = ()) -> None:
        self.times: tuple[Time, ...] = tuple(sorted(exact(time, "A spike time") for time in times))
        for earlier, later in pairwise(self.times):
            if earlier == later:
                raise InputError(f"A train has two spikes at {shown(later)}. Remove one.")

    def __len__(self) -> int:
        return len(self.times)

    def __iter__(self) -> Iterator[Time]:
        return iter(self.times)

    def __eq__(self, other: object) -> bool:
        return self.times == other.times if isinstance(other, Train) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.times)

    def __repr__(self) -> str:
        first = [str(time) if time.denominator < 10**6 else f"{float(time):.6f}…" for time in self.times[:12]]
        return f"Train([{', '.join(first)}{', …' if len(self) > 12 else ''}])"

    @property
    def shortest_interval(self) -> Time | None:
        """The shortest time between two spikes in ms, or None if there are fewer than two."""
        return min((later - earlier for earlier, later in pairwise(self.times)), default=None)

    def shift(self, by: TimeLike) -> Train:
        """The paper's σ: every spike comes ``by`` later.

        Parameters
        ----------
        by : TimeLike
            The shift, which may be negative.

        Returns
        -------
        Train
            The shifted train.
        """
        later = exact(by, "by")
        return Train(time + later for time in self.times)

    def truncate(
        self, start: TimeLike | None = None, stop: TimeLike | None = None, ends: str = "[)"
    ) -> Train:
        """The paper's Ξ: the spikes from ``start`` to ``stop``. A square bracket includes that end.

        Parameters
        ----------
        start : TimeLike or None
            The start. By default there is none.
        stop : TimeLike or None
            The end. By default there is none.
        ends : str
            Which ends are included, marked by a square bracket: ``"[)"``, ``"[]"``, ``"()"`` or ``"(]"``. By
            default ``"[)"``.

        Returns
        -------
        Train
            The spikes in the interval.

        Raises
        ------
        InputError
            If ``ends`` is none of the four.
        """
        if ends not in _ENDS:
            raise InputError(f'ends is "{ends}", but must be one of {" ".join(_ENDS)}.')
        after = bisect_left if ends[0] == "[" else bisect_right
        before = bisect_right if ends[1] == "]" else bisect_left
        first = 0 if start is None else after(self.times, exact(start, "start"))
        last = len(self) if stop is None else before(self.times, exact(stop, "stop"))
        return Train(self.times[first:last])

    def gaps(self, at_least: TimeLike) -> list[tuple[Time, Time]]:
        """The silences between two spikes that last ``at_least`` so long, as start and stop.

        Parameters
        ----------
        at_least : TimeLike
            The shortest silence that counts.

        Returns
        -------
        list[tuple[Time, Time]]
            The start and the end of each silence, in ms.
        """
        length = exact(at_least, "at_least")
        return [(start, stop) for start, stop in pairwise(self.times) if stop - start >= length]


class Ensemble:
    """One train for each input. Its order is its length.

    Parameters
    ----------
    trains : Iterable[Iterable[TimeLike]]
        A `Train`, or a list of times, for each input.

    Raises
    ------
    InputError
        If an entry is not a list of times.

    Examples
    --------
    >>> both = Ensemble([[1, 5] * ms]).join(Train([2] * ms))
    >>> both.project(1), both.gaps(3 * ms)
    (Train([2]), [(2, 5)])
    """

    def __init__(self, trains: Iterable[Iterable[TimeLike]]) -> None:
        try:
            self.trains = tuple(each if isinstance(each, Train) else Train(each) for each in trains)
        except TypeError:
            raise InputError("An ensemble needs a list of times for each input: [[1, 5] * ms].") from None

    def __len__(self) -> int:
        return len(self.trains)

    def __iter__(self) -> Iterator[Train]:
        return iter(self.trains)

    def __eq__(self, other: object) -> bool:
        return self.trains == other.trains if isinstance(other, Ensemble) else NotImplemented

    def __hash__(self) -> int:
        return hash(self.trains)

    def __repr__(self) -> str:
        return f"Ensemble({list(self.trains)})"

    @property
    def times(self) -> tuple[Time, ...]:
        """The instants at which any train has a spike."""
        return tuple(sorted({time for train in self.trains for time in train}))

    def shift(self, by: TimeLike) -> Ensemble:
        """`Train.shift` for every train.

        Parameters
        ----------
        by : TimeLike
            The shift, which may be negative.

        Returns
        -------
        Ensemble
            The shifted trains.
        """
        return Ensemble(train.shift(by) for train in self.trains)

    def truncate(
        self, start: TimeLike | None = None, stop: TimeLike | None = None, ends: str = "[)"
    ) -> Ensemble:
        """`Train.truncate` for every train.

        Parameters
        ----------
        start : TimeLike or None
            The start. By default there is none.
        stop : TimeLike or None
            The end. By default there is none.
        ends : str
            Which ends are included, marked by a square bracket: ``"[)"``, ``"[]"``, ``"()"`` or ``"(]"``. By
            default ``"[)"``.

        Returns
        -------
        Ensemble
            The spikes in the interval.
        """
        return Ensemble(train.truncate(start, stop, ends) for train in self.trains)

    def project(self, index: int) -> Train:
        """The paper's Π, counted from 0.

        Parameters
        ----------
        index : int
            The number of a train.

        Returns
        -------
        Train
            That train.

        Raises
        ------
        InputError
            If there is no such train.
        """
        if not 0 <= index < len(self):
            raise InputError(f"There is no train {index} among {len(self)}, counted from 0.")
        return self.trains[index]

    def join(self, *others: Train | Ensemble) -> Ensemble:
        """The paper's ⊔: these trains, and then the others.

        Parameters
        ----------
        *others : Train or Ensemble
            Further trains or ensembles.

        Returns
        -------
        Ensemble
            All the trains.
        """
        further = (train for each in others for train in ([each] if isinstance(each, Train) else each))
        return Ensemble([*self.trains, *further])

    def splice(self, later: Ensemble, at: TimeLike) -> Ensemble:
        """These trains before ``at``, and those of ``later`` from then on.

        Parameters
        ----------
        later : Ensemble
            An ensemble of the same order.
        at : TimeLike
            The time of the change.

        Returns
        -------
        Ensemble
            The joined trains.
        """
        halves = zip(self.truncate(stop=at), later.truncate(start=at), strict=True)
        return Ensemble([*before, *after] for before, after in halves)

    def gaps(self, at_least: TimeLike) -> list[tuple[Time, Time]]:
        """The silences that all trains share.

        Parameters
        ----------
        at_least : TimeLike
            The shortest silence that counts.

        Returns
        -------
        list[tuple[Time, Time]]
            The start and the end of each silence, in ms.
        """
        return Train(self.times).gaps(at_least)

    @classmethod
    def from_monitor(cls, monitor: SpikeMonitor | Spikes) -> Ensemble:
        """A train for each neuron of a ``SpikeMonitor``, or of one trial of `Spikes`.

        Parameters
        ----------
        monitor : SpikeMonitor or Spikes
            The recorded spikes.

        Returns
        -------
        Ensemble
            The trains, in the order of the neurons.

        Raises
        ------
        InputError
            If they are of several trials.
        """
        if isinstance(monitor, Spikes):
            if monitor.n_trials > 1:
                raise InputError(f"These spikes are of {monitor.n_trials} trials. Choose one with in_trials.")
            size, neurons, times = len(monitor.neurons), monitor.neuron, map(from_float, monitor.time_ms)
        else:
            dt, steps = exact(monitor.clock.dt), np.rint(monitor.t_[:] / monitor.clock.dt_).astype(int)
            size, neurons, times = len(monitor.source), monitor.i[:], map(dt.__mul__, steps.tolist())
        trains: list[list[Time]] = [[] for _ in range(size)]
        for neuron, time in zip(neurons, times, strict=True):
            trains[neuron].append(time)
        return cls(trains)

    def to_generator(self, dt: TimeLike | None = None) -> SpikeGeneratorGroup:
        """A group that fires these trains. ``dt`` is by default the longest step that carries them.

        Parameters
        ----------
        dt : TimeLike or None
            The step of Brian2's clock. By default, the longest that carries every time involved.

        Returns
        -------
        SpikeGeneratorGroup
            A group with one neuron for each train.

        Raises
        ------
        InputError
            If a spike is off the grid or before 0.
        """
        step = common_step(self.times) if dt is None else positive(dt, "dt")
        steps = [in_steps(time, step, "A spike time") for train in self.trains for time in train]
        if min(steps, default=0) < 0:
            raise InputError(f"A spike is at {shown(self.times[0])}, but Brian2 starts at 0. Shift them all.")
        neurons = np.repeat(np.arange(len(self)), [len(train) for train in self.trains])
        return SpikeGeneratorGroup(
            len(self), neurons, np.array(steps) * float(step) * ms, dt=float(step) * ms
        )


class Example(NamedTuple):
    """An input, and all the spikes that the output must fire on it."""

    inputs: Ensemble
    output: Train


#: An ensemble, or a list of times for each input.
EnsembleLike = Iterable[Iterable[TimeLike]]
