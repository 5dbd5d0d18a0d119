"""A network as a folder of CSV files, or as its edge list alone."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomlkit
from numpy.typing import NDArray

from brian2wiring.errors import suggestion
from brian2wiring.formats.description import Description, describe
from brian2wiring.formats.messages import blaming, listed, note
from brian2wiring.formats.side_tables import SIDE_COLUMNS, SideTable, checked_side_table
from brian2wiring.formats.tabular import Columns, TextOptions, read_columns, read_toml, write_csv
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.formats.tabular.spelling import respelled
from brian2wiring.formats.tabular.writing import Names
from brian2wiring.network.connections import NO_DRIVES
from brian2wiring.network.neurons import COLUMNS as NEURON_COLUMNS
from brian2wiring.network.neurons import ROLES, Neurons
from brian2wiring.network.table import COLUMNS, TableData
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.atomic import PathLike, atomic_file, atomic_folder


def _synapse_columns(table: TableData) -> dict[str, NDArray[Any] | Names]:
    ends = {key: Names(getattr(table, key), table.neurons.name) for key in COLUMNS[:2]}
    return {**ends, **{key: getattr(table, key) for key in COLUMNS[2:]}, **table.extra}


def save_folder(table: TableData, path: PathLike) -> None:
    """Write ``neurons.csv``, ``synapses.csv`` and ``network.toml``, and a file for each side table."""
    neurons = table.neurons
    columns: dict[str, NDArray[Any] | Names] = {
        "name": Names(np.arange(len(neurons)), neurons.name),
        "type": Names(neurons.type_index, np.array(neurons.types, dtype=object)),
        **{key: getattr(neurons, key) for key in NEURON_COLUMNS[2:]},
    }
    with atomic_folder(path) as folder:
        write_csv(folder / "neurons.csv", columns | neurons.extra)
        write_csv(folder / "synapses.csv", _synapse_columns(table.chemical))
        for name in SIDE_COLUMNS:
            # The file of an earlier network is emptied, or it would be read with this one.
            if len(side := getattr(table, name)) or Path(path, f"{name}.csv").exists():
                named = {key: Names(getattr(side, key), neurons.name) for key in side.ENDS}
                write_csv(folder / f"{name}.csv", side.columns() | named)
        (folder / "network.toml").write_text(tomlkit.dumps(describe(table)), encoding="utf-8")


def save_edge_list(table: TableData, path: PathLike) -> None:
    """Write ``synapses.csv`` alone, and tell what it cannot hold."""
    with atomic_file(path) as scratch:
        write_csv(scratch, _synapse_columns(table._derived(drives=NO_DRIVES)))
    neurons = table.neurons
    connected = np.zeros(len(neurons), bool)
    connected[table.pre] = connected[table.post] = True
    losses = {
        "unconnected neurons": not connected.all(),
        "types": not np.array_equal(neurons.type, neurons.role),
        "input and output roles": len(neurons.inputs) + len(neurons.outputs),
        "positions": not (np.isnan(neurons.x_um).all() and np.isnan(neurons.y_um).all()),
        "further columns of the neurons": neurons.extra,
        "neuron models": neurons.models,
        "synapse models": table.connections.models,
        "drives": len(table.drives),
        "the unit of the weights": table.connections.unit is not None,
        "the time step": table.dt_ms,
    }
    if lost := ", ".join(what for what, present in losses.items() if present):
        note(path, [f"An edge list drops {lost}. A folder (no suffix) or SONATA (.h5) keeps everything."])


def indices_in(rows: Columns, column: str, neurons: Neurons, listing: str) -> IntArray:
    """The index among ``neurons`` of the name in each row. ``listing`` says where those are listed."""
    codes, names = rows.categories(column)
    found = pd.Index(neurons.name, dtype=object).get_indexer(respelled(names, neurons.name)).astype(np.int32)
    for unknown in names[found < 0][:1]:
        rows.require(
            found[codes] >= 0, column, f"{listing} has no such neuron.{suggestion(unknown, neurons.name)}"
        )
    return found[codes]


def further_columns(rows: Columns, types: Mapping[str, str]) -> dict[str, NDArray[Any]]:
    """The columns that were not asked for, with the names and ``types`` given, or else as they are."""
    absent = {header_key(name): name for name in types if name not in rows.headers}
    columns = {}
    for header, index in rows.others.items():
        name = header if header in types else absent.pop(header_key(header), header)
        columns[name] = rows.values(index, types.get(name))
    if absent:
        note(
            rows.cells.source, [f"It was written with the columns {listed(absent.values())}, but lacks them."]
        )
    return columns


def synapse_columns(rows: Columns) -> dict[str, NDArray[Any]]:
    """Whichever of ``count``, ``weight_pA`` and ``delay_ms`` the table has."""
    columns: dict[str, NDArray[Any]] = {key: rows.numbers(key) for key in COLUMNS[3:] if key in rows}
    if "delay_ms" in rows:
        rows.require(columns["delay_ms"] >= 0, "delay_ms", "a delay cannot be negative.")
    return columns | ({"count": rows.whole_numbers("count")} if "count" in rows else {})


def _load_neurons(path: Path, description: Description, options: TextOptions) -> Neurons:
    rows = read_columns(path, dict.fromkeys(NEURON_COLUMNS, ()), NEURON_COLUMNS[:3], options)
    description.compare_rows("neurons", len(rows), path)
    name, role = rows.text("name"), pd.Series(rows.text("role"), dtype=object).str.lower().to_numpy()
    rows.require(~pd.Index(name).duplicated(), "name", "an earlier neuron has that name. Rename one.")
    rows.require(pd.Index(role).isin(ROLES), "role", f"a role is one of {', '.join(ROLES)}.")
    x_um, y_um = (rows.numbers(key, allow_empty=True) if key in rows else np.nan for key in ("x_um", "y_um"))
    for key, values in (("x_um", x_um), ("y_um", y_um)):
        rows.require(np.asarray(~np.isinf(values)), key, "a position must be finite. Correct or empty it.")
    extra = further_columns(rows, description.neuron_columns)
    return Neurons(name, rows.text("type"), role, x_um, y_um, extra=extra, models=description.models)


def _without_cut_row(rows: Columns, path: Path) -> Columns:
    """Leave out the last row if the file ends in the middle of it."""
    last = rows.cells.row(len(rows) - 1)
    with open(path, "rb") as file:
        file.seek(-1, os.SEEK_END)
        ends_a_line = file.read() in b"\r\n"
    if ends_a_line or (len(last) >= len(rows.headers) and last[rows.found["delay_ms"]]):
        return rows
    note(path, [f"Left out line {rows.cells.lines[-1]}, in the middle of which the file ends."])
    return rows.keep(np.arange(len(rows)) < len(rows) - 1)


def load_folder(folder: Path, options: TextOptions) -> TableData:
    """Read what `save_folder` wrote, or a person did."""
    about = folder / "network.toml"
    entries = read_toml(about, options.encoding) if about.exists() else {}
    note(about, ["It is empty, so any models and units are lost."] * (about.exists() and not entries))
    description = Description(entries, about)
    with blaming(folder):
        neurons = _load_neurons(folder / "neurons.csv", description, options)
        rows = read_columns(folder / "synapses.csv", dict.fromkeys(COLUMNS, ()), COLUMNS, options)
        if 0 < len(rows) <= description.rows.get("connections", 0):
            rows = _without_cut_row(rows, folder / "synapses.csv")
        description.compare_rows("connections", len(rows), folder / "synapses.csv")
        pre, post = (indices_in(rows, key, neurons, "neurons.csv") for key in COLUMNS[:2])
        extra = further_columns(rows, description.synapse_columns)
        arguments: dict[str, Any] = synapse_columns(rows) | description.settings
        table = TableData.from_rows(neurons, pre, post, extra=extra, **arguments)
        stored = [
            name for name in SIDE_COLUMNS if name in description.rows or (folder / f"{name}.csv").exists()
        ]
        sides = {name: _load_side_table(folder, name, neurons, description, options) for name in stored}
        return description.completed(table, sides)


def _load_side_table(
    folder: Path, name: str, neurons: Neurons, description: Description, options: TextOptions
) -> SideTable:
    path, keys = folder / f"{name}.csv", SIDE_COLUMNS[name]
    rows = read_columns(path, dict.fromkeys(keys, ()), keys, options)
    description.compare_rows(name, len(rows), path)
    ends = {key: indices_in(rows, key, neurons, "neurons.csv") for key in keys[:2]}
    return checked_side_table(name, ends | {key: rows.numbers(key) for key in keys[2:]}, neurons)
