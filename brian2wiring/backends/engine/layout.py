"""Gives each neuron a slot, and each of its variables a place in the bytes that are a trial's state."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import DTypeLike, NDArray

from brian2wiring.backends.engine.generation import CACHE_LINE, ROW, WIDTH
from brian2wiring.backends.engine.soundness import (
    FAULT_BITS,
    FAULT_LANES,
    FAULT_SLOT,
    FAULT_STEP,
    slow_variables,
)
from brian2wiring.backends.engine.transmission import WORD
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.code import LAST_SPIKE, NEVER, NOT_REFRACTORY, Kind, execute, not_finite
from brian2wiring.lowering.program import Grouping, NeuronSet
from brian2wiring.spikes import MOST_STEPS
from brian2wiring.support.arrays import IntArray

Values = dict[str, Any]
# A constant is given to the code as one number if it changes no more often than once in so many neurons.
_LEAST_MEAN_RUN = 64


def rounded_up(number: int, multiple: int) -> int:
    """The least multiple that is not below a number."""
    return -(-number // multiple) * multiple


def aligned(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """An array that begins on a cache line. It is not filled, and takes memory only where it is written."""
    size = np.dtype(dtype).itemsize
    for length in shape:
        size *= length
    raw = np.empty(size + CACHE_LINE, np.uint8)
    return np.ndarray(shape, dtype, raw, -raw.ctypes.data % CACHE_LINE)


@contextmanager
def refusing(what: str) -> Iterator[None]:
    """Make a whole sentence of the reason for which some code cannot run."""
    try:
        yield
    except UnsupportedError as reason:
        raise UnsupportedError(f"The batch engine cannot run {what}: {reason}.") from None


@dataclass
class Memory:
    """Hands out the bytes of a state."""

    real: str
    size: int = 0

    def take(self, n_bytes: int) -> int:
        """The first of some bytes, which begin a cache line."""
        start = self.size
        self.size += rounded_up(n_bytes, CACHE_LINE)
        return start

    def dtype_of(self, kind: Kind) -> np.dtype:
        """The type in which a variable is stored."""
        return np.dtype({"real": self.real, "time": "float64"}.get(kind, "int32"))


@dataclass(frozen=True)
class Segment:
    """Successive slots whose neurons agree in the constants that are ``known``."""

    start: int
    stop: int
    known: Mapping[str, float]


class PlacedGroup:
    """The neurons of one Brian2 group, in slots from ``start`` to ``stop``. This alone serves for inputs."""

    def __init__(self, neurons: NeuronSet, slots: IntArray) -> None:
        self.neurons, self.members, self.slots = neurons, neurons.members, slots
        self.start, self.stop = int(slots[0]), rounded_up(int(slots[-1]) + 1, WORD)
        #: For each variable, the byte of the state at which the value of slot 0 would lie.
        self.offsets: dict[str, int] = {}


class PlacedModelGroup(PlacedGroup):
    """The neurons that follow one model."""

    def __init__(self, neurons: NeuronSet, start: int, memory: Memory) -> None:
        self.name, self._dt_ms = neurons.description, neurons.dt_ms
        self._constants, self._starts = neurons.constants, neurons.starts
        with refusing(self.name):
            self.code = neurons.code
        self.segments, slots = _segments(neurons.constants, len(neurons), start)
        super().__init__(neurons, slots)
        kinds: dict[str, Kind] = self.code.variables | ({"i": "int"} if self.code.reads_index else {})
        self._dtypes = {name: memory.dtype_of("int" if name == LAST_SPIKE else kinds[name]) for name in kinds}
        for variable, dtype in self._dtypes.items():
            bits = 1 if variable == NOT_REFRACTORY else 8 * dtype.itemsize
            self.offsets[variable] = memory.take((self.stop - start) * bits // 8) - start * bits // 8

    def first_values(self, rng: np.random.Generator | None) -> Values:
        """Each variable's starting values, set in the order in which a circuit sets them."""
        size = len(self.members)
        given: Values = {LAST_SPIKE: NEVER, NOT_REFRACTORY: True, "i": np.arange(size), **self._constants}
        values: Values = {
            f"own.{name}": np.broadcast_to(given.get(name, dtype.type(0)), size)
            for name, dtype in self._dtypes.items()
        }
        values["N"] = size
        execute(self.code.initial, values, size, rng)
        for name, own in self._starts.items():
            values[f"own.{name}"] = np.where(np.isnan(own), values[f"own.{name}"], own)
        return {name: values[f"own.{name}"] for name in self._dtypes}

    def write(self, values: Values, state: IntArray) -> None:
        """Put starting values into a state. Empty slots copy a neighbour, and so compute nothing unusual."""
        nearest = self.slots.searchsorted(np.arange(self.start, self.stop), side="right") - 1
        never = max(round(NEVER * 1e3 / self._dt_ms), -MOST_STEPS)
        for name, dtype in self._dtypes.items():
            if name == NOT_REFRACTORY:
                state[self.offsets[name] + self.start // 8 :][: len(nearest) // 8] = 255
            else:
                stored = np.ndarray(
                    len(nearest), dtype, state, self.offsets[name] + self.start * dtype.itemsize
                )
                stored[:] = never if name == LAST_SPIKE else values[name][nearest]


def _segments(constants: Mapping[str, Any], size: int, start: int) -> tuple[list[Segment], IntArray]:
    """Runs of neurons that share what constants they can, each from a whole row, and the neurons' slots."""
    changes, known = np.zeros(size - 1, bool), list[str]()
    for name, values in constants.items():
        if (joint := changes | (values[1:] != values[:-1])).sum() <= size // _LEAST_MEAN_RUN:
            changes, known = joint, [*known, name]
    segments, slots = [], np.empty(size, np.int32)
    for first, end in pairwise([0, *(np.flatnonzero(changes) + 1).tolist(), size]):
        slots[first:end] = np.arange(start, start + end - first)
        values = {f"own.{name}": float(constants[name][first]) for name in known}
        segments.append(Segment(start, start + end - first, values))
        start += rounded_up(end - first, ROW)
    return segments, slots


class StateLayout:
    """All that follows from the neurons alone, and so serves any wiring among them."""

    def __init__(self, grouping: Grouping, dt_ms: float, real: str) -> None:
        self.dt_ms, self.real, memory, start = dt_ms, real, Memory(real), 0
        self.modelled: list[PlacedModelGroup] = []
        for neurons in (each for each in grouping.groups if each.model):
            self.modelled.append(PlacedModelGroup(neurons, start, memory))
            start = self.modelled[-1].stop
        self.size, self.input_word = memory.size, start // WORD
        inputs = [
            PlacedGroup(each, start + np.arange(len(each))) for each in grouping.groups if not each.model
        ]
        #: In the order of the program's groups, and by those.
        self.groups: list[PlacedGroup] = [*inputs, *self.modelled]
        self.placed = {group.neurons: group for group in self.groups}
        self.n_slots = max((group.stop for group in self.groups), default=0)
        #: For each neuron, its slot and its group.
        self.slot, self.group_of = np.zeros_like(grouping.group_of), grouping.group_of
        for group in self.groups:
            self.slot[group.members] = group.slots
        #: The record of the first value that is not finite. See `soundness`.
        self.fault = np.zeros(FAULT_LANES + WIDTH, np.int32)
        taken = np.zeros(self.n_slots, bool)
        taken[self.slot] = True
        self.occupied = np.packbits(taken, bitorder="little").view(np.int64)
        self.starts_at_random = any(group.code.initial.is_random for group in self.modelled)
        #: Whatever the users of this layout have worked out from it.
        self.kept: dict[Any, Any] = {}

    @cached_property
    def fixed_start(self) -> tuple[dict[PlacedGroup, Values], IntArray]:
        """The result of `start`, if that draws no random number."""
        return self.start(None)

    def start(self, rng: np.random.Generator | None) -> tuple[dict[PlacedGroup, Values], IntArray]:
        """The starting values of each group, and the bytes that hold them."""
        values, state = dict[PlacedGroup, Values](), np.zeros(self.size, np.uint8)
        for group in self.modelled:
            values[group] = group.first_values(rng)
            group.write(values[group], state)
        return values, state

    @cached_property
    def too_slow_for_float32(self) -> list[str]:
        """What a message calls each variable whose steps single precision would lose."""
        found = []
        for group in self.modelled:
            starts = {f"own.{k}": v for k, v in group.first_values(np.random.default_rng(0)).items()}
            code, size = group.code, len(group.members)
            names = slow_variables(code.start + code.update, starts, size, code.integrated)
            found += [f"{name} in {group.name}" for name in names]
        return found

    def take_fault(self) -> str:
        """The sentence for the fault that is on record. The record is then empty."""
        record, self.fault[:] = self.fault.tolist(), 0
        lane = max(record[FAULT_BITS].bit_length() - 1, 0)
        slot = record[FAULT_SLOT] + lane
        group = next(each for each in self.modelled if slot < each.stop)
        variable = group.code.integrated[record[FAULT_LANES + lane] - 1]
        kind, time_ms = (
            group.neurons.types[group.slots.searchsorted(slot)],
            (record[FAULT_STEP] - 1) * self.dt_ms,
        )
        return not_finite(variable, f'a neuron of the type "{kind}"', time_ms)

    def stripes(self, n_parts: int) -> list[tuple[int, int, int]]:
        """The first slot, the end and the part of each stripe. Each part has an even share of each group."""
        if n_parts == 1:
            return [(0, self.input_word * WORD, 0)]
        stripes: list[tuple[int, int, int]] = []
        for group in self.modelled:
            even = np.linspace(group.start, group.stop, n_parts + 1)[1:-1]
            cuts = np.rint(even / WORD).astype(int) * WORD
            for start, stop in pairwise([group.start, *cuts.tolist(), group.stop]):
                stripes += [(start, stop, len(stripes) % n_parts)] * (start < stop)
        return stripes

    def owners(self, n_parts: int) -> IntArray:
        """The part that owns each neuron."""
        part = np.zeros(self.n_slots, np.int32)
        for start, stop, owner in self.stripes(n_parts):
            part[start:stop] = owner
        return part[self.slot]


_layouts: WeakKeyDictionary[Grouping, dict[str, StateLayout]] = WeakKeyDictionary()


def state_layout_of(grouping: Grouping, dt_ms: float, real: str) -> StateLayout:
    """The layout of the state of some groups, kept for as long as they live."""
    kept = _layouts.setdefault(grouping, {})
    if real not in kept:
        kept[real] = StateLayout(grouping, dt_ms, real)
    return kept[real]
