"""Chooses the format of a network: by content to read it, and by suffix to write it."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy import sparse

from brian2wiring.errors import InputError
from brian2wiring.formats.connectomes.adjustments import adjusted
from brian2wiring.formats.connectomes.graphs import is_graph, parse_graph, read_graph
from brian2wiring.formats.connectomes.long_lists import read_long_list
from brian2wiring.formats.connectomes.matrices import is_numpy_file, load_numpy_file, read_array
from brian2wiring.formats.connectomes.matrix_files import (
    is_matlab_file,
    is_matrix_market,
    read_matlab,
    read_matrix_market,
)
from brian2wiring.formats.connectomes.neuroml import is_neuroml, read_neuroml
from brian2wiring.formats.connectomes.recognition import read_wiring, with_stated_header
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.description import MARK
from brian2wiring.formats.exports.circuits import save_circuit
from brian2wiring.formats.folder import load_folder, save_edge_list, save_folder
from brian2wiring.formats.graphml import load_own_graph, save_graphml
from brian2wiring.formats.messages import blaming, note, option
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.record import ReadRecord
from brian2wiring.formats.sonata.circuits import read_circuit
from brian2wiring.formats.sonata.configuration import configuration_in, configured, hdf5_files, unconfigured
from brian2wiring.formats.sonata.integrity import check_checksum
from brian2wiring.formats.sonata.own import load_own, save_sonata
from brian2wiring.formats.tabular import read_cells
from brian2wiring.formats.tabular.decoding import as_utf8, existing, mapped_table, read_bytes
from brian2wiring.formats.tabular.foreign import refuse_foreign_hdf5
from brian2wiring.formats.tabular.sources import frame_cells, is_text
from brian2wiring.network.additions import junctions_as_connections
from brian2wiring.network.connections import NO_JUNCTIONS
from brian2wiring.network.table import TableData
from brian2wiring.support.atomic import PathLike, check_finished

Writer = Callable[[TableData, PathLike], None]
_WRITERS: dict[str, Writer] = {
    ".csv": save_edge_list,
    ".csv.gz": save_edge_list,
    ".h5": save_sonata,
    ".hdf5": save_sonata,
    ".json": save_circuit,
    ".graphml": save_graphml,
}
_OWN_FORM = "network of brian2wiring"
_SKELETON = re.compile(rb"^[ \t]*\[types(\.[^\n]+)?\][ \t]*(#|\r?$)", re.MULTILINE)
_SKELETON_BYTES = 65_536
_SPIKES = re.compile(rb"neuron,time_ms(,trial)?\r?\n")


def writer_for(path: PathLike) -> Writer:
    """What writes the format that ``path`` names. Ask before long work, to refuse a wrong suffix at once.

    Parameters
    ----------
    path : str or Path
        The file or folder to write. Its suffix chooses the format.

    Returns
    -------
    Writer
    """
    target = Path(path)
    for suffix, writer in _WRITERS.items():
        if target.name.lower().endswith(suffix):
            return writer
    # The end of "sigma_0.5" is no suffix.
    if target.is_dir() or str(path).endswith("/") or not re.fullmatch(r"\.[A-Za-z]\w*", target.suffix):
        return save_folder
    raise InputError(
        f"{path} ends in {target.suffix}, which is not a format that brian2wiring writes. "
        "Use .h5 (SONATA), .graphml, .csv (an edge list), .json (a SONATA circuit for other simulators), "
        "or no suffix for a folder of CSV files."
    )


def save_table(table: TableData, path: PathLike) -> None:
    """Write the format that the suffix names.

    Parameters
    ----------
    table : TableData
        The network.
    path : str or Path
        The file or folder to write. Its suffix chooses the format.
    """
    writer_for(path)(table, path)


def load_table(source: Any, **given: Any) -> tuple[TableData, ReadRecord]:
    """Read any file or object that holds wiring, with the options of `SynapseTable.load`.

    Parameters
    ----------
    source : object
        A file or folder, or an array, sparse matrix, data frame or NetworkX graph.
    **given : object
        The options of `SynapseTable.load`.

    Returns
    -------
    tuple[TableData, ReadRecord]
        The table, and how it was read.
    """
    options = ReadOptions(**given)
    if isinstance(source, str | os.PathLike):
        name = str(source)
        with blaming(name):
            wiring = _read_path(existing(source), name, options)
    else:
        name = _name_of_object(source)
        wiring = _read_object(source, name, options)
    table = adjusted(_of_kind(wiring, options.kind), options)
    note(name, wiring.notes)
    return table, replace(wiring.record, notes=list(dict.fromkeys([*wiring.notes, *wiring.record.notes])))


def _of_kind(wiring: Wiring, kind: str | None) -> Wiring:
    """Only the kind of synapse that was asked for, where the table itself tells the kinds apart."""
    table = wiring.table
    if kind == "electrical" and (len(table.gap_junctions) or wiring.record.form == _OWN_FORM):
        return replace(wiring, table=junctions_as_connections(table))
    return replace(wiring, table=table._derived(gap_junctions=NO_JUNCTIONS)) if kind == "chemical" else wiring


def _name_of_object(source: object) -> str:
    """What a message calls a source that is not a file."""
    if isinstance(source, pd.DataFrame):
        return "the frame"
    if isinstance(source, TableData):
        return "the table"
    return "the graph" if is_graph(source) else "the array"


def _complete(table: TableData) -> Wiring:
    return Wiring(table, has_weights=True, has_roles=True, record=ReadRecord(_OWN_FORM))


def _read_path(path: Path, name: str, options: ReadOptions) -> Wiring:
    if path.is_dir():
        check_finished(path)
    if (path / "synapses.csv").exists():
        return _complete(load_folder(path, options))
    if path.is_dir():
        if (configuration := configuration_in(path)) is not None:
            return _read_configured(configuration, name)
        if not hdf5_files(path):
            raise InputError(
                f"{name} is a folder with neither synapses.csv nor SONATA files. Name a file in it."
            )
        return _read_hdf5(hdf5_files(path), name)
    if path.is_file() and h5py.is_hdf5(path):
        with open(path, "rb") as file:
            if not is_matlab_file(file.read(128)):
                return _read_hdf5([path], name)
    return _read_file(path, name, options)


def _read_file(path: Path, name: str, options: ReadOptions) -> Wiring:
    mapped = mapped_table(path)
    if mapped is not None and (wiring := read_long_list(mapped, name, options)) is not None:
        return wiring
    content = read_bytes(name)
    if is_numpy_file(content):
        return _read_object(load_numpy_file(content, name), name, options)
    if is_matlab_file(content):
        return read_matlab(content, name, options)
    if is_text(content):
        content, options = as_utf8(content, name, options.encoding), replace(options, encoding=None)
        if re.match(rb'\s*\{\s*"', content):
            return _read_configured(path, name)
        _refuse_own_other_files(content, name)
        if is_matrix_market(content):
            return read_matrix_market(content, name, options)
        if is_neuroml(content):
            return read_neuroml(content, name, options)
        if (graph := parse_graph(content, name)) is not None:
            own = load_own_graph(graph, name)
            return read_graph(graph, name, options, from_file=True) if own is None else _complete(own)
        content = with_stated_header(content)
        if mapped is None and (wiring := read_long_list(content, name, options)) is not None:
            return wiring
    cells = read_cells(name, options, content)
    del content
    return read_wiring(cells, options)


def _refuse_own_other_files(text: bytes, name: str) -> None:
    """Say so if the text is a skeleton or spikes, which could otherwise pass for a damaged table."""
    if _SKELETON.search(text, 0, _SKELETON_BYTES):
        raise InputError(not_a_network(name))
    if _SPIKES.match(text):
        raise InputError(
            f"{name} holds spikes, and not a network. To draw them, run: "
            f"brian2wiring plot {name} --network NETWORK -o raster.png"
        )


def not_a_network(skeleton: PathLike) -> str:
    """The message for a skeleton that was given in place of a network.

    Parameters
    ----------
    skeleton : str or Path
        Its file or name.

    Returns
    -------
    str
    """
    return (
        f"{skeleton} is a skeleton, and not a network. Draw a network from it first: "
        f"brian2wiring sample {skeleton} -o network.h5"
    )


@contextmanager
def _as_sonata(name: str) -> Iterator[None]:
    """Turns whatever HDF5 raises on a file that is not as the format says into a message."""
    try:
        yield
    except InputError:
        raise
    except (OSError, KeyError, IndexError, ValueError, TypeError, AttributeError, RuntimeError) as error:
        raise InputError(f"{name} is damaged or is not SONATA: {error}. Copy or save it again.") from None


def _read_configured(configuration: Path, name: str) -> Wiring:
    with _as_sonata(name):
        return read_circuit(configured(configuration))


def _read_hdf5(files: list[Path], name: str) -> Wiring:
    with _as_sonata(name):
        check_checksum(existing(files[0]))
        with h5py.File(files[0]) as first:
            if MARK in first.attrs and len(files) == 1:
                return _complete(load_own(first, files[0]))
            if MARK in first.attrs:
                raise InputError(f"{name} holds several networks. Name one file.")
            if len(files) == 1 and not {"nodes", "edges"} & {*first}:
                refuse_foreign_hdf5(first, name)
        return read_circuit(unconfigured(files))


def _read_object(source: Any, name: str, options: ReadOptions) -> Wiring:
    if isinstance(source, TableData):
        return _complete(source)
    if is_graph(source):
        return read_graph(source, name, options)
    if isinstance(source, pd.DataFrame):
        if not len(source.columns):
            raise InputError("The frame has no columns, but needs pre and post, or one for each neuron.")
        return read_wiring(frame_cells(source), options)
    try:
        array = source if sparse.issparse(source) else np.asarray(source)
    except ValueError:
        raise InputError(f"{name} has rows of different lengths. Make it a rectangle.") from None
    if array.dtype.names:
        return read_wiring(frame_cells(pd.DataFrame(array), name), options)
    if array.ndim != 2 or array.dtype.kind not in "biufUO" or not getattr(source, "is_dimensionless", True):
        raise InputError(
            f"{name} has shape {array.shape} and type {type(source).__name__}, but wiring is "
            "a file, a frame, a graph, or plain numbers in two dimensions."
        )
    if sparse.issparse(array) or (array.dtype.kind in "biuf" and options.form != "edges"):
        height, width = array.shape
        if options.form is None and not sparse.issparse(array) and 2 <= width <= 3 < height:
            raise InputError(
                f"{name} may be a matrix or an edge list. Say matrix or edges, with {option('form')}."
            )
        return read_array(array, options)
    return read_wiring(replace(frame_cells(pd.DataFrame(array), name).between(1), headed=False), options)
