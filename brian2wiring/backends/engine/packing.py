"""Stores the connections that only add, sorted so that the arrivals of a step are read in whole cache lines.

A bundle holds the items that share a source, a part and a delay. An item is a chunk of scattered targets
with their amounts or, where wiring is dense, a row of amounts for neighbouring targets.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from brian2wiring.backends.engine.channels import Channel
from brian2wiring.backends.engine.compiling.routine import Routine
from brian2wiring.backends.engine.generation import CHUNK, LOOKAHEAD, ROW, adding_chunks, adding_rows
from brian2wiring.backends.engine.layout import StateLayout, aligned
from brian2wiring.backends.engine.transmission import AT_ONCE
from brian2wiring.lowering.code import NOT_REFRACTORY
from brian2wiring.lowering.pairs import ANY_DELAY
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel, kernel_without_allocation
from brian2wiring.support.machine import require_memory

REMEDY = "Use a smaller network, or fewer trials at a time."
# How many rows cost as much as one chunk: while all stay in the cache, and when they come from memory.
_ROWS_FOR_A_CHUNK_IN_CACHE, _ROWS_FOR_A_CHUNK, _CHUNKS_IN_CACHE = 3.2, 1.3, 2**15
_BUNDLES_IN_A_SAMPLE = 4096
# Each queue has room for all items. If that takes more bytes than this, spikes wait as flights.
_ROOM_FOR_QUEUES = 2**19
#: The columns of a list of bundles.
SOURCE, PART, DELAY, FIRST, SIZE = range(5)
# The columns of an effect. Its place is that of slot 0, in real numbers from the start of the state.
_IS_USED, _DELAY, _PLACE, _UNIT, _GAIN, _CONSTANT = range(6)


class Routes(NamedTuple):
    """Bundles as `transmission` reads them."""

    #: The slots of the sources.
    start: int
    stop: int
    #: With shape (parts, sources, columns) and (bundles, 3).
    routes: IntArray
    bundles: IntArray
    #: For each part, the bytes for the spikes that are on their way, and the number of its items.
    room: IntArray
    items: IntArray
    #: The number of queues, or 0 if spikes wait as flights.
    ring: int
    #: Whether any delay is 0.
    is_immediate: bool


@dataclass(frozen=True)
class Packed:
    """A channel: its routine, what that must be given, and the way to its items."""

    routine: Routine
    given: dict[str, Any]
    routes: Routes


def routes_of(bundles: IntArray, start: int, stop: int, n_parts: int) -> Routes:
    """The routes to bundles of shape (bundles, 5).

    Those of a source and part are together, in order of delay.
    """
    routes, linked = np.full((n_parts, stop - start, 2), -1, np.int32), np.zeros((len(bundles), 3), np.int32)
    flights, items = np.full(n_parts, 2), np.zeros(n_parts, np.int64)
    has_one_each = _link(bundles, start, routes, linked, flights, items)
    ring = 1 << int(bundles[:, DELAY].max(initial=0)).bit_length()
    is_immediate = not bundles[:, DELAY].all()
    queues = ring * 4 * (1 + items + AT_ONCE + LOOKAHEAD)
    if not has_one_each or queues.max() > _ROOM_FOR_QUEUES:
        return Routes(start, stop, routes, linked, 8 * flights, items, 0, is_immediate)
    routes = np.zeros((n_parts, stop - start, 3), np.int32)
    routes[bundles[:, PART], bundles[:, SOURCE] - start] = bundles[:, [FIRST, SIZE, DELAY]]
    return Routes(start, stop, routes, linked, queues, items, ring, is_immediate)


def pack(layout: StateLayout, channel: Channel, owners: IntArray, n_parts: int) -> Packed:
    """Store a channel. ``owners`` has the part that owns each neuron."""
    real, pairs = np.dtype(layout.real), channel.members[0][0].pairs
    senders = [
        group for group in layout.groups if any(each.source is group.neurons for each, _ in channel.members)
    ]
    sources = np.concatenate([group.members for group in senders]).astype(np.int32)
    longest = max(each.longest for each, _ in channel.members)
    n_entries = sum(each.at_most for each, _ in channel.members)
    n_bundles = min(n_entries, len(sources) * n_parts * (longest + 1))
    shape = min(n_entries, n_entries // CHUNK + n_bundles), CHUNK * (4 + real.itemsize)
    require_memory(shape[0] * shape[1] + 32 * n_bundles + 16 * n_parts * longest, "The batch engine", REMEDY)
    chunks, bundles = aligned(shape, np.uint8), np.empty((n_bundles, 5), np.int32)
    (order, first_row), effects = pairs.by_source, _effects(layout, channel)
    room = int(np.diff(first_row).max()) * effects.shape[3]
    scratch = np.empty(room, np.uint64), np.empty(room, np.uint32), np.empty(room)
    n_bundles, n_chunks = _fill_chunks(
        *(tuple(pairs.columns), order, first_row, sources, layout.slot, layout.group_of, owners),
        *(effects, layout.dt_ms, longest + 1, (*scratch, np.zeros(n_parts * (longest + 1), np.uint64))),
        *(bundles, chunks.view(np.uint32), chunks.view(real)),
    )
    bundles, given = bundles[:n_bundles], dict[str, Any](chunks=chunks)
    routine = adding_chunks(layout.real, channel.held is not None)
    if channel.held:
        offsets, variable = layout.placed[channel.held[0]].offsets, channel.held[1]
        given["flags"] = offsets[NOT_REFRACTORY] - offsets[variable] // real.itemsize // 8
    elif rows := _as_rows(bundles, chunks, n_chunks, real, layout.size // real.itemsize // ROW):
        routine, given = adding_rows(layout.real), rows
    start, stop = min(group.start for group in senders), max(group.stop for group in senders)
    return Packed(routine, given, routes_of(bundles, start, stop, n_parts))


def _effects(layout: StateLayout, channel: Channel) -> FloatArray:
    """What a connection adds, by the groups of its source and its target, its sign, and the effect."""
    listed, itemsize = dict[tuple[int, int, int], list[tuple[float, ...]]](), np.dtype(layout.real).itemsize
    for projection, addition in channel.members:
        source, target = layout.placed[projection.source], layout.placed[projection.target]
        place = target.offsets[addition.variable] // itemsize
        effect = True, projection.delay, place, projection.text.unit, addition.gain, addition.constant
        for sign in projection.signs:
            listed.setdefault((layout.groups.index(source), layout.groups.index(target), sign), []).append(
                effect
            )
    effects = np.zeros((len(layout.groups), len(layout.groups), 2, max(map(len, listed.values())), 6))
    for kind, own in listed.items():
        effects[kind][: len(own)] = own
    return effects


def _as_rows(
    bundles: IntArray, chunks: IntArray, n_chunks: int, real: np.dtype, rows_of_state: int
) -> dict[str, Any] | None:
    """The arguments of `adding_rows`, if rows are faster. The bundles then refer to those."""

    def gathered(chosen: IntArray, n_rows: int) -> tuple[int, dict[str, Any]]:
        targets, amounts = np.empty(n_rows, np.uint32), aligned((n_rows, ROW), real)
        amounts.fill(0)
        found = _fill_rows(
            chosen, chunks.view(np.uint32), chunks.view(real), np.full(rows_of_state, -1), targets, amounts
        )
        return found, {"targets": targets, "amounts": amounts}

    sample = np.ascontiguousarray(bundles[:: len(bundles) // _BUNDLES_IN_A_SAMPLE + 1])
    even = _ROWS_FOR_A_CHUNK_IN_CACHE if n_chunks < _CHUNKS_IN_CACHE else _ROWS_FOR_A_CHUNK
    n_rows = gathered(sample, 0)[0]
    if n_rows >= even * sample[:, SIZE].sum():
        return None
    return gathered(bundles, n_rows if len(sample) == len(bundles) else gathered(bundles, 0)[0])[1]


@kernel
def _link(
    listed: IntArray, start: int, routes: IntArray, bundles: IntArray, flights: IntArray, items: IntArray
) -> bool:
    """Fill the arrays of `Routes` for flights. Has no source more than one bundle in a part?"""
    has_one_each = True
    for bundle in range(len(listed)):
        source, part, delay = listed[bundle, SOURCE] - start, listed[bundle, PART], listed[bundle, DELAY]
        bundles[bundle, 0], bundles[bundle, 1] = listed[bundle, FIRST], listed[bundle, SIZE]
        items[part] += listed[bundle, SIZE]
        if routes[part, source, 0] < 0:
            routes[part, source, 0], routes[part, source, 1] = bundle, delay
            flights[part] += delay + 1
        else:
            bundles[bundle - 1, 2] = delay - listed[bundle - 1, DELAY]
            flights[part] += bundles[bundle - 1, 2]
            has_one_each = False
    return has_one_each


@kernel_without_allocation
def _fill_chunks(
    columns: tuple[Any, ...],
    order: IntArray,
    first_row: IntArray,
    sources: IntArray,
    slot: IntArray,
    group_of: IntArray,
    owners: IntArray,
    effects: FloatArray,
    dt_ms: float,
    n_delays: int,
    scratch: tuple[IntArray, IntArray, FloatArray, IntArray],
    bundles: IntArray,
    places: IntArray,
    amounts: FloatArray,
) -> tuple[int, int]:
    """Sort each source's effects by part and delay, by counting. Returns the number of bundles and chunks."""
    _, post, count, weight_pA, delay_ms, models, at_zero = columns
    (key, place, amount, filled), first_amount = scratch, np.uint64(amounts.shape[1] - CHUNK)
    n_bundles = n_chunks = 0
    for source in sources:
        n_entries, own = np.uint64(0), effects[group_of[source]]
        for position in range(first_row[source], first_row[source + 1]):
            row = np.uint64(order[position] if len(order) else position)
            if len(models) and models[row]:
                continue
            # Rounded as by `timing.delay_steps`.
            target, delay = np.uint32(post[row]), int(delay_ms[row] * 1e-3 / (dt_ms * 1e-3) + 0.5)
            inhibits = (weight_pA[row] < 0) | (len(at_zero) > 0 and at_zero[row])
            for k in range(own.shape[2]):
                effect = own[np.uint32(group_of[target]), np.uint32(inhibits), k]
                if effect[_IS_USED] and (effect[_DELAY] == ANY_DELAY or effect[_DELAY] == delay):
                    key[n_entries] = owners[target] * n_delays + delay
                    place[n_entries] = int(effect[_PLACE]) + slot[target]
                    w = weight_pA[row] * count[row] * effect[_UNIT]
                    amount[n_entries] = effect[_GAIN] * w + effect[_CONSTANT]
                    filled[key[n_entries]] += np.uint64(1)
                    n_entries += np.uint64(1)
        first_bundle = n_bundles
        for each in range(len(filled)):
            if filled[each]:
                size = int(np.int64(filled[each]) + CHUNK - 1) // CHUNK
                bundle = bundles[n_bundles]
                bundle[SOURCE], bundle[PART], bundle[DELAY] = slot[source], each // n_delays, each % n_delays
                bundle[FIRST], bundle[SIZE], filled[each] = n_chunks, size, n_chunks * CHUNK
                n_bundles, n_chunks = n_bundles + 1, n_chunks + size
        for entry in range(n_entries):
            chunk, lane = filled[key[entry]] // np.uint64(CHUNK), filled[key[entry]] % np.uint64(CHUNK)
            places[chunk, lane], amounts[chunk, first_amount + lane] = place[entry], amount[entry]
            filled[key[entry]] += np.uint64(1)
        # The rest of a chunk adds 0 to neighbours of its first target, which have the same owner.
        for bundle in bundles[first_bundle:n_bundles]:
            each, last = bundle[PART] * n_delays + bundle[DELAY], bundle[FIRST] + bundle[SIZE] - 1
            for free in range(np.int64(filled[each]) - last * CHUNK, CHUNK):
                places[last, free], amounts[last, np.int64(first_amount) + free] = places[last, 0] ^ free, 0
            filled[each] = 0
    return n_bundles, n_chunks


@kernel_without_allocation
def _fill_rows(
    bundles: IntArray,
    places: IntArray,
    amounts: FloatArray,
    latest_row: IntArray,
    targets: IntArray,
    rows: FloatArray,
) -> int:
    """Count the rows that the bundles' chunks add to. If there is room, fill them and change the bundles."""
    n_rows = 0
    for bundle in bundles:
        first = n_rows
        for chunk in range(bundle[FIRST], bundle[FIRST] + bundle[SIZE]):
            for entry in range(CHUNK):
                of_state, lane = places[chunk, entry] // np.uint32(ROW), places[chunk, entry] % np.uint32(ROW)
                if latest_row[of_state] < first:
                    latest_row[of_state], n_rows = n_rows, n_rows + 1
                if len(targets):
                    row = np.uint64(latest_row[of_state])
                    targets[row] = of_state * ROW
                    rows[row, lane] += amounts[chunk, amounts.shape[1] - CHUNK + entry]
        if len(targets):
            bundle[FIRST], bundle[SIZE] = first, n_rows - first
    return n_rows
