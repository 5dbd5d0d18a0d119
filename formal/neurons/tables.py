"""Potentials that are looked up rather than computed."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.times import Time
from formal.trains import Ages

#: The spikes in one window, as a set of their ages or as a bit mask.
Seen = TypeVar("Seen", int, frozenset[Time])


class Lookup:
    """A potential that is at threshold in the windows listed, and in those that follow from them.

    By Axiom 2 it also fires in the same windows with no spike of its own. By the ``signs`` (1 excites, -1
    inhibits, 0 may do both), it also fires with more spikes on an exciting input or fewer on an inhibiting
    one. Inputs that have the same number in ``groups`` are interchangeable, and have one sign.
    """

    def __init__(
        self, firing: Iterable[Windows], signs: Sequence[int] = (), groups: Sequence[int] = ()
    ) -> None:
        self.firing = frozenset(each for found in firing for each in (found, Windows(found.inputs, ())))
        self.signs = tuple(signs) if any(signs) else ()
        self.groups = tuple(groups) if len(set(groups)) < len(groups) else ()

    def __repr__(self) -> str:
        return f"<Lookup: fires in {len(self.firing)} windows>"

    def __call__(self, inputs: tuple[Ages, ...], own: Ages) -> float:
        if not (self.signs or self.groups):
            return float((inputs, own) in self.firing)
        kinds = self.signs or (0,) * len(inputs), self.groups or range(len(inputs))
        seen = list(map(frozenset, inputs))
        listed = (list(map(frozenset, each.inputs)) for each in self.firing if each.own == own)
        return float(any(order_above(each, seen, *kinds) is not None for each in listed))


def order_above(
    low: Sequence[Seen], high: Sequence[Seen], signs: Sequence[int], groups: Sequence[int]
) -> list[int] | None:
    """An order of ``high``'s inputs in which each drives a neuron at least as much as that of ``low``.

    Inputs move only within their group. None if there is no such order.
    """
    members: dict[int, list[int]] = {}
    for place, group in enumerate(groups):
        members.setdefault(group, []).append(place)
    matched: dict[int, int] = {}

    def fits(place: int, other: int) -> bool:
        common = low[place] & high[other]
        return (signs[place] < 0 or common == low[place]) and (signs[place] > 0 or common == high[other])

    def assign(place: int, tried: set[int]) -> bool:
        """Find a partner, if need be by finding another for the input that has it. Free ones come first."""
        for other in sorted(members[groups[place]], key=matched.__contains__):
            if other not in tried and fits(place, other):
                tried.add(other)
                if other not in matched or assign(matched[other], tried):
                    matched[other] = place
                    return True
        return False

    return (
        sorted(matched, key=matched.__getitem__) if all(assign(k, set()) for k in range(len(low))) else None
    )


LENGTHS = ("input_window", "output_window", "refractory")


def lengths_of(neuron: AxiomaticNeuron) -> dict[str, Time]:
    """The neuron's Υ, ρ and α, by name."""
    return {name: getattr(neuron, name) for name in LENGTHS}


def lookup_neuron(
    firing: Iterable[Windows],
    order: int,
    step: Time,
    lengths: Mapping[str, Time],
    signs: Sequence[int] = (),
    groups: Sequence[int] = (),
) -> AxiomaticNeuron:
    """A neuron of resolution ``step`` with a `Lookup` for its potential."""
    received, fired, refractory = (lengths[name] for name in LENGTHS)
    return AxiomaticNeuron(
        Lookup(firing, signs, groups),
        order,
        input_window=received,
        output_window=fired,
        refractory=refractory,
        resolution=step,
    )
