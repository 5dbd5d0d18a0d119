"""The synapse table, which joins skeletons, connectomes, Brian2, cloning and the formal checks.

Its columns are in `data.table`. Each method here hands them to the layer that does the work.
"""

import math
from collections.abc import Sequence
from typing import Any, Self

import pandas as pd
from brian2 import Group, Quantity, Synapses, ms, pA
from numpy.typing import ArrayLike
from scipy import sparse

from brian2wiring.bridge.circuit import Circuit
from brian2wiring.bridge.synapses import fill_synapses, read_synapses
from brian2wiring.data.conversions import matrix_of_table, table_of_frame, table_of_matrix
from brian2wiring.data.table import TableData
from brian2wiring.formats import load_table, save_table
from brian2wiring.neurons import Neurons, Selection
from brian2wiring.spikes import Spikes
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import fraction, magnitude


class SynapseTable(TableData):
    """Neurons, and read-only columns with one entry for each connected ordered pair of them.

    ``pre`` and ``post`` index ``neurons``. ``count`` is the number of synapses, and ``weight_pA`` the
    weight of one, negative for inhibition. A single value stands for all. ``extra`` holds further
    columns. Methods that change something return a new table.

    >>> table = SynapseTable.from_matrix([[0, 5, 0], [0, 0, -2], [0, 0, 0]], weight=20 * pA)
    >>> table.to_frame()
      pre post  count  weight_pA  delay_ms
    0   0    1      5       20.0       1.0
    1   1    2      2      -20.0       1.0
    """

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, neurons: Neurons | pd.DataFrame | None = None) -> Self:
        """The reverse of `to_frame`. Only ``pre`` and ``post`` are required, and repeated rows add up.

        Without ``neurons``, they are those named, and inhibitory if all their weights are negative.
        """
        return cls._of(table_of_frame(frame, neurons))

    def to_matrix(self, values: str = "signed_count") -> sparse.csr_array:
        """A sparse matrix with a row for each source and a column for each target.

        ``values`` is ``"signed_count"`` (negative for inhibition), ``"total_pA"`` (count times weight),
        or the name of a column.
        """
        return matrix_of_table(self, values)

    @classmethod
    def from_matrix(
        cls,
        matrix: ArrayLike | sparse.sparray,
        neurons: Neurons | None = None,
        *,
        weight: Quantity = 1 * pA,
        delay: Quantity = 1 * ms,
    ) -> Self:
        """From a square matrix, dense or sparse, whose rows are sources. A negative entry inhibits.

        Whole numbers are counts of synapses of the given ``weight``. If any entry is fractional, all
        are strengths: each makes one synapse of that many times ``weight``.
        """
        weight_pA, delay_ms = magnitude(weight, "pA", "weight"), magnitude(delay, "ms", "delay")
        return cls._of(table_of_matrix(matrix, neurons, weight_pA, delay_ms))

    def save(self, path: PathLike) -> None:
        """Write a folder of CSV files (no suffix), SONATA (``.h5``) or GraphML (``.graphml``), without loss.

        ``.csv`` or ``.csv.gz`` is the edge list alone, which keeps nothing of the neurons but their names.
        """
        save_table(self, path)

    @classmethod
    def load(
        cls,
        source: Any,
        *,
        neurons: PathLike | pd.DataFrame | Neurons | Sequence[str] | None = None,
        neurons_sheet: str | int | None = None,
        type_column: str | None = None,
        input_neurons: Selection | None = None,
        inhibitory: Selection | None = None,
        weight: Quantity | None = None,
        delay: Quantity | None = None,
        kind: str | None = None,
        values: str | None = None,
        form: str | None = None,
        rows: str | None = None,
        labels: str | None = None,
        header: bool | None = None,
        pre_column: str | int | None = None,
        post_column: str | int | None = None,
        count_column: str | int | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
    ) -> Self:
        """Read what `save` wrote, any other connectome file, or an array, sparse matrix, frame or graph.

        Whatever is not given is found out from the content. What was assumed or left out is logged.

        - ``neurons``: a second file (its ``neurons_sheet``, its ``type_column``) of types, roles, positions.
        - ``input_neurons``, ``inhibitory``: types or names that get that role; transmitters too may inhibit.
        - ``weight``, ``delay``: of one synapse. By default the file's own, or else 1 pA and 1 ms.
        - ``kind``: ``"chemical"``, ``"electrical"`` or ``"all"``. ``values``: ``"counts"``, ``"strengths"``.
        - ``form``: ``"edges"`` or ``"matrix"``. An edge list may have a ``header``, and its three columns
          are chosen by header or by number from 1. The ``rows`` of a matrix are ``"source"`` or
          ``"target"``, and its ``labels`` are on ``"both"`` sides, ``"rows"``, ``"columns"`` or ``"none"``.
        - ``sheet``, ``encoding``, ``delimiter``, ``decimal``: how the file was saved.

        >>> SynapseTable.load([[0, 5, 0], [0, 0, -2], [0, 0, 0]], rows="source", weight=20 * pA)
        <SynapseTable: 3 neurons of 2 types, 2 connections, 7 synapses>
        """
        options = {name: value for name, value in locals().items() if name not in ("cls", "source")}
        return cls._of(load_table(source, **options))

    def to_brian2(
        self,
        inputs: Spikes | Group | None = None,
        *,
        dt: Quantity = 1 * ms,
        separate: bool = False,
        noise: float = 0.0,
    ) -> Circuit:
        """Ordinary groups and synapses, ready for a ``Network``.

        ``inputs`` are the spikes of the input neurons, or a group of your own that stands for them.
        A connection is one synapse of count times the weight or, with ``separate``, that many synapses.
        ``noise`` scales each transmitted spike by a factor drawn from 1 ± noise, and not below 0.
        """
        return Circuit(self, inputs, dt=dt, separate=separate, noise=fraction(noise, "noise", math.inf))

    def connect(
        self,
        synapses: Synapses,
        *,
        source: Selection | None = None,
        target: Selection | None = None,
        weight: str | None = "w",
        weight_unit: Quantity | None = None,
        separate: bool = False,
    ) -> None:
        """Fill a ``Synapses`` object that a script already has.

        ``source`` and ``target`` choose the neurons that its two groups stand for; by default, all.
        The variable named by ``weight`` gets count times weight, with ``weight_unit`` for each pA:
        by default 1 pA, nS, mV or 1, whichever fits.
        Delays are set unless the object was made with one delay for all, and so is any variable
        that has the name of a further column, or ``count``.
        """
        fill_synapses(self, synapses, source, target, weight, weight_unit, separate)

    @classmethod
    def from_brian2(
        cls,
        synapses: Synapses,
        *,
        neurons: Neurons | None = None,
        weight: str | None = "w",
        weight_unit: Quantity | None = None,
    ) -> Self:
        """Read a ``Synapses`` object. Synapses of one pair become one connection, as in `from_rows`.

        ``weight_unit`` of the variable named by ``weight`` counts as 1 pA; by default pA, nS, mV or 1,
        whichever fits. Other variables of the synapses become further columns, in base units.
        """
        return cls._of(read_synapses(synapses, neurons, weight, weight_unit))

    @classmethod
    def _of(cls, data: TableData) -> Self:
        """The same columns, which are checked already, with the methods of this class."""
        table = object.__new__(cls)
        vars(table).update(vars(data))
        return table
