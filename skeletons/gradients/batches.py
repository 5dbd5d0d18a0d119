"""Trials for gradient descent: drawn once for many steps, and dealt out in batches."""

from __future__ import annotations

import numpy as np

from brian2wiring import Neurons
from brian2wiring.lowering.timing import InputSteps
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from skeletons.evaluation.task import Trials
from skeletons.gradients.kernels import LANES


class Batches:
    """Deals out `LANES` trials at a time, with about as many of each class.

    With ``by_type``, an input of the differentiable network is a type, which gets the share of its neurons
    that fire.
    """

    def __init__(self, trials: Trials, neurons: Neurons, dt_ms: float, n_steps: int, by_type: bool) -> None:
        self._schedule = InputSteps.of(trials.inputs, neurons, dt_ms, n_steps)
        self.targets = np.asarray(trials.targets)
        types = np.unique(neurons.type_index[neurons.inputs], return_inverse=True)[1]
        self._place = types if by_type else np.arange(len(types))
        self._amount = 1 / np.bincount(self._place)[self._place]
        classes = self.targets if self.targets.ndim == 1 else np.zeros(len(self.targets))
        self._by_class, self._waiting = np.argsort(classes, kind="stable"), list[IntArray]()

    def deal(self, inputs: FloatArray, rng: np.random.Generator) -> IntArray:
        """Choose the next batch, and `write` it."""
        if not self._waiting:
            self._waiting = list(rng.permuted(self._by_class.reshape(LANES, -1), axis=1).T.copy())
        self.write(chosen := self._waiting.pop(), inputs)
        return chosen

    def write(self, chosen: IntArray, inputs: FloatArray) -> None:
        """Put the input of some trials into a network."""
        inputs[:] = 0
        _add_spikes(self._schedule.first, self._schedule.source, chosen, self._place, self._amount, inputs)


@kernel
def _add_spikes(
    first: IntArray,
    source: IntArray,
    chosen: IntArray,
    place: IntArray,
    amount: FloatArray,
    inputs: FloatArray,
) -> None:
    """Add each spike of the chosen trials of a `InputSteps` to its input's activity."""
    for lane, trial in enumerate(chosen):
        for step in range(len(inputs)):
            slot = trial * len(inputs) + step
            for spike in range(first[slot], first[slot + 1]):
                inputs[step, place[source[spike]], lane] += amount[source[spike]]
