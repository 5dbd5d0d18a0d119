"""Spikes as a table with the columns ``neuron`` and ``time_ms``, and the files of NEST, SONATA and Brian2."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.names import whole_ids
from brian2wiring.formats.folder import indices_in
from brian2wiring.formats.messages import listed, note
from brian2wiring.formats.tabular import Cells, Columns, TextOptions, find_columns, read_cells, write_csv
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.decoding import existing
from brian2wiring.formats.tabular.margins import without_remarks, without_title
from brian2wiring.formats.tabular.numbers import is_number
from brian2wiring.formats.tabular.sources import frame_cells
from brian2wiring.formats.tabular.writing import Names
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.atomic import PathLike, atomic_file
from brian2wiring.support.machine import require_memory

_MS_PER_UNIT = {"timems": 1.0, "tms": 1.0, "times": 1000.0, "ts": 1000.0, "timesec": 1000.0}
# SONATA prescribes ms for its "timestamps".
_MS_PER_UNIT |= {"timestamps": 1.0, "timesms": 1.0, "tsecond": 1000.0, "timeseconds": 1000.0}
_BYTES_PER_SPIKE = 150
#: NEST 2 writes a sender and a time in ms, with no header, under these suffixes.
_NEST_SUFFIXES = (".gdf", ".spikes")
SPIKE_COLUMNS = {
    "neuron": (
        "name",
        "neuron_name",
        "neuron_id",
        "cell",
        "node_id",
        "id",
        "node_ids",
        "sender",
        "senders",
        "gid",
        "gids",
        "i",
    ),
    "time_ms": (
        "t_ms",
        "spike_time_ms",
        "time_s",
        "t_s",
        "time_sec",
        "timestamps",
        "times_ms",
        "t_second",
        "time_seconds",
        "time",
        "t",
        "spike_time",
        "times",
    ),
    "trial": (),
}


class SpikeRows(NamedTuple):
    """What a file of spikes holds, in the terms of `Spikes`."""

    neurons: Neurons
    neuron: IntArray
    time_ms: FloatArray
    trial: IntArray
    n_trials: int


def save_spikes(spikes: SpikeRows | Iterable[SpikeRows], path: PathLike) -> None:
    """Write one row a spike, with neurons by name.

    There is at least one piece, and one at a time is held in memory.
    """
    last_trial = n_trials = 0
    with atomic_file(path) as scratch:
        for number, piece in enumerate([spikes] if isinstance(spikes, SpikeRows) else spikes):
            columns: dict[str, NDArray[Any] | Names] = {
                "neuron": Names(piece.neuron, piece.neurons.name),
                "time_ms": piece.time_ms,
            }
            write_csv(scratch, columns | ({"trial": piece.trial} if piece.n_trials > 1 else {}), number > 0)
            last_trial, n_trials = piece.trial.max(initial=last_trial), piece.n_trials
    if n_trials > last_trial + 1:
        note(path, [f"The last of the {n_trials} trials has no spikes, so the file does not show it."])


def spike_times(rows: Columns) -> FloatArray:
    """The column of times in ms, whichever unit its header names."""
    header = rows.header("time_ms")
    ms_per_unit = _MS_PER_UNIT.get(header_key(header).removeprefix("spike"))
    if ms_per_unit is None or header.lower().endswith("times"):
        raise InputError(
            f'{rows.cells.source}: the column "{header}" does not say its unit. Head it time_ms or time_s.'
        )
    time = rows.numbers("time_ms")
    rows.require(time >= 0, "time_ms", "a spike cannot come before 0.")
    return time if ms_per_unit == 1 else np.round(time * ms_per_unit, 9)


def _spike_table(path: PathLike, options: TextOptions | None) -> Columns:
    is_sonata = existing(path).is_file() and h5py.is_hdf5(path)
    cells = _sonata_cells(path) if is_sonata else read_cells(path, options)
    rows = find_columns(cells, SPIKE_COLUMNS | {"population": ()}, ("neuron", "time_ms"))
    if rows is not None:
        return rows
    body = without_remarks(without_title(cells)).without_empty_columns()
    if Path(path).suffix in _NEST_SUFFIXES and len(body.columns) == 2 and all(map(is_number, body.row(0))):
        cells.notes.append("Took the columns for NEST's sender and time in ms.")
        return Columns(body, ["sender", "time_ms"], {"neuron": 0, "time_ms": 1})
    raise InputError(
        f'{cells.source} needs a header with the columns "neuron", "time_ms", '
        f"but begins with {listed(cells.row(0))}. Add or correct the header."
    )


def _sonata_cells(path: PathLike) -> Cells:
    """The spikes of all populations, or of the one list that early versions of the format have."""
    frames = []
    try:
        with h5py.File(path) as file:
            groups = {"": file["spikes"]} if "timestamps" in file["spikes"] else dict(file["spikes"])
            size = sum(len(group["timestamps"]) for group in groups.values())
            require_memory(_BYTES_PER_SPIKE * size, f"Reading {size:,} spikes", "Split the file.")
            for population, group in groups.items():
                unit = group["timestamps"].attrs.get("units", "ms")
                times = (
                    group["timestamps"][:]
                    * _MS_PER_UNIT["t" + (unit.decode() if isinstance(unit, bytes) else unit)]
                )
                ids = group["node_ids" if "node_ids" in group else "gids"][:]
                frames.append(pd.DataFrame({"population": population, "node_ids": ids, "time_ms": times}))
        return frame_cells(pd.concat(frames, ignore_index=True), str(path))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{path} is HDF5, but holds no SONATA spikes that can be read: {error}.") from None


def _with_names(rows: Columns, neurons: Neurons) -> Columns:
    """``rows`` with the neurons as the network names them, where the file has ids or indices."""
    codes, written = rows.categories("neuron")
    names, known = np.array(whole_ids(written), object), set(neurons.name)
    if "population" in rows and rows.text("population", allow_empty=True).any():
        populations = rows.text("population", allow_empty=True)
        if known & set(full := populations + "/" + names[codes]):
            return _renamed(rows, full)
        if rows.header("neuron").startswith("node_id") and len(distinct := pd.unique(populations)) > 1:
            raise InputError(
                f"{rows.cells.source} has the populations {listed(distinct)}, whose ids the network does not "
                'tell apart. Keep one population, or name the neurons like "population/id".'
            )
    if known >= set(written):
        return rows
    if rows.header("neuron") == "i" and not any(map(str.isdigit, known)):
        indices = rows.whole_numbers("neuron")
        rows.require(indices < len(neurons), "neuron", f"there are {len(neurons):,} neurons, counted from 0.")
        rows.cells.notes.append('Took "i" for the place of a neuron in the network, counted from 0.')
        return _renamed(rows, neurons.name[indices])
    return _renamed(rows, names[codes]) if known >= set(names) else rows


def _renamed(rows: Columns, names: NDArray[Any]) -> Columns:
    columns = list(rows.cells.columns)
    columns[rows.found["neuron"]] = pa.array(names, pa.large_string())
    return replace(rows, cells=replace(rows.cells, columns=columns))


def load_spikes(
    path: PathLike, neurons: Neurons, options: TextOptions | None = None, n_trials: int | None = None
) -> SpikeRows:
    """Read a table of spikes whose names are among ``neurons``."""
    rows = _with_names(_spike_table(path, options), neurons)
    time_ms = spike_times(rows)
    trial = rows.whole_numbers("trial") if "trial" in rows else np.zeros(len(rows), np.int32)
    if n_trials is not None and "trial" in rows:
        rows.require(trial < n_trials, "trial", f"there are {n_trials} trials, counted from 0.")
    note(path, rows.cells.notes + [f"Left out the columns {listed(rows.others)}."] * bool(rows.others))
    return SpikeRows(
        neurons,
        indices_in(rows, "neuron", neurons, "the network"),
        time_ms,
        trial,
        n_trials=int(trial.max(initial=0)) + 1 if n_trials is None else n_trials,
    )
