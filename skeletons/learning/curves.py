"""Score against examples seen, for a skeleton's networks and for two controls without its wiring."""

from __future__ import annotations

import logging
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from brian2wiring import Device, InputError, SynapseTable, simulate
from brian2wiring.errors import counted, require_instance, suggestion
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.layouts import Grid
from skeletons.description.parts import RECURRENT
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.checking import checked_task, checked_trials
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.evaluation import summary
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, Trials, matched_skeleton, overrides
from skeletons.learning import controls
from skeletons.learning.plots import WIRINGS, plot_curves
from skeletons.learning.readout import features, readout_score
from skeletons.learning.rewarding import check_rewardable, rewarded
from skeletons.limits import checked_count
from skeletons.workers import worker_pool

if TYPE_CHECKING:
    from distributed import Client

READOUT, REWARD = LEARNERS = ("readout", "reward")
#: The default numbers of examples. A reward says less than a label, and a network has a score before any.
EXAMPLES = {READOUT: (4, 8, 16, 32, 64, 128, 256, 512), REWARD: (0, 32, 64, 128, 256, 512, 1024)}
#: Examples are compared at this share of the way from chance to a control's best score.
_MOST_OF_THE_WAY = 0.9
_TRIALS_FOR_RATES, _LARGEST_MISMATCH = 16, 1.5
_logger = logging.getLogger("brian2wiring.skeletons")


@dataclass(frozen=True, eq=False)
class LearningCurves:
    """How fast a skeleton's networks learn a task, beside two controls. Print it for a report.

    Attributes
    ----------
    task, learner, device : str
        What was learned, how, and where.
    chance : float
        The score of a random answer.
    scores : pandas.DataFrame
        A row for each ``wiring`` and number of ``examples``: the mean ``score`` over the networks, and the
        ends ``low`` and ``high`` of its 95% confidence interval. The wirings are ``innate``, ``shuffled`` and
        ``random``.
    rates_Hz : pandas.DataFrame
        The mean rate of each recurrent type, with a column for each wiring.
    """

    task: str
    learner: str
    device: str
    chance: float
    scores: pd.DataFrame = field(repr=False)
    rates_Hz: pd.DataFrame = field(repr=False)

    def examples_needed(self, wiring: str, score: float) -> float:
        """The examples after which a mean curve first reaches a score, interpolated, or NaN if it never does.

        Parameters
        ----------
        wiring : str
            ``"innate"``, ``"shuffled"`` or ``"random"``.
        score : float
            The score to reach.

        Returns
        -------
        float
            If the first point of the curve has that score already, its number of examples.
        """
        if wiring not in WIRINGS:
            raise InputError(f'"{wiring}" is not a wiring.{suggestion(wiring, WIRINGS)}')
        curve = self.scores[self.scores["wiring"] == wiring]
        examples, scores = curve["examples"].to_numpy(), curve["score"].to_numpy()
        if not (scores >= score).any():
            return np.nan
        pair = slice(max((first := int(np.argmax(scores >= score))) - 1, 0), first + 1)
        return float(np.expm1(np.interp(score, scores[pair], np.log1p(examples[pair]))))

    @property
    def comparison(self) -> dict[str, dict[str, float]]:
        """For each control, a ``score`` 90% of the way from chance to its best, and the examples to reach it.

        ``control`` and ``innate`` are those numbers of examples. A control that stays at chance is absent.
        """
        found = {}
        for wiring in WIRINGS[1:]:
            curve = self.scores[self.scores["wiring"] == wiring]
            if (curve["low"].fillna(curve["score"]) > self.chance).any():
                score = self.chance + _MOST_OF_THE_WAY * (curve["score"].max() - self.chance)
                control, innate = (self.examples_needed(each, score) for each in (wiring, WIRINGS[0]))
                found[wiring] = {"score": float(score), "control": control, "innate": innate}
        return found

    def __str__(self) -> str:
        means = self.scores.pivot(index="wiring", columns="examples", values="score").loc[list(WIRINGS)]
        means["Hz"] = self.rates_Hz.mean().round().astype(int)
        lines = [
            f"{self.task}, by {self.learner}, on {self.device}: the score after so many examples",
            means.to_string(float_format="{:.3f}".format, index_names=False),
        ]
        for wiring in WIRINGS[1:]:
            if (each := self.comparison.get(wiring)) is None:
                lines.append(f"With {wiring} wiring, the score is never clearly above chance.")
                continue
            innate = "never does" if np.isnan(each["innate"]) else f"after {each['innate']:.0f}"
            lines.append(
                f"With {wiring} wiring, the score reaches {each['score']:.2f} after {each['control']:.0f} "
                f"examples, and with innate wiring {innate}."
            )
        return "\n".join(lines)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the three curves, with their 95% confidence intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_curves(self.scores, self.chance, f"{self.task}, learned by {self.learner}", ax)


@each_note_once()
def learning_curves(
    task: Task,
    skeleton: Skeleton,
    *,
    learner: str = READOUT,
    examples: Sequence[int] | None = None,
    networks: int = 10,
    trials: int = 200,
    device: str | Device = "batch",
    seed: Seed = 0,
    workers: int | str | Client | None = None,
    progress: bool = False,
) -> LearningCurves:
    """Let fresh networks of a skeleton learn a task, and likewise two controls, on the same trials.

    One control is the same network with its wiring shuffled across types. The other comes from a random
    skeleton whose types fire at the same rates on this task.

    Parameters
    ----------
    task : Task
        A `Classification`, or for the readout also a `Regression`.
    skeleton : Skeleton
        It needs the task's number of input types, and to learn by reward also that of output types.
    learner : {"readout", "reward"}, default "readout"
        Ridge regression on the recurrent neurons' spike counts, or the three-factor rule of `reinforce`.
    examples : sequence of int, optional
        After how many examples to test. By default powers of 2, up to 512, or for reward up to 1024.
    networks : int, default 10
        The fresh networks of each wiring.
    trials : int, default 200
        The trials of a test, from which nothing is learned.
    device : str or Device, default "batch"
        Where the networks learn and are tested. Rates are always matched on the batch engine.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    workers : int, str or distributed.Client, optional
        As for `evolve`.
    progress : bool, default False
        Whether to show progress.

    Returns
    -------
    LearningCurves

    Raises
    ------
    InputError
        If the learner cannot learn this kind of task, or the skeleton does not fit it.
    """
    _check_learnable(checked_task(task), learner)
    skeleton, device = _drawn_for(task, skeleton, learner), Device.of(device)
    examples = _checked_examples(EXAMPLES[learner] if examples is None else examples, learner)
    networks, trials = checked_count(networks, "networks"), checked_count(trials, "trials")
    device = replace(device, threads=1) if device.name == "batch" else device
    measure = _Lesson(task, skeleton, learner, examples, trials, device).measured
    results = []
    with worker_pool(workers) as pool, reporting(f"Learning {task.name}", networks, progress) as report:
        for result in pool.map(measure, [child(seed, k) for k in range(networks)]):
            results.append(result)
            report(len(results))
    scores, rates = (np.array(each) for each in zip(*results, strict=True))
    _warn_of_unmatched_rates(rates[:, :, skeleton.recurrent])
    rows = [
        {"wiring": wiring, "examples": number} | _with_interval(task, scores[:, row, column])
        for row, wiring in enumerate(WIRINGS)
        for column, number in enumerate(examples)
    ]
    by_type = pd.DataFrame(rates.mean(axis=0).T, list(skeleton.names), list(WIRINGS))[skeleton.recurrent]
    return LearningCurves(task.name, learner, device.name, task.chance, pd.DataFrame(rows), by_type)


@dataclass(frozen=True)
class _Lesson:
    """All that a worker needs to teach one network and its controls."""

    task: Task
    skeleton: Skeleton
    learner: str
    examples: tuple[int, ...]
    n_tests: int
    device: Device

    def measured(self, seed: Seed) -> tuple[FloatArray, FloatArray]:
        """The scores, with shape (wirings, examples), and the rates, with shape (wirings, types)."""
        task, innate = self.task, self.skeleton.sample(seed=child(seed, 0))
        taught, tested, probes = (
            checked_trials(task, task.trials(innate.neurons.take("input"), n, generator(seed, 1, k)), n)
            for k, n in enumerate((max(*self.examples, 1), self.n_tests, _TRIALS_FOR_RATES))
        )
        rates_of = partial(controls.rates_Hz, task, inputs=probes.inputs, seed=child(seed, 2))
        tables = (
            innate,
            controls.shuffled(innate, child(seed, 3)),
            controls.random_like(self.skeleton, rates_of(innate), rates_of, child(seed, 4)),
        )
        learn = self._by_readout if self.learner == READOUT else self._by_reward
        scores = [list(learn(table, taught, tested, child(seed, 5))) for table in tables]
        return np.array(scores), np.array([rates_of(table) for table in tables])

    def _by_readout(self, table: SynapseTable, taught: Trials, tested: Trials, seed: Seed) -> Iterator[float]:
        task, recurrent = self.task, np.isin(table.neurons.role, RECURRENT)
        assert isinstance(task, Classification | Regression)
        run = partial(simulate, table, task.duration, device=self.device, dt=task.dt, record=recurrent)
        known, new = (
            features(task, run(each.inputs, seed=child(seed, k))) for k, each in enumerate((taught, tested))
        )
        for number in self.examples:
            yield readout_score(task, (known[:number], taught.targets[:number]), (new, tested.targets))

    def _by_reward(self, table: SynapseTable, taught: Trials, tested: Trials, seed: Seed) -> Iterator[float]:
        task = self.task
        for learned in rewarded(task, table, taught, self.examples, self.device, child(seed, 0)):
            (outputs,) = task.play([learned], [tested], self.device, 0.0, child(seed, 1))
            yield float(np.mean(task.score(task.readout(outputs), tested.targets)))


def _check_learnable(task: Task, learner: str) -> None:
    if learner not in LEARNERS:
        raise InputError(f'"{learner}" is not a learner.{suggestion(learner, LEARNERS)}')
    if not isinstance(task, Classification | Regression) or overrides(task, "play"):
        raise InputError(
            "Learning from examples needs a Classification or a Regression, which has a right answer for "
            f"each trial. {task.name} is neither."
        )
    if learner == REWARD:
        check_rewardable(task)


def _drawn_for(task: Task, skeleton: Skeleton, learner: str) -> Skeleton:
    """The skeleton on the task's grid. A readout replaces its outputs, so any number of those will do."""
    require_instance(skeleton, Skeleton, "skeleton", "a Skeleton, as from Skeleton.load(file)")
    if learner == READOUT:
        task = copy(task)
        task.outputs = {name: kind for name, kind in skeleton.types.items() if kind.role == "output"}
    layout = task.layout
    if isinstance(layout, Grid) and isinstance(skeleton.layout, Grid) and skeleton.layout.per_column:
        layout = replace(layout, per_column=skeleton.layout.per_column)
    return matched_skeleton(task, skeleton, layout).replace(layout=layout)


def _checked_examples(examples: Sequence[int], learner: str) -> tuple[int, ...]:
    if isinstance(examples, str) or not np.ndim(examples) or not len(examples):
        raise InputError(
            f"examples is {examples!r}, but must list numbers of examples, such as [16, 64, 256]."
        )
    numbers = {whole_number(each, "A number of examples", int(learner == READOUT)) for each in examples}
    checked_count(max(*numbers, 1), "trials")
    return tuple(sorted(numbers))


def _with_interval(task: Task, scores: FloatArray) -> dict[str, float]:
    """The mean, and its confidence interval on the task's own scale."""
    common = summary(task, scores)
    ends = {end: task.chance + (1 - task.chance) * common[end] for end in ("low", "high")}
    return {"score": common["score"], **ends}


def _warn_of_unmatched_rates(rates_Hz: FloatArray) -> None:
    """``rates_Hz`` has shape (networks, wirings, recurrent types)."""
    factors = np.exp(np.sqrt((controls.rate_mismatch(rates_Hz[:, 2], rates_Hz[:, 0]) ** 2).mean(axis=1)))
    if missed := np.count_nonzero(factors > _LARGEST_MISMATCH):
        _logger.warning(
            f"In {counted(missed, 'random network')} of {len(factors)}, the types' rates could not be "
            f"matched: they are off by a typical factor of up to {factors.max():.1f}."
        )
