"""Transformations that some wirings cannot effect: Figure 7a, and Theorems 1 and 2.

The paper's time unit is 1 ms here, and so is the ε by which an output follows its cause.
"""

from dataclasses import dataclass
from typing import NamedTuple

from brian2wiring.errors import InputError
from brian2wiring.support.quantities import whole_number
from formal.network import Feedforward, input_names
from formal.neurons.instances import counting
from formal.neurons.networks import Activity
from formal.neurons.neuron import MOST_INPUTS, AxiomaticNeuron, Windows
from formal.times import Time, shown
from formal.trains import Ensemble, Example, Train
from formal.wirings.paths import path_plurality

_LONGEST_BLOCK = 1_000_000


def theorem_example(theorem: int, i: int, order: int) -> Example:
    """The input numbered ``i`` of Theorem 1 or 2, and its one output spike.

    Parameters
    ----------
    theorem : int
        The number of the theorem, 1 or 2.
    i : int
        The number of the instance, from 1. The input grows with it.
    order : int
        The number of inputs: at least 2 for Theorem 1, and 3 for Theorem 2.

    Returns
    -------
    Example
        The input and the output.

    Examples
    --------
    >>> theorem_example(1, i=1, order=2)
    Example(inputs=Ensemble([Train([1, 2, 3, 4, 5, 6, 7]), Train([3, 7])]), output=Train([8]))
    """
    _check(theorem, order)
    block = 2 * whole_number(i, "i", 1, _LONGEST_BLOCK)
    if theorem == 1:
        regular, last = range(1, 2 * block + 4), 2 * block + 3
        return Example(Ensemble([regular, [block + 1, last], *[regular] * (order - 2)]), Train([last + 1]))
    trains: list[list[int]] = [[] for _ in range(order)]
    for time in range(2 * block * order):
        trains[(time // block + 1) % order].append(time + 1)
    trains[-1] += [block * order, 2 * block * order]
    return Example(Ensemble(trains), Train([2 * block * order + 1]))


def theorem_network(theorem: int, order: int) -> Feedforward:
    """The two neurons that effect every `theorem_example` (Figures 8 and 10).

    N1 answers every other spike, unless two come together. N2 needs three at once. The paper's delay
    from N1 to N2 includes N1's ε.

    Parameters
    ----------
    theorem : int
        The number of the theorem, 1 or 2.
    order : int
        The number of inputs: at least 2 for Theorem 1, and 3 for Theorem 2.

    Returns
    -------
    Feedforward
        The network, whose output is ``"N2"``.
    """
    _check(theorem, order)
    inputs = input_names(order)
    weights = [1.0, 1.0] + [float(theorem == 2)] * (order - 2)
    neurons = {
        "N1": counting(weights, inhibition=1.0),
        "N2": counting([weight / 3 for weight in (*weights, 1.0)]),
    }
    synapses = [(name, "N1", int(theorem == 1 and name == "I2")) for name in inputs]
    synapses += [*((name, "N2", 0) for name in inputs), ("N1", "N2", theorem - 1)]
    return Feedforward(inputs, neurons, synapses, "N2")


def _check(theorem: int, order: int) -> None:
    if theorem not in (1, 2):
        raise InputError(f"theorem is {theorem!r}, but must be 1 or 2.")
    whole_number(order, f"For Theorem {theorem}, order", theorem + 1, MOST_INPUTS)


class HardInstance(NamedTuple):
    """An example that wants silence at the first of two instants, and a spike at the second."""

    example: Example
    instants: tuple[Time, Time]


def hard_instance(network: Feedforward, theorem: int | None) -> HardInstance:
    """The instance of a theorem, or with None of Figure 7a, that outlasts the network's memory."""
    i, order = int(network.memory // 2) + 1, network.order
    if theorem is None:
        return HardInstance(Example(Ensemble([[1, 2 * i + 2]] * order), Train([2 * i + 3])), (2, 2 * i + 3))
    example = theorem_example(theorem, i, order)
    return HardInstance(example, (2 * i + 2 if theorem == 1 else 2 * i * order + 1, example.output.times[0]))


@dataclass(frozen=True)
class Defeat:
    """What the output neuron knew at the two ``instants``: one wants silence, and the other a spike."""

    example: Example
    instants: tuple[Time, Time]
    windows: tuple[Windows, Windows]
    activity: Activity
    #: The spikes that the output neuron fired.
    output: Train

    @classmethod
    def of(cls, network: Feedforward, instance: HardInstance, activity: Activity) -> "Defeat":
        """Read a run of the network on the instance's input."""
        first, second = (network.windows(network.output, activity, now) for now in instance.instants)
        return cls(*instance, (first, second), activity, activity[network.output])

    @property
    def confused(self) -> bool:
        """Whether the two instants look alike, apart from own spikes that are themselves mistakes."""
        first, second = self.windows
        return first.inputs == second.inputs and self.output != self.example.output

    def __str__(self) -> str:
        (early, late), (first, second) = map(shown, self.instants), self.windows
        if not self.confused:
            return f"The output neuron can tell {early} from {late}."
        text = (
            f"At {early} and at {late} the output neuron has received the same, but must fire only at {late}."
        )
        return text if first == second else f"{text} Only spikes that it should not have fired differ."

    __repr__ = __str__


def defeat(subject: Feedforward | AxiomaticNeuron, theorem: int | None = None) -> Defeat:
    """The input, and the two instants in it, that a given neuron or network cannot tell apart.

    Theorem 1 defeats any single neuron, Theorem 2 any path-plural network, and by default the
    transformation of Figure 7a defeats any network at all.

    Parameters
    ----------
    subject : Feedforward or AxiomaticNeuron
        A network, or a single neuron.
    theorem : int or None
        1 or 2. By default the transformation of Figure 7a is used.

    Returns
    -------
    Defeat
        The input, the run, and what the output neuron saw at the two instants.

    Raises
    ------
    InputError
        If the network is not of the kind that the theorem is about.

    Examples
    --------
    >>> from formal import integrate_and_fire
    >>> defeat(integrate_and_fire([0.01, 0.5]), theorem=1).instants
    (124, 248)
    """
    network = Feedforward.of(subject)
    if theorem == 1 and network.depth > 1:
        raise InputError(f"Theorem 1 is about one neuron, but this network has depth {network.depth}.")
    if theorem == 2 and not (answer := path_plurality(network.to_table(), network.inputs, network.output)):
        raise InputError(f"Theorem 2 is about path-plural networks. {answer}")
    instance = hard_instance(network, theorem)
    return Defeat.of(network, instance, network.run(instance.example.inputs))
