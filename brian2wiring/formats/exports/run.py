"""Runs the SONATA circuit in this folder, and writes spikes.csv beside this file.

    python run.py [--backend nest] [--threads 1]

It needs h5py, pandas and the simulator that the circuit was exported for, but not brian2wiring. Spikes are
written as brian2wiring writes them: with neurons by name, and without the simulator's lag.
"""

import argparse
import json
import os
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

#: The name of a population, and the node id and the time of each of its spikes.
Recorded = Iterator[tuple[str, Any, Any]]


class Circuit:
    """The configuration that lies beside a folder, and the files that it names."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.path = folder.with_name(folder.name.removesuffix("_network") + ".json")
        self.config = json.loads(self.path.read_text())
        self.dt, self.stop = self.config["run"]["dt"], self.config["run"]["tstop"]

    def populations(self, kind: str) -> Iterator[tuple[str, h5py.Group, pd.DataFrame]]:
        """Each population of nodes or of edges, with its table of types."""
        for entry in self.config["networks"][f"{kind}s"]:
            types = pd.read_csv(self.folder / Path(entry[f"{kind}_types_file"]).name, sep=" ", index_col=0)
            with h5py.File(self.folder / Path(entry[f"{kind}s_file"]).name) as file:
                yield from ((name, group, types) for name, group in file[f"{kind}s"].items())

    def parameters(self, name: str) -> dict[str, Any]:
        """The parameters of a type of node or edge."""
        return json.loads((self.folder / "models" / name).read_text())

    def input_file(self, trial: int) -> Path:
        """The file of a trial's input spikes."""
        return self.folder / "inputs" / f"trial_{trial}.h5"

    def input_trains(self, trial: int, size: int) -> list[np.ndarray]:
        """The spike times of each input neuron."""
        with h5py.File(self.input_file(trial)) as file:
            ids, times = (file["spikes/inputs"][key][:] for key in ("node_ids", "timestamps"))
        return [times[ids == node] for node in range(size)]

    def seed(self, trial: int) -> int:
        """A seed for each trial, within NEST's range."""
        drawn = np.random.SeedSequence([self.config["run"]["random_seed"], trial]).generate_state(1)
        return int(drawn[0]) // 4 + 1


def run_nest(circuit: Circuit, trial: int, options: argparse.Namespace) -> Recorded:
    """Build the network as ``nest.SonataNetwork`` does, which NEST lacks where it was built without HDF5."""
    nest = import_module("nest")
    nest.ResetKernel()
    nest.set(resolution=circuit.dt, local_num_threads=options.threads, rng_seed=circuit.seed(trial))
    first, recorders = {}, {}
    for name, group, types in circuit.populations("node"):
        type_ids = group["node_type_id"][:]
        if name == "inputs":
            trains = circuit.input_trains(trial, len(type_ids))
            nodes = nest.Create("spike_generator", len(trains), [{"spike_times": each} for each in trains])
        else:
            of_type = types["dynamics_params"].map(circuit.parameters)
            model = types["model_template"].iloc[0].removeprefix("nest:")
            nodes = nest.Create(model, len(type_ids), of_type[type_ids].tolist())
        first[name] = nodes[0].global_id
        if name.startswith("neurons"):
            recorders[name] = nest.Create("spike_recorder")
            nest.Connect(nodes, recorders[name])
    for _, group, types in circuit.populations("edge"):
        ends = (group[f"{end}_node_id"] for end in ("source", "target"))
        source, target = (ids[:].astype(np.int64) + first[ids.attrs["node_population"]] for ids in ends)
        synapses = {"weight": group["0/syn_weight"][:], "delay": group["0/delay"][:]}
        own = circuit.parameters(types["dynamics_params"][group["edge_type_id"][0]])
        nest.Connect(source, target, "one_to_one", synapses | own)
    nest.Simulate(circuit.stop)
    for name, recorder in recorders.items():
        events = recorder.events
        yield name, np.asarray(events["senders"], int) - first[name], events["times"]


def run_bmtk(circuit: Circuit, trial: int, options: argparse.Namespace) -> Recorded:
    """Run BMTK's PointNet, which leaves its own files in the folder ``output``."""
    pointnet = import_module("bmtk.simulator.pointnet")
    config = pointnet.Config.from_json(str(circuit.path))
    for entry in config["inputs"].values():
        entry["input_file"] = str(circuit.input_file(trial))
    config.build_env()
    simulation = pointnet.PointSimulator.from_config(
        config, pointnet.PointNetwork.from_config(config), n_thread=options.threads
    )
    import_module("nest").set(rng_seed=circuit.seed(trial))
    simulation.run()
    with h5py.File(circuit.folder / "output" / "spikes.h5") as file:
        for name, group in file.get("spikes", {}).items():
            if name.startswith("neurons"):
                yield name, group["node_ids"][:], group["timestamps"][:]


def run_pynn(circuit: Circuit, trial: int, options: argparse.Namespace) -> Recorded:
    """Import the circuit into PyNN, and add the starting voltages and the input spikes."""
    sim = import_module(f"pyNN.{options.backend}")
    sim.setup(
        timestep=circuit.dt,
        min_delay=circuit.dt,
        spike_precision="on_grid",
        threads=options.threads,
        rng_seed=circuit.seed(trial),
    )
    network = import_module("pyNN.serialization").import_from_sonata(str(circuit.path), sim)
    populations = {assembly.label: assembly.populations[0] for assembly in network.assemblies}
    recorded = {name: cells for name, cells in populations.items() if name.startswith("neurons")}
    for cells in recorded.values():
        cells.initialize(v=cells.annotations["v_init"])
        cells.record("spikes")
    if "inputs" in populations:
        trains = circuit.input_trains(trial, populations["inputs"].size)
        for cell, train in zip(populations["inputs"], trains, strict=True):
            cell.spike_times = import_module("pyNN.parameters").Sequence(train)
    sim.run(circuit.stop)
    for name, cells in recorded.items():
        for train in cells.get_data("spikes").segments[0].spiketrains:
            yield name, np.full(len(train), train.annotations["source_index"]), train.rescale("ms").magnitude
    sim.end()


def main() -> None:
    """Run every trial."""
    parser = argparse.ArgumentParser(description="Run the SONATA circuit in this script's folder.")
    parser.add_argument("--backend", default="nest", help="PyNN's back end, for a circuit for PyNN.")
    parser.add_argument("--threads", type=int, default=1)
    options, circuit = parser.parse_args(), Circuit(Path(__file__).absolute().parent)
    os.chdir(circuit.path.parent)  # PyNN looks for the files from here.
    about = circuit.config["brian2wiring"]
    run = {"nest": run_nest, "bmtk": run_bmtk, "pynn": run_pynn}[about["simulator"]]
    names = {
        name: group.get("0/name_in_csv", group["0/name"]).asstr()[:]
        for name, group, _ in circuit.populations("node")
        if name.startswith("neurons")
    }
    rows = [
        row
        for trial in range(about["trials"])
        for name, ids, times in run(circuit, trial, options)
        for row in zip(names[name][ids], np.asarray(times) - about["lag_ms"], [trial] * len(ids), strict=True)
    ]
    spikes = pd.DataFrame(rows, columns=["neuron", "time_ms", "trial"]).astype({"time_ms": float}).round(9)
    # What fires within the lag, before any input can arrive, counts as firing at 0.
    spikes = spikes.assign(time_ms=spikes["time_ms"].clip(lower=0) + 0.0)
    spikes.sort_values(["trial", "time_ms"], kind="stable").to_csv(circuit.folder / "spikes.csv", index=False)
    print(f"Wrote {len(spikes):,} spikes to {circuit.folder / 'spikes.csv'}.")


if __name__ == "__main__":
    main()
