"""The Gap and Flush criteria, under which a network's output is a function of its recent input."""

from collections.abc import Iterator

from brian2 import SpikeMonitor

from brian2wiring.spikes import Spikes
from brian2wiring.support.quantities import whole_number
from formal.network import Feedforward
from formal.neurons.networks import Activity
from formal.neurons.neuron import AxiomaticNeuron
from formal.times import Time, TimeLike, exact, positive
from formal.trains import Ensemble, EnsembleLike, Train


def smallest_gap_criterion(
    spikes: Train | Ensemble | SpikeMonitor | Spikes,
    *,
    input_window: TimeLike,
    output_window: TimeLike,
    depth: int = 1,
) -> Time:
    """The least T, in ms, for which neurons that fired ``spikes`` satisfy the T-Gap criterion.

    Every interval of length T/depth - Υ + 2ρ must hold a gap of 2ρ in each neuron's spikes (Definitions
    3 and 4). The neurons count as silent before and after the recording, so a T near its length says
    that some neuron never paused.

    Parameters
    ----------
    spikes : Train or Ensemble or SpikeMonitor or Spikes
        The spikes of one neuron or of several.
    input_window : TimeLike
        The paper's Υ: a neuron sees the spikes that it received while they are younger than this.
    output_window : TimeLike
        The paper's ρ: a neuron sees its own spikes while they are younger than this.
    depth : int
        The number of neurons on the network's longest path. By default 1.

    Returns
    -------
    Time
        The least T, in ms.

    Examples
    --------
    >>> smallest_gap_criterion(Train([0, 3, 6, 20, 22]), input_window=5, output_window=2)
    15
    """
    if isinstance(spikes, SpikeMonitor | Spikes):
        spikes = Ensemble.from_monitor(spikes)
    received, gap = positive(input_window, "input_window"), 2 * positive(output_window, "output_window")
    trains = [spikes] if isinstance(spikes, Train) else Ensemble(spikes)
    busy = max((_longest_burst(train, gap) + gap for train in trains if len(train)), default=0)
    return exact(whole_number(depth, "depth") * (received + busy))


def _longest_burst(train: Train, gap: Time) -> Time:
    edges = [train.times[0], *(edge for silence in train.gaps(gap) for edge in silence), train.times[-1]]
    return max(stop - start for start, stop in zip(edges[::2], edges[1::2], strict=True))


def network_gap_criterion(subject: Feedforward | AxiomaticNeuron, activity: Activity) -> Time:
    """`smallest_gap_criterion` for one run of a network, with each neuron's own windows.

    The paper's Υ includes the delay on the way to a neuron, so the longest is added to it.
    """
    network = Feedforward.of(subject)
    return max(
        smallest_gap_criterion(
            activity[name],
            input_window=neuron.input_window + max(delay for _, delay in network.afferents[name]),
            output_window=neuron.output_window,
            depth=network.depth,
        )
        for name, neuron in network.neurons.items()
    )


def satisfies_flush(inputs: EnsembleLike, length: TimeLike) -> bool:
    """Definition 5: whether all spikes lie strictly between 0 and ``length``.

    Parameters
    ----------
    inputs : EnsembleLike
        A train for each input.
    length : TimeLike
        The paper's T.

    Returns
    -------
    bool
        True if they do.
    """
    ensemble = Ensemble(inputs)
    return ensemble.truncate(0, length, "()") == ensemble


def chunks(inputs: Ensemble, length: Time, stop: Time) -> Iterator[tuple[Time, Ensemble]]:
    """The cutting of Lemma 5: Flush inputs of twice ``length``, each with the time at which it was cut.

    Their later halves tile the time from 0 to ``stop``.

    ``length`` is the paper's T in ms, and each chunk is shifted to 0.
    """
    start = -length
    while start + length < stop:
        yield start, inputs.truncate(start, start + 2 * length, "()").shift(-start)
        start += length
