"""Finds a task, and the skeleton that ships with it, by name."""

import sys
from importlib import import_module
from pathlib import Path

import cloudpickle

from brian2wiring.errors import InputError, suggestion
from skeletons import Skeleton, Task
from skeletons.evaluation.task import checked_task
from tasks.ant import Ant
from tasks.images import Coincidence, Contrast
from tasks.patterns import Patterns
from tasks.timing import Timing

_TASKS: dict[str, type[Task]] = {
    "timing": Timing,
    "patterns": Patterns,
    "contrast": Contrast,
    "coincidence": Coincidence,
    "ant": Ant,
}
TASK_NAMES = tuple(_TASKS)
_EVOLVED = Path(__file__).parent / "evolved"
#: The score of each open-loop task against its number of recurrent types, from ``compare-types``.
TYPE_SCORES = _EVOLVED / "types.csv"


def task_named(name: str) -> Task:
    """One of `TASK_NAMES`, or a user's own as ``module:name``, looked for in the current folder too."""
    if name in _TASKS:
        return _TASKS[name]()
    module_name, colon, attribute = name.partition(":")
    if not colon or not module_name or not attribute:
        raise InputError(f'"{name}" is not a task.{suggestion(name, _TASKS)} Name your own as module:name.')
    sys.path.insert(0, folder := str(Path.cwd()))
    try:
        module = import_module(module_name.removesuffix(".py"))
        if not hasattr(module, attribute):
            raise InputError(f'{module_name} has no "{attribute}".{suggestion(attribute, vars(module))}')
        found = getattr(module, attribute)
        task = found() if callable(found) else found
    except Exception as error:
        raise InputError(f"The task {name} cannot be loaded: {error}") from error
    finally:
        sys.path.remove(folder)
    if Path(module.__file__ or "").is_relative_to(folder) and module.__name__.split(".")[0] != "tasks":
        # Workers cannot import from this folder, so the task's code travels with the task.
        cloudpickle.register_pickle_by_value(module)
    return checked_task(task)


def shipped_skeleton(name: str) -> Skeleton:
    """The skeleton that our search found for a task. Its ``notes`` hold the recipe."""
    if name not in TASK_NAMES:
        raise InputError(f'No skeleton ships for "{name}".{suggestion(name, TASK_NAMES)}')
    return Skeleton.load(_EVOLVED / f"{name}.toml")
