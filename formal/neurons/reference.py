"""The exact simulation of one neuron, from event to event, and consistency (Definition 2)."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from fractions import Fraction
from heapq import heapify, heappop, heappush
from itertools import pairwise

from brian2wiring.errors import InputError
from formal.neurons.neuron import AxiomaticNeuron
from formal.times import Time, TimeLike, exact
from formal.trains import Ensemble, EnsembleLike, Train

Arrivals = Sequence[Sequence[Time]]


def respond(
    neuron: AxiomaticNeuron,
    arrivals: Arrivals,
    stop: Time,
    past: Sequence[Time] = (),
    start: Time | None = None,
) -> list[Time]:
    """The neuron's spikes before ``stop``. It starts at rest, or at ``start`` with the spikes ``past``.

    ``arrivals`` has the rising times for each input. All times are in ms, and the result includes ``past``.
    """
    own, after_spike = list(past), _lags(neuron, neuron.output_window)
    moments = list(_moments(neuron, arrivals, own) | ({start} if start is not None else set()))
    heapify(moments)
    previous = None
    while moments and (now := heappop(moments)) < stop:
        if now == previous or (start is not None and now < start):
            continue
        previous = now
        if neuron.fires(neuron.windows(arrivals, own, now)):
            own.append(now)
            for lag in after_spike:
                heappush(moments, now + lag)
        if neuron.forecast and (wait := neuron.forecast(*neuron.windows(arrivals, own, now, present=True))):
            heappush(moments, exact(now + wait))
    return own


def respond_together(
    neurons: Mapping[str, AxiomaticNeuron],
    afferents: Mapping[str, Sequence[tuple[str, Time]]],
    inputs: Mapping[str, Sequence[Time]],
    stop: Time,
) -> dict[str, list[Time]]:
    """Simulate neurons that may be joined in cycles, from rest. Each must have a resolution.

    ``afferents`` has the source and the delay of each input of each neuron. All times are in ms.
    """
    fired: dict[str, list[Time]] = {name: [] for name in neurons}
    arrivals: dict[str, list[list[Time]]] = {name: [[] for _ in afferents[name]] for name in neurons}
    targets = defaultdict(list)
    for post, sources in afferents.items():
        for line, (pre, delay) in enumerate(sources):
            targets[pre].append((post, line, delay))
    moments: list[tuple[Time, str]] = []

    def _send(pre: str, time: Time) -> None:
        for post, line, delay in targets[pre]:
            arrivals[post][line].append(time + delay)
            for lag in _lags(neurons[post], neurons[post].input_window):
                heappush(moments, (time + delay + lag, post))

    for name, times in inputs.items():
        for time in times:
            _send(name, time)
    previous = None
    # A spike is not seen at the instant of its arrival, so the neurons of one instant may go in any order.
    while moments and (moment := heappop(moments))[0] < stop:
        now, name = moment
        if moment != previous and neurons[name].fires(
            neurons[name].windows(arrivals[name], fired[name], now)
        ):
            fired[name].append(now)
            _send(name, now)
            for lag in _lags(neurons[name], neurons[name].output_window):
                heappush(moments, (now + lag, name))
        previous = moment
    return fired


def _lags(neuron: AxiomaticNeuron, window: Time) -> list[Time]:
    """The ages at which a spike can change the potential, or calls for a new forecast."""
    if not neuron.resolution:
        return [0]
    return [exact(neuron.resolution * k) for k in range(1, int(window // neuron.resolution) + 1)]


def _moments(neuron: AxiomaticNeuron, arrivals: Arrivals, own: Sequence[Time]) -> set[Time]:
    after_input, after_spike = _lags(neuron, neuron.input_window), _lags(neuron, neuron.output_window)
    received = {time for times in arrivals for time in times}
    return {time + lag for time in received for lag in after_input} | {
        time + lag for time in own for lag in after_spike
    }


def is_consistent(
    neuron: AxiomaticNeuron,
    inputs: EnsembleLike,
    output: Train,
    start: TimeLike | None = None,
    stop: TimeLike | None = None,
) -> bool:
    """Definition 2: whether ``output`` has a spike exactly where the potential is at threshold.

    With ``start`` and ``stop``, only the instants between them are judged.

    Parameters
    ----------
    neuron : AxiomaticNeuron
        The neuron.
    inputs : EnsembleLike
        A train for each input.
    output : Train
        The spikes that the neuron is said to fire.
    start : TimeLike or None
        The start. By default there is none.
    stop : TimeLike or None
        The end. By default there is none.

    Returns
    -------
    bool
        True if it has.

    Raises
    ------
    InputError
        If the number of trains is not the neuron's order.
    """
    arrivals, own = [train.times for train in Ensemble(inputs)], Train(output).times
    if len(arrivals) != neuron.order:
        raise InputError(f"There are {len(arrivals)} input trains for a neuron of order {neuron.order}.")
    instants, fired = Train(set(_instants_to_check(neuron, arrivals, own))).truncate(start, stop), set(own)
    return all(neuron.fires(neuron.windows(arrivals, own, now)) == (now in fired) for now in instants)


def _instants_to_check(neuron: AxiomaticNeuron, arrivals: Arrivals, own: Sequence[Time]) -> Iterator[Time]:
    moments = sorted(_moments(neuron, arrivals, own) | set(own))
    yield from moments
    yield from (Fraction(earlier + later, 2) for earlier, later in pairwise(moments))
    for now in moments if neuron.forecast else ():
        if neuron.forecast and (wait := neuron.forecast(*neuron.windows(arrivals, own, now, present=True))):
            yield now + wait
