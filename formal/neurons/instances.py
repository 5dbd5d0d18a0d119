"""Familiar neurons as instances of Definition 1. Weights are fractions of the threshold."""

from collections.abc import Sequence

from brian2 import Quantity, ms

from formal.neurons.formula import Formula
from formal.neurons.neuron import AxiomaticNeuron
from formal.times import TimeLike, positive

_LEAKY = "inputs(w * exp((latency - age) / tau){})"
# A reset that wiped out inhibition would break Axiom 2, hence the cap. No spike leads to such windows.
_INTEGRATE_AND_FIRE = f"clip({_LEAKY.format(' * int(age < last)')}, -1e9, {_LEAKY.format('')})"
_SPIKE_RESPONSE = "inputs(w * age / tau * exp(1 - age / tau)) - own(depth * exp(-age / tau_after))"


def _quantity(time: TimeLike, name: str) -> Quantity:
    return float(positive(time, name)) * ms


def _truncated(potential: Formula, window: TimeLike, refractory: TimeLike, step: TimeLike) -> AxiomaticNeuron:
    return AxiomaticNeuron(
        potential,
        len(potential.lists["w"]),
        input_window=window,
        output_window=window,
        refractory=refractory,
        resolution=step,
        floor=-100.0,
    )


def integrate_and_fire(
    weights: Sequence[float],
    *,
    tau: TimeLike = 10,
    window: TimeLike = 60,
    refractory: TimeLike = 2,
    resolution: TimeLike = 1,
) -> AxiomaticNeuron:
    """The leaky integrate-and-fire neuron, which forgets what is older than ``window``.

    A spike makes the potential jump by its weight, one ``resolution`` after it arrives. Firing resets
    the potential to 0. The error of forgetting falls as exp(-window / tau).

    Parameters
    ----------
    weights : Sequence[float]
        The weight of each input, as a fraction of the threshold.
    tau : TimeLike
        The time constant of the membrane. By default 10 ms.
    window : TimeLike
        The length of both windows. By default 60 ms.
    refractory : TimeLike
        The paper's α: the shortest interval between two spikes of a neuron. By default 2 ms.
    resolution : TimeLike
        The step to which ages are rounded down. By default 1 ms.

    Returns
    -------
    AxiomaticNeuron
        The neuron.
    """
    times = {"tau": _quantity(tau, "tau"), "latency": _quantity(resolution, "resolution")}
    potential = Formula(_INTEGRATE_AND_FIRE, w=list(weights), **times)
    return _truncated(potential, window, refractory, resolution)


def spike_response(
    weights: Sequence[float],
    *,
    tau: TimeLike = 4,
    depth: float = 1.5,
    tau_after: TimeLike = 8,
    window: TimeLike = 60,
    refractory: TimeLike = 2,
    resolution: TimeLike = 1,
) -> AxiomaticNeuron:
    """SRM₀: alpha-shaped responses that peak after ``tau``, less an afterhyperpolarisation for each spike.

    Parameters
    ----------
    weights : Sequence[float]
        The weight of each input, as a fraction of the threshold.
    tau : TimeLike
        The time to the peak of a response. By default 4 ms.
    depth : float
        The size of the afterhyperpolarisation, as a fraction of the threshold. By default 1.5.
    tau_after : TimeLike
        Its time constant. By default 8 ms.
    window : TimeLike
        The length of both windows. By default 60 ms.
    refractory : TimeLike
        The paper's α: the shortest interval between two spikes of a neuron. By default 2 ms.
    resolution : TimeLike
        The step to which ages are rounded down. By default 1 ms.

    Returns
    -------
    AxiomaticNeuron
        The neuron.
    """
    times = {"tau": _quantity(tau, "tau"), "tau_after": _quantity(tau_after, "tau_after")}
    potential = Formula(_SPIKE_RESPONSE, w=list(weights), depth=depth, **times)
    return _truncated(potential, window, refractory, resolution)


def counting(
    weights: Sequence[float], *, inhibition: float = 0.0, output_window: TimeLike = 2, step: TimeLike = 1
) -> AxiomaticNeuron:
    """Adds up what arrived one ``step`` ago, less ``inhibition`` for each of its own recent spikes.

    The neuron of Figure 1 and both neurons of Theorems 1 and 2 are of this kind.

    The weights and the inhibition are fractions of the threshold. ``step`` is also its refractory period.
    """
    return AxiomaticNeuron(
        Formula("inputs(w) - own(inhibition)", w=list(weights), inhibition=inhibition),
        len(weights),
        input_window=2 * positive(step, "step"),
        output_window=output_window,
        refractory=step,
    )
