"""The arguments that commands about tasks share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from brian2wiring_cli.part_arguments import chosen_part
from brian2wiring_cli.skeleton_arguments import load_skeleton

if TYPE_CHECKING:
    from skeletons import Skeleton, Task

TaskName = Annotated[
    str,
    typer.Argument(
        metavar="TASK",
        help="timing, patterns, contrast, coincidence, ant, match, longer, pole, motifs, surround or motion; "
        "or mine:MyTask for your class MyTask in mine.py.",
    ),
]
TaskOrAll = Annotated[
    str,
    typer.Argument(
        metavar="TASK", help="As for evolve, or all for timing, patterns, contrast and coincidence."
    ),
]
SkeletonFile = Annotated[
    str | None,
    typer.Argument(help="A TOML file, or the name of a shipped skeleton. By default, the task's own."),
]
Networks = Annotated[
    int | None, typer.Option(min=1, help="How many networks to sample.  [default: the task's]")
]
TrialCount = Annotated[
    int | None, typer.Option(min=1, help="Trials for each network.  [default: the task's]")
]
Workers = Annotated[
    int | None, typer.Option(min=1, help="Processes to run on this machine.  [default: all cores]")
]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")]


def task_names(argument: str) -> list[str]:
    """The tasks that a `TaskOrAll` stands for."""
    return ["timing", "patterns", "contrast", "coincidence"] if argument == "all" else [argument]


def named_task(task_name: str) -> Task:
    """A shipped task, or a user's."""
    from brian2wiring import InputError
    from tasks.catalogue import task_named

    if task_name.lower().endswith(".toml"):
        raise InputError(f"{task_name} is a skeleton. Name the task first, as in: timing {task_name}")
    return task_named(task_name)


def task_and_skeleton(
    task_name: str, skeleton: str | None, part: str | None = None, busy: list[str] | None = None
) -> tuple[Task, Skeleton]:
    """A task, and the skeleton named or else the one that ships with it.

    For a combined skeleton, both are those of the part that works on the task.
    """
    task = named_task(task_name)
    loaded = _shipped_with(task_name) if skeleton is None else load_skeleton(skeleton)
    chosen = chosen_part(task, loaded, part, busy)
    return (task, loaded) if chosen is None else (chosen.task, chosen.skeleton)


def _shipped_with(task_name: str) -> Skeleton:
    from brian2wiring import InputError
    from tasks.catalogue import shipped_skeleton, skeleton_names
    from tasks.transfer import TRANSFER_TASKS

    task_name = "timing" if task_name in TRANSFER_TASKS else task_name
    # The found ant is slower than the designed one, and so has to be asked for.
    shipped = "ant" if task_name == "ant" else f"{task_name}-found"
    if shipped not in skeleton_names():
        raise InputError(
            f"No skeleton ships for {task_name}. Give a skeleton's file after the task. evolve makes one."
        )
    return shipped_skeleton(shipped)


def chosen_workers(workers: int | None, scheduler: str | None) -> int | str | None:
    """The ``workers`` argument of the library."""
    from brian2wiring import InputError

    if workers and scheduler:
        raise InputError("--workers counts local processes, and --scheduler has its own. Give one of them.")
    return scheduler or workers
