"""Variables of neurons over time."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from brian2 import Quantity, get_dimensions

from brian2wiring.errors import InputError, suggestion
from brian2wiring.formats.frames import save_frame
from brian2wiring.models.inputs import unit_text
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import unit_named

_UNITS = ("mV", "pA", "nS", "ms", "Hz", "pF", "mM")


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
        """Write `to_frame` as CSV.

        Parameters
        ----------
        path : str or Path
            The file to write, which ends in ``.csv`` or ``.csv.gz``.

        Raises
        ------
        InputError
            If the file has another suffix, or cannot be written.
        """
        save_frame(self.to_frame(), path)
