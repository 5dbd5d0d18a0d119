"""Damage to a network, as in Figure 7 of Stöckl, Lang and Maass. Each takes a table and returns one."""

import numpy as np

from brian2wiring import InputError, SynapseTable
from brian2wiring.models import BUILTIN_MODELS
from brian2wiring.network.connections import ConnectionTable
from brian2wiring.network.neurons import Selection
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.layouts import Layout
from skeletons.description.skeleton import Skeleton
from skeletons.sampling.drafts import Draft
from skeletons.sampling.statistics import connection_probability

#: The limit on jitter and noise.
LARGEST_AMPLITUDE = 1000


def prune_unlikely(
    table: SynapseTable, skeleton: Skeleton | Draft, share: float, seed: Seed = 0
) -> SynapseTable:
    """Remove ``share`` of the synapses, those of the lowest connection probability first.

    Among equally likely synapses, the choice is random.

    Parameters
    ----------
    table : SynapseTable
        A network.
    skeleton : Skeleton
        The skeleton that the network was drawn from.
    share : float
        From 0 to 1.
    seed : int or SeedSequence, default 0
        One seed gives one result.

    Returns
    -------
    SynapseTable
    """
    probability = connection_probability(skeleton, table, table.connections.pre, table.connections.post)
    return _without_lowest(table, probability, fraction(share, "share"), generator(seed))


def prune_at_random(table: SynapseTable, share: float, seed: Seed = 0) -> SynapseTable:
    """Remove ``share`` of the synapses, each as likely as any other.

    Parameters
    ----------
    table : SynapseTable
        A network.
    share : float
        From 0 to 1.
    seed : int or SeedSequence, default 0
        One seed gives one result.

    Returns
    -------
    SynapseTable
    """
    return _without_lowest(table, np.zeros(table.n_connections), fraction(share, "share"), generator(seed))


def prune_and_regrow(
    table: SynapseTable,
    skeleton: Skeleton | Draft,
    share: float,
    seed: Seed = 0,
    layout: Layout | None = None,
) -> SynapseTable:
    """`prune_unlikely`, and then as many new synapses, each on a pair with a chance in proportion to its P.

    A new synapse has the skeleton's weight and delay, and the synapse model of its pair, or of its pair of
    types. ``layout`` is the one that the table was sampled in, if that was not the skeleton's own.

    Parameters
    ----------
    table : SynapseTable
        A network.
    skeleton : Skeleton
        The skeleton that the network was drawn from.
    share : float
        From 0 to 1.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    layout : Layout, optional
        By default the skeleton's own.

    Returns
    -------
    SynapseTable
    """
    pruned = prune_unlikely(table, skeleton, share, seed)
    missing = table.n_synapses - pruned.n_synapses
    parts, attempt, size = [pruned.connections], 0, table.n_neurons - len(table.drives)
    while missing:
        attempt += 1
        fresh = skeleton.sample(layout, child(seed, attempt, 0))
        if not np.array_equal(fresh.neurons.name, table.neurons.name[:size]):
            raise InputError("The table's neurons are not those of the skeleton in this layout.")
        surplus = 1 - missing / max(fresh.n_synapses, missing)
        grown = prune_at_random(fresh, surplus, child(seed, attempt, 1)).connections
        parts.append(grown.with_models_of(table.connections, table.neurons.type_index))
        missing -= int(grown.count.sum())
    if len(parts) == 1:
        return table
    return table._derived(connections=ConnectionTable.joined(parts).merged(table.n_neurons))


def jitter_counts(table: SynapseTable, amplitude: float, seed: Seed = 0) -> SynapseTable:
    """Scale each multiplicity by a factor uniform in 1 ± ``amplitude``, to the nearest count not below 0.

    Parameters
    ----------
    table : SynapseTable
        A network.
    amplitude : float
        The greatest change, as a share of the multiplicity.
    seed : int or SeedSequence, default 0
        One seed gives one result.

    Returns
    -------
    SynapseTable
    """
    amplitude = fraction(amplitude, "amplitude", LARGEST_AMPLITUDE)
    factor = 1 + amplitude * generator(seed).uniform(-1, 1, table.n_connections)
    return _with_counts(table, np.rint(table.connections.count * factor).astype(np.int32))


def delete_neurons(
    table: SynapseTable, share: float = 1.0, seed: Seed = 0, among: Selection | None = None
) -> SynapseTable:
    """Cut off ``share`` of the neurons ``among``; by default, of all recurrent and output neurons.

    ``delete_neurons(table, among="E2")`` deletes a whole type. A deleted neuron loses every synapse, gap
    junction and drive, and never fires, but keeps its row, so that a task still finds its pixels and classes.

    Parameters
    ----------
    table : SynapseTable
        A network.
    share : float, default 1.0
        From 0 to 1.
    seed : int or SeedSequence, default 0
        One seed gives one result.
    among : selection, optional
        A type, a role, or names or indices of neurons.

    Returns
    -------
    SynapseTable
    """
    neurons = table.neurons
    candidates = np.flatnonzero(neurons.role != "input") if among is None else neurons.indices(among)
    alive = np.ones(len(neurons), bool)
    n_deleted = round(fraction(share, "share") * len(candidates))
    alive[generator(seed).permutation(candidates)[:n_deleted]] = False
    table = table._renumbered(neurons, np.where(alive, np.arange(len(neurons)), -1))
    deleted = np.flatnonzero(~alive & (neurons.role != "input"))
    # The built-in models are silent without input, and a search is faster if it keeps its neurons.
    may_fire = neurons.stimulation.features or set(neurons.models_of(deleted)) - set(BUILTIN_MODELS.values())
    return table.with_silenced(deleted) if may_fire and len(deleted) else table


def _without_lowest(
    table: SynapseTable, rank: FloatArray, share: float, rng: np.random.Generator
) -> SynapseTable:
    doomed = round(share * table.n_synapses)
    if not doomed:
        return table
    count = table.connections.count
    threshold = np.partition(np.repeat(rank, count), doomed - 1)[doomed - 1]
    # Probabilities that differ only by rounding are equal.
    tied = np.isclose(rank, threshold, rtol=1e-9, atol=0)
    removed = np.where((rank < threshold) & ~tied, count, 0)
    removed[tied] = rng.multivariate_hypergeometric(count[tied], doomed - removed.sum(), method="count")
    return _with_counts(table, count - removed)


def _with_counts(table: SynapseTable, counts: IntArray) -> SynapseTable:
    return table._derived(connections=table.connections.with_counts(counts))
