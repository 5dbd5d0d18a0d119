"""Computing on spike times: which 50 ms bin did the second wave of input fall into?"""

from types import MappingProxyType

import numpy as np
from brian2 import ms, pA, um

from brian2wiring import Neurons, Spikes
from brian2wiring.support.arrays import FloatArray
from skeletons import Classification, Grid, NeuronType, Skeleton, Trials, Weights
from tasks.motifs import Motif

_TRIAL_MS, _BIN_MS, _JITTER_MS = 200, 50, 1.0

# Wave 1 sets two types firing for good. While `waiting` fires, `hold` pushes three timers down, each to
# its own depth. Wave 2 lifts the primed `second` over its threshold, which silences `waiting`. The timers
# then recover one after another, and each takes the decision from the last.
_MOTIF = Motif(
    excitatory={"started": 2, "waiting": 1, "timer1": 1, "timer2": 1, "timer3": 1},
    inhibitory={"second": 2, "hold": 2, "past1": 1, "past2": 1, "past3": 1},
    totals_pA={
        "in": {"started": 600, "waiting": 600, "second": 310},
        "started": {"started": 600, "second": 70, "timer1": 225, "timer2": 225, "timer3": 225, "out4": 400},
        "waiting": {"waiting": 600, "hold": 600},
        "second": {"waiting": 1700, "hold": 600},
        "hold": {"timer1": 100, "timer2": 350, "timer3": 1700},
        "timer1": {"past1": 600, "out3": 600},
        "timer2": {"past2": 600, "out2": 600},
        "timer3": {"past3": 600, "out1": 600},
        "past1": {"out4": 500},
        "past2": {"out3": 500},
        "past3": {"out2": 500},
    },
    sigma=400 * um,
    weights=Weights(3 * pA, 6 * pA, 9 * pA),
)


class Timing(Classification):
    """Every input neuron fires at 0 ms and once more, within the bin of the trial's class."""

    layout = Grid(4, 4, per_column=13)
    duration = _TRIAL_MS * ms
    inputs = MappingProxyType({"in": NeuronType("input", per_column=2)})
    outputs = MappingProxyType({f"out{k}": NeuronType("output", per_column=1) for k in (1, 2, 3, 4)})
    recurrent_types = (5, 5)
    search_defaults = MappingProxyType({"generations": 300})

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return _two_waves(inputs, rng.uniform(0, _TRIAL_MS, n), rng)

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """Second waves spread evenly over the trial, so that no generation misses a stretch of it."""
        return _two_waves(inputs, (np.arange(n) + rng.random(n)) * _TRIAL_MS / n, rng)

    def start(self, rng: np.random.Generator) -> Skeleton:
        return _MOTIF.rough_copy(self, rng)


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
