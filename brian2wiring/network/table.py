"""Neurons and their connections as plain columns. `SynapseTable` adds files and Brian2 to them."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from brian2wiring.errors import InputError, counted
from brian2wiring.models import SynapseModel
from brian2wiring.network.dynamics import GAP, GAP_JUNCTIONS, SYNAPSE_MODEL, SYNAPSE_MODELS, feature_of
from brian2wiring.network.merging import PARALLEL_DELAYS, merge_rows, repeated_pair
from brian2wiring.network.neurons import Models, Neurons, Selection
from brian2wiring.support.arrays import FloatArray, IntArray, column, same_columns, whole_column
from brian2wiring.support.quantities import fraction

COLUMNS = ("pre", "post", "count", "weight_pA", "delay_ms")
_MOST_SYNAPSES = 2**31 - 1


class TableData:  # numpydoc ignore=PR01
    """The columns of a `SynapseTable`, and the methods that need no more. See there for the arguments."""

    #: The time step that the network is meant for, if it has one.
    dt_ms: float | None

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
        size, last = np.size(pre), len(neurons) - 1
        self.neurons = neurons
        self.pre: IntArray = whole_column(pre, size, "pre", 0, last)
        self.post: IntArray = whole_column(post, size, "post", 0, last)
        self.count: IntArray = whole_column(count, size, "count", 1, _MOST_SYNAPSES)
        self.weight_pA: FloatArray = column(weight_pA, size, "weight_pA", float)
        self.delay_ms: FloatArray = column(delay_ms, size, "delay_ms", float)
        self.extra: dict[str, NDArray[Any]] = {k: column(v, size, k) for k, v in (extra or {}).items()}
        self.synapse_models = dict(synapse_models or {})
        self.dt_ms = None if dt_ms is None else fraction(dt_ms, "dt_ms", np.inf)
        if self.dt_ms == 0:
            raise InputError("dt_ms is 0, but a time step must be above 0.")
        if not all(isinstance(model, SynapseModel) for model in self.synapse_models.values()):
            raise InputError("synapse_models must be a dictionary from names to SynapseModel objects.")
        if not np.isfinite(self.weight_pA).all():
            raise InputError("weight_pA holds a value that is not a finite number.")
        if size and not 0 <= self.delay_ms.min() <= self.delay_ms.max() < np.inf:
            raise InputError("delay_ms holds a value that is negative or not a finite number.")
        if taken := list(self.extra.keys() & set(COLUMNS)):
            raise InputError(f'A further column of the connections cannot be called "{taken[0]}".')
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

    @property
    def gap_nS(self) -> FloatArray:
        """The conductance of the gap junction on each connection, in nS, which is 0 where there is none."""
        gaps = np.nan_to_num(column(self.extra.get(GAP, 0.0), self.n_connections, GAP, float), posinf=-1)
        if (gaps < 0).any():
            raise InputError(f"{GAP} holds a conductance that is negative or infinite.")
        return gaps

    @property
    def features(self) -> list[str]:
        """What the network has beyond static synapses and the models of its neurons, in words."""
        of_connections = {SYNAPSE_MODEL: SYNAPSE_MODELS, GAP: GAP_JUNCTIONS}
        found = (*map(feature_of, self.neurons.extra), *map(of_connections.get, self.extra))
        return [feature for feature in dict.fromkeys(found) if feature]

    @property
    def settings(self) -> dict[str, Any]:
        """``synapse_models`` and ``dt_ms``, as arguments for a table that is made from this one."""
        return {"synapse_models": self.synapse_models, "dt_ms": self.dt_ms}

    def __repr__(self) -> str:
        types = counted(len(self.neurons.types), "type")
        return (
            f"<{type(self).__name__}: {counted(self.n_neurons, 'neuron')} of {types}, "
            f"{counted(self.n_connections, 'connection')}, {counted(self.n_synapses, 'synapse')}>"
        )

    def _repr_html_(self) -> str:
        first = self.keep_connections(np.arange(min(self.n_connections, 6)))
        return f"<p>{repr(self)[1:-1]}</p>{first.to_frame().to_html(index=False)}"

    def __eq__(self, other: object) -> bool:
        """Equal neurons in the same order, and equal connections in any order."""
        if not isinstance(other, TableData):
            return NotImplemented
        if self.neurons != other.neurons or self.extra.keys() != other.extra.keys():
            return False
        if self.settings != other.settings:
            return False
        ours, theirs = (t.keep_connections(np.lexsort((t.post, t.pre)))._columns() for t in (self, other))
        return all(same_columns(ours[key], theirs[key]) for key in ours)

    def _columns(self) -> dict[str, NDArray[Any]]:
        return {**{key: getattr(self, key) for key in COLUMNS}, **self.extra}

    def replace(self, **changes: Any) -> Self:
        """A copy with other values for some arguments of the constructor, such as ``delay_ms=2``.

        Parameters
        ----------
        **changes : object
            New values, by the name of the argument.

        Returns
        -------
        SynapseTable
        """
        if "delay_ms" in changes and "extra" not in changes:
            changes["extra"] = {key: values for key, values in self.extra.items() if key != PARALLEL_DELAYS}
        return type(self)(
            **{key: getattr(self, key) for key in ("neurons", *COLUMNS, "extra")} | self.settings | changes
        )

    def keep_connections(self, rows: ArrayLike) -> Self:
        """Only the connections chosen by a mask or by indices. Every neuron stays.

        Parameters
        ----------
        rows : array_like
            A mask with shape (connections,), or indices of connections.

        Returns
        -------
        SynapseTable
        """
        chosen = np.asarray(rows) if np.size(rows) else np.zeros(0, int)
        if chosen.dtype == bool and chosen.shape != self.pre.shape:
            raise InputError(f"The mask has {chosen.size} entries for {self.n_connections} connections.")
        return type(self)(
            self.neurons,
            *(getattr(self, key)[chosen] for key in COLUMNS),
            extra={key: values[chosen] for key, values in self.extra.items()},
            **self.settings,
        )

    def keep_neurons(self, selection: Selection) -> Self:
        """Only the chosen neurons, in the order chosen, and the connections among them.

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
        kept = self.keep_connections((new_index[self.pre] >= 0) & (new_index[self.post] >= 0))
        neurons = self.neurons.take(chosen)
        return kept.replace(neurons=neurons, pre=new_index[kept.pre], post=new_index[kept.post])

    def with_inputs(self, selection: Selection) -> Self:
        """The chosen neurons become inputs, which fire when told to and so lose their incoming synapses.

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
        untyped = np.array_equal(self.neurons.type, self.neurons.role)
        neurons = self.neurons.replace(role=role, type=None if untyped else self.neurons.type)
        return self.keep_connections((role != "input")[self.post]).replace(neurons=neurons)

    def with_models(self, models: Models) -> Self:
        """The same wiring with another neuron model for all, or for the types and roles named.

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
            If a column has the wrong length, or a value is out of range.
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
        return cls(
            neurons,
            *(merged[key] for key in COLUMNS),
            extra={key: merged[key] for key in merged if key not in COLUMNS},
            synapse_models=synapse_models,
            dt_ms=dt_ms,
        )

    def to_frame(self) -> pd.DataFrame:
        """One row a connection, with neurons by name. ``neurons.to_frame()`` gives the neurons."""
        names = {"pre": self.neurons.name[self.pre], "post": self.neurons.name[self.post]}
        return pd.DataFrame(self._columns() | names)

    def with_roles_by_sign(self) -> Self:
        """Excitatory neurons whose outgoing weights are all negative become inhibitory."""
        outgoing = np.bincount(self.pre, minlength=self.n_neurons)
        negative = np.bincount(self.pre[self.weight_pA < 0], minlength=self.n_neurons)
        inhibits = (outgoing > 0) & (negative == outgoing) & (self.neurons.role == "excitatory")
        untyped = np.array_equal(self.neurons.type, self.neurons.role)
        role = np.where(inhibits, "inhibitory", self.neurons.role)
        return self.replace(
            neurons=self.neurons.replace(role=role, type=None if untyped else self.neurons.type)
        )
