"""SONATA as other programs write it: several files, populations and groups, and tables of types."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from brian2wiring.data.table import TableData
from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import counted, listed, option
from brian2wiring.formats.sonata.own import read_attribute
from brian2wiring.formats.tabular import TextOptions, read_columns
from brian2wiring.neurons import Neurons
from brian2wiring.support.machine import require_memory
from brian2wiring.support.nesting import parse_json
from brian2wiring.support.protection import record_read

_TYPE_ATTRIBUTES = ("pop_name", "mtype", "model_name", "type")
_NODE_ATTRIBUTES = (*_TYPE_ATTRIBUTES, "model_type", "ei", "synapse_class", "x", "y", "z")
_EDGE_ATTRIBUTES = ("nsyns", "syn_weight", "delay")
_BYTES_PER_EDGE = 150
#: Keeps variables that contain one another from growing without end.
_LONGEST_PATH = 4096


def circuit_files(path: Path) -> list[Path]:
    """The HDF5 files of a folder, or those that a circuit's JSON configuration lists.

    Parameters
    ----------
    path : Path
        A folder, or a configuration in JSON.

    Returns
    -------
    list[Path]
    """
    if path.is_dir():
        return [file for file in sorted(path.iterdir()) if file.is_file() and h5py.is_hdf5(file)]
    try:
        config = parse_json(path.read_text(encoding="utf-8-sig"), path)
        files = [each[f"{part}_file"] for part in ("nodes", "edges") for each in config["networks"][part]]
        variables = sorted(config.get("manifest", {}).items(), key=lambda item: -len(item[0]))
        for name, value in variables * len(variables):
            files = [file.replace(name, value)[:_LONGEST_PATH] for file in files]
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError):
        raise InputError(
            f"{path} is JSON, but not a SONATA circuit configuration. Give a connectome."
        ) from None
    return [path.parent / file.replace("${configdir}", ".") for file in dict.fromkeys(files)]


def _populations(files: list[h5py.File], part: str) -> Iterator[tuple[str, h5py.Group]]:
    for file in files:
        yield from file.get(part, {}).items()


def _type_table(population: h5py.Group, kind: str, wanted: tuple[str, ...]) -> pd.DataFrame:
    """The attributes that nodes or edges share by type, from the CSV file beside theirs."""
    file, key = Path(population.file.filename), f"{kind}_type_id"
    beside = file.with_name(file.stem.removesuffix(f"{kind}s") + f"{kind}_types.csv")
    if not beside.exists():
        return pd.DataFrame()
    rows = read_columns(beside, dict.fromkeys((key, "population", *wanted), ()), [key], TextOptions())
    types = pd.DataFrame({name: rows.text(name, allow_empty=True) for name in rows.found}, dtype=object)
    types.index = pd.Index(rows.whole_numbers(key))
    if "population" in types and (own := types["population"] == population.name.rpartition("/")[2]).any():
        types = types[own]
    types = types[~types.index.duplicated()].filter(wanted)
    return types.mask(types.isin(["", "NULL", "NONE", "None"]))


def _attributes(population: h5py.Group, kind: str, wanted: tuple[str, ...], size: int) -> pd.DataFrame:
    """One row a node or edge. What its group says overrules what its type says."""
    types = _type_table(population, kind, wanted)
    types = types.astype({key: float for key in types if key in (*_EDGE_ATTRIBUTES, "x", "y", "z")})
    ids = {"type_id": np.zeros(size, int), "group_id": np.zeros(size, int), "group_index": np.arange(size)}
    ids |= {key: population[f"{kind}_{key}"][:].astype(int) for key in ids if f"{kind}_{key}" in population}
    columns = {key: types[key].reindex(ids["type_id"]).to_numpy(copy=True) for key in types}
    for number in np.unique(ids["group_id"]):
        group, members = population.get(str(number), {}), ids["group_id"] == number
        for key in (key for key in wanted if key in group):
            values = read_attribute(group, key)[ids["group_index"][members]]
            blank = np.full(size, np.nan, float if values.dtype.kind in "iuf" else object)
            columns.setdefault(key, blank)[members] = values
        if "positions" in group:
            for axis, values in zip(
                "xyz", group["positions"][:][ids["group_index"][members]].T, strict=False
            ):
                columns.setdefault(axis, np.full(size, np.nan))[members] = values
    return pd.DataFrame(columns, index=range(size)).assign(type_id=ids["type_id"])


def _nodes(name: str, population: h5py.Group) -> pd.DataFrame:
    size = len(population["node_type_id"])
    ids = population["node_id"][:].astype(np.int64) if "node_id" in population else np.arange(size)
    nodes = _attributes(population, "node", _NODE_ATTRIBUTES, size).assign(population=name, node_id=ids)
    several = nodes["type_id"].nunique() > 1
    return nodes.assign(plain_type=[f"{name}_{each}" for each in nodes["type_id"]] if several else name)


def _end(population: h5py.Group, end: str, nodes: dict[str, pd.DataFrame]) -> tuple[str, np.ndarray]:
    ids = population[f"{end}_node_id"]
    name: Any = ids.attrs.get("node_population", next(iter(nodes)) if len(nodes) == 1 else "nodes")
    return name.decode() if isinstance(name, bytes) else str(name), ids[:].astype(np.int64)


def _neurons(nodes: pd.DataFrame) -> Neurons:
    nodes = nodes.reindex(columns=list(dict.fromkeys([*nodes.columns, *_NODE_ATTRIBUTES])))
    names = nodes["node_id"].astype(str)
    if nodes["population"].nunique() > 1:
        names = nodes["population"] + "/" + names
    types = nodes["plain_type"].to_numpy(dtype=object)
    for key in reversed(_TYPE_ATTRIBUTES):
        types = np.where(nodes[key].notna(), nodes[key].to_numpy(dtype=object), types)
    inhibits = nodes["ei"].isin(["i", "I"]) | nodes["synapse_class"].isin(["INH"])
    role = np.select([nodes["model_type"].isin(["virtual"]), inhibits], ["input", "inhibitory"], "excitatory")
    extra = {"z_um": nodes["z"].to_numpy(float)} if nodes["z"].notna().any() else {}
    return Neurons(
        names.to_numpy(), types, role, *(nodes[axis].to_numpy(float) for axis in "xy"), extra=extra
    )


def read_circuit(paths: list[Path], beside: list[Path]) -> Wiring:
    """The populations in ``paths``, and from the files ``beside`` them the nodes that their edges join.

    Parameters
    ----------
    paths : list[Path]
        The HDF5 files to read.
    beside : list[Path]
        Other HDF5 files of nodes in the same folder.

    Returns
    -------
    Wiring
    """
    notes: list[str] = []
    for path in (*paths, *beside):
        record_read(path)
    with ExitStack() as stack:
        files, others = ([stack.enter_context(h5py.File(path)) for path in each] for each in (paths, beside))
        edge_groups = [group for _, group in _populations(files, "edges")]
        node_groups = dict(_populations(files, "nodes"))
        if not edge_groups:
            raise InputError(
                "there are no SONATA edges in it. Give the file of edges, or the circuit's folder."
            )
        size = sum(len(group["source_node_id"]) for group in edge_groups)
        require_memory(_BYTES_PER_EDGE * size, f"Reading {size:,} edges", "Give one file of edges at a time.")
        nodes = {name: _nodes(name, group) for name, group in node_groups.items()}
        ends = [[_end(group, end, nodes) for group in edge_groups] for end in ("source", "target")]
        nearby = dict(_populations(others, "nodes"))
        for name in sorted({name for side in ends for name, _ in side} - nodes.keys()):
            if name in nearby:
                nodes[name] = _nodes(name, nearby[name])
                continue
            ids = np.unique(np.concatenate([ids for side in ends for each, ids in side if each == name]))
            nodes[name] = pd.DataFrame({"node_id": ids, "population": name, "plain_type": name})
            notes.append(
                f"No file beside it has the nodes {listed([name])}, so only those connected are known."
            )
        edges = [
            _attributes(group, "edge", _EDGE_ATTRIBUTES, len(group["source_node_id"]))
            for group in edge_groups
        ]
    pre, post = (np.concatenate([_indices(name, ids, nodes) for name, ids in side]) for side in ends)
    return _wiring(pd.concat(nodes.values(), ignore_index=True), pd.concat(edges), pre, post, notes)


def _indices(population: str, ids: np.ndarray, nodes: dict[str, pd.DataFrame]) -> np.ndarray:
    found = pd.Index(nodes[population]["node_id"]).get_indexer(ids)
    if len(unknown := ids[found < 0]):
        raise InputError(f'an edge has the node {unknown[0]}, which the population "{population}" lacks.')
    return found + sum(map(len, list(nodes.values())[: list(nodes).index(population)]))


def _wiring(
    nodes: pd.DataFrame, edges: pd.DataFrame, pre: np.ndarray, post: np.ndarray, notes: list[str]
) -> Wiring:
    neurons, edges = _neurons(nodes), edges.reindex(columns=list(_EDGE_ATTRIBUTES)).astype(float)
    inhibitory = (neurons.role == "inhibitory") | nodes.reindex(columns=["ei"])["ei"].isin(["i"]).to_numpy()
    sign = np.where(inhibitory[pre] | (edges["syn_weight"] < 0).to_numpy(), -1.0, 1.0)
    extra = {"syn_weight": edges["syn_weight"].to_numpy()} if edges["syn_weight"].notna().any() else {}
    count, delay_ms = (edges[key].fillna(1).to_numpy() for key in ("nsyns", "delay"))
    table = TableData.from_rows(neurons, pre, post, count, sign, delay_ms, extra=extra)
    if repeats := np.count_nonzero(count) - table.n_connections:
        notes.append(f"Added up {counted(repeats, 'repeated row')}.")
    if extra:
        notes.append(f"syn_weight has no fixed unit, so it is only a further column ({option('weight')}).")
    return Wiring(table.with_roles_by_sign(), notes, has_roles=True)
