"""A wiring as the solver sees it: each neuron's inputs, with their possible delays and their signs."""

from __future__ import annotations

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import networkx as nx
import numpy as np

from brian2wiring.errors import InputError, TooLargeError
from brian2wiring.formats.messages import counted, listed, option, quoted
from brian2wiring.formats.tabular.columns import header_key
from brian2wiring.network.merging import PARALLEL_DELAYS, has_mixed_signs, parallel_delays
from brian2wiring.support.arrays import BoolArray, IntArray
from brian2wiring.table import SynapseTable
from formal.times import Time, from_float, in_steps, shown
from formal.wirings.graph import Flow

#: The names of a presynaptic and a postsynaptic neuron.
Connection = tuple[str, str]

MOST_CONNECTIONS = 100_000


class Afferent(NamedTuple):
    """One input *line* of a neuron. A connection has one for each of its delays."""

    pre: str
    post: str
    #: The delays that it may have, in steps.
    delays: range
    #: 1 if it is known to excite, -1 if it is known to inhibit, and otherwise 0.
    sign: int
    #: With shared types, two lines from one type of source are interchangeable unless they differ in this.
    strength: tuple[object, ...] = ()


@dataclass(frozen=True)
class Knowledge:
    """What is taken as known about a wiring, beyond who is connected to whom. Times are in ms."""

    #: The indices of the neurons whose outgoing connections have a known sign.
    signed: IntArray
    shared_types: bool = False
    delay_range: tuple[Time, Time] | None = None
    delay_tolerance: Time = 0


@dataclass(frozen=True)
class SolverWiring:
    """The lines that lie between some inputs and an output."""

    inputs: tuple[str, ...]
    output: str
    lines: tuple[Afferent, ...]
    #: The type of each neuron, if the neurons of a type share a function.
    types: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def connections(self) -> tuple[Connection, ...]:
        """The connected pairs of neurons."""
        return tuple(dict.fromkeys((line.pre, line.post) for line in self.lines))

    @cached_property
    def afferents(self) -> dict[str, list[Afferent]]:
        """The lines onto each neuron."""
        afferents: dict[str, list[Afferent]] = {}
        for line in self.lines:
            afferents.setdefault(line.post, []).append(line)
        return afferents

    @cached_property
    def graph(self) -> nx.DiGraph:
        """The connections, each with its longest ``delay`` in steps."""
        graph = nx.DiGraph()
        graph.add_nodes_from([*self.inputs, self.output])
        for line in sorted(self.lines, key=lambda each: each.delays[-1]):
            graph.add_edge(line.pre, line.post, delay=line.delays[-1])
        return graph

    @cached_property
    def has_cycle(self) -> bool:
        """Whether activity could go on for ever."""
        return not nx.is_directed_acyclic_graph(self.graph)

    def latency(self, input_window: int) -> int:
        """Find how long an input spike can take to act on the output, in steps.

        That is the longest path. With cycles, it is the quickest path through the neuron for which that is
        longest.
        """
        graph = nx.DiGraph()
        graph.add_weighted_edges_from((a, b, d + input_window) for a, b, d in self.graph.edges(data="delay"))
        if not self.has_cycle:
            return nx.dag_longest_path_length(graph)
        there = nx.multi_source_dijkstra_path_length(graph, set(self.inputs) & set(graph))
        onward = nx.single_source_dijkstra_path_length(graph.reverse(), self.output)
        return max(there[name] + onward[name] for name in graph)

    def without(self, removed: Collection[Connection]) -> SolverWiring:
        """Remove some connections, and then those that can no longer affect the output."""
        graph, gone = self.graph.copy(), set(removed)
        graph.remove_edges_from(gone)
        driven = {name for layer in nx.bfs_layers(graph, self.inputs) for name in layer}
        leading = nx.ancestors(graph, self.output) | {self.output}
        useful = (line for line in self.lines if line.pre in driven and line.post in leading)
        return replace(self, lines=tuple(line for line in useful if (line.pre, line.post) not in gone))


def wiring_of(flow: Flow, known: Knowledge, step: Time) -> SolverWiring:
    """Turn the connections that can affect the output into lines."""
    table, output = flow.table, flow.names([flow.output])[0]
    neurons = table.neurons
    if not flow.relevant.any():
        raise InputError(f"No path leads from an input to {quoted(output)}. Check the inputs and the output.")
    lines = _lines(table, flow.relevant, known, step, _unequal_types(table) if known.shared_types else set())
    for line in lines:
        if not line.delays:
            raise InputError(
                f"No delay allowed from {quoted(line.pre)} to {quoted(line.post)} lies on the grid of "
                f"{shown(step)}. Choose a shorter step, or allow more delays."
            )
    wiring = SolverWiring(flow.names(flow.inputs), output, tuple(lines))
    if not known.shared_types:
        return wiring
    if np.array_equal(neurons.type, neurons.role):
        raise InputError(f"The neurons have no types to share. Give a list of them with {option('neurons')}.")
    return replace(wiring, types=dict(zip(neurons.name, neurons.type, strict=True)))


def _unequal_types(table: SynapseTable) -> set[tuple[str, str]]:
    """The source and target types between which some neuron gets synapses that may differ in strength."""
    types, strengths = table.neurons.type, defaultdict[tuple[str, int], set[object]](set)
    for pre, post, count, weight, delays in zip(
        table.pre, table.post, table.count, table.weight_pA, _delays(table), strict=True
    ):
        strengths[types[pre], post].update(_strength(count, weight, delays, k) for k in range(len(delays)))
    return {(source, types[post]) for (source, post), each in strengths.items() if len(each) > 1}


def _strength(count: int, weight: float, delays: list[Time], number: int) -> tuple[object, ...]:
    """A connection with several delays has one mean weight, so that its lines may differ."""
    return int(count), f"{weight:.9g}", *((*delays, number) if len(delays) > 1 else ())


def _lines(
    table: SynapseTable, rows: BoolArray, known: Knowledge, step: Time, unequal: set[tuple[str, str]]
) -> list[Afferent]:
    """The lines of the chosen rows. Those between ``unequal`` types state their strength."""
    if np.count_nonzero(rows) > MOST_CONNECTIONS:
        raise TooLargeError(
            f"The question involves {np.count_nonzero(rows):,} connections, but the limit is "
            f"{MOST_CONNECTIONS:,}. Keep fewer neurons."
        )
    table, lines = table.keep_connections(rows), []
    signs = (
        np.sign(table.weight_pA)
        * np.isin(table.pre, known.signed)
        * ~has_mixed_signs(table.n_connections, table.extra)
    )
    ends = zip(table.neurons.name[table.pre], table.neurons.name[table.post], strict=True)
    types = zip(table.neurons.type[table.pre], table.neurons.type[table.post], strict=True)
    for (pre, post), pair, delays, count, weight, sign in zip(
        ends, types, _delays(table), table.count.tolist(), table.weight_pA, signs, strict=True
    ):
        if not (known.delay_range or known.delay_tolerance):
            for delay in delays:
                in_steps(delay, step, f"The delay from {quoted(pre)} to {quoted(post)}")
        lines += [
            Afferent(
                pre, post, each, int(sign), _strength(count, weight, delays, k) if pair in unequal else ()
            )
            for k, each in enumerate(_choices(delays, count, known, step))
        ]
        if len(lines) > MOST_CONNECTIONS:
            raise TooLargeError(
                f"With one for each delay, the connections pass the limit of {MOST_CONNECTIONS:,}. "
                "Keep fewer neurons, or allow fewer delays."
            )
    return lines


def _delays(table: SynapseTable) -> list[list[Time]]:
    """The different delays of each connection, in ms."""
    return [list(map(from_float, each)) for each in parallel_delays(table.delay_ms, table.extra)]


def _choices(delays: list[Time], count: int, known: Knowledge, step: Time) -> list[range]:
    """The possible delays of each line of a connection, whose synapses need not share an unknown delay."""

    def on_grid(shortest: Time, longest: Time) -> range:
        return range(max(-(-shortest // step), 0), longest // step + 1)

    spread = known.delay_tolerance
    choices = [on_grid(*(known.delay_range or (delay - spread, delay + spread))) for delay in delays]
    if not (known.delay_range or spread):
        return choices
    every = range(choices[0].start, choices[-1].stop)
    if all(each == every for each in choices) and max(count, len(choices)) >= len(every) > 0:
        return [range(delay, delay + 1) for delay in every[: MOST_CONNECTIONS + 1]]
    return choices + [every] * min(count - len(choices), len(every), MOST_CONNECTIONS)


def changes_in(flow: Flow, known: Knowledge) -> list[str]:
    """Say how the wiring that the solver gets differs from the table."""
    table, used = flow.table, flow.table.keep_connections(flow.relevant)
    several = np.array([len(each) > 1 for each in _delays(used)])
    unsure = (has_mixed_signs(used.n_connections, used.extra) | (used.weight_pA == 0)) & np.isin(
        used.pre, known.signed
    )
    changes = {
        "Left out {} onto the inputs, which fire only as in the examples.": ~flow.effective,
        "Left out {} on no path from an input to the output. Other neurons stay silent or have no effect.": (
            flow.effective & ~flow.relevant
        ),
        "Kept the several delays of {} apart.": several,
        "Took the sign of {} for unknown, since it has rows of both signs or no weight.": unsure,
    }
    sentences = [
        text.format(counted(rows.sum(), "connection")) for text, rows in changes.items() if rows.any()
    ]
    unread = [name for name in table.extra if name != PARALLEL_DELAYS and _names_a_delay(name)]
    if unread and not known.delay_range:
        sentences.append(f"Took no delays from {listed(unread)}. To use such a column, name it delay_ms.")
    return sentences + [
        f"Took {listed(each)} for different neurons." for each in similar_names(table.neurons.name)[:5]
    ]


def similar_names(names: Iterable[str]) -> list[list[str]]:
    """The groups of names that differ only in case, punctuation or encoding. A slip can turn a verdict."""
    spellings = defaultdict(list)
    for name in names:
        spellings[header_key(unicodedata.normalize("NFKC", name))].append(name)
    return [each for key, each in spellings.items() if key and len(each) > 1]


def _names_a_delay(header: str) -> bool:
    return "delay" in header.lower() or "latency" in header.lower()
