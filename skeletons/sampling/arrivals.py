"""The kernels that draw connections by any rule and profile, at a cost that grows with their number.

Every pair of neurons owns an exponential number, and is connected if that lies below the pair's *hazard*,
-log(1 - chance). A neuron visits the cells within its reach, and jumps from one number that is below the
cell's greatest hazard to the next. For a fixed number of inputs, each candidate's number divided by its
profile is a time of arrival, and the first to arrive are taken.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from brian2wiring import InputError
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from skeletons.description.projections import AT_LEAST_ONE, EXPONENTIAL
from skeletons.description.wirings import PairWiring
from skeletons.sampling.drawing import REACH

#: In units of σ. On a sheet, the exponential has 4 parts in 100 million of its mass beyond it.
EXPONENTIAL_REACH = 20.0
_CELLS_IN_REACH = {REACH: 4, EXPONENTIAL_REACH: 8}
_ROWS_AT_ONCE = 2**16
_NEARLY_CERTAIN = 1 - 2.0**-53
_LONGEST_WAIT = 1e30
_BISECTIONS = 200


class Lattice(NamedTuple):
    """Neurons in boxes. Those of one box are ``members[starts[box] : starts[box + 1]]``."""

    points_um: FloatArray
    members: IntArray
    starts: IntArray
    #: For each axis: the number of boxes, their side, and the period or 0.
    shape: IntArray
    side_um: FloatArray
    period_um: FloatArray


class Law(NamedTuple):
    """A pair's hazard: ``-draws * log(1 - level * profile)``, or without draws ``level * profile``."""

    level: float
    draws: int
    sigma_um: float
    exponential: bool
    reach_um: float


class Found(NamedTuple):
    """For each connection found: its two neurons, its number over its hazard, and its hazard."""

    centre: IntArray
    other: IntArray
    share: FloatArray
    hazard: FloatArray


@kernel
def _hazard(law: Law, squared_um2: float) -> float:
    scaled = np.sqrt(squared_um2) / law.sigma_um if law.exponential else squared_um2 / law.sigma_um**2
    level = law.level * np.exp(-scaled)
    return -law.draws * np.log1p(-min(level, _NEARLY_CERTAIN)) if law.draws else level


@kernel
def _apart(first: float, second: float, period: float) -> float:
    return min(abs(first - second), period - abs(first - second)) if period else abs(first - second)


@kernel
def _boxes_in_reach(position: float, reach: float, side: float, size: int, period: float) -> range:
    """The boxes along one axis. On a periodic one they may lie beyond its ends, but none comes twice."""
    first, last = np.floor((position - reach) / side), np.floor((position + reach) / side)
    if period and last - first < size:
        return range(int(first), int(last) + 1)
    if period:
        return range(size)
    return range(int(min(max(first, 0), size)), int(max(min(last + 1, size), 0)))


@kernel
def _arrivals(
    point: FloatArray, lattice: Lattice, law: Law, rng: np.random.Generator, found: Found, filled: int
) -> int:
    """Append the neurons whose number is below their hazard as seen from ``point``."""
    points, members, starts, shape, side, period = lattice
    _, others, shares, hazards = found
    budget = rng.standard_exponential()
    for x in _boxes_in_reach(point[0], law.reach_um, side[0], shape[0], period[0]):
        gap_x = max(_apart(point[0], (x % shape[0] + 0.5) * side[0], period[0]) - side[0] / 2, 0.0)
        for y in _boxes_in_reach(point[1], law.reach_um, side[1], shape[1], period[1]):
            gap_y = max(_apart(point[1], (y % shape[1] + 0.5) * side[1], period[1]) - side[1] / 2, 0.0)
            for z in _boxes_in_reach(point[2], law.reach_um, side[2], shape[2], 0.0):
                box = (x % shape[0] * shape[1] + y % shape[1]) * shape[2] + z
                slot, end = starts[box], starts[box + 1]
                if slot == end:
                    continue
                gap_z = max(abs(point[2] - (z + 0.5) * side[2]) - side[2] / 2, 0.0)
                ceiling = _hazard(law, gap_x**2 + gap_y**2 + gap_z**2)
                while budget < ceiling * (end - slot):
                    skipped = min(int(budget / ceiling), end - slot - 1)
                    slot, number, hazard = slot + skipped, max(budget - skipped * ceiling, 0.0), ceiling
                    if law.sigma_um < np.inf:
                        squared = 0.0
                        for axis in range(3):
                            squared += _apart(point[axis], points[slot, axis], period[axis]) ** 2
                        hazard = _hazard(law, squared)
                    if number < hazard:
                        others[filled], shares[filled], hazards[filled] = (
                            members[slot],
                            number / hazard,
                            hazard,
                        )
                        filled += 1
                    budget, slot = rng.standard_exponential(), slot + 1
                budget -= ceiling * (end - slot)
    return filled


@kernel
def _by_chance(
    centres: FloatArray, first: int, lattice: Lattice, law: Law, rng: np.random.Generator, found: Found
) -> tuple[int, int]:
    """Fill ``found`` for the centres from ``first`` on. Returns the next centre, and the rows filled."""
    filled = 0
    while first < len(centres) and filled < _ROWS_AT_ONCE:
        start, filled = filled, _arrivals(centres[first], lattice, law, rng, found, filled)
        for row in range(start, filled):
            found.centre[row] = first
        first += 1
    return first, filled


@kernel
def _share_that_admits(shares: FloatArray, size: int, wanted: int) -> float:
    """The ``wanted``-th least share. It is found by bisection, since ``np.partition`` is slow to compile."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle, admitted, greatest = (low + high) / 2, 0, 0.0
        for k in range(size):
            admitted += shares[k] <= middle
        if admitted == wanted:
            for k in range(size):
                greatest = max(greatest, shares[k] if shares[k] <= middle else 0.0)
            return greatest
        low, high = (middle, high) if admitted < wanted else (low, middle)
    return high


@kernel
def _first_to_arrive(
    centres: FloatArray,
    same: bool,
    lattice: Lattice,
    law: Law,
    rng: np.random.Generator,
    found: Found,
    chosen: IntArray,
) -> int:
    """Fill a row of ``chosen`` for each centre. Returns a centre with too few neurons in reach, or -1."""
    wanted, others, shares = chosen.shape[1], found.other, found.share
    heard_by, usual_wait = np.full(len(lattice.members), -1), law.level
    for centre in range(len(centres)):
        if same:
            heard_by[centre] = centre
        taken, waited, wait = 0, 0.0, usual_wait
        while taken < wanted:
            if waited > _LONGEST_WAIT:
                return centre
            window, new = Law(wait, law.draws, law.sigma_um, law.exponential, law.reach_um), 0
            for k in range(_arrivals(centres[centre], lattice, window, rng, found, 0)):
                if heard_by[others[k]] != centre:
                    others[new], shares[new] = others[k], shares[k]
                    new += 1
            last = _share_that_admits(shares, new, wanted - taken) if taken + new >= wanted else 1.0
            for k in range(new):
                if shares[k] <= last and taken < wanted:
                    chosen[centre, taken], heard_by[others[k]] = others[k], centre
                    taken += 1
            waited += last * wait
            wait = waited
        usual_wait = 1.2 * waited
    return -1


@kernel
def _by_source(chosen: IntArray, n_sources: int) -> tuple[IntArray, IntArray]:
    """The sources and targets in the order of a table. Sorting later would miss the cache in every column."""
    places = np.zeros(n_sources + 1, np.int64)
    for heard in chosen.ravel():
        places[heard + 1] += 1
    pre, post = np.empty(chosen.size, np.int32), np.empty(chosen.size, np.int32)
    for source in range(n_sources):
        places[source + 1] += places[source]
        pre[places[source] : places[source + 1]] = source
    for target, sources in enumerate(chosen):
        for source in sources:
            post[places[source]] = target
            places[source] += 1
    return pre, post


@kernel
def stable_order(keys: IntArray, size: int) -> IntArray:
    """The order that sorts whole numbers from 0 to ``size - 1``, found by counting them."""
    places, order = np.zeros(size + 1, np.int64), np.empty(len(keys), np.int64)
    for key in keys:
        places[key + 1] += 1
    for key in range(size):
        places[key + 1] += places[key]
    for row, key in enumerate(keys):
        order[places[key]] = row
        places[key] += 1
    return order


def _lattice(points: FloatArray, period: FloatArray, side_um: float) -> tuple[Lattice, FloatArray]:
    """The points in boxes of about that side, or larger if most would be empty, and the boxes' origin."""
    origin = np.where(period > 0, 0.0, points.min(axis=0))
    extent = np.where(period > 0, period, points.max(axis=0) - origin)
    while np.prod(shape := np.maximum(np.ceil(extent / side_um), 1)) > 2 * len(points):
        side_um *= 1.5
    side, sizes = np.maximum(extent / shape, 1e-9), shape.astype(np.int64)
    places = np.minimum(((points - origin) / side).astype(np.int64), sizes - 1)
    boxes = np.ravel_multi_index(tuple(places.T), tuple(sizes)).astype(np.int32)
    members = stable_order(boxes, int(sizes.prod())).astype(np.int32)
    starts = np.append(0, np.cumsum(np.bincount(boxes, minlength=sizes.prod())))
    return Lattice(points[members] - origin, members, starts, sizes, side, period.astype(float)), origin


def connections(
    pair: PairWiring,
    sources: FloatArray,
    targets: FloatArray,
    period_um: FloatArray,
    rng: np.random.Generator,
) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
    """The source, the target and the number of synapses of a pair's connections, some thousands at a time.

    ``sources`` and ``targets`` hold x, y and depth in µm, and an axis that is not periodic has the period 0.
    Neurons are counted within their type.
    """
    settings, same = pair.settings, pair.source == pair.target
    exponential = settings.profile == EXPONENTIAL
    reach = EXPONENTIAL_REACH if exponential else REACH
    shape = pair.sigma_um, exponential, reach * pair.sigma_um
    centres, others = (targets, sources) if settings.inputs else (sources, targets)
    lattice, origin = _lattice(others, period_um, reach * pair.sigma_um / _CELLS_IN_REACH[reach])
    centres, room = centres - origin, len(others) + _ROWS_AT_ONCE
    found = Found(np.empty(room, np.int32), np.empty(room, np.int32), np.empty(room), np.empty(room))
    if wanted := settings.inputs:
        if wanted > len(others) - same:
            raise InputError(f"inputs is {wanted:,}, but only {len(others) - same:,} neurons can give one.")
        chosen = np.empty((len(centres), wanted), np.int32)
        if (
            _first_to_arrive(centres, same, lattice, Law(wanted / len(others), 0, *shape), rng, found, chosen)
            >= 0
        ):
            raise InputError(f"inputs is {wanted:,}, but a neuron has fewer within {reach:g} σ. Widen sigma.")
        pre, post = _by_source(chosen, len(others))
        for start in range(0, len(pre), _ROWS_AT_ONCE):
            piece = slice(start, start + _ROWS_AT_ONCE)
            yield pre[piece], post[piece], np.ones(len(pre[piece]), np.int32)
        return
    draws, done = 1 if settings.rule == AT_LEAST_ONE else pair.draws, 0
    while done < len(centres):
        done, filled = _by_chance(centres, done, lattice, Law(pair.probability, draws, *shape), rng, found)
        rows = np.flatnonzero((found.centre[:filled] != found.other[:filled]) | (not same))
        share, hazard = found.share[rows], found.hazard[rows]
        # The share says when the first synapse came, and what is left of the hazard gives the others.
        if settings.rule == AT_LEAST_ONE:
            further = rng.poisson(hazard * (1 - share))
        else:
            further = rng.binomial(draws - 1 - (share * draws).astype(np.int64), -np.expm1(-hazard / draws))
        yield found.centre[rows], found.other[rows], (1 + further).astype(np.int32)
