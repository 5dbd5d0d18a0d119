"""What acts on single neurons beside their synapses: currents, background, silence and their own values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError
from brian2wiring.support.arrays import FloatArray, IntArray, column

#: The most that all sources of one background input may fire together.
HIGHEST_RATE_HZ = 1e9

# The columns under which files, and `Neurons.extra`, show the fields.
_COLUMNS = {
    "current_pA": "input.current_pA",
    "noise_pA": "input.noise_pA",
    "scaling_current_pA": "input.scaling_current_pA",
    "silenced": "input.silenced",
}
_VALUE = "value."
_BACKGROUND = re.compile(r"input\.background(\d+)_(?:Hz|weight_pA)")


class BackgroundInput(NamedTuple):
    """One Poisson input for each neuron."""

    #: The rate of all its sources together.
    rate_Hz: FloatArray
    #: The weight of one spike, in multiples of the ``weight_unit`` of the neuron's model.
    weight_pA: FloatArray


@dataclass(frozen=True, eq=False)
class Stimulation:
    """Read-only arrays with an entry for each neuron.

    None and NaN stand for no input, or the model's value.
    """

    current_pA: FloatArray | None = None
    #: The standard deviation of a white noise current's mean over 1 ms.
    noise_pA: FloatArray | None = None
    #: The current that stands in for the input which a scaled network lacks. It adds to ``current_pA``.
    scaling_current_pA: FloatArray | None = None
    #: 1 for a neuron that never fires.
    silenced: FloatArray | None = None
    backgrounds: tuple[BackgroundInput, ...] = ()
    #: Parameters and starting values by name, in base units.
    values: Mapping[str, FloatArray] = field(default_factory=dict)

    @property
    def features(self) -> list[str]:
        """What it holds, in words."""
        held = {
            "constant currents": self.current_pA is not None or self.scaling_current_pA is not None,
            "noise currents": self.noise_pA is not None,
            "silenced neurons": self.silenced is not None,
            "background input": self.backgrounds,
            "values for each neuron": self.values,
        }
        return [feature for feature, present in held.items() if present]

    def with_entries(self, size: int, chosen: IntArray, **entries: ArrayLike) -> Stimulation:
        """With other entries in some fields for the ``chosen`` of ``size`` neurons."""
        changed: dict[str, Any] = {
            name: _with_entries(getattr(self, name), size, chosen, given, name)
            for name, given in entries.items()
        }
        return replace(self, **changed)

    def with_values(self, size: int, chosen: IntArray, values: Mapping[str, ArrayLike]) -> Stimulation:
        """With other parameters or starting values, in base units, for the ``chosen`` of ``size`` neurons."""
        changed = {k: _with_entries(self.values.get(k), size, chosen, v, k) for k, v in values.items()}
        return replace(self, values={**self.values, **changed})

    def with_background(self, size: int, chosen: IntArray, rate_Hz: float, weight: ArrayLike) -> Stimulation:
        """With one more background input for some neurons, in the first place that they all have free."""
        backgrounds = list(self.backgrounds)
        free = (k for k, each in enumerate(backgrounds) if not (each.rate_Hz[chosen] > 0).any())
        place = next(free, len(backgrounds))
        rates, weights = backgrounds[place] if place < len(backgrounds) else (None, None)
        rates = _checked_rates(_with_entries(rates, size, chosen, rate_Hz, "rate"), "The background's rate")
        weights = _with_entries(weights, size, chosen, weight, "weight")
        backgrounds[place : place + 1] = [BackgroundInput(rates, weights)]
        return replace(self, backgrounds=tuple(backgrounds))

    def to_columns(self) -> dict[str, FloatArray]:
        """The fields as named columns, as files hold them."""
        columns = {_VALUE + name: values for name, values in self.values.items()}
        for number, background in enumerate(self.backgrounds, 1):
            columns.update(zip(_background_columns(number), background, strict=True))
        held = ((name, getattr(self, key)) for key, name in _COLUMNS.items())
        return columns | {name: values for name, values in held if values is not None}

    @classmethod
    def from_columns(
        cls, columns: Mapping[str, NDArray[Any]], size: int
    ) -> tuple[Stimulation, dict[str, NDArray[Any]]]:
        """The reverse of `to_columns`, and the columns that mean nothing to a run."""
        others = dict(columns)

        def taken(name: str) -> FloatArray:
            return _numbers(others.pop(name, np.nan), size, name)

        fields: dict[str, Any] = {key: taken(name) for key, name in _COLUMNS.items() if name in columns}
        values = {name.removeprefix(_VALUE): taken(name) for name in columns if name.startswith(_VALUE)}
        numbers = dict.fromkeys(found[1] for found in map(_BACKGROUND.fullmatch, columns) if found)
        backgrounds = tuple(
            BackgroundInput(_checked_rates(taken(rate), rate), taken(weight))
            for rate, weight in map(_background_columns, sorted(numbers, key=int))
        )
        return cls(**fields, backgrounds=backgrounds, values=values), others


def _background_columns(number: object) -> tuple[str, str]:
    return f"input.background{number}_Hz", f"input.background{number}_weight_pA"


def _numbers(values: ArrayLike, size: int, name: str) -> FloatArray:
    numbers = column(values, size, name, float)
    if np.isinf(numbers).any():
        raise InputError(f"{name} holds a value that is infinite.")
    return numbers


def _checked_rates(rates_Hz: FloatArray, name: str) -> FloatArray:
    if ((rates_Hz < 0) | (rates_Hz > HIGHEST_RATE_HZ)).any():
        raise InputError(f"{name} is negative or too high: it must lie between 0 and {HIGHEST_RATE_HZ:g} Hz.")
    return rates_Hz


def _with_entries(
    old: FloatArray | None, size: int, chosen: IntArray, given: ArrayLike, name: str
) -> FloatArray:
    values = np.full(size, np.nan) if old is None else np.array(old)
    values[chosen] = column(given, len(chosen), name, float)
    return _numbers(values, size, name)
