"""How a table's neurons and connections fall into Brian2's objects. The batch engine follows it too."""

from typing import Any

import numpy as np
import pandas as pd

from brian2wiring.errors import InputError, suggestion
from brian2wiring.models import SynapseModel
from brian2wiring.models.builtin import BUILTIN_SYNAPSE_MODELS
from brian2wiring.network.dynamics import GAP, SYNAPSE_MODEL
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import FloatArray, IntArray

#: With more delays than this between two groups, one object with a delay for each synapse is faster.
MOST_SHARED_DELAYS = 4


def groups_of(neurons: Neurons) -> tuple[list[IntArray], IntArray, IntArray]:
    """The input neurons, if there are any, and then the neurons of each model."""
    groups = [neurons.inputs] * bool(len(neurons.inputs)) + list(neurons.populations.values())
    group, index = np.zeros((2, len(neurons)), np.int32)
    for place, members in enumerate(groups):
        group[members], index[members] = place, np.arange(len(members))
    return groups, group, index


def junctions_of(table: TableData) -> dict[tuple[int, int], tuple[IntArray, IntArray, FloatArray]]:
    """By source and target group, both directions of every gap junction: i, j and nS."""
    if GAP not in table.extra:
        return {}
    rows = np.flatnonzero(gaps := table.gap_nS)
    pre, post = np.r_[table.pre[rows], table.post[rows]], np.r_[table.post[rows], table.pre[rows]]
    if len(inputs := np.intersect1d(pre, table.neurons.inputs)):
        raise InputError(
            f'The input neuron "{table.neurons.name[inputs[0]]}" has a gap junction, but no voltage. '
            "Drive it with table.with_driven instead."
        )
    _, group, index = groups_of(table.neurons)
    ends, kind = np.unique(group[np.c_[pre, post]], axis=0, return_inverse=True)
    columns = index[pre], index[post], np.tile(gaps[rows], 2)
    return {
        (source, target): (columns[0][own], columns[1][own], columns[2][own])
        for k, (source, target) in enumerate(ends.tolist())
        for own in [kind.ravel() == k]
    }


def transmitting(table: TableData) -> Any:
    """For each connection or for all, whether it is more than a gap junction."""
    return (table.weight_pA != 0) | (table.gap_nS == 0) if GAP in table.extra else True


def synapse_models_of(table: TableData) -> tuple[Any, list[SynapseModel | None]]:
    """For each connection or for all, the place of its model in a list that begins with None for static."""
    if SYNAPSE_MODEL not in table.extra:
        return 0, [None]
    index, found = pd.factorize(table.extra[SYNAPSE_MODEL])
    # An empty name stands for static, and so does a missing one, whose index is -1.
    places, names = pd.factorize(np.array(["", *found, ""], object))
    known = BUILTIN_SYNAPSE_MODELS | table.synapse_models
    if unknown := [name for name in names[1:] if name not in known]:
        hint = suggestion(unknown[0], known)
        raise InputError(f'{SYNAPSE_MODEL} holds "{unknown[0]}", which is not in synapse_models.{hint}')
    return places[1:][index], [None, *(known[name] for name in names[1:])]
