"""Turns what a skeleton's types state of input, depth and values into further columns of the neurons."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions, um
from numpy.typing import NDArray

from brian2wiring import Neurons
from brian2wiring.formats.messages import blaming
from brian2wiring.network import dynamics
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
    extra: dict[str, NDArray[Any]] = {}
    for index, kind in enumerate(kinds):
        if kind.extensions:
            with blaming(f"types.{neurons.types[index]}"):
                _fill(extra, neurons, index, kind, seed)
    return neurons.replace(extra=extra) if extra else neurons


def _fill(extra: dict[str, NDArray[Any]], neurons: Neurons, index: int, kind: NeuronType, seed: Seed) -> None:
    size, chosen = len(neurons), np.flatnonzero(neurons.type_index == index)

    def each(value: Value, name: str) -> Quantity:  # numpydoc ignore=GL08
        numbers = drawn(value, len(chosen), generator(seed, index, *name.encode()))
        return Quantity(numbers, dim=get_dimensions(centre(value)))

    columns: dict[str, Any] = {dynamics.SILENCED: 1.0} if kind.silenced else {}
    if kind.depth is not None:
        top, bottom = kind.depth
        columns[DEPTH] = np.round(each(Uniform(top, bottom) if top < bottom else top, "depth") / um, 9)
    if kind.current is not None or kind.noise is not None:
        current = None if kind.current is None else each(kind.current, "current")
        columns |= dynamics.current_columns(neurons, chosen, current, kind.noise)
    values = {name: each(value, f"values.{name}") for name, value in (kind.values or {}).items()}
    dynamics.set_columns(extra, size, chosen, columns | dynamics.value_columns(neurons, chosen, values))
    for background in kind.backgrounds:
        columns = dynamics.background_columns(neurons, extra, chosen, background.total_Hz, background.weight)
        dynamics.set_columns(extra, size, chosen, columns)
