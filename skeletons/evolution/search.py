"""Evolves a skeleton: many starts, successive halving, then polishing."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from brian2wiring import Device, InputError, NeuronModel
from brian2wiring.errors import suggestion
from brian2wiring.neurons import ROLES, Models
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.progress import Reporter, reporting
from brian2wiring.support.protection import exclusive
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.reading import parse_skeleton
from skeletons.description.skeleton import Skeleton
from skeletons.description.writing import skeleton_text
from skeletons.evaluation.task import Task, checked_task, task_fingerprint
from skeletons.evolution.fitness import Piece, measure
from skeletons.evolution.settings import Round, Search
from skeletons.evolution.space import SearchSpace
from skeletons.evolution.strategies import STRATEGIES, Strategy
from skeletons.journal import Journal, read_checkpoint
from skeletons.robustness.conditions import Condition
from skeletons.workers import Pool, worker_pool

if TYPE_CHECKING:
    from distributed import Client

# The first step of each seed's path. `evaluate` takes 0.
_STARTS, _STRATEGIES, _GENERATIONS, _TESTS = 1, 2, 3, 4
_GENERATIONS_BETWEEN_TESTS = 25


@dataclass(frozen=True, eq=False)
class Evolution:
    """What a search found."""

    skeleton: Skeleton
    #: The best score in the search's own tests. It chose the skeleton, so `evaluate` is the fair measure.
    score: float
    #: All trials run, those of the tests included.
    trials: int
    #: One row a test: ``trials`` so far, ``start``, ``fitness`` and ``score``.
    history: pd.DataFrame = field(repr=False)
    #: ``"finished"``, or ``"interrupted"`` by Ctrl-C.
    stopped: str


def evolve(
    task: Task,
    *,
    seed: Seed = 0,
    checkpoint: PathLike | None = None,
    workers: int | str | Client | None = None,
    progress: bool = False,
    **settings: Any,
) -> Evolution:
    """Search for a skeleton whose samples solve ``task``. ``settings`` are the fields of `Search`.

    ``workers`` is a number of local processes (by default, all cores), the address of a Dask scheduler,
    or a ``distributed.Client``; the result does not depend on it. With a ``checkpoint`` file, the same
    call resumes a run that was killed. Ctrl-C ends the search and returns the best so far.
    """
    search = Search.for_task(checked_task(task), **settings)
    seed = child(seed)
    runs = [_Run.begin(task, search, seed, number) for number in range(search.rounds()[0].runs)]
    journal = Journal(checkpoint, _fingerprint(task, search, seed, runs[0]))
    with (
        exclusive(checkpoint),
        worker_pool(workers) as pool,
        reporting(f"Evolving {task.name}", search.generations, progress) as report,
    ):
        driver = _Driver(task, search, seed, runs, journal, pool, report)
        journal.best = lambda: skeleton_text(driver.best)
        stopped = "finished"
        try:
            driver.search_all_rounds()
        except KeyboardInterrupt:
            stopped = "interrupted"
        finally:
            journal.save()
    history = pd.DataFrame(driver.history, columns=["trials", "start", "fitness", "score"])
    return Evolution(driver.best, driver.best_score, driver.trials, history, stopped)


def checkpoint_skeleton(path: PathLike) -> Skeleton:
    """The best skeleton that a search had found when it wrote this checkpoint."""
    return parse_skeleton(read_checkpoint(path)[0]["best"], path)


@dataclass
class _Run:
    """The search from one start."""

    number: int
    space: SearchSpace
    strategy: Strategy
    fitness: float = -np.inf

    @classmethod
    def begin(cls, task: Task, search: Search, seed: Seed, number: int) -> _Run:
        rng = generator(seed, _STARTS, number)
        start = search.start or (task.random_start(*search.types, rng) if search.types else task.start(rng))
        task.check(start)
        start = _with_models(start.replace(layout=task.layout, notes=""), search.models)
        masked, tied = task.constraints(start)
        space = SearchSpace(
            start, search.frozen, [*masked, *search.masked], [*tied, *search.tied], search.keep_drive
        )
        return cls(
            number,
            space,
            _strategy(search, space, space.origin, search.step, child(seed, _STRATEGIES, number)),
        )


def _strategy(search: Search, space: SearchSpace, mean: FloatArray, step: float, seed: Seed) -> Strategy:
    return STRATEGIES[search.strategy](mean, step, search.offspring, seed, space.bounds)


def _with_models(skeleton: Skeleton, models: Models | None) -> Skeleton:
    if models is None:
        return skeleton
    by_key = dict.fromkeys(ROLES[1:], models) if isinstance(models, NeuronModel) else models
    for key in by_key.keys() - set(known := (*skeleton.names, *ROLES[1:])):
        raise InputError(f'models names "{key}", which is no type or role.{suggestion(key, known)}')
    types = {
        name: replace(kind, model=by_key.get(name, by_key.get(kind.role, kind.model)))
        for name, kind in skeleton.types.items()
    }
    return skeleton.replace(types=types)


def _fingerprint(task: Task, search: Search, seed: np.random.SeedSequence, first: _Run) -> dict[str, Any]:
    """All that the result depends on."""
    start = first.space.skeleton(first.space.origin)
    plain = {f.name: getattr(search, f.name) for f in fields(search) if f.name not in ("start", "models")}
    device = Device.of(search.device)
    return plain | {
        "conditions": [str(condition) for condition in search.conditions],
        "device": f"{device.name}, {device.precision}",
        "seed": " ".join(map(str, (seed.entropy, *seed.spawn_key))),
        "task": task_fingerprint(task, start),
        "start": skeleton_text(start.with_values(start.probabilities.round(6))),
    }


class _Driver:
    """Takes the runs through the rounds."""

    def __init__(
        self,
        task: Task,
        search: Search,
        seed: Seed,
        runs: list[_Run],
        journal: Journal,
        pool: Pool,
        report: Reporter,
    ) -> None:
        self._task, self._search, self._seed, self._runs = task, search, seed, runs
        self._journal, self._pool, self._report = journal, pool, report
        self._generation = self._spent = self.trials = 0
        self._length = sum(each.generations for each in search.rounds())
        self.best, self.best_score = runs[0].space.skeleton(runs[0].space.origin), -np.inf
        self.history: list[tuple[int, int, float, float]] = []

    @property
    def _progress(self) -> float:
        return 1.0 if self._search.start else self._generation / self._length

    def search_all_rounds(self) -> None:
        self._test()
        for number, stage in enumerate(self._search.rounds()):
            self._runs = sorted(self._runs, key=lambda run: -run.fitness)[: stage.runs]
            for run in self._runs if stage.step else []:
                seed = child(self._seed, _STRATEGIES, run.number, number)
                run.strategy = _strategy(self._search, run.space, run.strategy.mean, stage.step or 0, seed)
            for done in range(1, stage.generations + 1):
                self._breed(stage)
                if done == stage.generations or done % _GENERATIONS_BETWEEN_TESTS == 0:
                    self._test()
                self._report(self._spent, f"({len(self._runs)} running, best {self.best_score:.3g})")

    def _breed(self, stage: Round) -> None:
        """One generation of every run. A mirrored pair shares its wiring seed, and all share their trials."""
        conditions = self._search.conditions
        asked = [
            (run, run.strategy.ask(), conditions[self._generation % len(conditions)]) for run in self._runs
        ]
        wirings = np.arange(self._search.offspring) // 2
        seed = child(self._seed, _GENERATIONS, self._generation)
        results = self._measure(asked, wirings, stage.trials, seed, is_test=False)
        for run, result in zip(self._runs, results, strict=True):
            run.strategy.tell(result[:, 0])
        self._generation += 1
        self._spent += len(self._runs)

    def _test(self) -> None:
        """Score each run's best guess. Every test uses the same networks and trials, so that they compare."""
        conditions, search = self._search.conditions, self._search
        wirings = np.arange(search.offspring)
        asked = [
            (run, np.tile(run.strategy.mean, (len(wirings), 1)), condition)
            for run in self._runs
            for condition in conditions
        ]
        results = self._measure(asked, wirings, 2 * search.trials, child(self._seed, _TESTS), is_test=True)
        for run, (fitness, score) in zip(
            self._runs, results.reshape(len(self._runs), -1, 2).mean(1), strict=True
        ):
            run.fitness = fitness
            self.history.append((self.trials, run.number, fitness, score))
            if score >= self.best_score:
                self.best, self.best_score = run.space.skeleton(run.strategy.mean), float(score)

    def _measure(
        self,
        asked: Sequence[tuple[_Run, FloatArray, Condition]],
        wirings: np.ndarray,
        n_trials: int,
        seed: Seed,
        is_test: bool,
    ) -> FloatArray:
        """Fitness and score, with shape (entries of ``asked``, vectors, 2)."""

        def on_workers() -> FloatArray:
            device = Device.of(self._search.device)
            shares = np.array_split(
                np.arange(len(wirings)), min(-(-self._pool.size() // len(asked)), len(wirings))
            )
            common = n_trials, self._progress
            pieces = [
                Piece(
                    self._task,
                    run.space,
                    vectors[rows],
                    tuple(wirings[rows].tolist()),
                    *common,
                    condition,
                    device,
                    seed,
                    is_test,
                )
                for run, vectors, condition in asked
                for rows in shares
            ]
            return np.concatenate(list(self._pool.map(measure, pieces)))

        checksum = sum(float(np.abs(vectors).sum()) for _, vectors, _ in asked)
        results = self._journal.measured(checksum, on_workers)
        self.trials += len(asked) * len(wirings) * n_trials
        return results.reshape(len(asked), len(wirings), 2)
