"""Adds stimulation, synapse models, drives and gap junctions to a table. `SynapseTable` documents each."""

import logging
from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions

from brian2wiring.errors import InputError, counted, require_instance, suggestion
from brian2wiring.models import SynapseModel
from brian2wiring.models.inputs import capacitance_of, unit_text, voltage_of
from brian2wiring.models.units import check_synapse_units
from brian2wiring.network.connections import DriveTable, JunctionTable
from brian2wiring.network.neurons import Neurons, Selection
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import FloatArray, IntArray, column
from brian2wiring.support.quantities import magnitudes

Table = TypeVar("Table", bound=TableData)
_LOG = logging.getLogger("brian2wiring.networks")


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


def checked_currents(neurons: Neurons, chosen: IntArray, **given: Quantity | None) -> dict[str, FloatArray]:
    """Currents in pA, by the name of their field of `Stimulation`, once the neurons' models can take them."""
    _check_membranes(neurons, chosen)
    currents = {
        f"{name}_pA": column(np.round(magnitudes(value, "pA", name), 12), len(chosen), name, float)
        for name, value in given.items()
        if value is not None
    }
    if (currents.get("noise_pA", np.zeros(0)) < 0).any():
        raise InputError("noise is a standard deviation, and cannot be negative.")
    return currents


def checked_values(neurons: Neurons, chosen: IntArray, values: Mapping[str, Any]) -> dict[str, FloatArray]:
    """Parameters and starting values in base units, once the neurons' models accept them."""
    for model in neurons.models_of(chosen):
        for name, value in values.items():
            if name not in model.settable:
                hint = suggestion(name, model.settable)
                raise InputError(f'The neuron model has no parameter or variable "{name}".{hint}')
            if get_dimensions(value) is not model.settable[name]:
                needed = unit_text(Quantity(1, dim=model.settable[name]))
                raise InputError(f"{name} has the unit {unit_text(value)}, but needs the unit {needed}.")
            if not np.isfinite(np.asarray(value, float)).all():
                raise InputError(f"{name} must be finite.")
    return {name: np.asarray(value, float) for name, value in values.items()}


def with_currents(
    table: Table, chosen: IntArray, current: Quantity, noise: Quantity | None, adds: bool
) -> Table:
    """The table with a current and perhaps noise, beside what some neurons had or in its place."""
    neurons, stimulation = table.neurons, table.neurons.stimulation
    new = checked_currents(neurons, chosen, current=current, noise=noise)
    old_current, old_noise = (
        np.zeros(len(chosen)) if each is None else np.nan_to_num(each[chosen])
        for each in (stimulation.current_pA, stimulation.noise_pA)
    )
    if adds:
        new["current_pA"] = np.round(old_current + new["current_pA"], 12)
        if noise is not None:
            new["noise_pA"] = np.round(np.hypot(old_noise, new["noise_pA"]), 12)
    else:
        if replaced := np.count_nonzero(old_current):
            _LOG.warning(
                f"This current replaces the one that {counted(replaced, 'neuron')} had. "
                "with_added_current adds to it."
            )
        if noisy := np.count_nonzero(old_noise):
            outcome = "stays. noise=0*pA removes it" if noise is None else "is replaced"
            _LOG.warning(f"The noise that {counted(noisy, 'neuron')} had {outcome}.")
    return table._derived(neurons.replace(stimulation=stimulation.with_entries(len(neurons), chosen, **new)))


def with_model_on(table: Table, rows: IntArray, model: SynapseModel) -> Table:
    """The table with a synapse model on some connections, once its units fit the neurons at their ends."""
    if not isinstance(model, SynapseModel):
        raise InputError(f"model is {model!r}, but must be a SynapseModel.")
    connections, neurons = table.connections, table.neurons
    for target in neurons.models_of(connections.post[rows]):
        sources = connections.pre[rows[np.isin(connections.post[rows], neurons.populations[target])]]
        from_inputs = np.isin(sources, neurons.inputs).any()
        for source in [*neurons.models_of(sources), *[None] * int(from_inputs)]:
            check_synapse_units(model, source, target)
    changed, old = connections.with_model(rows, model), connections.model_names[rows]
    if replaced := np.count_nonzero((old != "") & (old != changed.model_names[rows])):
        _LOG.warning(f"This synapse model replaces the one that {counted(replaced, 'connection')} had.")
    return table._derived(connections=changed)


def with_drives(table: Table, chosen: IntArray, jump_mV: float) -> Table:
    """The table with one more input neuron for each chosen neuron, whose spikes raise its voltage."""
    for model in table.neurons.models_of(chosen):
        voltage_of(model)
    if len(again := np.intersect1d(chosen, table.drives.post)):
        raise InputError(f'"{table.neurons.name[again[0]]}" is driven already.')
    added = Neurons([f"drive_{name}" for name in table.neurons.name[chosen]], "drive", "input")
    pre = np.arange(table.n_neurons, table.n_neurons + len(chosen), dtype=np.int32)
    drives = DriveTable(pre, chosen.astype(np.int32), np.full(len(pre), jump_mV), np.zeros(len(pre)))
    return table._derived(table.neurons._followed_by(added), drives=DriveTable.joined([table.drives, drives]))


def with_junctions_of(table: Table, electrical: TableData, conductance_nS: float) -> Table:
    """The table with a gap junction for each pair that another table connects, in either direction."""
    require_instance(electrical, TableData, "electrical", "a SynapseTable")
    pairs = (
        junctions_as_connections(electrical) if len(electrical.gap_junctions) else electrical
    ).connections
    if len(new := np.flatnonzero(~pd.Index(electrical.neurons.name).isin(table.neurons.name))):
        added = Neurons.from_frame(electrical.neurons.to_frame().iloc[new, :5])
        table = table._derived(table.neurons._followed_by(added))
    place, size = table.neurons.named(electrical.neurons.name).astype(np.int64), table.n_neurons
    first, second = np.sort([place[pairs.pre], place[pairs.post]], axis=0)
    counts = pd.Series(pairs.count).groupby(first * size + second).max()
    first, second = np.divmod(counts.index.to_numpy(), size)
    is_input = table.neurons.role == "input"
    conducts = ~(is_input[first] | is_input[second] | (first == second))
    if not conducts.all():
        _LOG.warning(
            "Left out the gap junctions of %s that join a neuron to itself or to an input neuron.",
            counted((~conducts).sum(), "pair"),
        )
    return with_junctions(
        table, JunctionTable(first, second, counts.to_numpy() * conductance_nS).take(conducts)
    )


def with_junctions(table: Table, junctions: JunctionTable) -> Table:
    """The table with more conductance between some pairs of neurons."""
    _check_membranes(table.neurons, np.concatenate(junctions.ends))
    joined = JunctionTable.joined([table.gap_junctions, junctions]).merged()
    return table._derived(gap_junctions=joined.take(joined.conductance_nS > 0))


def junctions_as_connections(table: Table) -> Table:
    """A table with one row for each of the gap junctions, and their further column ``conductance_nS``."""
    junctions = table.gap_junctions
    return type(table)(table.neurons, *junctions.ends, extra={"conductance_nS": junctions.conductance_nS})


def _check_membranes(neurons: Neurons, chosen: IntArray) -> None:
    """Refuse neurons whose model has no membrane that a current could charge."""
    for model in neurons.models_of(chosen):
        voltage_of(model)
        capacitance_of(model)
