"""Builds and runs projects, each in a temporary folder."""

import os
import re
import shutil
import signal
import subprocess
import tempfile
from collections.abc import Callable, Sequence
from contextlib import nullcontext, suppress
from functools import partial
from pathlib import Path

from brian2wiring.backends.brian2.circuit import BYTES_PER_SYNAPSE
from brian2wiring.backends.projects.builder import Toolchain
from brian2wiring.backends.projects.toolchains import compiler_version
from brian2wiring.errors import TooLargeError, UnsupportedError
from brian2wiring.running.compiled import project
from brian2wiring.running.compiled.reuse import build_or_reuse
from brian2wiring.running.device import Device, Job, Settings, Stopwatch, backend_of, tell_once, toolchain_of
from brian2wiring.running.side_by_side import Fired, Model, models_of, run_side_by_side
from brian2wiring.spikes import Spikes
from brian2wiring.support.atomic import PathLike, atomic_folder
from brian2wiring.support.machine import memory_bytes

# The table, Brian2's copy of it and the program are in memory together, with room to spare.
_COPIES_IN_MEMORY = 4
_LINES_OF_A_FAILURE = 12


def most_synapses() -> float:
    """The most synapses in one project: all that memory and 32-bit indices allow, as compiling is slow."""
    return min(memory_bytes() / (BYTES_PER_SYNAPSE * _COPIES_IN_MEMORY), 2**30)


def run_compiled(
    jobs: Sequence[Job],
    settings: Settings,
    device: Device,
    report: Callable[[float], None],
    stopwatch: Stopwatch = nullcontext,
) -> list[Spikes]:
    """The spikes of each job."""
    toolchain, backend = toolchain_of(device), backend_of(device)
    if device.folder is not None:
        project.check_folder(device.folder, backend.name)
    if toolchain.notice:
        tell_once(toolchain.notice)

    def run(model: Model, advance: Callable[[float], None]) -> Fired:
        with tempfile.TemporaryDirectory(prefix="brian2wiring-") as scratch:
            folder = Path(scratch)
            final, traced = project.write(model, settings, backend, folder)
            try:
                with stopwatch("compile"):
                    build = partial(
                        _run_script_step, "build", folder, device, toolchain, lambda: advance(0.2)
                    )
                    # A project that is kept stays as Brian2 wrote it, and has its log.
                    if device.name == "standalone" and device.folder is None:
                        build_or_reuse(folder, compiler_version(), build)
                    else:
                        build()
                with stopwatch("simulate"):
                    _run_script_step("simulate", folder, device, toolchain, lambda: advance(0.7))
            finally:
                if device.folder is not None:
                    _keep(folder, Path(device.folder, f"part-{model.number + 1}" if model.number else ""))
            model.warn_if_not_finite(each.read(folder) for each in final)
            model.take_traces([each.read(folder) for each in traced])
            return project.read(folder, settings.dt_ms)

    return run_side_by_side(jobs, settings, run, most_synapses(), report)


def write_unbuilt(job: Job, settings: Settings, device: Device, folder: PathLike) -> None:
    """Write one project that holds every trial."""
    backend = backend_of(device)
    project.check_folder(folder, backend.name)
    model, *more = models_of([job], settings, most_synapses())
    if more:
        raise TooLargeError(
            f"This machine has the memory to write {len(model.shares[0].trials):,} of these "
            f"{job.inputs.n_trials:,} trials into one project. Divide them with inputs.in_trials."
        )
    with atomic_folder(folder) as scratch:
        project.write(model, settings, backend, scratch)
    _remove_old_spikes(Path(folder))


def _keep(built: Path, folder: Path) -> None:
    with atomic_folder(folder) as scratch:
        shutil.copytree(built, scratch, dirs_exist_ok=True)
    _remove_old_spikes(folder)


def _remove_old_spikes(folder: Path) -> None:
    """Remove the spikes of an earlier project, which could be mistaken for this one's."""
    (folder / "spikes.csv").unlink(missing_ok=True)


def _run_script_step(
    step: str, folder: Path, device: Device, toolchain: Toolchain, tick: Callable[[], None]
) -> None:
    log = folder / f"{step}.log"
    with log.open("wb") as output:
        # In a group of its own, so that an interruption ends make and the compilers too.
        process = subprocess.Popen(
            ["sh", str(folder / "run.sh"), step],
            env=os.environ | toolchain.environment,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            process_group=0,
        )
        try:
            while process.returncode is None:
                with suppress(subprocess.TimeoutExpired):
                    process.wait(timeout=0.5)
                tick()
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGTERM)
                process.wait()
    if process.returncode:
        raise UnsupportedError(_failure(step, process.returncode, log, device))


def _failure(step: str, status: int, log: Path, device: Device) -> str:
    lines = log.read_text(errors="replace").splitlines()
    errors = [line for line in lines if re.search(r"\berror\b.*:|\*\*\*", line, re.IGNORECASE)]
    shown = errors[:_LINES_OF_A_FAILURE] or lines[-_LINES_OF_A_FAILURE:]
    where = (
        "Keep the project with --build-folder, or Device(folder=...), to read all of it."
        if device.folder is None
        else f"All of it is in {log.name}, in {device.folder}."
    )
    said = "".join(f"  {line[:300]}\n" for line in shown)
    return f"The {device.name} project failed to {step}, with status {status}. Its output has:\n{said}{where}"
