"""Controllers without spikes, which are cheap to train, and which a skeleton can then imitate.

Each is a function of what a network could know: the late senses and their running means.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections import deque
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from brian2wiring.support.arrays import FloatArray
from skeletons.control.episode import rollout
from skeletons.control.task import Control

#: The time in seconds that a network takes to answer, beyond the delay of its senses.
_LATENCY = 0.015
#: The share of the newest observation in a running mean.
_SMOOTHING = 0.4
#: Spikes are noisy, so a teacher is trained with this much noise in its scaled senses, and in its actions.
#: The latter comes after the clipping. A teacher that is spared it earns more, but is harder to imitate.
_SENSE_NOISE, _ACTION_NOISE = 0.04, 0.2
#: The length of a rhythm's cycle, in steps of the world, when its parameter is 0.
_USUAL_CYCLE = 25


class Perception:
    """Turns the observations of one episode, in order, into a teacher's inputs."""

    def __init__(self, task: Control) -> None:
        self._task, self._means = task, None
        self._lag = math.ceil((float(task.delay) + _LATENCY) / float(task.period))
        self._waiting: deque[FloatArray] = deque()

    @staticmethod
    def size(task: Control) -> int:
        """The number of a teacher's inputs."""
        return 2 * len(task.senses) + 1

    def of(self, observation: FloatArray, noise: FloatArray | float = 0.0) -> FloatArray | None:
        """The delayed senses, their running means and a constant 1; or None while nothing has arrived."""
        self._waiting.append(self._task.scaled(observation) + noise)
        if len(self._waiting) <= self._lag:
            return None
        late = self._waiting.popleft()
        means = late if self._means is None else self._means + _SMOOTHING * (late - self._means)
        self._means = means  # type: ignore[assignment]
        return np.concatenate([late, means, [1.0]])


@dataclass(frozen=True, eq=False)
class Teacher(ABC):
    """A controller for a task, with its parameters as a ``vector``."""

    task: Control
    vector: FloatArray

    @abstractmethod
    def _unclipped_action(self, known: FloatArray, step: int) -> FloatArray:
        """The action, before it is clipped."""

    def _action(self, known: FloatArray | None, step: int) -> FloatArray:
        if known is None:
            return np.zeros(len(self.task.actions))
        return np.minimum(np.maximum(self._unclipped_action(known, step), -1), 1)

    def advice(self, observations: FloatArray) -> FloatArray:
        """The actions that the teacher would have taken on the observations of an episode."""
        perception = Perception(self.task)
        return np.array([self._action(perception.of(each), k) for k, each in enumerate(observations[:-1])])

    def play(self, n_steps: int, rng: np.random.Generator) -> tuple[FloatArray, float]:
        """One episode, with as much noise as a network would bring."""
        task, perception, steps = self.task, Perception(self.task), iter(range(n_steps))
        sense_noise = rng.normal(0, _SENSE_NOISE, (n_steps, len(task.senses)))
        action_noise = rng.normal(0, _ACTION_NOISE, (n_steps, len(task.actions)))

        def _policy(observation: FloatArray) -> FloatArray:
            step = next(steps)
            action = self._action(perception.of(observation, sense_noise[step]), step)
            return np.minimum(np.maximum(action + action_noise[step], -1), 1)

        with task.opened_world() as world:
            return rollout(world, int(rng.integers(2**62)), len(task.senses), n_steps, _policy)


class Reflex(Teacher):
    """Each action is a weighted sum of the teacher's inputs."""

    def _unclipped_action(self, known: FloatArray, step: int) -> FloatArray:
        return self.vector.reshape(-1, len(known)) @ known


class Rhythm(Teacher):
    """Each action is a sine wave of time. The first parameter sets the cycle, and the others the `gait`.

    It ignores the senses, and so is only the first step to a `PhaseReflex`.
    """

    def angle_at(self, step: FloatArray | int) -> FloatArray:
        """The phase of the cycle in radians."""
        return 2 * np.pi * np.asarray(step) / (_USUAL_CYCLE * math.exp(0.25 * self.vector[0]))

    @cached_property
    def _gait(self) -> FloatArray:
        return gait(self.task, self.vector[1:])

    def _unclipped_action(self, known: FloatArray, step: int) -> FloatArray:
        angle = self.angle_at(step)
        return self._gait @ (math.cos(angle), math.sin(angle), 1)


@dataclass(frozen=True, eq=False)
class PhaseReflex(Teacher):
    """A `gait` whose phase is read from the senses, so that it has no clock and needs the body."""

    #: With shape (2, known): estimates the cosine and the sine of the phase.
    reading: FloatArray

    @cached_property
    def _gait(self) -> FloatArray:
        return gait(self.task, self.vector)

    def _unclipped_action(self, known: FloatArray, step: int) -> FloatArray:
        cosine, sine = self.reading @ known
        length = math.hypot(cosine, sine) + 1e-9
        return self._gait @ (cosine / length, sine / length, 1)


def free_actions(task: Control) -> list[str]:
    """The actions that do not mirror another."""
    following = {other for other, _ in task.mirrored_actions.values()}
    return [name for name in task.actions if name not in following]


def gait(task: Control, vector: FloatArray) -> FloatArray:
    """A sine wave for each action, as its factors on the cosine of the phase, on the sine, and on 1.

    ``vector`` has the lead of each free action in quarters of a cycle, then their amplitudes, then their
    biases.
    """
    quarters, sizes, biases = vector.reshape(3, -1)
    leads, amplitudes = np.pi / 2 * quarters, 1.5 * np.exp(0.5 * sizes)
    waves = np.column_stack([amplitudes * np.sin(leads), amplitudes * np.cos(leads), biases / 2])
    by_name = dict(zip(free_actions(task), waves, strict=True))
    for name, (other, sign) in task.mirrored_actions.items():
        by_name[other] = sign * by_name[name] * (-1, -1, 1)
    return np.array([by_name[name] for name in task.actions])
