"""Synapse tables from pandas frames, and to and from matrices. `SynapseTable` documents each."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse

from brian2wiring.errors import InputError
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.rows import GAP
from brian2wiring.network.table import TableData

_QUANTITIES = ("count", "weight_pA", "delay_ms")


def table_of_frame(frame: pd.DataFrame, neurons: Neurons | pd.DataFrame | None) -> TableData:
    """From one row a connection, with neurons by name."""
    if missing := list({"pre", "post"} - set(frame.columns)):
        raise InputError(f'The frame needs a column "{missing[0]}", but has {list(frame.columns)}.')
    if frame[["pre", "post"]].isna().any(axis=None):
        raise InputError('The columns "pre" and "post" must name a neuron in every row.')
    columns = {str(key): frame[key].to_numpy() for key in frame.columns}
    pre, post = (columns.pop(key).astype(object) for key in ("pre", "post"))
    if isinstance(neurons, pd.DataFrame):
        neurons = Neurons.from_frame(neurons)
    named = Neurons(pd.unique(np.column_stack([pre, post]).ravel())) if neurons is None else neurons
    known = {key: columns.pop(key) for key in _QUANTITIES if key in columns}
    table = TableData.from_rows(named, named.named(pre), named.named(post), **known, extra=columns)
    return table.with_roles_by_sign() if neurons is None else table


def matrix_of_table(table: TableData, values: str) -> sparse.csr_array:
    """The ``values`` of the connections, with a row for each source."""
    if values == GAP:
        junctions = table.gap_junctions
        return sparse.csr_array((junctions.conductance_nS.copy(), junctions.ends), (table.n_neurons,) * 2)
    table = table.chemical
    columns = {key: getattr(table, key) for key in _QUANTITIES} | table.extra
    if values == "signed_count":
        entries = np.where(table.connections.inhibits, -table.count, table.count)
    elif values == "total_pA":
        entries = table.count * table.weight_pA
    elif values in columns:
        entries = columns[values].copy()
    else:
        known = ", ".join(["signed_count", "total_pA", *columns])
        raise InputError(f'values is "{values}", but must be one of {known}.')
    return sparse.csr_array((entries, (table.pre, table.post)), shape=(table.n_neurons,) * 2)


def table_of_matrix(
    matrix: ArrayLike | sparse.sparray,
    neurons: Neurons | None,
    delay_ms: float,
) -> TableData:
    """From signed counts or strengths, with a row for each source."""
    try:
        entries = sparse.coo_array(matrix if sparse.issparse(matrix) else np.asarray(matrix, dtype=float))
    except (TypeError, ValueError) as error:
        raise InputError(f"The matrix must be a rectangle of numbers: {error}.") from None
    size = entries.shape[0] if neurons is None else len(neurons)
    if entries.shape != (size, size):
        raise InputError(f"The matrix has shape {entries.shape}, but must have shape {(size, size)}.")
    entries = entries.astype(float).tocsr().tocoo()
    if not np.isfinite(entries.data).all():
        raise InputError("The matrix holds an entry that is not a finite number.")
    counts = np.array_equal(entries.data, np.round(entries.data))
    table = TableData.from_rows(
        Neurons(np.arange(size)) if neurons is None else neurons,
        entries.row,
        entries.col,
        np.abs(entries.data) if counts else entries.data != 0,
        np.sign(entries.data) if counts else entries.data,
        delay_ms,
    )
    return table.with_roles_by_sign() if neurons is None else table
