"""Spatial tasks beyond the shipped ones. Their borders are joined, so no skeleton can read those instead.

From this folder: brian2wiring evolve spatial_tasks:Orientation --free offsets --free sigmas -o found.toml
"""

from types import MappingProxyType

import numpy as np
from brian2 import Hz, ms

from brian2wiring import Spikes
from skeletons import Classification, Grid, NeuronType, Trials

SIDE = 6


class OnATorus(Classification):
    """A picture for each 15 ms, at a random place. Lit pixels fire at 200 Hz, and others at 2 Hz."""

    layout = Grid(SIDE, SIDE, per_column=6, periodic=True)
    duration = window = 120 * ms
    inputs = MappingProxyType({"in": NeuronType("input", per_column=2)})

    @property
    def outputs(self):
        return {name: NeuronType("output", per_column=1) for name in self.answers}

    def trials(self, inputs, n, rng):
        classes = rng.integers(len(self.answers), size=n)
        x, y = (
            (each // 60 + rng.integers(SIDE, size=(n, 1, 1))) % SIDE for each in (inputs.x_um, inputs.y_um)
        )
        lit = self.lit(classes[:, None, None], np.arange(8)[:, None], x, y)
        rates = np.broadcast_to(np.where(lit, 200, 2), (n, 8, len(inputs))) * Hz
        return Trials(Spikes.from_rates(inputs, rates, period=15 * ms, seed=rng), classes)


class Orientation(OnATorus):
    """A still bar."""

    answers = ("level", "upright", "rising", "falling")

    def lit(self, answer, frame, x, y):
        return np.choose(answer, [y, x, x - y, x + y]) % SIDE == 0


class Drift(OnATorus):
    """A bar that moves."""

    answers = ("right", "left", "up", "down")

    def lit(self, answer, frame, x, y):
        return (np.choose(answer, [x, -x, y, -y]) - frame) % SIDE == 0


class Looming(OnATorus):
    """A square ring that grows or shrinks."""

    answers = ("grows", "shrinks")

    def lit(self, answer, frame, x, y):
        radius = np.maximum(abs(x - 2), abs(y - 2))
        return radius == np.where(answer, -frame, frame) % 4
