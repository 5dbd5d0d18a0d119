"""Lays out neurons and connections as the arrays that the generated kernel reads."""

from collections.abc import Callable
from dataclasses import dataclass
from weakref import finalize

import numpy as np

from brian2wiring.batch.generation import compiled
from brian2wiring.batch.translation import Translation, translate
from brian2wiring.batch.transmission import LANES, Blocks, Wiring
from brian2wiring.data.table import TableData
from brian2wiring.errors import UnsupportedError
from brian2wiring.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel

# Adding a whole row costs about as much as adding this many amounts one by one.
_BREAK_EVEN = 2.5
_CACHE_LINE = 64


@dataclass(frozen=True)
class StateLayout:
    """All that follows from the neurons alone, and so serves any wiring among them."""

    run: Callable[..., tuple[int, int]]
    blocks: Blocks
    constants: FloatArray
    initial: FloatArray
    #: For each neuron, its population and the place of its first variable in the state.
    population: IntArray
    place: IntArray
    #: By population, sign of the weight and effect: the distance from ``place``, or -1 past the last.
    effect_offset: IntArray
    #: Likewise, the effect's gain and constant.
    effect_amount: FloatArray


# Keyed by identity: a search samples thousands of tables that share one Neurons object.
_layouts: dict[tuple[int, float, str], StateLayout] = {}


def state_layout_of(neurons: Neurons, dt_ms: float, dtype: str) -> StateLayout:
    """The layout of the state of ``neurons``, kept for as long as they live.

    Parameters
    ----------
    neurons : Neurons
        The neurons of the network.
    dt_ms : float
        The time step, in ms.
    dtype : str
        ``"float32"`` or ``"float64"``.

    Returns
    -------
    StateLayout
    """
    key = (id(neurons), dt_ms, dtype)
    if key not in _layouts:
        _layouts[key] = _lay_out(neurons, dt_ms, dtype)
        finalize(neurons, _layouts.pop, key, None)
    return _layouts[key]


def check_features(table: TableData) -> None:
    """Refuse, by name, what a network has that the engine cannot run.

    Parameters
    ----------
    table : TableData
        The network.
    """
    if features := table.features:
        raise UnsupportedError(f"The batch engine cannot yet run {' or '.join(features)}.")


def _translations(neurons: Neurons, dt_ms: float) -> list[Translation]:
    translations = []
    for model, members in neurons.populations.items():
        try:
            translations.append(translate(model, dt_ms))
        except UnsupportedError as reason:
            name = neurons.type[members[0]]
            raise UnsupportedError(f'The batch engine cannot run the model of "{name}": {reason}.') from None
    return translations


def _lay_out(neurons: Neurons, dt_ms: float, dtype: str) -> StateLayout:
    translations = _translations(neurons, dt_ms)
    population, place = np.zeros((2, len(neurons)), np.uint32)
    offsets: list[int] = []
    occupied: list[int] = []
    neuron_of_lane: list[np.ndarray] = [np.zeros(0)]
    initial, first_blocks, size = [np.zeros(0)], [0], 0
    for k, (translation, members) in enumerate(zip(translations, neurons.populations.values(), strict=True)):
        n_blocks, block_size = -(-len(members) // LANES), len(translation.variables) * LANES
        block, lane = np.divmod(np.arange(len(members)), LANES)
        population[members], place[members] = k, size + block * block_size + lane
        offsets += range(size, size + n_blocks * block_size, block_size)
        occupied += [2**LANES - 1] * (n_blocks - 1) + [2 ** (int(lane[-1]) + 1) - 1]
        neuron_of_lane += [members, np.zeros(n_blocks * LANES - len(members))]
        initial.append(np.tile(np.repeat(translation.initial, LANES), n_blocks))
        first_blocks.append(len(offsets))
        size += n_blocks * block_size
    blocks = Blocks(
        np.array(offsets, np.int64),
        np.array(occupied, np.int64),
        np.concatenate(neuron_of_lane).astype(np.uint32),
        np.array(first_blocks, np.uint64),
        neurons.inputs.astype(np.uint32),
    )
    constants = np.array([value for each in translations for value in each.constants.values()], dtype)
    run, start = compiled(translations, dtype), np.concatenate(initial).astype(dtype)
    return StateLayout(run, blocks, constants, start, population, place, *_effect_tables(translations))


def _effect_tables(translations: list[Translation]) -> tuple[IntArray, FloatArray]:
    most = max((len(effects) for each in translations for effects in each.effects), default=0)
    offset = np.full((len(translations), 2, most), -1, np.int64)
    amount = np.zeros((*offset.shape, 2))
    for k, translation in enumerate(translations):
        for sign, effects in enumerate(translation.effects):
            for place, effect in enumerate(effects):
                offset[k, sign, place] = effect.variable * LANES
                amount[k, sign, place] = effect.gain, effect.constant
    return offset, amount


def aligned_zeros(size: int, dtype: np.dtype) -> FloatArray:
    """Zeros that begin on a cache line, so that no row of lanes straddles two.

    Parameters
    ----------
    size : int
        The number of zeros.
    dtype : np.dtype
        ``"float32"`` or ``"float64"``.

    Returns
    -------
    ndarray of float
    """
    raw = np.zeros(size + _CACHE_LINE, dtype)
    start = -raw.ctypes.data % _CACHE_LINE // raw.itemsize
    return raw[start : start + size]


def pack(table: TableData, layout: StateLayout, dt_ms: float, one_by_one: bool) -> Wiring:
    """The table's connections. ``one_by_one`` keeps each apart, which noise on each of them needs.

    Parameters
    ----------
    table : TableData
        The network.
    layout : StateLayout
        Where each neuron's variables lie in the state.
    dt_ms : float
        The time step, in ms.
    one_by_one : bool
        Whether connections must not be added in whole rows.

    Returns
    -------
    Wiring
    """
    first_row, first_bundle, delay = _bundles(table.pre, table.delay_ms, table.n_neurons, dt_ms)
    if not len(first_row):
        table = table.keep_connections(np.lexsort((table.delay_ms, table.pre)))
        first_row, first_bundle, delay = _bundles(table.pre, table.delay_ms, table.n_neurons, dt_ms)
    effects = layout.population, layout.place, layout.effect_offset, layout.effect_amount
    first, target, amount = _entries(first_row, table.post, table.count, table.weight_pA, *effects)
    first_wide, wide_target, wide_place = _gather_rows(first, target, len(layout.initial))
    dtype = layout.initial.dtype
    if one_by_one or len(target) < _BREAK_EVEN * len(wide_target):
        return Wiring(first_bundle, delay, first, target, amount.astype(dtype), False)
    rows = aligned_zeros(len(wide_target) * LANES, dtype)
    _add_at(rows, wide_place, amount)
    return Wiring(first_bundle, delay, first_wide, wide_target, rows, True)


@kernel
def _bundles(
    pre: IntArray, delay_ms: FloatArray, n_neurons: int, dt_ms: float
) -> tuple[IntArray, IntArray, IntArray]:
    """Each bundle's first row, each neuron's first bundle, and each bundle's delay in steps.

    The first is empty unless the rows are in order of source and then of delay.
    """
    first_row, delay = np.empty(len(pre) + 1, np.uint64), np.empty(len(pre), np.int64)
    first_bundle = np.zeros(n_neurons + 1, np.uint32)
    n_bundles = 0
    for row in range(len(pre)):
        if row and pre[row] == pre[row - 1] and delay_ms[row] == delay_ms[row - 1]:
            continue
        if row and (pre[row], delay_ms[row]) < (pre[row - 1], delay_ms[row - 1]):
            return first_row[:0], first_bundle, delay
        steps = int(delay_ms[row] / dt_ms + 0.5)
        if not row or pre[row] != pre[row - 1] or steps != delay[n_bundles - 1]:
            first_row[n_bundles], delay[n_bundles] = row, steps
            first_bundle[pre[row] + 1] += 1
            n_bundles += 1
    first_row[n_bundles] = len(pre)
    return first_row[: n_bundles + 1], np.cumsum(first_bundle).astype(np.uint32), delay[:n_bundles].copy()


@kernel
def _entries(
    first_row: IntArray,
    post: IntArray,
    count: IntArray,
    weight_pA: FloatArray,
    population: IntArray,
    place: IntArray,
    effect_offset: IntArray,
    effect_amount: FloatArray,
) -> tuple[IntArray, IntArray, FloatArray]:
    """Each bundle's first entry, and for each entry the place in the state and the amount it adds."""
    n_effects = effect_offset.shape[2]
    target, amount = np.empty(len(post) * n_effects, np.uint32), np.empty(len(post) * n_effects)
    first_entry = np.zeros(len(first_row), np.uint64)
    entry = np.uint64(0)
    for bundle in range(len(first_row) - 1):
        for row in range(first_row[bundle], first_row[bundle + 1]):
            neuron, sign = np.uint64(post[row]), np.uint64(weight_pA[row] < 0)
            for effect in range(n_effects):
                kind = (population[neuron], sign, effect)
                if effect_offset[kind] >= 0:
                    target[entry] = place[neuron] + effect_offset[kind]
                    gain, constant = effect_amount[(*kind, 0)], effect_amount[(*kind, 1)]
                    amount[entry] = count[row] * weight_pA[row] * gain + constant
                    entry += np.uint64(1)
        first_entry[bundle + 1] = entry
    return first_entry, target[:entry], amount[:entry]


@kernel
def _gather_rows(
    first_entry: IntArray, target: IntArray, state_size: int
) -> tuple[IntArray, IntArray, IntArray]:
    """Each bundle's first row of lanes, where each row adds, and each entry's place among the rows."""
    first_row, row_target = np.zeros(len(first_entry), np.uint64), np.empty(len(target), np.uint32)
    place = np.empty(len(target), np.uint64)
    latest_row = np.full(state_size // LANES, -1, np.int64)
    n_rows = 0
    for bundle in range(len(first_entry) - 1):
        bundle_start = n_rows
        for entry in range(first_entry[bundle], first_entry[bundle + 1]):
            state_row, lane = target[entry] // np.uint64(LANES), target[entry] % np.uint64(LANES)
            if latest_row[state_row] < bundle_start:
                latest_row[state_row], row_target[n_rows] = n_rows, target[entry] - lane
                n_rows += 1
            place[entry] = np.uint64(latest_row[state_row] * LANES) + lane
        first_row[bundle + 1] = n_rows
    return first_row, row_target[:n_rows], place


@kernel
def _add_at(rows: FloatArray, place: IntArray, amount: FloatArray) -> None:
    for entry in range(len(place)):
        rows[place[entry]] += amount[entry]
