"""Spikes as a table with the columns ``neuron`` and ``time_ms``, and ``trial`` if there are several."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from brian2wiring.errors import InputError
from brian2wiring.formats.folder import indices_in
from brian2wiring.formats.messages import listed, note
from brian2wiring.formats.tabular import Columns, TextOptions, read_columns, write_csv
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.writing import Names
from brian2wiring.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.atomic import PathLike, atomic_file

_MS_PER_UNIT = {"timems": 1.0, "tms": 1.0, "times": 1000.0, "ts": 1000.0, "timesec": 1000.0}
SPIKE_COLUMNS = {
    "neuron": ("name", "neuron_name", "neuron_id", "cell", "node_id", "id"),
    "time_ms": ("t_ms", "spike_time_ms", "time_s", "t_s", "time_sec", "time", "t", "spike_time"),
    "trial": (),
}


class SpikeRows(NamedTuple):
    """What a file of spikes holds, in the terms of `Spikes`."""

    neurons: Neurons
    neuron: IntArray
    time_ms: FloatArray
    trial: IntArray
    n_trials: int


def save_spikes(spikes: SpikeRows, path: PathLike) -> None:
    """Write one row a spike, with neurons by name.

    Parameters
    ----------
    spikes : SpikeRows
        The spikes.
    path : str or Path
        The file.
    """
    columns: dict[str, NDArray[Any] | Names] = {
        "neuron": Names(spikes.neuron, spikes.neurons.name),
        "time_ms": spikes.time_ms,
    }
    with atomic_file(path) as scratch:
        write_csv(scratch, columns | ({"trial": spikes.trial} if spikes.n_trials > 1 else {}))
    if spikes.n_trials > spikes.trial.max(initial=0) + 1:
        note(path, [f"The last of the {spikes.n_trials} trials has no spikes, so the file does not show it."])


def spike_times(rows: Columns) -> FloatArray:
    """The column of times in ms, whichever unit its header names.

    Parameters
    ----------
    rows : Columns
        The table under its header.

    Returns
    -------
    ndarray of float
    """
    header = rows.header("time_ms")
    ms_per_unit = _MS_PER_UNIT.get(header_key(header).removeprefix("spike"))
    if ms_per_unit is None or header.lower().endswith("times"):
        raise InputError(
            f'{rows.cells.source}: the column "{header}" does not say its unit. Head it time_ms or time_s.'
        )
    time = rows.numbers("time_ms")
    rows.require(time >= 0, "time_ms", "a spike cannot come before 0.")
    return time if ms_per_unit == 1 else np.round(time * ms_per_unit, 9)


def load_spikes(
    path: PathLike, neurons: Neurons, options: TextOptions | None = None, n_trials: int | None = None
) -> SpikeRows:
    """Read a table of spikes whose names are among ``neurons``.

    Parameters
    ----------
    path : str or Path
        The file.
    neurons : Neurons
        The neurons of the network.
    options : TextOptions, optional
        What the user has said about the input. Whatever is left open is found out from it.
    n_trials : int, optional
        The number of trials. By default, the last is the last that has a spike.

    Returns
    -------
    SpikeRows
    """
    rows = read_columns(path, SPIKE_COLUMNS, ("neuron", "time_ms"), options)
    time_ms = spike_times(rows)
    trial = rows.whole_numbers("trial") if "trial" in rows else np.zeros(len(rows), np.int32)
    if n_trials is not None and "trial" in rows:
        rows.require(trial < n_trials, "trial", f"there are {n_trials} trials, counted from 0.")
    if rows.others:
        note(path, [f"Left out the columns {listed(rows.others)}."])
    return SpikeRows(
        neurons,
        indices_in(rows, "neuron", neurons, "the network"),
        time_ms,
        trial,
        n_trials=int(trial.max(initial=0)) + 1 if n_trials is None else n_trials,
    )
