"""How many recurrent types does a task need?"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import whole_number
from skeletons.evaluation.task import Task, checked_task
from skeletons.evolution.search import Evolution, evolve


def split_types(task: Task, count: int) -> tuple[int, int]:
    """``count`` recurrent types as excitatory and inhibitory ones, in the task's own proportion."""
    excitatory, inhibitory = task.recurrent_types
    share = round(whole_number(count, "the number of types") * inhibitory / (excitatory + inhibitory))
    inhibiting = min(max(share, 1), count - 1)
    return count - inhibiting, inhibiting


def compare_types(
    task: Task, counts: Sequence[int], *, checkpoints: PathLike | None = None, **settings: Any
) -> dict[int, Evolution]:
    """One search, with the same settings, for each number of recurrent types. Ctrl-C ends them all.

    ``checkpoints`` is a folder. The other arguments are those of `evolve`.
    """
    results = {}
    for count in counts:
        checkpoint = None if checkpoints is None else Path(checkpoints) / f"{task.name}-{count}.checkpoint"
        types = split_types(checked_task(task), count)
        results[count] = evolve(task, types=types, checkpoint=checkpoint, **settings)
        if results[count].stopped != "finished":
            break
    return results
