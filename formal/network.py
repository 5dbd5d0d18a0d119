"""Feedforward networks of axiomatic neurons."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING

import pandas as pd
from brian2 import SpikeSource

from brian2wiring.errors import InputError, suggestion
from brian2wiring.neurons import Neurons
from brian2wiring.table import SynapseTable
from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.neurons.reference import respond
from formal.times import Time, TimeLike, exact, shown
from formal.trains import Ensemble, EnsembleLike, Train

if TYPE_CHECKING:
    from formal.bridge.circuit import HistoryCircuit

#: The spikes of every input and neuron, by name.
Activity = dict[str, Train]


class Feedforward:
    """Named inputs and neurons, and synapses ``(pre, post, delay)`` that form no cycle.

    The synapses onto a neuron are its inputs 0, 1, … in the order listed. Calling the network gives
    the spikes of its ``output``, so it is the transformation that it effects.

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
        self.inputs, self.output = tuple(inputs), output
        self.synapses = tuple((pre, post, exact(delay, "A delay")) for pre, post, delay in synapses)
        #: For each neuron, the source and delay of each of its inputs.
        self.afferents: dict[str, list[tuple[str, Time]]] = {name: [] for name in neurons}
        self._connect(neurons)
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

    def _connect(self, neurons: Mapping[str, AxiomaticNeuron]) -> None:
        known = {*self.inputs, *neurons}
        if len(known) < len(self.inputs) + len(neurons):
            raise InputError("Two of the inputs and neurons have the same name. Rename one.")
        for name in (self.output, *(post for _, post, _ in self.synapses)):
            if name not in neurons:
                raise InputError(f'"{name}" is not among the neurons.{suggestion(name, neurons)}')
        for pre, post, delay in self.synapses:
            if pre not in known:
                raise InputError(f'"{pre}" is no input or neuron.{suggestion(pre, sorted(known))}')
            if delay < 0:
                raise InputError(f'The delay from "{pre}" to "{post}" is {shown(delay)}, which is negative.')
            self.afferents[post].append((pre, delay))
        for name, neuron in neurons.items():
            if (count := len(self.afferents[name])) != neuron.order:
                raise InputError(f'"{name}" has order {neuron.order}, but {count} synapses end on it.')

    @classmethod
    def of(cls, subject: Feedforward | AxiomaticNeuron) -> Feedforward:
        """A network as it is, or one neuron "N" with the inputs "I1", "I2", … and no delays."""
        if isinstance(subject, Feedforward):
            return subject
        inputs = input_names(subject.order)
        return cls(inputs, {"N": subject}, [(name, "N", 0) for name in inputs], "N")

    @property
    def order(self) -> int:
        """The number of inputs."""
        return len(self.inputs)

    def __repr__(self) -> str:
        return f"<Feedforward: order {self.order}, depth {self.depth}, neurons {', '.join(self.neurons)}>"

    def __call__(self, inputs: EnsembleLike) -> Train:
        return self.run(inputs)[self.output]

    def accept(self, inputs: EnsembleLike) -> Ensemble:
        """``inputs``, checked to have a train for each input."""
        if len(ensemble := Ensemble(inputs)) != self.order:
            raise InputError(f"There are {len(ensemble)} input trains for a network of order {self.order}.")
        return ensemble

    def end_of(self, inputs: Ensemble) -> Time:
        """When the network is at rest again."""
        return max(inputs.times, default=0) + self.memory

    def run(self, inputs: EnsembleLike, *, device: str = "exact", dt: TimeLike | None = None) -> Activity:
        """The spikes of every input and neuron, by name, from rest until all is at rest again.

        ``device`` is ``"exact"``, the event-driven reference, or Brian2's ``"numpy"`` or ``"cython"``.
        There, ``dt`` is by default the longest step that carries every time involved.
        """
        ensemble = self.accept(inputs)
        if device != "exact":
            from formal.bridge.running import run_on_brian2

            return run_on_brian2([(self, ensemble)], device, dt)[0]
        activity, stop = dict(zip(self.inputs, ensemble, strict=True)), self.end_of(ensemble)
        for name, neuron in self.neurons.items():
            activity[name] = Train(respond(neuron, self.arrivals(name, activity), stop))
        return activity

    def arrivals(self, name: str, activity: Activity) -> list[Sequence[Time]]:
        """When spikes reach each input of a neuron."""
        return [
            [time + delay for time in activity[pre]] if delay else activity[pre].times
            for pre, delay in self.afferents[name]
        ]

    def windows(self, name: str, activity: Activity, now: TimeLike) -> Windows:
        """All that a neuron knows at one instant of a run."""
        return self.neurons[name].windows(self.arrivals(name, activity), activity[name].times, exact(now))

    def to_brian2(self, inputs: EnsembleLike | SpikeSource, dt: TimeLike | None = None) -> HistoryCircuit:
        """Brian2 objects for a ``Network``, driven by spike trains or by a group with one neuron an input."""
        from formal.bridge.circuit import HistoryCircuit

        return HistoryCircuit(self, inputs if isinstance(inputs, SpikeSource) else self.accept(inputs), dt)

    def to_table(self) -> SynapseTable:
        """The wiring alone."""
        roles = ["output" if name == self.output else "excitatory" for name in self.neurons]
        neurons = Neurons([*self.inputs, *self.neurons], role=["input"] * self.order + roles)
        frame = pd.DataFrame(self.synapses, columns=["pre", "post", "delay_ms"]).astype({"delay_ms": float})
        return SynapseTable.from_frame(frame, neurons)


def input_names(order: int) -> list[str]:
    """The paper's names for inputs."""
    return [f"I{number + 1}" for number in range(order)]
