"""The kernels that draw connections.

Every pair of neurons owns one uniform number, and its multiplicity is the binomial quantile of that
number. Most numbers are too large to give a synapse, so they are never drawn: a source visits the cells
within its reach and jumps from one small enough number to the next by exponential gaps. Only where
connections are so dense that a jump would cost more than it saves is each neuron tried in turn.
"""

from typing import NamedTuple

import numpy as np

from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel

#: The cut-off, in units of σ. The Gaussian has 2 parts in a billion of its mass beyond it.
REACH = 4.5
_DENSE = 0.08
_UNDERFLOW = 1e-150
_GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


class Cells(NamedTuple):
    """Neurons in a lattice of square cells. A block is the targets of one group of types in one cell."""

    side_um: float
    #: Whether all neurons of a cell sit at its centre, so that offsets give exact distances.
    on_grid: bool
    width: int
    height: int
    #: For each neuron: x and y, the column and row of its cell, and its type.
    points_um: FloatArray
    places: IntArray
    types: IntArray
    group_of_type: IntArray
    #: Block ``cell * groups + group`` is ``members[starts[block] : starts[block + 1]]``.
    starts: IntArray
    members: IntArray
    member_types: IntArray


class Bounds(NamedTuple):
    """What holds for the nearest two neurons of two cells, by source type, offset and target."""

    #: The probability of one draw, and the chance of any synapse, for each target type.
    probability: FloatArray
    chance: FloatArray
    #: The greatest chance in each group of types, and -log(1 - that).
    ceiling: FloatArray
    hazard: FloatArray
    #: How many cells each source type reaches, and how many offsets make one row.
    reach: IntArray
    stride: int


@kernel
def _uniform(state: np.uint64) -> float:
    """SplitMix64, which is inlined here while a call to NumPy's generators costs more than a pair."""
    return np.int64(_mixed(state) >> np.uint64(11)) * 2.0**-53


@kernel
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _binomial_quantile(uniform: float, probability: float, draws: int) -> int:
    """The greatest count that is reached or exceeded with a chance above ``uniform``."""
    mass = (1 - probability) ** draws
    mirrored = mass < _UNDERFLOW
    if mirrored:
        uniform, probability, mass = 1 - uniform, 1 - probability, probability**draws
    odds, tail, count = probability / (1 - probability), 1 - mass, 0
    while uniform < tail and count < draws:
        mass *= odds * ((draws - count) / (count + 1))
        tail -= mass
        count += 1
    return draws - count if mirrored else count


@kernel
def _reach(cells: Cells, base: FloatArray, sigma_um: FloatArray) -> IntArray:
    reach = np.full(len(base), -1)
    for source, target in np.ndindex(base.shape):
        if base[source, target] > 0:
            steps = REACH * sigma_um[source, target] / cells.side_um + (not cells.on_grid)
            reach[source] = max(reach[source], int(min(steps, max(cells.width, cells.height))))
    return reach


@kernel
def _bounds(cells: Cells, base: FloatArray, sigma_um: FloatArray, draws: int) -> Bounds:
    reach = _reach(cells, base, sigma_um)
    rows, stride = min(reach.max() + 1, cells.height), min(reach.max() + 1, cells.width)
    probability = np.zeros((len(base), rows * stride, len(base)))
    chance = np.zeros_like(probability)
    ceiling = np.zeros((len(base), rows * stride, cells.group_of_type.max() + 1))
    slack = 0 if cells.on_grid else 1
    for offset in range(rows * stride):
        squared = (
            max(offset // stride - slack, 0) ** 2 + max(offset % stride - slack, 0) ** 2
        ) * cells.side_um**2
        sigma, falloff = 0.0, 0.0
        for source, target in np.ndindex(base.shape):
            if sigma_um[source, target] != sigma:
                sigma = sigma_um[source, target]
                falloff = np.exp(-squared / sigma / sigma)
            probability[source, offset, target] = base[source, target] * falloff
            chance[source, offset, target] = 1 - (1 - base[source, target] * falloff) ** draws
            group = cells.group_of_type[target]
            ceiling[source, offset, group] = max(
                ceiling[source, offset, group], chance[source, offset, target]
            )
    return Bounds(probability, chance, ceiling, -np.log1p(-ceiling), reach, stride)


@kernel
def _candidates(
    source: int, state: np.uint64, cells: Cells, bounds: Bounds, found: IntArray, uniforms: FloatArray
) -> int:
    """List the targets whose number is below their bound. ``found`` gets each one's slot and offset."""
    kind, x, y = cells.types[source], cells.places[source, 0], cells.places[source, 1]
    reach, groups, starts, types = (
        bounds.reach[kind],
        bounds.ceiling.shape[2],
        cells.starts,
        cells.member_types,
    )
    chance, ceiling, hazard = bounds.chance[kind], bounds.ceiling[kind], bounds.hazard[kind]
    budget, n = -np.log(1 - _uniform(state)), np.uint64(0)
    for row in range(max(y - reach, 0), min(y + reach + 1, cells.height)):
        for column in range(max(x - reach, 0), min(x + reach + 1, cells.width)):
            # Unsigned indices spare numba its check for negative ones, which is felt in this loop.
            offset = np.uint64(abs(row - y) * bounds.stride + abs(column - x))
            for group in range(groups):
                block = (row * cells.width + column) * groups + group
                slot, end = starts[block], starts[block + 1]
                if ceiling[offset, group] > _DENSE:
                    for each in range(np.uint64(slot), np.uint64(end)):
                        state += _GOLDEN_GAMMA
                        found[n, 0], found[n, 1], uniforms[n] = each, offset, _uniform(state)
                        n += np.uint64(uniforms[n] < chance[offset, np.uint32(types[each])])
                    continue
                rate = hazard[offset, group]
                while budget < rate * (end - slot):
                    slot = min(slot + int(budget / rate), end - 1)
                    state += _GOLDEN_GAMMA
                    found[n, 0], found[n, 1] = slot, offset
                    uniforms[n] = _uniform(state) * ceiling[offset, group]
                    n += np.uint64(uniforms[n] < chance[offset, types[slot]])
                    state += _GOLDEN_GAMMA
                    budget, slot = -np.log(1 - _uniform(state)), slot + 1
                budget -= rate * (end - slot)
    return np.int64(n)


@kernel
def _probability(source: int, target: int, cells: Cells, base: FloatArray, sigma_um: FloatArray) -> float:
    points, pair = cells.points_um, (cells.types[source], cells.types[target])
    squared = (points[source, 0] - points[target, 0]) ** 2 + (points[source, 1] - points[target, 1]) ** 2
    return base[pair] * np.exp(-squared / sigma_um[pair] / sigma_um[pair])


@kernel
def draw_connections(
    cell_fields: tuple,
    base: FloatArray,
    sigma_um: FloatArray,
    draws: int,
    key: np.uint64,
    sources: tuple[int, int],
    rows: tuple[IntArray, IntArray, IntArray],
    filled: int,
) -> tuple[int, int]:
    """Append to ``rows`` (pre, post, count) the connections of a range of sources, while they fit.

    Returns the first source that is not done, and the rows filled. Each source has its own stream of
    numbers, so the network does not depend on where the work was interrupted.
    """
    cells = Cells(*cell_fields)
    bounds = _bounds(cells, base, sigma_um, draws)
    pre, post, count = rows
    found, uniforms = np.empty((len(cells.members) + 1, 2), np.uint32), np.empty(len(cells.members) + 1)
    for source in range(*sources):
        state = _mixed(key + np.uint64(source) * _GOLDEN_GAMMA)
        n_found = _candidates(source, state, cells, bounds, found, uniforms)
        if filled + n_found > len(pre):
            return source, filled
        on_grid = bounds.probability[cells.types[source]]
        for k in range(n_found):
            target = cells.members[found[k, 0]]
            if cells.on_grid:
                probability = on_grid[found[k, 1], cells.member_types[found[k, 0]]]
            else:
                probability = _probability(source, target, cells, base, sigma_um)
            synapses = _binomial_quantile(uniforms[k], probability, draws)
            pre[filled], post[filled], count[filled] = source, target, synapses
            filled += (synapses > 0) & (target != source)
    return sources[1], filled
