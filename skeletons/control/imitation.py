"""Turns a closed loop into open-loop trials, through which gradients pass at no cost in physics."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod

import numpy as np

from brian2wiring import Device, Neurons, Spikes
from brian2wiring.support.arrays import FloatArray
from skeletons.control.episode import input_spikes
from skeletons.control.task import Control
from skeletons.control.teachers import Perception, Teacher
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Trials

#: A snippet begins with a network at rest, so its first seconds are not scored.
_WARM_UP = 0.08
_SCORED_STEPS = 14
_EPISODES = 10


class Snippets(ABC):
    """Short stretches of recorded episodes: the input that a network gets, and a target for each step."""

    def __init__(self, task: Control, student: Skeleton, device: Device) -> None:
        self._task, self._student, self._device = task, student, device
        self._n_steps = math.ceil(_WARM_UP / float(task.period)) + _SCORED_STEPS
        self.name, self.layout, self.dt = task.name, task.layout, task.dt
        self.window, self.duration = task.period, self._n_steps * task.period

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """Record fresh episodes, and cut snippets from them.

        The targets have shape (snippets, steps, numbers), and are for the last steps of each snippet.
        """
        task = self._task
        loop = task.loop(self._student.sample(task.layout).neurons)
        recorded = []
        for observations in self._episodes(min(_EPISODES, math.ceil(n / 64)), rng):
            chances = np.array([task.firing_chances(each, inputs) for each in observations])
            # Before an episode there is silence, and nothing to do.
            advice = np.pad(self._targets(observations), [(_SCORED_STEPS, 0), (0, 0)])
            recorded.append((np.pad(chances, [(1, 0), (0, 0)]), advice))
        random_state, spikes, targets = rng.integers(2**64, size=1, dtype=np.uint64), [], []
        for snippet in range(n):
            chances, advice = recorded[snippet % len(recorded)]
            end = rng.integers(len(advice) - _SCORED_STEPS) + 1
            rows = loop.sensed_at(np.arange((end - self._n_steps) * loop.period, end * loop.period))
            step, neuron = np.nonzero(input_spikes(chances, rows, random_state))
            spikes.append((neuron, step * loop.dt_ms, np.full(len(step), snippet)))
            targets.append(advice[end : end + _SCORED_STEPS])
        neuron, time_ms, trial = map(np.concatenate, zip(*spikes, strict=True))
        return Trials(Spikes(inputs, neuron, time_ms, trial, n_trials=n), np.array(targets))

    @abstractmethod
    def _targets(self, observations: FloatArray) -> FloatArray:
        """A row for each step of an episode."""

    def _episodes(self, count: int, rng: np.random.Generator) -> list[FloatArray]:
        """The observations of so many episodes of the student."""
        task = self._task
        tables = [self._student.sample(task.layout, int(seed)) for seed in rng.integers(2**62, size=count)]
        trials = [task.trials(table.neurons.take("input"), 1, rng) for table in tables]
        played = task.play(tables, trials, self._device, 0.0, int(rng.integers(2**62)))
        return [np.array(episode.observations) for (episode,) in played]


class Imitation(Snippets):
    """Snippets whose targets are what a teacher would do.

    Half of the episodes are the student's own, so that it learns the way back from where it strays.
    """

    def __init__(self, teacher: Teacher, student: Skeleton, device: Device) -> None:
        super().__init__(teacher.task, student, device)
        self._teacher = teacher

    def _targets(self, observations: FloatArray) -> FloatArray:
        return self._teacher.advice(observations)

    def _episodes(self, count: int, rng: np.random.Generator) -> list[FloatArray]:
        own = super()._episodes(count, rng)
        return [self._teacher.play(self._task.n_steps, rng)[0] for _ in range(count)] + own


class Probing(Snippets):
    """Snippets of the student's own episodes, whose targets are the senses as they reach it."""

    def _targets(self, observations: FloatArray) -> FloatArray:
        perception, senses = Perception(self._task), np.zeros_like(observations[1:])
        for step, observation in enumerate(observations[:-1]):
            if (known := perception.of(observation)) is not None:
                senses[step] = known[: senses.shape[1]]
        return senses
