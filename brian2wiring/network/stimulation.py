"""What acts on single neurons beside their synapses: currents, background, silence and their own values."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError
from brian2wiring.network.time_courses import waveform_number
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
_TIMED = re.compile(r"input\.timed(\d+)_(\w+)")
#: The fields of a timed input: what it does, and when. Beside a ``waveform``, which is the number of its
#: levels, ``period_ms`` is how long each of those holds.
TIMED_FIELDS = (
    *("current_pA", "rate_Hz", "weight_pA", "silenced"),
    *("start_ms", "stop_ms", "period_ms", "width_ms", "ramp", "waveform"),
)
#: The most timed inputs of one neuron, each of which adds a term to its equation.
MOST_TIMED = 32

#: Some of `TIMED_FIELDS`, with an entry for each neuron. ``start_ms`` is NaN for one that it does not reach.
TimedInput = Mapping[str, FloatArray]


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
    timed: tuple[TimedInput, ...] = ()
    #: The levels to which timed inputs refer, by number. These alone have no entry for each neuron.
    waveforms: Mapping[int, FloatArray] = field(default_factory=dict)

    @property
    def features(self) -> list[str]:
        """What it holds, in words."""
        held = {
            "constant currents": self.current_pA is not None or self.scaling_current_pA is not None,
            "noise currents": self.noise_pA is not None,
            "silenced neurons": self.silenced is not None,
            "background input": self.backgrounds,
            "values for each neuron": self.values,
            "timed stimuli": self.timed,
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

    def with_background(
        self, size: int, chosen: IntArray, rate_Hz: ArrayLike, weight: ArrayLike
    ) -> Stimulation:
        """With one more background input for some neurons, in the first place that they all have free."""
        backgrounds = list(self.backgrounds)
        free = (k for k, each in enumerate(backgrounds) if not (each.rate_Hz[chosen] > 0).any())
        place = next(free, len(backgrounds))
        rates, weights = backgrounds[place] if place < len(backgrounds) else (None, None)
        rates = _checked_rates(_with_entries(rates, size, chosen, rate_Hz, "rate"), "The background's rate")
        weights = _with_entries(weights, size, chosen, weight, "weight")
        backgrounds[place : place + 1] = [BackgroundInput(rates, weights)]
        return replace(self, backgrounds=tuple(backgrounds))

    def with_timed(
        self, size: int, chosen: IntArray, entries: Mapping[str, ArrayLike], levels: ArrayLike | None = None
    ) -> Stimulation:
        """With one more timed input for some neurons, in the first place that they all have free."""
        timed = list(self.timed)
        place = next(
            (k for k, each in enumerate(timed) if np.isnan(each["start_ms"][chosen]).all()), len(timed)
        )
        if place >= MOST_TIMED:
            raise InputError(f"A neuron takes at most {MOST_TIMED} timed stimuli. Join some in a Waveform.")
        old = timed[place] if place < len(timed) else {}
        new = {name: _with_entries(old.get(name), size, chosen, v, name) for name, v in entries.items()}
        timed[place : place + 1] = [_checked_timed({**old, **new}, "the stimulus's ")]
        added = {} if levels is None else {waveform_number(levels): np.asarray(levels, float)}
        return replace(self, timed=tuple(timed), waveforms={**self.waveforms, **added})

    def to_columns(self) -> dict[str, FloatArray]:
        """The fields as named columns, as files hold them."""
        columns = {_VALUE + name: values for name, values in self.values.items()}
        for number, background in enumerate(self.backgrounds, 1):
            columns.update(zip(_background_columns(number), background, strict=True))
        for number, timed in enumerate(self.timed, 1):
            columns.update(
                {f"input.timed{number}_{name}": timed[name] for name in TIMED_FIELDS if name in timed}
            )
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
        timed: dict[int, dict[str, FloatArray]] = {}
        for found in map(_TIMED.fullmatch, columns):
            if found and found[2] in TIMED_FIELDS:
                timed.setdefault(int(found[1]), {})[found[2]] = taken(found[0])
        fields["timed"] = tuple(_checked_timed(timed[k], f"input.timed{k}_") for k in sorted(timed))
        return cls(**fields, backgrounds=backgrounds, values=values), others


def _checked_timed(timed: TimedInput, prefix: str) -> TimedInput:
    needs = {"rate_Hz": "weight_pA", "width_ms": "period_ms", "ramp": "stop_ms", "waveform": "period_ms"}
    for name, values in timed.items():
        for needed in ("start_ms", needs.get(name, "start_ms")):
            if needed not in timed or (np.isnan(timed[needed]) & ~np.isnan(values)).any():
                raise InputError(f"{prefix}{name} is given for a neuron that lacks {prefix}{needed}.")
        if name not in ("current_pA", "weight_pA") and (values < 0).any():
            raise InputError(f"{prefix}{name} holds a negative number.")
    _checked_rates(timed.get("rate_Hz", np.zeros(0)), f"{prefix}rate_Hz")
    return timed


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
