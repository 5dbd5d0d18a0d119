"""Files of spikes: written as their suffix says, and read by their content."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.names import whole_ids
from brian2wiring.formats.folder import indices_in
from brian2wiring.formats.messages import listed, note
from brian2wiring.formats.sonata.integrity import check_checksum
from brian2wiring.formats.spikes.nwb import read_nwb, write_nwb
from brian2wiring.formats.spikes.rows import SpikeRows
from brian2wiring.formats.spikes.sonata import read_sonata, write_sonata
from brian2wiring.formats.tabular import Cells, Columns, TextOptions, find_columns, read_cells, write_csv
from brian2wiring.formats.tabular.decoding import existing
from brian2wiring.formats.tabular.margins import without_remarks, without_title
from brian2wiring.formats.tabular.numbers import is_number
from brian2wiring.formats.tabular.sources import frame_cells
from brian2wiring.formats.tabular.units import quantities, stated_unit, with_units
from brian2wiring.formats.tabular.writing import Names
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.atomic import PathLike, atomic_file

#: NEST 2 writes a sender and a time in ms, with no header, under these suffixes.
_NEST_SUFFIXES = (".gdf", ".spikes")
_TIMES = ("time", "t", "spike_time", "times", "spike_times", "timestamp", "timestamps")
SPIKE_COLUMNS = {
    "neuron": (
        *("name", "neuron_name", "neuron_id", "cell", "node_id", "id", "node_ids", "sender", "senders"),
        *("gid", "gids", "i", "unit", "unit_id", "cell_id"),
    ),
    "time_ms": (*with_units(_TIMES, "ms"), *_TIMES),
    "trial": (),
}


def save_spikes(spikes: SpikeRows | Iterable[SpikeRows], path: PathLike) -> None:
    """Write SONATA, NWB or else CSV, from one or more pieces that are each in order of trial and time."""
    writers = {".h5": write_sonata, ".hdf5": write_sonata, ".nwb": write_nwb}
    write = writers.get(Path(path).suffix.lower(), _write_table)
    with atomic_file(path) as scratch:
        notes = write([spikes] if isinstance(spikes, SpikeRows) else spikes, scratch)
    note(path, notes)


def _write_table(pieces: Iterable[SpikeRows], path: Path) -> list[str]:
    """Write one row a spike, with neurons by name, and return notes."""
    last_trial = n_trials = 0
    for number, piece in enumerate(pieces):
        columns: dict[str, NDArray[Any] | Names] = {
            "neuron": Names(piece.neuron, piece.neurons.name),
            "time_ms": piece.time_ms,
        }
        write_csv(path, columns | ({"trial": piece.trial} if piece.n_trials > 1 else {}), number > 0)
        last_trial, n_trials = piece.trial.max(initial=last_trial), piece.n_trials
    if n_trials > last_trial + 1:
        return [f"The last of the {n_trials} trials has no spikes, so the file does not show it."]
    return []


def spike_times(rows: Columns) -> FloatArray:
    """The column of times in ms, whichever unit it states. SONATA prescribes ms for its "timestamps"."""
    header = rows.header("time_ms")
    if not stated_unit(rows, "time_ms", "ms") and header.lower() != "timestamps":
        raise InputError(
            f'{rows.cells.source}: the column "{header}" does not say its unit. Head it time_ms or time_s.'
        )
    time_ms = quantities(rows, "time_ms", "ms")
    rows.require(time_ms >= 0, "time_ms", "a spike cannot come before 0.")
    return time_ms


def _spike_table(cells: Cells, path: PathLike) -> Columns:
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


def _cells_and_trials(path: PathLike, options: TextOptions | None) -> tuple[Cells, int | None]:
    """The spikes as a table, and the number of trials if the file states it."""
    if not (existing(path).is_file() and h5py.is_hdf5(path)):
        return read_cells(path, options), None
    check_checksum(Path(path))
    try:
        with h5py.File(path) as file:
            frame, n_trials = (read_nwb if "nwb_version" in file.attrs else read_sonata)(file, path)
    except InputError:
        raise
    except (OSError, LookupError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(
            f"{path} is HDF5, but holds no SONATA or NWB spikes that can be read: {error}."
        ) from None
    return frame_cells(frame, str(path)), n_trials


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
    cells, stated_trials = _cells_and_trials(path, options)
    rows, n_trials = (
        _with_names(_spike_table(cells, path), neurons),
        stated_trials if n_trials is None else n_trials,
    )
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
