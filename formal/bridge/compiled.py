"""Builds and runs a network as a program of its own, on C++ standalone or on GeNN."""

import io
import os
import subprocess
import tempfile
from contextlib import redirect_stdout
from functools import partial
from pathlib import Path

import numpy as np
from brian2 import Network, ms

from brian2wiring.errors import UnsupportedError
from brian2wiring.running.device import Device, backend_of, tell_once, uses_pygenn
from brian2wiring.running.script_device import ScriptDevice
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.brian2_state import using
from brian2wiring.support.machine import core_count
from formal.bridge.circuit import HistoryCircuit
from formal.bridge.registers import register_circuit
from formal.neurons.networks import Activity, ConnectedNeurons
from formal.times import Time
from formal.trains import Ensemble, Train

#: The names of the neurons, and for each spike the index of its neuron and its time in seconds.
_Fired = tuple[list[str], IntArray, FloatArray]


def run_as_program(
    network: ConnectedNeurons, inputs: Ensemble, step: Time, stop: Time, device: str
) -> Activity:
    """Simulate a network whose potentials are all formulas."""
    run = _on_pygenn if uses_pygenn(Device(device)) else partial(_in_a_project, device=device)
    names, neurons, seconds = run(network, inputs, step, stop)
    steps = np.rint(seconds / float(float(step) * ms)).astype(int)
    return {
        name: Train(step * k for k in steps[neurons == index].tolist()) for index, name in enumerate(names)
    }


def _on_pygenn(network: ConnectedNeurons, inputs: Ensemble, step: Time, stop: Time) -> _Fired:
    with using(brian2_device := ScriptDevice(), {}):
        brian2_device.activate(backend="genn", fallback=False)
        brian2_device.defaultclock.dt = float(step) * ms
        objects, monitor = register_circuit(network, inputs, brian2_device.defaultclock)
        Network(objects).run(float(stop) * ms, namespace={})
        return list(network.neurons), monitor.i[:], monitor.t_[:]


def _in_a_project(network: ConnectedNeurons, inputs: Ensemble, step: Time, stop: Time, device: str) -> _Fired:
    backend, dt, duration = backend_of(Device(device)), float(step) * ms, float(stop) * ms
    toolchain, brian2_device = backend.toolchain(), backend.new_device()
    if toolchain.notice:
        tell_once(toolchain.notice)
    with tempfile.TemporaryDirectory(prefix="brian2wiring-") as folder:
        with using(brian2_device, backend.preferences()), redirect_stdout(io.StringIO()):
            brian2_device.activate(directory=folder, compile=False, run=False, **backend.build_options())
            brian2_device.defaultclock.dt = dt
            backend.prepare(brian2_device, 0)
            if backend.name == "genn":
                names, (objects, monitor) = (
                    list(network.neurons),
                    register_circuit(network, inputs, brian2_device.defaultclock),
                )
            else:
                circuit = HistoryCircuit(network, inputs, step)
                names, objects, monitor = circuit.names, [circuit], circuit.monitor
            Network(objects).run(duration, namespace={})
            files = [Path(brian2_device.get_array_filename(monitor.variables[key])).name for key in "it"]
        script = f"{backend.build}\nmkdir -p results\n{backend.command(float(duration))}"
        environment = {"MAKEFLAGS": f"-j{core_count()}", **os.environ, **toolchain.environment}
        done = subprocess.run(
            ["sh", "-euc", script], cwd=folder, env=environment, capture_output=True, input=b""
        )
        if done.returncode:
            said = done.stderr.decode(errors="replace")[-2000:]
            raise UnsupportedError(f"The {device} program failed with status {done.returncode}:\n{said}")
        neurons = np.fromfile(Path(folder, "results", files[0]), np.int32)
        return names, neurons, np.fromfile(Path(folder, "results", files[1]))
