"""Turns a MATLAB file on standard input into plain arrays, as ``.npz`` on standard output.

A damaged file can crash SciPy's reader, so this runs as a process of its own, and imports nothing of ours.
Its one argument is the most entries that the dense arrays may have together.
"""

import io
import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, whosmat


def _arrays(variables: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """The variables and the fields of structures. The parts of a sparse matrix are named like ``W:row``."""
    for name, value in variables.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif sparse.issparse(value):
            matrix = sparse.csc_array(value)
            matrix.check_format()
            entries = matrix.tocoo()
            yield from (
                (f"{prefix}{name}:{part}", getattr(entries, part)) for part in ("data", "row", "col", "shape")
            )
        elif isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
            yield prefix + name, value
        elif isinstance(value, np.ndarray) and all(isinstance(each, str) for each in np.atleast_1d(value)):
            yield prefix + name, value.astype(str)
        elif not name.startswith("__"):
            yield prefix + name, np.zeros(0)


if __name__ == "__main__":
    content, archive = sys.stdin.buffer.read(), io.BytesIO()
    shapes = [shape for _, shape, kind in whosmat(io.BytesIO(content)) if kind not in ("sparse", "logical")]
    if sum(map(math.prod, shapes)) > int(sys.argv[1]):
        sys.exit("its arrays are past the limit of size")
    # The suffix keeps a variable from being taken for an argument of savez.
    arrays = _arrays(loadmat(io.BytesIO(content), simplify_cells=True))
    np.savez(archive, **{f"{name}!": value for name, value in arrays})
    sys.stdout.buffer.write(archive.getvalue())
