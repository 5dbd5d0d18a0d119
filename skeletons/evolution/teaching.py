"""Trains the teachers of a closed loop: a reflex, and a rhythm that then learns to do without its clock."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.control.task import Control
from skeletons.control.teachers import Perception, PhaseReflex, Reflex, Rhythm, Teacher, free_actions
from skeletons.evolution.fitness import blaming_the_task
from skeletons.evolution.strategies import CMAES

_OFFSPRING, _TEST_EPISODES = 16, 12
_REFLEX_GENERATIONS, _PHASE_GENERATIONS = 40, 40
#: Rhythms often settle on a poor gait. Each round has its runs, generations and share of a whole episode.
_RHYTHM_ROUNDS = ((6, 12, 0.45), (2, 20, 0.7), (1, 30, 1.0))
_RIDGE = 0.003


@dataclass(frozen=True)
class TeacherTraining:
    """The training of one teacher, which a worker can do by itself."""

    task: Control
    is_rhythmic: bool
    #: A factor on all budgets.
    effort: float
    seed: Seed

    def teacher(self, result: FloatArray) -> Teacher:
        """The teacher that was trained."""
        if not self.is_rhythmic:
            return Reflex(self.task, result[:-1])
        vector, reading = np.split(result[:-1], [3 * len(free_actions(self.task))])
        return PhaseReflex(self.task, vector, reading.reshape(2, -1))

    def scaled(self, count: int) -> int:
        """The usual number of generations or episodes, multiplied by the effort."""
        return max(round(count * self.effort), 1)


def train(course: TeacherTraining) -> FloatArray:
    """Train one teacher."""
    task, rng = course.task, generator(course.seed)
    with blaming_the_task(task):
        if course.is_rhythmic:
            rhythm = _best_rhythm(course, rng)
            reading = _phase_reading(rhythm, course.scaled(_TEST_EPISODES), rng)
            kind: Callable[[FloatArray], Teacher] = partial(PhaseReflex, task, reading=reading)
            origin, step, generations = rhythm.vector[1:], 0.25, _PHASE_GENERATIONS
        else:
            kind, reading = partial(Reflex, task), np.zeros(0)
            origin = np.zeros(len(task.actions) * Perception.size(task))
            step, generations = 0.5, _REFLEX_GENERATIONS
        run = CMAES(origin, step, _OFFSPRING, child(course.seed, 0))
        reward = _improve(run, kind, course, generations, task.n_steps, rng)
    return np.concatenate([run.mean, reading.ravel(), [reward]])


def _improve(
    run: CMAES,
    kind: Callable[[FloatArray], Teacher],
    course: TeacherTraining,
    generations: int,
    n_steps: int,
    rng: np.random.Generator,
) -> float:
    """Breed for some generations, and return the reward of the best guess."""
    for _ in range(course.scaled(generations)):
        seed = rng.integers(2**62)
        rewards = np.array([kind(each).play(n_steps, np.random.default_rng(seed))[1] for each in run.ask()])
        run.tell(rewards)
    teacher = kind(run.mean)
    return float(np.mean([teacher.play(n_steps, rng)[1] for _ in range(course.scaled(_TEST_EPISODES))]))


def _best_rhythm(course: TeacherTraining, rng: np.random.Generator) -> Rhythm:
    task, size = course.task, len(free_actions(course.task))
    origins = [
        np.concatenate([rng.normal(0, 1, 1), rng.uniform(0, 4, size), np.zeros(2 * size)])
        for _ in range(min(course.scaled(_RHYTHM_ROUNDS[0][0]), _RHYTHM_ROUNDS[0][0]))
    ]
    runs = [CMAES(origin, 0.7, _OFFSPRING, child(course.seed, 1, k)) for k, origin in enumerate(origins)]
    for count, generations, share in _RHYTHM_ROUNDS:
        runs, n_steps = runs[:count], round(share * task.n_steps) or 1
        rewards = [_improve(run, partial(Rhythm, task), course, generations, n_steps, rng) for run in runs]
        runs = [runs[k] for k in np.argsort(rewards)[::-1]]
    return Rhythm(task, runs[0].mean)


def _phase_reading(rhythm: Rhythm, n_episodes: int, rng: np.random.Generator) -> FloatArray:
    """Ridge regression from a teacher's inputs to the cosine and sine of the rhythm's phase."""
    size = Perception.size(rhythm.task)
    squares, products = _RIDGE * np.eye(size), np.zeros((size, 2))
    for _ in range(n_episodes):
        perception = Perception(rhythm.task)
        for step, observation in enumerate(rhythm.play(rhythm.task.n_steps, rng)[0]):
            if (known := perception.of(observation)) is not None:
                angle = rhythm.angle_at(step)
                squares += np.outer(known, known) + _RIDGE * np.eye(size)
                products += np.outer(known, [np.cos(angle), np.sin(angle)])
    return np.linalg.solve(squares, products).T
