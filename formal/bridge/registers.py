"""A network as Brian2 objects that GeNN accepts.

GeNN has no delay for each synapse and no two synapses on one pair, which `HistoryCircuit` needs. Here each
input of a neuron is a shift register, with one variable for each step since a spike was sent. The delay
is a constant of the neuron, which says where in the register its window begins.
"""

import ast
from collections.abc import Sequence

import numpy as np
from brian2 import BrianObject, Clock, NeuronGroup, SpikeGeneratorGroup, SpikeMonitor, Synapses

from brian2wiring.errors import UnsupportedError
from formal.neurons.formula import NEVER, Formula, renamed
from formal.neurons.networks import ConnectedNeurons
from formal.neurons.neuron import NEARLY
from formal.times import Time, exact
from formal.trains import Ensemble

_OWN = "own"


class _Model:
    """The equations of one group that holds all neurons, and the value of each constant in each neuron."""

    def __init__(self, network: ConnectedNeurons, step: Time) -> None:
        self._step, self._members = step, list(network.neurons.values())
        self.equations: list[str] = []
        self.constants: dict[str, list[float]] = {}
        self._constant("resolution", [float(each.resolution / step) for each in self._members])
        #: For each register, the expressions of whether each place holds a visible spike, and of its age.
        self._places: dict[str, list[tuple[str, str]]] = {}
        self._add_register(_OWN, [(0, each.output_window) for each in self._members])
        for line in range(max(each.order for each in self._members)):
            sources = zip((network.afferents[name] for name in network.neurons), self._members, strict=True)
            spans = [(each[line][1], n.input_window) if line < n.order else (0, 0) for each, n in sources]
            self._add_register(f"line{line}", spans)
        kinds: dict[tuple[object, ...], dict[int, Formula]] = {}
        for index, (name, neuron) in enumerate(network.neurons.items()):
            formula = _checked(name, neuron.potential)
            kinds.setdefault((formula.text, *sorted(formula.scalars), "", *sorted(formula.lists)), {})[
                index
            ] = formula
        latest = self._latest()
        potential = " + ".join(
            self._potential(kind, each, latest) for kind, each in enumerate(kinds.values())
        )
        self._constant("threshold_value", [each.threshold * NEARLY for each in self._members])
        self._constant("refractory_steps", [float(each.refractory / step) for each in self._members])
        ages = range(1, len(self._places[_OWN]) + 1)
        recent = " + ".join(["0", *(f"{_OWN}_{age} * int({age} < refractory_steps)" for age in ages)])
        self.threshold = f"{potential} >= threshold_value and {recent} < 0.5"

    def _constant(self, name: str, values: Sequence[float]) -> str:
        self.equations.append(f"{name} : 1 (constant)")
        self.constants[name] = list(values)
        return name

    def _add_register(self, name: str, spans: list[tuple[Time, Time]]) -> None:
        """``spans`` has each neuron's delay and window. An Euler step moves every value on by one place."""
        delay = self._constant(f"{name}_delay", [float(each / self._step) for each, _ in spans])
        window = self._constant(f"{name}_window", [float(each / self._step) for _, each in spans])
        self.equations.append(f"d{name}_0/dt = -{name}_0 / dt : 1")
        self._places[name] = []
        for place in range(1, max(map(sum, spans)) // self._step):
            self.equations.append(f"d{name}_{place}/dt = ({name}_{place - 1} - {name}_{place}) / dt : 1")
            steps = f"({place} - {delay})"
            seen = f"int({name}_{place} > 0.5 and {steps} >= resolution and {steps} < {window})"
            rounded = f"floor(clip({steps}, resolution, {window} + resolution) / resolution) * resolution"
            self._places[name].append((seen, f"({rounded} * {float(self._step) * 0.001!r})"))

    def _latest(self) -> str:
        """The age of the neuron's latest spike, in seconds."""
        latest = repr(NEVER)
        for seen, age in reversed(self._places[_OWN]):
            latest = f"({seen} * {age} + (1 - {seen}) * {latest})"
        return latest

    def _potential(self, kind: int, formulas: dict[int, Formula], latest: str) -> str:
        """The potential of the neurons that have one formula, and 0 for the others."""
        first, indices = next(iter(formulas.values())), range(len(self._members))
        # The other neurons get values that are sure to be harmless in this formula.
        of_each = [formulas.get(index, first) for index in indices]
        names = {name: repr(value) for name, value in first.units.items()} | {"last": latest}
        for name in first.scalars:
            names[name] = self._constant(f"f{kind}_{name}_value", [each.scalars[name] for each in of_each])
        scopes = {_OWN: names}
        for line in range(max(self._members[index].order for index in formulas)):
            scopes[f"line{line}"] = scope = names | {"k": str(line)}
            for name in first.lists:
                values = [each.lists[name][line % len(each.lists[name])] for each in of_each]
                scope[name] = self._constant(f"f{kind}_{name}_value{line}", values)
        totals = {}
        for number, (over, term) in enumerate(first.parts.sums):
            terms = (
                f"{seen} * ({renamed(term, scope | {'age': age})})"
                for register, scope in scopes.items()
                if (register == _OWN) == (over == "own")
                for seen, age in self._places[register]
            )
            totals[f"total{number}"] = _sum(list(terms))
        member = self._constant(f"is_kind{kind}", [float(index in formulas) for index in indices])
        return f"{member} * ({renamed(first.parts.outer, names | totals)})"


def _sum(terms: list[str]) -> str:
    """A balanced sum, since Brian2 walks an expression by recursion."""
    half = len(terms) // 2
    return f"({_sum(terms[:half])}) + ({_sum(terms[half:])})" if half else "".join(terms) or "0"


def _checked(name: str, potential: object) -> Formula:
    if not isinstance(potential, Formula):
        raise UnsupportedError(f'The potential of "{name}" is a Python function, but GeNN needs a Formula.')
    for piece in (potential.parts.outer, *(term for _, term in potential.parts.sums)):
        for node in ast.walk(ast.parse(piece)):
            match node:
                case ast.Call(func=ast.Name(id="int"), args=[value]) if not isinstance(
                    value, ast.Compare | ast.BoolOp
                ):
                    raise UnsupportedError(
                        f'The potential of "{name}" rounds with int(), but GeNN needs floor().'
                    )
    return potential


def register_circuit(
    network: ConnectedNeurons, inputs: Ensemble, clock: Clock
) -> tuple[list[BrianObject], SpikeMonitor]:
    """Make the Brian2 objects of a network whose potentials are all formulas.

    With them comes the one that records the neurons in the network's order. The clock's step must divide
    every time involved.
    """
    model, options = _Model(network, step := exact(clock.dt)), {"clock": clock, "namespace": {}}
    spikes = np.array([(k, time // step) for k, train in enumerate(inputs) for time in train], int).reshape(
        -1, 2
    )
    source = SpikeGeneratorGroup(len(inputs), spikes[:, 0], spikes[:, 1] * clock.dt, clock=clock)
    equations, reset = "\n".join(model.equations), f"{_OWN}_0 = 1"
    group = NeuronGroup(
        len(network.neurons), equations, "euler", threshold=model.threshold, reset=reset, **options
    )
    for name, values in model.constants.items():
        setattr(group, name, np.array(values))
    objects = [source, group, monitor := SpikeMonitor(group)]
    for senders, names in ((source, network.inputs), (group, network.neurons)):
        index, pairs = {name: number for number, name in enumerate(names)}, dict[int, list[tuple[int, int]]]()
        for post, afferents in enumerate(network.afferents[name] for name in network.neurons):
            for line, (pre, _) in enumerate(afferents):
                if pre in index:
                    pairs.setdefault(line, []).append((index[pre], post))
        for line, ends in pairs.items():
            objects.append(synapses := Synapses(senders, group, on_pre=f"line{line}_0_post += 1", **options))
            synapses.connect(i=[pre for pre, _ in ends], j=[post for _, post in ends])
    return objects, monitor
