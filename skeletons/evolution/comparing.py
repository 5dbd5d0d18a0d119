"""How many recurrent types does a task need?"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from brian2wiring import InputError
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed
from skeletons.description.layouts import Grid
from skeletons.evaluation.evaluation import evaluate
from skeletons.evaluation.task import Task, checked_task
from skeletons.evolution.search import evolve
from skeletons.robustness.curves import summary


def compare_types(
    task: Task, counts: Sequence[int], *, checkpoints: PathLike | None = None, seed: Seed = 0, **settings: Any
) -> pd.DataFrame:
    """One search from random wiring for each number of recurrent types, and a row for each.

    A row has the search's ``trials``, the ``skeleton`` found, and its score on fresh networks as in
    `robustness_curves`. ``checkpoints`` is a folder. The other arguments are those of `evolve`.
    """
    splits = [_split(checked_task(task), count) for count in counts]
    rows = []
    for count, types in zip(counts, splits, strict=True):
        checkpoint = None if checkpoints is None else Path(checkpoints) / f"{task.name}-{count}.checkpoint"
        found = evolve(task, types=types, checkpoint=checkpoint, seed=seed, **settings)
        if found.stopped != "finished":
            raise KeyboardInterrupt
        scores = evaluate(task, found.skeleton, device="batch", seed=seed).scores.mean(axis=1)
        row = {"task": task.name, "types": count, "trials": found.trials}
        rows.append(row | summary(task, scores) | {"skeleton": found.skeleton})
    return pd.DataFrame(rows)


def _split(task: Task, count: int) -> tuple[int, int]:
    """``count`` recurrent types as excitatory and inhibitory ones, in the task's own proportion."""
    most = task.layout.per_column if isinstance(task.layout, Grid) else None
    if whole_number(count, "the number of types") > (most or count):
        raise InputError(
            f"A minicolumn of {task.name} has {most} recurrent neurons, too few for {count} types."
        )
    excitatory, inhibitory = task.recurrent_types
    inhibiting = min(max(round(count * inhibitory / (excitatory + inhibitory)), 1), count - 1)
    return count - inhibiting, inhibiting
