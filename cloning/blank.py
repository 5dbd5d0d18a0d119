"""Turns a blank Brian2 network into the copy."""

import numpy as np
from brian2 import Group, Network, NeuronGroup, Quantity, Synapses
from brian2.core.variables import ArrayVariable

from brian2wiring import InputError, SynapseTable
from brian2wiring.backends.brian2.synapses import set_variables, unit_for_rows
from brian2wiring.support.arrays import IntArray
from cloning.pruning import check_prunable, prune


def keep_barcoded(
    blank: Synapses,
    placed: SynapseTable,
    weight: str | None,
    weight_unit: Quantity | None,
    network: Network | None,
) -> Synapses:
    """See `Cloning.prune`. ``placed`` has the connections among the cells.

    Parameters
    ----------
    blank : Synapses
        The all-to-all synapses of one group onto itself.
    placed : SynapseTable
        The connections among the cells.
    weight : str or None
        The variable of ``blank`` that gets the weights of the pairs. By default none does.
    weight_unit : Quantity or None
        What 1 pA becomes in that variable. By default 1 pA, nS, mV or 1, whichever fits.
    network : Network or None
        A ``Network`` in which the result replaces ``blank``. By default none.

    Returns
    -------
    Synapses
        The synapses that hold a pair.

    Raises
    ------
    InputError
        If ``blank`` lacks a synapse or cannot take the delays.
    """
    check_prunable(blank)
    size, unit = placed.n_neurons, unit_for_rows(placed, slice(None), blank, weight, weight_unit)
    if blank.source.name != blank.target.name or len(blank.source) != size:
        raise InputError(
            f"{blank.name} joins {blank.source.name} ({len(blank.source)} neurons) to {blank.target.name}, "
            f"but any cell may become any neuron. Connect one group of {size} to itself."
        )
    existing = np.asarray(blank.i[:], np.int64) * size + blank.j[:]
    wanted = placed.pre.astype(np.int64) * size + placed.post
    _, first, rows = np.intersect1d(existing, wanted, return_indices=True)
    if len(rows) < len(wanted):
        pre, post = divmod(int(np.setdiff1d(wanted, existing)[0]), size)
        raise InputError(
            f"A pair sits in the synapse from cell {pre} onto cell {post}, which {blank.name} lacks. "
            "Connect all to all, with connect() and no condition."
        )
    if weight is None:
        return prune(blank, np.isin(existing, wanted), network=network)
    delays = placed.delay_ms[rows]
    for pathway in blank._pathways:
        delay = pathway.variables["delay"]
        if pathway.prepost == "pre" and delay.scalar and not np.allclose(delay.get_value() * 1e3, delays):
            raise InputError(
                f"{blank.name} has one delay for all, which is not that of the pairs. Make it without delay=."
            )
    pruned, rows = prune(blank, first, network=network), rows[np.argsort(first)]
    set_variables(placed, pruned, rows, placed.count[rows], weight, unit)
    return pruned


def copy_variables(original: Group, blank: Group, neuron_of_cell: IntArray) -> None:
    """See `Cloning.copy_parameters`.

    Parameters
    ----------
    original : Group
        The group to copy from.
    blank : Group
        The group to copy to.
    neuron_of_cell : IntArray
        For each cell, the index of its neuron.

    Raises
    ------
    InputError
        If the groups differ in size or in how a variable is declared.
    """
    for group in (original, blank):
        if not isinstance(group, NeuronGroup) or len(group) != len(neuron_of_cell):
            raise InputError(f"{group!r} must be a NeuronGroup of {len(neuron_of_cell)} neurons.")
    names = [name for name in _own_arrays(blank) if name in _own_arrays(original)]
    for name in names:
        ours, theirs = blank.variables[name], original.variables[name]
        if ours.dim is not theirs.dim or ours.scalar != theirs.scalar:
            raise InputError(
                f"{name} is declared differently in {original.name} and {blank.name}. Use one model."
            )
    for name in names:
        values = original.variables[name].get_value()
        blank.variables[name].set_value(values if blank.variables[name].scalar else values[neuron_of_cell])


def _own_arrays(group: NeuronGroup) -> list[str]:
    """The variables that the user's equations declare, apart from links to other groups."""
    declared = (each.varname for each in group.user_equations.values() if "linked" not in each.flags)
    return [name for name in declared if isinstance(group.variables[name], ArrayVariable)]
