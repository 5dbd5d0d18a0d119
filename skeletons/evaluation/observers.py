"""What a task's input gives away to an observer who has no network."""

from __future__ import annotations

import numpy as np

from brian2wiring import Neurons, Spikes
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, generator
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task, Trials

_KNOWN_TRIALS, _TESTED_TRIALS, _NEIGHBOURS = 1500, 500, 25
_BINS, _TRIALS_FOR_SPACE = 8, 64
#: Neighbours whose departures from their type's mean correlate by more than this see a spatial stimulus.
_LEAST_CORRELATION = 0.05


def observer_score(task: Task, neurons: Neurons, seed: Seed, n_bins: int = 1) -> float | None:
    """The score of answering as in the known trials whose input types have the most similar spike counts.

    The counts are taken in ``n_bins`` stretches of time. For a target for each neuron, only those of its own
    minicolumn are seen. None stands for a task that is neither a `Classification` nor a `Regression`.
    """
    if not isinstance(task, Classification | Regression):
        return None
    inputs = neurons.take("input")
    known, tested = (
        task.trials(inputs, n, generator(seed, k)) for k, n in enumerate((_KNOWN_TRIALS, _TESTED_TRIALS))
    )
    by_neuron = isinstance(task, Regression) and not task.by_type
    seen = inputs.type_index[:, None] == np.arange(len(inputs.types))
    if by_neuron:
        outputs = neurons.take("output")
        apart = np.nan_to_num(
            np.hypot(outputs.x_um[:, None] - inputs.x_um, outputs.y_um[:, None] - inputs.y_um)
        )
        seen = (apart == apart.min(axis=1, keepdims=True))[:, :, None] & seen
    features = [
        np.einsum("tbn,onk->tobk", _binned(task, each.inputs, n_bins), seen.reshape(-1, *seen.shape[-2:]))
        for each in (known, tested)
    ]
    theirs, ours = [each.reshape(-1, n_bins * len(inputs.types)) for each in features]
    return float(np.mean(task.score(_answers(task, known, theirs, ours, by_neuron), tested.targets)))


def _answers(task: Task, known: Trials, theirs: FloatArray, ours: FloatArray, by_neuron: bool) -> np.ndarray:
    from scipy.spatial import KDTree

    targets = np.asarray(known.targets, float)
    # Counts are often equal, and the tree would then always choose the same few trials.
    theirs = theirs + generator(0).uniform(-0.01, 0.01, theirs.shape)
    nearest = KDTree(theirs).query(ours, _NEIGHBOURS * (10 if by_neuron else 1))[1]
    if isinstance(task, Classification):
        return (targets[nearest][..., None] == np.arange(len(task.classes))).sum(axis=1).argmax(axis=1)
    if getattr(task, "up_to_scale", False):
        targets = targets / (np.linalg.norm(targets, axis=1, keepdims=True) + 1e-30)
    return (
        targets.ravel()[nearest].mean(axis=1).reshape(-1, targets.shape[1])
        if by_neuron
        else targets[nearest].mean(axis=1)
    )


def input_is_spatial(task: Task, inputs: Neurons) -> bool:
    """Whether an input neuron's spikes say more of its nearest neighbour's than of the rest of its type."""
    counts = _binned(task, task.trials(inputs, _TRIALS_FOR_SPACE, generator(0)).inputs, _BINS)
    for kind in range(len(inputs.types)):
        own = np.flatnonzero(inputs.type_index == kind)
        departures = counts[..., own] - counts[..., own].mean(axis=2, keepdims=True)
        apart = inputs.distance_um(own[:, None], own) + np.diag(np.full(len(own), np.inf))
        if len(own) > 2 and departures.any() and not np.isnan(apart).any():
            correlation = (departures * departures[..., apart.argmin(axis=1)]).sum() / (departures**2).sum()
            chance = 5 / np.sqrt(np.count_nonzero(departures))
            if abs(correlation + 1 / (len(own) - 1)) > max(_LEAST_CORRELATION, chance):
                return True
    return False


def _binned(task: Task, spikes: Spikes, n_bins: int) -> FloatArray:
    """Spike counts with shape (trials, stretches of time, input neurons)."""
    edges = [task.duration * k / n_bins for k in range(n_bins + 1)]
    return np.stack([spikes.of("input").counts(*edges[k : k + 2]) for k in range(n_bins)], axis=1).astype(
        float
    )
