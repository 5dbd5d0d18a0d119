"""SONATA as other programs write it: several files, populations and groups, and tables of types."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any

import h5py
import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.description import MARK
from brian2wiring.formats.messages import counted, listed, option
from brian2wiring.formats.record import IGNORED, KEPT, ColumnUse, ReadRecord
from brian2wiring.formats.sonata.attributes import Population
from brian2wiring.formats.sonata.configuration import OWN, STIMULUS, CircuitFiles, Part
from brian2wiring.formats.tabular.decoding import existing
from brian2wiring.network.neurons import ROLES, Neurons
from brian2wiring.network.table import TableData
from brian2wiring.network.weights import NATURAL_UNITS
from brian2wiring.support.machine import require_memory
from brian2wiring.support.quantities import unit_named

_TYPE_ATTRIBUTES = ("pop_name", "mtype", "model_name", "type")
#: The meaning and the unit of each attribute that is read.
_NODE_ATTRIBUTES = {
    **dict.fromkeys(_TYPE_ATTRIBUTES, ("type", "")),
    **dict.fromkeys(("model_type", "ei", "synapse_class", "role"), ("role", "")),
    **{axis: (axis, "µm") for axis in "xyz"},
    "positions": ("position", "µm"),
    "name": ("name", ""),
    "model_template": ("units of weights and delays", ""),
}
_EDGE_ATTRIBUTES = {
    "nsyns": ("count", "synapses"),
    "delay": ("delay", "ms"),
    **dict.fromkeys(("syn_weight", "weight"), (f"sign and {KEPT}", "")),
    **dict.fromkeys(("sign", "receptor_type"), ("sign", "")),
}
_BYTES_PER_EDGE = 150
_NO_STIMULI = "Read only the wiring, without the background, the noise and the models of the neurons."


def read_circuit(files: CircuitFiles) -> Wiring:
    """The populations of a circuit."""
    notes = [f"Left out {listed(files.disabled)}, which the configuration disables."] * bool(files.disabled)
    with ExitStack() as stack:
        own, nearby = (
            dict(_populations(parts, "node", files, stack, notes)) for parts in (files.nodes, files.beside)
        )
        projections = [each for _, each in _populations(files.edges, "edge", files, stack, notes)]
        if not projections and not (own and (_NO_STIMULI in notes or not files.edges)):
            raise InputError(
                "there are no SONATA edges in it. Give the file of edges, or the circuit's folder."
            )
        size = sum(map(len, projections))
        require_memory(_BYTES_PER_EDGE * size, f"Reading {size:,} edges", "Give one file of edges at a time.")
        ends = [[_end(each.group, end, own) for each in projections] for end in ("source", "target")]
        joined = sorted({name for side in ends for name, _ in side} - own.keys())
        own |= {name: nearby[name] for name in joined if name in nearby}
        nodes = {name: _nodes(name, population) for name, population in own.items()}
        for name in (name for name in joined if name not in own):
            ids = np.unique(np.concatenate([ids for side in ends for each, ids in side if each == name]))
            nodes[name] = pd.DataFrame({"node_id": ids, "population": name, "plain_type": name})
            notes.append(
                f"No file beside it has the nodes {listed([name])}, so only those connected are known."
            )
        units = {_stated_unit(each) for each in projections}
        unit = "pA" if "pA" in units or len(units) != 1 else units.pop() or "pA"
        edges = [_edges(each, unit) for each in projections]
        if untyped := [each.group.name for each in (*own.values(), *projections) if not each.types_file]:
            notes.append(
                f"Found no table of types for {listed(untyped, 3)}, where counts, signs and delays may be. "
                "If there is one, give the circuit's configuration."
            )
    pre, post = (
        np.concatenate([np.zeros(0, int), *(_indices(name, ids, nodes) for name, ids in side)])
        for side in ends
    )
    wiring = _wiring(
        pd.concat(nodes.values(), ignore_index=True), pd.concat(edges or [pd.DataFrame()]), pre, post, notes
    )
    if unit != "pA":
        in_unit = replace(wiring.table.connections, unit=1 * unit_named(unit))
        wiring = replace(wiring, table=wiring.table._derived(connections=in_unit))
    weights = {"syn_weight": ("weight", unit), "weight": ("weight", "nA")} if wiring.has_weights else {}
    wiring.record.columns = [
        *_uses(projections, _EDGE_ATTRIBUTES | weights, "connections"),
        *_uses(list(own.values()), _NODE_ATTRIBUTES, "neurons"),
    ]
    return wiring


def _populations(
    parts: list[Part], kind: str, files: CircuitFiles, stack: ExitStack, notes: list[str]
) -> list[tuple[str, Population]]:
    found = []
    for part in dict.fromkeys(parts):
        groups = stack.enter_context(h5py.File(existing(part.file))).get(f"{kind}s", {})
        models = files.synapse_models if kind == "edge" else None
        for name in part.populations or groups:
            if groups[name].attrs.get(MARK) == STIMULUS:
                notes.append(_NO_STIMULI)
            else:
                found.append((name, Population(kind, groups[name], part.types, models)))
    return found


def _uses(populations: list[Population], known: dict[str, tuple[str, str]], of: str) -> list[ColumnUse]:
    seen = dict.fromkeys(name for each in populations for name in each.seen)
    return [ColumnUse(name, *known.get(name, (IGNORED, "")), of) for name in seen]


def _nodes(name: str, population: Population) -> pd.DataFrame:
    group = population.group
    ids = group["node_id"][:].astype(np.int64) if "node_id" in group else np.arange(len(population))
    wanted = tuple(key for key in _NODE_ATTRIBUTES if key != "positions")
    nodes = population.attributes(wanted).assign(population=name, node_id=ids)
    several = nodes["type_id"].nunique() > 1
    return nodes.assign(plain_type=[f"{name}_{each}" for each in nodes["type_id"]] if several else name)


def _stated_unit(population: Population) -> str:
    """The unit that the weights state, if it is one of ours."""
    weights = population.group.get(f"0/{OWN}syn_weight", population.group.get("0/syn_weight"))
    unit = "" if weights is None else str(weights.attrs.get("units"))
    return unit if unit in NATURAL_UNITS else ""


def _edges(population: Population, unit: str) -> pd.DataFrame:
    edges = population.attributes(tuple(_EDGE_ATTRIBUTES))
    return edges.assign(weight_pA=edges["syn_weight"]) if _stated_unit(population) == unit else edges


def _end(population: h5py.Group, end: str, nodes: dict[str, Population]) -> tuple[str, np.ndarray]:
    ids = population[f"{end}_node_id"]
    name: Any = ids.attrs.get("node_population", next(iter(nodes)) if len(nodes) == 1 else "nodes")
    return name.decode() if isinstance(name, bytes) else str(name), ids[:].astype(np.int64)


def _neurons(nodes: pd.DataFrame) -> Neurons:
    names = nodes["node_id"].astype(str)
    if nodes["population"].nunique() > 1:
        names = nodes["population"] + "/" + names
    if nodes["name"].notna().all() and nodes["name"].is_unique and nodes["role"].isin(ROLES).all():
        names = nodes["name"]
    types = nodes["plain_type"].to_numpy(dtype=object)
    for key in reversed(_TYPE_ATTRIBUTES):
        types = np.where(nodes[key].notna(), nodes[key].to_numpy(dtype=object), types)
    role = np.select(
        [nodes["model_type"].isin(["virtual"]), _inhibit(nodes)], ["input", "inhibitory"], "excitatory"
    )
    role = np.where(nodes["role"].isin(ROLES), nodes["role"].to_numpy(dtype=object), role)
    extra = {"z_um": nodes["z"].to_numpy(float)} if nodes["z"].notna().any() else {}
    return Neurons(
        names.to_numpy(), types, role, *(nodes[axis].to_numpy(float) for axis in "xy"), extra=extra
    )


def _inhibit(nodes: pd.DataFrame) -> np.ndarray:
    spellings = ["i", "I", "inh", "INH", "inhibitory"]
    return (nodes["ei"].isin(spellings) | nodes["synapse_class"].isin(spellings)).to_numpy()


def _indices(population: str, ids: np.ndarray, nodes: dict[str, pd.DataFrame]) -> np.ndarray:
    found = pd.Index(nodes[population]["node_id"]).get_indexer(ids)
    if len(unknown := ids[found < 0]):
        raise InputError(f'an edge has the node {unknown[0]}, which the population "{population}" lacks.')
    return found + sum(map(len, list(nodes.values())[: list(nodes).index(population)]))


def _wiring(
    nodes: pd.DataFrame, edges: pd.DataFrame, pre: np.ndarray, post: np.ndarray, notes: list[str]
) -> Wiring:
    nodes = nodes.reindex(columns=list(dict.fromkeys([*nodes.columns, *_NODE_ATTRIBUTES])))
    edges = edges.reindex(columns=[*_EDGE_ATTRIBUTES, "weight_pA"])
    given = edges["syn_weight"].fillna(edges["weight"]).to_numpy(float)
    templates = nodes["model_template"].astype(object).fillna("").astype(str).str.lower()
    # PyNN's weights are in nA wherever the target takes currents.
    in_nA = (
        templates.str.match(r"pynn:.*(_curr_|izhikevich)").to_numpy(bool)[post]
        & edges["weight"].notna().to_numpy()
    )
    weight_pA = edges["weight_pA"].to_numpy(float)
    weight_pA = np.where(np.isnan(weight_pA) & in_nA, np.round(given * 1000, 9), weight_pA)
    has_weights = bool(len(pre)) and not np.isnan(weight_pA).any()
    inhibits = _inhibiting_edges(edges, _inhibit(nodes)[pre]) | (given < 0)
    weights = np.where(inhibits, -1.0, 1.0) * (np.abs(weight_pA) if has_weights else 1.0)
    extra = {"syn_weight": given} if not has_weights and not np.isnan(given).all() else {}
    delay_ms = edges["delay"].to_numpy(float)
    if templates.str.startswith("dipde:").any():
        notes.append("Its nodes are whole populations of DiPDE, whose delays may be in s and not in ms.")
    if undelayed := np.count_nonzero(np.isnan(delay_ms)):
        notes.append(f"Gave 1 ms to {counted(undelayed, 'edge')} without a delay ({option('delay')}).")
    count = edges["nsyns"].to_numpy(float, na_value=1.0)
    table = TableData.from_rows(
        _neurons(nodes), pre, post, count, weights, np.nan_to_num(delay_ms, nan=1.0), extra=extra
    )
    if repeats := np.count_nonzero(count) - table.n_connections:
        notes.append(f"Added up {counted(repeats, 'repeated row')}.")
    if extra:
        notes.append(f"syn_weight has no fixed unit, so it is only a further column ({option('weight')}).")
    table = table if nodes["role"].isin(ROLES).all() else table.with_roles_by_sign()
    return Wiring(table, notes, has_weights, has_roles=True, record=ReadRecord("SONATA"))


def _inhibiting_edges(edges: pd.DataFrame, by_source: np.ndarray) -> np.ndarray:
    """What an edge says of its sign outranks the class of its source."""
    codes, receptors = pd.factorize(edges["receptor_type"].to_numpy(dtype=object), use_na_sentinel=False)
    signs = [
        -1 if word.startswith(("inh", "gaba")) else 1 if word.startswith(("exc", "ampa", "nmda")) else 0
        for word in (str(each).lower() for each in receptors)
    ]
    stated = edges["sign"].to_numpy(float, na_value=0.0)
    stated = np.where(stated == 0, np.array(signs, float)[codes], stated)
    return np.where(stated == 0, by_source, stated < 0)
