"""Turns what a skeleton's types state of input, depth and values into those of the neurons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions, um

from brian2wiring import Neurons
from brian2wiring.formats.messages import blaming
from brian2wiring.network.additions import checked_currents, checked_values
from brian2wiring.network.stimulation import Stimulation
from brian2wiring.network.weights import as_multiples
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, generator
from skeletons.description.distributions import Uniform, Value, centre, drawn
from skeletons.description.parts import NeuronType

DEPTH = "z_um"


def with_inputs_of_types(neurons: Neurons, kinds: Sequence[NeuronType], seed: Seed) -> Neurons:
    """The neurons with the depth, input and values that their types state.

    Parameters
    ----------
    neurons : Neurons
        The neurons, with their types in the order of ``kinds``.
    kinds : Sequence[NeuronType]
        The types.
    seed : int or SeedSequence
        Fixes every random choice. Each type, and each value of it, has numbers of its own.

    Returns
    -------
    Neurons
    """
    if not any(kind.extensions for kind in kinds):
        return neurons
    stimulation, depth_um = Stimulation(), np.full(len(neurons), np.nan)
    for index, kind in enumerate(kinds):
        with blaming(f"types.{neurons.types[index]}"):
            stimulation = _with_type(stimulation, depth_um, neurons, index, kind, seed)
    has_depth = any(kind.depth is not None for kind in kinds)
    return neurons.replace(extra={DEPTH: depth_um} if has_depth else {}, stimulation=stimulation)


def _with_type(
    stimulation: Stimulation, depth_um: FloatArray, neurons: Neurons, index: int, kind: NeuronType, seed: Seed
) -> Stimulation:
    """The stimulation with that of one more type, whose depths go into ``depth_um``."""
    size, chosen = len(neurons), np.flatnonzero(neurons.type_index == index)

    def each(value: Value, name: str) -> Quantity:  # numpydoc ignore=GL08
        numbers = drawn(value, len(chosen), generator(seed, index, *name.encode()))
        return Quantity(numbers, dim=get_dimensions(centre(value)))

    entries: dict[str, Any] = {"silenced": 1} if kind.silenced else {}
    if kind.depth is not None:
        top, bottom = kind.depth
        depth_um[chosen] = np.round(each(Uniform(top, bottom) if top < bottom else top, "depth") / um, 9)
    if kind.current is not None or kind.noise is not None:
        current = None if kind.current is None else each(kind.current, "current")
        entries |= checked_currents(neurons, chosen, current=current, noise=kind.noise)
    values = {name: each(value, f"values.{name}") for name, value in (kind.values or {}).items()}
    stimulation = stimulation.with_entries(size, chosen, **entries)
    stimulation = stimulation.with_values(size, chosen, checked_values(neurons, chosen, values))
    for background in kind.backgrounds:
        weights = as_multiples(background.weight, neurons, chosen)
        stimulation = stimulation.with_background(size, chosen, background.total_Hz, weights)
    return stimulation
