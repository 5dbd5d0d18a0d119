"""SONATA's files of spikes. The format knows no trials, so each of several becomes a population."""

import json
from collections.abc import Iterable
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.description import MARK
from brian2wiring.formats.messages import check_format, quoted
from brian2wiring.formats.sonata.integrity import checksummed_hdf5
from brian2wiring.formats.spikes.rows import BYTES_PER_SPIKE, SPIKES_FORMAT, SpikeRows
from brian2wiring.formats.tabular.guarding import guarded
from brian2wiring.formats.tabular.units import scaled, unit_factor
from brian2wiring.support.machine import require_memory
from brian2wiring.support.nesting import parse_json

_SORTING = {"none": 0, "by_id": 1, "by_time": 2}


def write_sonata(pieces: Iterable[SpikeRows], path: Path) -> list[str]:
    """Write pieces that are each in order of trial and time, and return notes. A node id is an index."""
    with checksummed_hdf5(path) as file:
        file.attrs["magic"], file.attrs["version"] = np.uint32(0x0A7A), np.array([0, 1], np.uint32)
        groups: list[h5py.Group] = []
        for piece in pieces:
            groups = groups or _empty_populations(file, piece)
            bounds = np.searchsorted(piece.trial, np.arange(len(groups) + 1))
            for trial in np.flatnonzero(np.diff(bounds)):
                rows = slice(bounds[trial], bounds[trial + 1])
                _append(groups[trial], piece.neuron[rows], piece.time_ms[rows])
    return [f"SONATA has no trials, so they became the populations {_population(0, 2)} and so on."] * (
        len(groups) > 1
    )


def _population(trial: int, n_trials: int) -> str:
    return "neurons" if n_trials == 1 else f"trial_{trial}"


def _empty_populations(file: h5py.File, piece: SpikeRows) -> list[h5py.Group]:
    # JSON holds any name, even one with a null character.
    own = {"format": SPIKES_FORMAT, "trials": piece.n_trials, "names": piece.neurons.name.tolist()}
    file[MARK] = json.dumps(own)
    groups = [file.create_group(f"spikes/{_population(k, piece.n_trials)}") for k in range(piece.n_trials)]
    chunk = int(np.clip(len(piece.neuron) // piece.n_trials, 256, 2**16))
    for group in groups:
        group.attrs.create("sorting", _SORTING["by_time"], dtype=h5py.enum_dtype(_SORTING, np.uint8))
        for name, dtype in (("node_ids", np.uint64), ("timestamps", float)):
            group.create_dataset(name, (0,), dtype, maxshape=(None,), chunks=(chunk,))
        group["timestamps"].attrs["units"] = "ms"
    return groups


def _append(group: h5py.Group, ids: np.ndarray, times: np.ndarray) -> None:
    size = len(group["timestamps"])
    if size and group["timestamps"][size - 1] > times[0]:
        group.attrs.modify("sorting", _SORTING["none"])
    for name, values in (("node_ids", ids), ("timestamps", times)):
        group[name].resize((size + len(values),))
        group[name][size:] = values


def read_sonata(file: h5py.File, source: object) -> tuple[pd.DataFrame, int | None]:
    """A row for each spike, and the number of trials if we wrote the file.

    Early versions of the format have one list, and later ones a list for each population.
    """
    groups = {"": file["spikes"]} if "timestamps" in file["spikes"] else dict(file["spikes"])
    size = sum(len(group["timestamps"]) for group in groups.values())
    require_memory(BYTES_PER_SPIKE * size, f"Reading {size:,} spikes", "Split the file.")
    frames = {
        name: pd.DataFrame(
            {
                "node_ids": group["node_ids" if "node_ids" in group else "gids"][:],
                "time_ms": _times(group, source),
            }
        )
        for name, group in groups.items()
    }
    if MARK not in file:
        return pd.concat(
            [each.assign(population=name) for name, each in frames.items()], ignore_index=True
        ), None
    own = parse_json(file[MARK].asstr()[()], source)
    check_format(own["format"], source, SPIKES_FORMAT)
    trials = [frames[_population(k, own["trials"])].assign(trial=k) for k in range(own["trials"])]
    frame = pd.concat(trials, ignore_index=True)
    names = np.array([guarded(name) for name in own["names"]], object)
    ids = frame.pop("node_ids").to_numpy()
    return frame.assign(neuron=names[ids]), own["trials"]


def _times(group: h5py.Group, source: object) -> np.ndarray:
    """In ms, which SONATA prescribes where no unit is stated."""
    stated = np.ravel(group["timestamps"].attrs.get("units", group.attrs.get("units", "ms")))[0]
    unit = stated.decode() if isinstance(stated, bytes) else str(stated)
    if (factor := unit_factor(unit or "ms", "ms")) is None:
        raise InputError(f'{source}: the unit of the timestamps is {quoted(unit)}. Make it "ms" or "s".')
    return scaled(group["timestamps"][:].astype(float), factor)
