"""The loops over time of a differentiable network, for any neuron model.

`LANES` trials run side by side. Every array has them as its last axis, so that one vector operation serves
them all. A neuron's own step is a compiled function, which these loops call by its address.
"""

from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from brian2wiring.backends.engine.compiling.vectors import Lanes, Vector
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel, kernel_without_allocation
from skeletons.gradients.stages import TRIALS_IN_A_STEP

LANES = TRIALS_IN_A_STEP
_STEPS_BETWEEN_FLUSHES = 32
_NEGLIGIBLE = 1e-27
#: How far along its random factors transmission noise moves in each step.
NOISE_STRIDE = 7919


class Groups(NamedTuple):
    """Runs of units that share a step. Each array has an entry for each run, and ``first_unit`` one more."""

    first_unit: IntArray
    first_state: IntArray
    first_constant: IntArray
    constants: FloatArray
    forward: IntArray
    backward: IntArray


class Sums(NamedTuple):
    """Weighted sums of rows. Sum k has the entries ``first[k]:first[k + 1]``."""

    first: IntArray
    #: Where each entry's row lies in a history, counted from the present step.
    offset: IntArray
    weight: FloatArray


class Injections(NamedTuple):
    """Input from outside. Step k takes the row ``rows[k]`` of the two tables. Either may be empty."""

    rows: IntArray
    #: It is added to the arrivals.
    arrivals: FloatArray
    #: It replaces the entries ``places`` of the state.
    currents: FloatArray
    places: IntArray


def _data(context: Any, builder: Any, kind: Any, array: Any) -> Any:
    return context.make_array(kind)(context, builder, array).data


def _row(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    vector = ir.VectorType(context.get_data_type(kind.dtype), LANES)
    return builder.bitcast(builder.gep(_data(context, builder, kind, array), [offset]), vector.as_pointer())


def _define_call(typing: Any, address: Any, n_units: Any, arrays: Any) -> Any:
    """Call a compiled step with a tuple of arrays."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        given = zip(arrays, cgutils.unpack_tuple(builder, values[2]), strict=True)
        arguments = [values[1], *(_data(context, builder, kind, array) for kind, array in given)]
        function = ir.FunctionType(ir.VoidType(), [each.type for each in arguments])
        builder.call(builder.inttoptr(values[0], function.as_pointer()), arguments)

    return numba.void(numba.int64, numba.int64, arrays), generate


def _define_add_sum(
    typing: Any, into: Any, at: Any, history: Any, now: Any, offset: Any, weight: Any, start: Any, stop: Any
) -> Any:
    """Add ``weight[k]`` times each row ``now + offset[k]`` of ``history`` to the row ``at`` of ``into``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = Lanes(builder, LANES, context.get_data_type(into.dtype))
        target = _row(context, builder, into, values[0], values[1])
        total = cgutils.alloca_once_value(builder, builder.load(target, align=4))
        offsets, weights = (
            _data(context, builder, offset, values[4]),
            _data(context, builder, weight, values[5]),
        )
        with cgutils.for_range(builder, values[7], values[6]) as loop:
            place = builder.add(values[3], builder.load(builder.gep(offsets, [loop.index])))
            row = Vector(lanes, builder.load(_row(context, builder, history, values[2], place), align=4))
            factor = lanes.spread(builder.load(builder.gep(weights, [loop.index])))
            builder.store((Vector(lanes, builder.load(total)) + factor * row).value, total)
        builder.store(builder.load(total), target, align=4)

    whole = numba.int64
    return numba.void(into, whole, history, whole, offset, weight, whole, whole), generate


def _define_add_product(typing: Any, into: Any, at: Any, left: Any, i: Any, right: Any, j: Any) -> Any:
    """Add the product of the rows of ``left`` at ``i`` and of ``right`` at ``j`` to that of ``into``."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        rows = [
            _row(context, builder, kind, *values[2 * k : 2 * k + 2])
            for k, kind in enumerate((into, left, right))
        ]
        total, first, second = (builder.load(row, align=4) for row in rows)
        builder.store(builder.fadd(total, builder.fmul(first, second)), rows[0], align=4)

    return numba.void(into, numba.int64, left, numba.int64, right, numba.int64), generate


_call: Any = intrinsic(_define_call)
_add_sum: Any = intrinsic(_define_add_sum)
_add_product: Any = intrinsic(_define_add_product)


@kernel
def sums_of(weights: FloatArray, receptor: IntArray, delay: IntArray) -> tuple[Sums, Sums]:
    """The sums that give each unit's arrivals from earlier activity, and those that run them backwards.

    ``weights`` are magnitudes with shape (sources, units), and the last sources are the units themselves. For
    each source, ``receptor`` is 1 if it inhibits. ``delay`` is in steps, with the weights' shape. There is a
    forward sum for each unit and receptor, and a backward one for each source.
    """
    n_sources, n_units = weights.shape
    first, first_back = np.zeros(2 * n_units + 2, np.int64), np.zeros(n_sources + 1, np.int64)
    for source, unit in np.ndindex(n_sources, n_units):
        first[2 * unit + receptor[source] + 2] += weights[source, unit] != 0
    first = np.cumsum(first)
    offset, weight = np.empty(first[-1], np.int64), np.empty(first[-1], weights.dtype)
    offset_back, weight_back, entry = offset.copy(), weight.copy(), 0
    for source in range(n_sources):
        for unit in range(n_units):
            if weights[source, unit] != 0:
                row = 2 * unit + receptor[source]
                offset[first[row + 1]] = (source - delay[source, unit] * n_sources) * LANES
                offset_back[entry] = (row + delay[source, unit] * 2 * n_units) * LANES
                weight[first[row + 1]] = weight_back[entry] = weights[source, unit]
                first[row + 1] += 1
                entry += 1
        first_back[source + 1] = entry
    return Sums(first[:-1], offset, weight), Sums(first_back, offset_back, weight_back)


@kernel_without_allocation
def run_forward(
    groups: Groups,
    sums: Sums,
    states: FloatArray,
    activity: FloatArray,
    arrivals: FloatArray,
    bins: IntArray,
    fired_in_bin: FloatArray,
    arrived_in_bin: FloatArray,
    noise: FloatArray,
    weight: FloatArray,
    outside: Injections,
) -> None:
    """Fill the histories of a trial from its first state and its inputs, and add them up in bins of time.

    ``states`` has shape (steps + 1, variables × lanes), ``activity`` (longest delay + steps, sources ×
    lanes), and ``arrivals``, in pA, (steps, units × 2 × lanes). ``noise`` is empty, or holds random factors
    on the weights, at least twice as many as there are entries. They are applied in ``weight``, a copy of the
    weights of ``sums``.
    """
    n_steps, lead = len(bins), len(activity) - len(bins)
    first_of_units = activity.shape[1] - fired_in_bin.shape[1]
    for step in range(n_steps):
        if len(noise):
            factors = noise[step * NOISE_STRIDE % (len(noise) - len(weight)) :]
            for entry in range(len(weight)):
                weight[entry] = sums.weight[entry] * factors[entry]
        arriving, now = arrivals[step], (lead + step) * activity.shape[1]
        _clear(arriving)
        if len(outside.arrivals):
            _add(arriving, outside.arrivals[outside.rows[step]])
        for k in range(len(outside.places)):
            states[step, outside.places[k]] = outside.currents[outside.rows[step], k]
        for row in range(len(sums.first) - 1):
            _add_sum(
                arriving,
                row * LANES,
                activity,
                now,
                sums.offset,
                weight,
                sums.first[row],
                sums.first[row + 1],
            )
        fired = activity[lead + step, first_of_units:]
        for k in range(len(groups.forward)):
            unit, at = groups.first_unit[k], groups.first_state[k]
            given = (
                groups.constants[groups.first_constant[k] :],
                states[step, at:],
                arriving[2 * unit * LANES :],
            )
            results = states[step + 1, at:], fired[unit * LANES :]
            _call(groups.forward[k], groups.first_unit[k + 1] - unit, given + results)
        _add(fired_in_bin[bins[step]], fired)
        _add(arrived_in_bin[bins[step]], arriving)
        if step % _STEPS_BETWEEN_FLUSHES == 0:
            _flush(states[step + 1])


@kernel_without_allocation
def run_backward(
    groups: Groups,
    sums: Sums,
    states: FloatArray,
    arrivals: FloatArray,
    bins: IntArray,
    by_fired_in_bin: FloatArray,
    by_arrived_in_bin: FloatArray,
    trust: FloatArray,
    by_arrivals: FloatArray,
    by_state: FloatArray,
    by_fired: FloatArray,
) -> None:
    """Take the gradient of a loss from the sums of `run_forward` back to every step's arrivals.

    ``trust`` is a factor on the gradient by each unit's activity. The result goes to ``by_arrivals``, with
    shape (steps + longest delay, units × 2 × lanes), whose rows past the last step must be 0. ``by_state``
    and ``by_fired`` are zeros to work in.
    """
    n_units = len(by_fired) // LANES
    first = sums.first[len(sums.first) - 1 - n_units :]
    for step in range(len(bins) - 1, -1, -1):
        _clear(by_fired)
        _add(by_fired, by_fired_in_bin[bins[step]])
        now = step * by_arrivals.shape[1]
        for unit in range(n_units):
            _add_sum(
                by_fired,
                unit * LANES,
                by_arrivals,
                now,
                sums.offset,
                sums.weight,
                first[unit],
                first[unit + 1],
            )
        for place in range(len(by_fired)):
            by_fired[place] *= trust[place]
        for k in range(len(groups.backward)):
            unit, at = groups.first_unit[k], groups.first_state[k]
            given = groups.constants[groups.first_constant[k] :], states[step, at:]
            later = arrivals[step, 2 * unit * LANES :], by_state[at:], by_fired[unit * LANES :]
            results = by_state[at:], by_arrivals[step, 2 * unit * LANES :]
            _call(groups.backward[k], groups.first_unit[k + 1] - unit, given + later + results)
        _add(by_arrivals[step], by_arrived_in_bin[bins[step]])
        if step % _STEPS_BETWEEN_FLUSHES == 0:
            _flush(by_state)


@kernel
def by_weights_of_rates(
    activity: FloatArray, by_arrivals: FloatArray, receptor: IntArray, delay: IntArray, n_steps: int
) -> FloatArray:
    """The gradient by every weight, where all sources are active all the time."""
    n_sources, n_units, lead = len(delay), by_arrivals.shape[1] // (2 * LANES), len(activity) - n_steps
    totals = np.zeros(n_sources * n_units * LANES, activity.dtype)
    fired, later = activity.reshape(-1), by_arrivals.reshape(-1)
    for step in range(n_steps):
        for source in range(n_sources):
            sent = ((lead + step) * n_sources + source) * LANES
            for unit in range(n_units):
                received = (((step + delay[source, unit]) * n_units + unit) * 2 + receptor[source]) * LANES
                _add_product(totals, (source * n_units + unit) * LANES, fired, sent, later, received)
    return totals.reshape(n_sources, n_units, LANES).sum(axis=2)


@kernel
def by_weights_of_spikes(
    activity: FloatArray, by_arrivals: FloatArray, receptor: IntArray, delay: IntArray, n_steps: int
) -> FloatArray:
    """The same as `by_weights_of_rates`, in a time that grows with the number of spikes."""
    n_sources, n_units, lead = len(delay), by_arrivals.shape[1] // (2 * LANES), len(activity) - n_steps
    totals, by_lane = (
        np.zeros((n_sources, n_units), activity.dtype),
        np.empty((2 * LANES, n_units), activity.dtype),
    )
    stretches = _stretches_of_one_delay(delay)
    for step in range(n_steps):
        _transpose(by_arrivals[step], by_lane)
        _add_for_spikes(totals, by_lane, activity, lead + step, receptor, stretches)
    return totals


@kernel
def _stretches_of_one_delay(delay: IntArray) -> IntArray:
    """A row for each run of units that one source reaches with one delay: source, delay, start and stop."""
    stretches = [(0, 0, 0, 0)]
    for source in range(len(delay)):
        start = 0
        for stop in range(1, delay.shape[1] + 1):
            if stop == delay.shape[1] or delay[source, stop] != delay[source, start]:
                stretches.append((source, delay[source, start], start, stop))
                start = stop
    return np.array(stretches[1:])


@kernel_without_allocation
def _transpose(flat: FloatArray, into: FloatArray) -> None:
    """From the order (units, receptor and lane) to the shape (receptor and lane, units)."""
    for unit in range(np.uint64(into.shape[1])):
        for row in range(np.uint64(2 * LANES)):
            into[row, unit] = flat[unit * np.uint64(2 * LANES) + row]


@kernel_without_allocation
def _add_for_spikes(
    totals: FloatArray,
    by_lane: FloatArray,
    activity: FloatArray,
    now: int,
    receptor: IntArray,
    stretches: IntArray,
) -> None:
    """Add its trial's row to the total of each source whose spike arrives now."""
    for k in range(len(stretches)):
        source, start, stop = stretches[k, 0], stretches[k, 2], stretches[k, 3]
        sent = activity[now - stretches[k, 1], source * LANES :]
        for lane in range(LANES):
            if sent[lane]:
                _add(totals[source, start:stop], by_lane[receptor[source] * LANES + lane, start:stop])


@kernel_without_allocation
def _add(into: FloatArray, added: FloatArray) -> None:
    """``into += added``, without the temporary arrays of numba's own operator."""
    for place in range(len(into)):
        into[place] += added[place]


@kernel_without_allocation
def _clear(values: FloatArray) -> None:
    """``values[:] = 0``, which numba would not vectorise."""
    for place in range(len(values)):
        values[place] = 0


@kernel_without_allocation
def _flush(values: FloatArray) -> None:
    """Zero what has decayed so far that it would soon be denormal, which is slow to compute with."""
    for place in range(len(values)):
        values[place] *= abs(values[place]) > _NEGLIGIBLE
