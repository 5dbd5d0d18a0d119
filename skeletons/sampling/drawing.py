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
#: Above this chance, trying each neuron is quicker than jumping.
_DENSE = 0.05
_NEGLIGIBLE = 1e-150
_BATCH = 512
GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


class CellLattice(NamedTuple):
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


class PairBounds(NamedTuple):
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
def uniform_at(state: np.uint64) -> float:
    """The number in [0, 1) that the SplitMix64 generator gives in a state.

    It is inlined in its callers, for which a call to NumPy's generators would cost more than their work.
    Adding `GOLDEN_GAMMA` gives the next state.
    """
    return np.int64(_mixed(state) >> np.uint64(11)) * 2.0**-53


@kernel
def _mixed(bits: np.uint64) -> np.uint64:
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def _all_fail(probability: FloatArray, draws: int) -> FloatArray:
    """``(1 - probability) ** draws`` by squaring, in loops that the compiler turns into vector code."""
    power, factor = np.ones(len(probability)), 1 - probability
    while draws:
        for k in range(len(power)):
            power[k] *= factor[k] if draws & 1 else 1.0
            factor[k] *= factor[k] if factor[k] > _NEGLIGIBLE else 0.0
        draws >>= 1
    return power


@kernel
def _binomial_quantiles(uniforms: FloatArray, probability: FloatArray, draws: int) -> IntArray:
    """For each number, the greatest count that is reached or exceeded with a chance above it.

    Where success is the likelier outcome the failures are counted instead, so that nothing underflows.
    """
    rarer = np.minimum(probability, 1 - probability)
    mass, odds = _all_fail(rarer, draws), rarer / (1 - rarer)
    excess, counts = np.empty(len(mass)), np.zeros(len(mass), np.int64)
    for k in range(len(mass)):
        excess[k] = (uniforms[k] if probability[k] > 0.5 else 1 - uniforms[k]) - mass[k]
    for count in range(draws):
        ratio, unsettled = (draws - count) / (count + 1), 0
        for k in range(len(mass)):
            counts[k] += excess[k] > 0
            mass[k] *= odds[k] * ratio if excess[k] > 0 else 0.0
            excess[k] -= mass[k]
            unsettled += excess[k] > 0
        if not unsettled:
            break
    for k in range(len(mass)):
        counts[k] = draws - counts[k] if probability[k] > 0.5 else counts[k]
    return counts


@kernel
def _reach(cells: CellLattice, base: FloatArray, sigma_um: FloatArray) -> IntArray:
    reach = np.full(len(base), -1)
    for source, target in np.ndindex(base.shape):
        if base[source, target] > 0:
            steps = REACH * sigma_um[source, target] / cells.side_um + (not cells.on_grid)
            reach[source] = max(reach[source], int(np.minimum(steps, cells.width + cells.height)))
    return reach


@kernel
def _bounds(cells: CellLattice, base: FloatArray, sigma_um: FloatArray, draws: int) -> PairBounds:
    reach, kinds = _reach(cells, base, sigma_um), len(base)
    rows, stride = min(reach.max() + 1, cells.height), min(reach.max() + 1, cells.width)
    probability = np.empty((kinds, rows * stride, kinds))
    slack = 0 if cells.on_grid else 1
    for offset in range(rows * stride):
        down, across = max(offset // stride - slack, 0), max(offset % stride - slack, 0)
        squared, sigma, falloff = (down**2 + across**2) * cells.side_um**2, 0.0, 0.0
        for source in range(kinds):
            for target in range(kinds):
                if sigma_um[source, target] != sigma:
                    sigma = sigma_um[source, target]
                    falloff = np.exp(-squared / sigma / sigma)
                probability[source, offset, target] = base[source, target] * falloff
    chance = (1 - _all_fail(probability.ravel(), draws)).reshape(probability.shape)
    ceiling = np.zeros((kinds, rows * stride, cells.group_of_type.max() + 1))
    for target, group in enumerate(cells.group_of_type):
        for source in range(kinds):
            for offset in range(rows * stride):
                ceiling[source, offset, group] = max(
                    ceiling[source, offset, group], chance[source, offset, target]
                )
    return PairBounds(probability, chance, ceiling, -np.log1p(-ceiling), reach, stride)


@kernel
def _candidates(
    source: int,
    state: np.uint64,
    cells: CellLattice,
    bounds: PairBounds,
    found: IntArray,
    uniforms: FloatArray,
    listed: int,
) -> int:
    """Append the targets whose number is below their bound: slot and offset to ``found``, and the number."""
    kind, x, y = cells.types[source], cells.places[source, 0], cells.places[source, 1]
    reach, groups, starts, types = (
        bounds.reach[kind],
        bounds.ceiling.shape[2],
        cells.starts,
        cells.member_types,
    )
    chance, ceiling, hazard = bounds.chance[kind], bounds.ceiling[kind], bounds.hazard[kind]
    # Unsigned indices spare numba its check for negative ones, which is felt in these loops.
    budget, n = -np.log(1 - uniform_at(state)), np.uint64(listed)
    for row in range(max(y - reach, 0), min(y + reach + 1, cells.height)):
        for column in range(max(x - reach, 0), min(x + reach + 1, cells.width)):
            offset = np.uint64(abs(row - y) * bounds.stride + abs(column - x))
            for group in range(groups):
                block = np.uint64((row * cells.width + column) * groups + group)
                slot, end = starts[block], starts[block + np.uint64(1)]
                if ceiling[offset, group] > _DENSE:
                    for each in range(np.uint64(slot), np.uint64(end)):
                        state += GOLDEN_GAMMA
                        uniform, bound = uniform_at(state), chance[offset, np.uint32(types[each])]
                        found[0, n], found[1, n], uniforms[n] = each, offset, uniform
                        n += np.uint64(uniform < bound)
                    continue
                rate = hazard[offset, group]
                while budget < rate * (end - slot):
                    slot = min(slot + int(budget / rate), end - 1)
                    state += GOLDEN_GAMMA
                    uniform = uniform_at(state) * ceiling[offset, group]
                    found[0, n], found[1, n], uniforms[n] = slot, offset, uniform
                    n += np.uint64(uniform < chance[offset, types[slot]])
                    state += GOLDEN_GAMMA
                    budget, slot = -np.log(1 - uniform_at(state)), slot + 1
                budget -= rate * (end - slot)
    found[2, listed : np.int64(n)] = source
    return int(np.int64(n))


@kernel
def _probabilities(
    found: IntArray,
    listed: int,
    cells: CellLattice,
    bounds: PairBounds,
    base: FloatArray,
    sigma_um: FloatArray,
) -> FloatArray:
    """The probability of one draw for each candidate, at its true distance."""
    probability, points, types, members = np.empty(listed), cells.points_um, cells.types, cells.members
    if cells.on_grid:
        tabulated, member_types = bounds.probability, cells.member_types
        for k in range(listed):
            probability[k] = tabulated[
                np.uint32(types[found[2, k]]), found[1, k], np.uint32(member_types[found[0, k]])
            ]
        return probability
    for k in range(listed):
        source, target = found[2, k], members[found[0, k]]
        squared = (points[source, 0] - points[target, 0]) ** 2 + (points[source, 1] - points[target, 1]) ** 2
        sigma = sigma_um[types[source], types[target]]
        probability[k] = base[types[source], types[target]] * np.exp(-squared / sigma / sigma)
    return probability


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
    cells = CellLattice(*cell_fields)
    bounds = _bounds(cells, base, sigma_um, draws)
    (pre, post, count), (source, stop), members = rows, sources, cells.members
    found, uniforms = np.empty((3, len(members) + _BATCH), np.uint32), np.empty(len(members) + _BATCH)
    while source < stop:
        first, listed = source, 0
        while source < stop and listed < _BATCH:
            state = _mixed(key + np.uint64(source) * GOLDEN_GAMMA)
            listed = _candidates(source, state, cells, bounds, found, uniforms, listed)
            source += 1
        if filled + listed > len(pre):
            return first, filled
        probability = _probabilities(found, listed, cells, bounds, base, sigma_um)
        synapses = _binomial_quantiles(uniforms, probability, draws)
        for k in range(listed):
            row, sender, target = np.uint64(filled), found[2, k], members[found[0, k]]
            pre[row], post[row], count[row] = sender, target, synapses[k]
            filled += (synapses[k] > 0) & (target != sender)
    return stop, filled
