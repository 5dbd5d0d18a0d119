"""Damage to a network, as in Figure 7 of Stöckl, Lang and Maass. Each takes a table and returns one."""

import numpy as np

from brian2wiring import InputError, SynapseTable
from brian2wiring.network.neurons import Selection
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.quantities import fraction
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.layouts import Layout
from skeletons.description.skeleton import Skeleton
from skeletons.sampling.statistics import connection_probability


def prune_unlikely(table: SynapseTable, skeleton: Skeleton, share: float, seed: Seed = 0) -> SynapseTable:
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
    probability = connection_probability(skeleton, table)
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
    table: SynapseTable, skeleton: Skeleton, share: float, seed: Seed = 0, layout: Layout | None = None
) -> SynapseTable:
    """`prune_unlikely`, and then as many new synapses, each on a pair with a chance in proportion to its P.

    ``layout`` is the one that the table was sampled in, if that was not the skeleton's own.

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
    parts, attempt = [pruned], 0
    while missing:
        attempt += 1
        fresh = skeleton.sample(layout, child(seed, attempt, 0))
        if not np.array_equal(fresh.neurons.name, table.neurons.name):
            raise InputError("The table's neurons are not those of the skeleton in this layout.")
        surplus = 1 - missing / max(fresh.n_synapses, missing)
        parts.append(prune_at_random(fresh, surplus, child(seed, attempt, 1)))
        missing -= parts[-1].n_synapses
    if len(parts) == 1:
        return table
    columns = ("pre", "post", "count", "weight_pA", "delay_ms")
    return SynapseTable.from_rows(
        table.neurons,
        *(np.concatenate([getattr(part, name) for part in parts]) for name in columns),
        **table.settings,
    )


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
    amplitude = fraction(amplitude, "amplitude", np.inf)
    factor = 1 + amplitude * generator(seed).uniform(-1, 1, table.n_connections)
    return _with_counts(table, np.rint(table.count * factor).astype(np.int32))


def delete_neurons(
    table: SynapseTable, share: float = 1.0, seed: Seed = 0, among: Selection | None = None
) -> SynapseTable:
    """Cut off ``share`` of the neurons ``among``; by default, of all recurrent and output neurons.

    ``delete_neurons(table, among="E2")`` deletes a whole type. A deleted neuron loses every synapse
    but keeps its row, so that a task still finds its pixels and classes.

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
    return table.keep_connections(alive[table.pre] & alive[table.post])


def _without_lowest(
    table: SynapseTable, rank: FloatArray, share: float, rng: np.random.Generator
) -> SynapseTable:
    doomed = round(share * table.n_synapses)
    if not doomed:
        return table
    threshold = np.partition(np.repeat(rank, table.count), doomed - 1)[doomed - 1]
    # Probabilities that differ only by rounding are equal.
    tied = np.isclose(rank, threshold, rtol=1e-9, atol=0)
    removed = np.where((rank < threshold) & ~tied, table.count, 0)
    removed[tied] = rng.multivariate_hypergeometric(table.count[tied], doomed - removed.sum(), method="count")
    return _with_counts(table, table.count - removed)


def _with_counts(table: SynapseTable, counts: IntArray) -> SynapseTable:
    return table.keep_connections(counts > 0).replace(count=counts[counts > 0])
