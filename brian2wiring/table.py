"""The synapse table, which joins skeletons, connectomes, Brian2, cloning and the formal checks."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from brian2 import Group, Quantity, Synapses, ms, pA
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from brian2wiring.conversions import matrix_of_table, table_of_frame, table_of_matrix
from brian2wiring.errors import InputError, counted
from brian2wiring.merging import merge_rows, repeated_pair
from brian2wiring.neurons import Models, Neurons, Selection
from brian2wiring.support.arrays import FloatArray, IntArray, column, same_columns, whole_column
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.quantities import fraction, magnitude

if TYPE_CHECKING:
    from brian2wiring.bridge.circuit import Circuit
    from brian2wiring.spikes import Spikes

COLUMNS = ("pre", "post", "count", "weight_pA", "delay_ms")
_MOST_SYNAPSES = 2**31 - 1


class SynapseTable:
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

    def __init__(
        self,
        neurons: Neurons,
        pre: ArrayLike,
        post: ArrayLike,
        count: ArrayLike = 1,
        weight_pA: ArrayLike = 1.0,
        delay_ms: ArrayLike = 1.0,
        *,
        extra: Mapping[str, ArrayLike] | None = None,
    ) -> None:
        size, last = np.size(pre), len(neurons) - 1
        self.neurons = neurons
        self.pre: IntArray = whole_column(pre, size, "pre", 0, last)
        self.post: IntArray = whole_column(post, size, "post", 0, last)
        self.count: IntArray = whole_column(count, size, "count", 1, _MOST_SYNAPSES)
        self.weight_pA: FloatArray = column(weight_pA, size, "weight_pA", float)
        self.delay_ms: FloatArray = column(delay_ms, size, "delay_ms", float)
        self.extra: dict[str, NDArray[Any]] = {k: column(v, size, k) for k, v in (extra or {}).items()}
        if not np.isfinite(self.weight_pA).all():
            raise InputError("weight_pA holds a value that is not a finite number.")
        if size and not 0 <= self.delay_ms.min() <= self.delay_ms.max() < np.inf:
            raise InputError("delay_ms holds a value that is negative or not a finite number.")
        for taken in self.extra.keys() & set(COLUMNS):
            raise InputError(f'A further column of the connections cannot be called "{taken}".')
        if (row := repeated_pair(self.pre, self.post, len(neurons))) >= 0:
            raise InputError(
                f'The connection from "{neurons.name[self.pre[row]]}" to "{neurons.name[self.post[row]]}" '
                "is listed twice. SynapseTable.from_rows adds repeated rows up."
            )

    @property
    def n_neurons(self) -> int:
        """The number of neurons, connected or not."""
        return len(self.neurons)

    @property
    def n_connections(self) -> int:
        """The number of connected ordered pairs."""
        return len(self.pre)

    @property
    def n_synapses(self) -> int:
        """The sum of the connections' multiplicities."""
        return int(self.count.sum(dtype=np.int64))

    def __repr__(self) -> str:
        types = counted(len(self.neurons.types), "type")
        return (
            f"<SynapseTable: {counted(self.n_neurons, 'neuron')} of {types}, "
            f"{counted(self.n_connections, 'connection')}, {counted(self.n_synapses, 'synapse')}>"
        )

    def _repr_html_(self) -> str:
        first = self.keep_connections(np.arange(min(self.n_connections, 6)))
        return f"<p>{repr(self)[1:-1]}</p>{first.to_frame().to_html(index=False)}"

    def __eq__(self, other: object) -> bool:
        """Equal neurons in the same order, and equal connections in any order."""
        if not isinstance(other, SynapseTable):
            return NotImplemented
        if self.neurons != other.neurons or self.extra.keys() != other.extra.keys():
            return False
        ours, theirs = (t.keep_connections(np.lexsort((t.post, t.pre)))._columns() for t in (self, other))
        return all(same_columns(ours[key], theirs[key]) for key in ours)

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {**{key: getattr(self, key) for key in COLUMNS}, **self.extra}

    def replace(self, **changes: Any) -> SynapseTable:
        """A copy with other values for some arguments of the constructor, such as ``delay_ms=2``."""
        return SynapseTable(**{key: getattr(self, key) for key in ("neurons", *COLUMNS, "extra")} | changes)

    def keep_connections(self, rows: ArrayLike) -> SynapseTable:
        """Only the connections chosen by a mask or by indices. Every neuron stays."""
        chosen = np.asarray(rows) if np.size(rows) else np.zeros(0, int)
        if chosen.dtype == bool and chosen.shape != self.pre.shape:
            raise InputError(f"The mask has {chosen.size} entries for {self.n_connections} connections.")
        return SynapseTable(
            self.neurons,
            *(getattr(self, key)[chosen] for key in COLUMNS),
            extra={key: values[chosen] for key, values in self.extra.items()},
        )

    def keep_neurons(self, selection: Selection) -> SynapseTable:
        """Only the chosen neurons, in the order chosen, and the connections among them."""
        chosen = self.neurons.indices(selection)
        new_index = np.full(self.n_neurons, -1, np.int32)
        new_index[chosen] = np.arange(len(chosen))
        kept = self.keep_connections((new_index[self.pre] >= 0) & (new_index[self.post] >= 0))
        neurons = self.neurons.take(chosen)
        return kept.replace(neurons=neurons, pre=new_index[kept.pre], post=new_index[kept.post])

    def with_inputs(self, selection: Selection) -> SynapseTable:
        """The chosen neurons become inputs, which fire when told to and so lose their incoming synapses."""
        role = self.neurons.role.copy()
        role[self.neurons.indices(selection)] = "input"
        untyped = np.array_equal(self.neurons.type, self.neurons.role)
        neurons = self.neurons.replace(role=role, type=None if untyped else self.neurons.type)
        return self.keep_connections((role != "input")[self.post]).replace(neurons=neurons)

    def with_models(self, models: Models) -> SynapseTable:
        """The same wiring with another neuron model for all, or for the types and roles named."""
        return self.replace(neurons=self.neurons.with_models(models))

    @classmethod
    def from_rows(
        cls,
        neurons: Neurons,
        pre: ArrayLike,
        post: ArrayLike,
        count: ArrayLike = 1,
        weight_pA: ArrayLike = 1.0,
        delay_ms: ArrayLike = 1.0,
        *,
        extra: Mapping[str, ArrayLike] | None = None,
    ) -> SynapseTable:
        """Like the constructor, but rows of one pair add up and rows with a count of 0 are dropped.

        Counts are summed. Weights, delays and other decimal columns become their mean over the pair's
        synapses, so the total weight is kept. Any other column keeps the pair's first value.
        """
        size, last = np.size(pre), len(neurons) - 1
        rows = {
            "pre": whole_column(pre, size, "pre", 0, last),
            "post": whole_column(post, size, "post", 0, last),
            "count": whole_column(count, size, "count", 0, _MOST_SYNAPSES),
            "weight_pA": column(weight_pA, size, "weight_pA", float),
            "delay_ms": column(delay_ms, size, "delay_ms", float),
        }
        further = {key: column(values, size, key) for key, values in (extra or {}).items()}
        merged = merge_rows(further | rows, len(neurons))
        return cls(neurons, *(merged[key] for key in COLUMNS), extra={key: merged[key] for key in further})

    def to_frame(self) -> pd.DataFrame:
        """One row a connection, with neurons by name. ``neurons.to_frame()`` gives the neurons."""
        names = {"pre": self.neurons.name[self.pre], "post": self.neurons.name[self.post]}
        return pd.DataFrame(self._columns() | names)

    @classmethod
    def from_frame(cls, frame: pd.DataFrame, neurons: Neurons | pd.DataFrame | None = None) -> SynapseTable:
        """The reverse of `to_frame`. Only ``pre`` and ``post`` are required, and repeated rows add up.

        Without ``neurons``, they are those named, and inhibitory if all their weights are negative.
        """
        return table_of_frame(cls, frame, neurons)

    def with_roles_by_sign(self) -> SynapseTable:
        """Excitatory neurons whose outgoing weights are all negative become inhibitory."""
        outgoing = np.bincount(self.pre, minlength=self.n_neurons)
        negative = np.bincount(self.pre[self.weight_pA < 0], minlength=self.n_neurons)
        inhibits = (outgoing > 0) & (negative == outgoing) & (self.neurons.role == "excitatory")
        untyped = np.array_equal(self.neurons.type, self.neurons.role)
        role = np.where(inhibits, "inhibitory", self.neurons.role)
        return self.replace(
            neurons=self.neurons.replace(role=role, type=None if untyped else self.neurons.type)
        )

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
    ) -> SynapseTable:
        """From a square matrix, dense or sparse, whose rows are sources. A negative entry inhibits.

        Whole numbers are counts of synapses of the given ``weight``. If any entry is fractional, all
        are strengths: each makes one synapse of that many times ``weight``.
        """
        weight_pA, delay_ms = magnitude(weight, "pA", "weight"), magnitude(delay, "ms", "delay")
        return table_of_matrix(cls, matrix, neurons, weight_pA, delay_ms)

    def save(self, path: PathLike) -> None:
        """Write a folder of CSV files (no suffix), SONATA (``.h5``) or GraphML (``.graphml``), without loss.

        ``.csv`` or ``.csv.gz`` is the edge list alone, which keeps nothing of the neurons but their names.
        """
        from brian2wiring.formats import save_table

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
    ) -> SynapseTable:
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
        from brian2wiring.formats import load_table

        return load_table(source, **options)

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
        from brian2wiring.bridge.circuit import Circuit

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
        from brian2wiring.bridge.synapses import fill_synapses

        fill_synapses(self, synapses, source, target, weight, weight_unit, separate)

    @classmethod
    def from_brian2(
        cls,
        synapses: Synapses,
        *,
        neurons: Neurons | None = None,
        weight: str | None = "w",
        weight_unit: Quantity | None = None,
    ) -> SynapseTable:
        """Read a ``Synapses`` object. Synapses of one pair become one connection, as in `from_rows`.

        ``weight_unit`` of the variable named by ``weight`` counts as 1 pA; by default pA, nS, mV or 1,
        whichever fits. Other variables of the synapses become further columns, in base units.
        """
        from brian2wiring.bridge.synapses import read_synapses

        return read_synapses(synapses, neurons, weight, weight_unit)
