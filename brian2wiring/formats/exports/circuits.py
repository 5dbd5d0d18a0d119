"""A SONATA circuit as NEST, BMTK or PyNN runs it: a configuration, and a folder of its files."""

import json
import shutil
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from brian2wiring.errors import InputError, suggestion
from brian2wiring.formats.description import MARK
from brian2wiring.formats.exports.circuit_files import write_edges, write_nodes
from brian2wiring.formats.exports.planning import INPUTS, ExportPlan
from brian2wiring.formats.messages import note
from brian2wiring.formats.sonata.configuration import CIRCUIT_FORMAT
from brian2wiring.formats.spikes.rows import SpikeRows
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.table import TableData
from brian2wiring.support.atomic import PathLike, atomic_file, atomic_folder

SIMULATORS = ("pynn", "nest", "bmtk")
#: NEST counts time in multiples of this.
_TICK_MS = 0.001


def save_circuit(
    table: TableData,
    path: PathLike,
    simulator: str = "pynn",
    inputs: SpikeRows | None = None,
    duration_ms: float = 200.0,
    dt_ms: float | None = None,
    seed: int = 0,
) -> None:
    """Write a configuration, and beside it a folder with its files and a script that runs them."""
    neurons, folder = table.neurons, Path(path).with_name(f"{Path(path).stem}_network")
    dt_ms = dt_ms or table.dt_ms or 1.0
    _check(table, simulator, dt_ms)
    plan, n_trials = ExportPlan(table, simulator, dt_ms), inputs.n_trials if inputs else 1
    config: dict[str, Any] = {
        MARK: {
            "format": CIRCUIT_FORMAT,
            "simulator": simulator,
            "trials": n_trials,
            "lag_ms": plan.lag_ms,
        },
        "target_simulator": "PyNN" if simulator == "pynn" else "NEST",
        "manifest": {"$BASE_DIR": ".", "$NETWORK_DIR": f"$BASE_DIR/{folder.name}"},
        "run": {
            "dt": dt_ms,
            "tstop": round((np.ceil(duration_ms / dt_ms - 1e-6) - 1) * dt_ms + plan.lag_ms, 9),
            "random_seed": seed,
        },
        "components": dict.fromkeys(
            ("point_neuron_models_dir", "synaptic_models_dir"), "$NETWORK_DIR/models"
        ),
        "inputs": {},
        "output": {
            "output_dir": "$NETWORK_DIR/output",
            "spikes_file": "spikes.h5",
            "spikes_sort_order": "time",
        },
    }
    with atomic_file(path) as configuration, atomic_folder(folder) as scratch:
        (scratch / "models").mkdir()
        listings = {"node": write_nodes(plan, scratch), "edge": write_edges(plan, scratch)}
        config["networks"] = {
            f"{kind}s": [
                {f"{kind}s_file": f"$NETWORK_DIR/{file}", f"{kind}_types_file": f"$NETWORK_DIR/{types}"}
                for file, types in files
            ]
            for kind, files in listings.items()
        }
        if inputs is not None or len(neurons.inputs):
            _write_inputs(plan, inputs, scratch / INPUTS)
        if len(neurons.inputs):
            first = f"$NETWORK_DIR/{INPUTS}/trial_0.h5"
            entry = {"input_type": "spikes", "module": "h5", "input_file": first, "node_set": INPUTS}
            config["inputs"][INPUTS] = entry
        shutil.copyfile(Path(__file__).with_name("run.py"), scratch / "run.py")
        configuration.write_text(json.dumps(config, indent=2))
    note(path, plan.notes + _advice(plan, inputs, folder))


def _check(table: TableData, simulator: str, dt_ms: float) -> None:
    if simulator not in SIMULATORS:
        hint = suggestion(str(simulator).lower(), SIMULATORS)
        raise InputError(f'The simulator is "{simulator}", but must be one of {", ".join(SIMULATORS)}.{hint}')
    if any("\0" in text for text in (*table.neurons.name, *table.neurons.types)):
        raise InputError("SONATA cannot hold the null character in a name or a type. Remove it.")
    if simulator != "pynn" and abs(dt_ms / _TICK_MS - round(dt_ms / _TICK_MS)) > 1e-6:
        raise InputError(f"The time step is {dt_ms:g} ms, but NEST needs a multiple of {_TICK_MS} ms as dt.")


def _advice(plan: ExportPlan, inputs: SpikeRows | None, folder: Path) -> list[str]:
    """How to run the circuit, and what a script of one's own must do."""
    templates = ", ".join(dict.fromkeys(each.template for each in plan.cells.values()))
    advice = [f'The neurons are {templates}. "python {folder / "run.py"}" runs them.'] * bool(templates)
    if plan.simulator == "pynn":
        parameters = [each.parameters for each in plan.cells.values()]
        if any(each["v_offset"].any() for each in parameters):
            advice.append("PyNN starts at -65 mV, so voltages are moved by v_offset to put the rest there.")
        left_out = {
            "the starting voltages v_init": any(np.ptp([-65, *each["v_init"]]) for each in parameters),
            "the input spikes": inputs is not None,
        }
        if what := " and ".join(name for name, present in left_out.items() if present):
            advice.append(f"PyNN's import leaves out {what}, which that script sets.")
        advice.append("For NEST or BMTK, name the simulator, in table.export or with --simulator.")
    if inputs is None and len(plan.table.neurons.inputs):
        advice.append("The input neurons were given no spikes.")
    return advice


def _among_inputs(inputs: SpikeRows, neurons: Neurons) -> np.ndarray:
    """For each spike, the place of its neuron among the input neurons. Neurons are matched by name."""
    place = pd.Index(neurons.name[neurons.inputs]).get_indexer(pd.Index(inputs.neurons.name))[inputs.neuron]
    for name in inputs.neurons.name[inputs.neuron[place < 0][:1]]:
        raise InputError(f'The inputs have a spike of "{name}", which is no input neuron. Leave it out.')
    return place


def _write_inputs(plan: ExportPlan, inputs: SpikeRows | None, folder: Path) -> None:
    """A file for each trial, with spikes on the steps in which Brian2 would send them."""
    neurons, none = plan.table.neurons, np.zeros(0, int)
    inputs = inputs or SpikeRows(neurons, none, np.zeros(0), none, 1)
    ids, steps = _among_inputs(inputs, neurons), np.floor(inputs.time_ms / plan.dt_ms + 1e-3)
    time_ms = np.round((steps + plan.input_shift_steps) * plan.dt_ms, 9)
    order = np.lexsort((ids, time_ms, inputs.trial))
    folder.mkdir()
    trials = np.split(order, np.searchsorted(inputs.trial[order], np.arange(1, inputs.n_trials)))
    for trial, rows in enumerate(trials):
        with h5py.File(folder / f"trial_{trial}.h5", "w") as file:
            file.attrs["magic"], file.attrs["version"] = np.uint32(0x0A7A), np.array([0, 1], np.uint32)
            group = file.create_group(f"spikes/{INPUTS}")
            group["node_ids"], group["timestamps"] = ids[rows].astype(np.uint64), time_ms[rows]
            group["timestamps"].attrs["units"] = "ms"
