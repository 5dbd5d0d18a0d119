"""Lowers a synapse table to a `Program`, and brings back the weights that a run has changed."""

import logging
from collections.abc import Iterable, Iterator
from typing import cast

import numpy as np
from brian2 import get_dimensions, siemens

from brian2wiring.errors import InputError, counted
from brian2wiring.lowering.groups import grouping_of, junction_current
from brian2wiring.lowering.pairs import ANY_DELAY, MOST_SHARED_DELAYS, PairColumns, PairList
from brian2wiring.lowering.pathways import heeds_sign, junction_pathway, modelled_pathway, static_pathway
from brian2wiring.lowering.program import Grouping, Program, SynapseSet
from brian2wiring.lowering.timing import check_delays, require_table
from brian2wiring.models import NeuronModel
from brian2wiring.network.additions import Table
from brian2wiring.network.connections import ConnectionTable
from brian2wiring.network.neurons import Neurons, Selection
from brian2wiring.network.rows import drives_as_connections
from brian2wiring.network.table import TableData
from brian2wiring.network.weights import in_units_of_targets, unit_factors
from brian2wiring.support.arrays import FloatArray, IntArray

_LOG = logging.getLogger("brian2wiring.networks")


def lower(table: TableData, dt_ms: float, noise: float = 0.0, record: Selection | None = None) -> Program:
    """The program of a table. ``noise`` scales each transmitted spike by a factor within 1 ± that."""
    table = runnable(table)
    neurons = table.neurons
    grouping, couplings = grouping_of(neurons, dt_ms), list[SynapseSet]()
    if len(table.gap_junctions):
        grouping, couplings = _with_couplings(table, grouping, dt_ms)
    projections = list(_projections(table.connections, grouping, dt_ms, noise))
    _warn_of_negative_conductances(projections)
    if len(table.drives):
        projections += _projections(drives_as_connections(table.drives, neurons), grouping, dt_ms, noise)
    recorded = np.arange(len(neurons)) if record is None else neurons.indices(record)
    return Program(dt_ms, grouping, tuple(projections), tuple(couplings), recorded)


def runnable(table: Table) -> Table:
    """The table with its weights in the units of their targets, once all that is doubtful has been said."""
    require_table(table)
    if table.neurons._lack_their_model:
        _LOG.warning(
            "These neurons came from Brian2 without their equations, so they run as our GLIF1. "
            "Give them the script's with table.with_models(NeuronModel(...))."
        )
    if table.connections.unit is None:
        return table
    return table._derived(connections=in_units_of_targets(table.connections, table.neurons))


def with_learned_weights(table: Table, changed: Iterable[tuple[SynapseSet, IntArray, FloatArray]]) -> Table:
    """The table after a run, from the row and the weight variable of each synapse of some projections."""
    connections = table.connections
    weights, factors = np.array(connections.weight_pA), unit_factors(connections, table.neurons)
    for projection, rows, values in changed:
        totals = np.bincount(rows, values / projection.text.unit)[rows]
        weights[rows] = totals / connections.count[rows] / factors[connections.post[rows]] + 0.0
    if not np.isfinite(weights).all():
        raise InputError("Some weights are no longer finite numbers. Check the synapse model.")
    if flipped := np.count_nonzero((weights != 0) & ((weights < 0) != connections.inhibits)):
        _LOG.warning(
            f"The weights of {counted(flipped, 'connection')} have passed 0, and so have the other sign in "
            "this table. To prevent that, clip w in the synapse model."
        )
    return table._derived(connections=connections.with_weights(weights))


def _pair_list(columns: PairColumns, n_models: int, grouping: Grouping, dt_ms: float) -> PairList:
    models = (group.model for group in grouping.groups)
    two_receptors = np.array([bool(each and each.on_pre_inhibitory is not None) for each in models], bool)
    return PairList(columns, n_models, grouping.group_of, two_receptors, dt_ms)


def _projections(
    rows: ConnectionTable, grouping: Grouping, dt_ms: float, noise: float
) -> Iterator[SynapseSet]:
    """One for each kind of row and, for static synapses that have few delays, for each of those."""
    check_delays(rows.delay_ms, dt_ms)
    index, models = rows.indexed_models()
    given = rows.pre, rows.post, rows.count, rows.weight_pA, rows.delay_ms
    columns = PairColumns.of(*given, model=index, inhibits_at_zero=rows.inhibits_at_zero)
    pairs = _pair_list(columns, len(models), grouping, dt_ms)
    for kind in pairs.present_kinds():
        model, source, target = models[kind.model], grouping.groups[kind.source], grouping.groups[kind.target]
        if target.model is None:
            raise InputError(
                f'An input neuron of the type "{target.types[0]}" receives a synapse, but an input only '
                'fires when told to. table.with_inputs("input") drops such connections.'
            )
        if model is None:
            text = static_pathway(target.model, kind.inhibits, noise)
        else:
            text = modelled_pathway(model, source.model, target.model, kind.inhibits, noise)
        signs = (int(kind.inhibits),) if model or pairs.two_receptors[kind.target] else (0, 1)
        is_split = model is None and 1 < len(kind.delays) <= MOST_SHARED_DELAYS
        for delay in sorted(kind.delays) if is_split else [ANY_DELAY]:
            yield SynapseSet(source, target, text, pairs, kind.number, delay, signs, kind.size, kind.longest)


def _with_couplings(table: TableData, plain: Grouping, dt_ms: float) -> tuple[Grouping, list[SynapseSet]]:
    """Groups that can take the currents of the gap junctions, and both directions of every junction."""
    junctions, neurons = table.gap_junctions, table.neurons
    pre, post = np.concatenate(junctions.ends), np.concatenate(junctions.ends[::-1])
    _check_have_voltage(neurons, pre)
    given = pre, post, np.ones(len(pre), np.int32), np.tile(junctions.conductance_nS, 2), np.zeros(len(pre))
    pairs = _pair_list(PairColumns.of(*given, model=None, inhibits_at_zero=None), 1, plain, dt_ms)
    kinds = pairs.present_kinds()
    grouping, couplings = grouping_of(neurons, dt_ms, [(kind.source, kind.target) for kind in kinds]), []
    for kind in kinds:
        source, target = grouping.groups[kind.source], grouping.groups[kind.target]
        text = junction_pathway(source.model, target.model, junction_current(kind.source))
        couplings.append(SynapseSet(source, target, text, pairs, kind.number, ANY_DELAY, (0,), kind.size, 0))
    return grouping, couplings


def _check_have_voltage(neurons: Neurons, coupled: IntArray) -> None:
    if len(inputs := np.intersect1d(coupled, neurons.inputs)):
        raise InputError(
            f'The input neuron "{neurons.name[inputs[0]]}" has a gap junction, but no voltage. '
            "Drive it with table.with_driven instead."
        )


def _warn_of_negative_conductances(projections: list[SynapseSet]) -> None:
    """Say so if inhibitory connections lower a conductance, which is seldom what a model means."""
    warned = set()
    for each in projections:
        model = cast(NeuronModel, each.target.model)
        if (
            model.on_pre_inhibitory is None
            and get_dimensions(model.weight_unit) is siemens.dim
            and model not in warned
            and not heeds_sign(model.code["on_pre"], "w")
            and (each.pairs.columns.weight[each.rows] < 0).any()
        ):
            warned.add(model)
            _LOG.warning(
                f'Inhibitory connections give "{model.code["on_pre"]}" a negative conductance. '
                "Give the neuron model an on_pre_inhibitory, which gets their magnitudes."
            )
