"""The loop over time, which no model changes. It calls routines, advances clocks, and shares ranges out.

It returns to Python wherever that has something to do, and goes on from there when it is called again.
A helping thread has a mailbox, in which it finds a part of a range. The leading thread takes back a part that
nobody has begun, so a busy machine does not hold it up.
"""

from __future__ import annotations

import ctypes
from collections.abc import Callable
from functools import cache

from llvmlite import binding, ir

from brian2wiring.backends.engine.compiling.control import Array, Word, Writer
from brian2wiring.backends.engine.compiling.machine_code import compiled
from brian2wiring.backends.engine.compiling.vectors import BYTE, DOUBLE, INT, LONG, call
from brian2wiring.backends.engine.live.ranges import ALIGNMENT, IN_PARTS, SIGNATURE

#: The entries of the array that controls the loop. `TIME` is a double, and the last four are addresses.
CONTROL = range(10)
NEXT_ROW, STEPS_LEFT, TIME, IS_PROFILING, N_ROWS, N_CLOCKS, ROWS, CLOCKS, MAILBOXES, YIELDING = CONTROL
#: The columns of a row of the schedule. One without a routine is Python's. `EVENTS` is 0 unless it lists any.
#: One that `ASKS` is first called with an empty range.
ROW = range(7)
ROUTINE, ARGUMENTS, CLOCK, SIZE, EVENTS, N_PARTS, ASKS = ROW
#: The columns of a clock: the addresses of its step, its time, and its times if it lists them; its last step;
#: as doubles, its dt and the difference up to which another's time is the same; and whether it is due.
CLOCK_COLUMNS = range(7)
TIMESTEP, T, TIMES, END, DT, TOLERANCE, IS_DUE = CLOCK_COLUMNS
#: The entries of a mailbox, which has two cache lines to itself, and the values of its `STATE`.
MAILBOX = 16
STATE, PART_ROUTINE, PART_ARGUMENTS, PART_START, PART_STOP, RESULT, IS_OVER = range(7)
_IDLE, _POSTED, _TAKEN, _DONE = range(4)
#: What the loop returns, unless it is the number of a row.
FINISHED, PAUSED = -1, -2
_SPINS_BEFORE_YIELDING = 20_000
_HAS_SLOW_DENORMALS, _FLUSH_TO_ZERO = binding.get_process_triple().startswith("x86"), 2**15
_ONE_ADDRESS = ir.FunctionType(LONG, [BYTE.as_pointer()])


@cache
def leading() -> Callable[[int], int]:
    """The loop, which takes the address of its control array."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(compiled(_Leader().written()))


@cache
def helping() -> Callable[[int], int]:
    """What a helper runs until the run is over. Its mailbox ends with the address of `yielding`."""
    return ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_void_p)(compiled(_Helper().written()))


class _Thread(Writer):
    """What the leader and a helper share."""

    def __init__(self) -> None:
        super().__init__(_ONE_ADDRESS)
        self._own = Array(self.builder, self._given, LONG)
        self._modes = Array(self.builder, self.before.alloca(INT, 2), INT)
        if _HAS_SLOW_DENORMALS:
            self._use_mode("stmxcsr", 0)
            self._modes[1] = self._modes[0] | _FLUSH_TO_ZERO
            self._use_mode("ldmxcsr", 1)

    def _use_mode(self, instruction: str, entry: int) -> None:
        """Store or load the processor's mode of rounding. What has decayed would be slow to compute with."""
        call(self.builder, f"llvm.x86.sse.{instruction}", ir.VoidType(), self._modes.pointer(entry, BYTE))

    def _call(self, routine: Word, arguments: Word, start: Word, stop: Word) -> Word:
        given = arguments.as_array(BYTE).start, start.value, stop.value
        return self.word(self.builder.call(routine.as_array(SIGNATURE).start, given))

    def _read(self, mailbox: Array, entry: int) -> Word:
        """A signal. What its writer did before writing it is visible afterwards."""
        return self.word(self.builder.load_atomic(mailbox.pointer(entry), "acquire", 8))

    def _signal(self, mailbox: Array, state: int) -> None:
        self.builder.store_atomic(LONG(state), mailbox.pointer(STATE), "release", 8)

    def _do_if_untaken(self, mailbox: Array) -> None:
        swap = self.builder.cmpxchg(mailbox.pointer(STATE), LONG(_POSTED), LONG(_TAKEN), "acq_rel", "acquire")
        with self.when(self.word(self.builder.extract_value(swap, 1))):
            mailbox[RESULT] = self._call(
                *(mailbox[k] for k in (PART_ROUTINE, PART_ARGUMENTS, PART_START, PART_STOP))
            )
            self._signal(mailbox, _DONE)

    def _wait(self, has_to: Callable[[], Word], yielding: Word) -> None:
        spins = self.variable(0)
        with self.as_long_as(has_to):
            spins.value += 1
            with self.when(spins.value > _SPINS_BEFORE_YIELDING):
                self.builder.call(yielding.as_array(ir.FunctionType(INT, [])).start, [])


class _Helper(_Thread):
    def written(self) -> ir.Module:
        mailbox = self._own
        yielding = mailbox[MAILBOX - 1]

        def goes_on() -> Word:
            return self._read(mailbox, IS_OVER).equals(0)

        def is_without_work() -> Word:
            state = self._read(mailbox, STATE)
            return goes_on() & ((state < _POSTED) | (state > _POSTED))

        with self.as_long_as(goes_on):
            self._wait(is_without_work, yielding)
            self._do_if_untaken(mailbox)
        return self.module(self.word(0))


class _Leader(_Thread):
    def written(self) -> ir.Module:
        control = self._own
        with self.as_long_as(lambda: self.word(0).equals(0)):
            with self.when(control[NEXT_ROW].equals(0)):
                self._choose_clocks()
            with self.counting(control[NEXT_ROW], control[N_ROWS]) as number:
                row = control[ROWS].as_array().after(number * len(ROW))
                with self.when(self._clock(row[CLOCK])[IS_DUE] > 0):
                    self._return_if(row[ROUTINE].equals(0), number, number + 1)
                    self._return_if(self._needs_room(row), number, number)
                    self._return_if(control[IS_PROFILING] > 0, number, number + 1)
            self._advance_clocks()
            control[NEXT_ROW], control[STEPS_LEFT] = 0, control[STEPS_LEFT] - 1
        return self.module(self.word(FINISHED))

    def _return_if(self, condition: Word, result: Word, next_row: Word) -> None:
        with self.when(condition, likely=False):
            self._own[NEXT_ROW] = next_row
            if _HAS_SLOW_DENORMALS:
                self._use_mode("ldmxcsr", 0)
            self.builder.ret(result.value)

    def _clock(self, number: Word) -> Array:
        return self._own[CLOCKS].as_array().after(number * len(CLOCK_COLUMNS))

    def _real(self, array: Array, entry: int) -> Word:
        return self.word(self.builder.bitcast(array[entry].value, DOUBLE))

    def _time(self, number: Word) -> Word:
        return self._clock(number)[T].as_array(DOUBLE)[0]

    def _choose_clocks(self) -> None:
        """Find those that are furthest behind, and return if the run is over or has to pause."""
        control, earliest, zero = self._own, self.variable(0), self.word(0)
        with self.counting(1, control[N_CLOCKS]) as number:
            earliest.value = (self._time(number) < self._time(earliest.value)).choose(number, earliest.value)
        first, time = self._clock(earliest.value), self._time(earliest.value)
        control[TIME] = self.word(self.builder.bitcast(time.value, LONG))
        self._return_if(first[TIMESTEP].as_array()[0] >= first[END], self.word(FINISHED), zero)
        self._return_if(control[STEPS_LEFT] <= 0, self.word(PAUSED), zero)
        with self.counting(0, control[N_CLOCKS]) as number:
            clock = self._clock(number)
            tolerance = self._real(clock, TOLERANCE).least(self._real(first, TOLERANCE))
            clock[IS_DUE] = self._time(number) - time < tolerance

    def _advance_clocks(self) -> None:
        with (
            self.counting(0, self._own[N_CLOCKS]) as number,
            self.when((clock := self._clock(number))[IS_DUE] > 0),
        ):
            step, time = clock[TIMESTEP].as_array(), clock[T].as_array(DOUBLE)
            step[0] += 1
            time[0] = step[0].as_real() * self._real(clock, DT)
            with self.when(clock[TIMES] > 0):
                time[0] = clock[TIMES].as_array(DOUBLE)[step[0]]

    def _needs_room(self, row: Array) -> Word:
        """Run a row's routine."""
        result, zero = self.variable(IN_PARTS), self.word(0)
        with self.when(row[ASKS] > 0):
            result.value = self._call(row[ROUTINE], row[ARGUMENTS], zero, zero)
        with self.when(result.value.equals(IN_PARTS)):
            result.value = self._in_parts(row)
        return result.value > 0

    def _in_parts(self, row: Array) -> Word:
        size, n_parts, events = row[SIZE], row[N_PARTS], row[EVENTS].as_array(INT)
        share, mailboxes = self.variable(size), self._own[MAILBOXES].as_array()
        with self.when(n_parts > 1):
            share.value = (size / n_parts + (ALIGNMENT - 1)) & -ALIGNMENT
            with self.counting(1, n_parts) as part:
                mailbox = mailboxes.after(part * MAILBOX)
                mailbox[PART_ROUTINE], mailbox[PART_ARGUMENTS] = row[ROUTINE], row[ARGUMENTS]
                mailbox[PART_START] = size.least(share.value * part)
                mailbox[PART_STOP] = (part + 1 < n_parts).choose(size.least(share.value * (part + 1)), size)
                self._signal(mailbox, _POSTED)
        result = self.variable(
            self._call(row[ROUTINE], row[ARGUMENTS], self.word(0), size.least(share.value))
        )
        with self.counting(1, n_parts) as part:
            self._do_if_untaken(mailbox := mailboxes.after(part * MAILBOX))
            self._wait(lambda: self._read(mailbox, STATE) < _DONE, self._own[YIELDING])
            # A part lists its events from its own start on.
            with self.counting(0, mailbox[RESULT]) as event:
                events[result.value + event] = events[mailbox[PART_START] + event]
            result.value += mailbox[RESULT]
        with self.when(row[EVENTS] > 0):
            events[size], result.value = result.value, 0
        return result.value
