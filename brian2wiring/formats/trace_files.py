"""Traces for other tools: SONATA's reports, NWB's time series and Neo's signals."""

import json
from collections.abc import Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from brian2wiring.errors import InputError
from brian2wiring.formats.description import MARK
from brian2wiring.formats.sonata.integrity import checksummed_hdf5
from brian2wiring.formats.spikes.rows import optional_library
from brian2wiring.support.arrays import FloatArray

TRACES_FORMAT = 1


class Samples(NamedTuple):
    """Traces as plain arrays."""

    time_ms: FloatArray
    labels: tuple[str, ...]
    #: Each variable's values, with shape (trials, labels, times), and their unit, which may be empty.
    variables: Mapping[str, tuple[FloatArray, str]]

    @property
    def step_ms(self) -> float:
        """The time from one sample to the next, which is taken as 1 ms if there is only one."""
        return round(float(self.time_ms[1] - self.time_ms[0]), 9) if len(self.time_ms) > 1 else 1.0

    @property
    def start_ms(self) -> float:
        """The time of the first sample."""
        return float(self.time_ms[0]) if len(self.time_ms) else 0.0


def write_report(samples: Samples, path: Path) -> list[str]:
    """Write SONATA, with a population for each variable and trial, and return notes."""
    size, stop_ms = len(samples.labels), samples.start_ms + len(samples.time_ms) * samples.step_ms
    with checksummed_hdf5(path) as file:
        file.attrs["magic"], file.attrs["version"] = np.uint32(0x0A7A), np.array([0, 1], np.uint32)
        file[MARK] = json.dumps({"format": TRACES_FORMAT, "labels": samples.labels})
        for name, trial, values, unit in _series(samples):
            group = file.create_group(f"report/{name}" + (f"_trial_{trial}" if trial is not None else ""))
            group["data"] = values.astype(np.float32)
            group["mapping/node_ids"] = np.arange(size, dtype=np.uint64)
            group["mapping/index_pointers"] = np.arange(size + 1, dtype=np.uint64)
            group["mapping/element_ids"] = np.zeros(size, np.uint32)
            group["mapping/time"] = [samples.start_ms, stop_ms, samples.step_ms]
            group["data"].attrs["units"], group["mapping/time"].attrs["units"] = unit, "ms"
    return [f'SONATA keeps single precision. A node id is a place among the labels in the dataset "{MARK}".']


def write_time_series(samples: Samples, path: Path) -> list[str]:
    """Write NWB, with a series for each variable and trial, and return notes."""
    pynwb = optional_library("pynwb", "nwb")
    if any("\0" in label for label in samples.labels):
        raise InputError("NWB cannot hold the null character in a name or a type. Remove it.")
    protocol = f"{MARK} traces format {TRACES_FORMAT}"
    content = pynwb.NWBFile(
        "Traces of a simulated network.", str(uuid4()), datetime.now(UTC), protocol=protocol
    )
    for name, trial, values, unit in _series(samples):
        series = pynwb.TimeSeries(
            name=name if trial is None else f"{name}_trial_{trial}",
            data=values,
            unit=unit or "1",
            starting_time=samples.start_ms / 1000,
            rate=1000 / samples.step_ms,
            description="A row for each time, and a column for each of the labels in the comments.",
            comments=json.dumps(samples.labels),
        )
        content.add_acquisition(series)
    with checksummed_hdf5(path) as file, pynwb.NWBHDF5IO(file=file, mode="w") as output:
        output.write(content)
    return []


def to_signals(samples: Samples) -> Any:
    """A Neo block with a segment for each trial, and in that a signal for each variable."""
    neo, units = optional_library("neo", "neo"), optional_library("quantities", "neo")
    block = neo.Block()
    for name, trial, values, unit in _series(samples):
        if (trial := trial or 0) == len(block.segments):
            block.segments.append(neo.Segment(name=f"trial {trial}", index=trial))
        signal = neo.AnalogSignal(
            values,
            unit or "dimensionless",
            t_start=samples.start_ms * units.ms,
            sampling_period=samples.step_ms * units.ms,
            name=name,
            array_annotations={"channel_names": np.array(samples.labels)},
        )
        block.segments[trial].analogsignals.append(signal)
    return block


def _series(samples: Samples) -> list[tuple[str, int | None, FloatArray, str]]:
    """Name, trial, values with shape (times, labels), and unit. The only trial has no number."""
    return [
        (name, trial if len(values) > 1 else None, np.ascontiguousarray(each.T), unit)
        for name, (values, unit) in samples.variables.items()
        for trial, each in enumerate(values)
    ]
