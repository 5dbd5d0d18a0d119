"""A task as a user would write it: which of two channels fires more?"""

import numpy as np
from brian2 import Hz, ms

from brian2wiring import Spikes
from skeletons import Classification, Grid, NeuronType, Trials


class Louder(Classification):
    layout = Grid(2, 2, per_column=4)
    duration = 60 * ms
    inputs = {"left": NeuronType("input", per_column=1), "right": NeuronType("input", per_column=1)}
    outputs = {
        "was_left": NeuronType("output", per_column=1),
        "was_right": NeuronType("output", per_column=1),
    }
    recurrent_types = (2, 1)

    def trials(self, inputs, n, rng):
        louder = rng.integers(2, size=n)
        rates = np.where(inputs.type_index == louder[:, None], 100, 10) * Hz
        spikes = Spikes.poisson(inputs, rates, self.duration, n_trials=n, seed=int(rng.integers(2**32)))
        return Trials(spikes, louder)
