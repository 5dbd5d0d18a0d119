"""Two networks that lack a skeleton's innate wiring, and are otherwise as like its sample as can be."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from brian2wiring import Neurons, Spikes, SynapseTable, simulate
from brian2wiring.formats.messages import blaming
from brian2wiring.network.weights import in_units_of_targets
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.parts import RECURRENT
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task
from skeletons.runs import ENGINE, type_means
from skeletons.sampling.laws import PairLaws

#: Rates are compared as logarithms after this is added, so that 0 and 1 Hz count as nearly alike.
_FLOOR_HZ = 5.0
_MATCHING_STEPS, _CLOSE_ENOUGH, _STARTS = 60, 0.1, 3
_MOST_PROBABLE = 0.99


def allowed_connections(neurons: Neurons) -> BoolArray:
    """The pairs of neurons that a skeleton may connect, with a row for each source."""
    require_memory(64 * len(neurons) ** 2, f"All pairs of {len(neurons):,} neurons", "Use a smaller network.")
    recurrent, is_output = np.isin(neurons.role, RECURRENT), neurons.role == "output"
    allowed = np.outer(~is_output, recurrent) | np.outer(recurrent, is_output)
    return allowed & ~np.eye(len(neurons), dtype=bool)


def shuffled(table: SynapseTable, seed: Seed) -> SynapseTable:
    """The network in which each connection ends on a neuron of any type, as far from its source as before.

    So every neuron keeps its number of connections, with their signs, strengths and, on a grid, lengths.
    Connections onto recurrent neurons stay on those, and connections onto outputs on outputs.
    """
    neurons, rng = table.neurons, generator(seed)
    rows, everyone = in_units_of_targets(table.connections, neurons), np.arange(len(neurons))
    post, is_recurrent = np.array(rows.post), np.isin(neurons.role, RECURRENT)
    order = np.argsort(rows.pre, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(rows.pre[order])) + 1) if len(rows) else ():
        source, moved = rows.pre[own[0]], everyone.copy()
        for kind in (is_recurrent, neurons.role == "output"):
            targets = np.flatnonzero(kind & (everyone != source))
            n_types = len(np.unique(neurons.type_index[targets]))
            for ring in _rings(neurons, source, rng.permutation(targets), n_types):
                moved[ring] = rng.permutation(ring)
        post[own] = moved[rows.post[own]]
    return table._derived(connections=replace(rows, post=post))


def _rings(neurons: Neurons, source: int, targets: IntArray, fewest: int) -> list[IntArray]:
    """The targets in groups at one distance from the source, which are merged until each has ``fewest``."""
    distances_um = np.nan_to_num(neurons.distance_um(source, targets)).round(6)
    order, ends = np.argsort(distances_um, kind="stable"), [0]
    for end in np.flatnonzero(np.diff(distances_um[order])) + 1:
        if end - ends[-1] >= fewest - 1 and len(targets) - end >= fewest - 1:
            ends.append(end)
    return np.split(targets[order], ends[1:])


def rates_Hz(task: Task, table: SynapseTable, inputs: Spikes, seed: Seed) -> FloatArray:
    """The mean rate of each type over some whole trials."""
    counts = simulate(table, task.duration, inputs, device=ENGINE, dt=task.dt, seed=seed).counts()
    return type_means(table.neurons, counts.mean(axis=0)) / float(task.duration)


def rate_mismatch(rates: FloatArray, wanted: FloatArray) -> FloatArray:
    """The logarithm of each type's wanted rate over its actual one."""
    return np.log((wanted + _FLOOR_HZ) / (rates + _FLOOR_HZ))


def random_like(
    skeleton: Skeleton, wanted_Hz: FloatArray, rates_of: Callable[[SynapseTable], FloatArray], seed: Seed
) -> SynapseTable:
    """A sample of a skeleton with the same types, σ and weights, random probabilities, and the wanted rates.

    Each type's excitation is raised and its inhibition lowered, or the reverse, until its rate is right.
    """
    best, least = None, np.inf
    signs = np.where(np.equal(skeleton.roles, "inhibitory"), -1, 1)[:, None]
    for start in range(_STARTS):
        drawn = _random_probabilities(skeleton, generator(seed, start, 0))
        last: FloatArray = np.zeros(len(signs))
        gain, size = np.zeros(len(signs)), np.full(len(signs), 0.4)
        for _ in range(_MATCHING_STEPS):
            probabilities = np.minimum(drawn * np.exp(signs * gain), _MOST_PROBABLE)
            with blaming("The random control"):
                table = skeleton.with_values(probabilities).sample(seed=child(seed, start, 1))
            mismatch = rate_mismatch(rates_of(table), wanted_Hz)
            if (error := np.sqrt(np.mean(mismatch[skeleton.recurrent] ** 2))) < least:
                best, least = table, error
            if least < _CLOSE_ENOUGH:
                return table
            # A type whose rate has overshot takes smaller steps.
            size = (size * np.where(mismatch * last < 0, 0.6, 1.1)).clip(0.02, 0.6)
            gain, last = gain + size * mismatch.clip(-1, 1), mismatch
    assert best is not None
    return best


def _random_probabilities(skeleton: Skeleton, rng: np.random.Generator) -> FloatArray:
    """Exponentially distributed, around the skeleton's own mean from inputs and from recurrent types."""
    wired = skeleton.allowed & PairLaws.of(skeleton).takes_probability
    drawn = rng.exponential(size=skeleton.allowed.shape) * wired
    for sources in (np.equal(skeleton.roles, "input"), skeleton.recurrent):
        if wired[sources].any():
            drawn[sources] *= skeleton.probabilities[sources][wired[sources]].mean()
    return drawn
