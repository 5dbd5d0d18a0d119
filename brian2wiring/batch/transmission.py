"""The parts of a time step that no model changes: finding spikes, delaying them and delivering them.

Neurons sit in blocks of `LANES`, each variable of a block in a row, so that one vector operation
serves a whole row. The operations are written for LLVM's generic vectors, which it fits to any processor.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic

from brian2wiring.support.arrays import FloatArray, IntArray

_trailing_zeros: Any = trailing_zeros

LANES = 16
Function = TypeVar("Function", bound=Callable[..., Any])

#: These functions allocate nothing. Counting references to their arrays would cost more than their work.
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "_nrt": False}


def _part(function: Function) -> Function:
    return cast(Function, numba.njit(function, forceinline=True, **OPTIONS))


def _operation(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A numba intrinsic, which is called without its definition's first argument."""
    return intrinsic(definition)


class Blocks(NamedTuple):
    """Where the neurons sit in one trial's state."""

    #: Where each block begins. Its first row holds the steps since each neuron's last spike.
    offset: IntArray
    #: A bit for each lane that holds a neuron.
    occupied: IntArray
    #: The neuron of the table in each lane of each block.
    neuron: IntArray
    #: The first block of each population, and then the number of blocks.
    first_of_population: IntArray
    inputs: IntArray


class Wiring(NamedTuple):
    """The connections, in bundles that share their source and their delay."""

    first_bundle: IntArray
    delay: IntArray
    first_entry: IntArray
    #: The place in the state that each entry adds to.
    target: IntArray
    #: One amount for each entry or, if `wide`, a whole row of them.
    amount: FloatArray
    wide: bool


def _row(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = context.make_array(array_type)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [offset]), _vector(context, array_type).as_pointer())


def _vector(context: Any, array_type: Any) -> Any:
    return ir.VectorType(context.get_data_type(array_type.dtype), LANES)


@_operation
def _add_row(typing: Any, state: Any, target: Any, amount: Any, source: Any) -> Any:
    """``state[target:target + LANES] += amount[source:source + LANES]``"""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        into, added = _row(context, builder, state, *values[:2]), _row(context, builder, amount, *values[2:])
        builder.store(builder.fadd(builder.load(into, align=4), builder.load(added, align=4)), into, align=4)

    return numba.void(state, numba.int64, amount, numba.int64), generate


@_operation
def _lanes_at_zero(typing: Any, state: Any, offset: Any) -> Any:
    """A bit for each of ``state[offset:offset + LANES]`` that is 0."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        row = builder.load(_row(context, builder, state, *values), align=4)
        zero = builder.fcmp_ordered("==", row, ir.Constant(_vector(context, state), None))
        return builder.zext(builder.bitcast(zero, ir.IntType(LANES)), ir.IntType(64))

    return numba.int64(state, numba.int64), generate


@_part
def find_spikes(state: FloatArray, blocks: Blocks, spike_slots: IntArray) -> int:
    """List in ``spike_slots`` the block and lane, as one number, of each neuron that has just fired.

    Parameters
    ----------
    state : ndarray of float
        The variables of all neurons in one trial.
    blocks : Blocks
        Where the neurons lie in ``state``.
    spike_slots : ndarray of int
        Receives the result. It has room for every neuron.

    Returns
    -------
    int
    """
    found = 0
    for block in range(len(blocks.offset)):
        lanes = _lanes_at_zero(state, blocks.offset[block]) & blocks.occupied[block]
        while lanes:
            spike_slots[np.uint64(found)] = block * LANES + _trailing_zeros(lanes)
            found += 1
            lanes &= lanes - 1
    return found


@_part
def send(neuron: int, now: int, wiring: Wiring, queue: IntArray, queued: IntArray) -> None:
    """Put a neuron's bundles into the ring ``queue``, whose length is a power of two.

    Parameters
    ----------
    neuron : int
        The index of the neuron that fired.
    now : int
        The current time step.
    wiring : Wiring
        The connections, in bundles.
    queue : ndarray of int
        The bundles that are due in each coming step, with shape (ring, bundles).
    queued : ndarray of int
        The number of bundles in each row of ``queue``.
    """
    for bundle in range(wiring.first_bundle[neuron], wiring.first_bundle[neuron + np.uint32(1)]):
        due = np.uint64((now + wiring.delay[np.uint64(bundle)]) & (len(queued) - 1))
        queue[due, queued[due]] = bundle
        queued[due] += 1


@_part
def deliver(
    state: FloatArray,
    now: int,
    wiring: Wiring,
    queue: IntArray,
    queued: IntArray,
    noise: float,
    random: IntArray,
) -> None:
    """Add every bundle that is due to its targets.

    Parameters
    ----------
    state : ndarray of float
        The variables of all neurons in one trial.
    now : int
        The current time step.
    wiring : Wiring
        The connections, in bundles.
    queue : ndarray of int
        The bundles that are due in each coming step, with shape (ring, bundles).
    queued : ndarray of int
        The number of bundles in each row of ``queue``.
    noise : float
        Each transmitted spike is scaled by a factor drawn evenly from 1 ± noise, and not below 0.
    random : ndarray of int
        The state of the random generator, as one 64-bit number.
    """
    due = now & (len(queued) - 1)
    for place in range(queued[due]):
        bundle = queue[np.uint64(due), np.uint64(place)]
        start, stop = wiring.first_entry[bundle], wiring.first_entry[bundle + np.uint32(1)]
        if wiring.wide:
            for entry in range(start, stop):
                _add_row(state, wiring.target[entry], wiring.amount, entry * LANES)
        elif noise:
            for entry in range(start, stop):
                factor = max(1 + noise * (2 * uniform(random) - 1), 0.0)
                state[wiring.target[entry]] += wiring.amount[entry] * factor
        else:
            for entry in range(start, stop):
                state[wiring.target[entry]] += wiring.amount[entry]
    queued[due] = 0


@_part
def uniform(random: IntArray) -> float:
    """The next number in [0, 1) of the SplitMix64 generator whose state is ``random[0]``.

    Parameters
    ----------
    random : ndarray of int
        The state of the random generator, as one 64-bit number.

    Returns
    -------
    float
    """
    random[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = (random[0] ^ (random[0] >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return ((bits ^ (bits >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@_part
def flush(state: FloatArray, negligible: float) -> None:
    """Zero what has decayed so far that it would soon be denormal, which is slow to compute with.

    Parameters
    ----------
    state : ndarray of float
        The variables of all neurons in one trial.
    negligible : float
        The magnitude up to which a value becomes 0.
    """
    for place in range(len(state)):
        state[place] *= abs(state[place]) > negligible
