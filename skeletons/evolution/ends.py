"""Gives a circuit that has no inputs and outputs, such as a published one, those of a task."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from brian2wiring import InputError
from skeletons.description.data import SkeletonData
from skeletons.description.projections import AT_LEAST_ONE, Projection
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task

_USUAL_PROBABILITY, _SPREAD = 0.15, 1.2


def with_ends_of_task(task: Task, circuit: Skeleton, rng: np.random.Generator) -> Skeleton:
    """The circuit, with the task's types if it has only recurrent ones.

    They stand in for its largest excitatory type: an input has the weights that it sends, and an output its
    model and all that acts on it from outside, unless the task gives the output a model.
    """
    if not circuit.recurrent.all():
        return circuit
    if taken := sorted({*task.inputs, *task.outputs} & set(circuit.names)):
        raise InputError(
            f'The start and the task {task.name} both have a type "{taken[0]}". Rename one of them.'
        )
    sizes = SkeletonData.type_counts(circuit, task.layout) * np.equal(circuit.roles, "excitatory")
    model, settings = circuit.kinds[like := int(sizes.argmax())], circuit.wirings.settings()
    shared = {name: getattr(model, name) for name in ("model", "values", "background", "current", "noise")}
    outputs = {name: kind if kind.model else replace(kind, **shared) for name, kind in task.outputs.items()}
    projections = list(circuit.projections)
    for k, name in enumerate(circuit.names):
        for source, target, own in (("input", name, settings[like, k]), (name, "output", settings[k, like])):
            if own.weight is not None:
                projections.append(Projection(source, target, weight=own.weight, rule=AT_LEAST_ONE))
    whole = circuit.replace(
        types={**task.inputs, **circuit.types, **outputs}, projections=projections, layout=task.layout
    )
    is_new = whole.allowed & ~np.outer(whole.recurrent, whole.recurrent)
    drawn = (_USUAL_PROBABILITY * rng.lognormal(0, _SPREAD, is_new.shape)).clip(0, 0.9)
    return whole.with_values(probabilities=np.where(is_new, drawn, whole.probabilities))
