"""Matrices in the files of MATLAB and of Matrix Market, both read by SciPy."""

import io
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse

from brian2wiring.errors import InputError, suggestion
from brian2wiring.formats.connectomes.matrices import read_array
from brian2wiring.formats.connectomes.wiring import Wiring
from brian2wiring.formats.messages import listed, option, quoted
from brian2wiring.formats.options import ReadOptions
from brian2wiring.formats.tabular.decoding import MOST_BYTES, check_size
from brian2wiring.support.machine import require_memory

_BYTES_PER_NEURON = 200
_DAMAGE = (ValueError, TypeError, LookupError, OSError, OverflowError, RuntimeError, MemoryError)
_BANNER = re.compile(rb"\s*%%?MatrixMarket", re.I)


def is_matrix_market(text: bytes) -> bool:
    """Whether the text begins with the banner of that format."""
    return bool(_BANNER.match(text))


def read_matrix_market(text: bytes, source: str, options: ReadOptions) -> Wiring:
    """The wiring in a matrix whose neurons are numbered from 1, as in the file."""
    from scipy.io import mminfo, mmread

    lines = [
        line.replace("\xa0".encode(), b" ").strip()
        for line in _BANNER.sub(b"%%MatrixMarket", text, 1).splitlines()
    ]
    text = b"\n".join([lines[0], *(line for line in lines if line and not line.startswith(b"%")), b""])
    try:
        height, width, entries, layout, field, symmetry = mminfo(io.BytesIO(text))
        if field == "complex":
            raise ValueError("its numbers are complex")
        if entries > 2 * len(text):
            raise ValueError(f"it has fewer than the {entries:,} entries that it announces")
        _check_entries(text, (2 if layout == "coordinate" else 0) + (field != "pattern"), field == "integer")
        require_memory(_BYTES_PER_NEURON * max(height, width), "This matrix", "Is its shape right?")
        matrix = mmread(io.BytesIO(text))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source} is not valid Matrix Market: {error}. Export it again.") from None
    wiring = read_array(matrix, options, [str(k + 1) for k in range(height)] if height == width else None)
    if symmetry != "general":
        wiring.notes.append(f"The matrix is {symmetry}, so each entry connects both ways.")
    wiring.record.form = "Matrix Market"
    return wiring


def _check_entries(text: bytes, n_numbers: int, whole: bool) -> None:
    """SciPy passes over the rest of a line, so that it would read 2,5 as 2."""
    number = rb"[-+]?\d+(?:\.0*)?" if whole else rb"(?:[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?|nan)"
    entries = text.split(b"\n", 2)[2]
    if odd := re.search(rb"^(?!%s$).+" % rb"[ \t]+".join([number] * n_numbers), entries, re.M | re.I):
        raise ValueError(f"{quoted(odd[0].decode())} is not an entry of the kind that its banner announces")


def is_matlab_file(content: bytes) -> bool:
    """Whether this begins like a ``.mat`` file of version 5 or later."""
    return content.startswith(b"MATLAB ") and content[126:128] in (b"IM", b"MI")


def read_matlab(content: bytes, source: str, options: ReadOptions) -> Wiring:
    """The wiring in the one square matrix of a file, or in the variable that ``options.sheet`` names."""
    read = _hdf5_variables if content.startswith(b"MATLAB 7.3") else _classic_variables
    try:
        variables = dict(read(content, source))
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{source} cannot be read as a MATLAB file: {error}. Save it again.") from None
    name = _chosen_variable(variables, source, options)
    matrix = variables[name]
    labels = {
        key: each
        for key, each in variables.items()
        if isinstance(each, list) and (len(each), len({*each} - {""})) == matrix.shape == matrix.shape[::-1]
    }
    labels = labels if len({*map(tuple, labels.values())}) == 1 else {}
    wiring = read_array(matrix, options, next(iter(labels.values()), None))
    names = f"names from {listed(labels, 1)}" if labels else "neurons numbered from 0"
    wiring.notes.append(f"Read the variable {quoted(name)}, with {names}.")
    if others := [key for key in variables if key not in (name, *labels)]:
        wiring.notes.append(f"Left out {listed(others)} ({option('sheet')}).")
    wiring.record.form = "MATLAB matrix"
    return wiring


def _chosen_variable(variables: dict[str, Any], source: str, options: ReadOptions) -> str:
    matrices = {
        name: each.shape
        for name, each in variables.items()
        if getattr(each, "ndim", 0) == 2 and each.dtype.kind in "biuf" and min(each.shape) > 1
    }
    if options.sheet is not None:
        if options.sheet not in matrices:
            hint = suggestion(options.sheet, list(matrices))
            raise InputError(f"{source} has no matrix {quoted(options.sheet)}.{hint}")
        return str(options.sheet)
    fitting = [name for name, (height, width) in matrices.items() if height == width] or list(matrices)
    if not fitting:
        raise InputError(
            f"{source} holds {listed(variables)}, and none is a matrix in two dimensions. Save one."
        )
    if len(fitting) > 1:
        raise InputError(f"{source} holds the matrices {listed(fitting)}. Choose one with {option('sheet')}.")
    height, width = matrices[fitting[0]]
    if options.form != "matrix" and width <= 3 < height:
        raise InputError(
            f"{source}: {quoted(fitting[0])} may be a matrix or an edge list. Say matrix with "
            f"{option('form')}, or save an edge list as CSV."
        )
    return fitting[0]


def _classic_variables(content: bytes, source: str) -> Iterator[tuple[str, Any]]:
    """Versions before 7.3, which SciPy reads in another process. Texts become lists."""
    command = [sys.executable, "-P", str(Path(__file__).with_name("matlab_script.py")), str(MOST_BYTES // 8)]
    done = subprocess.run(command, input=content, capture_output=True, check=False)
    if done.returncode:
        causes = done.stderr.decode(errors="replace").splitlines() if done.returncode > 0 else []
        raise ValueError(causes[-1] if causes else "SciPy crashes on it")
    check_size(len(done.stdout), source)
    arrays = {
        name[:-1]: value for name, value in np.load(io.BytesIO(done.stdout), allow_pickle=False).items()
    }
    for key, value in arrays.items():
        name, _, part = key.partition(":")
        if part == "data":
            places = arrays[f"{name}:row"], arrays[f"{name}:col"]
            yield name, sparse.coo_array((value, places), tuple(arrays[f"{name}:shape"]))
        elif not part:
            yield name, [str(text).strip() for text in value.ravel()] if value.dtype.kind == "U" else value


def _hdf5_variables(content: bytes, source: str) -> Iterator[tuple[str, Any]]:
    """Version 7.3 is HDF5, in which MATLAB's rows are the last axis."""
    with h5py.File(io.BytesIO(content)) as file:
        names: list[str] = []
        file.visit(names.append)
        for name in (name for name in names if not name.startswith("#")):
            item, key = file[name], name.replace("/", ".")
            if "MATLAB_sparse" in item.attrs:
                check_size(16 * sum(part.size for part in item.values()), source)
                shape = int(item.attrs["MATLAB_sparse"]), len(item["jc"]) - 1
                rows, starts = (item[part][:].astype(np.int64) for part in ("ir", "jc"))
                matrix = sparse.csc_array((item["data"][:], rows, starts), shape)
                matrix.check_format()
                yield key, matrix
            elif isinstance(item, h5py.Dataset) and "MATLAB_sparse" not in item.parent.attrs:
                check_size(8 * item.size, source)
                yield key, _hdf5_value(item)


def _hdf5_value(item: h5py.Dataset) -> Any:
    if item.attrs.get("MATLAB_class") == b"char":
        return ["".join(map(chr, row)).strip() for row in item[:].T]
    if item.attrs.get("MATLAB_class") != b"cell":
        return item[()].T
    cells = [item.file[reference] for reference in item[:].ravel()]
    if not all(cell.attrs.get("MATLAB_class") == b"char" for cell in cells):
        return None
    return ["".join(_hdf5_value(cell)) for cell in cells]
