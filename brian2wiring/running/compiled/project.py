"""Writes a model as a folder of source code, with the script that builds and runs it anywhere."""

import gc
import io
import json
import logging
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from brian2 import BrianLogger, Network, ms
from brian2.core.base import BrianObjectException
from brian2.core.variables import ArrayVariable
from brian2.devices.cpp_standalone.device import CPPStandaloneDevice

from brian2wiring.backends.brian2.circuit import Circuit
from brian2wiring.backends.projects.builder import Backend
from brian2wiring.errors import InputError, UnsupportedError
from brian2wiring.formats.tabular.writing import text_cells
from brian2wiring.running.device import Settings
from brian2wiring.running.side_by_side import Fired, Model
from brian2wiring.spikes import times_of
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.atomic import PathLike, check_writable
from brian2wiring.support.brian2_state import using
from brian2wiring.support.protection import LOCK_SUFFIX
from brian2wiring.support.seeds import child

_MANIFEST = "project.json"

_SCRIPT = """\
#!/bin/sh
# A network for the {name} device, written by brian2wiring.
# "sh run.sh" builds it, simulates it and writes spikes.csv. "sh run.sh build" takes one step alone.
set -eu
cd "$(dirname "$0")"
export MAKEFLAGS="${{MAKEFLAGS:--j$(nproc 2> /dev/null || getconf _NPROCESSORS_ONLN)}}"

build() {{
{build}
}}

[ $# -gt 0 ] || set -- build simulate collect
for step in "$@"; do
    case $step in
        build) build ;;
        simulate) mkdir -p results; {command} ;;
        collect) python3 collect.py ;;
        *) echo "The steps are build, simulate and collect, not $step." >&2; exit 2 ;;
    esac
done
"""


class ResultFile(NamedTuple):
    """The file in which a run leaves one variable of some neurons."""

    variable: str
    members: IntArray
    file: str
    dtype: np.dtype

    def read(self, folder: Path) -> tuple[str, IntArray, FloatArray]:
        """The variable, its neurons and its values."""
        return self.variable, self.members, np.fromfile(folder / self.file, self.dtype)


def check_folder(folder: PathLike, device_name: str) -> None:
    """Refuse a folder in which a project could overwrite something else, such as the user's makefile."""
    path = Path(folder)
    if path.exists() and not path.is_dir():
        raise InputError(f"{folder} is a file. Give the name of a folder to write.")
    check_writable(path / _MANIFEST)
    occupied = path.exists() and any(not each.name.endswith(LOCK_SUFFIX) for each in path.iterdir())
    if occupied and _device_of(path) != device_name:
        raise InputError(
            f"{folder} holds something other than a project for {device_name}. Give a new or empty folder."
        )


def _device_of(folder: Path) -> object:
    try:
        return json.loads((folder / _MANIFEST).read_bytes())["brian2wiring_device"]
    except (OSError, ValueError, LookupError, TypeError, RecursionError):
        return None


def write(model: Model, settings: Settings, backend: Backend, folder: Path) -> list[list[ResultFile]]:
    """Fill an empty folder, and say where a run will leave its state and its traces. Nothing is compiled."""
    name, duration = backend.name, settings.n_steps * settings.dt_ms * ms
    # While the objects of an earlier project linger, Brian2 gives other names, and so writes other code.
    gc.collect()
    device = backend.new_device()
    with (
        using(device, backend.preferences()),
        backend.isolated(),
        _without_progress_output(),
        _explaining_refusals(name),
    ):
        device.activate(directory=str(folder), compile=False, run=False, **backend.build_options())
        device.defaultclock.dt = settings.dt_ms * ms
        backend.prepare(device, int(child(settings.seed, model.number).generate_state(1)[0] >> 1))
        circuit = model.circuit()
        Network(circuit, name="wiring_network*").run(duration, namespace={})
        monitors = _describe_monitors(circuit, device, folder)
        results = [
            [ResultFile(name, own, _result_file(device, each), each.dtype) for name, own, each in variables]
            for variables in (circuit._integrated(), circuit._sampled())
        ]
    backend.finish(folder)
    # Names are stored as CSV cells, so that collect.py needs no rules to keep them text.
    copies = [
        {
            "network": share.job,
            "trials": [share.trials.start, share.trials.stop],
            "neurons": text_cells(names),
        }
        for share, names in zip(model.shares, model.recorded_names(), strict=True)
    ]
    manifest = {"format": 1, "brian2wiring_device": name, "monitors": monitors, "copies": copies}
    (folder / _MANIFEST).write_text(json.dumps(manifest), encoding="utf-8")
    script = _SCRIPT.format(name=name, build=backend.build, command=backend.command(float(duration)))
    (folder / "run.sh").write_text(script, newline="\n")
    shutil.copyfile(Path(__file__).with_name("collect.py"), folder / "collect.py")
    return results


def read(folder: Path, dt_ms: float) -> Fired:
    """What the project's program recorded."""
    places, seconds = [np.zeros(0, np.int32)], [np.zeros(0)]
    for monitor in json.loads((folder / _MANIFEST).read_bytes())["monitors"]:
        own, i = (np.fromfile(folder / monitor[key], np.int32) for key in ("places", "i"))
        places.append(own[i])
        seconds.append(np.fromfile(folder / monitor["t"], np.float64))
    place, steps = np.concatenate(places), np.rint(np.concatenate(seconds) * 1e3 / dt_ms)
    return place[place >= 0], times_of(steps[place >= 0], dt_ms)


def _result_file(device: CPPStandaloneDevice, variable: ArrayVariable) -> str:
    # Older releases of Brian2 put the folder into the file's name.
    return f"results/{Path(device.get_array_filename(variable)).name}"


def _describe_monitors(circuit: Circuit, device: CPPStandaloneDevice, folder: Path) -> list[dict[str, Any]]:
    monitors = []
    for monitor, places in circuit._recordings():
        files = {key: _result_file(device, monitor.variables[key]) for key in "it"}
        monitors.append(files | {"places": f"static_arrays/{monitor.name}_places"})
        places.tofile(folder / monitors[-1]["places"])
    return monitors


@contextmanager
def _without_progress_output() -> Iterator[None]:
    """brian2genn prints its progress, and brian2cuda logs every preference. Warnings still show."""
    handler = BrianLogger.console_handler or logging.NullHandler()
    level = handler.level
    handler.setLevel(max(level, logging.WARNING))
    try:
        with redirect_stdout(io.StringIO()):
            yield
    finally:
        handler.setLevel(level)


@contextmanager
def _explaining_refusals(name: str) -> Iterator[None]:
    """Gives the reason for what the device itself turns down."""
    try:
        yield
    except (NotImplementedError, BrianObjectException) as error:
        reason = error.__cause__ or error
        if not isinstance(reason, NotImplementedError):
            raise
        raise UnsupportedError(
            f"{name} cannot run this model: {str(reason).rstrip('.')}. numpy can."
        ) from None
