"""Takes a schedule through the time of one run."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import contextmanager
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from brian2wiring.backends.engine.live import dispatch
from brian2wiring.backends.engine.live.binding import BoundAction
from brian2wiring.backends.engine.live.sharing import Sharing
from brian2wiring.backends.engine.threads import yielding

# After so long, Python gets its turn, to report progress and to hear an interruption.
_SECONDS_PER_CALL = 0.02
_CLOCK_TOLERANCE, _EVENT_TOLERANCE = 1e-4, 1e-9


class InPython(NamedTuple):
    """An entry of the schedule that Python runs."""

    name: str
    clock: Any
    run: Callable[[], None]


class LiveRun:
    """One run of a schedule, whose Brian2 clocks have been given their interval."""

    def __init__(
        self,
        entries: Sequence[BoundAction | InPython],
        clocks: Sequence[Any],
        threads: int,
        is_profiling: bool,
    ) -> None:
        self._entries, bound = entries, [each for each in entries if isinstance(each, BoundAction)]
        self._recorders = [each for each in bound if each.action.scope.startswith("record")]
        #: The seconds that each entry has taken, by name, if the run is profiled.
        self.seconds: dict[str, float] = defaultdict(float)
        # A network without chance leaves NumPy's generator alone, as it does on Brian2's own targets.
        key = int(np.random.randint(2**62, dtype=np.int64)) if any(each.is_random for each in bound) else 0  # noqa: NPY002
        written, is_scripted = {k for each in bound for k in each.action.written}, len(bound) < len(entries)

        def stays(variable: Any) -> bool:
            return variable.read_only or not (is_scripted or variable in written)

        place = {clock.variables["timestep"]: number for number, clock in enumerate(clocks)}
        self._rows = np.zeros((len(entries), len(dispatch.ROW)), np.int64)
        for number, entry in enumerate(entries):
            if isinstance(entry, InPython):
                self._rows[number, dispatch.CLOCK] = place[entry.clock.variables["timestep"]]
                continue
            size, n_parts = entry.begin(
                key, number, stays, threads, int(clocks[place[entry.action.timestep]]._i_end)
            )
            action, routine = entry.action, (entry.routine.address, entry.arguments.ctypes.data)
            events = action.events.get_value().ctypes.data if action.scope == "each" and action.events else 0
            self._rows[number] = (
                *routine,
                place[action.timestep],
                size,
                events,
                n_parts,
                action.scope == "arrivals",
            )
        most, alone = self._rows[:, dispatch.N_PARTS].copy(), np.ones(len(entries), np.int64)
        most[most == 0] = 1
        self._sharing = Sharing([np.where(self._rows[:, dispatch.ASKS], 1, most), most, alone])
        self._resizable = list({k for each in bound for k in each.resizable}) if is_scripted else []
        self._sizes = [each.size for each in self._resizable]
        self._clocks = np.array([_clock_row(clock) for clock in clocks], np.int64)
        self._mailboxes = np.zeros(
            (self._rows[:, dispatch.N_PARTS].max(initial=1), dispatch.MAILBOX), np.int64
        )
        self._mailboxes[:, -1] = yielding()
        self._control = np.zeros(len(dispatch.CONTROL), np.int64)
        tables = (each.ctypes.data for each in (self._rows, self._clocks, self._mailboxes))
        self._control[dispatch.IS_PROFILING :] = is_profiling, len(entries), len(clocks), *tables, yielding()

    @property
    def time(self) -> float:
        """That of the present step, or of the next one, in seconds."""
        return self._control.view(np.float64).item(dispatch.TIME)

    def steps(
        self, before_python: Callable[[], None], is_stopping: Callable[[], bool]
    ) -> Generator[None, None, None]:
        """Run to the end, and yield between steps now and then, and after one in which ``is_stopping`` held.

        The monitors are whole whenever a script's code can look at them.
        """
        steps = 2
        try:
            while True:
                self._control[dispatch.STEPS_LEFT], began = steps, time.perf_counter()
                with self._helpers(self._sharing.parts):
                    if self._stretch(before_python, is_stopping) == dispatch.FINISHED:
                        return
                self._sharing.note(elapsed := time.perf_counter() - began, steps)
                steps = max(int(steps * min(_SECONDS_PER_CALL / max(elapsed, 1e-9), 4)), 1)
                yield
        finally:
            self.flush()

    def _stretch(self, before_python: Callable[[], None], is_stopping: Callable[[], bool]) -> int:
        """Run until the loop has finished or pauses, and return which."""
        control, lead = self._control, dispatch.leading()
        address, is_profiling = control.ctypes.data, bool(control[dispatch.IS_PROFILING])
        while True:
            start = time.perf_counter() if is_profiling else 0.0
            if (row := lead(address)) in (dispatch.FINISHED, dispatch.PAUSED):
                return row
            if isinstance(entry := self._entries[row], InPython):
                self.flush()
                before_python()
                entry.run()
                self._follow_resizing()
                if is_stopping():
                    control[dispatch.STEPS_LEFT] = 1
            elif control.item(dispatch.NEXT_ROW) == row:
                entry.make_room()
            if is_profiling:
                name = entry.name if isinstance(entry, InPython) else entry.action.name
                self.seconds[name] += time.perf_counter() - start

    def _follow_resizing(self) -> None:
        """A script's code may have made synapses or set a generator's spikes, which moves their arrays.

        As in Brian2, new synapses take part from the next run on.
        """
        if (sizes := [each.size for each in self._resizable]) != self._sizes:
            self._sizes = sizes
            for entry in (each for each in self._entries if isinstance(each, BoundAction)):
                entry.bind()

    def flush(self) -> None:
        """Bring all that has been recorded into the monitors."""
        for recorder in self._recorders:
            recorder.flush()

    @contextmanager
    def _helpers(self, parts: np.ndarray) -> Iterator[None]:
        self._rows[:, dispatch.N_PARTS], self._mailboxes[:, dispatch.IS_OVER] = parts, 0
        boxes = self._mailboxes[1 : parts.max(initial=1)]
        helpers = [Thread(target=dispatch.helping(), args=(box.ctypes.data,)) for box in boxes]
        try:
            for helper in helpers:
                helper.start()
            yield
        finally:
            self._mailboxes[:, dispatch.IS_OVER] = 1
            for helper in (each for each in helpers if each.ident):
                helper.join()


def _clock_row(clock: Any) -> list[int]:
    """A clock that lists its times, as newer releases of Brian2 have, has no dt."""
    arrays = {name: each.get_value() for name, each in clock.variables.items() if name != "N"}
    addresses = [arrays[name].ctypes.data if name in arrays else 0 for name in ("timestep", "t", "times")]
    dt = float(arrays["dt"][0]) if "dt" in arrays else 0.0
    reals = np.array([dt, dt * _CLOCK_TOLERANCE or _EVENT_TOLERANCE]).view(np.int64)
    return [*addresses, int(clock._i_end), *reals, 0]
