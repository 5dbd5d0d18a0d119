"""Says what a search saw, when it ends no better than chance."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from brian2wiring import Device
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.classification import UNDECIDED, Classification
from skeletons.evaluation.evaluation import Evaluation
from skeletons.evaluation.observers import input_is_spatial, observer_score
from skeletons.evaluation.task import Task

#: A score no more than this above chance has not been learned.
NEAR_CHANCE = 0.1
_SILENT_HZ, _TRIALS, _STRETCHES = 0.05, 60, 8


def is_at_chance(task: Task, fresh: Evaluation) -> bool:
    """Whether a score is hardly above that of guessing, or of a constant answer."""
    if task.classes:
        return fresh.score <= task.chance + NEAR_CHANCE
    plain = [fresh.baselines[name] for name in ("constant", "motionless") if name in fresh.baselines]
    if not plain:  # A task's own score may well be negative.
        return abs(fresh.score - task.chance) <= 0.02
    return fresh.score <= max(plain) + 0.02 * abs(max(plain))


def diagnosis(
    task: Task,
    skeleton: Skeleton,
    free: Sequence[str],
    rates_Hz: Mapping[str, float],
    device: Device,
    seed: Seed,
) -> str:
    """Sentences on what stood in the way."""
    seen = list(_symmetry(task, skeleton, free, seed)) or list(
        _silence(task, skeleton, rates_Hz, device, seed)
    )
    advice = seen or [
        "The outputs fire, but not by the input. Try another seed, more generations, or more types."
    ]
    return " ".join(["The search ended at chance.", *advice])


def _symmetry(task: Task, skeleton: Skeleton, free: Sequence[str], seed: Seed) -> Iterator[str]:
    if not isinstance(task, Classification):
        return
    neurons = skeleton.sample(task.layout).neurons
    if (observer_score(task, neurons, seed, _STRETCHES) or 0) > task.chance + NEAR_CHANCE:
        return
    alike = "Summed over the neurons of each input type, the classes look alike."
    if not input_is_spatial(task, neurons.take("input")):
        yield f"{alike} Check that the targets follow from the input, and give each channel its own type."
    elif "offsets" not in free and not skeleton.has_direction:
        yield (
            f"{alike} They differ in where the spikes fall, and wiring that depends on distance alone "
            "answers a stimulus and its mirror image in the same way. If the classes are mirror images, no "
            "free parameter can break that symmetry: add --free offsets --free sigmas."
        )


def _silence(
    task: Task, skeleton: Skeleton, rates_Hz: Mapping[str, float], device: Device, seed: Seed
) -> Iterator[str]:
    silent = {name for name, rate in rates_Hz.items() if rate < _SILENT_HZ}
    recurrent, outputs = (
        set(np.array(skeleton.names)[each])
        for each in (skeleton.recurrent, np.equal(skeleton.roles, "output"))
    )
    if recurrent <= silent:
        yield "All recurrent types are silent. Give more input spikes, or stronger weights, or mask less."
    elif outputs <= silent:
        yield "The outputs are silent, though other types fire. Is the wiring onto them masked or frozen?"
    elif isinstance(task, Classification):
        table = skeleton.sample(task.layout, child(seed, 0))
        trials = task.trials(table.neurons.take("input"), _TRIALS, generator(seed, 1))
        spikes = task.play([table], [trials], device, 0.0, child(seed, 2))[0]
        if (quiet := np.mean(spikes.counts(task.duration - task.window).sum(axis=1) == 0)) > 0.5:
            yield f"In {quiet:.0%} of trials the outputs are silent within the window. Try a longer one."
        elif (tied := np.mean(task.readout(spikes) == UNDECIDED)) > 0.5:
            yield f"In {tied:.0%} of trials the leading outputs are tied, as when all fire at their limit."
