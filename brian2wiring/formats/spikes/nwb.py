"""Spikes as the units of a file of Neurodata Without Borders. Trials follow each other on its one clock."""

from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path
from uuid import uuid4

import h5py
import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.description import MARK
from brian2wiring.formats.messages import check_format
from brian2wiring.formats.sonata.integrity import checksummed_hdf5
from brian2wiring.formats.spikes.rows import (
    BYTES_PER_SPIKE,
    SPIKES_FORMAT,
    SpikeRows,
    by_train,
    optional_library,
)
from brian2wiring.formats.tabular.guarding import guarded
from brian2wiring.support.machine import require_memory

#: The file's protocol, before our version. It shows that the trials are ours, and hold every spike.
_PROTOCOL = f"{MARK} format "


def write_nwb(pieces: Iterable[SpikeRows], path: Path) -> list[str]:
    """Write a unit for each neuron, and return notes. All spikes are held in memory, to sort them by unit."""
    pynwb, tables = optional_library("pynwb", "nwb"), optional_library("hdmf.common", "nwb")
    parts = list(pieces)
    neurons, n_trials = parts[0].neurons, parts[0].n_trials
    if any("\0" in text for text in (*neurons.name, *neurons.types)):
        raise InputError("NWB cannot hold the null character in a name or a type. Remove it.")
    neuron, time_ms, trial = (np.concatenate([part[k] for part in parts]) for k in (1, 2, 3))
    trial_s = time_ms.max(initial=0) // 1000 + 1
    seconds, ends = by_train(neuron, time_ms / 1000 + trial * trial_s, len(neurons))
    times = tables.VectorData(name="spike_times", description="The times of the spikes, in s.", data=seconds)
    columns = [times, tables.VectorIndex(name="spike_times_index", data=ends.astype(np.uint64), target=times)]
    for name, texts in (("unit_name", neurons.name), ("cell_type", neurons.type), ("role", neurons.role)):
        description = f"The neuron's {name.rpartition('_')[2]} in the network."
        columns.append(tables.VectorData(name=name, description=description, data=texts.tolist()))
    content = pynwb.NWBFile(
        "Spikes of a simulated network.",
        str(uuid4()),
        datetime.now(UTC),
        protocol=f"{_PROTOCOL}{SPIKES_FORMAT}",
    )
    content.units = pynwb.misc.Units(name="units", id=np.arange(len(neurons)), columns=columns)
    for start in trial_s * np.arange(n_trials if n_trials > 1 else 0):
        content.add_trial(start_time=start, stop_time=start + trial_s)
    with checksummed_hdf5(path) as file, pynwb.NWBHDF5IO(file=file, mode="w") as output:
        output.write(content)
    return [f"NWB has one clock, so a trial starts every {trial_s:g} s."] * (n_trials > 1)


def read_nwb(file: h5py.File, source: object) -> tuple[pd.DataFrame, int | None]:
    """A row for each spike, and the number of trials if we wrote the file. Others' files are one trial."""
    if "units/spike_times" not in file:
        raise InputError(f"{source} is NWB without spike times in its table of units. Give a file with them.")
    units = file["units"]
    size = len(units["spike_times"])
    require_memory(BYTES_PER_SPIKE * size, f"Reading {size:,} spikes", "Split the file.")
    names = units["unit_name"].asstr()[:] if "unit_name" in units else units["id"][:].astype(str)
    sizes = np.diff(units["spike_times_index"][:].astype(np.int64), prepend=0)
    if sizes.sum() != size or sizes.min(initial=0) < 0:
        raise ValueError("its index of spike times does not fit them")
    frame = pd.DataFrame({"neuron": np.repeat(np.array([*map(guarded, names)], object), sizes)})
    seconds = units["spike_times"][:].astype(float)
    protocol = file["general/protocol"].asstr()[()] if "general/protocol" in file else ""
    if protocol.startswith(_PROTOCOL):
        check_format(int(protocol.removeprefix(_PROTOCOL)), source, SPIKES_FORMAT)
    if not protocol.startswith(_PROTOCOL) or "intervals/trials" not in file:
        return frame.assign(time_ms=np.round(1000 * seconds, 9)), None
    starts = file["intervals/trials/start_time"][:]
    trial = np.searchsorted(starts, seconds, "right") - 1
    # The start of a late trial has taken up some of a time's digits.
    digits = 9 if starts[-1] < 1000 else 6
    return frame.assign(time_ms=np.round(1000 * (seconds - starts[trial]), digits), trial=trial), len(starts)
