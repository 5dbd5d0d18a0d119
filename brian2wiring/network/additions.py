"""Adds inputs, synapse models and gap junctions to a table. `SynapseTable` documents each."""

import logging
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from brian2 import Quantity
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError, counted
from brian2wiring.models import SynapseModel
from brian2wiring.models.builtin import synapse_model_name
from brian2wiring.models.inputs import capacitance_of, voltage_of
from brian2wiring.models.units import check_synapse_units
from brian2wiring.network.dynamics import GAP, SYNAPSE_MODEL, padded, set_columns
from brian2wiring.network.neurons import COLUMNS as NEURON_COLUMNS
from brian2wiring.network.neurons import Neurons, Selection
from brian2wiring.network.table import COLUMNS, TableData
from brian2wiring.support.arrays import FloatArray, IntArray

Table = TypeVar("Table", bound=TableData)


def modelled(neurons: Neurons, selection: Selection | None) -> IntArray:
    """The indices of chosen neurons that follow a model; by default, of all that do."""
    if selection is None:
        return np.flatnonzero(neurons.role != "input")
    chosen = neurons.indices(selection)
    if len(inputs := chosen[neurons.role[chosen] == "input"]):
        raise InputError(
            f'"{neurons.name[inputs[0]]}" is an input neuron, which has no model and fires when told to. '
            "Choose other neurons."
        )
    return chosen


def with_neuron_columns(table: Table, chosen: IntArray, values: Mapping[str, ArrayLike]) -> Table:
    """The table with other numbers in further columns of some neurons."""
    extra = dict(table.neurons.extra)
    set_columns(extra, table.n_neurons, chosen, values)
    return table.replace(neurons=table.neurons.replace(extra=extra))


def with_model_on(table: Table, rows: IntArray, model: SynapseModel) -> Table:
    """The table with a synapse model on some connections, once its units fit the neurons at their ends."""
    if not isinstance(model, SynapseModel):
        raise InputError(f"model is {model!r}, but must be a SynapseModel.")
    for target in table.neurons.models_of(table.post[rows]):
        own = rows[np.isin(table.post[rows], table.neurons.populations[target])]
        from_inputs = np.isin(table.pre[own], table.neurons.inputs).any()
        for source in [*table.neurons.models_of(table.pre[own]), *[None] * int(from_inputs)]:
            check_synapse_units(model, source, target)
    name = synapse_model_name(model, table.synapse_models)
    names = np.array(table.extra.get(SYNAPSE_MODEL, np.full(table.n_connections, "", object)), object)
    names[rows] = name
    used = set(pd.unique(names))
    models = {key: each for key, each in (table.synapse_models | {name: model}).items() if key in used}
    return table.replace(extra=table.extra | {SYNAPSE_MODEL: names}, synapse_models=models)


def with_drivers(table: Table, chosen: IntArray, jump: Quantity) -> Table:
    """The table with one more input neuron for each chosen neuron, whose spikes raise its voltage."""
    first, drivers = table.n_connections, table.n_neurons + np.arange(len(chosen))
    added = Neurons([f"drive_{name}" for name in table.neurons.name[chosen]], "drive", "input")
    table = _with_rows(table.replace(neurons=_with_neurons(table.neurons, added)), drivers, chosen)
    for model in table.neurons.models_of(chosen):
        kick = SynapseModel(on_pre=f"{voltage_of(model)}_post += jump", parameters={"jump": jump})
        table = with_model_on(
            table, first + np.flatnonzero(np.isin(chosen, table.neurons.populations[model])), kick
        )
    return table


def with_junctions_of(table: Table, electrical: TableData, conductance_nS: float) -> Table:
    """The table with a gap junction for each pair that another table connects, in either direction."""
    if len(new := np.flatnonzero(~pd.Index(electrical.neurons.name).isin(table.neurons.name))):
        table = table.replace(neurons=_with_neurons(table.neurons, electrical.neurons.take(new)))
    place, size = table.neurons.named(electrical.neurons.name).astype(np.int64), table.n_neurons
    first, second = np.sort([place[electrical.pre], place[electrical.post]], axis=0)
    counts = pd.Series(electrical.count).groupby(first * size + second).max()
    first, second = np.divmod(counts.index.to_numpy(), size)
    is_input = table.neurons.role == "input"
    conducts = ~(is_input[first] | is_input[second] | (first == second))
    if not conducts.all():
        logging.getLogger("brian2wiring.networks").warning(
            "Left out the gap junctions of %s that join a neuron to itself or to an input neuron.",
            counted((~conducts).sum(), "pair"),
        )
    return with_junctions(
        table, first[conducts], second[conducts], counts.to_numpy()[conducts] * conductance_nS
    )


def with_junctions(table: Table, first: IntArray, second: IntArray, conductance_nS: FloatArray) -> Table:
    """The table with more conductance between pairs. A pair without a connection gets one of weight 0."""
    for model in table.neurons.models_of(np.concatenate([first, second])):
        voltage_of(model)
        capacitance_of(model)
    existing = pd.Index(table.pre.astype(np.int64) * table.n_neurons + table.post)
    rows = existing.get_indexer(first.astype(np.int64) * table.n_neurons + second)
    new = rows < 0
    rows[new] = table.n_connections + np.arange(new.sum())
    table = _with_rows(table, first[new], second[new])
    gaps = table.gap_nS.copy()
    gaps[rows] += conductance_nS
    return table.replace(extra=table.extra | {GAP: gaps})


def _with_rows(table: Table, pre: IntArray, post: IntArray) -> Table:
    """The table with further connections, each of one synapse without weight or delay."""
    added = pre, post, np.ones(len(pre), np.int32), np.zeros(len(pre)), np.zeros(len(pre))
    columns = {
        key: np.concatenate([getattr(table, key), more]) for key, more in zip(COLUMNS, added, strict=True)
    }
    return table.replace(**columns, extra={key: padded(each, len(pre)) for key, each in table.extra.items()})


def _with_neurons(neurons: Neurons, added: Neurons) -> Neurons:
    """The neurons, followed by others whose further columns are empty."""
    columns: dict[str, NDArray[Any]] = {
        key: np.concatenate([getattr(neurons, key), getattr(added, key)]) for key in NEURON_COLUMNS
    }
    return neurons.replace(
        **columns, extra={key: padded(each, len(added)) for key, each in neurons.extra.items()}
    )
