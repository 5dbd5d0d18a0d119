"""Chooses the format of a network."""

from pathlib import Path

import h5py
import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.folder import load_folder, save_edge_list, save_folder, synapse_columns
from brian2wiring.formats.sonata.own import load_own, save_sonata
from brian2wiring.formats.tabular import TextOptions, read_columns
from brian2wiring.formats.tabular.decoding import existing
from brian2wiring.support.atomic import PathLike
from brian2wiring.table import COLUMNS, SynapseTable


def save_table(table: SynapseTable, path: PathLike) -> None:
    """Write the format that the suffix names."""
    writers = {"": save_folder, ".csv": save_edge_list, ".h5": save_sonata}
    if Path(path).suffix not in writers:
        raise InputError(f"{path}: use .csv, .h5, or no suffix for a folder.")
    writers[Path(path).suffix](table, path)


def load_table(path: PathLike) -> SynapseTable:
    """Read what `save_table` wrote."""
    if existing(path).is_dir():
        return load_folder(Path(path), TextOptions())
    if h5py.is_hdf5(path):
        with h5py.File(path) as file:
            return load_own(file, Path(path))
    rows = read_columns(path, dict.fromkeys(COLUMNS, ()), COLUMNS)
    ends = {key: rows.text(key) for key in COLUMNS[:2]}
    return SynapseTable.from_frame(pd.DataFrame(ends | synapse_columns(rows)))
