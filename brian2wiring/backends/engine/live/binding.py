"""Gives each action's routine the arrays and numbers of a run, and serves it when it needs more room."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from brian2.core.variables import DynamicArrayVariable

from brian2wiring.backends.engine.live.pooling import ENDS, pooled_wiring
from brian2wiring.backends.engine.live.queues import SpikeQueue
from brian2wiring.backends.engine.live.ranges import ALIGNMENT, WIDEST, WIDTH, cost_of
from brian2wiring.backends.engine.live.routines import routine_of
from brian2wiring.backends.engine.live.statements import MEMORY
from brian2wiring.errors import InputError
from brian2wiring.lowering.actions import OWN, RECORD, Action, TimedValues

# Below this many additions, a part of a loop takes less time than handing it to another thread.
_WORTH_A_THREAD = 50_000
# Below this many, a part of a bundle takes less time than finding it.
_WORTH_A_CUT = 200
_MOST_RESERVED = 2**29
_NUMBERS_IN_A_BUFFER, _POSITIONS_SAMPLED = 2**16, 512


def bound(action: Action, precision: str) -> BoundAction:
    """Compile an action, or raise `UnsupportedError` with the reason."""
    kinds = {"arrivals": _Pathway, "sum": _Sum, "generate": _Generator, "record events": _EventRecorder}
    kinds |= {"record states": _StateRecorder, "record rates": _RateRecorder}
    return kinds.get(action.scope, BoundAction)(action, precision)


class BoundAction:
    """An action with its routine. This class itself serves those that need nothing but their cells."""

    def __init__(self, action: Action, precision: str) -> None:
        self.action, self.routine = action, routine_of(action, precision)
        self.arguments = np.zeros(len(self.routine.arguments) + 1, np.int64)
        self.is_random = action.code.is_random
        self._numbers, self._functions = dict(action.code.numbers), dict(action.functions)
        self._constants = self.routine.worked_out(self._numbers)
        self._of_run: dict[str, int] = {}
        self._kept: list[Any] = []
        self._cost = cost_of(action.code) + len(action.cells)

    def change(self, values: dict[str, Any]) -> None:
        """Take other numbers or timed arrays, by the names of the action's code."""
        self._functions |= {name: each for name, each in values.items() if name in self._functions}
        self._numbers |= {name: each for name, each in values.items() if name in self._numbers}
        self._constants = self.routine.worked_out(self._numbers)

    def begin(
        self, key: int, stream: int, stays: Callable[[Any], bool], threads: int, last_step: int
    ) -> tuple[int, int]:
        """Get ready for a run, and return the size of the range and the number of its parts.

        ``stays`` says of a variable whether nothing can change it during the run.
        """
        self._of_run = {"key": key, "stream": stream, "first step": self.action.timestep.get_value().item()}
        self._stays, self._threads, self._size = stays, threads, self.action.size()
        self._last_step = last_step
        self.bind()
        return self._division()

    @property
    def resizable(self) -> list[Any]:
        """The variables that it touches, and whose arrays may move."""
        variables = [cell.variable for cell in self.action.cells.values() if cell.side != RECORD]
        return [each for each in variables if isinstance(each, DynamicArrayVariable)]

    def _division(self) -> tuple[int, int]:
        size, is_divisible = self.action.size(), self.action.scope == "each" and self.action.is_local
        return size, max(min(self._threads, is_divisible * self._cost * size // _WORTH_A_THREAD), 1)

    def bind(self) -> None:
        """Fill `arguments`, from the arrays as they now are."""
        action = self.action
        arrays = {name: cell.variable.get_value()[cell.offset :] for name, cell in action.cells.items()}
        given = self._constants | self._of_run | arrays | {"timestep": action.timestep.get_value()}
        if action.events is not None:
            given |= {"events": action.events.get_value(), "last event": action.events.size - 1}
        for name, function in self._functions.items():
            if isinstance(function, TimedValues):
                given[name], shape = function.values, function.values.shape
                sizes = {"tick": function.tick, "ticks": float(function.ticks), "last": shape[0] - 1.0}
                given |= {f"{name} {key}": each for key, each in (sizes | {"columns": shape[-1]}).items()}
            else:
                given[name] = function.address
        given |= {
            k: np.full(action.size() + WIDEST, np.nan) for k in self.routine.arguments if k.startswith(MEMORY)
        }
        self._check_indices(arrays)
        given |= self._own_arguments()
        if "is dense" in self.routine.arguments and "is dense" not in given:
            sides = (cell.side for cell in action.cells.values() if cell.side in arrays)
            given["is dense"] = all(
                _is_dense(arrays[side]) for side in sides if action.cells[side].side == OWN
            )
        self._kept = []
        self.arguments[:-1] = self.routine.packed(given, self._kept)

    def _check_indices(self, arrays: dict[str, np.ndarray]) -> None:
        """Refuse an index that a script has set to an entry which does not exist."""
        for name, cell in self.action.cells.items():
            index = self.action.cells.get(cell.side)
            if index is None or index.variable.read_only or not len(indices := arrays[cell.side]):
                continue
            if not 0 <= indices.min() <= indices.max() < len(arrays[name]):
                raise InputError(
                    f"{index.variable.name} holds an index that {cell.variable.name} lacks, in "
                    f"{self.action.name}. It must lie between 0 and {len(arrays[name]) - 1}."
                )

    def _own_arguments(self) -> dict[str, Any]:
        return {}

    def make_room(self) -> None:
        """Answer a routine that has returned 1."""
        self.flush()

    def flush(self) -> None:
        """Bring what has been recorded into Brian2's monitor."""


def _is_dense(indices: np.ndarray) -> bool:
    """Whether most stretches of some indices are all the same or follow one another, judged by a sample."""
    if len(indices) <= WIDTH:
        return len(indices) == WIDTH
    starts = np.linspace(0, len(indices) - WIDTH, _POSITIONS_SAMPLED).astype(int)
    spans = indices[starts + WIDTH - 1].astype(int) - indices[starts]
    return bool(2 * np.count_nonzero((spans == 0) | (spans == WIDTH - 1)) > len(spans))


class _Sum(BoundAction):
    _ends: Sequence[np.ndarray] = ()
    _pooled: dict[str, np.ndarray] | None = None

    def _own_arguments(self) -> dict[str, Any]:
        given = {"first target": self.action.parts["start"], "targets": self.action.parts["n_targets"]}
        if "is pooled" not in self.routine.arguments:
            return given
        arrays = self._pooled_wiring() if self._synapses_are_alike() else None
        sizes = {f"n {name}": len(each) for name, each in (arrays or {}).items()}
        unused = {name: 0 for name in self.routine.arguments if "pooled" in name or "missing" in name}
        return unused | given | (arrays or {}) | sizes | {"is pooled": arrays is not None}

    def _synapses_are_alike(self) -> bool:
        cells = self.action.cells
        own = [cells[name].variable for name in self.action.code.cells if cells[name].side == OWN]
        return all(self._stays(each) and np.all(each.get_value() == each.get_value()[:1]) for each in own)

    def _pooled_wiring(self) -> dict[str, np.ndarray] | None:
        cells = self.action.cells
        target = cells[cells[self.action.parts["total"]].side].variable
        source = next(
            c.variable for c in cells.values() if c.variable.name in ENDS and c.variable is not target
        )
        ends = source.get_value()[: self._size], target.get_value()[: self._size]
        if not (self._ends and all(map(np.array_equal, ends, self._ends))):
            self._ends, self._pooled = [each.copy() for each in ends], pooled_wiring(*ends)
        return self._pooled


class _Generator(BoundAction):
    @property
    def resizable(self) -> list[Any]:
        return [self.action.parts["variables"]["neuron_index"]]

    def _own_arguments(self) -> dict[str, Any]:
        names = "_timebins", "neuron_index", "_lastindex", "_period_bins"
        arrays = {name: self.action.parts["variables"][name].get_value() for name in names}
        return arrays | {"spikes": min(len(arrays["_timebins"]), len(arrays["neuron_index"]))}


class _Pathway(BoundAction):
    _version, _wiring = (-1, 0), dict[str, Any]()

    def _division(self) -> tuple[int, int]:
        return (n_parts := len(self._wiring["cuts"]) - 1) * ALIGNMENT, n_parts

    def _own_arguments(self) -> dict[str, Any]:
        queue = self.action.parts["queue"]
        if self._version != (version := (queue.version, self._threads)):
            self._version, self._wiring = version, self._wiring_of(queue)
        ring, room, _ = queue.waiting.shape
        parts = np.empty((len(self._wiring["cuts"]) - 1, room, 2), np.int32)
        waiting = {"state": queue.state, "counts": queue.counts, "waiting": queue.waiting, "parts": parts}
        return self._wiring | waiting | {"ring": ring, "room": room, "first": queue.first, "end": queue.end}

    def _wiring_of(self, queue: SpikeQueue) -> dict[str, Any]:
        targets = self.action.parts["targets"].get_value()[queue.order]
        wiring: dict[str, Any] = {"order": queue.order, "sources": queue.sources, "targets": targets}
        used = [targets] + [queue.order] * ("order" in self.routine.arguments)
        wiring |= {"first bundle": queue.first_bundle, "bundles": queue.bundles, "synapses": len(targets)}
        wiring["is dense"] = len(targets) >= WIDTH * len(queue.bundles) and all(map(_is_dense, used))
        wiring["is in order"] = np.array_equal(queue.order, np.arange(len(targets)))
        return wiring | self._sharing(targets, queue.bundles)

    def _sharing(self, targets: np.ndarray, bundles: np.ndarray) -> dict[str, Any]:
        """The first target of each thread, and for how many bundles it pays to wake the threads."""
        work = self._cost * len(targets) // max(len(bundles), 1)
        n_parts = min(self._threads, work // _WORTH_A_CUT, self._cost * len(targets) // (8 * _WORTH_A_THREAD))
        if n_parts > 1 and self.action.is_local_to_targets:
            is_unsorted = np.diff(targets, prepend=0) < 0
            is_unsorted[bundles[:, 0]] = False
            if not is_unsorted.any():
                cuts = np.linspace(targets.min(), targets.max() + 1, n_parts + 1).astype(np.int64)
                cuts[[0, -1]] = 0, 2**31
                return {"cuts": cuts, "worth sharing": n_parts * _WORTH_A_THREAD // work + 1}
        return {"cuts": np.array([0, 2**31]), "worth sharing": 2**62}

    def make_room(self) -> None:
        assert self.action.events is not None
        self.action.parts["queue"].make_room(int(self.action.events.get_value()[-1]))
        self.bind()


class _Recorder(BoundAction):
    """Records into buffers, since a monitor's own arrays move as they grow."""

    def __init__(self, action: Action, precision: str) -> None:
        super().__init__(action, precision)
        self._variables, self._filled = action.parts["variables"], np.zeros(1, np.int64)
        shape = self._shape()
        self._buffers = {
            name: np.empty(shape, cell.dtype) for name, cell in action.cells.items() if cell.side == RECORD
        }
        self._times, self._counts = np.empty(shape[0]), np.empty(shape[0], np.int64)

    def _shape(self) -> tuple[int, ...]:
        return (_NUMBERS_IN_A_BUFFER,)

    def _own_arguments(self) -> dict[str, Any]:
        names = {"first": "_source_start", "end": "_source_stop", "t": "_clock_t"}
        names |= {"count": "count", "watched": "_indices"}
        given = {
            key: self._variables[name].get_value()
            for key, name in names.items()
            if key in self.routine.arguments
        }
        rows = {
            "filled": self._filled,
            "room": len(self._times),
            "times": self._times,
            "counts": self._counts,
        }
        return given | rows | self._buffers | {"columns": self._shape()[-1]}

    def _records(self, filled: int) -> dict[str, np.ndarray]:
        """What has been recorded, by the name of the monitor's variable."""
        return {self.action.cells[name].variable.name: rows[:filled] for name, rows in self._buffers.items()}

    def flush(self) -> None:
        if filled := self._filled.item():
            length = self._variables["N"].get_value()
            self.action.parts["resize"]()((old := length.item()) + filled)
            for name, rows in self._records(filled).items():
                self._variables[name].get_value()[old:] = rows
            length[0], self._filled[0] = old + filled, 0


class _EventRecorder(_Recorder):
    def _shape(self) -> tuple[int, ...]:
        assert self.action.events is not None
        return (max(_NUMBERS_IN_A_BUFFER, 4 * self.action.events.size),)


class _StateRecorder(_Recorder):
    _reserved = 0

    def _shape(self) -> tuple[int, ...]:
        columns = int(self._variables["_indices"].size)
        return _NUMBERS_IN_A_BUFFER // max(columns, 1) + 1, columns

    def _own_arguments(self) -> dict[str, Any]:
        watched = self._variables["_indices"].get_value()
        if len(watched):
            for cell in (cell for cell in self.action.cells.values() if cell.side == OWN):
                if watched.max() + cell.offset >= cell.variable.get_len():
                    raise InputError(
                        f"{self.action.name} records the index {watched.max()}, which does not exist."
                    )
        return super()._own_arguments() | {"is dense": _is_dense(watched)}

    def _records(self, filled: int) -> dict[str, np.ndarray]:
        return super()._records(filled) | {"t": self._times[:filled]}

    def make_room(self) -> None:
        """Brian2 doubles a monitor's arrays as they grow, which touches up to twice the memory needed."""
        length, resize = self._variables["N"].get_value().item(), self.action.parts["resize"]()
        rows = length + self._filled.item() + self._last_step - self.action.timestep.get_value().item()
        if (
            rows > self._reserved
            and rows * sum(each[0].nbytes for each in self._buffers.values()) < _MOST_RESERVED
        ):
            resize(rows)
            resize(length)
            self._reserved = rows
        self.flush()


class _RateRecorder(_Recorder):
    def _records(self, filled: int) -> dict[str, np.ndarray]:
        dt, size = (self._variables[name].get_value() for name in ("_clock_dt", "_num_source_neurons"))
        return {"t": self._times[:filled], "rate": self._counts[:filled] / dt / size}
