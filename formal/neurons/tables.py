"""Potentials that are looked up rather than computed."""

from collections.abc import Iterable, Mapping, Sequence

from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.times import Time
from formal.trains import Ages


class Lookup:
    """A potential that is at threshold in the windows listed, and in those that follow from them.

    By Axiom 2 it also fires in the same windows with no spike of its own. By the signs, it also fires with
    more spikes on an exciting input or fewer on an inhibiting one.

    Parameters
    ----------
    firing : Iterable[Windows]
        The windows in which the neuron fires.
    signs : Sequence[int]
        For each input 1 if it excites, -1 if it inhibits and 0 if it may do both. By default all are 0.
    """

    def __init__(self, firing: Iterable[Windows], signs: Sequence[int] = ()) -> None:
        self.firing = frozenset(each for found in firing for each in (found, Windows(found.inputs, ())))
        self.signs = tuple(signs) if any(signs) else ()

    def __repr__(self) -> str:
        return f"<Lookup: fires in {len(self.firing)} windows>"

    def __call__(self, inputs: tuple[Ages, ...], own: Ages) -> float:
        if not self.signs:
            return float((inputs, own) in self.firing)
        return float(any(each.own == own and self._is_below(each.inputs, inputs) for each in self.firing))

    def _is_below(self, listed: tuple[Ages, ...], inputs: tuple[Ages, ...]) -> bool:
        return all(
            set(low) <= set(high) if sign > 0 else set(high) <= set(low) if sign < 0 else low == high
            for low, high, sign in zip(listed, inputs, self.signs, strict=True)
        )


LENGTHS = ("input_window", "output_window", "refractory")


def lengths_of(neuron: AxiomaticNeuron) -> dict[str, Time]:
    """The neuron's Υ, ρ and α, by name.

    Parameters
    ----------
    neuron : AxiomaticNeuron
        The neuron.

    Returns
    -------
    dict[str, Time]
        The three lengths, in ms.
    """
    return {name: getattr(neuron, name) for name in LENGTHS}


def lookup_neuron(
    firing: Iterable[Windows], order: int, step: Time, lengths: Mapping[str, Time], signs: Sequence[int] = ()
) -> AxiomaticNeuron:
    """A neuron of resolution ``step`` with a `Lookup` for its potential.

    Parameters
    ----------
    firing : Iterable[Windows]
        The windows in which it fires.
    order : int
        The number of inputs.
    step : Time
        The step, in ms.
    lengths : Mapping[str, Time]
        What `lengths_of` returns.
    signs : Sequence[int]
        The sign of each input, as for `Lookup`. By default none is known.

    Returns
    -------
    AxiomaticNeuron
        The neuron.
    """
    received, fired, refractory = (lengths[name] for name in LENGTHS)
    return AxiomaticNeuron(
        Lookup(firing, signs),
        order,
        input_window=received,
        output_window=fired,
        refractory=refractory,
        resolution=step,
    )
