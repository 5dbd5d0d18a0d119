"""Lemma 7: the neurons J and O, which effect any causal, time-invariant and resettable transformation.

J fires a clock spike every 4α while there is input. An encoding spike follows each, after α to 2α,
and that interval holds all input since the last reset. O reads the interval, adds what it has seen
since, and fires where the transformation would. Both are functions of their two windows alone.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import Any

from brian2wiring.errors import InputError
from brian2wiring.support.quantities import whole_number
from formal.network import Feedforward, input_names
from formal.neurons.neuron import MOST_INPUTS, AxiomaticNeuron
from formal.theory.coding import EMPTY, Event, decoded, extended
from formal.times import Time, TimeLike, exact, positive
from formal.trains import Ages, Ensemble, Train

Transformation = Callable[[Ensemble], Train]


class _Timing:
    """The lengths of time on which J and O agree. The paper's q and r are both α."""

    def __init__(self, order: int, reset: Time, refractory: Time) -> None:
        self.order, self.reset, self.unit = order, reset, refractory
        #: An encoding spike is less than this after its clock spike, and more than this before the next.
        self.pair = 2 * refractory
        self.period = 4 * refractory
        #: The clock runs on while some input is at least a period old, and younger than this.
        self.alive = reset + self.period
        self.window = self.alive + self.period + self.pair + refractory

    def code(self, clock: Time, encoding: Time) -> Fraction:
        """What the interval between two spikes of these ages holds."""
        return Fraction(clock - encoding, self.unit) - 1

    def pairs(self, ages: Ages) -> list[tuple[Time, Time]]:
        """The ages of the clock and encoding spikes that belong together, the latest first."""
        return [(older, age) for age, older in pairwise(ages) if self.unit <= older - age < self.pair]


def _events(inputs: Sequence[Ages], now: Time = 0) -> list[Event]:
    return sorted((exact(now - age), source) for source, ages in enumerate(inputs) for age in ages)


class _Encoder(_Timing):
    """The neuron J of Proposition 3."""

    def _has_input(self, inputs: Sequence[Ages], younger_than: Time, wait: Time = 0) -> bool:
        start, stop = self.period - wait, younger_than - wait
        return any(bisect_left(ages, start) < bisect_left(ages, stop) for ages in inputs)

    def _awaits_encoding(self, own: Ages) -> bool:
        return own[0] < self.pair and (len(own) == 1 or own[1] - own[0] > self.pair)

    def _encoding_due(self, inputs: Sequence[Ages], own: Ages) -> Time:
        """How long after the clock spike ``own[0]`` its encoding spike comes."""
        events = [event for event in _events(inputs, own[0]) if event[0] < 0]
        known = bisect_left(events, (-self.period, 0))
        code, previous = EMPTY, None
        if known and len(own) > 2 and own[2] - own[0] == self.period:
            code, previous = self.code(own[2], own[1]), events[known - 1][0]
        if not 0 < code < 1:
            code = EMPTY
        return self.unit * (1 + extended(code, previous, events[known:], self.order, self.unit))

    def _clock_due(self, own: Ages) -> Time:
        """The wait until the clock's next turn, which is negative once it has missed one."""
        paired = len(own) > 1 and own[1] - own[0] < self.pair
        return self.period - own[1 if paired else 0]

    def potential(self, inputs: tuple[Ages, ...], own: Ages) -> float:
        # Axiom 2: with no spike of its own, J must fire on every input on which it could fire with some.
        if not self._has_input(inputs, self.alive + self.pair):
            return 0.0
        if not own:
            return 1.0
        if self._awaits_encoding(own):
            return float(own[0] == self._encoding_due(inputs, own))
        return float(self._clock_due(own) <= 0 and self._has_input(inputs, self.alive))

    def forecast(self, inputs: tuple[Ages, ...], own: Ages) -> Time | None:
        if own and self._awaits_encoding(own):
            return max(self._encoding_due(inputs, own) - own[0], 0)
        if own and (wait := self._clock_due(own)) > 0:
            return wait
        return min((self.period - age for ages in inputs for age in ages if age < self.period), default=None)


class _Decoder(_Timing):
    """The neuron O of Proposition 2. Its input 0 is J. It ignores its own spikes, so Axiom 2 holds."""

    def __init__(self, transformation: Transformation, order: int, reset: Time, refractory: Time) -> None:
        super().__init__(order, reset, refractory)

        # The cache spares repeated work on one history. It holds nothing that the windows do not give.
        @lru_cache(maxsize=4)
        def prescribed(history: tuple[Event, ...]) -> tuple[Time, ...]:
            trains = ([time for time, source in history if source == line] for line in range(order))
            return Train(transformation(Ensemble(trains))).times

        self._prescribed = prescribed

    def _history(self, inputs: tuple[Ages, ...]) -> tuple[list[Event], Time]:
        """The input as far as it is known, and the present on the same axis."""
        seen = _events(inputs[1:])
        for clock, encoding in self.pairs(inputs[0])[:1]:
            told = decoded(self.code(clock, encoding), self.order, self.unit)
            known = bisect_left(seen, (-clock, 0))
            if told and known and clock <= self.period + self.pair:
                # The last spike in the code is the last that O itself saw before the clock spike.
                now = told[-1][0] - seen[known - 1][0]
                return [*told, *((exact(now + time), source) for time, source in seen[known:])], now
        return seen, 0

    def _future(self, inputs: tuple[Ages, ...]) -> tuple[tuple[Time, ...], Time]:
        """The output that is prescribed if no more input comes, and the present."""
        if all(not ages or ages[0] >= self.reset for ages in inputs[1:]):
            return (), 0
        history, now = self._history(inputs)
        resets = (
            k for k in range(len(history) - 1, 0, -1) if history[k][0] - history[k - 1][0] >= self.reset
        )
        history = history[next(resets, 0) :]
        if start := history[0][0]:
            history = [(exact(time - start), source) for time, source in history]
        return self._prescribed(tuple(history)), now - start

    def potential(self, inputs: tuple[Ages, ...], own: Ages) -> float:
        spikes, now = self._future(inputs)
        return float(bisect_left(spikes, now) < bisect_right(spikes, now))

    def forecast(self, inputs: tuple[Ages, ...], own: Ages) -> Time | None:
        spikes, now = self._future(inputs)
        return next((time - now for time in spikes[bisect_right(spikes, now) :]), None)


def depth_two(
    transformation: Transformation,
    *,
    order: int | None = None,
    reset: TimeLike | None = None,
    refractory: TimeLike | None = None,
) -> Feedforward:
    """The network of the neurons "J" and "O" that does exactly what a network or a function does.

    A function from an `Ensemble` to a `Train` must be causal, time-invariant and resettable. Give its
    ``order``, the silence that resets it, and the shortest interval between its spikes.

    Parameters
    ----------
    transformation : Transformation
        A network, or a function from an `Ensemble` to a `Train`.
    order : int or None
        The number of inputs. A network knows its own.
    reset : TimeLike or None
        The silence after which earlier input no longer matters. By default a network's ``memory``.
    refractory : TimeLike or None
        The shortest interval between output spikes. By default that of a network's output.

    Returns
    -------
    Feedforward
        The network of depth two.

    Raises
    ------
    InputError
        If a function comes without its order, reset and refractory period.

    Examples
    --------
    >>> from formal import random_network
    >>> deep, inputs = random_network(1, 4, seed=2), [range(0, 200, 3)]
    >>> shallow = depth_two(deep)
    >>> shallow.depth, shallow(inputs) == deep(inputs)
    (2, True)
    """
    names: Sequence[str] = ()
    if isinstance(transformation, Feedforward):
        order, names = transformation.order, transformation.inputs
        reset = transformation.memory if reset is None else reset
        refractory = (
            transformation.neurons[transformation.output].refractory if refractory is None else refractory
        )
    if order is None or reset is None or refractory is None:
        raise InputError("For a function, give order, reset and refractory. Only a network knows its own.")
    shared = (
        whole_number(order, "order", 1, MOST_INPUTS),
        positive(reset, "reset"),
        positive(refractory, "refractory"),
    )
    if not names or {"J", "O"} & set(names):
        names = input_names(order)
    encoder, decoder = _Encoder(*shared), _Decoder(transformation, *shared)
    lengths: dict[str, Any] = {"input_window": encoder.window, "refractory": encoder.unit}
    neurons = {
        "J": AxiomaticNeuron(
            encoder.potential, order, output_window=2 * encoder.period, forecast=encoder.forecast, **lengths
        ),
        "O": AxiomaticNeuron(
            decoder.potential, order + 1, output_window=decoder.unit, forecast=decoder.forecast, **lengths
        ),
    }
    synapses = [("J", "O", 0), *((name, target, 0) for target in "JO" for name in names)]
    return Feedforward(names, neurons, synapses, "O")
