"""Applies what the user says about neurons, signs, weights and delays to a connectome as read."""

from dataclasses import replace

import numpy as np
import pandas as pd

from brian2wiring.formats.connectomes.neuron_lists import renumbered, with_neuron_list
from brian2wiring.formats.connectomes.transmitters import has_transmitters, neurons_using
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import counted, note, option
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular import TextOptions, read_cells
from brian2wiring.formats.tabular.sources import frame_cells
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.network.weights import scaled_by
from brian2wiring.support.arrays import BoolArray
from brian2wiring.support.quantities import magnitude


def adjusted(wiring: Wiring, options: ReadOptions) -> TableData:
    """The finished table. Whatever this assumes joins ``wiring.notes``."""
    if options.neurons is not None:
        wiring = _with_neurons(wiring, options)
    table, notes = _with_signs(wiring, options), wiring.notes
    if options.weight is not None:
        rows = table.connections
        scale = np.where(rows.inhibits, -1.0, 1.0) if wiring.has_weights else rows.weight_pA
        table = table._derived(connections=scaled_by(rows.with_weights(scale), options.weight, table.neurons))
    if options.delay is not None:
        table = table.replace(delay_ms=magnitude(options.delay, "ms", "delay"))
    connections = table.n_connections
    if options.input_neurons is not None:
        table = table.with_inputs(options.input_neurons)
    if options.neurons is not None and len(table.neurons.inputs):
        table = table.with_inputs("input")
    if lost := connections - table.n_connections:
        wiring.record.rows_left_out["connections onto input neurons"] = lost
        notes.append(
            f"Left out {counted(lost, 'connection')} onto input neurons, which fire only when told to."
        )
    return table


def _with_neurons(wiring: Wiring, options: ReadOptions) -> Wiring:
    given = options.neurons
    if isinstance(given, Neurons):
        table = wiring.table
        unnamed = np.array_equal(table.neurons.name, np.arange(len(given)).astype(str))
        if unnamed and not set(table.neurons.name) <= set(given.name):
            return replace(wiring, table=table.replace(neurons=given), has_roles=True)
        return replace(renumbered(wiring, given), has_roles=True)
    if isinstance(given, pd.DataFrame):
        cells = frame_cells(given, "neurons")
    elif isinstance(given, list | tuple | np.ndarray):
        cells = frame_cells(pd.DataFrame({"type": list(given)}), "neurons")
    else:
        cells = read_cells(
            given, TextOptions(options.neurons_sheet, options.encoding, decimal=options.decimal)
        )
    wiring = with_neuron_list(wiring, cells, options)
    note(cells.source, cells.notes)
    wiring.record.notes.extend(f"{cells.source}: {sentence}" for sentence in cells.notes)
    return wiring


def _with_signs(wiring: Wiring, options: ReadOptions) -> TableData:
    """Signs give roles where there are none, and roles give signs where there are none."""
    table = wiring.table
    if wiring.has_weights and wiring.has_roles and options.neurons is None and options.inhibitory is None:
        return table
    signed = bool((table.weight_pA < 0).any())
    if signed and not wiring.has_roles:
        table = table.with_roles_by_sign()
    inhibits = (table.neurons.role == "inhibitory") & (not signed)
    if signed and (
        n := np.count_nonzero((table.neurons.role == "inhibitory")[table.pre[table.weight_pA > 0]])
    ):
        wiring.notes.append(
            f"The signs outrank the roles: {counted(n, 'connection')} of inhibitory neurons excite."
        )
    if options.inhibitory is not None:
        inhibits[neurons_using(table, options.inhibitory, wiring.notes)] = True
    elif not signed and not inhibits.any() and has_transmitters(table):
        wiring.notes.append(f"All synapses excite, until transmitters are named with {option('inhibitory')}.")
    return _inhibiting(table, inhibits) if inhibits.any() else table


def _inhibiting(table: TableData, inhibits: BoolArray) -> TableData:
    neurons = table.neurons
    role = np.where(inhibits & (neurons.role == "excitatory"), "inhibitory", neurons.role)
    typed = not np.array_equal(neurons.type, neurons.role)
    return table.replace(
        neurons=neurons.replace(role=role, type=neurons.type if typed else None),
        weight_pA=np.where(inhibits[table.pre], -np.abs(table.weight_pA), table.weight_pA),
    )
