"""Draws a network one pair of types at a time, by the rules, weights and delays of its projections."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import groupby

import numpy as np
from brian2 import ms, nS, um

from brian2wiring import SynapseModel, SynapseTable
from brian2wiring.formats.messages import blaming
from brian2wiring.network.additions import with_junctions, with_model_on
from brian2wiring.network.connections import JunctionTable
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.progress import reporting
from brian2wiring.support.seeds import Seed, generator
from skeletons.description.data import SkeletonData
from skeletons.description.distributions import Distribution, drawn
from skeletons.description.parts import DELAYS_MS, SENDING
from skeletons.description.wirings import PairWiring
from skeletons.sampling.arrivals import connections, stable_order
from skeletons.sampling.space import JUNCTIONS, SYNAPSES, Space

_COLUMN_TYPES = (np.int32, np.int32, np.int32, float, float)
_SHARE_TO_SPARE = 16


def project(
    skeleton: SkeletonData,
    space: Space,
    seed: Seed,
    progress: bool,
    expected: float = 0,
    given: list[IntArray] | None = None,
) -> SynapseTable:
    """One network. Each pair of types has numbers of its own, so changing one leaves the others as they were.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    space : Space
        Its neurons.
    seed : int or SeedSequence
        Fixes every random choice. One seed gives one result.
    progress : bool
        Whether to show progress on standard error.
    expected : float, default 0
        About how many connections there will be. Memory that is asked for at once is faster to fill.

    Returns
    -------
    SynapseTable
    """
    pairs = skeleton.wirings.chemical()
    room = int(expected + expected / _SHARE_TO_SPARE)
    columns, filled = [np.empty(room, dtype) for dtype in _COLUMN_TYPES], 0
    with reporting("Sampling", max(len(pairs), 1), progress) as report:
        for source, own in groupby(enumerate(pairs, 1), lambda each: each[1].source):
            first = filled
            for done, pair in own:
                with blaming(f"from {skeleton.names[source]} to {skeleton.names[pair.target]}"):
                    for piece in _synapses(skeleton, space, pair, seed, given):
                        filled = _append(columns, filled, piece)
                report(done)
            # Sorting one type of source at a time needs little memory beside the table's own.
            _sort_by_source([column[first:filled] for column in columns], *space.starts[source : source + 2])
    for column in columns:
        column.resize(filled, refcheck=False)
    table = SynapseTable(space.neurons, *columns, dt_ms=skeleton.dt_ms)
    return _with_gap_junctions(_with_synapse_models(table, pairs), skeleton, space, seed)


def _sort_by_source(columns: list[np.ndarray], start: int, stop: int) -> None:
    """Sort the rows of one type of source in place. Those of a single pair are in order already."""
    if np.any(columns[0][1:] < columns[0][:-1]):
        order = stable_order(columns[0] - int(start), int(stop - start))
        for column in columns:
            column[:] = column[order]


def _append(columns: list[np.ndarray], filled: int, piece: list[np.ndarray]) -> int:
    """Add rows to columns, which grow in place, and return the number of rows."""
    end = filled + len(piece[0])
    for column, values in zip(columns, piece, strict=True):
        if end > len(column):
            column.resize(end + end // _SHARE_TO_SPARE, refcheck=False)
        column[filled:end] = values
    return end


def _synapses(
    skeleton: SkeletonData, space: Space, pair: PairWiring, seed: Seed, given: list[IntArray] | None
) -> Iterator[list[np.ndarray]]:
    wiring, weights, delays = (generator(seed, SYNAPSES, pair.source, pair.target, k) for k in range(3))
    first_source, first_target = space.starts[[pair.source, pair.target]].tolist()
    pieces = (
        connections(pair, *space.for_profile(pair), wiring) if given is None else _among(given, space, pair)
    )
    for pre, post, count in pieces:
        weight = _weights(skeleton, pair, count, weights)
        delay_ms = _delays_ms(skeleton, space, pair, (pre, post), delays)
        yield [pre + first_source, post + first_target, count, weight, delay_ms]


def _among(
    given: list[IntArray], space: Space, pair: PairWiring
) -> Iterator[tuple[IntArray, IntArray, IntArray]]:
    """Those of the connections, which are in order of source, that join a pair of types."""
    sources, targets = (space.starts[k : k + 2].astype(np.int32) for k in pair[:2])
    pre, post, count = (column[slice(*given[0].searchsorted(sources))] for column in given)
    own = (post >= targets[0]) & (post < targets[1])
    yield pre[own] - sources[0], post[own] - targets[0], count[own]


def _weights(
    skeleton: SkeletonData, pair: PairWiring, count: IntArray, rng: np.random.Generator
) -> FloatArray:
    """For each connection, the mean weight of its synapses, in the unit of the table."""
    role, weight = skeleton.roles[pair.source], pair.settings.weight
    sign, unit = (
        -1 if role == "inhibitory" else 1,
        float(skeleton.kinds[pair.target].effective_model.weight_unit),
    )
    if isinstance(weight, Distribution):
        owner = np.repeat(np.arange(len(count)), count)
        return sign / unit * np.bincount(owner, drawn(weight, len(owner), rng, 0.0), len(count)) / count
    each = skeleton.weights_pA[SENDING.index(role)] if weight is None else _tidy(float(weight) / unit)
    return np.full(len(count), sign * each)


def _delays_ms(
    skeleton: SkeletonData,
    space: Space,
    pair: PairWiring,
    ends: tuple[IntArray, IntArray],
    rng: np.random.Generator,
) -> FloatArray:
    delay, speed, size = pair.settings.delay, pair.settings.speed, len(ends[0])
    if delay is None:
        delay = DELAYS_MS[skeleton.roles[pair.source]] * ms
    if speed is None and not isinstance(delay, Distribution):
        return np.full(size, _tidy(float(delay / ms)))
    delay_ms = drawn(delay, size, rng, 0.0) / float(ms)
    if speed is not None:
        delay_ms += space.distance_um(pair, *ends) * float(um / speed / ms)
    step = skeleton.dt_ms
    return delay_ms if step is None else np.round(np.rint(delay_ms / step) * step, 12)


def _tidy(number: float) -> float:
    """The number without the noise of a change of unit."""
    return float(f"{number:.15g}")


def _with_synapse_models(table: SynapseTable, pairs: list[PairWiring]) -> SynapseTable:
    chosen: dict[SynapseModel, list[int]] = {}
    kind, n_types = table.neurons.type_index, len(table.neurons.types)
    for pair in pairs:
        if pair.settings.synapse is not None:
            chosen.setdefault(pair.settings.synapse, []).append(pair.source * n_types + pair.target)
    for model, own in chosen.items():
        rows = np.flatnonzero(
            np.isin(kind[table.connections.pre] * n_types + kind[table.connections.post], own)
        )
        table = with_model_on(table, rows, model) if len(rows) else table
    return table


def _with_gap_junctions(
    table: SynapseTable, skeleton: SkeletonData, space: Space, seed: Seed
) -> SynapseTable:
    parts = []
    for number, pair in enumerate(skeleton.wirings.electrical()):
        rng = generator(seed, JUNCTIONS, number)
        for pre, post, _ in connections(pair, *space.for_profile(pair), rng):
            once = (pre < post) | (pair.source != pair.target)
            first, second = pre[once] + space.starts[pair.source], post[once] + space.starts[pair.target]
            gap_nS = drawn(pair.settings.weight, len(first), rng, 0.0) / float(nS)
            parts.append(JunctionTable(first, second, gap_nS.round(12)))
    return with_junctions(table, JunctionTable.joined(parts)) if parts else table
