"""A whole synapse table in one SONATA file: one population of nodes, and one of edges for each kind."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import h5py
import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.description import MARK, Description, describe
from brian2wiring.formats.side_tables import SIDE_COLUMNS, checked_side_table, side_tables
from brian2wiring.formats.sonata.integrity import checksummed_hdf5
from brian2wiring.formats.tabular.writing import as_texts, type_name
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.atomic import PathLike, atomic_file
from brian2wiring.support.machine import require_memory
from brian2wiring.support.nesting import parse_json

_NODES, _EDGES = "neurons", "synapses"
_NODE_NAMES = {"name": "name", "type": "type", "role": "role", "x_um": "x", "y_um": "y"}
_EDGE_NAMES = {"count": "nsyns", "weight_pA": "syn_weight", "delay_ms": "delay"}
_RESERVED = {*_NODE_NAMES.values(), *_EDGE_NAMES.values(), "dynamics_params", ".", ""}
_ROWS_AT_ONCE = 2**22
#: SONATA's optional indices take up to 32 bytes an edge, so larger networks go without.
MOST_INDEXED = 5_000_000


def _dataset_name(column: str) -> str:
    """A name for a further column that HDF5 accepts and SONATA does not use."""
    return f"%{column}" if column in _RESERVED else quote(column, safe=" ")


def _write(
    group: h5py.Group, name: str, values: NDArray[Any], dtype: DTypeLike | None = None
) -> h5py.Dataset:
    """A column of numbers. One value for all is only the dataset's fill value, and takes no room."""
    dtype = dtype or ("uint8" if values.dtype == bool else values.dtype)
    if len(values) and values.strides == (0,):
        return group.create_dataset(name, values.shape, dtype, fillvalue=values[:1].astype(dtype)[0])
    dataset = group.create_dataset(name, values.shape, dtype)
    for start in range(0, len(values), _ROWS_AT_ONCE):
        dataset[start : start + _ROWS_AT_ONCE] = values[start : start + _ROWS_AT_ONCE].astype(dtype)
    return dataset


def _write_attributes(group: h5py.Group, columns: Mapping[str, NDArray[Any]], enumerated: bool) -> None:
    for name, values in columns.items():
        if type_name(values) != "text":
            _write(group, name, values)
            continue
        indices, texts = pd.factorize(values if name in _RESERVED else as_texts(values))
        if any("\0" in text for text in texts):
            raise InputError(f'SONATA cannot hold the null character in the column "{name}". Remove it.')
        # BMTK does not look into @library, so only edges, which are many, use it.
        if enumerated:
            _write(group, name, indices, "uint32")
        place, cells = (f"@library/{name}", texts) if enumerated else (name, texts[indices])
        group.create_dataset(place, data=np.asarray(cells, dtype=object), dtype=h5py.string_dtype())


def _named_columns(owner: Neurons | TableData, names: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    columns = {name: getattr(owner, key) for key, name in names.items()}
    return columns | {_dataset_name(key): values for key, values in owner.extra.items()}


def _write_population(group: h5py.Group, kind: str, columns: Mapping[str, NDArray[Any]]) -> None:
    size = len(next(iter(columns.values())))
    zeros = np.broadcast_to(0, size)
    _write(group, f"{kind}_type_id", zeros, "uint32")
    _write(group, f"{kind}_group_id", zeros, "uint32")
    _write(group, f"{kind}_group_index", np.arange(size, dtype=np.uint32))
    _write_attributes(group.create_group("0"), columns, enumerated=kind == "edge")


def write_index(group: h5py.Group, node: IntArray, n_nodes: int) -> None:
    """Write, for each node, the runs of consecutive edges that it has."""
    starts = np.flatnonzero(np.diff(node, prepend=-1))
    runs = np.column_stack([starts, np.append(starts[1:], len(node))[: len(starts)]])
    bounds = np.append(0, np.cumsum(np.bincount(node[starts], minlength=n_nodes)))
    group["node_id_to_ranges"] = np.column_stack([bounds[:-1], bounds[1:]]).astype(np.uint64)
    group["node_id_to_range"] = group[
        "node_id_to_ranges"
    ]  # The same dataset, under the name that BMTK wants.
    group["range_to_edge_id"] = runs[np.argsort(node[starts], kind="stable")].astype(np.uint64)


def save_sonata(table: TableData, path: PathLike) -> None:
    """Write nodes and edges into the same file."""
    with atomic_file(path) as scratch, checksummed_hdf5(scratch) as file:
        file.attrs["magic"], file.attrs["version"] = np.uint32(0x0A7A), np.array([0, 1], np.uint32)
        file.attrs[MARK] = json.dumps(describe(table))
        nodes, chemical = file.create_group(f"nodes/{_NODES}"), table.chemical
        _write(nodes, "node_id", np.arange(table.n_neurons), "uint64")
        _write_population(nodes, "node", _named_columns(table.neurons, _NODE_NAMES))
        _write_edges(
            file, _EDGES, chemical.connections.ends, _named_columns(chemical, _EDGE_NAMES), table.n_neurons
        )
        for name, side in side_tables(table).items():
            columns = {key: getattr(side, key) for key in SIDE_COLUMNS[name][2:]}
            _write_edges(file, name, side.ends, columns, table.n_neurons)


def _write_edges(
    file: h5py.File,
    name: str,
    ends: tuple[IntArray, IntArray],
    columns: Mapping[str, NDArray[Any]],
    n_nodes: int,
) -> None:
    edges = file.create_group(f"edges/{name}")
    _write_population(edges, "edge", columns)
    for end, other, node in (("source", "target", ends[0]), ("target", "source", ends[1])):
        _write(edges, f"{end}_node_id", node, "uint64").attrs["node_population"] = _NODES
        if len(node) <= MOST_INDEXED:
            write_index(edges.create_group(f"indices/{end}_to_{other}"), node, n_nodes)


def read_attribute(group: h5py.Group, name: str) -> NDArray[Any]:
    """A column of a SONATA group, with enumerations and strings as text."""
    dataset = group[name]
    if h5py.check_string_dtype(dataset.dtype):
        return dataset.asstr("utf-8")[:]
    if name in group.get("@library", ()):
        return group["@library"][name].asstr("utf-8")[:][dataset[:]]
    if len(dataset) and not dataset.id.get_storage_size() and not dataset.is_virtual:
        return np.broadcast_to(dataset[0], dataset.shape)
    return dataset[:]


def _further(group: h5py.Group, types: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    columns = {key: read_attribute(group, _dataset_name(key)) for key in types}
    return {key: values.astype(bool) if types[key] == "bool" else values for key, values in columns.items()}


def _bytes_needed(datasets: Iterable[Any]) -> int:
    return sum(each.id.get_storage_size() for each in datasets if isinstance(each, h5py.Dataset))


def load_own(file: h5py.File, path: Path) -> TableData:
    """Read what `save_sonata` wrote."""
    description = Description(parse_json(file.attrs[MARK], path), path)
    nodes, edges = file[f"nodes/{_NODES}/0"], file[f"edges/{_EDGES}"]
    needed = 8 * len(edges["source_node_id"]) + _bytes_needed(edges["0"].values())
    require_memory(needed, f"Reading {path}", "Use a machine with more.")
    neurons = Neurons(
        *(read_attribute(nodes, name) for name in _NODE_NAMES.values()),
        extra=_further(nodes, description.neuron_columns),
        models=description.models,
    )
    description.compare_rows("neurons", len(neurons), path)
    description.compare_rows("connections", len(edges["source_node_id"]), path)
    table = TableData(
        neurons,
        *(edges[f"{end}_node_id"].astype(np.int32)[:] for end in ("source", "target")),
        *(read_attribute(edges["0"], name) for name in _EDGE_NAMES.values()),
        extra=_further(edges["0"], description.synapse_columns),
        **description.settings,
    )
    sides = {}
    for name in SIDE_COLUMNS.keys() & description.rows.keys():
        own, keys = file[f"edges/{name}"], SIDE_COLUMNS[name]
        columns = own["source_node_id"][:], own["target_node_id"][:], *(own["0"][key][:] for key in keys[2:])
        sides[name] = checked_side_table(name, dict(zip(keys, columns, strict=True)), neurons)
    return description.completed(table, sides)
