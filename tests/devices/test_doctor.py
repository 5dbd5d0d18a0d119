"""GeNN, the GPU and the toolkit are stand-ins here: folders and scripts that answer as the real ones do."""

import os
import subprocess
from dataclasses import replace

import brian2
import pytest
from brian2 import ms

from brian2wiring import Device, UnsupportedError, simulate
from brian2wiring.backends.projects import toolchains
from brian2wiring.running import diagnosis
from brian2wiring.running.device import backend_of


def script(path, body):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Sets up a machine with both extras and the given GeNN, GPU and CUDA."""

    def make(genn="4.9.0", gpu=None, cuda="12.4"):
        monkeypatch.setattr(toolchains, "require_package", lambda name, extra: "1")
        script(tmp_path / "genn" / "bin" / "genn-buildmodel.sh", "exit 1")
        (tmp_path / "genn" / "version.txt").write_text(f"{genn}\n")
        script(tmp_path / "bin" / "nvidia-smi", f"echo {gpu}" if gpu else "exit 9")
        script(tmp_path / "cuda" / "bin" / "nvcc", f"echo Cuda compilation tools, release {cuda}, V{cuda}.1")
        for header in ("cuda.h", "curand.h"):
            script(tmp_path / "cuda" / "include" / header, "")
        monkeypatch.setenv("GENN_PATH", str(tmp_path / "genn"))
        monkeypatch.setenv("CUDA_PATH", str(tmp_path / "cuda"))
        monkeypatch.setenv("PATH", str(tmp_path / "bin"), prepend=os.pathsep)
        monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)

    return make


def finding(cli, name, status):
    (row,) = cli("doctor", "--device", name, "--json", status=status).json["devices"]
    assert row["works"] == (status == 0)
    return row["detail"]


def test_every_device_is_listed_and_a_missing_one_is_no_failure(cli, monkeypatch):
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    monkeypatch.setattr("brian2wiring.running.runtime.CythonCodeObject.is_available", lambda: False)
    rows = {row["name"]: row for row in cli("doctor", "--json").json["devices"]}
    assert list(rows) == ["numpy", "cython", "batch", "standalone", "genn", "cuda"]
    assert [rows[name]["works"] for name in ("numpy", "cython", "standalone", "cuda")] == [1, 0, 1, 0]


def test_a_missing_compiler(cli, layer, monkeypatch):
    monkeypatch.setenv("CXX", "no-such-compiler")
    assert '"no-such-compiler" is missing or does not work. Install g++' in finding(cli, "standalone", 1)
    with pytest.raises(UnsupportedError, match="Install g"):
        simulate(layer(), 10 * ms, device="standalone")


@pytest.mark.parametrize(
    ("version", "place", "cause"),
    [
        ("4.9.0", "nowhere", "is not a folder"),
        ("4.9.0", "genn/bin", "has no version.txt"),
        ("5.1.0", "genn", "holds GeNN 5.1.0, but brian2genn needs GeNN 4"),
        ("4.1.0", "genn", "holds GeNN 4.1.0"),
    ],
)
def test_a_wrong_genn_gets_one_message_before_anything_compiles(
    cli, machine, layer, monkeypatch, version, place, cause
):
    machine(genn=version)
    monkeypatch.setenv("GENN_PATH", place)
    detail = finding(cli, "genn4", 1)
    assert detail.startswith(f"GENN_PATH is {place}, which {cause}")
    assert "Unpack GeNN 4.9.0" in detail
    layer().save("layer.h5")
    assert (
        cli("simulate", "layer.h5", "--device", "genn4", "-o", "spikes.csv", status=2).stderr == f"{detail}\n"
    )


def test_a_brian2_that_brian2genn_does_not_support(cli, tmp_path, monkeypatch):
    (package := tmp_path / "Brian2GeNN-1.7.0.dist-info").mkdir()
    (package / "METADATA").write_text(
        "Name: Brian2GeNN\nVersion: 1.7.0\nRequires-Dist: brian2 (<2.6,>=2.5.0.2)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(brian2, "__version__", "2.11.0")
    assert 'but this is Brian2 2.11.0. Run pip install ".[genn]"' in finding(cli, "genn4", 1)


@pytest.mark.parametrize(
    ("equipment", "mode", "said"),
    [
        ({}, "cpu", "CPU mode. No NVIDIA GPU"),
        ({"gpu": "A100"}, "gpu", "on the GPU: A100, with CUDA 12.4"),
        ({"gpu": "A100", "cuda": "13.0"}, "cpu", "CPU mode. GeNN 4 does not build with CUDA 13.0"),
    ],
)
def test_genn_takes_a_gpu_that_it_can_use_and_says_which(cli, machine, equipment, mode, said):
    machine(**equipment)
    assert said in finding(cli, "genn4", 0)
    assert backend_of(Device("genn4")).toolchain().environment["GENN_MODE"] == mode


def test_the_gpu_is_the_one_that_cuda_puts_first(cli, machine, tmp_path, monkeypatch):
    machine(gpu="T400")
    driver = """int cuInit(int flags) { return 0; }
        int cuDeviceGet(int *gpu, int number) { return *gpu = number; }
        int cuDeviceGetName(char *name, int room, int gpu) { return !__builtin_strcpy(name, "H100"); }"""
    command = ["gcc", "-shared", "-fPIC", "-xc", "-", "-o", tmp_path / "libcuda.so.1"]
    subprocess.run(command, input=driver.encode(), check=True)
    monkeypatch.setenv("LD_LIBRARY_PATH", str(tmp_path))
    assert "on the GPU: H100" in finding(cli, "genn4", 0)


def test_pygenn_is_named_with_its_gpu(cli, stand_in):
    assert finding(cli, "genn", 0) == "PyGeNN 5.99. GeNN runs on the GPU: A100, with CUDA 13.0."


@pytest.mark.parametrize(
    ("backends", "status", "said"),
    [
        ("backend_modules = ['single_threaded_cpu']", 0, "CPU mode. This PyGeNN has no CUDA back end"),
        ("import os; os.abort()", 1, "cannot be imported. GeNN 5 failed: its process was ended by a signal"),
    ],
)
def test_a_pygenn_that_lacks_something(cli, machine, tmp_path, monkeypatch, backends, status, said):
    machine(gpu="A100")
    files = {"pygenn/__init__.py": "", "pygenn/genn_model.py": backends}
    for name, text in (files | {"pygenn-5.4.0.dist-info/METADATA": "Name: pygenn\nVersion: 5.4.0"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    assert said in finding(cli, "genn", status)


def test_run_on_genn_checks_plasticity_and_times_the_microcircuit(cli, pygenn):
    arguments = "doctor", "--run", "--device", "genn", "--trials", 2, "--scale", 0.05, "--json"
    (row,) = cli(*arguments).json["devices"]
    assert row["same_spikes"]
    assert row["microcircuit"]["seconds"]["simulate"] > 0
    assert 3 < row["microcircuit"]["rates_Hz"]["L4I"] < 15


def test_cuda_needs_a_gpu_and_a_toolkit(cli, machine, monkeypatch):
    machine()
    assert "No NVIDIA GPU" in finding(cli, "cuda", 1)
    machine(gpu="A100")
    assert "A100, CUDA 12.4" in finding(cli, "cuda", 0)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "")
    assert "hides every GPU" in finding(cli, "cuda", 1)
    monkeypatch.setenv("CUDA_PATH", "nowhere")
    assert "CUDA_PATH is nowhere, which holds no CUDA toolkit" in finding(cli, "cuda", 1)


def test_run_compares_spikes_with_numpys(cli, monkeypatch):
    arguments = "doctor", "--run", "--device", "batch", "--trials", 2, "--json"
    (row,) = cli(*arguments).json["devices"]
    assert row["same_spikes"]
    assert row["spikes"] > 1000
    timed = diagnosis.timed

    def with_trials_swapped(table, duration, inputs, device):
        result = timed(table, duration, inputs, device)
        return replace(result, spikes=result.spikes.in_trials([1, 0])) if device.name == "batch" else result

    monkeypatch.setattr(diagnosis, "timed", with_trials_swapped)
    assert not cli(*arguments, status=1).json["devices"][0]["same_spikes"]
