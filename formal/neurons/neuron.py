"""The neuron of Definition 1."""

from __future__ import annotations

import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from typing import NamedTuple

from brian2wiring.errors import InputError
from brian2wiring.support.quantities import whole_number
from formal.neurons.formula import Formula
from formal.times import Time, TimeLike, in_steps, positive, shown
from formal.trains import Ages

#: From the ages of the spikes on each input, and of the neuron's own, to the membrane potential.
Potential = Callable[[tuple[Ages, ...], Ages], float]
#: From the same ages, those of 0 included, to the wait until the neuron may next fire if nothing arrives.
Forecast = Callable[[tuple[Ages, ...], Ages], Time | None]

#: So much of the threshold counts as reaching it, so that the order of a sum cannot decide a spike.
NEARLY = 1 - 1e-9
#: The limits on the inputs of a neuron or a network, and on the random instances of one check.
MOST_INPUTS, MOST_SAMPLES = 1_000_000, 10_000_000


class Windows(NamedTuple):
    """All that a neuron knows at one instant."""

    inputs: tuple[Ages, ...]
    own: Ages


class AxiomaticNeuron:
    """A neuron whose potential is any function of the recent spikes that it received and fired.

    ``potential(inputs, own)`` sees their ages in ms, youngest first, within ``input_window`` (Υ) and
    ``output_window`` (ρ). Its value is kept between ``floor`` (λ) and ``threshold`` (τ), where the neuron
    fires, and at ``floor`` for ``refractory`` (α) after a spike. That is Axiom 1. Axiom 3 is checked at
    once, and `find_violation` looks for a breach of Axiom 2.

    No program can find the crossings of an arbitrary function, so give one of two things. With a
    ``resolution`` (by default ``refractory``), ages are rounded down to its multiples, and a spike is
    seen once it is that old. With a ``forecast``, ages are exact, and it says when to look next.

    Parameters
    ----------
    potential : Potential
        A `Formula`, or a function of the ages on each input and of the neuron's own.
    order : int
        The number of inputs.
    input_window : TimeLike
        The paper's Υ: a neuron sees the spikes that it received while they are younger than this.
    output_window : TimeLike
        The paper's ρ: a neuron sees its own spikes while they are younger than this.
    refractory : TimeLike
        The paper's α: the shortest interval between two spikes of a neuron.
    threshold : float
        The potential at which it fires, above 0. By default 1.
    floor : float
        The lowest potential, below 0.
    resolution : TimeLike or None
        The step to which ages are rounded down. By default ``refractory``.
    forecast : Forecast or None
        In place of a resolution, a function of the same ages that gives the wait in ms until the neuron may
        next fire, or None.

    Raises
    ------
    InputError
        If the lengths do not fit each other, or the potential is not 0 at rest.

    Examples
    --------
    >>> from brian2 import ms
    >>> def pair(inputs, own):
    ...     return len(inputs[0]) / 2 - len(own)
    >>> AxiomaticNeuron(pair, 1, input_window=5 * ms, output_window=3 * ms, refractory=1 * ms)
    <AxiomaticNeuron: order 1, Υ = 5 ms, ρ = 3 ms, α = 1 ms>
    """

    def __init__(
        self,
        potential: Potential,
        order: int,
        *,
        input_window: TimeLike,
        output_window: TimeLike,
        refractory: TimeLike,
        threshold: float = 1.0,
        floor: float = -1.0,
        resolution: TimeLike | None = None,
        forecast: Forecast | None = None,
    ) -> None:
        self.potential, self.order, self.forecast = (
            potential,
            whole_number(order, "order", 1, MOST_INPUTS),
            forecast,
        )
        self.input_window = positive(input_window, "input_window")
        self.output_window = positive(output_window, "output_window")
        self.refractory = positive(refractory, "refractory")
        self.threshold, self.floor = threshold, floor
        #: 0 where ages are exact.
        self.resolution: Time = 0
        if not forecast:
            self.resolution = self.refractory if resolution is None else positive(resolution, "resolution")
            for name in ("input_window", "output_window", "refractory"):
                in_steps(getattr(self, name), self.resolution, name)
        elif resolution is not None or isinstance(potential, Formula):
            raise InputError("A forecast goes with a Python function and no resolution. Give only one.")
        self._check()

    def _check(self) -> None:
        if not callable(self.potential):
            raise InputError("potential must be a function. For a Brian2 expression, give Formula(text).")
        plain = all(isinstance(each, int | float) for each in (self.floor, self.threshold))
        if not plain or not -math.inf < self.floor < 0 < self.threshold < math.inf:
            raise InputError("floor must be a plain number below 0, and threshold one above 0.")
        if self.output_window < self.refractory:
            raise InputError(f"output_window must be at least refractory, which is {shown(self.refractory)}.")
        if self.input_window <= self.resolution:
            raise InputError(f"input_window must be above the resolution, which is {shown(self.resolution)}.")
        for name, values in self.potential.lists.items() if isinstance(self.potential, Formula) else ():
            if len(values) != self.order:
                raise InputError(f"{name} has {len(values)} values, but the neuron has {self.order} inputs.")
        if rest := self.potential(((),) * self.order, ()):
            raise InputError(f"The potential is {rest} when both windows are empty, but Axiom 3 wants 0.")

    def __repr__(self) -> str:
        lengths = (shown(each) for each in (self.input_window, self.output_window, self.refractory))
        return "<AxiomaticNeuron: order {}, Υ = {}, ρ = {}, α = {}>".format(self.order, *lengths)

    def windows(
        self, arrivals: Sequence[Sequence[Time]], own: Sequence[Time], now: Time, *, present: bool = False
    ) -> Windows:
        """Turn the times of spikes into their ages at one instant.

        Parameters
        ----------
        arrivals : Sequence[Sequence[Time]]
            For each input, the rising times in ms at which spikes arrive.
        own : Sequence[Time]
            The rising times of its own spikes, in ms.
        now : Time
            The instant, in ms.
        present : bool
            Whether spikes of age 0 are included. By default not.

        Returns
        -------
        Windows
            The ages in ms, the youngest first.
        """
        end = bisect_right if present else bisect_left

        def _ages(times: Sequence[Time], oldest: Time) -> Ages:
            return tuple([now - time for time in times[bisect_right(times, oldest) : end(times, now)][::-1]])

        oldest = now - self.input_window
        return Windows(
            tuple([_ages(each, oldest) for each in arrivals]), _ages(own, now - self.output_window)
        )

    def potential_of(self, windows: Windows) -> float:
        """Compute the membrane potential, which is the paper's P.

        Parameters
        ----------
        windows : Windows
            The ages of the spikes that the neuron sees.

        Returns
        -------
        float
            The potential, from ``floor`` to ``threshold``.
        """
        inputs, own = windows
        if own and own[0] < self.refractory:
            return self.floor
        if step := self.resolution:
            inputs = tuple([tuple([age - age % step for age in ages if age >= step]) for ages in inputs])
            own = tuple([age - age % step for age in own])
        value = self.potential(inputs, own)
        return self.threshold if value >= self.threshold * NEARLY else max(value, self.floor)

    def fires(self, windows: Windows) -> bool:
        """Whether P is at threshold.

        Parameters
        ----------
        windows : Windows
            The ages of the spikes that the neuron sees.

        Returns
        -------
        bool
            True if the neuron fires.
        """
        return self.potential_of(windows) == self.threshold
