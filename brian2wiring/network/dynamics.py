"""The further columns that change how a network runs, and what fills them.

They are ordinary columns, so every file, selection and clone of a table carries them. In a column of
the neurons, NaN stands for no input, or for the model's own value.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models.inputs import capacitance_of, unit_text, voltage_of
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray, column
from brian2wiring.support.quantities import magnitudes

CURRENT, NOISE, SILENCED = "input.current_pA", "input.noise_pA", "input.silenced"
#: The start of a column that holds a parameter or a starting value for each neuron, in base units.
VALUE = "value."
#: Columns of the connections: the name of a synapse model, or "", and the conductance of a gap junction.
SYNAPSE_MODEL, GAP = "synapse.model", "synapse.gap_nS"

BACKGROUND_INPUT, NOISE_INPUT = "background input", "noise currents"
SYNAPSE_MODELS, GAP_JUNCTIONS = "synapse models", "gap junctions"

_BACKGROUND = re.compile(r"input\.background(\d+)_(Hz|weight_pA)")
_FEATURES = {CURRENT: "constant currents", NOISE: NOISE_INPUT, SILENCED: "silenced neurons"}


def feature_of(name: str) -> str | None:
    """What a message calls the effect of a further column of the neurons, if it has one."""
    if name.startswith(VALUE):
        return "values for each neuron"
    return BACKGROUND_INPUT if _BACKGROUND.fullmatch(name) else _FEATURES.get(name)


def numbers_in(neurons: Neurons, name: str) -> FloatArray:
    """One of these columns as numbers, all NaN if the neurons lack it."""
    values = column(neurons.extra.get(name, np.nan), len(neurons), name, float)
    if np.isinf(values).any() or (name.endswith("_Hz") and (values < 0).any()):
        raise InputError(f"{name} holds a value that is infinite, or a rate that is negative.")
    return values


def backgrounds(neurons: Neurons) -> Iterator[tuple[FloatArray, FloatArray]]:
    """For each background input, every neuron's total rate in Hz and its weight, both 0 where it has none."""
    for number in dict.fromkeys(found[1] for found in map(_BACKGROUND.fullmatch, neurons.extra) if found):
        rates, weights = (np.nan_to_num(numbers_in(neurons, name)) for name in _background_columns(number))
        yield rates, weights


def _background_columns(number: object) -> tuple[str, str]:
    return f"input.background{number}_Hz", f"input.background{number}_weight_pA"


def background_columns(
    neurons: Neurons, extra: Mapping[str, NDArray[Any]], chosen: IntArray, rate_Hz: float, weight: Quantity
) -> dict[str, ArrayLike]:
    """The values that give some neurons one more background input, in the first columns that they have free.
    """
    number = 1
    while (rates := extra.get(_background_columns(number)[0])) is not None and (rates[chosen] > 0).any():
        number += 1
    weights = float(weight) / weight_units(neurons, chosen, weight)
    return dict(zip(_background_columns(number), (rate_Hz, np.round(weights, 12)), strict=True))


def current_columns(
    neurons: Neurons, chosen: IntArray, current: Quantity | None, noise: Quantity | None
) -> dict[str, ArrayLike]:
    """Currents into some neurons as plain numbers, once it is clear that their models can take them."""
    for model in neurons.models_of(chosen):
        voltage_of(model)
        capacitance_of(model)
    given = ((CURRENT, "current", current), (NOISE, "noise", noise))
    return {key: np.round(magnitudes(each, "pA", name), 12) for key, name, each in given if each is not None}


def value_columns(neurons: Neurons, chosen: IntArray, values: Mapping[str, Any]) -> dict[str, ArrayLike]:
    """Parameters and starting values of some neurons as plain numbers, once their models accept them."""
    for model in neurons.models_of(chosen):
        for name, value in values.items():
            if name not in model.settable:
                hint = suggestion(name, model.settable)
                raise InputError(f'The neuron model has no parameter or variable "{name}".{hint}')
            if get_dimensions(value) is not model.settable[name]:
                needed = unit_text(Quantity(1, dim=model.settable[name]))
                raise InputError(f"{name} has the unit {unit_text(value)}, but needs the unit {needed}.")
            if not np.isfinite(np.asarray(value, float)).all():
                raise InputError(f"{name} must be finite.")
    return {VALUE + name: np.asarray(value, float) for name, value in values.items()}


def weight_units(neurons: Neurons, chosen: IntArray, weight: Quantity | float) -> FloatArray:
    """For each of some neurons, the weight in base units that 1 in the table's column stands for."""
    units = np.ones(len(neurons))
    for model in neurons.models_of(chosen):
        if get_dimensions(weight) is not get_dimensions(model.weight_unit):
            raise InputError(
                f"The weight is {weight}, but the model of its target takes weights like "
                f"{model.weight_unit}. Write it in that unit, or change the model's weight_unit."
            )
        units[neurons.populations[model]] = float(model.weight_unit)
    return units[chosen]


def set_columns(
    extra: dict[str, NDArray[Any]], size: int, chosen: IntArray, values: Mapping[str, ArrayLike]
) -> None:
    """Put numbers into further columns of the neurons, which are copied, or made with NaN for the others."""
    for name, given in values.items():
        extra[name] = filled = np.array(column(extra.get(name, np.nan), size, name, float))
        filled[chosen] = column(given, len(chosen), name.removeprefix(VALUE), float)


def padded(values: NDArray[Any], more: int) -> NDArray[Any]:
    """A further column with empty entries for rows that are added."""
    empty = np.nan if values.dtype.kind == "f" else "" if values.dtype.kind in "OU" else 0
    return np.concatenate([values, np.full(more, empty, values.dtype)])
