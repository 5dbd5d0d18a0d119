"""A skeleton's score against damage, noise and size, as in Figure 7 of Stöckl, Lang and Maass."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from brian2wiring import Device, InputError
from brian2wiring.errors import suggestion
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.protection import exclusive
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child
from skeletons.damage.conditions import CLEAN, STRENGTHS, Condition
from skeletons.description.layouts import Grid
from skeletons.description.skeleton import Skeleton
from skeletons.description.writing import skeleton_text
from skeletons.evaluation.checking import checked_task
from skeletons.evaluation.evaluation import evaluate, summary
from skeletons.evaluation.task import Task, matched_skeleton, task_fingerprint
from skeletons.journal import Journal
from skeletons.limits import checked_count
from skeletons.sampling.statistics import with_known_probabilities
from skeletons.workers import worker_pool

if TYPE_CHECKING:
    from distributed import Client

_LARGEST_SIZE = 1000
_SHARES, _AMPLITUDES = (0, 0.05, 0.1, 0.2, 0.3, 0.5), (0, 0.25, 0.5, 0.75, 1, 1.5)
#: The strengths tried by default. That of ``size`` multiplies each side of the task's grid.
SWEEPS: Mapping[str, Sequence[float]] = {
    "size": (1, 1.25, 1.5, 2),
    "pruning": _SHARES,
    "regrowth": _SHARES,
    "random_pruning": _SHARES,
    "deletion": _SHARES,
    "jitter": _AMPLITUDES,
    "noise": _AMPLITUDES,
}


@each_note_once()
def robustness_curves(
    task: Task,
    skeleton: Skeleton,
    sweeps: Mapping[str, Sequence[float]] | None = None,
    *,
    networks: int = 20,
    trials: int | None = None,
    device: str | Device = "batch",
    seed: Seed = 0,
    checkpoint: PathLike | None = None,
    workers: int | str | Client | None = None,
    progress: bool = False,
) -> pd.DataFrame:
    """One row for each perturbation and strength, all on the same networks and trials.

    Parameters
    ----------
    task : Task
        The task.
    skeleton : Skeleton
        A skeleton for the task.
    sweeps : mapping, optional
        The strengths to try for each field of `Condition`, and for ``size``, which multiplies each side of
        the grid. By default, those of the paper's figure.
    networks : int, default 20
        Fresh networks for each point.
    trials : int, optional
        For each network. By default half of a published score's.
    device : str or Device, default "batch"
        Where the networks run.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    checkpoint : path, optional
        With this file, the same call resumes.
    workers : int, str or distributed.Client, optional
        As for `evolve`.
    progress : bool, default False
        Whether to show progress.

    Returns
    -------
    pandas.DataFrame
        ``common`` is the score on the paper's scale, from 0 for a random output to 1. ``low`` and ``high``
        bound its 95% confidence interval.
    """
    skeleton = matched_skeleton(checked_task(task), skeleton)
    device = Device.of(device)
    if sweeps is None:
        sweeps = {
            name: each for name, each in SWEEPS.items() if name != "size" or isinstance(task.layout, Grid)
        }
    points = {
        (name, float(x)): _condition(task, name, x) for name, strengths in sweeps.items() for x in strengths
    }
    conditions = list(dict.fromkeys(points.values()))
    if any(each.pruning or each.regrowth for each in conditions):
        with_known_probabilities(skeleton)
    settings: dict[str, Any] = {
        "networks": checked_count(networks, "networks"),
        "trials": checked_count(-(-task.evaluation_size[1] // 2) if trials is None else trials, "trials"),
        "device": replace(device, threads=1) if device.name == "batch" else device,
        "seed": child(seed),
    }
    fingerprint = settings | {
        "device": f"{device.name}, {device.precision}",
        "seed": str((settings["seed"].entropy, *settings["seed"].spawn_key)),
        "task": task_fingerprint(task, skeleton),
        "skeleton": skeleton_text(skeleton.replace(notes="")),
        "conditions": list(map(str, conditions)),
    }
    journal, scores = Journal(checkpoint, fingerprint), {}
    with (
        exclusive(checkpoint),
        worker_pool(workers) as pool,
        reporting(f"Perturbing {task.name}", len(conditions), progress) as report,
    ):
        fresh = pool.map(partial(_network_scores, task, skeleton, settings), conditions[len(journal) :])
        try:
            for done, condition in enumerate(conditions, 1):
                scores[condition] = journal.measured(done, lambda: next(fresh))
                report(done)
        finally:
            journal.save()
    rows = [
        {"task": task.name, "perturbation": name, "strength": strength}
        | {"neurons": Condition(layout=condition.layout).network(skeleton, task.layout, 0).n_neurons}
        | summary(task, scores[condition])
        for (name, strength), condition in points.items()
    ]
    return pd.DataFrame(rows)


def _condition(task: Task, name: str, strength: float) -> Condition:
    if name in STRENGTHS:
        return Condition(**{name: strength})  # type: ignore[arg-type]
    if name != "size":
        raise InputError(f'"{name}" is not a perturbation.{suggestion(name, SWEEPS)}')
    if not isinstance(grid := task.layout, Grid):
        raise InputError(f"Only a grid can grow, and the task {task.name} has {grid}. Leave out size.")
    factor = fraction(strength, "size", _LARGEST_SIZE)
    larger = replace(grid, rows=int(grid.rows * factor + 0.5), columns=int(grid.columns * factor + 0.5))
    return CLEAN if larger == grid else Condition(layout=larger)


def _network_scores(
    task: Task, skeleton: Skeleton, settings: dict[str, Any], condition: Condition
) -> FloatArray:
    return evaluate(task, skeleton, condition=condition, **settings).scores.mean(axis=1)
