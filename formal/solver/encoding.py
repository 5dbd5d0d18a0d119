"""A wiring with unknown neurons as a problem for z3, on a grid of time.

Each neuron is an uninterpreted function of the bits in its two windows, and the axioms are stated at
every point where it is applied. The problem is written as SMT-LIB text, which z3 reads many times
faster than it builds terms from Python. Only numbers of ours stand in it, and no user's text.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from formal.network import Feedforward
from formal.times import Time
from formal.trains import Example

TRUE, FALSE = "true", "false"


@dataclass(frozen=True)
class Application:
    """One neuron at one step of one example. ``inputs`` and ``own`` are terms, by rising age."""

    neuron: str
    fires: str
    inputs: list[list[str]]
    own: list[str]


def demand(number: int) -> str:
    """The proposition that the example of this number comes out right."""
    return f"example{number}"


class Encoding:
    """``blank`` gives the wiring and windows, and its potentials are not looked at."""

    def __init__(self, blank: Feedforward, examples: Sequence[Example], step: Time) -> None:
        self._blank, self._step = blank, step
        self._lines: list[str] = []
        self.applications: list[Application] = []
        self._function = {name: f"neuron{number}" for number, name in enumerate(blank.neurons)}
        for name, neuron in blank.neurons.items():
            bits = neuron.order * self._ages(neuron.input_window) + self._ages(neuron.output_window)
            self._lines.append(f"(declare-fun {self._function[name]} ({' '.join(['Bool'] * bits)}) Bool)")
            self._lines.append(f"(assert (not {self._applied(name, [FALSE] * bits)}))")  # Axiom 3
        for number, example in enumerate(examples):
            self._add(number, example)

    @property
    def text(self) -> str:
        """The declarations and assertions."""
        return "\n".join(self._lines)

    def _ages(self, window: Time) -> int:
        return int(window // self._step) - 1

    def _applied(self, name: str, bits: list[str]) -> str:
        return f"({self._function[name]} {' '.join(bits)})"

    def _add(self, number: int, example: Example) -> None:
        trains = zip(self._blank.inputs, example.inputs, strict=True)
        spikes = {name: {int(time // self._step): TRUE for time in train} for name, train in trains}
        for name in self._blank.neurons:
            spikes[name] = self._unrolled(name, spikes)
        wanted, possible = {int(time // self._step) for time in example.output}, spikes[self._blank.output]
        terms = [possible.get(now, FALSE) for now in sorted(wanted)]
        terms += [f"(not {term})" for now, term in possible.items() if now not in wanted]
        self._lines.append(f"(declare-const {demand(number)} Bool)")
        self._lines.append(f"(assert (=> {demand(number)} (and true true {' '.join(terms)})))")

    def _unrolled(self, name: str, spikes: dict[str, dict[int, str]]) -> dict[int, str]:
        """A proposition for each step at which the neuron could fire. By Axioms 2 and 3, it needs input."""
        neuron, fired = self._blank.neurons[name], dict[int, str]()
        ages, own_ages = (
            range(1, self._ages(each) + 1) for each in (neuron.input_window, neuron.output_window)
        )
        sources = [(spikes[pre], int(delay // self._step)) for pre, delay in self._blank.afferents[name]]
        for now in sorted({sent + delay + age for train, delay in sources for sent in train for age in ages}):
            inputs = [[train.get(now - delay - age, FALSE) for age in ages] for train, delay in sources]
            own = [fired.get(now - age, FALSE) for age in own_ages]
            received = [bit for line in inputs for bit in line]
            fired[now] = fires = f"fires{len(self.applications)}"
            self.applications.append(Application(name, fires, inputs, own))
            needs = [f"(not {bit})" for bit in own[: self._ages(neuron.refractory)]]  # Axiom 1
            needs.append(self._applied(name, received + [FALSE] * len(own)))  # Axiom 2
            self._lines += [
                f"(declare-const {fires} Bool)",
                f"(assert (= {fires} {self._applied(name, received + own)}))",
                f"(assert (=> {fires} (and (or false {' '.join(received)}) {' '.join(needs)})))",
            ]
        return fired
