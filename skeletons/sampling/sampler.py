"""Draws a network from a skeleton, at a cost that grows with its synapses."""

from __future__ import annotations

import numpy as np

from brian2wiring import Neurons, SynapseTable, TooLargeError
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.progress import reporting
from brian2wiring.support.seeds import Seed, child
from skeletons.description.data import SkeletonData
from skeletons.description.inputs import with_inputs_of_types
from skeletons.description.parts import DELAYS_MS as DELAYS_MS
from skeletons.sampling.drawing import CellLattice, draw_connections
from skeletons.sampling.estimates import estimated_junctions, estimated_sums
from skeletons.sampling.expectation import estimate_connections, with_rule_of_paper
from skeletons.sampling.placement import Census, place
from skeletons.sampling.projecting import project
from skeletons.sampling.scaling import Sized
from skeletons.sampling.space import INPUTS, Space

_BYTES_PER_NEURON = 250
_BYTES_PER_CONNECTION = 30
#: What a connection takes beyond that while those from its type of source are sorted.
_BYTES_FOR_SORTING = 16
_BYTES_PER_JUNCTION = 120
_NEURONS_OF_AN_ESTIMATE = 8
_MOST_NEURONS = 2**31 - 1
#: Up to this many pairs, room for all of them is cheaper than an estimate.
_FEW_PAIRS = 1_000_000
_SOURCES_PER_REPORT = 20_000


def sample_network(sized: Sized, seed: Seed, progress: bool, space: Space | None = None) -> SynapseTable:
    """One network, or with ``space`` new wiring among its neurons.

    Which sampler draws the connections depends only on their rules. So weights, delays, synapse models and
    gap junctions can be stated or changed, and a seed still gives the same connections.
    """
    skeleton, layout, currents_pA = sized
    census = Census.of(skeleton, layout)
    if space is None and skeleton.wired_as_in_paper(layout):
        table = _as_in_paper(skeleton, census, seed, progress)
    else:
        _require_memory_for(sum(census.counts), 0)
        space = space or Space.of(census, seed)
        junctions = estimated_junctions(skeleton, space, _NEURONS_OF_AN_ESTIMATE)
        connections = estimated_sums(skeleton, space, _NEURONS_OF_AN_ESTIMATE)[0].sum(axis=1)
        _require_memory_for(sum(census.counts), connections.sum(), connections.max(), junctions)
        plain = with_rule_of_paper(skeleton, layout)
        drawn = None if plain is None else _connections(plain, census, seed, progress)[1]
        table = project(skeleton, space, seed, progress and drawn is None, connections.sum(), drawn)
    return table if currents_pA is None else _with_scaling_currents(table, currents_pA)


def _connections(
    skeleton: SkeletonData, census: Census, seed: Seed, progress: bool
) -> tuple[Neurons, list[IntArray]]:
    """The neurons, and the source, target and count of each connection by the paper's rule."""
    key = child(seed).generate_state(1, np.uint64)[0]
    capacity = _capacity(skeleton, census)
    neurons, cells = place(census, skeleton.sigma_um[skeleton.probabilities > 0])
    return neurons, _draw(skeleton, cells, key, capacity, progress)


def _as_in_paper(skeleton: SkeletonData, census: Census, seed: Seed, progress: bool) -> SynapseTable:
    neurons, (pre, post, count) = _connections(skeleton, census, seed, progress)
    from_input, excitatory, inhibitory = skeleton.weights_pA.tolist()
    weights = {"input": from_input, "excitatory": excitatory, "inhibitory": -inhibitory, "output": 0.0}
    ends = pre.searchsorted(np.array((0, *census.counts), np.int32).cumsum(dtype=np.int32))
    rows_of_type = ends[1:] - ends[:-1]
    weight_pA = np.array([weights[role] for role in skeleton.roles]).repeat(rows_of_type)
    delay_ms = np.array([DELAYS_MS[role] for role in skeleton.roles]).repeat(rows_of_type)
    if skeleton.extensions(census.layout):
        neurons = with_inputs_of_types(neurons, skeleton.kinds, child(seed, INPUTS))
    return SynapseTable(neurons, pre, post, count, weight_pA, delay_ms, dt_ms=skeleton.dt_ms)


def _with_scaling_currents(table: SynapseTable, currents_pA: FloatArray) -> SynapseTable:
    neurons = table.neurons
    chosen = np.flatnonzero(each := currents_pA[neurons.type_index])
    if not len(chosen):
        return table
    stimulation = neurons.stimulation.with_entries(
        len(neurons), chosen, scaling_current_pA=each[chosen].round(12)
    )
    return table.replace(neurons=neurons.replace(stimulation=stimulation))


def _capacity(skeleton: SkeletonData, census: Census) -> int:
    """Rows enough for nearly every sample. A network that cannot fit is refused before any is made."""
    neurons = sum(census.counts)
    if neurons**2 <= _FEW_PAIRS:
        return neurons**2
    _require_memory_for(neurons, 0)
    connections = estimate_connections(skeleton, census)
    _require_memory_for(neurons, connections)
    return int(1.02 * connections + 6 * connections**0.5) + neurons


def _require_memory_for(
    neurons: int, connections: float, sorted_at_once: float = 0, junctions: float = 0
) -> None:
    parts = {"connections": connections, "gap junctions": junctions}
    what = f"A network of {neurons:,} neurons" + "".join(
        f" and {n:,.0f} {name}" for name, n in parts.items() if n
    )
    remedy = "Choose a smaller grid or scale, fewer neurons in a minicolumn, or lower probabilities."
    of_connections = _BYTES_PER_CONNECTION * connections + _BYTES_FOR_SORTING * sorted_at_once
    of_connections += _BYTES_PER_JUNCTION * junctions
    require_memory(_BYTES_PER_NEURON * neurons + of_connections, what, remedy)
    if neurons > _MOST_NEURONS:
        raise TooLargeError(f"{what} is beyond the {_MOST_NEURONS:,} neurons that a table holds. {remedy}")


def _draw(
    skeleton: SkeletonData, cells: CellLattice, key: np.uint64, capacity: int, progress: bool
) -> list[IntArray]:
    pre, post, count = (np.empty(capacity, np.int32) for _ in range(3))
    rule = skeleton.probabilities, skeleton.sigma_um, skeleton.draws
    neurons, done, filled = len(cells.types), 0, 0
    with reporting("Sampling", neurons, progress) as report:
        while done < neurons:
            goal = min(done + _SOURCES_PER_REPORT, neurons)
            # numba takes a plain tuple in a fraction of the time that it needs for a named one.
            done, filled = draw_connections(
                tuple(cells), *rule, key, (done, goal), (pre, post, count), filled
            )
            if done < goal:
                capacity += capacity // 4 + neurons
                _require_memory_for(neurons, capacity)
                pre, post, count = (np.resize(column, capacity) for column in (pre, post, count))
            report(done)
    return [
        column[:filled].copy() if 2 * filled < capacity else column[:filled] for column in (pre, post, count)
    ]
