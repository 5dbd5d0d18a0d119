"""Measures skeletons for a search. A `Piece` is what a worker gets, and its result depends on it alone."""

import math
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import cycle

import numpy as np

from brian2wiring import Device, InputError, SynapseTable, WiringError
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.control.imitation import Snippets
from skeletons.control.task import Control
from skeletons.damage.conditions import Condition
from skeletons.description.sheets import Areas, Sheet
from skeletons.evaluation.rates import type_rates_Hz
from skeletons.evaluation.task import Task, Trials
from skeletons.gradients.stages import DescentStage
from skeletons.space import SearchSpace

_TRIALS_FOR_RATES = 6
#: The share of the highest rate at which the charge sets in, for an offspring and in a test.
_SHARE_OF_THE_LIMIT = (0.9, 0.97)


@dataclass(frozen=True)
class Piece:
    """Some vectors of one space, to be tried on one network each."""

    task: Task
    space: SearchSpace
    vectors: FloatArray
    #: For each vector, the number of its wiring seed.
    wirings: tuple[int, ...]
    n_trials: int
    progress: float
    condition: Condition
    device: Device
    seed: Seed
    #: A test gives each wiring the task's true trials, and is scored. Otherwise all share search trials.
    is_test: bool
    #: Where a type is faster, fitness and score are lowered.
    max_rate_Hz: float = math.inf

    def split(self, count: int) -> list["Piece"]:
        """The same work in several parts."""
        shares = np.array_split(np.arange(len(self.wirings)), min(count, len(self.wirings)))
        return [
            replace(self, vectors=self.vectors[rows], wirings=tuple(self.wirings[k] for k in rows))
            for rows in shares
        ]


def measure(piece: Piece) -> FloatArray:
    """The fitness of each of a piece's skeletons and, in a test, its score."""
    with blaming_the_task(piece.task):
        return np.array(_measure(piece))


def descend_and_test(work: tuple[DescentStage, Sequence[Piece]]) -> FloatArray:
    """Take a stage of gradient descent, and test where it ends.

    The result is the vector that was reached, and then its loss, fitness and score.
    """
    from skeletons.gradients.descent import descend  # This loads JAX.

    stage, tests = work
    with blaming_the_task(stage.task):
        result = descend(stage)
    tested = [measure(replace(test, vectors=np.tile(result[:-1], (len(test.wirings), 1)))) for test in tests]
    return np.append(result, np.concatenate(tested).mean(axis=0))


def find_directions(work: tuple[Control, SearchSpace, int, Device, Seed]) -> FloatArray:
    """`influential_directions`, as a worker runs it."""
    from skeletons.gradients.directions import influential_directions  # This loads JAX.

    with blaming_the_task(work[0]):
        return influential_directions(*work).ravel()


@contextmanager
def blaming_the_task(task: Task | Snippets) -> Iterator[None]:
    """Turn an exception in a user's task into an `InputError` that names its place."""
    try:
        yield
    except (WiringError, MemoryError):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"The task {task.name} raised {type(error).__name__}: {error} "
            f"(in {place.name}, {place.filename}, line {place.lineno})."
        ) from error


def _measure(piece: Piece) -> list[tuple[float, float]]:
    task, seed = piece.task, piece.seed
    tables = [
        piece.condition.network(piece.space.drawable(vector), task.layout, child(seed, 0, wiring))
        for vector, wiring in zip(piece.vectors, piece.wirings, strict=True)
    ]
    # On a sheet, each network's inputs have places of their own, which a trial may depend on.
    are_scattered = isinstance(piece.condition.layout_for(task.layout), Sheet | Areas)
    inputs = [table.neurons.take("input") for table in (tables if are_scattered else tables[:1])]
    if piece.is_test:
        posed = [
            task.trials(each, piece.n_trials, generator(seed, 1, wiring))
            for each, wiring in zip(cycle(inputs), piece.wirings)
        ]
    else:
        posed = [
            task.search_trials(each, piece.n_trials, generator(seed, 1), piece.progress) for each in inputs
        ]
        posed *= len(tables) // len(posed)
    if piece.condition.noise:
        # Noise is drawn for each network apart, so that it does not depend on how the work was divided.
        outcomes = [
            task.play([table], [trials], piece.device, piece.condition.noise, child(seed, 2, wiring))[0]
            for table, trials, wiring in zip(tables, posed, piece.wirings, strict=True)
        ]
    else:
        outcomes = task.play(tables, posed, piece.device, 0.0, child(seed, 2))
    judged = [_judged(piece, outcome, trials) for outcome, trials in zip(outcomes, posed, strict=True)]
    if piece.max_rate_Hz == math.inf:
        return judged
    return [_charged_for_rates(piece, table, *each) for table, each in zip(tables, judged, strict=True)]


def _charged_for_rates(
    piece: Piece, table: SynapseTable, fitness: float, score: float
) -> tuple[float, float]:
    """A type that is a tenth too fast costs a tenth of the score. Breeding aims lower, to be safe."""
    n_trials = _TRIALS_FOR_RATES * (2 if piece.is_test else 1)
    highest = type_rates_Hz(piece.task, table, n_trials, piece.device, child(piece.seed, 3)).max()
    excess = max(highest / piece.max_rate_Hz - _SHARE_OF_THE_LIMIT[piece.is_test], 0)
    return fitness - excess * max(abs(fitness), 1), score - excess * max(abs(score), 1)


def _judged(piece: Piece, outcome: object, trials: Trials) -> tuple[float, float]:
    task = piece.task
    fitness = task.fitness(outcome, trials, piece.progress)  # type: ignore[arg-type]
    if not isinstance(fitness, float | int | np.number) or not math.isfinite(fitness):
        raise InputError(
            f"The fitness of the task {task.name} is {fitness!r}, but must be one finite number. "
            "Check what it gives for a silent network, which every search meets."
        )
    if not piece.is_test:
        return float(fitness), math.nan
    return float(fitness), float(np.mean(task.score(task.readout(outcome), trials.targets)))  # type: ignore[arg-type]
