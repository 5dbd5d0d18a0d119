"""Writes a table of results."""

import pandas as pd

from brian2wiring.errors import InputError
from brian2wiring.formats.tabular import write_csv
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable


def check_csv(path: PathLike) -> None:
    """Refuse a file that cannot be written, or whose name promises another format than CSV."""
    if not str(path).lower().endswith((".csv", ".csv.gz")):
        raise InputError(f"{path} would be written as CSV. End its name in .csv or .csv.gz.")
    check_writable(path)


def save_frame(frame: pd.DataFrame, path: PathLike) -> None:
    """Write the columns, but not the index, atomically."""
    check_csv(path)
    with atomic_file(path) as scratch:
        write_csv(scratch, {str(name): values.to_numpy() for name, values in frame.items()})
