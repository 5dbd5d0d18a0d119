"""A SONATA circuit as simulators want it: a configuration, nodes, edges and tables of types."""

import json
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.description import MARK
from brian2wiring.formats.messages import note
from brian2wiring.formats.sonata.configuration import CIRCUIT_FORMAT
from brian2wiring.formats.sonata.integrity import checksummed_hdf5
from brian2wiring.formats.sonata.own import write_index
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import BoolArray, IntArray
from brian2wiring.support.atomic import PathLike, atomic_file, atomic_folder

#: PyNN opens no circuit without a model. This one takes currents, as our neurons do.
_TEMPLATE = "pynn:IF_curr_alpha"
_RECEPTORS = ("excitatory", "inhibitory")


def save_circuit(table: TableData, path: PathLike) -> None:
    """Write a configuration, and its four files into a folder beside it.

    PyNN needs one model in a group of nodes and one receptor in a group of edges. So inputs are a population
    of their own, and so are the edges of each sign between two populations.
    """
    neurons, folder = table.neurons, Path(path).with_name(f"{Path(path).stem}_network")
    if any("\0" in text for text in (*neurons.name, *neurons.types)):
        raise InputError("SONATA cannot hold the null character in a name or a type. Remove it.")
    populations = {"neurons": neurons.role != "input", "inputs": neurons.role == "input"}
    populations = {name: members for name, members in populations.items() if members.any()}
    networks = {
        f"{kind}s": [
            {
                f"{kind}s_file": f"$NETWORK_DIR/{kind}s.h5",
                f"{kind}_types_file": f"$NETWORK_DIR/{kind}_types.csv",
            }
        ]
        for kind in ("node", "edge")
    }
    networks["edges"] *= bool(table.n_connections)
    manifest = {"$BASE_DIR": ".", "$NETWORK_DIR": f"$BASE_DIR/{folder.name}"}
    with atomic_file(path) as configuration, atomic_folder(folder) as scratch:
        _write_nodes(neurons, populations, scratch)
        _write_edges(table, populations, scratch)
        configuration.write_text(
            json.dumps(
                {
                    MARK: {"format": CIRCUIT_FORMAT},
                    "target_simulator": "PyNN",
                    "manifest": manifest,
                    "networks": networks,
                },
                indent=2,
            )
        )
    losses = {
        "gap junctions": table.gap_nS.any(),
        "synapse models": table.synapse_models,
        "further columns, with any background input": table.extra or neurons.extra,
    }
    lost = ", ".join(what for what, present in losses.items() if present)
    models = f"Every neuron's model becomes {_TEMPLATE}, and every weight a current."
    note(path, [models, f"A circuit drops {lost}. SONATA in one file (.h5) keeps everything." * bool(lost)])


def _mark(file: h5py.File) -> None:
    file.attrs["magic"], file.attrs["version"] = np.uint32(0x0A7A), np.array([0, 1], np.uint32)


def _population(file: h5py.File, kind: str, name: str, type_ids: IntArray) -> h5py.Group:
    group = file.create_group(f"{kind}s/{name}")
    group[f"{kind}_type_id"] = type_ids.astype(np.uint32)
    group[f"{kind}_group_id"] = np.zeros(len(type_ids), np.uint32)
    group[f"{kind}_group_index"] = np.arange(len(type_ids), dtype=np.uint32)
    return group


def _write_nodes(neurons: Neurons, populations: dict[str, BoolArray], folder: Path) -> None:
    type_ids, kinds = pd.factorize(pd.MultiIndex.from_arrays([neurons.type, neurons.role]))
    types = [
        (number, name, role, "i" if role == "inhibitory" else "e")
        + (("virtual", "NONE") if role == "input" else ("point_neuron", _TEMPLATE))
        for number, (name, role) in enumerate(kinds)
    ]
    headers = ["node_type_id", "pop_name", "role", "ei", "model_type", "model_template"]
    pd.DataFrame(types, columns=headers).to_csv(folder / "node_types.csv", sep=" ", index=False)
    with checksummed_hdf5(folder / "nodes.h5") as file:
        _mark(file)
        for name, members in populations.items():
            group = _population(file, "node", name, type_ids[members])
            group["node_id"] = np.arange(members.sum(), dtype=np.uint64)
            for key, texts in (("name", neurons.name), ("type", neurons.type)):
                group.create_dataset(f"0/{key}", data=texts[members], dtype=h5py.string_dtype())
            group["0/x"], group["0/y"] = neurons.x_um[members], neurons.y_um[members]


def _write_edges(table: TableData, populations: dict[str, BoolArray], folder: Path) -> None:
    # PyNN takes the weight that it meets last. Naming syn_weight here puts it before the one in nA.
    types = "".join(f"{number} {receptor} NONE\n" for number, receptor in enumerate(_RECEPTORS))
    (folder / "edge_types.csv").write_text(f"edge_type_id receptor_type syn_weight\n{types}")
    with checksummed_hdf5(folder / "edges.h5") as file:
        _mark(file)
        for source, target, type_id in product(populations, populations, (0, 1)):
            rows = populations[source][table.pre] & populations[target][table.post]
            rows &= (table.weight_pA < 0) == bool(type_id)
            if not rows.any():
                continue
            name = f"{source}_to_{target}_{_RECEPTORS[type_id]}"
            group = _population(file, "edge", name, np.full(rows.sum(), type_id))
            ends = ("source", "target", source, table.pre), ("target", "source", target, table.post)
            for end, other, population, indices in ends:
                ids = (np.cumsum(populations[population]) - 1)[indices[rows]]
                group[f"{end}_node_id"] = ids.astype(np.uint64)
                group[f"{end}_node_id"].attrs["node_population"] = population
                write_index(
                    group.create_group(f"indices/{end}_to_{other}"), ids, populations[population].sum()
                )
            group["0/nsyns"], group["0/syn_weight"] = table.count[rows], table.weight_pA[rows]
            group["0/syn_weight"].attrs["units"] = "pA"
            group["0/delay"] = table.delay_ms[rows]
            # PyNN looks only here, and wants nA.
            group["0/dynamics_params/delay"] = group["0/delay"]
            group["0/dynamics_params/weight"] = table.weight_pA[rows] / 1000
