"""A network as Brian2 objects whose state is the bounded history of spikes."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from brian2 import (
    BrianObject,
    NetworkOperation,
    NeuronGroup,
    SpikeMonitor,
    SpikeSource,
    Subgroup,
    Synapses,
    get_device,
    ms,
)
from brian2.devices.device import RuntimeDevice

from brian2wiring.errors import InputError, UnsupportedError, suggestion
from formal.bridge import equations
from formal.neurons.formula import Formula
from formal.neurons.networks import Activity, ConnectedNeurons
from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.times import Time
from formal.trains import Ensemble


class _Line(NamedTuple):
    """One connection, with its times in steps. ``line`` is its place among the target's inputs, or -1."""

    pre: int
    post: int
    line: int
    delay: int
    window: int
    slots: int


def _kind(neuron: AxiomaticNeuron) -> tuple[Any, ...]:
    """Neurons of one kind share their code. Potentials in Python sort last."""
    formula = neuron.potential
    if isinstance(formula, Formula):
        return False, formula.text, tuple(sorted(formula.scalars)), tuple(sorted(formula.lists))
    return (True,)


class HistoryCircuit(BrianObject):
    """A network of axiomatic neurons, to add to a Brian2 ``Network``.

    ``circuit["N"]`` is one neuron, whose variable ``P`` is its potential.
    ``neurons`` is a ``NeuronGroup``. ``outer`` and ``inner`` are the ``Synapses`` from the inputs and
    among the neurons, and their variable ``arrival`` holds the step of each remembered spike.

    ``inputs`` is a train for each input, or a group with a neuron for each. ``step`` is in ms, and must
    divide every time involved.
    """

    def __init__(self, network: ConnectedNeurons, inputs: Ensemble | SpikeSource, step: Time) -> None:
        self.step = step
        if isinstance(inputs, Ensemble):
            self.inputs, spacing = inputs.to_generator(step), [train.shortest_interval for train in inputs]
        else:
            self.inputs, spacing = inputs, [step] * network.order
        super().__init__(clock=self.inputs.clock, name="historycircuit*")
        self._index = {
            n: i for i, n in enumerate(sorted(network.neurons, key=lambda n: _kind(network.neurons[n])))
        }
        #: The name of each neuron of ``neurons``.
        self.names = list(self._index)
        self._members = [network.neurons[name] for name in self._index]
        self._kinds: dict[tuple[Any, ...], list[int]] = defaultdict(list)
        for index, neuron in enumerate(self._members):
            self._kinds[_kind(neuron)].append(index)
        self._in_python = self._kinds.pop((True,), [])
        if self._in_python and not isinstance(get_device(), RuntimeDevice):
            raise UnsupportedError(
                f'The potential of "{list(self._index)[-1]}" is a Python function, which runs only on '
                "Brian2's runtime targets. Write it as a Formula, or leave the standalone device."
            )
        self.neurons = self._group()
        outer, inner = self._lines(network, spacing)
        self.outer = self._slots(self.inputs, outer, "outer")
        self.inner = self._slots(self.neurons, inner, "inner")
        self.monitor = SpikeMonitor(self.neurons)
        self.contained_objects.extend([self.neurons, self.outer, self.inner, self.monitor])
        if isinstance(inputs, Ensemble):
            self.contained_objects.append(self.inputs)
        if self._in_python:
            operation = NetworkOperation(self._python_potentials(), clock=self.clock, when="after_groups")
            self.contained_objects.append(operation)

    def before_run(self, run_namespace: dict[str, object]) -> None:
        """Tell a standalone device of the synapses inside this object."""
        super().before_run(run_namespace)
        # Standalone devices look for Synapses among a network's own objects, and not inside them.
        if isinstance(known := getattr(get_device(), "synapses", None), set):
            known.update([self.outer, self.inner])

    def __getitem__(self, name: str) -> Subgroup:
        if name not in self._index:
            raise InputError(f'There is no neuron "{name}".{suggestion(name, self._index)}')
        return self.neurons[self._index[name] : self._index[name] + 1]

    def spikes(self) -> Activity:
        """What each neuron has fired so far."""
        return dict(zip(self._index, Ensemble.from_monitor(self.monitor), strict=True))

    def _steps(self, time: Time) -> int:
        return int(-(-time // self.step))

    def _formula(self, index: int) -> Formula:
        formula = self._members[index].potential
        assert isinstance(formula, Formula)
        return formula

    @property
    def _formulas(self) -> list[Formula]:
        return [self._formula(members[0]) for members in self._kinds.values()]

    def _group(self) -> NeuronGroup:
        members = self._members
        group = NeuronGroup(
            len(members),
            equations.neuron_equations(self._formulas),
            threshold=equations.THRESHOLD,
            reset=equations.RESET,
            clock=self.clock,
            namespace={},
        )
        resolutions = [each.resolution or self.step for each in members]
        values = {
            "ceiling": [each.threshold for each in members],
            "lowest": [each.floor for each in members],
            "refractory_steps": [self._steps(each.refractory) for each in members],
            "own_steps": [self._steps(each.output_window) for each in members],
            "fired_at": [-self._steps(each.output_window) for each in members],
            "resolution_steps": [self._steps(each) for each in resolutions],
            "resolution_numerator": [each.numerator for each in resolutions],
            "resolution_denominator": [each.denominator for each in resolutions],
        }
        for kind, alike in enumerate(self._kinds.values()):
            formula = self._formula(alike[0])
            for name in formula.scalars:
                # The others get a value that is sure to be placeholder in this formula.
                column = values[equations.parameter(kind, name)] = [formula.scalars[name]] * len(members)
                column[alike[0] : alike[-1] + 1] = [self._formula(index).scalars[name] for index in alike]
            code = equations.potential_code(kind, formula)
            group[alike[0] : alike[-1] + 1].run_regularly(code, when="after_groups")
        _assign(group, values)
        return group

    def _lines(
        self, network: ConnectedNeurons, spacing: Sequence[Time | None]
    ) -> tuple[list[_Line], list[_Line]]:
        outer, inner, inputs = [], [], {name: index for index, name in enumerate(network.inputs)}

        def line(pre: int, post: int, place: int, delay: Time, window: Time, apart: Time | None) -> _Line:
            slots = int(-(-window // (apart or window)))
            return _Line(pre, post, place, self._steps(delay), self._steps(window), slots)

        for name, post in self._index.items():
            neuron = self._members[post]
            inner.append(line(post, post, -1, 0, neuron.output_window, neuron.refractory))
            for place, (pre, delay) in enumerate(network.afferents[name]):
                if pre in inputs:
                    outer.append(
                        line(inputs[pre], post, place, delay, neuron.input_window, spacing[inputs[pre]])
                    )
                else:
                    apart = network.neurons[pre].refractory
                    inner.append(line(self._index[pre], post, place, delay, neuron.input_window, apart))
        return outer, inner

    def _slots(self, source: SpikeSource, lines: list[_Line], pathway: str) -> Synapses:
        counts = [each.slots for each in lines]
        pre, post, line, delay, window, slots = np.repeat(lines, counts, axis=0).T
        model = equations.slot_equations(self._formulas, pathway)
        synapses = Synapses(
            source, self.neurons, model, on_pre=equations.ON_PRE, clock=self.clock, namespace={}
        )
        synapses.connect(i=pre, j=post)
        synapses.delay = delay * float(self.step) * ms
        values = {"line": line, "window": window, "slots": slots, "arrival": -window}
        values["slot"] = np.concatenate([np.arange(count) for count in counts])
        for kind, alike in enumerate(self._kinds.values()):
            for name, placeholder in self._formula(alike[0]).lists.items():
                column = [
                    self._formula(each.post).lists[name][each.line]
                    if alike[0] <= each.post <= alike[-1]
                    else placeholder[0]
                    for each in lines
                ]
                values[equations.parameter(kind, name)] = np.repeat(column, counts)
        _assign(synapses, values)
        return synapses

    def _python_potentials(self) -> Any:
        """The operation that hands each potential in Python the ages in its slots."""
        first, members, step = self._in_python[0], self._members, self.step
        clock, potentials = self.clock.variables["timestep"], self.neurons.variables["P"]
        names = ("arrival", "window", "_synaptic_post", "line")
        pathways = [[each.variables[name] for name in names] for each in (self.outer, self.inner)]

        def update() -> None:
            ages: dict[int, list[list[Time]]] = {}
            for variables in pathways:
                arrival, window, post, line = (variable.get_value() for variable in variables)
                elapsed = clock.get_value()[0] - arrival
                live = (elapsed < window) & (post >= first)
                for index, place, age in zip(
                    *(each[live].tolist() for each in (post, line, elapsed)), strict=True
                ):
                    if index not in ages:
                        ages[index] = [[] for _ in range(members[index].order + 1)]
                    ages[index][place].append(age)
            values = potentials.get_value()
            values[first:] = 0
            for index, lines in ages.items():
                *inputs, own = (tuple([age * step for age in sorted(each)]) for each in lines)
                values[index] = members[index].potential_of(Windows(tuple(inputs), own))

        return update


def _assign(group: NeuronGroup | Synapses, values: dict[str, Any]) -> None:
    for name, column in values.items():
        setattr(group, name, np.asarray(column))
