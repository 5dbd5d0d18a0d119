"""Potentials that are looked up rather than computed."""

from collections.abc import Iterable, Mapping

from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.times import Time
from formal.trains import Ages


class Lookup:
    """At threshold in the windows listed and, as Axiom 2 demands, in the same with no own spike."""

    def __init__(self, firing: Iterable[Windows]) -> None:
        self.firing = frozenset(each for found in firing for each in (found, Windows(found.inputs, ())))

    def __repr__(self) -> str:
        return f"<Lookup: fires in {len(self.firing)} windows>"

    def __call__(self, inputs: tuple[Ages, ...], own: Ages) -> float:
        return float((inputs, own) in self.firing)


LENGTHS = ("input_window", "output_window", "refractory")


def lengths_of(neuron: AxiomaticNeuron) -> dict[str, Time]:
    """The neuron's Υ, ρ and α, by name."""
    return {name: getattr(neuron, name) for name in LENGTHS}


def lookup_neuron(
    firing: Iterable[Windows], order: int, step: Time, lengths: Mapping[str, Time]
) -> AxiomaticNeuron:
    """A neuron of resolution ``step`` with a `Lookup` for its potential."""
    received, fired, refractory = (lengths[name] for name in LENGTHS)
    return AxiomaticNeuron(
        Lookup(firing),
        order,
        input_window=received,
        output_window=fired,
        refractory=refractory,
        resolution=step,
    )
