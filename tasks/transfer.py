"""Three tasks for the input and output neurons of timing, each further from what its skeletons know."""

from dataclasses import replace

import numpy as np
from brian2 import Hz

from brian2wiring import Neurons, Spikes
from skeletons import Trials
from tasks.timing import Timing, _two_waves

_NARROW_BIN_MS = 40
_CLASSES = 4
_ELSEWHERE_HZ, _IN_THE_QUADRANT_HZ = 10, 40


class _LikeTiming(Timing):
    """The neurons, the duration and the decision of timing, with other trials."""

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        return self.trials(inputs, n, rng)


class Swapped(_LikeTiming):
    """The classes of timing in reverse order, so that every innate answer is wrong."""

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        trials = super().trials(inputs, n, rng)
        return replace(trials, targets=_CLASSES - 1 - trials.targets)


class Rebinned(_LikeTiming):
    """Timing with four bins of 40 ms in place of 50 ms, so that every boundary between classes is new."""

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        second_ms = rng.uniform(0, _CLASSES * _NARROW_BIN_MS, n)
        return replace(_two_waves(inputs, second_ms, rng), targets=(second_ms // _NARROW_BIN_MS).astype(int))


class Quadrant(_LikeTiming):
    """All through the trial, the inputs of one quarter of the sheet fire at 40 Hz, and the rest at 10 Hz."""

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        quadrant = (inputs.x_um > inputs.x_um.mean()) + 2 * (inputs.y_um > inputs.y_um.mean())
        chosen = rng.integers(_CLASSES, size=n)
        rates = np.where(quadrant == chosen[:, None], _IN_THE_QUADRANT_HZ, _ELSEWHERE_HZ) * Hz
        return Trials(Spikes.poisson(inputs, rates, self.duration, n_trials=n, seed=rng), chosen)


#: By name: a task's own classes in another order, a related task and an unrelated one.
TRANSFER_TASKS: dict[str, type[Timing]] = {"swapped": Swapped, "rebinned": Rebinned, "quadrant": Quadrant}
