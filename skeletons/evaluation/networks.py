"""One given network in place of a skeleton's samples: fitted to a task, and damaged."""

import numpy as np

from brian2wiring import InputError, SynapseTable
from brian2wiring.errors import counted, require_instance
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.damage.conditions import Condition
from skeletons.damage.perturbations import delete_neurons, jitter_counts, prune_at_random
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task, matched_network


def network_for(task: Task, table: SynapseTable) -> SynapseTable:
    """The network in the order that a task expects, by type and then row by row. A clone has another."""
    require_instance(table, SynapseTable, "table", "a SynapseTable, as from skeleton.sample()")
    neurons = table.neurons
    for role, needed in (("input", len(task.inputs)), ("output", len(task.outputs))):
        if (found := neurons.type_roles.count(role)) != needed:
            raise InputError(
                f"The task {task.name} needs {counted(needed, f'{role} type')}, but the network has {found}."
            )
    order = np.lexsort((neurons.x_um, neurons.y_um, neurons.type_index))
    return matched_network(task, table if (np.diff(order) == 1).all() else table.keep_neurons(order))


def network_under(
    task: Task, source: Skeleton | SynapseTable, condition: Condition, seed: Seed
) -> SynapseTable:
    """A sample of a skeleton, or a copy of a network, with a condition's damage done."""
    if isinstance(source, SynapseTable):
        return damaged(source, condition, seed)
    return condition.network(source, task.layout, seed)


def damaged(table: SynapseTable, condition: Condition, seed: Seed) -> SynapseTable:
    """The network under a condition. With no skeleton to ask, a weak connection counts as an unlikely one."""
    if condition.layout is not None:
        raise InputError(
            "A network has one size, and only a skeleton can be drawn on another grid. Leave the grid out, "
            "or make a skeleton of the network with fit."
        )
    if condition.regrowth:
        table = _without_weakest(table, condition.regrowth, child(seed, 100), regrows=True)
    if condition.pruning:
        table = _without_weakest(table, condition.pruning, child(seed, 101), regrows=False)
    if condition.random_pruning:
        table = prune_at_random(table, condition.random_pruning, child(seed, 102))
    if condition.jitter:
        table = jitter_counts(table, condition.jitter, child(seed, 103))
    if condition.deletion:
        table = delete_neurons(table, condition.deletion, child(seed, 104))
    return table


def _without_weakest(table: SynapseTable, share: float, seed: Seed, regrows: bool) -> SynapseTable:
    """Remove a share of the synapses, from the connections that have fewest. Among equals, chance decides.

    As many may grow again, on each connection in proportion to the synapses that it had.
    """
    rng, count = generator(seed), table.connections.count
    doomed, order = round(share * table.n_synapses), np.argsort(count + rng.random(len(count)))
    left = np.empty_like(count)
    left[order] = np.clip(count[order].cumsum() - doomed, 0, count[order])
    if regrows and doomed:
        left += rng.multinomial(doomed, count / table.n_synapses)
    return table._derived(connections=table.connections.with_counts(left))
