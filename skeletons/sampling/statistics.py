"""Synapse counts and wire length, as a skeleton expects them and as a network has them."""

from dataclasses import dataclass

import numpy as np
from brian2 import Quantity, um
from numpy.typing import ArrayLike

from brian2wiring import InputError, Neurons, SynapseTable
from brian2wiring.errors import suggestion
from brian2wiring.support.arrays import FloatArray, IntArray, whole_column
from skeletons.description.layouts import Layout
from skeletons.description.skeleton import Skeleton
from skeletons.sampling.expectation import expected_sums, falling_probability
from skeletons.sampling.placement import Census

_ROWS_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Totals:
    """The size of a network. ``wire`` sums the distance between somata over all synapses."""

    neurons: int
    connections: float
    synapses: float
    wire_um: float

    @property
    def wire(self) -> Quantity:
        """`wire_um` as a quantity. It is NaN if a connected neuron has no position."""
        return self.wire_um * um


def expected_totals(skeleton: Skeleton, layout: Layout | None = None) -> Totals:
    """The mean over all networks of that layout. A grid of any size takes milliseconds."""
    census = Census.of(skeleton, skeleton.resolve(layout))
    return Totals(sum(census.counts), *expected_sums(skeleton, census).sum(axis=(1, 2)).tolist())


def observed_totals(table: SynapseTable) -> Totals:
    """What one network holds."""
    wire_um = 0.0
    for start in range(0, table.n_connections, _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        wire_um += float(
            (table.count[rows] * _distance_um(table.neurons, table.pre[rows], table.post[rows])).sum()
        )
    return Totals(table.n_neurons, table.n_connections, table.n_synapses, wire_um)


def connection_probability(
    skeleton: Skeleton, table: SynapseTable, pre: ArrayLike | None = None, post: ArrayLike | None = None
) -> FloatArray:
    """P(i→j), the chance that one draw makes a synapse, for each row of ``table``.

    With ``pre`` and ``post``, indices that broadcast together, it is for those pairs of its neurons.
    """
    if (pre is None) != (post is None):
        raise InputError("Give both pre and post, or neither.")
    neurons = table.neurons
    for unknown in set(neurons.types) - set(skeleton.names):
        raise InputError(f'The skeleton lacks the type "{unknown}".{suggestion(unknown, skeleton.names)}')
    i = table.pre if pre is None else _indices(pre, "pre", neurons)
    j = table.post if post is None else _indices(post, "post", neurons)
    kind = np.array([skeleton.names.index(name) for name in neurons.types])[neurons.type_index]
    pair = kind[i], kind[j]
    base = skeleton.probabilities[pair] * (i != j)
    return falling_probability(base, _distance_um(neurons, i, j), skeleton.sigma_um[pair])


def _indices(values: ArrayLike, name: str, neurons: Neurons) -> IntArray:
    return whole_column(np.ravel(values), np.size(values), name, 0, len(neurons) - 1).reshape(
        np.shape(values)
    )


def _distance_um(neurons: Neurons, pre: IntArray, post: IntArray) -> FloatArray:
    return np.hypot(neurons.x_um[pre] - neurons.x_um[post], neurons.y_um[pre] - neurons.y_um[post])
