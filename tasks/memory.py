"""Two small tasks that need a memory. They are ours, not the paper's, and show how to write one."""

from types import MappingProxyType

import numpy as np
from brian2 import Hz, ms

from brian2wiring import Neurons, Spikes
from skeletons import Classification, Grid, NeuronType, Trials


class Match(Classification):
    """A burst comes at 0 ms and another at 80 to 120 ms, each on one of two channels. The same one?"""

    layout = Grid(4, 4, per_column=13)
    duration = 200 * ms
    inputs = MappingProxyType({name: NeuronType("input", per_column=1) for name in ("a", "b")})
    outputs = MappingProxyType({name: NeuronType("output", per_column=1) for name in ("different", "same")})

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        channels = rng.integers(2, size=(2, n))
        rates = (channels[:, :, None] == inputs.type_index) * 100 * Hz
        first, second = (Spikes.poisson(inputs, each, 20 * ms, n_trials=n, seed=rng) for each in rates)
        spikes = Spikes.join([first, second.shifted(rng.integers(80, 121, n) * ms)])
        return Trials(spikes, (channels[0] == channels[1]).astype(int))


class Longer(Classification):
    """Three waves of spikes mark two intervals. Which was longer?"""

    layout = Grid(4, 4, per_column=13)
    duration = 200 * ms
    inputs = MappingProxyType({"in": NeuronType("input", per_column=2)})
    outputs = MappingProxyType({name: NeuronType("output", per_column=1) for name in ("first", "second")})

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        which, short = rng.integers(2, size=n), rng.uniform(15, 45, n)
        long = short + rng.uniform(20, 45, n)
        times = np.full(n, 2.0), 2 + np.where(which == 0, long, short), 2 + short + long
        waves = [Spikes.wave(inputs, time * ms, jitter=1 * ms, seed=rng) for time in times]
        return Trials(Spikes.join(waves), which)
