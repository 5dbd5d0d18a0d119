"""These build and run real programs. The reference is always Brian2's numpy target."""

import os
import subprocess
import sys

import brian2
import numpy as np
import pytest
from brian2 import Hz, ms, mV

from brian2wiring import (
    Device,
    NeuronModel,
    Neurons,
    Spikes,
    SynapseTable,
    UnsupportedError,
    simulate,
    simulate_many,
    write_project,
)
from brian2wiring.running.compiled import running
from tasks import shipped_skeleton

DURATION = 120 * ms
SCRIPT = """
import sys
from brian2 import *
from brian2wiring import Spikes, SynapseTable

name, options = sys.argv[1], {}
if name == "genn4":
    import brian2genn
    options = {"use_GPU": False}
if name == "cuda":
    import brian2cuda
prefs.codegen.target = "numpy"
prefs.codegen.cpp.extra_compile_args = ["-w", "-O0"]
prefs.devices.cpp_standalone.extra_make_args_unix = []
if name != "numpy":
    set_device("genn" if name == "genn4" else name.replace("standalone", "cpp") + "_standalone", **options)
defaultclock.dt = 1 * ms

table = SynapseTable.load("layer.h5")
forward = table.keep_connections(table.pre < 8)
circuit = forward.to_brian2(Spikes.poisson(table.neurons, 150 * Hz, 100 * ms)).record("output")
readers = NeuronGroup(8, "dv/dt = -v / (9*ms) : volt", threshold="v > 3*mV", method="exact")
own = Synapses(circuit["output"], readers, "w : volt", on_pre="v += w", delay=2 * ms)
table.connect(own, source="output", target="output", weight_unit=0.1 * mV)
monitor = SpikeMonitor(readers)
run(100 * ms)
circuit.spikes().sorted().save(f"{name}.csv")
np.savetxt(f"{name}.txt", sorted(zip(monitor.t_[:], monitor.i[:])), "%g")
"""


@pytest.fixture
def _unoptimised(monkeypatch):
    """Halves the time to compile. The first test below keeps the real flags."""
    monkeypatch.setitem(brian2.prefs.prefs, "codegen.cpp.extra_compile_args", ["-w", "-O0"])


def test_networks_and_trials_give_numpys_spikes_and_leave_no_trace(device, layer, traces):
    tables = [shipped_skeleton("timing").sample(seed=1), layer(delays=range(6))]
    inputs = [
        Spikes.poisson(table.neurons, rate, DURATION, n_trials=n)
        for table, rate, n in zip(tables, (40 * Hz, 150 * Hz), (2, 3), strict=True)
    ]
    before = traces()
    fired = simulate_many(tables, DURATION, inputs, device=Device(device, threads=2))
    assert traces() == before
    assert all(len(spikes.of("output")) > 20 for spikes in fired)
    assert fired == simulate_many(tables, DURATION, inputs)


@pytest.mark.usefixtures("_unoptimised")
def test_evaluate_gives_numpys_score(device, cli):
    arguments = "evaluate", "timing", "--networks", 2, "--trials", 12, "--json"
    result = cli(*arguments, "--device", device)
    assert result.json["score"] > 0.5
    assert result.json == cli(*arguments).json | {"device": device}
    assert ("GeNN runs " in result.stderr) == (device == "genn4")


def test_a_script_that_sets_the_device_itself_gets_numpys_spikes(device, layer, tmp_path):
    layer().save(tmp_path / "layer.h5")
    (tmp_path / "script.py").write_text(SCRIPT)
    for name in ("numpy", device):
        subprocess.run([sys.executable, "script.py", name], cwd=tmp_path, check=True)
    for suffix in (".csv", ".txt"):
        ours, reference = ((tmp_path / f"{name}{suffix}").read_text() for name in (device, "numpy"))
        assert reference.count("\n") > 10
        assert ours == reference


@pytest.mark.usefixtures("_unoptimised")
def test_a_project_that_was_moved_builds_and_writes_the_spikes(device, layer, cli, tmp_path):
    table = layer(recurrent=False)
    table = table.replace(neurons=table.neurons.replace(name=[f'cell "{k}", left' for k in range(16)]))
    table.save("layer.h5")
    Spikes.poisson(table.neurons, 150 * Hz, DURATION, n_trials=2).save("inputs.csv")
    arguments = "simulate", "layer.h5", "--input", "inputs.csv", "--duration", "120ms"
    cli(*arguments, "-o", "numpy.csv")
    cli(*arguments, "--device", device, "--no-build", "-o", "project")
    assert not list(tmp_path.rglob("*.o"))
    moved = (tmp_path / "project").rename(tmp_path / "another place")
    subprocess.run(["sh", moved / "run.sh"], check=True)
    reference = Spikes.load("numpy.csv", table.neurons)
    assert len(reference.of("output")) > 20
    assert Spikes.load(moved / "spikes.csv", table.neurons) == reference


@pytest.mark.usefixtures("_unoptimised")
def test_noise_has_its_spread_and_follows_the_seed(device, tmp_path):
    # Each target fires if its one input is scaled by more than 1.25, as a quarter are by noise of 0.5.
    jumps = NeuronModel(
        equations="v : volt", threshold="v > 1.25*mV", reset="v = 0*mV", on_pre="v += w", weight_unit=1 * mV
    )
    neurons = Neurons(range(2001), role=["input"] + ["output"] * 2000)
    table = SynapseTable(neurons, np.zeros(2000, int), range(1, 2001)).with_models(jumps)
    arguments = table, 5 * ms, Spikes(neurons, [0], [1.0])
    options = {"noise": 0.5, "record": "output"}
    fired = simulate(*arguments, device=Device(device, folder=tmp_path / "kept"), seed=1, **options)
    assert abs(len(fired) - 500) < 4 * np.sqrt(2000 * 0.25 * 0.75)
    subprocess.run(["sh", tmp_path / "kept" / "run.sh", "simulate", "collect"], check=True)
    assert Spikes.load(tmp_path / "kept" / "spikes.csv", fired.neurons) == fired

    def seeding(folder):
        lines = next(folder.glob("main.c*")).read_text().splitlines()
        return [line for line in lines if any(word in line for word in ("seed(", "Seed(", "srand("))]

    for seed in (1, 2):
        write_project(*arguments, folder=tmp_path / str(seed), device=device, seed=seed, **options)
    assert seeding(tmp_path / "kept") == seeding(tmp_path / "1") != seeding(tmp_path / "2")


@pytest.mark.usefixtures("_unoptimised")
def test_standalone_compiles_once_for_any_wiring_input_seed_and_duration(layer, tmp_path, monkeypatch):
    monkeypatch.setenv("BRIAN2WIRING_CACHE", os.fspath(tmp_path))
    built, whole = [], layer(recurrent=False)
    take_step = running._run_script_step
    monkeypatch.setattr(
        running, "_run_script_step", lambda *given: (built.append(given[0]), take_step(*given))
    )
    for seed, table in enumerate([whole, whole.keep_connections(np.arange(3, 30)).replace(delay_ms=3)]):
        duration = DURATION / (1 + seed)
        inputs = Spikes.poisson(table.neurons, 150 * Hz, duration, seed=seed)
        fired = simulate(table, duration, inputs, device="standalone", seed=seed)
        assert len(fired.of("output")) > 10
        assert fired == simulate(table, duration, inputs)
    assert built == ["build", "simulate", "simulate"]


def test_a_failed_build_shows_the_compilers_error_and_leaves_no_trace(layer, traces, tmp_path, monkeypatch):
    compiler = tmp_path / "compiler"
    compiler.write_text(
        '#!/bin/sh\ncase "$*" in *headers.h*) echo "error: no room"; exit 1;; esac\nexec g++ "$@"'
    )
    compiler.chmod(0o755)
    monkeypatch.setenv("CXX", os.fspath(compiler))
    before = traces()
    with pytest.raises(UnsupportedError, match=r"(?s)failed to build.*error: no room.*--build-folder"):
        simulate(layer(), 10 * ms, device="standalone")
    assert traces() == before
