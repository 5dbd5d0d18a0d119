"""Finds a task, and the skeleton that ships with it, by name."""

import sys
from importlib import import_module
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

import cloudpickle
import pandas as pd

from brian2wiring.errors import InputError, suggestion
from skeletons import Skeleton, Task
from skeletons.evaluation.checking import checked_task
from tasks.ant import Ant
from tasks.images import Coincidence, Contrast, Surround
from tasks.memory import Longer, Match
from tasks.motifs import Motifs
from tasks.motion import Motion
from tasks.patterns import Patterns
from tasks.pole import Pole
from tasks.timing import Timing
from tasks.transfer import TRANSFER_TASKS

_TASKS: dict[str, type[Task]] = {
    "timing": Timing,
    "patterns": Patterns,
    "contrast": Contrast,
    "coincidence": Coincidence,
    "ant": Ant,
    "match": Match,
    "longer": Longer,
    "pole": Pole,
    "motifs": Motifs,
    "surround": Surround,
    "motion": Motion,
    **TRANSFER_TASKS,
}
#: The tasks of the paper, and our own small ones.
TASK_NAMES, EXAMPLE_NAMES = tuple(_TASKS)[:5], tuple(_TASKS)[5:]
_EVOLVED = Path(__file__).parent / "evolved"
_PUBLISHED, _TUNED = Path(__file__).parent / "published", Path(__file__).parent / "tuned"
#: The score of each open-loop task against its number of recurrent types, from ``compare-types``.
TYPE_SCORES = _EVOLVED / "types.csv"


def task_named(name: str) -> Task:
    """One of our tasks, or a user's own.

    Parameters
    ----------
    name : str
        One of `TASK_NAMES` or `EXAMPLE_NAMES`, or ``module:name``. The module is looked for in the current
        folder first, even if it is called ``tasks``, and is imported as Python would.

    Returns
    -------
    Task

    Raises
    ------
    InputError
        If there is no such task, or its module cannot be imported.
    """
    if name in _TASKS:
        return _TASKS[name]()
    module_name, colon, attribute = name.partition(":")
    if not colon or not module_name or not attribute:
        raise InputError(f'"{name}" is not a task.{suggestion(name, _TASKS)} Name your own as module:name.')
    sys.path.insert(0, folder := str(Path.cwd()))
    try:
        module = _module(module_name.removesuffix(".py"))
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


def _module(name: str) -> ModuleType:
    """The module of that name. A file here gets another name if a loaded module already has its own."""
    path = Path(f"{name}.py").absolute()
    if (
        not path.is_file()
        or name not in sys.modules
        or getattr(sys.modules[name], "__file__", "") == str(path)
    ):
        return import_module(name)
    specification = spec_from_file_location(f"{name}_in_the_current_folder", path)
    assert specification is not None
    assert specification.loader is not None
    sys.modules[specification.name] = module = module_from_spec(specification)
    specification.loader.exec_module(module)
    return module


def skeleton_names() -> list[str]:
    """The names of the skeletons that ship with the package."""
    return sorted(_shipped_files())


def _shipped_files() -> dict[str, Path]:
    return {path.stem: path for folder in (_EVOLVED, _PUBLISHED, _TUNED) for path in folder.glob("*.toml")}


def shipped_skeleton(name: str) -> Skeleton:
    """A skeleton that ships with the package. Its ``notes`` say how it was made.

    Parameters
    ----------
    name : str
        One of `TASK_NAMES` gives a skeleton that never changes. With ``"-found"`` after it, or after
        ``"pole"``, ``"motifs"``, ``"surround"`` or ``"motion"``, it gives
        one that `evolve` found from random wiring, and that may improve. ``"patterns-free"``,
        ``"contrast-free"`` and ``"ant-free"`` were found likewise, with parameters for each pair of types.
        ``"potjans"``, ``"brunel"`` and ``"coba"`` are published circuits. ``"v1"`` and ``"paradox"`` are
        tuned to the rates of `shipped_recordings`.

    Returns
    -------
    Skeleton

    Raises
    ------
    InputError
        If no skeleton has that name.
    """
    if name not in skeleton_names():
        raise InputError(f'No skeleton ships for "{name}".{suggestion(name, skeleton_names())}')
    return Skeleton.load(_shipped_files()[name])


def shipped_recordings(name: str) -> pd.DataFrame:
    """The rates that a shipped skeleton was tuned to, as `tune` takes them. Its ``notes`` give the credit.

    Parameters
    ----------
    name : str
        ``"v1"`` or ``"paradox"``.

    Returns
    -------
    DataFrame

    Raises
    ------
    InputError
        If no skeleton of that name was tuned.
    """
    if name not in (tuned := sorted(path.stem for path in _TUNED.glob("*.csv"))):
        raise InputError(f'No recordings ship for "{name}".{suggestion(name, tuned)}')
    return pd.read_csv(_TUNED / f"{name}.csv")
