"""The direction of a moving bar, which no wiring that depends on distance alone can tell."""

from types import MappingProxyType

import numpy as np
from brian2 import Hz, ms

from brian2wiring import Neurons, Spikes
from brian2wiring.support.arrays import IntArray
from skeletons import Classification, Grid, NeuronType, Trials

_ONSET_MS, _STAY_MS = (0, 40), (10, 20)
_UNDER_THE_BAR_HZ, _ELSEWHERE_HZ = 200, 2


class Motion(Classification):
    """A bar, one minicolumn wide, crosses the grid along +x, -x, +y or -y. All of a trial's spikes count."""

    layout = Grid(6, 6, per_column=6)
    duration = window = 200 * ms
    inputs = MappingProxyType({"in": NeuronType("input", per_column=2)})
    outputs = MappingProxyType(
        {name: NeuronType("output", per_column=1) for name in ("plus_x", "minus_x", "plus_y", "minus_y")}
    )
    search_defaults = MappingProxyType({"trials": 24, "max_rate": 200 * Hz})

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return self._trials(inputs, rng.integers(4, size=n), rng)

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """As many of each direction."""
        return self._trials(inputs, np.arange(n) % 4, rng)

    def _trials(self, inputs: Neurons, directions: IntArray, rng: np.random.Generator) -> Trials:
        ways = inputs.x_um, -inputs.x_um, inputs.y_um, -inputs.y_um
        turns = np.array([np.unique(way, return_inverse=True)[1] for way in ways])[directions]
        onset, stay = (rng.uniform(*bounds, (len(directions), 1)) for bounds in (_ONSET_MS, _STAY_MS))
        place = np.floor((np.arange(round(self.duration / ms)) - onset) / stay)
        rates = np.where(place[:, :, None] == turns[:, None], _UNDER_THE_BAR_HZ, _ELSEWHERE_HZ)
        return Trials(Spikes.from_rates(inputs, rates * Hz, period=1 * ms, seed=rng), directions)
