"""Balancing a pole on a cart, written as a user would write a closed loop."""

import math
from types import MappingProxyType

import numpy as np
from brian2 import ms, second

from brian2wiring.support.arrays import FloatArray
from skeletons import Control


class Cart:
    """A cart of 1 kg on a track of 4.8 m, under a pole of 0.1 kg and 1 m. The action pushes with 10 N."""

    def reset(self, *, seed: int) -> tuple[FloatArray, dict[str, float]]:
        """Begin almost upright, and almost at rest."""
        self.state = np.random.default_rng(seed).uniform(-0.05, 0.05, 4)
        return self.state, {}

    def step(self, action: FloatArray) -> tuple[FloatArray, float, bool, bool, dict[str, float]]:
        """Earn 1 for 20 ms. The episode fails at 12 degrees, or at an end of the track.

        ``action`` lies between -1 and 1.
        """
        _, speed, angle, spin = self.state
        sine, cosine = math.sin(angle), math.cos(angle)
        push = (10 * action[0] + 0.05 * spin**2 * sine) / 1.1
        tipping = (9.8 * sine - cosine * push) / (0.5 * (4 / 3 - 0.1 * cosine**2 / 1.1))
        self.state = self.state + 0.02 * np.array(
            [speed, push - 0.05 * tipping * cosine / 1.1, spin, tipping]
        )
        has_failed = abs(self.state[0]) > 2.4 or abs(self.state[2]) > math.radians(12)
        return self.state, 1.0, has_failed, False, {}


class Pole(Control):
    """Keep the pole up for ten seconds, as in Barto, Sutton and Anderson's "Neuronlike adaptive elements"."""

    senses = MappingProxyType({"place": (-2.4, 2.4), "speed": (-2, 2), "angle": (-0.2, 0.2), "spin": (-2, 2)})
    actions = ("force",)
    period, duration = 20 * ms, 10 * second

    def world(self) -> Cart:
        return Cart()
