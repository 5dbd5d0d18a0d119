"""Finds the mistakes that people make in writing a task, before any long work is spent on it."""

import logging

import numpy as np

from brian2wiring import InputError, Neurons, Spikes
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import generator
from skeletons.description.layouts import Layout
from skeletons.description.parts import NeuronType
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, Trials, overrides

_TRIALS_TO_CHECK = 96
_logger = logging.getLogger("brian2wiring.skeletons")


def checked_task(task: object) -> Task:
    """A task, once it is clear that it says all that a task must."""
    if not isinstance(task, Task):
        raise InputError(f"{task!r} is not a task. Give an instance of a subclass of skeletons.Task.")
    task.check_definition()
    for name in ("layout", "duration", "inputs", "outputs"):
        if not hasattr(task, name):
            raise InputError(f"The task {task.name} lacks its attribute {name}.")
    if not isinstance(task.layout, Layout):
        raise InputError(f"The layout of {task.name} is {task.layout!r}, but must be like Grid(4, 4, 13).")
    for role, types in (("input", task.inputs), ("output", task.outputs)):
        kinds = types.values() if hasattr(types, "values") else [None]
        if not all(isinstance(kind, NeuronType) and kind.role == role for kind in kinds):
            raise InputError(
                f"The {role}s of {task.name} must map names to types, as in "
                f'{{"a": NeuronType("{role}", per_column=1)}}.'
            )
    for name in task.inputs.keys() & task.outputs.keys():
        raise InputError(f'The task {task.name} calls an input and an output "{name}". Rename one of them.')
    duration = magnitude(task.duration, "ms", f"The duration of {task.name}", positive=True)
    window = task.window if isinstance(task, Classification | Regression) else None
    if window is not None and magnitude(window, "ms", f"The window of {task.name}", positive=True) > duration:
        raise InputError(f"The window of {task.name} is {window}, which is longer than its duration.")
    return task


def checked_trials(task: Task, trials: object, n: int) -> Trials:
    """What a task's ``trials`` returned, once it is clear that it is what was asked for."""
    if not isinstance(trials, Trials):
        remedy = "Trials(spikes, targets)" + (", and not the bare pair" if isinstance(trials, tuple) else "")
        raise InputError(f"The trials of {task.name} are a {type(trials).__name__}. Return {remedy}.")
    if not isinstance(trials.inputs, Spikes):
        kind = type(trials.inputs).__name__
        raise InputError(f"The inputs in the trials of {task.name} are a {kind}, but must be Spikes.")
    if overrides(task, "play"):
        return trials
    if trials.inputs.n_trials != n:
        raise InputError(
            f"The task {task.name} was asked for {n} trials, but its spikes have {trials.inputs.n_trials}. "
            "Make them with n_trials=n."
        )
    if np.shape(trials.targets)[:1] != (n,):
        raise InputError(
            f"The targets of {task.name} have shape {np.shape(trials.targets)}, but {n} trials need one each."
        )
    task.check_targets(trials.targets)
    return trials


def check_task_works(task: Task, skeleton: Skeleton) -> None:
    """Draw some trials, and score a silent network on them."""
    neurons = skeleton.sample(task.layout).neurons
    inputs, n = neurons.take("input"), _TRIALS_TO_CHECK
    trials = checked_trials(task, task.trials(inputs, n, generator(0)), n)
    checked_trials(task, task.search_trials(inputs, n, generator(0), 1.0), n)
    if not overrides(task, "play"):
        _check_open_loop(task, trials, neurons)


def _check_open_loop(task: Task, trials: Trials, neurons: Neurons) -> None:
    """Warn of trials that a network cannot tell apart, or that the same seed does not repeat."""
    n = trials.inputs.n_trials
    if not (trials.inputs.time_ms < magnitude(task.duration, "ms", "duration")).any():
        _logger.warning(
            f"No input spike of {task.name} falls within its duration. Check the unit of the times."
        )
    again = task.trials(neurons.take("input"), n, generator(0))
    if again.inputs != trials.inputs or not np.array_equal(again.targets, trials.targets):
        _logger.warning(
            f"The trials of {task.name} differ for the same rng, so this search cannot be repeated or "
            "resumed. Take all chance from that argument, and none from numpy.random."
        )
    task.score(task.readout(Spikes(neurons.take("output"), n_trials=n)), trials.targets)
