"""Tasks of other kinds than the paper's, as a user would write them. They show how far the search reaches.

cd benchmarks && brian2wiring evolve further_tasks:Middle --seed 1 -o middle.toml
"""

import numpy as np
from brian2 import Hz, ms

from brian2wiring import Spikes
from skeletons import Classification, Grid, NeuronType, Regression, Trials


def types(role, *names, per_column=1):
    return {name: NeuronType(role, per_column=per_column) for name in names}


class Middle(Classification):
    """Three channels each send one wave, 15 to 40 ms apart. Which came second?"""

    layout = Grid(4, 4, per_column=13)
    duration = 200 * ms
    inputs = types("input", "a", "b", "c")
    outputs = types("output", "was_a", "was_b", "was_c")

    def trials(self, inputs, n, rng):
        order = rng.permuted(np.tile([0, 1, 2], (n, 1)), axis=1)
        times = rng.uniform(15, 40, (n, 3)).cumsum(axis=1) - 10
        waves = [
            Spikes.wave(
                inputs, times[:, k] * ms, among=inputs.type_index == order[:, [k]], jitter=1 * ms, seed=rng
            )
            for k in range(3)
        ]
        return Trials(Spikes.join(waves), order[:, 1])


class Count(Classification):
    """One channel sends one to four waves, 15 to 40 ms apart. How many?"""

    layout = Grid(4, 4, per_column=13)
    duration = 200 * ms
    inputs = types("input", "in", per_column=2)
    outputs = types("output", "one", "two", "three", "four")

    def trials(self, inputs, n, rng):
        extra = rng.integers(4, size=n)
        times = rng.uniform(15, 40, (n, 4)).cumsum(axis=1) - 10
        waves = [
            Spikes.wave(inputs, times[:, k] * ms, among=extra[:, None] >= k, jitter=1 * ms, seed=rng)
            for k in range(4)
        ]
        return Trials(Spikes.join(waves), extra)


class Distance(Regression):
    """Two channels fire at up to 100 Hz. The output fires at 5 Hz plus 0.7 times their difference."""

    layout = Grid(4, 4, per_column=13)
    duration, window = 200 * ms, 100 * ms
    inputs = types("input", "a", "b")
    outputs = types("output", "out")
    by_type = in_hertz = True

    def trials(self, inputs, n, rng):
        rates = rng.uniform(0, 100, (n, 2))
        spikes = Spikes.poisson(inputs, rates[:, inputs.type_index] * Hz, self.duration, n_trials=n, seed=rng)
        return Trials(spikes, 5 + 0.7 * np.abs(np.diff(rates)))
