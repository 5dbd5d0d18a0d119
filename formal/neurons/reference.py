"""The exact simulation of one neuron, from event to event, and consistency (Definition 2)."""

from collections.abc import Iterator, Sequence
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
    """The neuron's spikes before ``stop``. It starts at rest, or at ``start`` with the spikes ``past``."""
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
    """
    arrivals, own = [train.times for train in Ensemble(inputs)], Train(output).times
    if len(arrivals) != neuron.order:
        raise InputError(f"There are {len(arrivals)} input trains for a neuron of order {neuron.order}.")
    instants, fired = Train(set(_telling_instants(neuron, arrivals, own))).truncate(start, stop), set(own)
    return all(neuron.fires(neuron.windows(arrivals, own, now)) == (now in fired) for now in instants)


def _telling_instants(neuron: AxiomaticNeuron, arrivals: Arrivals, own: Sequence[Time]) -> Iterator[Time]:
    moments = sorted(_moments(neuron, arrivals, own) | set(own))
    yield from moments
    yield from (Fraction(earlier + later, 2) for earlier, later in pairwise(moments))
    for now in moments if neuron.forecast else ():
        if neuron.forecast and (wait := neuron.forecast(*neuron.windows(arrivals, own, now, present=True))):
            yield now + wait
