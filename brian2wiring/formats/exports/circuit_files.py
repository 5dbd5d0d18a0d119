"""The files of nodes, edges and their types in a circuit, laid out as each simulator's loader wants them."""

import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from brian2 import get_dimensions

from brian2wiring.formats.description import MARK
from brian2wiring.formats.exports.planning import INPUTS, ExportedProjection, ExportPlan
from brian2wiring.formats.sonata.configuration import OWN, STIMULUS
from brian2wiring.formats.sonata.integrity import checksummed_hdf5
from brian2wiring.formats.sonata.own import write_index
from brian2wiring.formats.tabular.guarding import guarded
from brian2wiring.network.table import TableData
from brian2wiring.network.weights import NATURAL_UNITS
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.quantities import unit_named

#: NEST reads parameters only from a file for each type. Beyond so many, starting voltages are rounded.
_MOST_TYPES = 2000
#: The sign of each receptor, and its port in ``glif_psc``.
_RECEPTORS = {"excitatory": (1, 1), "inhibitory": (-1, 2), "current": (1, 0)}
_GLIF3 = {"after_spike_currents": True, "spike_dependent_threshold": False, "adapting_threshold": False}


def _population(file: h5py.File, kind: str, name: str, type_ids: IntArray, is_stimulus: bool) -> h5py.Group:
    file.attrs["magic"], file.attrs["version"] = np.uint32(0x0A7A), np.array([0, 1], np.uint32)
    group = file.create_group(f"{kind}s/{name}")
    group[f"{kind}_type_id"] = type_ids.astype(np.uint32)
    group[f"{kind}_group_id"] = np.zeros(len(type_ids), np.uint32)
    group[f"{kind}_group_index"] = np.arange(len(type_ids), dtype=np.uint32)
    group.create_group("0")
    if is_stimulus:
        group.attrs[MARK] = STIMULUS
    return group


def write_nodes(plan: ExportPlan, folder: Path) -> list[tuple[str, str]]:
    """Write a file of nodes and one of types for each population, as NEST needs, and give their names."""
    neurons, files, n_types = plan.table.neurons, [], 0
    for name in (*plan.members, *plan.sources):
        model = plan.cells.get(name) or plan.sources.get(name)
        parameters, members = model.parameters if model else {}, plan.members.get(name)
        nodes = _node_attributes(plan, name)
        if plan.simulator == "pynn" or model is None:
            type_ids = nodes.groupby(list(nodes), sort=False).ngroup().to_numpy()
        else:
            type_ids, parameters = _types_by_parameters(nodes, parameters, plan.notes)
        firsts = np.unique(type_ids, return_index=True)[1]
        types = nodes.iloc[firsts].set_axis(
            pd.RangeIndex(n_types, n_types + len(firsts), name="node_type_id")
        )
        if model and plan.simulator != "pynn":
            types["dynamics_params"] = [f"node_{number}.json" for number in types.index]
            for file_name, first in zip(types["dynamics_params"], firsts, strict=True):
                entries: dict[str, Any] = {key: values[first].tolist() for key, values in parameters.items()}
                entries |= _GLIF3 if "asc_amps" in entries else {}
                (folder / "models" / file_name).write_text(json.dumps(entries, indent=2))
        prefix = "" if name == "neurons" else f"{name}_"
        files.append((f"{prefix}nodes.h5", f"{prefix}node_types.csv"))
        types.to_csv(folder / files[-1][1], sep=" ")
        with checksummed_hdf5(folder / files[-1][0]) as file:
            group = _population(file, "node", name, type_ids + n_types, members is None)
            group["node_id"] = np.arange(len(nodes), dtype=np.uint64)
            if members is not None:
                for key, texts in (("name", neurons.name), ("type", neurons.type)):
                    group.create_dataset(f"0/{key}", data=texts[members], dtype=h5py.string_dtype())
                if (labels := list(map(guarded, neurons.name[members]))) != neurons.name[members].tolist():
                    group.create_dataset("0/name_in_csv", data=labels, dtype=h5py.string_dtype())
                group["0/x"], group["0/y"] = neurons.x_um[members], neurons.y_um[members]
            for key, values in parameters.items() if plan.simulator == "pynn" else ():
                group[f"0/dynamics_params/{key}"] = values
        n_types += len(types)
    return files


def _node_attributes(plan: ExportPlan, name: str) -> pd.DataFrame:
    """For each node of a population, what the table of types says of it."""
    if name in plan.sources:
        template, parameters = plan.sources[name]
        rows = range(len(next(iter(parameters.values()))))
        return pd.DataFrame(
            {"pop_name": name, "model_type": "point_neuron", "model_template": template}, rows
        )
    neurons, members = plan.table.neurons, plan.members[name]
    role = neurons.role[members]
    nodes = pd.DataFrame({"pop_name": neurons.type[members], "role": role})
    return nodes.assign(
        ei=np.where(role == "inhibitory", "i", "e"),
        model_type="virtual" if name == INPUTS else "point_neuron",
        model_template="NONE" if name == INPUTS else plan.cells[name].template,
    )


def _types_by_parameters(
    nodes: pd.DataFrame, parameters: dict[str, FloatArray], notes: list[str]
) -> tuple[IntArray, dict[str, FloatArray]]:
    """A type for each set of attributes and parameters, and the parameters as those types have them."""

    def type_ids(values: dict[str, FloatArray]) -> IntArray:
        keys = pd.concat([nodes, pd.DataFrame(np.column_stack(list(values.values())))], axis=1)
        return keys.groupby(list(keys), sort=False).ngroup().to_numpy()

    exact = type_ids(parameters)
    if exact.max() >= _MOST_TYPES and "V_m" in parameters:
        rounded = parameters | {"V_m": np.round(parameters["V_m"])}
        if (fewer := type_ids(rounded)).max() < exact.max():
            notes.append("Starting voltages are rounded to whole mV, since each needs a file of its own.")
            return fewer, rounded
    return exact, parameters


def write_edges(plan: ExportPlan, folder: Path) -> list[tuple[str, str]]:
    """Write all edges into one file, and give its name and that of its types, unless there is no edge."""
    sizes = {name: len(_node_attributes(plan, name)) for name in (*plan.members, *plan.sources)}
    types = []
    with checksummed_hdf5(folder / "edges.h5") as file:
        # BMTK fails where two populations share a type of edge.
        for type_id, each in enumerate(plan.projections()):
            types.append(_edge_type(plan, each, type_id, folder))
            name = f"{each.source}_to_{each.target}_{each.receptor}"
            group = _population(file, "edge", name, np.full(len(each.weight), type_id), each.rows is None)
            ends = {"source": (each.source, each.source_ids), "target": (each.target, each.target_ids)}
            for (end, (population, ids)), other in zip(ends.items(), ("target", "source"), strict=True):
                group[f"{end}_node_id"] = ids.astype(np.uint64)
                group[f"{end}_node_id"].attrs["node_population"] = population
                write_index(group.create_group(f"indices/{end}_to_{other}"), ids, sizes[population])
            _write_edge_attributes(group["0"], each, plan)
    pd.DataFrame(types).to_csv(folder / "edge_types.csv", sep=" ", index=False)
    return [("edges.h5", "edge_types.csv")] if types else []


def _edge_type(plan: ExportPlan, edges: ExportedProjection, type_id: int, folder: Path) -> dict[str, object]:
    """A row of the table of types, once the file of parameters that it names is written."""
    if plan.simulator == "pynn":
        # PyNN takes the weight that it meets last. Naming syn_weight here puts it before the one in nA.
        return {"edge_type_id": type_id, "receptor_type": edges.receptor, "syn_weight": "NONE"}
    (sign, port), name = _RECEPTORS[edges.receptor], f"edge_{type_id}.json"
    has_ports = plan.cells[edges.target].template == "nest:glif_psc"
    (folder / "models" / name).write_text(json.dumps({"receptor_type": port} if has_ports else {}))
    return {
        "edge_type_id": type_id,
        "model_template": "static_synapse",
        "sign": sign,
        "dynamics_params": name,
    }


def _write_edge_attributes(group: h5py.Group, edges: ExportedProjection, plan: ExportPlan) -> None:
    """What the simulator runs, and beside it the table's own counts, weights and delays."""
    rows, prefix = edges.rows, "" if plan.simulator == "pynn" else OWN
    if plan.simulator == "pynn":
        # PyNN looks only here, and multiplies by nsyns.
        group["dynamics_params/weight"] = edges.weight / (1 if rows is None else rows.count)
        group["dynamics_params/delay"] = edges.delay_ms
    else:
        # BMTK would multiply by nsyns and NEST would not, so there is none.
        group["syn_weight"], group["delay"] = edges.weight, edges.delay_ms
    if rows is not None:
        unit, factors = _unit_of_weights(plan.table)
        group[f"{prefix}nsyns"], group[f"{prefix}delay"] = rows.count, rows.delay_ms
        group[f"{prefix}syn_weight"] = rows.weight_pA * factors[rows.post]
        group[f"{prefix}syn_weight"].attrs["units"] = unit


def _unit_of_weights(table: TableData) -> tuple[str, FloatArray]:
    """The natural unit of all weights, or "" if they share none, and a weight of 1 onto each neuron in it."""
    stated, factors = table.connections.unit, np.ones(table.n_neurons)
    units = [
        (m.weight_unit if stated is None else stated, own) for m, own in table.neurons.populations.items()
    ]
    for name in NATURAL_UNITS[:3]:
        if all(get_dimensions(unit) is unit_named(name).dim for unit, _ in units):
            for unit, members in units:
                factors[members] = round(float(unit) / float(unit_named(name)), 12)
            return name, factors
    return "", factors
