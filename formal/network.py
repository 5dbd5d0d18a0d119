"""The networks that users build and run: feedforward ones, as in the paper, and recurrent ones."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter

import pandas as pd
from brian2 import SpikeSource

from brian2wiring.errors import InputError
from brian2wiring.network.neurons import Neurons
from brian2wiring.table import SynapseTable
from formal.bridge.circuit import HistoryCircuit
from formal.bridge.clock import clock_step, step_of_source
from formal.bridge.running import run_on_brian2
from formal.neurons.networks import Activity, ConnectedNeurons
from formal.neurons.neuron import AxiomaticNeuron
from formal.times import Time, TimeLike, exact, shown
from formal.trains import Ensemble, EnsembleLike, Train


class AxiomaticNetwork(ConnectedNeurons):
    """What `Feedforward` and `Recurrent` share: the ways to run a network and to convert it."""

    def __call__(self, inputs: EnsembleLike) -> Train:
        return self.run(inputs)[self.output]

    def run(self, inputs: EnsembleLike, *, device: str = "exact", dt: TimeLike | None = None) -> Activity:
        """Simulate the network from rest until `end_of` its input.

        Parameters
        ----------
        inputs : EnsembleLike
            A train for each input.
        device : str
            ``"exact"`` for the event-driven reference, or Brian2's ``"numpy"`` or ``"cython"``. If all
            potentials are formulas, also ``"standalone"`` or ``"genn"``. By default ``"exact"``.
        dt : TimeLike or None
            The step of Brian2's clock. By default, the longest that carries every time involved.

        Returns
        -------
        Activity
            The spikes of every input and neuron, by name.
        """
        ensemble = self.accept(inputs)
        return (
            self.run_exactly(ensemble)
            if device == "exact"
            else run_on_brian2([(self, ensemble)], device, dt)[0]
        )

    def to_brian2(self, inputs: EnsembleLike | SpikeSource, dt: TimeLike | None = None) -> HistoryCircuit:
        """Make Brian2 objects for a ``Network`` of your own.

        Parameters
        ----------
        inputs : EnsembleLike or SpikeSource
            A train for each input, or a group with one neuron for each.
        dt : TimeLike or None
            The step of Brian2's clock. By default, the longest that carries every time involved.

        Returns
        -------
        HistoryCircuit
            One object to add to a ``Network``.
        """
        if isinstance(inputs, SpikeSource):
            return HistoryCircuit(self, inputs, step_of_source(self, inputs, dt))
        ensemble = self.accept(inputs)
        return HistoryCircuit(self, ensemble, clock_step([(self, ensemble)], dt))

    def to_table(self) -> SynapseTable:
        """The wiring alone.

        Returns
        -------
        SynapseTable
            The connections and their delays, with the roles input and output.
        """
        roles = ["output" if name == self.output else "excitatory" for name in self.neurons]
        neurons = Neurons([*self.inputs, *self.neurons], role=["input"] * self.order + roles)
        frame = pd.DataFrame(self.synapses, columns=["pre", "post", "delay_ms"]).astype({"delay_ms": float})
        return SynapseTable.from_frame(frame, neurons)


class Feedforward(AxiomaticNetwork):
    """Named inputs and neurons, and synapses ``(pre, post, delay)`` that form no cycle.

    The synapses onto a neuron are its inputs 0, 1, … in the order listed. Calling the network gives
    the spikes of its ``output``, so it is the transformation that it effects.

    Parameters
    ----------
    inputs : Sequence[str]
        The names of the inputs.
    neurons : Mapping[str, AxiomaticNeuron]
        The neurons by name.
    synapses : Sequence[tuple[str, str, TimeLike]]
        The source, the target and the delay of each synapse. Those onto a neuron are its inputs, in this
        order.
    output : str
        The name of the output neuron.

    Raises
    ------
    InputError
        If the synapses form a cycle, or do not fit the names and orders of the neurons.

    Examples
    --------
    >>> from brian2 import ms
    >>> from formal import integrate_and_fire
    >>> neuron = integrate_and_fire([0.6, 0.6])
    >>> network = Feedforward(["A", "B"], {"N": neuron}, [("A", "N", 2 * ms), ("B", "N", 0 * ms)], "N")
    >>> network([[1, 40] * ms, [3.5] * ms])
    Train([9/2])
    """

    def __init__(
        self,
        inputs: Sequence[str],
        neurons: Mapping[str, AxiomaticNeuron],
        synapses: Sequence[tuple[str, str, TimeLike]],
        output: str,
    ) -> None:
        super().__init__(inputs, neurons, synapses, output)
        graph = {name: [pre for pre, _ in sources] for name, sources in self.afferents.items()}
        try:
            #: Each after all its sources.
            self.neurons = {n: neurons[n] for n in TopologicalSorter(graph).static_order() if n in neurons}
        except CycleError as error:
            raise InputError(f"The synapses form a cycle: {' → '.join(error.args[1])}. Remove one.") from None
        depth: dict[str, int] = dict.fromkeys(self.inputs, 0)
        quiet: dict[str, Time] = dict.fromkeys(self.inputs, 0)
        for name, neuron in self.neurons.items():
            depth[name] = 1 + max(depth[pre] for pre, _ in self.afferents[name])
            quiet[name] = neuron.input_window + max(quiet[pre] + delay for pre, delay in self.afferents[name])
        #: The number of neurons on the longest path to the output.
        self.depth = depth[output]
        #: After so long without input every window is empty, if the neurons obey the axioms. The paper's W.
        self.memory: Time = max(quiet[name] + each.output_window for name, each in self.neurons.items())

    @classmethod
    def of(cls, subject: Feedforward | AxiomaticNeuron) -> Feedforward:
        """A network as it is, or one neuron "N" with the inputs "I1", "I2", … and no delays.

        Parameters
        ----------
        subject : Feedforward or AxiomaticNeuron
            A network, or a single neuron.

        Returns
        -------
        Feedforward
            The network.
        """
        if isinstance(subject, Feedforward):
            return subject
        inputs = input_names(subject.order)
        return cls(inputs, {"N": subject}, [(name, "N", 0) for name in inputs], "N")

    def __repr__(self) -> str:
        return f"<Feedforward: order {self.order}, depth {self.depth}, neurons {', '.join(self.neurons)}>"

    def end_of(self, inputs: Ensemble) -> Time:
        """Give the time at which the network is at rest again.

        Parameters
        ----------
        inputs : Ensemble
            A train for each input.

        Returns
        -------
        Time
            The time of the last input plus ``memory``, in ms.
        """
        return max(inputs.times, default=0) + self.memory


class Recurrent(AxiomaticNetwork):
    """A network whose synapses may form cycles. It starts at rest, and its runs stop at ``until``.

    This goes beyond the paper, whose networks are feedforward.

    Parameters
    ----------
    inputs : Sequence[str]
        The names of the inputs.
    neurons : Mapping[str, AxiomaticNeuron]
        The neurons by name.
    synapses : Sequence[tuple[str, str, TimeLike]]
        The source, the target and the delay of each synapse. Those onto a neuron are its inputs, in this
        order.
    output : str
        The name of the output neuron.
    until : TimeLike
        The time at which every run stops.

    Raises
    ------
    InputError
        If a neuron has a forecast, or the synapses do not fit the neurons.

    Examples
    --------
    >>> from formal import integrate_and_fire
    >>> echo = integrate_and_fire([1.0, 1.0])
    >>> Recurrent(["A"], {"N": echo}, [("A", "N", 0), ("N", "N", 4)], "N", until=15)([[0]])
    Train([1, 6, 11])
    """

    def __init__(
        self,
        inputs: Sequence[str],
        neurons: Mapping[str, AxiomaticNeuron],
        synapses: Sequence[tuple[str, str, TimeLike]],
        output: str,
        *,
        until: TimeLike,
    ) -> None:
        super().__init__(inputs, neurons, synapses, output)
        self.until = exact(until, "until")
        for name, neuron in self.neurons.items():
            if neuron.forecast:
                raise InputError(f'"{name}" has a forecast, but in a recurrent network needs a resolution.')

    def __repr__(self) -> str:
        return (
            f"<Recurrent: order {self.order}, until {shown(self.until)}, neurons {', '.join(self.neurons)}>"
        )

    def end_of(self, inputs: Ensemble) -> Time:
        """Give the time at which a run stops, which is ``until``.

        Parameters
        ----------
        inputs : Ensemble
            A train for each input.

        Returns
        -------
        Time
            The time, in ms.
        """
        return self.until


def input_names(order: int) -> list[str]:
    """The paper's names for inputs."""
    return [f"I{number + 1}" for number in range(order)]
