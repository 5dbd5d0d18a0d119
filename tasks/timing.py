"""Computing on spike times: which 50 ms bin did the second wave of input fall into?"""

from types import MappingProxyType

import numpy as np
from brian2 import ms

from brian2wiring import Neurons, Spikes
from brian2wiring.support.arrays import FloatArray
from skeletons import Classification, Grid, NeuronType, Trials

_TRIAL_MS, _BIN_MS, _JITTER_MS = 200, 50, 1.0


class Timing(Classification):
    """Every input neuron fires at 0 ms and once more, within the bin of the trial's class."""

    layout = Grid(4, 4, per_column=13)
    duration = _TRIAL_MS * ms
    inputs = MappingProxyType({"in": NeuronType("input", per_column=2)})
    outputs = MappingProxyType({f"out{k}": NeuronType("output", per_column=1) for k in (1, 2, 3, 4)})
    recurrent_types = (6, 4)
    search_defaults = MappingProxyType({"generations": 300})

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return _two_waves(inputs, rng.uniform(0, _TRIAL_MS, n), rng)

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """Second waves spread evenly over the trial, so that no generation misses a stretch of it."""
        return _two_waves(inputs, (np.arange(n) + rng.random(n)) * _TRIAL_MS / n, rng)


def _two_waves(inputs: Neurons, second_ms: FloatArray, rng: np.random.Generator) -> Trials:
    waves = np.column_stack([np.zeros(len(second_ms)), second_ms])
    times = waves[:, None, :] + rng.normal(0, _JITTER_MS, (len(waves), len(inputs), 2))
    times = np.rint(times).clip(0, _TRIAL_MS - 1)
    # Two spikes of a neuron that fall on one step are one spike.
    distinct = np.ones(times.shape, bool)
    distinct[..., 1] = times[..., 0] != times[..., 1]
    trial, neuron, _ = np.nonzero(distinct)
    spikes = Spikes(inputs, neuron, times[distinct], trial, n_trials=len(waves))
    return Trials(spikes, (second_ms // _BIN_MS).astype(int), second_ms)
