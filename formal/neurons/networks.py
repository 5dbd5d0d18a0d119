"""Axiomatic neurons joined by synapses, as plain data that knows nothing of Brian2."""

from collections.abc import Mapping, Sequence

from brian2wiring.errors import InputError, suggestion
from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.neurons.reference import respond, respond_together
from formal.times import Time, TimeLike, exact, shown
from formal.trains import Ensemble, EnsembleLike, Train

#: The spikes of every input and neuron, by name.
Activity = dict[str, Train]


class ConnectedNeurons:
    """Named inputs and neurons, and the synapses between them, which may form cycles.

    A synapse is its source, its target and its delay. Those onto a neuron are its inputs, in their order.
    """

    def __init__(
        self,
        inputs: Sequence[str],
        neurons: Mapping[str, AxiomaticNeuron],
        synapses: Sequence[tuple[str, str, TimeLike]],
        output: str,
    ) -> None:
        self.inputs, self.output, self.neurons = tuple(inputs), output, dict(neurons)
        self.synapses = tuple((pre, post, exact(delay, "A delay")) for pre, post, delay in synapses)
        #: For each neuron, the source and delay of each of its inputs.
        self.afferents: dict[str, list[tuple[str, Time]]] = {name: [] for name in neurons}
        self._connect(neurons)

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

    @property
    def order(self) -> int:
        """The number of inputs."""
        return len(self.inputs)

    def accept(self, inputs: EnsembleLike) -> Ensemble:
        """``inputs``, checked to have a train for each input.

        Parameters
        ----------
        inputs : EnsembleLike
            A train for each input.

        Returns
        -------
        Ensemble
            The trains.

        Raises
        ------
        InputError
            If their number is not the network's order.
        """
        if len(ensemble := Ensemble(inputs)) != self.order:
            raise InputError(f"There are {len(ensemble)} input trains for a network of order {self.order}.")
        return ensemble

    def end_of(self, inputs: Ensemble) -> Time:
        """Give the time at which a run stops. Each kind of network has its own rule.

        Parameters
        ----------
        inputs : Ensemble
            A train for each input.

        Returns
        -------
        Time
            The time, in ms.

        Raises
        ------
        NotImplementedError
            Always, in this base class.
        """
        raise NotImplementedError

    def run_exactly(self, inputs: Ensemble) -> Activity:
        """Simulate the network from rest until `end_of` its input, from event to event.

        Parameters
        ----------
        inputs : Ensemble
            A train for each input.

        Returns
        -------
        Activity
            The spikes of every input and neuron, by name.
        """
        activity, stop = dict(zip(self.inputs, inputs, strict=True)), self.end_of(inputs)
        place = {name: number for number, name in enumerate((*self.inputs, *self.neurons))}
        if any(place[pre] >= place[post] for pre, post, _ in self.synapses):
            given = {name: train.times for name, train in activity.items()}
            fired = respond_together(self.neurons, self.afferents, given, stop)
            return activity | {name: Train(times) for name, times in fired.items()}
        # Each neuron comes after all its sources, so one can be simulated at a time.
        for name, neuron in self.neurons.items():
            activity[name] = Train(respond(neuron, self.arrivals(name, activity), stop))
        return activity

    def arrivals(self, name: str, activity: Activity) -> list[Sequence[Time]]:
        """When spikes reach each input of a neuron.

        Parameters
        ----------
        name : str
            The name of the neuron.
        activity : Activity
            The spikes of every input and neuron in one run, by name.

        Returns
        -------
        list[Sequence[Time]]
            For each input, the times in ms.
        """
        return [
            [time + delay for time in activity[pre]] if delay else activity[pre].times
            for pre, delay in self.afferents[name]
        ]

    def windows(self, name: str, activity: Activity, now: TimeLike) -> Windows:
        """All that a neuron knows at one instant of a run.

        Parameters
        ----------
        name : str
            The name of the neuron.
        activity : Activity
            The spikes of every input and neuron in one run, by name.
        now : TimeLike
            The instant.

        Returns
        -------
        Windows
            The ages of the spikes that it sees.
        """
        return self.neurons[name].windows(self.arrivals(name, activity), activity[name].times, exact(now))


#: A network and its input.
Case = tuple[ConnectedNeurons, Ensemble]
