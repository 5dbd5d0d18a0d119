import json
import os
import re
import runpy
import subprocess
from importlib.util import find_spec

import brian2
import numpy as np
import pytest
from brian2 import Hz, ms

from brian2wiring import (
    Device,
    InputError,
    Neurons,
    Spikes,
    SynapseTable,
    TooLargeError,
    UnsupportedError,
    simulate,
    write_project,
)
from brian2wiring.backends.projects import toolchains
from skeletons import Grid
from tasks import shipped_skeleton


def test_devices_follow_one_another_and_leave_only_their_projects(layer, traces):
    table = layer()
    inputs = Spikes.poisson(table.neurons, 150 * Hz, 50 * ms)
    reference, before = simulate(table, 50 * ms, inputs), traces()
    installed = ["standalone", *(name for name in ("genn", "cuda") if find_spec(f"brian2{name}"))]
    for name in installed * 2:
        write_project(table, 50 * ms, inputs, folder=name, device=name, noise=0.1)
        assert simulate(table, 50 * ms, inputs) == reference
        after = traces()
        assert after | {"files": None} == before | {"files": None}
        assert [path for path in after["files"] if "temporary" in path.parent.parts] == []


def test_what_a_script_has_set_changes_no_spike(layer, monkeypatch):
    table = layer(delays=[0.0])
    inputs = Spikes.poisson(table.neurons, 150 * Hz, 50 * ms)
    reference = simulate(table, 50 * ms, inputs)
    schedule = ["start", "resets", "groups", "synapses", "thresholds", "end"]
    monkeypatch.setitem(brian2.prefs.prefs, "core.network.default_schedule", schedule)
    monkeypatch.setattr(brian2.get_device(), "defaultclock", brian2.Clock(1 * ms, name="defaultclock"))
    assert simulate(table, 50 * ms, inputs) == reference
    assert brian2.defaultclock.t_[:] == 0


def test_threads_become_openmp_and_nothing_reorders_arithmetic(layer, tmp_path):
    write_project(layer(), 10 * ms, folder=tmp_path, device=Device("standalone", threads=3))
    assert "omp_set_num_threads(3)" in "".join(path.read_text() for path in tmp_path.glob("*.cpp"))
    flags = (tmp_path / "makefile").read_text().split()
    assert {"-fopenmp", "-ffp-contract=off"} <= set(flags)
    assert "-ffast-math" not in flags


def test_a_project_replaces_only_a_project(layer, tmp_path):
    (tmp_path / "makefile").write_text("mine")
    for call in (
        lambda: write_project(layer(), 10 * ms, folder=tmp_path, device="standalone"),
        lambda: simulate(layer(), 10 * ms, device=Device("standalone", folder=tmp_path)),
    ):
        with pytest.raises(InputError, match="holds something other than a project for standalone"):
            call()
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    write_project(layer(), 10 * ms, folder=tmp_path / "project", device="standalone")
    (tmp_path / "project" / "spikes.csv").write_text("of the first project")
    write_project(layer(), 20 * ms, folder=tmp_path / "project", device="standalone")
    assert ".run(0.02," in (tmp_path / "project" / "main.cpp").read_text()
    assert not (tmp_path / "project" / "spikes.csv").exists()


def test_requests_without_a_project_are_refused(layer, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="batch has no project to write"):
        write_project(layer(), 10 * ms, folder=tmp_path, device="batch")
    with pytest.raises(InputError, match="numpy builds no project to keep"):
        Device("numpy", folder=tmp_path)
    monkeypatch.setattr("brian2wiring.running.compiled.running.most_synapses", lambda: 300)
    with pytest.raises(TooLargeError, match="write 2 of these 5 trials"):
        write_project(
            layer(), 10 * ms, Spikes(layer().neurons, n_trials=5), folder=tmp_path, device="standalone"
        )


def test_the_cuda_code_of_a_sampled_network_compiles_and_links(needs, tmp_path):
    needs("cuda")
    try:
        toolkit = toolchains.require_cuda()
    except UnsupportedError as reason:
        pytest.skip(str(reason))
    table = shipped_skeleton("timing").sample(Grid(2, 2, per_column=13), seed=1)
    table = table.keep_connections(np.isin(table.pre, table.neurons.inputs))
    write_project(
        table, 50 * ms, Spikes.poisson(table.neurons, 40 * Hz, 50 * ms), folder=tmp_path, device="cuda"
    )
    found = {"CUDA_PATH": toolkit.path, "CURAND_PATH": toolchains.require_curand(toolkit) or ""}
    subprocess.run(
        ["sh", tmp_path / "run.sh", "build"], env=os.environ | found | {"CUDA_ARCH": "sm_80"}, check=True
    )
    sources = "".join(path.read_text() for path in tmp_path.glob("code_objects/*.cu"))
    kernels, program = set(re.findall(r"_run_kernel_wiring\w+", sources)), (tmp_path / "main").read_bytes()
    assert len(kernels) > 5
    assert all(kernel.encode() in program for kernel in kernels)


def test_names_stay_text_in_the_spikes_that_a_project_writes(tmp_path):
    neurons = Neurons(["=1+1", "a;@b", 'say "x", y', " padded "])
    write_project(SynapseTable(neurons, [0], [1]), 5 * ms, folder=tmp_path / "project", device="standalone")
    # These files stand in for the results of the compiled program.
    (monitor,) = json.loads((tmp_path / "project" / "project.json").read_text())["monitors"]
    np.arange(4, dtype=np.int32).tofile(tmp_path / "project" / monitor["i"])
    np.full(4, 0.0015).tofile(tmp_path / "project" / monitor["t"])
    runpy.run_path(str(tmp_path / "project" / "collect.py"), run_name="__main__")
    Spikes(neurons, range(4), 1.5).save(tmp_path / "ours.csv")
    written = (tmp_path / "project" / "spikes.csv").read_text()
    assert written == (tmp_path / "ours.csv").read_text()
    assert "\n'=1+1,1.5\n" in written
