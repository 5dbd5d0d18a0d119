"""Lowers the time course of a stimulus to an expression of the time step, which every device can work out."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from brian2wiring.errors import InputError
from brian2wiring.lowering.program import TimedValues
from brian2wiring.network.stimulation import TimedInput
from brian2wiring.spikes import MOST_STEPS
from brian2wiring.support.arrays import FloatArray

_NOW = "timestep(t, dt)"
#: In steps. As in Brian2, a time that rounding has put just after a step's beginning counts as at it.
_SLACK = 1e-3
_NEVER = 2.0 * MOST_STEPS


class Level(NamedTuple):
    """A number without unit, and what its expression reads. Times are constants, so the code is reused."""

    expression: str
    constants: dict[str, FloatArray]
    timed: list[TimedValues]


def level_of(name: str, fields: TimedInput, waveforms: Mapping[int, FloatArray], dt_ms: float) -> Level:
    """The level of one timed input, whose ``fields`` have an entry for each neuron of a group."""

    def in_steps(field: str) -> FloatArray:
        return np.round(fields.get(field, np.full(len(fields["start_ms"]), np.nan)) / dt_ms, 9)

    start, stop, period, width = map(in_steps, ("start_ms", "stop_ms", "period_ms", "width_ms"))
    first, end = (np.nan_to_num(_first_step(each), nan=_NEVER) for each in (start, stop))
    if ((end <= first) & (first < _NEVER)).any() or (np.fmin(width, period) < 1 - _SLACK).any():
        raise InputError(
            f"A stimulus, one of its pulses or a level of its waveform is shorter than the time step of "
            f"{dt_ms:g} ms. Lengthen it, or choose a smaller dt."
        )
    constants, timed = {"first": first, "end": end}, list[TimedValues]()
    factors = [f"int({_NOW} >= {name}_first and {_NOW} < {name}_end)"]
    if (pulses := ~np.isnan(width)).any():
        constants["origin"] = np.where(pulses, start - _SLACK, 0)
        constants |= {"period": np.where(pulses, period, _NEVER), "width": np.where(pulses, width, _NEVER)}
        since = f"({_NOW} - {name}_origin)"
        factors.append(f"int({since} - {name}_period * floor({since} / {name}_period) < {name}_width)")
    if (ramps := np.nan_to_num(fields.get("ramp", 0.0)) != 0).any():
        slope = np.divide(1, stop - start, out=np.zeros(len(start)), where=ramps)
        constants |= {"slope": slope, "base": np.where(ramps, np.maximum(first - start, 0) * slope, 1)}
        factors.append(f"({name}_base + {name}_slope * ({_NOW} - {name}_first))")
    if (sampled := ~np.isnan(fields.get("waveform", np.nan))).any():
        rows = np.column_stack([fields["waveform"], start, period])
        constants["plain"], terms = 1.0 * ~sampled, [f"{name}_plain"]
        for k, row in enumerate(np.unique(rows[sampled], axis=0), 1):
            constants[f"follows{k}"] = 1.0 * (rows == row).all(axis=1)
            timed.append(_timed_values(f"{name}_waveform{k}", waveforms, *row))
            terms.append(f"{name}_follows{k} * {timed[-1].variable}")
        factors.append(f"({' + '.join(terms)})")
    return Level(" * ".join(factors), {f"{name}_{key}": each for key, each in constants.items()}, timed)


def _first_step(time: FloatArray) -> FloatArray:
    """The first step that begins at a time or after it."""
    return np.minimum(np.ceil(time - _SLACK), _NEVER) + 0.0


def _timed_values(
    variable: str, waveforms: Mapping[int, FloatArray], number: float, start: float, period: float
) -> TimedValues:
    if (levels := waveforms.get(int(number))) is None:
        raise InputError(
            "Some neurons follow a waveform whose levels the network does not hold. An edge list or a frame "
            "loses those: save the network as .h5 or as a folder."
        )
    steps = np.append(0, _first_step(start + period * np.arange(len(levels) + 1))).astype(np.int64)
    values = np.concatenate([[0], levels, [0]])
    lasts = np.append(np.diff(steps) > 0, True)
    steps, values = steps[lasts], values[lasts]
    changes = np.append(True, np.diff(values) != 0)
    return TimedValues(variable, steps[changes], values[changes])
