"""Scores a skeleton on fresh networks and fresh trials."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import stdtrit

from brian2wiring import Device, InputError, Spikes, SynapseTable
from brian2wiring.errors import counted
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.damage.conditions import CLEAN, Condition
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.checking import checked_task, checked_trials
from skeletons.evaluation.networks import network_for, network_under
from skeletons.evaluation.task import Task, Trials, matched_skeleton
from skeletons.limits import checked_count

# The first step of every seed's path. A search takes others, so it never sees what is drawn here.
_EVALUATION = 0
_NETWORKS_BETWEEN_REPORTS = 10


@dataclass(frozen=True, eq=False)
class Evaluation:
    """How a skeleton did."""

    task: str
    device: str
    #: One row a network and one column a trial.
    scores: FloatArray = field(repr=False)
    by_class: dict[str, float]
    baselines: dict[str, float]
    measures: dict[str, float]

    @property
    def score(self) -> float:
        """The mean over all networks and trials."""
        return float(self.scores.mean())

    @property
    def std(self) -> float:
        """The standard deviation among the networks' scores, as in the paper."""
        return float(self.scores.mean(axis=1).std(ddof=1)) if len(self.scores) > 1 else 0.0

    @property
    def standard_error(self) -> float:
        """The uncertainty of `score`."""
        return self.std / np.sqrt(len(self.scores))

    def __repr__(self) -> str:
        networks, trials = self.scores.shape
        lines = [
            f"{self.task}: {_rounded(self.score, 4)} ± {_rounded(self.std, 2)} (s.d. among networks; "
            f"standard error {_rounded(self.standard_error, 2)}) over {counted(networks, 'network')} × "
            f"{counted(trials, 'trial')}, on {self.device}"
        ]
        parts = {"by class": self.by_class, "also": self.measures, "baselines": self.baselines}
        for label, values in parts.items():
            if values:
                lines.append(
                    f"  {label}: "
                    + ", ".join(f"{name} {_rounded(value, 3)}" for name, value in values.items())
                )
        return "\n".join(lines)


@each_note_once()
def evaluate(
    task: Task,
    skeleton: Skeleton | SynapseTable,
    *,
    networks: int | None = None,
    trials: int | None = None,
    condition: Condition = CLEAN,
    device: str | Device = "numpy",
    seed: Seed = 0,
    progress: bool = False,
) -> Evaluation:
    """Score fresh samples of a skeleton on fresh trials, in the task's layout.

    Parameters
    ----------
    task : Task
        The task.
    skeleton : Skeleton or SynapseTable
        A skeleton for the task, or one network, whose copies then stand for the samples.
    networks : int, optional
        By default as many as behind a published score, which is 50 unless the task says otherwise.
    trials : int, optional
        For each network. Likewise, by default 100.
    condition : Condition, default no damage
        Damages the networks, or gives them another size.
    device : str or Device, default "numpy"
        Where the networks run.
    seed : int or SeedSequence, default 0
        One seed gives the same networks and trials on every device.
    progress : bool, default False
        Whether to show progress.

    Returns
    -------
    Evaluation

    Raises
    ------
    InputError
        If the skeleton does not fit the task, or the task's trials are wrong.
    """
    if isinstance(skeleton, SynapseTable):
        skeleton = network_for(checked_task(task), skeleton)
    else:
        skeleton = matched_skeleton(checked_task(task), skeleton, condition.layout_for(task.layout))
    device = Device.of(device)
    networks = checked_count(task.evaluation_size[0] if networks is None else networks, "networks")
    trials = checked_count(task.evaluation_size[1] if trials is None else trials, "trials")
    # A device that compiles gets all networks at once, so that it compiles once.
    at_once = networks if device.compiles_a_project else _NETWORKS_BETWEEN_REPORTS
    posed: list[Trials] = []
    responses = []
    with reporting(f"Scoring on {task.name}", networks, progress) as report:
        for first in range(0, networks, at_once):
            numbers = range(first, min(first + at_once, networks))
            tables = [
                network_under(task, skeleton, condition, child(seed, _EVALUATION, 0, k)) for k in numbers
            ]
            for k, table in zip(numbers, tables, strict=True):
                drawn = task.trials(table.neurons.take("input"), trials, generator(seed, _EVALUATION, 1, k))
                posed.append(checked_trials(task, drawn, trials))
            outcomes = task.play(
                tables, posed[first:], device, condition.noise, child(seed, _EVALUATION, 2, first)
            )
            responses += [task.readout(outcome) for outcome in outcomes]
            report(len(responses))
    pairs = list(zip(responses, posed, strict=True))
    scores = np.array([task.score(response, each.targets) for response, each in pairs], float)
    if scores.shape != (networks, trials):
        raise InputError(f"The score of {task.name} must give one number for each of {trials} trials.")
    return Evaluation(
        task.name,
        device.name,
        scores,
        _by_class(task, scores, posed),
        task.baselines(_pooled(posed)),
        _means([task.measures(response, each) for response, each in pairs]),
    )


def summary(task: Task, scores: FloatArray) -> dict[str, float]:
    """The mean of the networks' scores, and the same on the common scale with its confidence interval."""
    common = (scores - task.chance) / (1 - task.chance)
    n, mean = len(scores), float(common.mean())
    margin = stdtrit(n - 1, 0.975) * common.std(ddof=1) / np.sqrt(n) if n > 1 else np.nan
    return {"score": float(scores.mean()), "common": mean, "low": mean - margin, "high": mean + margin}


def _by_class(task: Task, scores: FloatArray, posed: list[Trials]) -> dict[str, float]:
    masks = {name: np.equal([each.targets for each in posed], k) for k, name in enumerate(task.classes)}
    return {name: float(scores[mask].mean()) for name, mask in masks.items() if mask.any()}


def _pooled(posed: list[Trials]) -> Trials:
    """All trials as one set, so that a baseline with a parameter cannot tune it to a few."""
    starts = np.cumsum([0, *(each.inputs.n_trials for each in posed)])
    first = posed[0].inputs
    inputs = Spikes(
        first.neurons,
        np.concatenate([each.inputs.neuron for each in posed]),
        np.concatenate([each.inputs.time_ms for each in posed]),
        np.concatenate([each.inputs.trial + start for each, start in zip(posed, starts, strict=False)]),
        n_trials=int(starts[-1]),
    )
    stimuli = [each.stimuli for each in posed if each.stimuli is not None]
    targets = np.concatenate([each.targets for each in posed])
    return Trials(inputs, targets, np.concatenate(stimuli) if stimuli else None)


def _means(rows: list[dict[str, float]]) -> dict[str, float]:
    return {name: float(np.mean([row[name] for row in rows])) for name in rows[0]}


def _rounded(number: float, digits: int) -> str:
    """A number to so many significant digits, as 110 and not as 1.1e+02."""
    return f"{float(f'{number:.{digits}g}'):g}"
