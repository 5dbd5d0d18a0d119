"""Variables of neurons over time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions

from brian2wiring.errors import InputError, suggestion
from brian2wiring.formats.frames import check_csv, save_frame
from brian2wiring.formats.messages import note
from brian2wiring.formats.trace_files import Samples, to_signals, write_report, write_time_series
from brian2wiring.models.inputs import unit_text
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable
from brian2wiring.support.quantities import unit_named

_UNITS = ("mV", "pA", "nS", "ms", "Hz", "pF", "mM")
_WRITERS = {".h5": write_report, ".hdf5": write_report, ".nwb": write_time_series}


@dataclass(frozen=True, eq=False)
class Traces:
    """What `simulate_traced` has sampled. ``traces["v"]`` is a quantity with shape (trials, labels, times).

    Attributes
    ----------
    time_ms : ndarray of float
        The time of each sample. Its values are those with which that time step begins.
    labels : tuple of str
        The name of each traced neuron, and then "mean of" and each name that was averaged.
    values : dict of str to Quantity
        The samples of each variable.
    """

    time_ms: FloatArray
    labels: tuple[str, ...]
    values: Mapping[str, Quantity]
    #: The colour of each label that is the mean of a type.
    _colours: Mapping[str, str] = field(default_factory=dict, repr=False)

    def __getitem__(self, variable: str) -> Quantity:
        if variable not in self.values:
            raise InputError(f'"{variable}" was not traced.{suggestion(variable, self.values)}')
        return self.values[variable]

    def _in_unit(self, variable: str) -> tuple[FloatArray, str]:
        """Plain numbers in the familiar unit of the variable, and that unit, which may be empty."""
        values = self[variable]
        familiar = (unit for unit in _UNITS if get_dimensions(unit_named(unit)) is get_dimensions(values))
        if unit := next(familiar, ""):
            return np.asarray(values / unit_named(unit)), unit
        return np.asarray(values), unit_text(values).removeprefix("1")

    def to_frame(self) -> pd.DataFrame:
        """One row a sample: ``trial``, ``neuron``, ``time_ms``, and a column such as ``v_mV`` a variable."""
        trials = np.arange(len(next(iter(self.values.values()))))
        index = pd.MultiIndex.from_product(
            [trials, self.labels, self.time_ms], names=["trial", "neuron", "time_ms"]
        )
        in_units = {variable: self._in_unit(variable) for variable in self.values}
        columns = {
            f"{name}_{unit}" if unit else name: each.ravel() for name, (each, unit) in in_units.items()
        }
        return pd.DataFrame(columns, index).reset_index()

    def save(self, path: PathLike) -> None:
        """Write a SONATA report (``.h5``), NWB (``.nwb``), or `to_frame` as CSV (``.csv``, ``.csv.gz``).

        Parameters
        ----------
        path : str or Path
            The file to write. Its suffix chooses the format.

        Raises
        ------
        InputError
            If the file has another suffix, or cannot be written.
        """
        if (write := _WRITERS.get(Path(path).suffix.lower())) is None:
            save_frame(self.to_frame(), path)
            return
        with atomic_file(path) as scratch:
            notes = write(self._samples(), scratch)
        note(path, notes)

    def to_neo(self) -> Any:
        """The traces for Elephant and other tools. It needs the extra ``neo``.

        Returns
        -------
        neo.Block
            A segment for each trial holds a signal for each variable, with a channel for each label.
        """
        return to_signals(self._samples())

    def _samples(self) -> Samples:
        return Samples(self.time_ms, self.labels, {name: self._in_unit(name) for name in self.values})


def check_traces_file(path: PathLike) -> None:
    """Refuse, before any work, a file that `Traces.save` could not write."""
    (check_writable if Path(path).suffix.lower() in _WRITERS else check_csv)(path)
