"""The loop over time steps, which no model changes: it calls routines, finds spikes and delays them.

A network is divided into parts, each of which owns some neurons and the synapses onto them. A phase runs from
one test of the thresholds to the next. In each, a part writes a letter that lists its spikes, and that is all
that passes between cores. Where no delay is 0, letters are read a phase later, so that nobody waits for them.
The leading thread takes over a phase that its helper has not begun, so a busy machine does not hold it up.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from brian2wiring.backends.engine.compiling.vectors import BYTE, INT, LONG, prefetch
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import inlined_kernel, kernel_without_allocation

#: The neurons whose spikes share one word of bits.
WORD = 64
#: How many items are listed at once, and so how far past its end a list must be writable.
AT_ONCE = 16
#: The columns of an operation. It runs in the steps that have none of the bits of ``SKIP``.
COLUMNS = range(11)
KIND, ROUTINE, ARGUMENTS, SKIP, FIRST_WORD, END_WORD, ROUTES, BUNDLES, WAITING, RING, QUEUE_BYTES = COLUMNS
#: Its kinds: a routine has its own range, or takes the spikes of some words, or the items that are due. The
#: last kind has no routine, and sends the spikes of some words on their way.
OVER_RANGE, ON_SPIKES, ON_ARRIVALS, SENDING = range(4)
# The sections of a part's operations: sending the spikes of all parts, the rest of a step, and its start.
_SEND, _FINISH, _BEGIN = range(3)
#: The phases of a trial beyond one for each step: setting the state, the first start, and the last letters.
MORE_PHASES = 3
#: A part has three mailboxes: twice the number of phases done, plus 1 during one, and its letters of even
#: and odd phases. A letter is its phase plus 1, and then slots in 32 bits, the last of which is `_END`.
MAILBOXES_OF_A_PART = 3
_END = 2**31 - 1
_SPINS_BEFORE_TAKING_OVER, _SPINS_BEFORE_YIELDING = 2000, 20_000


class Plan(NamedTuple):
    """What a time step does."""

    #: With shape (operations, columns).
    operations: IntArray
    #: For each part, where each section of its operations begins, and the end.
    bounds: IntArray
    #: The steps, 0 or 1, after which spikes are sent.
    lag: int
    #: A bit for each slot that holds a neuron.
    occupied: IntArray
    #: The first word, the end and the part of each block. No operation begins or ends within one.
    blocks: IntArray
    #: The word at which the slots of the input neurons begin. They come last.
    input_word: int
    #: For each slot, the place of its neuron among those recorded, or -1, and the words that have any.
    recorded: IntArray
    recorded_words: tuple[int, int]
    #: The bytes that a state begins with. Each part has one row for all trials, or one for each.
    initial: IntArray
    #: The key to each trial's random numbers.
    keys: IntArray


class Workspace(NamedTuple):
    """What the threads of one trial write. Each part has its own rows."""

    #: The bytes of each part in each trial, or rows that serve the trials in turn. A processor fetches memory
    #: ahead of a loop, and in a shared row would take that from the next part's core in every step.
    states: IntArray
    #: A bit for each slot that has fired.
    fired: IntArray
    spikes: IntArray
    #: For the word at each end of a block, the number of spikes before it.
    before: IntArray
    items: IntArray
    mailboxes: IntArray


class Moment(NamedTuple):
    """A phase, counted through all trials, and the step that it finishes, counted from ``start``."""

    position: int
    trial: int
    step: int
    start: int
    n_steps: int


def _instruction(definition: Callable[..., Any]) -> Callable[..., Any]:
    """A numba intrinsic, which is called without its definition's first argument."""
    return intrinsic(definition)


@_instruction
def _call(typing: Any, routine: Any, state: Any, given: Any, now: Any, key: Any, items: Any, n: Any) -> Any:
    """Call the routine at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [LONG] * 6)
        builder.call(builder.inttoptr(values[0], kind.as_pointer()), values[1:])

    return numba.void(*[numba.int64] * 7), generate


@_instruction
def _integers_at(typing: Any, address: Any) -> Any:
    """The 32-bit integers from an address on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], INT.as_pointer())

    return numba.types.CPointer(numba.int32)(numba.int64), generate


@_instruction
def _count_from(typing: Any, address: Any, first: Any) -> Any:
    """Write `AT_ONCE` successive integers at an address."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        vector = ir.VectorType(INT, AT_ONCE)
        alone = builder.insert_element(vector(None), values[1], INT(0))
        counted = builder.add(builder.shuffle_vector(alone, alone, vector(None)), vector([*range(AT_ONCE)]))
        builder.store(counted, builder.inttoptr(values[0], vector.as_pointer()), align=4)

    return numba.void(numba.int64, numba.int32), generate


@_instruction
def _trailing_zeros(typing: Any, bits: Any) -> Any:
    """The place of the lowest bit that is set."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.cttz(values[0], ir.IntType(1)(1))

    return numba.int64(numba.int64), generate


@_instruction
def _fetch(typing: Any, address: Any) -> Any:
    """Ask for the cache line at an address, which need not be valid."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        prefetch(builder, builder.inttoptr(values[0], BYTE.as_pointer()))

    return numba.void(numba.int64), generate


@_instruction
def _read(typing: Any, address: Any) -> Any:
    """A signal. What its writer did before writing it is visible afterwards."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(builder.inttoptr(values[0], LONG.as_pointer()), "acquire", 8)

    return numba.int64(numba.int64), generate


@_instruction
def _write(typing: Any, address: Any, value: Any) -> Any:
    """Set a signal."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store_atomic(values[1], builder.inttoptr(values[0], LONG.as_pointer()), "release", 8)

    return numba.void(numba.int64, numba.int64), generate


@_instruction
def _compare_and_swap(typing: Any, address: Any, old: Any, new: Any) -> Any:
    """Whether a signal had the old value, in which case it now has the new one."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        signal = builder.inttoptr(values[0], LONG.as_pointer())
        return builder.extract_value(builder.cmpxchg(signal, *values[1:], "acq_rel", "acquire"), 1)

    return numba.boolean(*[numba.int64] * 3), generate


@inlined_kernel
def _row(array: IntArray, row: int) -> int:
    """The address of a row."""
    return int(np.int64(array.ctypes.data) + row * array.strides[0])


@inlined_kernel
def _state_of(plan: Plan, states: IntArray, trial: int, part: int) -> int:
    """The row of a part's state, among rows for one trial or for each."""
    return part + (trial * len(plan.bounds) if len(states) > len(plan.bounds) else 0)


@inlined_kernel
def _letter(space: Workspace, part: int, position: int) -> int:
    """The address of the letter that a part writes in a phase."""
    return _row(space.mailboxes, MAILBOXES_OF_A_PART * part + 1 + (position & 1))


@inlined_kernel
def _list_spikes(plan: Plan, space: Workspace, part: int) -> int:
    """List the part's slots that have fired, in order, and count them."""
    spikes, before = _integers_at(_row(space.spikes, part)), _integers_at(_row(space.before, part))
    fired, occupied, found = space.fired[part], plan.occupied, 0
    for block in range(len(plan.blocks)):
        first, end = np.uint64(plan.blocks[block, 0]), np.uint64(plan.blocks[block, 1])
        for word in range(first, end if plan.blocks[block, 2] == part else first):
            bits = fired[word] and fired[word] & occupied[word]
            while bits:
                spikes[found] = np.int64(word) * WORD + _trailing_zeros(bits)
                found += 1
                bits &= bits - 1
        before[end] = found
    return found


@inlined_kernel
def _merge_letters(plan: Plan, space: Workspace, part: int, position: int) -> None:
    """List the spikes of all parts in a phase, in order."""
    spikes, before = _integers_at(_row(space.spikes, part)), _integers_at(_row(space.before, part))
    n_read, found = _integers_at(_row(space.items, part)), 0
    for writer in range(len(plan.bounds)):
        n_read[writer] = 0
    for block in range(len(plan.blocks)):
        end, writer = plan.blocks[block, 1], plan.blocks[block, 2]
        slots, place = _integers_at(_letter(space, writer, position) + 8), n_read[writer]
        while slots[place] < end * WORD:
            spikes[found] = slots[place]
            found, place = found + 1, place + 1
        before[end], n_read[writer] = found, place


@inlined_kernel
def _list_items(items: int, n_items: int, first: int, size: int) -> int:
    """Add a bundle's items to a list, and return its new length. Most bundles need no loop."""
    _count_from(items + 4 * n_items, first)
    listed = AT_ONCE
    while listed < size:
        _count_from(items + 4 * (n_items + listed), first + listed)
        listed += AT_ONCE
    return n_items + size


@inlined_kernel
def _send_as_flights(operation: Any, state: int, now: int, spikes: Any, n_spikes: int) -> None:
    """Add spikes to the list of flights, which begins with its length.

    A route is a source's first bundle and that bundle's delay. A flight is its next bundle and the step.
    """
    routes = _integers_at(operation[ROUTES] - 8 * WORD * operation[FIRST_WORD])
    count, flights = _integers_at(state + operation[WAITING]), _integers_at(state + operation[WAITING] + 8)
    n_flights = np.int64(count[0])
    for spike in range(n_spikes):
        bundle, delay = routes[2 * spikes[spike]], routes[2 * spikes[spike] + 1]
        flights[2 * n_flights], flights[2 * n_flights + 1] = bundle, now + delay
        n_flights += bundle >= 0
    count[0] = n_flights


@inlined_kernel
def _due_from_flights(operation: Any, state: int, now: int, items: int) -> int:
    """List the items that flights reach now, and count those.

    A bundle is its first item, the number of its items, and the steps to the source's next bundle, or 0.
    Nothing here branches on the data, since the processor could not foresee it.
    """
    count, flights = _integers_at(state + operation[WAITING]), _integers_at(state + operation[WAITING] + 8)
    address, n_items, kept = operation[BUNDLES], 0, 0
    for flight in range(count[0]):
        bundle, due = flights[2 * flight], flights[2 * flight + 1]
        own, arrives = _integers_at(address + 12 * bundle), -np.int64(due == now)
        _fetch(address + 12 * bundle + 64)
        due += own[2] & arrives
        n_items = _list_items(items, n_items, own[0], own[1] & arrives)
        flights[2 * kept], flights[2 * kept + 1] = bundle - arrives, due
        kept += due != now
    count[0] = kept
    return n_items


@inlined_kernel
def _queue(operation: Any, state: int, step: int) -> int:
    """The address of the queue for a step. It holds its length, and then the items that are due."""
    return int(state + operation[WAITING] + (step & (operation[RING] - 1)) * operation[QUEUE_BYTES])


@inlined_kernel
def _send_to_queues(operation: Any, state: int, now: int, spikes: Any, n_spikes: int) -> None:
    """Where each source has one bundle, its items can wait in the queue for their step, which is faster.

    A route is then a first item, a number of items and a delay.
    """
    routes = _integers_at(operation[ROUTES] - 12 * WORD * operation[FIRST_WORD])
    # Neighbours mostly share their delay, so a queue's length is stored only when the delay changes.
    queue, latest = _queue(operation, state, now), 0
    length = _integers_at(queue)[0]
    for spike in range(n_spikes):
        route = 3 * np.int64(spikes[spike])
        first, size, delay = routes[route], routes[route + 1], routes[route + 2]
        if delay != latest:
            _integers_at(queue)[0], queue, latest = length, _queue(operation, state, now + delay), delay
            length = _integers_at(queue)[0]
        length = _list_items(queue + 4, length, first, size)
    _integers_at(queue)[0] = length


@inlined_kernel
def _due_from_queue(operation: Any, state: int, now: int) -> tuple[int, int]:
    """The address and the number of the items in this step's queue, which is then empty."""
    queue = _queue(operation, state, now)
    n_items, _integers_at(queue)[0] = _integers_at(queue)[0], 0
    return queue + 4, int(n_items)


@inlined_kernel
def _operate(plan: Plan, space: Workspace, part: int, section: int, trial: int, now: int) -> None:
    """Run one section of a part's operations."""
    state, key = _row(space.states, _state_of(plan, space.states, trial, part)), plan.keys[trial]
    before = _integers_at(_row(space.before, part))
    for row in range(plan.bounds[part, section], plan.bounds[part, section + 1]):
        operation = plan.operations[np.uint64(row)]
        if section == _BEGIN or (section == _FINISH and operation[KIND] == OVER_RANGE):
            items, n_items = _row(space.fired, part), int(now & operation[SKIP] == 0)
        elif section == _FINISH and operation[KIND] == ON_ARRIVALS and operation[RING]:
            items, n_items = _due_from_queue(operation, state, now)
        elif section == _FINISH and operation[KIND] == ON_ARRIVALS:
            items = _row(space.items, part)
            n_items = _due_from_flights(operation, state, now, items)
        else:
            earlier = before[operation[FIRST_WORD]]
            items, n_items = _row(space.spikes, part) + 4 * earlier, before[operation[END_WORD]] - earlier
        if section == _SEND or (section == _FINISH and operation[KIND] == SENDING):
            if operation[RING]:
                _send_to_queues(operation, state, now, _integers_at(items), n_items)
            else:
                _send_as_flights(operation, state, now, _integers_at(items), n_items)
        elif n_items:
            _call(operation[ROUTINE], state, operation[ARGUMENTS], now, key, items, n_items)


@inlined_kernel
def _send_letter(space: Workspace, part: int, position: int, n_spikes: int) -> None:
    """Tell the other parts of the spikes that have been listed."""
    letter, spikes = _letter(space, part, position), _integers_at(_row(space.spikes, part))
    slots = _integers_at(letter + 8)
    for spike in range(n_spikes):
        slots[spike] = spikes[spike]
    slots[n_spikes] = _END
    _write(letter, position + 1)


@inlined_kernel
def _send_spikes(plan: Plan, space: Workspace, part: int, moment: Moment) -> bool:
    """The first half of a phase sends the spikes of all parts on their way. Was there a step to have any?"""
    if not 0 <= moment.step - plan.lag < moment.n_steps:
        return False
    if len(plan.bounds) > 1:
        _merge_letters(plan, space, part, moment.position - 1)
    _operate(plan, space, part, _SEND, moment.trial, moment.start + moment.step - plan.lag)
    return True


@inlined_kernel
def _take_step(plan: Plan, space: Workspace, part: int, moment: Moment) -> None:
    """The second half finishes a step, and begins the next."""
    position, trial, step, start, n_steps = moment
    writes_early, n_spikes = plan.lag and 0 <= step < n_steps, 0
    if writes_early:
        _send_letter(space, part, position, _list_spikes(plan, space, part))
    if 0 <= step < n_steps:
        _operate(plan, space, part, _FINISH, trial, start + step)
    if 0 <= step + 1 < n_steps:
        _operate(plan, space, part, _BEGIN, trial, start + step + 1)
        n_spikes = 0 if plan.lag else _list_spikes(plan, space, part)
    if len(plan.bounds) > 1 and not writes_early:
        _send_letter(space, part, position, n_spikes)


@kernel_without_allocation
def _helps(
    planned: tuple[Any, ...], room: tuple[Any, ...], part: int, position: int, steps: tuple[int, int]
) -> bool:
    """Do a phase of a part other than the first, unless another thread is at it. Was it done here?"""
    plan, space, (start, n_steps) = Plan(*planned), Workspace(*room), steps
    claim = _row(space.mailboxes, MAILBOXES_OF_A_PART * part)
    if not _compare_and_swap(claim, 2 * position, 2 * position + 1):
        return False
    trial, phase = divmod(position, n_steps + MORE_PHASES)
    moment = Moment(position, trial, phase - 2, start, n_steps)
    _send_spikes(plan, space, part, moment)
    _take_step(plan, space, part, moment)
    _compare_and_swap(claim, 2 * position + 1, 2 * position + 2)
    return True


@inlined_kernel
def _set_state(plan: Plan, space: Workspace, trial: int, part: int) -> None:
    """Give a part of a trial its starting values, with no spike on its way."""
    row, initial = (
        _state_of(plan, space.states, trial, part),
        plan.initial[_state_of(plan, plan.initial, trial, part)],
    )
    state = space.states[row]
    for byte in range(len(initial)):
        state[byte] = initial[byte]
    for operation in plan.operations[plan.bounds[part, _SEND] : plan.bounds[part, _BEGIN]]:
        if operation[KIND] == SENDING:
            for step in range(max(operation[RING], 1)):
                _integers_at(_queue(operation, _row(space.states, row), step))[0] = 0


@inlined_kernel
def _fire_inputs(plan: Plan, space: Workspace, inputs: tuple[IntArray, IntArray], entry: int) -> None:
    """Set the bits of the input neurons, which belong to the first part."""
    (first, source), fired = inputs, space.fired[0]
    for word in range(plan.input_word, len(plan.occupied)):
        fired[np.uint64(word)] = 0
    for spike in range(first[entry], first[entry + 1]):
        fired[plan.input_word + (source[spike] >> 6)] |= 1 << (source[spike] & 63)


@inlined_kernel
def _record(plan: Plan, space: Workspace, trial: int, now: int, spikes: IntArray, written: int) -> int:
    """Add a step's recorded spikes to those written, and return their new number."""
    slots, before = _integers_at(_row(space.spikes, 0)), _integers_at(_row(space.before, 0))
    for spike in range(before[plan.recorded_words[0]], before[plan.recorded_words[1]]):
        neuron, column = plan.recorded[np.uint32(slots[spike])], np.uint64(written)
        spikes[0, column], spikes[1, column], spikes[2, column] = trial, now, neuron
        written += neuron >= 0
    return written


@kernel_without_allocation
def lead(
    planned: tuple[Any, ...],
    room: tuple[Any, ...],
    inputs: tuple[IntArray, IntArray],
    steps: tuple[int, int],
    positions: tuple[int, int],
    spikes: IntArray,
    yielding: int,
) -> tuple[int, int]:
    """Go through some phases, or until ``spikes`` is full.

    A trial has one for each step, and `MORE_PHASES`. ``planned`` and ``room`` are a `Plan` and a `Workspace`,
    as plain tuples, which numba takes much faster. ``inputs`` is ``first`` and ``source`` of the
    `InputSteps`, ``steps`` each trial's first step and their number, and ``positions`` the first phase and
    the end, counted through all trials. ``spikes``, of shape (3, room), takes trial, step and neuron. Returns
    where it stopped, and the number of spikes.
    """
    plan, space = Plan(*planned), Workspace(*room)
    (start, n_steps), (position, stop), n_parts = steps, positions, len(plan.bounds)
    most_spikes, written, patience = (plan.recorded_words[1] - plan.recorded_words[0]) * WORD, 0, 0
    trial, phase = divmod(position, n_steps + MORE_PHASES)
    while position < stop and written + most_spikes < spikes.shape[1]:
        moment = Moment(position, trial, phase - 2, start, n_steps)
        if start == phase == 0:
            for part in range(n_parts):
                _set_state(plan, space, trial, part)
        if _send_spikes(plan, space, 0, moment):
            written = _record(plan, space, trial, start + moment.step - plan.lag, spikes, written)
        # The inputs' bits are needed when the spikes of their step are listed.
        if 0 <= moment.step + 1 - plan.lag < n_steps:
            _fire_inputs(plan, space, inputs, trial * n_steps + moment.step + 1 - plan.lag)
        _take_step(plan, space, 0, moment)
        for part in range(1, n_parts):
            spins, next_try, patience = 0, patience, _SPINS_BEFORE_TAKING_OVER
            while _read(_letter(space, part, position)) <= position:
                if spins == next_try:
                    next_try += _SPINS_BEFORE_TAKING_OVER
                    patience *= not _helps(planned, room, part, position, steps)
                spins += 1
                if spins > _SPINS_BEFORE_YIELDING:
                    _call(yielding, 0, 0, 0, 0, 0, 0)
        position += 1
        trial, phase = (trial, phase + 1) if phase + 1 < n_steps + MORE_PHASES else (trial + 1, 0)
    return position, written


@kernel_without_allocation
def assist(
    planned: tuple[Any, ...], room: tuple[Any, ...], part: int, steps: tuple[int, int], yielding: int
) -> None:
    """Do the phases of one part as soon as they can begin, until none is left. See `lead`."""
    plan, space = Plan(*planned), Workspace(*room)
    claim, end, spins = (
        _row(space.mailboxes, MAILBOXES_OF_A_PART * part),
        len(plan.keys) * (steps[1] + MORE_PHASES),
        0,
    )
    position = _read(claim) // 2
    while position < end:
        can_begin = True
        for writer in range(len(plan.bounds)):
            can_begin &= _read(_letter(space, writer, position - 1)) >= position
        spins = 0 if can_begin and _helps(planned, room, part, position, steps) else spins + 1
        if spins > _SPINS_BEFORE_YIELDING:
            _call(yielding, 0, 0, 0, 0, 0, 0)
        position = _read(claim) // 2
