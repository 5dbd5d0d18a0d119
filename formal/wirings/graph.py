"""The part of a wiring that lies between some inputs and an output."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import counted, listed, option, quoted
from brian2wiring.network.neurons import Selection
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.table import SynapseTable


@dataclass(frozen=True)
class Flow:
    """A wiring with its inputs and output. Inputs fire when told to, so what they receive is ignored."""

    table: SynapseTable
    inputs: IntArray
    output: int

    @classmethod
    def of(cls, table: SynapseTable, inputs: Selection | None, output: Selection | None) -> Flow:
        """Choose the inputs and the output of a wiring.

        Parameters
        ----------
        table : SynapseTable
            The network.
        inputs : Selection or None
            The input neurons. By default those of that role, or else those that only send.
        output : Selection or None
            The output neuron. By default that of this role, or else the one that only receives.

        Returns
        -------
        Flow
            The wiring with its ends.

        Raises
        ------
        InputError
            If there is no input, or not exactly one output.
        """
        table, neurons = chemical_part(table), table.neurons
        sends, receives = (np.bincount(each, minlength=len(neurons)) > 0 for each in (table.pre, table.post))

        def _chosen(selection: Selection | None, by_role: IntArray, by_shape: BoolArray) -> IntArray:
            if selection is not None:
                return neurons.indices(selection)
            return by_role if len(by_role) else np.flatnonzero(by_shape)

        sources = _chosen(inputs, neurons.inputs, sends & ~receives)
        targets = _chosen(output, neurons.outputs, receives & ~sends)
        if not len(sources):
            raise InputError(f"The wiring has no inputs. Name them with {option('inputs')}.")
        if len(targets) != 1:
            found = f"it could be any of {listed(neurons.name[targets])}" if len(targets) else "there is none"
            raise InputError(f"The output must be one neuron, but {found}. Name it with {option('output')}.")
        if targets[0] in sources:
            raise InputError(
                f"{quoted(neurons.name[targets[0]])} is both an input and the output. Choose one."
            )
        return cls(table, sources, int(targets[0]))

    def names(self, neurons: IntArray | list[int]) -> tuple[str, ...]:
        """The names of the neurons with these indices.

        Parameters
        ----------
        neurons : IntArray or list[int]
            Indices of neurons.

        Returns
        -------
        tuple[str, ...]
            Their names.
        """
        return tuple(self.table.neurons.name[neurons])

    @cached_property
    def effective(self) -> BoolArray:
        """The connections that do not end on an input."""
        return ~np.isin(self.table.post, self.inputs)

    def graph(self, rows: BoolArray) -> sparse.csr_array:
        """The chosen connections.

        Parameters
        ----------
        rows : BoolArray
            A mask of shape (connections,).

        Returns
        -------
        sparse.csr_array
            A matrix with a row for each source.
        """
        ends = self.table.pre[rows], self.table.post[rows]
        return sparse.csr_array((np.ones(len(ends[0])), ends), shape=(self.table.n_neurons,) * 2)

    @cached_property
    def relevant(self) -> BoolArray:
        """The connections on some walk from an input to the output. No other can affect the output."""
        graph = self.graph(self.effective)
        driven = np.zeros(self.table.n_neurons, bool)
        for source in self.inputs:
            driven |= reached(graph, source)
        return (
            self.effective & driven[self.table.pre] & reached(graph.T.tocsr(), self.output)[self.table.post]
        )

    def cycle(self) -> list[int]:
        """The neurons round a cycle of relevant connections, if any, with the first again at the end.

        Returns
        -------
        list[int]
            Their indices, or an empty list.
        """
        graph, table = self.graph(self.relevant), self.table
        looping = np.flatnonzero(self.relevant & _within_loops(graph, table))
        if not len(looping):
            return []
        row = looping[np.argmax(table.pre[looping] != table.post[looping])]
        return [int(table.pre[row]), *route(graph, table.post[row], table.pre[row])]


def chemical_part(table: SynapseTable) -> SynapseTable:
    """The synapses, of which the theory speaks. A warning names whatever else joins the neurons."""
    others = {"gap junction": len(table.gap_junctions), "drive": len(table.drives)}
    if left_out := " and ".join(counted(number, noun) for noun, number in others.items() if number):
        logging.getLogger("brian2wiring.networks").warning(
            f"The theory is of chemical synapses, so the answer leaves out {left_out}."
        )
    return table.chemical


def reached(graph: sparse.csr_array, start: int) -> BoolArray:
    """The neurons to which a path leads from ``start``, itself included.

    Parameters
    ----------
    graph : sparse.csr_array
        The connections, with a row for each source.
    start : int
        The index of a neuron.

    Returns
    -------
    BoolArray
        A mask of shape (neurons,).
    """
    mask = np.zeros(graph.shape[0], bool)
    mask[csgraph.breadth_first_order(graph, start, return_predecessors=False)] = True
    return mask


def route(graph: sparse.csr_array, start: int, stop: int) -> list[int]:
    """A shortest path, where there is known to be one.

    Parameters
    ----------
    graph : sparse.csr_array
        The connections, with a row for each source.
    start : int
        The index of the first neuron.
    stop : int
        That of the last.

    Returns
    -------
    list[int]
        The indices of its neurons, both ends included.
    """
    before, path = csgraph.breadth_first_order(graph, start)[1], [int(stop)]
    while path[-1] != start:
        path.append(int(before[path[-1]]))
    return path[::-1]


def _within_loops(graph: sparse.csr_array, table: SynapseTable) -> BoolArray:
    component = csgraph.connected_components(graph, connection="strong")[1]
    return component[table.pre] == component[table.post]


def _distances(graph: sparse.csr_array, starts: IntArray | list[int]) -> FloatArray:
    return csgraph.dijkstra(graph, indices=starts, unweighted=True, min_only=True)


@dataclass(frozen=True)
class FeedforwardPart:
    """A wiring split in two. Both tables have all the neurons."""

    kept: SynapseTable
    #: Its further column ``reason`` says why each connection went.
    dropped: SynapseTable

    def __str__(self) -> str:
        reasons, counts = np.unique(self.dropped.extra["reason"], return_counts=True)
        if not len(reasons):
            return "The wiring is feedforward already, so nothing was dropped."
        detail = ", ".join(f"{count:,} {reason}" for reason, count in zip(reasons, counts, strict=True))
        return (
            f"The feedforward part keeps {counted(self.kept.n_connections, 'connection')} and drops "
            f"{self.dropped.n_connections:,}, with {counted(self.dropped.n_synapses, 'synapse')}: {detail}."
        )


def feedforward_part(
    table: SynapseTable, inputs: Selection | None = None, output: Selection | None = None
) -> FeedforwardPart:
    """Break every cycle, so that each neuron that reached the output still does, by as short a path.

    Neurons are ranked from far from the output to near, and then from near the inputs to far. A
    connection goes if it ends on an input, leaves the output, or lies on a cycle and runs against that order.

    Parameters
    ----------
    table : SynapseTable
        The network.
    inputs : Selection or None
        The input neurons. By default those of that role, or else those that only send.
    output : Selection or None
        The output neuron. By default that of this role, or else the one that only receives.

    Returns
    -------
    FeedforwardPart
        The tables ``kept`` and ``dropped``.
    """
    whole, flow = table, Flow.of(table, inputs, output)
    table = flow.table
    onward = flow.effective & (table.pre != flow.output)
    graph = flow.graph(onward)
    rank = np.argsort(
        np.lexsort((_distances(graph, flow.inputs), -_distances(graph.T.tocsr(), [flow.output])))
    )
    backward = _within_loops(graph, table) & (rank[table.pre] > rank[table.post])
    causes = {
        "onto an input": ~flow.effective,
        "from the output": ~onward,
        "from a neuron to itself": table.pre == table.post,
        "backward on a cycle": backward,
    }
    reason = np.select(list(causes.values()), list(causes), "")
    dropped = table.replace(extra=table.extra | {"reason": reason}).keep_connections(reason != "")
    return FeedforwardPart(whole._derived(connections=table.connections.take(reason == "")), dropped)


def acyclic_flow(table: SynapseTable, inputs: Selection | None, output: Selection | None) -> Flow:
    """`Flow.of`, for a wiring that must be feedforward.

    Parameters
    ----------
    table : SynapseTable
        The network.
    inputs : Selection or None
        The input neurons. By default those of that role, or else those that only send.
    output : Selection or None
        The output neuron. By default that of this role, or else the one that only receives.

    Returns
    -------
    Flow
        The wiring with its ends.

    Raises
    ------
    InputError
        If a cycle lies between the inputs and the output.
    """
    flow = Flow.of(table, inputs, output)
    if cycle := flow.cycle():
        raise InputError(
            f"The wiring has the cycle {' → '.join(flow.names(cycle))} between its inputs and its output, "
            "but the theory is of feedforward networks. Take its feedforward part, with feedforward_part() "
            "or --feedforward. can-compute also takes it whole, with recurrent=True or --recurrent."
        )
    return flow
