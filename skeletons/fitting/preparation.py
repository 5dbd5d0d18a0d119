"""The part of a connectome that a skeleton can describe, and a word about the rest."""

import numpy as np
from brian2 import um

from brian2wiring import InputError, Neurons, SynapseTable
from brian2wiring.errors import counted
from brian2wiring.network.neurons import ROLES
from brian2wiring.network.weights import in_units_of_targets
from brian2wiring.support.arrays import BoolArray, FloatArray
from skeletons.description.layouts import Coordinates, Grid, Layout
from skeletons.description.pairs import allowed_pairs
from skeletons.description.parts import RECURRENT
from skeletons.description.sheets import Sheet


def without_junctions_and_drives(table: SynapseTable, misfits: list[str]) -> SynapseTable:
    """The chemical synapses, with weights in their targets' units, and without the inputs that only drive."""
    if unfitted := table.features:
        misfits.append(f"Only the wiring of chemical synapses is fitted, and not the {', '.join(unfitted)}.")
    drivers = np.setdiff1d(table.drives.pre, table.connections.pre)
    table = table.chemical._derived(connections=in_units_of_targets(table.connections, table.neurons))
    return table.keep_neurons(np.setdiff1d(np.arange(table.n_neurons), drivers)) if len(drivers) else table


def period_um(neurons: Neurons) -> FloatArray:
    """The distance after which x and y repeat, which is infinite without periodic borders."""
    if not neurons.periodic:
        return np.full(2, np.inf)
    within = [torus.holds(np.c_[neurons.x_um, neurons.y_um]) for torus in neurons.periodic]
    if whole := [torus for torus, held in zip(neurons.periodic, within, strict=True) if held.all()]:
        return np.array(whole[0][2:])
    if np.any(within):
        raise InputError(
            "The neurons lie in several areas, with periodic borders, but a fitted skeleton has one. "
            "Fit one area at a time, chosen with table.keep_neurons."
        )
    return np.full(2, np.inf)


def positioned(table: SynapseTable, misfits: list[str]) -> SynapseTable:
    """A table in which every neuron has a position. If most have none, all sit at one place.

    Parameters
    ----------
    table : SynapseTable
        The network.
    misfits : list[str]
        Gains a sentence for each way in which the data break the model.

    Returns
    -------
    SynapseTable
    """
    neurons = table.neurons
    known = np.isfinite(neurons.x_um) & np.isfinite(neurons.y_um)
    if 2 * known.sum() <= len(known):
        if known.any():
            misfits.append(
                f"Only {known.sum():,} of {len(known):,} neurons have a position, so none is used."
            )
        return table.replace(neurons=neurons.replace(x_um=0.0, y_um=0.0, periodic=()))
    depths = [values for key, values in neurons.extra.items() if key in ("z", "z_um", "z_nm")]
    if depths and len(set(depths[0][known].tolist())) > 1:
        misfits.append("A skeleton has two dimensions, so distances leave z out.")
    if known.all():
        return table
    misfits.append(f"Neurons without a position are left out: {np.count_nonzero(~known):,}.")
    return table.keep_neurons(known)


def type_roles(neurons: Neurons, misfits: list[str]) -> list[str]:
    """The role that most neurons of each type have.

    Parameters
    ----------
    neurons : Neurons
        The neurons of the network.
    misfits : list[str]
        Gains a sentence for each way in which the data break the model.

    Returns
    -------
    list[str]
    """
    votes = np.array([np.bincount(neurons.type_index, neurons.role == role) for role in ROLES])
    if mixed := [name for name, n in zip(neurons.types, (votes > 0).sum(axis=0), strict=True) if n > 1]:
        misfits.append(f"Types whose neurons differ in role get the commonest: {', '.join(mixed[:8])}.")
    roles = [ROLES[index] for index in votes.argmax(axis=0)]
    if not set(roles) & set(RECURRENT):
        raise InputError("The connectome has no excitatory or inhibitory type, but a skeleton needs one.")
    return roles


def describable(table: SynapseTable, roles: list[str], draws: int, misfits: list[str]) -> SynapseTable:
    """Without the connections that no skeleton makes, and with no count above ``draws``.

    Parameters
    ----------
    table : SynapseTable
        The network.
    roles : list[str]
        The role of each type.
    draws : int
        The chances of a synapse that each pair of neurons gets, and so the most synapses on a pair.
    misfits : list[str]
        Gains a sentence for each way in which the data break the model.

    Returns
    -------
    SynapseTable
    """
    kind = table.neurons.type_index
    loops, forbidden = table.pre == table.post, ~allowed_pairs(roles)[kind[table.pre], kind[table.post]]
    table = table.keep_connections(~loops & ~forbidden)
    inhibits = (np.array(roles) == "inhibitory")[kind[table.pre]]
    wrong_sign: BoolArray = inhibits != table.connections.inhibits
    faults = {
        "Connections of a neuron to itself are left out": loops,
        "Connections onto inputs, out of outputs or from inputs to outputs are left out": forbidden & ~loops,
        "Connections whose sign is not that of their source's type": wrong_sign,
    }
    misfits.extend(f"{fault}: {np.count_nonzero(rows):,}." for fault, rows in faults.items() if rows.any())
    if not table.n_connections:
        raise InputError("The connectome has no connection between two neurons, so there is nothing to fit.")
    if above := np.count_nonzero(table.count > draws):
        lost = np.maximum(table.count - draws, 0).sum() / table.n_synapses
        misfits.append(
            f"Connections with more synapses than the {counted(draws, 'draw')} "
            f"(up to {table.count.max():,}): {above:,}. They count as {draws}, which loses {lost:.1%} "
            "of all synapses; more draws would keep them."
        )
    return table.replace(count=np.minimum(table.count, draws))


def layout_of(neurons: Neurons, points_um: FloatArray, roles: list[str]) -> tuple[Layout, int]:
    """The grid of like minicolumns on which the neurons sit, or else their coordinates; and its columns.

    Parameters
    ----------
    neurons : Neurons
        The neurons of the network.
    points_um : ndarray of float
        The x and y of each neuron in µm, with shape (neurons, 2).
    roles : list[str]
        The role of each type.

    Returns
    -------
    tuple[Layout, int]
    """
    period = period_um(neurons)
    periodic = bool(np.isfinite(period).all())
    (xs, column), (ys, row) = (np.unique(each.round(6), return_inverse=True) for each in points_um.T)
    steps, n_columns = np.concatenate([np.diff(xs), np.diff(ys)]), len(xs) * len(ys)
    if n_columns * len(roles) <= len(neurons) and np.allclose(steps, steps[:1]):
        cell = neurons.type_index * n_columns + row * len(xs) + column
        counts = np.bincount(cell, minlength=n_columns * len(roles)).reshape(len(roles), n_columns)
        if (counts == counts[:, :1]).all():
            per_column = int(counts[np.isin(roles, RECURRENT), 0].sum())
            spacing = {"spacing": round(float(steps[0]), 6) * um} if len(steps) else {}
            grid = Grid(len(ys), len(xs), per_column, **spacing, periodic=periodic)
            if not periodic or np.allclose(period, np.array([len(xs), len(ys)]) * grid.spacing_um):
                return grid, n_columns
    if periodic:
        return Sheet(period[0] * um, period[1] * um, periodic=True), 1
    return Coordinates(
        {name: points_um[neurons.type_index == k] * um for k, name in enumerate(neurons.types)}
    ), 1
