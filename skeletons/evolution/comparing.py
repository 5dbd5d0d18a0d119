"""How many recurrent types does a task need?"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from brian2wiring import InputError
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, child
from skeletons.description.layouts import Grid
from skeletons.description.pairs import MOST_TYPES
from skeletons.evaluation.checking import checked_task
from skeletons.evaluation.evaluation import evaluate, summary
from skeletons.evaluation.task import Task
from skeletons.evolution.search import evolve
from skeletons.limits import checked_count

# The first step of a seed's path, apart from those that a search itself takes.
_FURTHER_SEARCHES = 9


def compare_types(
    task: Task,
    counts: Sequence[int],
    *,
    checkpoints: PathLike | None = None,
    seed: Seed = 0,
    searches: int = 1,
    **settings: Any,
) -> pd.DataFrame:
    """Search from random wiring with each of several numbers of recurrent types.

    Parameters
    ----------
    task : Task
        The task.
    counts : sequence of int
        The numbers of types. Each is split into excitatory and inhibitory ones in the task's proportion.
    checkpoints : path, optional
        A folder, with which the same call resumes.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    searches : int, default 1
        Independent searches for each number. The one that scores best in its own tests is kept.
    **settings
        Further arguments of `evolve`.

    Returns
    -------
    pandas.DataFrame
        A row for each number of ``types``, with the ``trials`` of all its searches, the best ``skeleton``,
        and that skeleton's score on fresh networks, in the columns of `robustness_curves`.
    """
    checked_count(searches, "searches")
    splits = [_split(checked_task(task), count) for count in counts]
    rows = []
    for count, types in zip(counts, splits, strict=True):
        found = []
        for number in range(searches):
            name = f"{task.name}-{count}{f'-{number}' if number else ''}.checkpoint"
            checkpoint = None if checkpoints is None else Path(checkpoints) / name
            own_seed = child(seed, _FURTHER_SEARCHES, number) if number else seed
            found.append(evolve(task, types=types, checkpoint=checkpoint, seed=own_seed, **settings))
            if found[-1].stopped != "finished":
                raise KeyboardInterrupt
        best = max(found, key=lambda each: each.score).skeleton
        scores = evaluate(task, best, device="batch", seed=seed).scores.mean(axis=1)
        row = {"task": task.name, "types": count, "trials": sum(each.trials for each in found)}
        rows.append(row | summary(task, scores) | {"skeleton": best})
    return pd.DataFrame(rows)


def _split(task: Task, count: int) -> tuple[int, int]:
    """``count`` recurrent types as excitatory and inhibitory ones, in the task's own proportion."""
    most = task.layout.per_column if isinstance(task.layout, Grid) else None
    if whole_number(count, "the number of types", maximum=MOST_TYPES) > (most or count):
        raise InputError(
            f"A minicolumn of {task.name} has {most} recurrent neurons, too few for {count} types."
        )
    excitatory, inhibitory = task.recurrent_types
    inhibiting = min(max(round(count * inhibitory / (excitatory + inhibitory)), 1), count - 1)
    return count - inhibiting, inhibiting
