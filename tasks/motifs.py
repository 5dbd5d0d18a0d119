"""Spike patterns that only their timing tells apart: every channel has four spikes in every class."""

from types import MappingProxyType

import numpy as np
from brian2 import Hz, ms

from brian2wiring import Neurons, Spikes
from brian2wiring.support.arrays import IntArray
from skeletons import Classification, Grid, NeuronType, Trials

#: The spike times in ms of each channel, for classes 1 and 2.
TEMPLATES = (
    ((3, 8, 31), (14, 19, 44), (22, 27, 38), (6, 36, 47)),
    ((20, 40, 46), (4, 9, 33), (2, 13, 45), (16, 24, 29)),
)
_INPUT_MS, _CHANNELS, _SPIKES, _JITTER_MS = 50, 4, 4, 0.7


class Motifs(Classification):
    """One of two templates with a stray spike, or four random spikes. The decision comes 120 ms later."""

    layout = Grid(3, 4, per_column=9)
    duration = 200 * ms
    inputs = MappingProxyType({f"in{k + 1}": NeuronType("input", per_column=1) for k in range(_CHANNELS)})
    outputs = MappingProxyType({f"out{k}": NeuronType("output", per_column=1) for k in (1, 2, 3)})
    recurrent_types = (6, 3)
    search_defaults = MappingProxyType({"generations": 600, "trials": 72, "max_rate": 200 * Hz})

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return _trials(inputs, rng.integers(0, 3, n), rng)

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """As many of each class."""
        return _trials(inputs, np.arange(n) % 3, rng)


def _trials(inputs: Neurons, classes: IntArray, rng: np.random.Generator) -> Trials:
    times = rng.integers(_INPUT_MS, size=(len(classes), _CHANNELS, _SPIKES))
    times[classes < 2, :, :-1] = np.array(TEMPLATES)[classes[classes < 2]]
    of_neurons = times[:, inputs.type_index]
    steps = np.rint(of_neurons + rng.normal(0, _JITTER_MS, of_neurons.shape)).clip(0, _INPUT_MS - 1)
    # Two spikes of a neuron that fall on one step are one spike.
    steps.sort(axis=2)
    distinct = np.diff(steps, prepend=-1) > 0
    trial, neuron, _ = np.nonzero(distinct)
    return Trials(Spikes(inputs, neuron, steps[distinct], trial, n_trials=len(classes)), classes)
