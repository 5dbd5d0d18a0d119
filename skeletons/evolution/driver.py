"""Takes the runs of a search through its stages, and keeps the best skeleton."""

from __future__ import annotations

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import cast

import numpy as np

from brian2wiring import Device
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.progress import Reporter
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.control.imitation import Imitation
from skeletons.control.task import Control
from skeletons.control.teachers import Teacher
from skeletons.damage.conditions import Condition
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task
from skeletons.evolution.fitness import Piece, descend_and_test, find_directions, measure
from skeletons.evolution.plans import effort_of, gentle, gradient_plans, has_mean_field
from skeletons.evolution.settings import GRADIENTS, Round, Search
from skeletons.evolution.starts import Start, draw_start
from skeletons.evolution.strategies import STRATEGIES, AlongDirections, Strategy
from skeletons.evolution.teaching import TeacherTraining, train
from skeletons.gradients.stages import (
    MEAN_FIELD,
    POLISH,
    SPIKING,
    TRIALS_IN_A_STEP,
    DescentPlan,
    DescentStage,
)
from skeletons.journal import Journal
from skeletons.space import SearchSpace
from skeletons.workers import Pool

# The first step of each seed's path. `evaluate` takes 0.
_STARTS, _STRATEGIES, _GENERATIONS, _TESTS, _STAGES, _TEACHERS, _DIRECTIONS, _PLAY_OFF = range(1, 9)
_GENERATIONS_BETWEEN_TESTS = 25
#: A classification that scores this much in a test is solved, and the search by gradients ends.
_SOLVED = 0.995
#: The default target of a classification. Below it, the gradient stages run again from new starts.
_WORTH_ANOTHER_ATTEMPT, _MOST_ATTEMPTS = 0.9, 4
_LEAST_EFFORT_FOR_ATTEMPTS = 0.5
#: A stage through spiking networks that loses more of the score than this is undone.
_SETBACK = 0.015
#: The time that a step takes, in trials of the batch engine.
_COSTS = {MEAN_FIELD: 15, SPIKING: 200}
_COST_OF_AN_EPISODE = 200
#: A closed loop is polished along so many directions, which are found anew after so many episodes.
_MOST_DIRECTIONS, _EPISODES_FOR_A_DIRECTION, _EPISODES_FOR_DIRECTIONS = 50, 20, 1800
#: The length of the longest direction as a multiple of the search's step, and the rate as one of a round's.
_LENGTH_OF_DIRECTIONS, _RATE_ALONG_DIRECTIONS = 2.5, 0.3
#: The episodes of each skeleton in a play-off, as a share of those that the polish bred.
_SHARE_FOR_A_PLAY_OFF = 0.025


@dataclass
class Run:
    """The search from one start."""

    number: int
    start: Start
    space: SearchSpace
    #: The best guess.
    vector: FloatArray
    strategy: Strategy | None = None
    score: float = -np.inf
    #: That of its last stage of descent.
    loss: float = -np.inf
    #: What decides which runs go on. Higher is better.
    rank: float = -np.inf

    @classmethod
    def begin(cls, task: Task, search: Search, seed: Seed, number: int) -> Run:
        """The run from a fresh start."""
        start = draw_start(task, search, generator(seed, _STARTS, number))
        space = start.space(start.skeleton, search.keep_drive and search.strategy != GRADIENTS)
        return cls(number, start, space, space.origin)

    @property
    def skeleton(self) -> Skeleton:
        """The skeleton at the best guess."""
        return self.space.skeleton(self.vector)

    def recentre(self, keep_drive: bool) -> None:
        """Go on in a space whose origin is the best guess."""
        self.space = self.start.space(self.skeleton, keep_drive)
        self.vector = self.space.origin


class Driver:
    """One search. All that it measures passes through the journal, so that it can be replayed."""

    def __init__(
        self, task: Task, search: Search, seed: Seed, journal: Journal, pool: Pool, report: Reporter
    ) -> None:
        self._task, self._search, self._seed = task, search, seed
        self._journal, self._pool, self._reporter = journal, pool, report
        self._by_gradients = search.strategy == GRADIENTS
        first = draw_start(task, search, generator(seed, _STARTS, 0)).skeleton
        self._has_mean_field = self._by_gradients and has_mean_field(task, search, first)
        self._plans = gradient_plans(task, search, self._has_mean_field) if self._by_gradients else []
        self._runs = self._fresh_runs(0)
        self._teacher: Teacher | None = None
        self._generation = self.trials = 0
        self._stage, self._spent = "start", 0.0
        self._clock: list[tuple[float, float]] = []
        self._budget = self._cost_of_descent() + sum(map(self._cost_of, search.rounds()))
        self._best_run = replace(self._runs[0])
        #: One row a test: trials so far, start, fitness, score and stage.
        self.history: list[tuple[int, int, float, float, str]] = []

    @property
    def best(self) -> Skeleton:
        """The best skeleton so far."""
        return self._best_run.skeleton

    @property
    def best_score(self) -> float:
        """What it scored."""
        return float(self._best_run.score)

    def run(self) -> None:
        """Search until the budget is spent, or a search by gradients has solved a classification."""
        if self._by_gradients:
            if isinstance(self._task, Control) and self._plans:
                self._train_teacher(self._task)
            self._attempt_until_promising()
            self._stage = POLISH
        else:
            self._stage = self._search.strategy
            for run in self._runs:
                self._give_strategy(run, self._search.step, child(self._seed, _STRATEGIES, run.number))
            self._test(self._runs)
        for number, this_round in enumerate(self._search.rounds()):
            self._play_round(this_round, number)
        if self._by_gradients and isinstance(self._task, Control):
            self._play_off()

    def _train_teacher(self, task: Control) -> None:
        """Keep the better of a reflex and a gait."""
        self._stage, effort = "teacher", effort_of(task, self._search)
        self._report(0)
        effort = min(effort, effort**0.5)
        courses = [TeacherTraining(task, bool(k), effort, child(self._seed, _TEACHERS, k)) for k in range(2)]
        trained = self._pool.map(train, courses[self._journal.waiting :])
        results = [self._journal.measured(0.0, partial(next, trained)) for _ in courses]
        best = int(np.argmax([result[-1] for result in results]))
        self._teacher, self._stage = courses[best].teacher(results[best]), "start"
        self._clock.clear()

    def _attempt_until_promising(self) -> None:
        """Run the gradient stages, and repeat them from new starts while the score is below the target."""
        self._test(self._runs[:1] if self._runs[0].start.is_random else self._runs[::2])
        finished: list[Run] = []
        is_left_to_us = self._search.start is None and self._search.starts is None
        has_budget = effort_of(self._task, self._search) >= _LEAST_EFFORT_FOR_ATTEMPTS
        target = self._search.target
        if target is None and self._task.classes and is_left_to_us and has_budget:
            target = _WORTH_ANOTHER_ATTEMPT
        for attempt in range(_MOST_ATTEMPTS):
            if attempt:
                self._runs = self._fresh_runs(attempt)
                self._budget += self._cost_of_descent()
            for number, plan in enumerate(self._plans):
                if not self._is_solved:
                    self._keep(plan.runs)
                    self._descend(plan, number)
            finished += self._runs
            if target is None or self.best_score >= target:
                break
        self._runs = finished

    def _play_round(self, this_round: Round, number: int) -> None:
        self._keep(this_round.runs)
        looped = self._task if self._by_gradients and isinstance(self._task, Control) else None
        for run in self._runs if this_round.step and not looped else []:
            if self._by_gradients:
                run.recentre(self._search.keep_drive)
            self._give_strategy(run, this_round.step or 0, child(self._seed, _STRATEGIES, run.number, number))
        between_directions = -(-_EPISODES_FOR_DIRECTIONS // (self._search.offspring * this_round.trials))
        for done in range(1, this_round.generations + 1):
            if self._is_solved:
                return
            for run in self._runs if looped and (done - 1) % between_directions == 0 else []:
                self._give_directions(cast(Control, looped), run, this_round)
            self._breed(this_round)
            if done == this_round.generations or done % _GENERATIONS_BETWEEN_TESTS == 0:
                self._test(self._runs)

    def _play_off(self) -> None:
        """Decide on fresh episodes between the last skeleton and the one with the best test.

        Rewards are so noisy that the best of many tests is often only the luckiest.
        """
        search, finalists = self._search, [self._runs[0], self._best_run]
        networks = int(_SHARE_FOR_A_PLAY_OFF * search.generations * search.offspring / len(search.conditions))
        tests = [self._test_piece(run, each) for run in finalists for each in search.conditions]
        if finalists[0].score >= self.best_score or networks <= len(tests[0].wirings):
            return
        pieces = [
            replace(
                test,
                vectors=np.tile(test.vectors[0], (networks, 1)),
                wirings=tuple(range(networks)),
                n_trials=search.trials,
                seed=child(self._seed, _PLAY_OFF),
            )
            for test in tests
        ]
        scores = self._measure(pieces)[..., 1].reshape(len(finalists), -1).mean(axis=1)
        self._best_run = replace(finalists[scores.argmax()], score=scores.max())

    @property
    def _is_solved(self) -> bool:
        return (
            self._by_gradients
            and bool(self._task.classes)
            and self.best_score >= max(_SOLVED, self._search.target or 0)
        )

    @property
    def _progress(self) -> float:
        """How far the search has come, from 0 to 1, for the task's curriculum."""
        if self._search.start or self._by_gradients:
            return 1.0
        return self._generation / sum(each.generations for each in self._search.rounds())

    def _fresh_runs(self, attempt: int) -> list[Run]:
        count = self._plans[0].runs if self._plans else self._search.rounds()[0].runs
        return [Run.begin(self._task, self._search, self._seed, attempt * count + k) for k in range(count)]

    def _keep(self, count: int) -> None:
        self._runs = sorted(self._runs, key=lambda run: -run.rank)[:count]

    def _cost_of_descent(self) -> float:
        return sum(plan.runs * plan.steps * _COSTS[plan.kind] for plan in self._plans)

    def _cost_of(self, this_round: Round) -> float:
        trials = this_round.runs * this_round.generations * this_round.trials * self._search.offspring
        return trials * (_COST_OF_AN_EPISODE if isinstance(self._task, Control) else 1)

    def _descend(self, plan: DescentPlan, number: int) -> None:
        """One stage of every run. Of the starts that were designed, half skip the mean field."""
        self._stage, is_mean_field = plan.kind, plan.kind == MEAN_FIELD
        moving = [run for run in self._runs if not is_mean_field or run.start.is_random or run.number % 2]
        before, work = [replace(run) for run in moving], []
        for run in self._runs:
            run.rank = run.score
        for run in moving:
            run.recentre(keep_drive=False)
            seed = child(self._seed, _STAGES, run.number, number)
            own_plan = gentle(plan) if run.number % 2 and self._has_mean_field else plan
            device = Device.of(self._search.device)
            lesson = self._task if self._teacher is None else Imitation(self._teacher, run.skeleton, device)
            goals = self._search.max_rate_Hz, self._search.gradients_on
            stage = DescentStage(lesson, run.space, own_plan, tuple(self._search.conditions), seed, *goals)
            work.append((stage, [self._test_piece(run, each) for each in self._search.conditions]))
        results = self._pool.map(descend_and_test, work[self._journal.waiting :])
        for run, earlier, (_, tests) in zip(moving, before, work, strict=True):
            result = self._journal.measured(float(np.abs(run.vector).sum()), partial(next, results))
            run.vector, (loss, fitness, score) = result[:-3], result[-3:]
            self.trials += plan.steps * TRIALS_IN_A_STEP + sum(
                len(each.wirings) * each.n_trials for each in tests
            )
            self._record(run, fitness, score)
            if not is_mean_field and run.score < earlier.score - _SETBACK:
                run.space, run.vector, run.score = earlier.space, earlier.vector, earlier.score
            run.rank, run.loss = run.score, loss
            self._report(plan.steps * _COSTS[plan.kind])
            if self._is_solved:
                return
        if is_mean_field:
            self._rank_by_score_or_loss()

    def _rank_by_score_or_loss(self) -> None:
        """Rank by both, since the mean field's loss improves long before the score does, but may mislead."""
        by_loss = sorted(self._runs, key=lambda run: run.loss)
        by_score = sorted(self._runs, key=lambda run: -run.score)
        for place, run in reversed(list(enumerate(chain(*zip(by_score, by_loss, strict=True))))):
            run.rank = -place

    def _give_strategy(self, run: Run, step: float, seed: Seed) -> None:
        strategy = STRATEGIES["nes" if self._by_gradients else self._search.strategy]
        run.strategy = strategy(run.vector, step, self._search.offspring, seed, run.space.bounds)
        run.vector = run.strategy.mean

    def _give_directions(self, task: Control, run: Run, this_round: Round) -> None:
        """A strategy that moves only where the run's actions would change."""
        search, seed = self._search, child(self._seed, _DIRECTIONS, run.number, self._generation)
        episodes = search.generations * search.offspring * search.trials
        count = min(max(episodes // _EPISODES_FOR_A_DIRECTION, 2), _MOST_DIRECTIONS)
        run.recentre(keep_drive=False)
        work = task, run.space, count, Device.of(search.device), child(seed, 0)
        directions = self._journal.measured(
            float(np.abs(run.vector).sum()), lambda: next(self._pool.map(find_directions, [work]))
        ).reshape(-1, len(run.vector))
        run.strategy = AlongDirections(
            *(run.vector, _LENGTH_OF_DIRECTIONS * search.step * directions, search.offspring, child(seed, 1)),
            *(run.space.bounds, _RATE_ALONG_DIRECTIONS * (this_round.step or 0)),
        )

    def _breed(self, this_round: Round) -> None:
        """One generation of every run. A mirrored pair shares its wiring seed, and all share their trials."""
        conditions, strategies = self._search.conditions, [run.strategy for run in self._runs if run.strategy]
        wirings = tuple(k // 2 for k in range(self._search.offspring))
        common = (
            self._progress,
            conditions[self._generation % len(conditions)],
            Device.of(self._search.device),
        )
        seed = child(self._seed, _GENERATIONS, self._generation)
        results = self._measure(
            [
                Piece(
                    self._task,
                    run.space,
                    strategy.ask(),
                    wirings,
                    this_round.trials,
                    *common,
                    seed,
                    is_test=False,
                    max_rate_Hz=self._search.max_rate_Hz,
                )
                for run, strategy in zip(self._runs, strategies, strict=True)
            ]
        )
        for run, strategy, result in zip(self._runs, strategies, results, strict=True):
            strategy.tell(result[:, 0])
            run.vector = strategy.mean
        self._generation += 1
        self._report(self._cost_of(replace(this_round, runs=len(results), generations=1)))

    def _test(self, runs: Sequence[Run]) -> None:
        """Score some runs' best guesses."""
        results = self._measure(
            [self._test_piece(run, each) for run in runs for each in self._search.conditions]
        )
        for run, (fitness, score) in zip(runs, results.reshape(len(runs), -1, 2).mean(1), strict=True):
            self._record(run, fitness, score)
            run.rank = score if self._by_gradients else fitness

    def _test_piece(self, run: Run, condition: Condition) -> Piece:
        """Every test uses the same networks and trials, so that their scores can be compared."""
        search = self._search
        # A search by gradients tests more often, and so on fewer networks, which its conditions share.
        shared = max(search.offspring // 2 // len(search.conditions), 4)
        wirings = tuple(range(shared if self._by_gradients else search.offspring))
        vectors, seed = np.tile(run.vector, (len(wirings), 1)), child(self._seed, _TESTS)
        common = self._progress, condition, Device.of(search.device)
        return Piece(
            self._task,
            run.space,
            vectors,
            wirings,
            2 * search.trials,
            *common,
            seed,
            True,
            search.max_rate_Hz,
        )

    def _record(self, run: Run, fitness: float, score: float) -> None:
        run.score = score
        self.history.append((self.trials, run.number, fitness, score, self._stage))
        if score >= self.best_score:
            self._best_run = replace(run, vector=run.vector.copy())

    def _measure(self, pieces: Sequence[Piece]) -> FloatArray:
        """Fitness and score, with shape (pieces, vectors, 2)."""

        def _on_workers() -> FloatArray:
            count = -(-self._pool.size() // len(pieces))
            shares = [share for piece in pieces for share in piece.split(count)]
            return np.concatenate(list(self._pool.map(measure, shares)))

        checksum = sum(float(np.abs(piece.vectors).sum()) for piece in pieces)
        results = self._journal.measured(checksum, _on_workers)
        self.trials += sum(len(piece.wirings) * piece.n_trials for piece in pieces)
        return results.reshape(len(pieces), -1, 2)

    def _report(self, cost: float) -> None:
        """Show the stage, the best score, and the time left at the pace of the latest work."""
        self._spent += cost
        now, note = time.monotonic(), f"{self._stage}, {len(self._runs)} running, best {self.best_score:.3g}"
        if self._journal.waiting:
            self._clock.clear()
        self._clock.append((now, self._spent))
        since, spent_then = self._clock[0]
        if self._spent > spent_then:
            seconds = (self._budget - self._spent) * (now - since) / (self._spent - spent_then)
            note += (
                f", about {seconds:.0f} s left" if seconds < 100 else f", about {seconds / 60:.0f} min left"
            )
            if self._by_gradients and self._task.classes:
                note += " unless solved sooner"
        self._reporter(self._spent / self._budget, f"({note})")
