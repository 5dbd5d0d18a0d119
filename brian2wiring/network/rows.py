"""Connections, gap junctions and drives as one list of rows, and back.

`SynapseTable` takes and shows this form, and files up to format 2 hold it. The connections come first. A gap
junction shares the row of a connection from its first neuron to its second, or else has a row of weight 0,
as each drive has.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions, mV, volt
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError
from brian2wiring.models import NeuronModel, SynapseModel
from brian2wiring.models.inputs import voltage_of
from brian2wiring.network.connections import (
    NO_DRIVES,
    NO_JUNCTIONS,
    ConnectionTable,
    DriveTable,
    JunctionTable,
)
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import BoolArray, IntArray, column, whole_column
from brian2wiring.support.quantities import magnitude

COLUMNS = ("pre", "post", "count", "weight_pA", "delay_ms")
#: Further columns: the name of a synapse model, the conductance of a gap junction, and, where a weight of 0
#: leaves it open, 1 or -1 for a connection that excites or inhibits and 0 for a row that is no connection.
MODEL, GAP, SIGN = "synapse.model", "synapse.gap_nS", "synapse.sign"
_MOST_SYNAPSES = 2**31 - 1
_DRIVING = re.compile(r"(\w+)_post \+= jump")


class Parts(NamedTuple):
    """What joins the neurons of a network."""

    connections: ConnectionTable
    gap_junctions: JunctionTable = NO_JUNCTIONS
    drives: DriveTable = NO_DRIVES


def checked_rows(
    n_neurons: int,
    columns: tuple[ArrayLike, ...],
    extra: Mapping[str, ArrayLike] | None,
    models: Mapping[str, SynapseModel] | None,
    least_count: int,
) -> ConnectionTable:
    """A user's `COLUMNS`, as rows that `split` has yet to tell apart."""
    pre, post, count, weight_pA, delay_ms = columns
    size = np.size(pre)
    rows = ConnectionTable(
        whole_column(pre, size, "pre", 0, n_neurons - 1),
        whole_column(post, size, "post", 0, n_neurons - 1),
        whole_column(count, size, "count", least_count, _MOST_SYNAPSES),
        column(weight_pA, size, "weight_pA", float),
        column(delay_ms, size, "delay_ms", float),
        models=dict(models or {}),
        extra={name: column(values, size, name) for name, values in (extra or {}).items()},
    )
    if not all(isinstance(model, SynapseModel) for model in rows.models.values()):
        raise InputError("synapse_models must be a dictionary from names to SynapseModel objects.")
    if not np.isfinite(rows.weight_pA).all():
        raise InputError("weight_pA holds a value that is not a finite number.")
    if size and not 0 <= rows.delay_ms.min() <= rows.delay_ms.max() < np.inf:
        raise InputError("delay_ms holds a value that is negative or not a finite number.")
    if taken := list(rows.extra.keys() & set(COLUMNS)):
        raise InputError(f'A further column of the connections cannot be called "{taken[0]}".')
    return rows


def split(rows: ConnectionTable, neurons: Neurons) -> Parts:
    """Each kind of row on its own. Unless `SIGN` says otherwise, a weight of 0 has its source's sign."""
    if not rows.extra.keys() & {MODEL, GAP, SIGN} and rows.weight_pA.all():
        return Parts(rows)
    extra, is_zero = dict(rows.extra), rows.weight_pA == 0
    names, gaps, signs = (extra.pop(name, None) for name in (MODEL, GAP, SIGN))
    if names is not None:
        names = np.where(pd.isna(names), "", names).astype(object)
    by_role = (neurons.role == "inhibitory")[rows.pre]
    signs = np.nan_to_num(column(np.nan if signs is None else signs, len(rows), SIGN, float), nan=2)
    at_zero = is_zero & np.where(signs == 2, by_role, signs < 0)
    rows = replace(rows, extra=extra, model=names, inhibits_at_zero=at_zero if at_zero.any() else None)
    unstated, is_other = is_zero & (np.abs(signs) != 1), is_zero & (signs == 0)
    junctions, drives = NO_JUNCTIONS, NO_DRIVES
    if gaps is not None:
        gaps = np.nan_to_num(column(gaps, len(rows), GAP, float), posinf=-1)
        if (gaps < 0).any():
            raise InputError(f"{GAP} holds a conductance that is negative or infinite.")
        junctions = JunctionTable(rows.pre, rows.post, gaps).take((gaps > 0) & (rows.count > 0)).merged()
        is_other |= unstated & (gaps > 0)
    if names is not None:
        jumps, kicks = _jumps_mV(rows, neurons, unstated & np.isin(rows.pre, neurons.inputs))
        is_drive = ~np.isnan(jumps)
        drives = DriveTable(rows.pre, rows.post, jumps, rows.delay_ms).take(is_drive & (rows.count > 0))
        is_other |= is_drive
        used = set(pd.unique(names[~is_other]))
        models = {name: model for name, model in rows.models.items() if name in used or name not in kicks}
        rows = replace(rows, model=names if used - {""} else None, models=models)
    return Parts(rows.take(~is_other) if is_other.any() else rows, junctions, drives)


def _jumps_mV(rows: ConnectionTable, neurons: Neurons, candidates: BoolArray) -> tuple[Any, set[str]]:
    """The jump of each row that has a `driving_model`, or NaN, and the names of those models."""
    jumps, kicks = np.full(len(rows), np.nan), set()
    for name, model in rows.models.items():
        found, jump = _DRIVING.fullmatch(model.on_pre), model.parameters.get("jump")
        if not found or get_dimensions(jump or 0) is not volt.dim or jump < 0 * mV:
            continue
        own = candidates & (rows.model_names == name)
        if own.any() and all(model == driving_model(m, jump) for m in neurons.models_of(rows.post[own])):
            jumps[own] = magnitude(jump, "mV", "jump")
            kicks.add(name)
    return jumps, kicks


def driving_model(target: NeuronModel, jump: Quantity) -> SynapseModel:
    """The synapse that does what a drive does."""
    return SynapseModel(on_pre=f"{voltage_of(target)}_post += jump", parameters={"jump": jump})


def drives_as_connections(drives: DriveTable, neurons: Neurons) -> ConnectionTable:
    """Connections of weight 0, each with its `driving_model`."""
    rows = _without_weight(drives.pre, drives.post, drives.delay_ms)
    for model in neurons.models_of(drives.post):
        onto = np.isin(drives.post, neurons.populations[model])
        for jump_mV in pd.unique(drives.jump_mV[onto]):
            rows = rows.with_model(onto & (drives.jump_mV == jump_mV), driving_model(model, jump_mV * mV))
    return rows


def _without_weight(pre: IntArray, post: IntArray, delay_ms: NDArray[Any]) -> ConnectionTable:
    return ConnectionTable(pre, post, np.ones(len(pre), np.int32), np.zeros(len(pre)), delay_ms)


def listed(parts: Parts, neurons: Neurons, always_signs: bool = False) -> ConnectionTable:
    """The reverse of `split`: all rows, with the further columns `MODEL`, `GAP` and `SIGN` if needed."""
    connections, junctions, drives = parts
    rows, stated = connections, dict[str, NDArray[Any]]()
    if len(junctions) or len(drives):
        pairs = pd.Index((connections.pre.astype(np.int64) << 32) + connections.post)
        row = pairs.get_indexer((junctions.first.astype(np.int64) << 32) + junctions.second)
        alone = junctions.take(row < 0)
        row[row < 0] = len(connections) + np.arange(len(alone))
        more = _without_weight(*alone.ends, np.zeros(len(alone))), drives_as_connections(drives, neurons)
        rows = ConnectionTable.joined([connections, *more])
        if len(junctions):
            stated[GAP] = np.bincount(row, junctions.conductance_nS, len(rows))
    if rows.model is not None:
        stated = {MODEL: rows.model} | stated
    if always_signs or needs_signs(connections, neurons, among_others=rows is not connections):
        stated[SIGN] = np.zeros(len(rows), np.int8)
        stated[SIGN][: len(connections)] = np.where(connections.inhibits, -1, 1)
    if not stated:
        return rows
    return replace(rows, extra={**rows.extra, **{k: column(v, len(rows), k) for k, v in stated.items()}})


def needs_signs(connections: ConnectionTable, neurons: Neurons, among_others: bool = False) -> bool:
    """Whether `split` would mistake a weight of 0 without the column `SIGN`."""
    if connections.weight_pA.all():
        return False
    zero = connections.take(connections.weight_pA == 0)
    by_role = (neurons.role == "inhibitory")[zero.pre]
    return among_others or zero.model is not None or not np.array_equal(zero.inhibits, by_role)
