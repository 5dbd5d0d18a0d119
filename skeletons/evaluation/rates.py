"""How fast a network's types fire while it works on a task."""

from __future__ import annotations

import numpy as np

from brian2wiring import Device, SynapseTable, simulate
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task, overrides

_NETWORKS, _TRIALS = 4, 24


def has_rates(task: Task) -> bool:
    """Whether all neurons can be watched. A task with a play of its own may show the outputs alone."""
    return hasattr(task, "episode") or not overrides(task, "play")


def type_rates_Hz(task: Task, table: SynapseTable, n_trials: int, device: Device, seed: Seed) -> FloatArray:
    """The mean of each type over its neurons and over some trials or one episode, with 0 for an input."""
    neurons = table.neurons
    if hasattr(task, "episode"):
        fired = np.concatenate(task.episode(table, device, seed).fired)
        each = fired.mean(axis=0) / float(task.dt)
    else:
        trials = task.search_trials(neurons.take("input"), n_trials, generator(seed, 0), 1.0)
        spikes = simulate(table, task.duration, trials.inputs, device=device, dt=task.dt, seed=child(seed, 1))
        each = spikes.counts().mean(axis=0) / float(task.duration)
    return np.bincount(neurons.type_index, each * (neurons.role != "input")) / np.bincount(neurons.type_index)


def rates_by_type_Hz(task: Task, skeleton: Skeleton, device: Device, seed: Seed) -> dict[str, float]:
    """The rates of all types but the inputs, over a few fresh networks. Empty without `has_rates`."""
    if not has_rates(task):
        return {}
    tables = (skeleton.sample(task.layout, child(seed, k, 0)) for k in range(_NETWORKS))
    rates = np.mean(
        [type_rates_Hz(task, table, _TRIALS, device, child(seed, k, 1)) for k, table in enumerate(tables)],
        axis=0,
    )
    return {
        name: rate
        for name, role, rate in zip(skeleton.names, skeleton.roles, rates.tolist(), strict=True)
        if role != "input"
    }


def highest_rate(rates_Hz: dict[str, float]) -> str:
    """A sentence that names the fastest type, or nothing."""
    name = max(rates_Hz, key=rates_Hz.__getitem__, default=None)
    return (
        "" if name is None else f"The highest mean rate of a type is {rates_Hz[name]:.0f} Hz, that of {name}."
    )
