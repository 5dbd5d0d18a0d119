"""Controls, which show what a score was earned by."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from brian2 import ms, um

from brian2wiring import Device, Neurons, Spikes, SynapseTable
from brian2wiring.spikes import times_of
from brian2wiring.support.arrays import BoolArray
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed, child
from skeletons.control.task import Control
from skeletons.damage.conditions import CLEAN, Condition
from skeletons.description.layouts import Grid, Layout
from skeletons.description.parts import RECURRENT
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.checking import checked_task
from skeletons.evaluation.evaluation import evaluate
from skeletons.evaluation.observers import observer_score
from skeletons.evaluation.task import Task, Trials, matched_skeleton, overrides


def controls(
    task: Task,
    skeleton: Skeleton,
    *,
    networks: int | None = None,
    trials: int | None = None,
    condition: Condition = CLEAN,
    device: str | Device = "numpy",
    seed: Seed = 0,
    progress: bool = False,
) -> dict[str, float]:
    """What a skeleton scores when one thing at a time is taken away, and what its input gives away.

    - ``times shuffled``: each input neuron keeps its number of spikes, at random steps while there is input.
    - ``lateral connections cut``: on a grid, only connections within a minicolumn are left.
    - ``without inhibition``: inhibitory neurons send nothing.
    - ``without recurrence``: excitatory and inhibitory neurons hear the inputs alone.
    - ``without offsets``: for a skeleton that has any.
    - ``on a larger grid``: for such a skeleton, with each side half as long again. It fails if the networks
      read their borders. A task whose trials cannot take that size has no such control.
    - ``no delay`` and ``senses frozen``: for a closed loop, in place of shuffled times.
    - ``observer of input counts``: no network, but the answer of the known trials in which each input type
      fired most nearly as often. For a target for each neuron, it sees that neuron's minicolumn alone.

    Parameters
    ----------
    task : Task
        The task.
    skeleton : Skeleton
        A skeleton for the task.
    networks, trials : int, optional
        As for `evaluate`.
    condition : Condition, default no damage
        Holds in every control.
    device : str or Device, default "numpy"
        Where the networks run.
    seed : int or SeedSequence, default 0
        It gives the networks and trials that it gives in `evaluate`.
    progress : bool, default False
        Whether to show progress.

    Returns
    -------
    dict
        The score of each control that applies, by name.
    """
    layout = condition.layout_for(checked_task(task).layout)
    skeleton = matched_skeleton(task, skeleton, layout)
    scored = partial(evaluate, networks=networks, trials=trials, device=device, seed=seed, progress=progress)
    scores = {
        name: scored(changed, skeleton, condition=condition).score for name, changed in _other_tasks(task)
    }
    for name, is_cut in _CUTS.items():
        if is_cut is not _is_lateral or isinstance(layout, Grid):
            scores[name] = scored(task, skeleton, condition=_Cutting(**vars(condition), is_cut=is_cut)).score
    if any(each.offset is not None for each in skeleton.projections):
        centred = [replace(each, offset=each.offset and (0 * um, 0 * um)) for each in skeleton.projections]
        scores["without offsets"] = scored(
            task, skeleton.replace(projections=centred), condition=condition
        ).score
        if isinstance(layout, Grid):
            larger = replace(layout, rows=3 * layout.rows // 2, columns=3 * layout.columns // 2)
            with suppress(IndexError, ValueError):
                scores["on a larger grid"] = scored(
                    task, skeleton, condition=replace(condition, layout=larger)
                ).score
    if (score := observer_score(task, skeleton.sample(layout).neurons, child(seed, 1))) is not None:
        scores["observer of input counts"] = score
    return scores


def _other_tasks(task: Task) -> Iterator[tuple[str, Task]]:
    if isinstance(task, Control):
        if task.delay > 0 * ms:
            yield "no delay", task.changed(delay=0 * ms)
        yield "senses frozen", task.changed(frozen_senses=True)
    elif not overrides(task, "play"):
        shuffling = copy(task)
        vars(shuffling)["trials"] = partial(_shuffled_trials, task)
        yield "times shuffled", shuffling


def _shuffled_trials(task: Task, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
    posed, dt_ms = task.trials(inputs, n, rng), magnitude(task.dt, "ms", "dt")
    spikes = posed.inputs
    steps = np.rint(spikes.time_ms / dt_ms).astype(int)
    if not len(steps):
        return posed
    train, first, span = spikes.trial * len(spikes.neurons) + spikes.neuron, steps.min(), np.ptp(steps) + 1
    moved = np.zeros_like(steps)
    order = np.argsort(train, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(train[order])) + 1):
        moved[rows] = first + rng.choice(span, len(rows), replace=len(rows) > span)
    shuffled = Spikes(
        spikes.neurons, spikes.neuron, times_of(moved, dt_ms), spikes.trial, n_trials=spikes.n_trials
    )
    return replace(posed, inputs=shuffled)


@dataclass(frozen=True, kw_only=True)
class _Cutting(Condition):
    """A condition that also removes some connections."""

    is_cut: Callable[[SynapseTable], BoolArray]

    def network(self, skeleton: Any, layout: Layout, seed: Seed) -> SynapseTable:
        table = super().network(skeleton, layout, seed)
        connections = table.connections
        return table._derived(connections=connections.with_counts(connections.count * ~self.is_cut(table)))


def _is_lateral(table: SynapseTable) -> BoolArray:
    return table.neurons.distance_um(table.connections.pre, table.connections.post) > 0


def _is_recurrent(table: SynapseTable) -> BoolArray:
    recurrent = np.isin(table.neurons.role, RECURRENT)
    return recurrent[table.connections.pre] & recurrent[table.connections.post]


_CUTS: dict[str, Callable[[SynapseTable], BoolArray]] = {
    "lateral connections cut": _is_lateral,
    "without inhibition": lambda table: table.connections.inhibits,
    "without recurrence": _is_recurrent,
}
