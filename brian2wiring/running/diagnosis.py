"""Which devices work on this machine, and how each does on one network."""

import sysconfig
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

from brian2 import Quantity, ms

from brian2wiring.backends.genn.installation import require_pygenn
from brian2wiring.errors import UnsupportedError
from brian2wiring.running.compiled.running import run_compiled
from brian2wiring.running.device import Device, toolchain_of, uses_pygenn
from brian2wiring.running.on_genn import run_on_genn
from brian2wiring.running.runtime import at_runtime
from brian2wiring.running.simulation import planned, simulate
from brian2wiring.spikes import Spikes
from brian2wiring.support.machine import core_count
from brian2wiring.table import SynapseTable


@dataclass(frozen=True)
class Diagnosis:
    """Whether a device has all that it needs."""

    works: bool
    #: What it would run with, or else what it lacks and the remedy.
    detail: str
    #: The GPU that it would run on.
    gpu: str | None = None


@dataclass(frozen=True)
class Timed:
    """One run's spikes, and the seconds of its three parts."""

    spikes: Spikes
    #: Making the model, writing its code, and reading the result.
    prepare: float
    compile: float
    simulate: float


def diagnose(device: Device) -> Diagnosis:
    """Look for a device's packages and tools. No network is compiled."""
    try:
        if uses_pygenn(device) or device.compiles_a_project:
            tools = require_pygenn() if uses_pygenn(device) else toolchain_of(device)
            return Diagnosis(True, f"{tools.description}. {tools.notice}".strip(), tools.gpu)
        return Diagnosis(True, _installed_tools(device))
    except UnsupportedError as reason:
        return Diagnosis(False, str(reason))


def _installed_tools(device: Device) -> str:
    if device.name == "batch":
        return f"numba {metadata.version('numba')}, on {device.threads or core_count()} threads."
    if device.name == "numpy":
        return f"Brian2 {metadata.version('brian2')}, NumPy {metadata.version('numpy')}."
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        raise UnsupportedError("Python's C headers are missing. Install them (on Debian, python3-dev).")
    with at_runtime("cython"):
        return f"Cython {metadata.version('cython')}."


def timed(
    table: SynapseTable,
    duration: Quantity,
    inputs: Spikes | None,
    device: Device,
    record: str | None = None,
    clock: Callable[[], float] = time.perf_counter,
) -> Timed:
    """Simulate, and tell the time spent compiling from the rest."""
    spent = {"compile": 0.0, "simulate": 0.0}

    @contextmanager
    def stopwatch(part: str) -> Iterator[None]:
        start = clock()
        yield
        spent[part] = spent.get(part, 0.0) + clock() - start

    if uses_pygenn(device) or device.compiles_a_project:
        run = run_on_genn if uses_pygenn(device) else run_compiled
        with stopwatch("all"):
            jobs, settings = planned([table], duration, [inputs], record=record)
            (spikes,) = run(jobs, settings, device, lambda _: None, stopwatch)
        return Timed(
            spikes, spent["all"] - spent["compile"] - spent["simulate"], spent["compile"], spent["simulate"]
        )
    # These devices compile once and remember. A second run of one step then takes only the preparation.
    for part, length in (("first", 1 * ms), ("second", 1 * ms), ("all", duration)):
        with stopwatch(part):
            spikes = simulate(table, length, inputs, device=device, record=record)
    first, second = spent["first"], spent["second"]
    return Timed(spikes, second, max(first - second, 0.0), max(spent["all"] - second, 0.0))
