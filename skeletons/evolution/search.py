"""Finds a skeleton for a task: chooses the strategy, sets the driver going, and reports what it found."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from brian2wiring import Device, InputError, UnsupportedError
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.protection import exclusive
from brian2wiring.support.seeds import Seed, child
from skeletons.control.task import Control
from skeletons.description.reading import parse_skeleton
from skeletons.description.skeleton import Skeleton
from skeletons.description.writing import skeleton_text
from skeletons.evaluation.checking import check_task_works, checked_task
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.evaluation import evaluate
from skeletons.evaluation.rates import has_rates, highest_rate, rates_by_type_Hz
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, overrides, task_fingerprint
from skeletons.evolution.diagnosis import NEAR_CHANCE, diagnosis, is_at_chance
from skeletons.evolution.driver import Driver, Run
from skeletons.evolution.fitness import blaming_the_task
from skeletons.evolution.settings import GRADIENTS, Search
from skeletons.gradients.stages import KERNELS
from skeletons.journal import Journal, read_checkpoint
from skeletons.sampling.statistics import with_known_probabilities
from skeletons.workers import worker_pool

if TYPE_CHECKING:
    from distributed import Client

_NETWORKS_FOR_CLASSES = 10
#: The settings that a checkpoint names only if they are not these, as earlier ones did not know them.
_UNLESS_GIVEN = {"free": (), "target": None, "max_rate": None, "gradients_on": KERNELS}
# The first step of a seed's path, apart from those that the driver takes.
_REPORT = 10
_logger = logging.getLogger("brian2wiring.skeletons")


@dataclass(frozen=True, eq=False)
class Evolution:
    """What a search found.

    Attributes
    ----------
    skeleton : Skeleton
        The best in the search's own tests.
    score : float
        Its score in those tests. They chose the skeleton, so `evaluate` is the fair measure.
    trials : int
        All trials run, those of the gradient stages and of the tests included.
    history : pandas.DataFrame
        One row a test: ``trials`` so far, ``start``, ``fitness``, ``score`` and ``stage``.
    stopped : str
        ``"finished"``, or ``"interrupted"`` by Ctrl-C.
    by_class : dict
        For a classification that finished, the score of each class on fresh networks.
    notes : tuple of str
        What the search warned of, such as a class that sits at chance.
    rates_Hz : dict
        For a search that finished, the mean rate of each type but the inputs, on fresh networks.
    """

    skeleton: Skeleton
    score: float
    trials: int
    history: pd.DataFrame = field(repr=False)
    stopped: str
    by_class: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    rates_Hz: dict[str, float] = field(default_factory=dict)


@each_note_once()
def evolve(
    task: Task,
    *,
    seed: Seed = 0,
    checkpoint: PathLike | None = None,
    workers: int | str | Client | None = None,
    progress: bool = False,
    **settings: Any,
) -> Evolution:
    """Search for a skeleton whose samples solve a task. Ctrl-C ends the search and returns the best so far.

    By default the search starts from random wiring, and follows gradients. If the task or a neuron model lets
    none pass, it says why, and runs NES alone.

    Parameters
    ----------
    task : Task
        A `Classification`, a `Regression` or a `Control` has gradients.
    seed : int or SeedSequence, default 0
        One seed gives one result, whatever the workers.
    checkpoint : path, optional
        With this file, the same call resumes a run that was killed.
    workers : int, str or distributed.Client, optional
        A number of local processes, the address of a Dask scheduler, or its client. By default, all cores.
    progress : bool, default False
        Whether to show the stage, the best score and the time left.
    **settings
        The fields of `Search`.

    Returns
    -------
    Evolution

    Raises
    ------
    InputError
        If the task or a setting is wrong, or the checkpoint was written with other settings.
    """
    checked_task(task)
    seed, notes = child(seed), list[str]()

    note = partial(_note, notes)
    with exclusive(checkpoint):
        earlier = read_checkpoint(checkpoint)[0] if checkpoint and Path(checkpoint).is_file() else None
        search, first, remarks = _search_that_works(task, settings, seed, earlier)
        if search.strategy == GRADIENTS and search.gradients_on != KERNELS:
            if workers not in (None, 1):
                raise InputError(
                    "With gradients_on, one process has the device to itself. Leave out workers."
                )
            workers = 1
        if search.models is not None:
            first.skeleton._warn_of_conversions(search.start._conversions() if search.start else ())
        fingerprint = _fingerprint(task, search, seed, first)
        if earlier and checkpoint and _began_with_other_types(earlier, fingerprint, first, search):
            continued = Path(f"{checkpoint}.continued")
            note(
                f"The search in {checkpoint} began from other types than {task.name} starts with now, so it "
                f"cannot be replayed. A new search goes on from its best skeleton, with {continued.name}."
            )
            arguments = settings | {"start": checkpoint_skeleton(checkpoint), "strategy": search.strategy}
            found = evolve(
                task, seed=seed, checkpoint=continued, workers=workers, progress=progress, **arguments
            )
            if found.stopped == "finished":
                continued.unlink(missing_ok=True)
            return found
        journal = Journal(checkpoint, fingerprint)
        for remark in remarks:
            note(remark)
        with worker_pool(workers) as pool, reporting(f"Evolving {task.name}", 1, progress) as report:
            driver = Driver(task, search, seed, journal, pool, report)
            journal.best = lambda: skeleton_text(driver.best)
            stopped = "finished"
            try:
                driver.run()
            except KeyboardInterrupt:
                stopped = "interrupted"
            finally:
                journal.save()
    best = driver.best
    by_class, rates_Hz = _looked_over(task, search, best, seed, note) if stopped == "finished" else ({}, {})
    history = pd.DataFrame(driver.history, columns=["trials", "start", "fitness", "score", "stage"])
    return Evolution(
        best, driver.best_score, driver.trials, history, stopped, by_class, tuple(notes), rates_Hz
    )


def _looked_over(
    task: Task, search: Search, best: Skeleton, seed: Seed, note: Callable[[str], None]
) -> tuple[dict[str, float], dict[str, float]]:
    """The score of each class and the rate of each type, once all that is wrong with them has been said."""
    device, own_seed = Device.of(search.device), child(seed, _REPORT)
    fresh = evaluate(task, best, networks=_NETWORKS_FOR_CLASSES, device=device, seed=seed)
    rates_Hz = rates_by_type_Hz(task, best, device, own_seed)
    if max(rates_Hz.values(), default=0) > search.max_rate_Hz:
        note(f"The limit of {search.max_rate_Hz:g} Hz was not met. {highest_rate(rates_Hz)}")
    advice = " Try another seed, more generations, or more types."
    if is_at_chance(task, fresh):
        note(diagnosis(task, best, search.free, rates_Hz, device, own_seed))
        advice = ""
    for name, score in fresh.by_class.items():
        if score <= task.chance + NEAR_CHANCE < max(fresh.by_class.values()):
            note(
                f'The class "{name}" scores {score:.0%}, where chance is {task.chance:.0%}: the skeleton has '
                f"not learned it.{advice}"
            )
    return fresh.by_class, rates_Hz


def checkpoint_skeleton(path: PathLike) -> Skeleton:
    """The best skeleton that a search had found when it wrote a checkpoint.

    Parameters
    ----------
    path : path
        The checkpoint.

    Returns
    -------
    Skeleton

    Raises
    ------
    InputError
        If the file is not a checkpoint, or is damaged.
    """
    return parse_skeleton(read_checkpoint(path)[0]["best"], path)


def _note(notes: list[str], text: str) -> None:
    """Warn now, and keep the warning for the result."""
    notes.append(text)
    _logger.warning(text)


def _search_that_works(
    task: Task,
    settings: dict[str, Any],
    seed: Seed,
    earlier: dict[str, Any] | None,
) -> tuple[Search, Run, list[str]]:
    """The search, its first run, and what to say of it once nothing is left that could be refused.

    An unnamed strategy is the checkpoint's, or the best possible.
    """
    if earlier and "strategy" not in settings and earlier["settings"].get("strategy") in ("nes", "cma"):
        settings = settings | {"strategy": earlier["settings"]["strategy"]}
    search = Search.for_task(task, **settings)
    if search.strategy == GRADIENTS and search.gradients_on != KERNELS:
        from skeletons.gradients.scanned import jax_device  # This loads JAX.

        jax_device(search.gradients_on)
    try:
        with blaming_the_task(task):
            if search.strategy == GRADIENTS:
                _check_has_loss(task)
            first = Run.begin(task, search, seed, 0)
            check_task_works(task, first.skeleton)
        if search.strategy == GRADIENTS:
            from skeletons.gradients.circuits import check_differentiable  # This loads JAX.

            check_differentiable(first.skeleton, task.dt)
    except UnsupportedError as reason:
        if search.strategy != GRADIENTS:
            raise
        search, first, remarks = _search_that_works(task, settings | {"strategy": "nes"}, seed, None)
        remark = f"This search cannot follow gradients, and runs NES alone: {str(reason).rstrip('.')}."
        return search, first, [remark, *remarks]
    if search.max_rate is not None and not has_rates(task):
        raise InputError(
            f"The task {task.name} runs its networks by a play of its own, so max_rate cannot be held."
        )
    if any(each.pruning or each.regrowth for each in search.conditions):
        with_known_probabilities(first.skeleton)
    return search, first, list(_remarks(search, first))


def _remarks(search: Search, first: Run) -> Iterator[str]:
    """What the search does that its user may not expect."""
    if search.start is not None and search.start.scale != 1:
        yield (
            f"The start has the scale {search.start.scale:g}. The search, and its result, have the neurons, "
            "weights and currents of that size."
        )
    if search.start is not None and len(search.start.names) < len(first.skeleton.names):
        yield "The start has no inputs and outputs. It gets the task's, with weak random wiring."
    if search.strategy != GRADIENTS:
        return
    left_to_nes = ["delays"] * ("delays" in search.free)
    if first.space.laws.inputs.any() and {"sigmas", "offsets"} & set(search.free):
        left_to_nes.append("the σ and offset of a fixed number of inputs")
    if left_to_nes:
        yield f"Gradients cannot follow {' or '.join(left_to_nes)}. These are left to NES, in the polish."


def _check_has_loss(task: Task) -> None:
    """Raise an `UnsupportedError` that says how the task could get gradients, unless it has them."""
    if isinstance(task, Control):
        return
    if overrides(task, "play"):
        raise UnsupportedError(
            f"the task {task.name} runs its networks by a play of its own. A closed loop gets gradients as a "
            "subclass of skeletons.Control"
        )
    bases = [base for base in (Classification, Regression) if isinstance(task, base)]
    if not bases:
        raise UnsupportedError(
            f"the task {task.name} has no loss. It gets one as a subclass of skeletons.Classification, if "
            "its targets are classes, or of skeletons.Regression, if they are spike counts or rates"
        )
    for member in ("readout", "score") if bases[0] is Classification else ("readout",):
        if getattr(type(task), member) is not getattr(bases[0], member):
            raise UnsupportedError(
                f"the loss of {bases[0].__name__} does not know the {member} of {task.name}"
            )


def _began_with_other_types(
    earlier: dict[str, Any], fingerprint: dict[str, Any], first: Run, search: Search
) -> bool:
    """Whether a checkpoint is of this task and seed, but began from a circuit that the task no longer has."""
    theirs = earlier["settings"]
    if search.start or search.types or theirs.get("types") or search.strategy == GRADIENTS:
        return False
    same_task = all(theirs.get(name) == fingerprint[name] for name in ("task", "seed"))
    return same_task and parse_skeleton(earlier["best"], "checkpoint").names != first.skeleton.names


def _fingerprint(task: Task, search: Search, seed: np.random.SeedSequence, first: Run) -> dict[str, Any]:
    """All that the result depends on."""
    start = first.skeleton
    plain = {f.name: getattr(search, f.name) for f in fields(search) if f.name not in ("start", "models")}
    device = Device.of(search.device)
    plain["max_rate"] = search.max_rate and search.max_rate_Hz
    plain = {
        name: value
        for name, value in plain.items()
        if name not in _UNLESS_GIVEN or value != _UNLESS_GIVEN[name]
    }
    return plain | {
        "bounds": repr(dict(search.bounds)) if search.bounds else None,
        "conditions": [str(condition) for condition in search.conditions],
        "device": f"{device.name}, {device.precision}",
        "seed": " ".join(map(str, (seed.entropy, *seed.spawn_key))),
        "task": task_fingerprint(task, start),
        "start": skeleton_text(start.with_values(start.probabilities.round(6))),
    }
