"""Adjacency matrices: from tables, arrays, sparse matrices, ``.npy`` and ``.npz``."""

import io
import warnings
import zipfile
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.headings import stated_rows
from brian2wiring.formats.connectomes.names import whole_ids
from brian2wiring.formats.connectomes.wiring import Wiring, meaning_of_values, table_of_values
from brian2wiring.formats.messages import counted, listed, option
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.record import ColumnUse, ReadRecord
from brian2wiring.formats.tabular import Cells, Matrix
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.machine import require_memory

_BYTES_PER_NEURON = 200

Labels = Sequence[str] | None


def read_labelled(matrix: Matrix, options: ReadOptions, whole: Cells) -> Wiring:
    """The wiring in a table of numbers. An empty cell is no connection."""
    matrix, said = stated_rows(matrix, whole, options.rows)
    unrelated = (
        matrix.row_labels and matrix.column_labels and {*matrix.row_labels}.isdisjoint(matrix.column_labels)
    )
    if unrelated and whole.other_sheets and not said and options.form is None:
        raise InputError(
            f"{whole.source} may be a matrix between two sets of neurons, or only a list of neurons. Choose "
            f"it or one of {listed(whole.other_sheets)} with {option('sheet')}."
        )
    if len(offending := np.argwhere(np.isinf(matrix.values))):
        row, column = offending[0]
        raise InputError(f"{matrix.place(row, column)} is infinite, but must be a count or a strength.")
    if missing := np.count_nonzero(np.isnan(matrix.values)):
        matrix.cells.notes.append(f"Took {counted(missing, 'cell')} without a number for no connection.")
    labels = matrix.row_labels, matrix.column_labels
    return _read(sparse.coo_array(np.nan_to_num(matrix.values)), *labels, options, matrix.cells.notes, said)


def read_array(matrix: Any, options: ReadOptions, names: Labels = None) -> Wiring:
    """The wiring in a dense or sparse matrix of numbers. NaN is no connection.

    Its shape is (sources, targets). Without ``names``, neurons are numbered from 0.
    """
    require_memory(_BYTES_PER_NEURON * max(matrix.shape), "This matrix", "Is its shape right?")
    entries = sparse.coo_array(matrix.astype(np.float32) if matrix.dtype == np.float16 else matrix)
    entries, notes = entries.astype(float).tocsr().tocoo(), []
    if np.isinf(entries.data).any():
        raise InputError("The matrix holds an infinite entry, but must hold counts or strengths.")
    if missing := np.count_nonzero(np.isnan(entries.data)):
        notes.append(f"Took {counted(missing, 'NaN')} for no connection.")
        entries.data = np.nan_to_num(entries.data)
    return _read(entries, names, names, options, notes, None)


def _read(
    entries: sparse.coo_array,
    rows: Labels,
    columns: Labels,
    options: ReadOptions,
    notes: list[str],
    said: str | None,
) -> Wiring:
    if options.kind not in (None, "all", "chemical"):
        raise InputError(f"A matrix has no synapse kinds. Leave {option('kind')} out.")
    side = options.rows or said or "source"
    if options.rows is None:
        height, width = entries.shape
        notes.append(f"Read a {height:,}×{width:,} matrix whose rows are {side}s ({option('rows')}).")
    if side == "target":
        entries, rows, columns = entries.T, columns, rows
    sources, targets = _names(entries.shape, rows, columns, notes)
    index, names = pd.factorize(np.array(whole_ids([*sources, *targets]), dtype=object))
    pre, post = index[entries.row], index[len(sources) + entries.col]
    table = table_of_values(Neurons(names), pre, post, entries.data, options.values, notes)
    told = "as asked" if options.rows else "as the file says" if said else "by assumption"
    counts = meaning_of_values(entries.data, options.values) == "counts"
    use = ColumnUse(
        "entries", *(("count", "synapses") if counts else ("strength", "multiples of the weight"))
    )
    return Wiring(table, notes, record=ReadRecord("matrix", f"rows are {side}s, {told}", [use]))


def _names(shape: tuple[int, int], sources: Labels, targets: Labels, notes: list[str]) -> list[Sequence[str]]:
    if sources and targets:
        if one_sided := _one_sided(sources, targets):
            notes.append(f"{counted(len(one_sided), 'label')} on one side only ({listed(one_sided, 3)}).")
        return [sources, targets]
    if shape[0] == shape[1]:
        return [sources or targets or [str(index) for index in range(shape[0])]] * 2
    notes.append("It is not square and lacks labels, so its rows and columns are different neurons.")
    sides = zip((sources, targets), ("pre", "post"), shape, strict=True)
    return [given or [f"{end}_{index}" for index in range(size)] for given, end, size in sides]


def _one_sided(sources: Sequence[str], targets: Sequence[str]) -> list[str]:
    both = set(sources) & set(targets)
    return [name for name in (*sources, *targets) if name not in both]


def is_numpy_file(content: bytes) -> bool:
    """Whether this is ``.npy`` or ``.npz``."""
    if content.startswith(b"PK\x03\x04"):
        return all(name.endswith(".npy") for name in zipfile.ZipFile(io.BytesIO(content)).namelist())
    return content.startswith(b"\x93NUMPY")


def load_numpy_file(content: bytes, source: str) -> Any:
    """The one array or sparse matrix in a file. Pickles are refused, because loading one runs code."""
    try:
        with warnings.catch_warnings(action="ignore"):  # NumPy warns of files that Python 2 wrote.
            loaded = np.load(io.BytesIO(content), allow_pickle=False)
        if isinstance(loaded, np.ndarray):
            return loaded
        if "format" in loaded.files:
            matrix = sparse.load_npz(io.BytesIO(content))
            if hasattr(matrix, "check_format"):
                matrix.check_format()
            return matrix
        if len(loaded.files) == 1:
            return loaded[loaded.files[0]]
    except (ValueError, KeyError, EOFError, OSError, NotImplementedError, zipfile.BadZipFile) as error:
        raise InputError(
            f"{source} is not a plain array of numbers: {error}. Save it again as one."
        ) from None
    raise InputError(f"{source} holds the arrays {listed(loaded.files)}. Save the matrix alone.")
