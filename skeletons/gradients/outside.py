"""What acts on a differentiable network's units beside its synapses: background, currents and noise."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from brian2 import Quantity, get_dimensions, pA

from brian2wiring import NeuronModel, Neurons
from brian2wiring.models.inputs import extended
from brian2wiring.support.arrays import FloatArray, IntArray
from skeletons.gradients.kernels import LANES
from skeletons.runs import type_means

#: The variable that holds a unit's current.
CURRENT = "input_current"
#: Each step takes one of so many rows of random input. Drawing its own would take longer than the run.
_ROWS = 251


class Outside(NamedTuple):
    """Each array has the units as its second axis, and may have no rows."""

    #: The summed weights that excite and that inhibit in one step, with shape (rows, units, 2, trials).
    arrivals: FloatArray
    #: In amperes, with shape (rows, units, trials).
    currents: FloatArray
    #: Starting values by variable, with an entry for each unit. NaN leaves the model's own.
    starts: dict[str, FloatArray]

    @classmethod
    def of(cls, neurons: Neurons, units: IntArray, dt_ms: float, rng: np.random.Generator | None) -> Outside:
        """For some neurons or, without ``rng``, the means over their types."""
        stimulation, rows = neurons.stimulation, 1 if rng is None else _ROWS

        def own(values: FloatArray | None, missing: float = 0.0) -> FloatArray:
            values = np.full(len(neurons), missing) if values is None else np.nan_to_num(values, nan=missing)
            if rng is None:
                values = type_means(neurons, values)[neurons.type_index]
            return values[units]

        arrivals = np.zeros((rows * bool(stimulation.backgrounds), len(units), 2, LANES), np.float32)
        for background in stimulation.backgrounds:
            means, weights = own(background.rate_Hz)[:, None] * dt_ms / 1000, own(background.weight_pA)
            spikes = means if rng is None else rng.poisson(means, (rows, len(units), LANES))
            arrivals[:, np.arange(len(units)), 1 * (weights < 0)] += spikes * np.abs(weights)[:, None]
        steady = (own(stimulation.current_pA) + own(stimulation.scaling_current_pA)) * float(pA)
        currents = np.zeros((0, len(units), LANES))
        if rng is not None and (spread := own(stimulation.noise_pA) * float(pA) / dt_ms**0.5).any():
            currents = steady[:, None] + spread[:, None] * rng.standard_normal((rows, len(units), LANES))
        starts = {name: own(values, np.nan) for name, values in stimulation.values.items()}
        return cls(arrivals, currents, starts | {CURRENT: steady})


def models_of(neurons: Neurons, members: IntArray) -> list[NeuronModel]:
    """The model of each of ``members`` that is no input, with its type's own parameters and its current."""
    model_of = {index: model for model, indices in neurons.populations.items() for index in indices.tolist()}
    stimulation, by_type = neurons.stimulation, {}
    currents = stimulation.current_pA, stimulation.scaling_current_pA, stimulation.noise_pA
    for kind, first in zip(*np.unique(neurons.type_index, return_index=True), strict=True):
        if (model := model_of.get(first)) is None:
            continue
        own = {
            name: Quantity(values[first], dim=get_dimensions(model.parameters[name]))
            for name, values in stimulation.values.items()
            if name in model.parameters and not np.isnan(values[first])
        }
        model = model.with_parameters(**own) if own else model
        if any(
            np.nan_to_num(each[neurons.type_index == kind]).any() for each in currents if each is not None
        ):
            model = extended(model, (), {CURRENT: ": amp (constant)"}, [CURRENT], None)
        by_type[kind] = model
    return [by_type[neurons.type_index[index]] for index in members.tolist() if index in model_of]
