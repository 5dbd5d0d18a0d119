"""Measures what each part of a skeleton is needed for."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count
from typing import TYPE_CHECKING

import pandas as pd
from matplotlib.figure import Figure

from brian2wiring import Device, InputError
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.checking import checked_task
from skeletons.evaluation.evaluation import Evaluation, evaluate
from skeletons.evaluation.rates import highest_rate, rates_by_type_Hz
from skeletons.evaluation.task import Task, matched_skeleton
from skeletons.explanation import lesions
from skeletons.explanation.controls import controls
from skeletons.explanation.plots import circuit_figure
from skeletons.workers import worker_pool

if TYPE_CHECKING:
    from distributed import Client

_ROWS_SHOWN = 12
_TOLERANCE = 0.02


@dataclass(frozen=True, eq=False)
class Explanation:
    """What a skeleton's parts are needed for. Printing it lists the most important.

    Attributes
    ----------
    task : Task
        The task.
    lesions : pandas.DataFrame
        A row for each recurrent type and each connection, the most important first. ``source`` names the
        type, and ``target`` is empty for a whole type. ``loss`` is what the score loses without that part,
        and a classification has a column ``loss_NAME`` for each class.
    smallest : Skeleton
        What is left once no further part can go. The neurons of removed types make up the type ``unused``.
    whole_score, smallest_score : Evaluation
        Both skeletons, on networks and trials that played no part in choosing what to remove.
    tolerance : float
        The share of the score that the smallest skeleton was allowed to lose.
    controls : dict
        The result of `controls`, on the networks and trials of ``whole_score``.
    rates_Hz : dict
        The mean rate of each type of the whole skeleton, but for the inputs.
    """

    task: Task = field(repr=False)
    lesions: pd.DataFrame
    smallest: Skeleton
    whole_score: Evaluation
    smallest_score: Evaluation
    tolerance: float = _TOLERANCE
    controls: dict[str, float] = field(default_factory=dict)
    rates_Hz: dict[str, float] = field(default_factory=dict)

    def __repr__(self) -> str:
        is_type, kept = self.lesions["target"] == "", self.smallest.probabilities > 0
        n_types = (self.smallest.recurrent & (kept.any(axis=0) | kept.any(axis=1))).sum()
        types, connections = self.lesions[is_type].drop(columns="target"), self.lesions[~is_type]
        types = types.rename(columns={"source": "type"})
        by_type, by_connection = (
            each.round(3).to_string(index=False) for each in (types, connections[:_ROWS_SHOWN])
        )
        whole, smallest = self.whole_score.score, self.smallest_score.score
        text = (
            f"What the score loses without each type:\n{by_type}\n\n"
            f"And without the most important connections between types:\n{by_connection}\n\n"
            f"{n_types} of {len(types)} recurrent types and {kept.sum()} of {len(connections)} connections "
            f"score {smallest:.3f}. The whole skeleton scores {whole:.3f}."
        )
        if smallest < whole - self.tolerance * abs(whole):
            text += (
                f"\nOn these fresh networks, it loses more than the {100 * self.tolerance:g}% allowed. "
                "Give more networks, or a lower tolerance, to keep more of the score."
            )
        scores = "".join(f"\n  {name}: {score:.3f}" for name, score in self.controls.items())
        checks = scores and f"Controls, beside the whole skeleton's {whole:.3f}:{scores}"
        return "\n\n".join(filter(None, (text, checks, highest_rate(self.rates_Hz))))

    def figure(self, device: str | Device = "numpy", seed: Seed = 0) -> Figure:
        """The smallest circuit, beside its types' rates over time for each class.

        Parameters
        ----------
        device : str or Device, default "numpy"
            Where the network that gives the rates runs.
        seed : int or SeedSequence, default 0
            Chooses that network and its trials.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return circuit_figure(self.task, self.smallest, device, seed)


@each_note_once()
def explain(
    task: Task,
    skeleton: Skeleton,
    *,
    tolerance: float = _TOLERANCE,
    networks: int = 8,
    trials: int | None = None,
    device: str | Device = "batch",
    seed: Seed = 0,
    workers: int | str | Client | None = None,
    progress: bool = False,
) -> Explanation:
    """Remove each type and each connection in turn, and find the smallest skeleton that keeps the score.

    Parts are then removed for good, the least important first, until none can go. Another order might leave
    another circuit, and a smaller one.

    Parameters
    ----------
    task : Task
        The task.
    skeleton : Skeleton
        A skeleton that solves it.
    tolerance : float, default 0.02
        The share of the score that the smallest skeleton may lose.
    networks : int, default 8
        The networks behind each score. Every score uses the same seeds.
    trials : int, optional
        For each network. By default half of a published score's.
    device : str or Device, default "batch"
        Where the networks run.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    workers : int, str or distributed.Client, optional
        As for `evolve`.
    progress : bool, default False
        Whether to show progress.

    Returns
    -------
    Explanation

    Raises
    ------
    InputError
        If the skeleton does not fit the task.
    """
    skeleton = matched_skeleton(checked_task(task), skeleton)
    lesions.check_removable(skeleton)
    skeleton, device = skeleton.replace(layout=task.layout), Device.of(device)
    device = replace(device, threads=1) if device.name == "batch" else device
    trials = -(-task.evaluation_size[1] // 2) if trials is None else trials
    tolerance, parts = fraction(tolerance, "tolerance"), lesions.parts_of(skeleton)
    scored = partial(evaluate, task, networks=networks, trials=trials, device=device, seed=child(seed, 1))
    whole, rows = scored(skeleton), []
    with reporting(f"Explaining {task.name}", 2 * len(parts), progress) as report:
        with worker_pool(workers) as pool:
            results = pool.map(scored, [lesions.without(skeleton, mask) for mask in parts.values()])
            for (source, target), result in zip(parts, results, strict=True):
                by_class = {
                    f"loss_{name}": whole.by_class[name] - score for name, score in result.by_class.items()
                }
                rows.append(
                    {"source": source, "target": target, "loss": whole.score - result.score} | by_class
                )
                report(len(rows))
        # Whole types are tried first, and the least likely connection among those that matter equally little.
        order = sorted(
            rows,
            key=lambda row: (
                bool(row["target"]),
                max(row["loss"], 0),
                skeleton.probabilities[parts[row["source"], row["target"]]].sum(),
            ),
        )
        tried = count(len(parts))

        def works(smaller: Skeleton) -> bool:
            report(min(next(tried), 2 * len(parts) - 1))
            return scored(smaller).score >= whole.score - tolerance * abs(whole.score)

        smallest = lesions.pared_down(skeleton, [parts[row["source"], row["target"]] for row in order], works)
    with suppress(InputError):  # A task may need its types in their places, as the ant does.
        task.check(merged := lesions.with_unused_types_merged(smallest))
        smallest = merged
    fresh = partial(scored, networks=3 * networks, seed=child(seed, 2))
    table = pd.DataFrame(rows).sort_values("loss", ascending=False, kind="stable", ignore_index=True)
    checks = controls(
        task, skeleton, networks=3 * networks, trials=trials, device=device, seed=child(seed, 2)
    )
    rates_Hz = rates_by_type_Hz(task, skeleton, device, child(seed, 3))
    return Explanation(task, table, smallest, fresh(skeleton), fresh(smallest), tolerance, checks, rates_Hz)
