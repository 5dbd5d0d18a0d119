"""Recognising spike patterns: a variant of one template, of the other, or fresh Poisson input?"""

from types import MappingProxyType

import numpy as np
from brian2 import ms

from brian2wiring import InputError, Neurons, Spikes
from brian2wiring.support.arrays import BoolArray, IntArray
from skeletons import Classification, Grid, NeuronType, Trials

#: The spike times in ms of each channel, for classes 1 and 2.
TEMPLATES = (
    ((5, 6), (), (0, 6, 17, 24, 46), (0, 21, 23, 36, 46)),
    ((6, 41), (17, 32, 34), (11,), (32,)),
)
_INPUT_MS, _CHANNELS, _CHANCE_A_STEP = 50, 4, 0.05
_TOGGLES, _JITTER_MS = 2, np.sqrt(0.5)
_CORNERS = ((0, 0), (0, -1), (-1, 0), (-1, -1))
_TRIALS_FOR_THE_OBSERVER = 60_000


class Patterns(Classification):
    """Four input neurons, one in each corner, fire for 50 ms. The decision comes 120 ms later."""

    layout = Grid(3, 4, per_column=9)
    duration = 200 * ms
    inputs = MappingProxyType(
        {
            f"in{k + 1}": NeuronType("input", per_column=1, columns=[corner])
            for k, corner in enumerate(_CORNERS)
        }
    )
    outputs = MappingProxyType({f"out{k}": NeuronType("output", per_column=1) for k in (1, 2, 3)})
    recurrent_types = (6, 3)
    search_defaults = MappingProxyType({"generations": 600, "trials": 72})

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return _trials(inputs, rng.integers(0, 3, n), rng)

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """As many of each class."""
        return _trials(inputs, np.arange(n) % 3, rng)

    def baselines(self, trials: Trials) -> dict[str, float]:
        """Chance, and observers who see only spike counts and know the commonest class for each."""
        rng = np.random.default_rng(0)
        classes = np.arange(_TRIALS_FOR_THE_OBSERVER) % 3
        known, seen = _rasters(classes, rng).sum(axis=2), trials.inputs.counts()
        scores = {"chance": self.chance}
        for name, place_values in (("total count", 1), ("counts by channel", 16 ** np.arange(_CHANNELS))):
            keys = [(counts.clip(0, 15) * place_values).sum(axis=1) for counts in (known, seen)]
            votes = np.zeros((16**_CHANNELS, 3))
            # Counts never met before are most likely Poisson input.
            votes[:, 2] = 0.5
            np.add.at(votes, (keys[0], classes), 1)
            scores[f"ideal observer of {name}"] = float(
                np.mean(votes[keys[1]].argmax(axis=1) == trials.targets)
            )
        return scores


def _trials(inputs: Neurons, classes: IntArray, rng: np.random.Generator) -> Trials:
    if len(inputs) != _CHANNELS:
        raise InputError(f"The task patterns needs {_CHANNELS} input neurons, not {len(inputs)}.")
    trial, neuron, step = np.nonzero(_rasters(classes, rng))
    return Trials(Spikes(inputs, neuron, step, trial, n_trials=len(classes)), classes)


def _rasters(classes: IntArray, rng: np.random.Generator) -> BoolArray:
    """Who fires when, with shape (trials, channels, steps)."""
    templates = np.zeros((3, _CHANNELS, _INPUT_MS), bool)
    for template, channels in zip(templates, TEMPLATES, strict=False):
        for row, times in zip(template, channels, strict=True):
            row[list(times)] = True
    varied = templates[classes]
    toggled = rng.random(varied.shape).argpartition(_TOGGLES, axis=2)[..., :_TOGGLES]
    np.put_along_axis(varied, toggled, ~np.take_along_axis(varied, toggled, axis=2), axis=2)
    trial, channel, step = np.nonzero(varied)
    moved = np.rint(step + rng.normal(0, _JITTER_MS, len(step))).clip(0, _INPUT_MS - 1).astype(int)
    jittered = np.zeros_like(varied)
    jittered[trial, channel, moved] = True
    return np.where((classes == 2)[:, None, None], rng.random(varied.shape) < _CHANCE_A_STEP, jittered)
