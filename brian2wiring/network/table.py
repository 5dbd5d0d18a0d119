"""Neurons and what joins them, as plain data. `SynapseTable` adds files and Brian2 to them."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError, counted
from brian2wiring.models import SynapseModel
from brian2wiring.network.connections import (
    NO_DRIVES,
    NO_JUNCTIONS,
    ConnectionTable,
    DriveTable,
    JunctionTable,
)
from brian2wiring.network.merging import PARALLEL_DELAYS, repeated_pair
from brian2wiring.network.neurons import Models, Neurons, Selection, require_neurons
from brian2wiring.network.rows import COLUMNS as COLUMNS
from brian2wiring.network.rows import GAP, SIGN, Parts, checked_rows, listed, split
from brian2wiring.network.weights import warn_if_weights_change_unit
from brian2wiring.support.arrays import FloatArray, IntArray, column


class TableData:  # numpydoc ignore=PR01
    """The data of a `SynapseTable`, and the methods that need no more. See there for the arguments."""

    neurons: Neurons
    #: The chemical synapses alone: ``pre``, ``post``, ``count``, ``weight_pA``, ``delay_ms``, ``inhibits``.
    connections: ConnectionTable
    #: The gap junctions alone: ``first``, ``second`` and ``conductance_nS``.
    gap_junctions: JunctionTable
    #: What `with_driven` added: ``pre``, ``post``, ``jump_mV`` and ``delay_ms``.
    drives: DriveTable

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
        synapse_models: Mapping[str, SynapseModel] | None = None,
        dt_ms: float | None = None,
    ) -> None:
        require_neurons(neurons)
        rows = checked_rows(len(neurons), (pre, post, count, weight_pA, delay_ms), extra, synapse_models, 1)
        self.neurons = neurons if dt_ms is None else neurons._with_step(dt_ms)
        self.connections, self.gap_junctions, self.drives = split(rows, neurons)
        if (row := repeated_pair(rows.pre, rows.post, len(neurons))) >= 0:
            raise InputError(
                f'The connection from "{neurons.name[rows.pre[row]]}" to "{neurons.name[rows.post[row]]}" '
                "is listed twice. SynapseTable.from_rows adds repeated rows up."
            )

    @classmethod
    def _of_parts(cls, neurons: Neurons, parts: Parts) -> Self:
        """A table of parts that are checked already."""
        table = object.__new__(cls)
        table.neurons, (table.connections, table.gap_junctions, table.drives) = neurons, parts
        return table

    @property
    def _parts(self) -> Parts:
        return Parts(self.connections, self.gap_junctions, self.drives)

    def _derived(self, neurons: Neurons | None = None, **parts: Any) -> Self:
        """The one way from a table to a table: with other neurons or `Parts`, and with all else as it is."""
        if neurons is not None and neurons.dt_ms is None:
            neurons = neurons._with_step(self.dt_ms)
        return self._of_parts(self.neurons if neurons is None else neurons, self._parts._replace(**parts))

    def _renumbered(self, neurons: Neurons, new_index: IntArray) -> Self:
        """The table among other neurons, in which each old one has a new index, or -1 if it is left out."""
        parts = {name: part.renumbered(new_index) for name, part in self._parts._asdict().items()}
        return self._derived(neurons, **parts)

    @classmethod
    def _side_by_side(
        cls, neurons: Neurons, tables: Sequence["TableData"], starts: Sequence[IntArray]
    ) -> Self:
        """Copies of tables in one unit as one table.

        Among ``neurons``, each copy begins at one of its starts.
        """
        moved = [[part.repeated(own) for part in t._parts] for t, own in zip(tables, starts, strict=True)]
        return cls._of_parts(neurons, Parts(*(kind[0].joined(kind) for kind in zip(*moved, strict=True))))

    @cached_property
    def _rows(self) -> ConnectionTable:
        return listed(self._parts, self.neurons)

    @property
    def pre(self) -> IntArray:
        """The source of every row: the connections, and then any gap junctions and drives."""
        return self._rows.pre

    @property
    def post(self) -> IntArray:
        """The target of every row."""
        return self._rows.post

    @property
    def count(self) -> IntArray:
        """The number of synapses in every row, which is 1 for a gap junction or a drive."""
        return self._rows.count

    @property
    def weight_pA(self) -> FloatArray:
        """The weight of one synapse of every row, which is 0 for a gap junction or a drive."""
        return self._rows.weight_pA

    @property
    def delay_ms(self) -> FloatArray:
        """The delay of every row."""
        return self._rows.delay_ms

    @property
    def gap_nS(self) -> FloatArray:
        """The conductance of the gap junction in every row, in nS, which is 0 where there is none."""
        return np.array(self._rows.extra.get(GAP, np.zeros(len(self._rows))))

    @property
    def extra(self) -> dict[str, NDArray[Any]]:
        """The further columns of every row, with any ``synapse.model`` and ``synapse.gap_nS``."""
        return dict(self._rows.extra)

    @property
    def synapse_models(self) -> dict[str, SynapseModel]:
        """The models that the column ``synapse.model`` names."""
        return dict(self._rows.models)

    @property
    def dt_ms(self) -> float | None:
        """The time step that the network is meant for, if it has one."""
        return self.neurons.dt_ms

    @property
    def n_neurons(self) -> int:
        """The number of neurons, connected or not."""
        return len(self.neurons)

    @property
    def n_connections(self) -> int:
        """The number of ordered pairs that chemical synapses connect."""
        return len(self.connections)

    @property
    def n_synapses(self) -> int:
        """The number of chemical synapses."""
        return int(self.connections.count.sum(dtype=np.int64))

    @property
    def chemical(self) -> Self:
        """The table without its gap junctions and drives, so that every row is a connection."""
        is_plain = not (len(self.gap_junctions) or len(self.drives))
        return self if is_plain else self._derived(gap_junctions=NO_JUNCTIONS, drives=NO_DRIVES)

    @property
    def features(self) -> list[str]:
        """What the network has beyond static synapses and the models of its neurons, in words."""
        held = {
            "synapse models": self.connections.model is not None,
            "gap junctions": len(self.gap_junctions),
            "drives": len(self.drives),
        }
        return self.neurons.stimulation.features + [feature for feature, present in held.items() if present]

    @property
    def settings(self) -> dict[str, Any]:
        """``synapse_models`` and ``dt_ms``, as arguments for a table that is made from this one."""
        return {"synapse_models": self.synapse_models, "dt_ms": self.dt_ms}

    def __repr__(self) -> str:
        sizes = [counted(self.n_connections, "connection"), counted(self.n_synapses, "synapse")]
        others = (len(self.gap_junctions), "gap junction"), (len(self.drives), "drive")
        sizes += [counted(number, noun) for number, noun in others if number]
        neurons = f"{counted(self.n_neurons, 'neuron')} of {counted(len(self.neurons.types), 'type')}"
        return f"<{type(self).__name__}: {neurons}, {', '.join(sizes)}>"

    def _repr_html_(self) -> str:
        first = self.chemical._derived(connections=self.connections.take(slice(6)))
        return f"<p>{repr(self)[1:-1]}</p>{first.to_frame().to_html(index=False)}"

    def __eq__(self, other: object) -> bool:
        """Equal neurons in the same order, and equal connections, gap junctions and drives in any order."""
        if not isinstance(other, TableData):
            return NotImplemented
        return self.neurons == other.neurons and self.dt_ms == other.dt_ms and self._parts == other._parts

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some arguments of the constructor, such as ``delay_ms=2``.

        Counts, weights and delays change for the connections alone, and may be given for those or for every
        row. A connection whose new weight is 0 keeps its sign.

        Parameters
        ----------
        **changes : object
            New values, by the name of the argument.

        Returns
        -------
        SynapseTable
        """
        require_neurons(neurons := changes.pop("neurons", self.neurons))
        kept_step = neurons.dt_ms if self.dt_ms is None else self.dt_ms
        neurons = neurons._with_step(changes.pop("dt_ms", kept_step))
        rows, n = self._rows, self.n_connections
        arguments: dict[str, Any] = {key: getattr(rows, key) for key in COLUMNS}
        arguments |= {"extra": self.extra, "synapse_models": rows.models}
        if "delay_ms" in changes:
            arguments["extra"].pop(PARALLEL_DELAYS, None)
        arguments |= changes
        if np.size(arguments["pre"]) == len(rows):
            for key in changes.keys() & COLUMNS[2:] if n < len(rows) else ():
                given = column(changes[key], n if np.size(changes[key]) == n else len(rows), key)
                arguments[key] = np.concatenate([given[:n], getattr(rows, key)[n:]])
            if not np.all(arguments["weight_pA"]) and SIGN not in (arguments["extra"] or {}):
                signs = listed(self._parts, self.neurons, always_signs=True).extra[SIGN]
                arguments["extra"] = {**(arguments["extra"] or {}), SIGN: signs}
        return type(self)(neurons, **arguments)._in_unit_of(self)

    def _in_unit_of(self, other: "TableData") -> Self:
        unit = other.connections.unit
        return self if unit is None else self._derived(connections=replace(self.connections, unit=unit))

    def keep_connections(self, rows: ArrayLike) -> Self:
        """Only the rows chosen by a mask or by indices. Every neuron stays.

        Parameters
        ----------
        rows : array_like
            A mask over the connections, which leaves gap junctions and drives as they are; or a mask over
            every row, or indices of rows, which choose among those too.

        Returns
        -------
        SynapseTable
        """
        chosen, size = np.asarray(rows) if np.size(rows) else np.zeros(0, int), len(self._rows)
        if chosen.dtype == bool and chosen.shape == (self.n_connections,) != (size,):
            return self._derived(connections=self.connections.take(chosen))
        if chosen.dtype == bool and chosen.shape != (size,):
            raise InputError(f"The mask has {chosen.size} entries for {self.n_connections} connections.")
        if chosen.dtype != bool and (
            chosen.dtype.kind not in "iu"
            or not -size <= chosen.min(initial=0) <= chosen.max(initial=0) <= size
        ):
            raise InputError(f"rows must be a mask, or indices of the {size:,} rows.")
        kept = self._rows.take(chosen)
        columns = (getattr(kept, key) for key in COLUMNS)
        return type(self)(self.neurons, *columns, extra=kept.extra, **self.settings)._in_unit_of(self)

    def keep_neurons(self, selection: Selection) -> Self:
        """Only the chosen neurons, in the order chosen, and all that joins them.

        Parameters
        ----------
        selection : str or array_like
            A type, a role or a neuron's name; a list of those; indices; or a mask over the neurons.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        chosen = self.neurons.indices(selection)
        new_index = np.full(self.n_neurons, -1, np.int32)
        new_index[chosen] = np.arange(len(chosen))
        return self._renumbered(self.neurons.take(chosen), new_index)

    def with_inputs(self, selection: Selection) -> Self:
        """The chosen neurons become inputs, which fire when told to, and so lose all that they received.

        Parameters
        ----------
        selection : str or array_like
            A type, a role or a neuron's name; a list of those; indices; or a mask over the neurons.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        role = self.neurons.role.copy()
        role[self.neurons.indices(selection)] = "input"
        receives, junctions = role != "input", self.gap_junctions
        return self._derived(
            self.neurons._with_roles(role),
            connections=self.connections.take(receives[self.connections.post]),
            gap_junctions=junctions.take(receives[junctions.first] & receives[junctions.second]),
            drives=self.drives.take(receives[self.drives.post]),
        )

    def with_models(self, models: Models) -> Self:
        """The same wiring with another neuron model for all, or for the types and roles named.

        Weights are multiples of their target's ``weight_unit``. If that changes, a warning says how.

        Parameters
        ----------
        models : NeuronModel or dict
            One model for all neurons, or a model for each type or role named.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If the selection names something that the network lacks.
        """
        neurons = self.neurons.with_models(models)
        warn_if_weights_change_unit(self.connections, self.neurons, neurons)
        return self._derived(neurons)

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
        synapse_models: Mapping[str, SynapseModel] | None = None,
        dt_ms: float | None = None,
    ) -> Self:
        """Like the constructor, but rows of one pair add up and rows with a count of 0 are dropped.

        Counts are summed. Weights, delays and other decimal columns become their mean over the pair's
        synapses, so the total weight is kept. Any other column keeps the pair's first value. The further
        columns ``parallel_delays_ms`` and ``mixed_signs`` are added if a pair's rows differ in delay or sign.

        Parameters
        ----------
        neurons : Neurons
            The neurons of the network.
        pre : array_like
            The index of each connection's source neuron, with shape (connections,).
        post : array_like
            The index of each connection's target neuron, with shape (connections,).
        count : array_like, default 1
            The number of synapses in each connection.
        weight_pA : array_like, default 1.0
            The weight of one synapse of each connection, in pA, negative for inhibition.
        delay_ms : array_like, default 1.0
            The delay of each connection, in ms.
        extra : Mapping[str, ArrayLike], optional
            Further columns, by name.
        synapse_models : Mapping[str, SynapseModel], optional
            The models that the column ``synapse.model`` names.
        dt_ms : float, optional
            The time step that the network is meant for, in ms.

        Returns
        -------
        SynapseTable

        Raises
        ------
        InputError
            If a column has the wrong length, a value is out of range, or one pair has two synapse models.
        """
        require_neurons(neurons)
        rows = checked_rows(len(neurons), (pre, post, count, weight_pA, delay_ms), extra, synapse_models, 0)
        parts = split(rows, neurons)
        parts = parts._replace(connections=parts.connections.merged(len(neurons)))
        return cls._of_parts(neurons if dt_ms is None else neurons._with_step(dt_ms), parts)

    def to_frame(self) -> pd.DataFrame:
        """Every row, with neurons by name. ``neurons.to_frame()`` gives the neurons."""
        names = {"pre": self.neurons.name[self.pre], "post": self.neurons.name[self.post]}
        return pd.DataFrame({key: getattr(self, key) for key in COLUMNS} | self.extra | names)

    def with_roles_by_sign(self) -> Self:
        """Excitatory neurons whose outgoing connections all inhibit become inhibitory."""
        pre = self.connections.pre
        outgoing = np.bincount(pre, minlength=self.n_neurons)
        negative = np.bincount(pre[self.connections.inhibits], minlength=self.n_neurons)
        inhibits = (outgoing > 0) & (negative == outgoing) & (self.neurons.role == "excitatory")
        return self._derived(self.neurons._with_roles(np.where(inhibits, "inhibitory", self.neurons.role)))
