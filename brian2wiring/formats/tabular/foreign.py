"""Names the formats that we do not read, so that none is mistaken for a damaged table."""

import re

import h5py

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import listed

_AS_CSV = "Export the table as CSV."
_AS_GRAPHML = "Export it as GraphML or as an edge list."
#: For each format, how its content begins and what to do.
_BINARY = {
    "a Python pickle": (rb"\x80[\2-\5]", f"Loading one runs code. {_AS_CSV}"),
    "a file of R": (rb"RD[XAB][23]\n|[XB]\n\0\0\0[\2\3]", _AS_CSV),
    "an SQLite database": (rb"SQLite format 3\0", _AS_CSV),
    "a PDF document": (rb"%PDF-\d", _AS_CSV),
    "a picture": (rb"\x89PNG\r\n|\xff\xd8\xff|II\*\0|MM\0\*", "Give the table that it shows."),
    "a graph of graph-tool": (rb"\xe2\x9b\xbe gt", _AS_GRAPHML),
    "a 7-Zip or RAR archive": (rb"7z\xbc\xaf|Rar!\x1a", "Unpack it first."),
    "packed with Zstandard": (rb"\x28\xb5\x2f\xfd", "Unpack it first."),
    "a tar archive": (rb"[^\0]{1,99}\0.{1,255}ustar[\0 ]", "Unpack it first."),
    "a MATLAB file": (rb"MATLAB \d\.\d MAT-file", _AS_CSV),
    "HDF5": (rb"\x89HDF\r\n", "Unpack it if it is packed SONATA, or export the table as CSV."),
}
_TEXT = {
    "JSON": (rb"""\{\s*"[^"\n]*"\s*:|\[\s*(?:\{\s*"|\[\s*[-\d"])""", _AS_CSV),
    "JSON with a comment": (rb'(?://[^\n]*\s+|/\*.*?\*/\s*)+\{\s*"', "Remove the comment."),
    "GEXF": (rb"(?:<\?xml.*)?<gexf\b", _AS_GRAPHML),
    "a web page": (rb"<!doctype html|<html\b", "Download the file itself, and not the page that shows it."),
    "a network of Pajek": (rb"(?:\*network[^\n]*\s+)?\*vertices\s+\d", _AS_GRAPHML),
    "a graph of Graphviz": (rb"(?:strict\s+)?(?:di)?graph\b[^\n,;{\[]*\{", _AS_GRAPHML),
    "a pointer of Git LFS": (rb"version https://git-lfs", "Fetch the file itself, with git lfs pull."),
}


def _refuse(formats: dict[str, tuple[bytes, str]], start: bytes, source: object, flags: int) -> None:
    for name, (pattern, remedy) in formats.items():
        if re.match(pattern, start, flags):
            raise InputError(f"{source} is {name}, which brian2wiring does not read here. {remedy}")


def refuse_foreign_binary(content: bytes, source: object) -> None:
    """Refuse content that begins like a known binary format, where text was expected."""
    _refuse(_BINARY, content[:512], source, re.S)


def refuse_foreign_text(text: bytes, source: object) -> None:
    """Refuse text that begins like a known format, where a table was expected."""
    _refuse(_TEXT, text[:2048].lstrip(), source, re.S | re.I)


def refuse_foreign_hdf5(file: h5py.File, source: object) -> None:
    """Say what an HDF5 file without SONATA's nodes and edges is."""
    known = {"neuroml": "NeuroML in HDF5", "nwb_version": "NWB", "spikes": "a SONATA file of spikes"}
    name = next((name for key, name in known.items() if key in file or key in file.attrs), "HDF5")
    raise InputError(
        f"{source} is {name} with {listed(file) or 'nothing in it'}, and not a SONATA network. "
        "Save the connections as CSV, or a matrix of them as .npy."
    )
