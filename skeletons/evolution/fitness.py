"""Measures skeletons for a search. A `Piece` is what a worker gets, and its result depends on it alone."""

import math
import traceback
from dataclasses import dataclass

import numpy as np

from brian2wiring import Device, InputError, WiringError
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.evaluation.task import Task, Trials
from skeletons.evolution.space import SearchSpace
from skeletons.robustness.conditions import Condition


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


def measure(piece: Piece) -> FloatArray:
    """A row for each vector, with its fitness and, in a test, its score."""
    try:
        return np.array(_measure(piece))
    except (WiringError, MemoryError):
        raise
    except Exception as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        raise InputError(
            f"The task {piece.task.name} raised {type(error).__name__}: {error} "
            f"(in {place.name}, {place.filename}, line {place.lineno})."
        ) from error


def _measure(piece: Piece) -> list[tuple[float, float]]:
    task, seed = piece.task, piece.seed
    tables = [
        piece.condition.network(piece.space.skeleton(vector), task.layout, child(seed, 0, wiring))
        for vector, wiring in zip(piece.vectors, piece.wirings, strict=True)
    ]
    inputs = tables[0].neurons.take("input")
    if piece.is_test:
        posed = [task.trials(inputs, piece.n_trials, generator(seed, 1, wiring)) for wiring in piece.wirings]
    else:
        posed = [task.search_trials(inputs, piece.n_trials, generator(seed, 1), piece.progress)] * len(tables)
    if piece.condition.noise:
        # Noise is drawn for each network apart, so that it does not depend on how the work was divided.
        outcomes = [
            task.play([table], [trials], piece.device, piece.condition.noise, child(seed, 2, wiring))[0]
            for table, trials, wiring in zip(tables, posed, piece.wirings, strict=True)
        ]
    else:
        outcomes = task.play(tables, posed, piece.device, 0.0, child(seed, 2))
    return [_judged(piece, outcome, trials) for outcome, trials in zip(outcomes, posed, strict=True)]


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
