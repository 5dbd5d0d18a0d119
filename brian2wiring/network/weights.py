"""The unit of weights.

A weight is a multiple of its target's ``weight_unit``, unless its table states one.
"""

import logging
from dataclasses import replace
from typing import cast

import numpy as np
from brian2 import Quantity, get_dimensions

from brian2wiring.errors import InputError
from brian2wiring.network.connections import ConnectionTable
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.quantities import format_quantity, magnitude, unit_named

#: The units in which weights are counted where nothing else is said.
NATURAL_UNITS = ("pA", "nS", "mV", "")
_LOG = logging.getLogger("brian2wiring.networks")


def scaled_by(connections: ConnectionTable, weight: Quantity, neurons: Neurons) -> ConnectionTable:
    """Connections whose weights were plain numbers, times a user's current, conductance or voltage."""
    dimensions = weight.dim if isinstance(weight, Quantity) else None
    name = next((name for name in NATURAL_UNITS[:3] if unit_named(name).dim is dimensions), "pA")
    scaled = connections.with_weights(connections.weight_pA * magnitude(weight, name, "weight"))
    if name != "pA":
        return replace(scaled, unit=1 * unit_named(name))
    # A model's weight_unit says what a weight of 1 pA is there.
    for model in neurons.models_of(scaled.post) if neurons.models else ():
        if format_quantity(model.weight_unit) != format_quantity(unit_named(name)):
            members = neurons.populations[model]
            _warn(neurons, members, _onto(scaled, members), unit_named(name), model.weight_unit)
    return replace(scaled, unit=None)


def as_multiples(weight: Quantity | float, neurons: Neurons, chosen: IntArray) -> FloatArray:
    """A weight as a multiple of the ``weight_unit`` of each chosen neuron, whose dimension it must have."""
    units = np.ones(len(neurons))
    for model in neurons.models_of(chosen):
        if get_dimensions(weight) is not get_dimensions(model.weight_unit):
            raise InputError(
                f"The weight is {weight}, but the model of its target takes weights like "
                f"{model.weight_unit}. Write it in that unit, or change the model's weight_unit."
            )
        units[neurons.populations[model]] = float(model.weight_unit)
    return np.round(float(weight) / units[chosen], 12)


def in_units_of_targets(connections: ConnectionTable, neurons: Neurons) -> ConnectionTable:
    """The connections with weights that are multiples of their targets' ``weight_unit``.

    Where the dimension differs no conversion is right, so the number stays, and a warning says so.
    """
    if (unit := connections.unit) is None:
        return connections
    for model in neurons.models_of(connections.post):
        if get_dimensions(model.weight_unit) is not get_dimensions(unit):
            members = neurons.populations[model]
            _warn(neurons, members, _onto(connections, members), unit, model.weight_unit)
    weights = connections.weight_pA * unit_factors(connections, neurons)[connections.post]
    return replace(connections.with_weights(weights), unit=None)


def unit_factors(connections: ConnectionTable, neurons: Neurons) -> FloatArray:
    """For each neuron, the multiple of its ``weight_unit`` that a weight of 1 stands for."""
    factors = np.ones(len(neurons))
    for model, members in neurons.populations.items() if connections.unit is not None else ():
        if get_dimensions(model.weight_unit) is get_dimensions(connections.unit):
            factors[members] = float(cast(Quantity, connections.unit)) / float(model.weight_unit)
    return factors


def warn_if_weights_change_unit(connections: ConnectionTable, old: Neurons, new: Neurons) -> None:
    """Give the conversion if new models read the weights of connections or of background in another unit."""
    for before, was in old.populations.items():
        for after, now in new.populations.items():
            if format_quantity(before.weight_unit) != format_quantity(after.weight_unit):
                members = np.intersect1d(was, now)
                weights = [each.weight_pA[members] for each in new.stimulation.backgrounds]
                weights += [_onto(connections, members)] if connections.unit is None else []
                numbers = np.concatenate([*weights, np.zeros(0)])
                _warn(new, members, numbers, before.weight_unit, after.weight_unit)


def _onto(connections: ConnectionTable, members: IntArray) -> FloatArray:
    return connections.weight_pA[np.isin(connections.post, members)]


def _warn(neurons: Neurons, members: IntArray, weights: FloatArray, old: Quantity, new: Quantity) -> None:
    if largest := np.nan_to_num(np.abs(weights)).max(initial=0):
        _LOG.warning(
            f'The model of "{neurons.type[members[0]]}" takes weights in multiples of {_short(new)}, so a '
            f"weight of {_short(largest * old)} becomes {_short(largest * new)}. If that is not meant, "
            "change the model's weight_unit, or the weights."
        )


def _short(value: Quantity) -> str:
    number, _, unit = format_quantity(value).partition(" ")
    return f"{float(number):.4g} {unit}".strip()
