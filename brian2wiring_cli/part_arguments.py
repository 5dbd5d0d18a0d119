"""The options that say which part of a combined skeleton works on a task, and what the others do."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from skeletons import Part, Skeleton, Task

PartName = Annotated[
    str | None,
    typer.Option("--part", help="The part of a combined skeleton.  [default: the one that fits the task]"),
]
Busy = Annotated[
    list[str] | None,
    typer.Option(
        metavar="PART=TASK",
        help="The task of another part, or none. Repeat it.  [default: the task that it is named after]",
    ),
]
_logger = logging.getLogger("brian2wiring.skeletons")


def chosen_part(
    task: Task, skeleton: Skeleton, name: str | None = None, busy: Sequence[str] | None = None
) -> Part | None:
    """The part that works on the task, or None for a skeleton that is to be taken whole."""
    from brian2wiring import InputError
    from skeletons import Part
    from skeletons.combining.names import parts_of
    from tasks import task_named

    parts = parts_of(skeleton)
    if not (name or busy) and (not parts or _fits(task, skeleton.roles)):
        return None
    if not parts:
        raise InputError("--part and --busy are for a skeleton that combine has made, and this has no parts.")
    name, given = name or _fitting_part(task, skeleton), dict[str, str]()
    for text in busy or ():
        part, _, given[part] = text.partition("=")
        if not given[part] or part == name:
            raise InputError(
                f'--busy is "{text}", but must name another part and its task, as in mine=match.'
            )
    others = {part: _own_task(skeleton, part) for part in parts if part != name and part not in given}
    others |= {part: None if each == "none" else task_named(each) for part, each in given.items()}
    chosen = Part(skeleton, name, {name: task} | {part: each for part, each in others.items() if each})
    doings = (
        f"{part} is busy with {each.name}" if each else f"{part} is idle" for part, each in others.items()
    )
    _logger.warning(
        f"The part {name} works on {task.name}, while {' and '.join(doings)}. --busy changes that."
    )
    return chosen


def _roles(skeleton: Skeleton, part: str) -> list[str]:
    from skeletons.combining.names import types_of

    return [skeleton.roles[skeleton.names.index(name)] for name in types_of(skeleton, part)]


def _fits(task: Task, roles: Sequence[str]) -> bool:
    return (roles.count("input"), roles.count("output")) == (len(task.inputs), len(task.outputs))


def _fitting_part(task: Task, skeleton: Skeleton) -> str:
    """The one part that has the task's numbers of types, or among several the one that is named after it."""
    from brian2wiring import InputError
    from skeletons.combining.names import parts_of

    fitting = [part for part in parts_of(skeleton) if _fits(task, _roles(skeleton, part))]
    named = [part for part in fitting if part.removesuffix("-found") == task.name]
    if len(candidates := named or fitting) == 1:
        return candidates[0]
    if candidates:
        raise InputError(
            f"The parts {', '.join(candidates)} all fit the task {task.name}. Choose with --part."
        )
    raise InputError(
        f"None of the parts {', '.join(parts_of(skeleton))} has the numbers of input and output types that "
        f"the task {task.name} needs, which are {len(task.inputs)} and {len(task.outputs)}."
    )


def _own_task(skeleton: Skeleton, part: str) -> Task | None:
    """The shipped task that a part is named after, if it fits and is no closed loop."""
    from brian2wiring import InputError
    from skeletons import Control
    from tasks import task_named

    try:
        # A name in a file must never make us import a module, as one with a colon would.
        task = task_named(part.removesuffix("-found").replace(":", ""))
    except InputError:
        return None
    return task if _fits(task, _roles(skeleton, part)) and not isinstance(task, Control) else None
