"""Turns code into routines of machine code, each a loop over neurons, spikes or synapses.

Every routine has the same C signature: the state of a trial, its own arguments, the step, the trial's random
key, a list of items, and their number. Sizes, places and parameters are arguments, so new wiring and new
values compile nothing. Only syntax trees are read here, and no text of a model is ever run.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import cache, lru_cache
from itertools import count
from typing import Literal

import numpy as np
from llvmlite import ir

from brian2wiring.backends.engine.compiling.control import Writer
from brian2wiring.backends.engine.compiling.expressions import Expressions
from brian2wiring.backends.engine.compiling.functions import FUNCTIONS
from brian2wiring.backends.engine.compiling.machine_code import compiled, vector_bytes
from brian2wiring.backends.engine.compiling.randoms import Draws, stream_key
from brian2wiring.backends.engine.compiling.routine import Routine
from brian2wiring.backends.engine.compiling.vectors import (
    BOOL,
    BYTE,
    DOUBLE,
    FLOAT,
    INT,
    LONG,
    Lanes,
    Vector,
    prefetch,
)
from brian2wiring.backends.engine.soundness import FAULT, FAULT_BITS, FAULT_LANES, FAULT_SLOT, FAULT_STEP
from brian2wiring.lowering.code import (
    FIRED,
    LAST_SPIKE,
    NEVER,
    NOT_REFRACTORY,
    Code,
    evaluated,
    hoisted,
)

#: The fewest neurons that one pass of a loop handles. Their truth values fill a byte.
WIDTH = 8
#: The entries of a chunk of scattered synapses, and of a row of synapses onto neighbours.
CHUNK, ROW = 8, 16
CACHE_LINE = 64
#: How many items ahead a routine asks for memory, and so how far past their end a list must be readable.
LOOKAHEAD = 32

#: ``range`` goes from ``start`` to ``stop``, several lanes at a time, and ``items`` through the list.
#: The last two go through the array ``order``: its first ``stop`` entries, or those that the items name.
Loop = Literal["range", "items", "ordered range", "ordered items"]
_REALS = {"float32": FLOAT, "float64": DOUBLE}


@lru_cache(maxsize=4096)
def routine_of(
    code: Code, loop: Loop, dtype: str, known: tuple[str, ...] = (), fixed_w: bool = False
) -> Routine:
    """Compile code.

    The argument named like a stored variable is the byte in the state at which its values begin. ``pre`` and
    ``post`` are arrays with the slot of each synapse's neurons. Code for neurons is told their number ``N``.
    ``stream`` tells the random numbers of this code from all others, and ``number`` those of synapses.
    The constants that are ``known`` are given when the routine is bound. With ``fixed_w``, ``own.w`` is an
    array that all trials share.
    """
    remaining, formulas = hoisted(code, known)
    samples = {**code.numbers, **{name: 1 if name == "N" else 1.0 for name in known}}
    kinds = {name: np.asarray(evaluated(tree, samples)).dtype.kind for name, tree in formulas.items()}
    writer = _CodeWriter(remaining, formulas, kinds, _REALS[dtype], fixed_w)
    writer.write(loop, of_neurons="N" in samples)
    return replace(writer.finished(), formulas=formulas, numbers=code.numbers)


@cache
def adding_rows(dtype: str) -> Routine:
    """The routine that adds each item's row of ``amounts`` to the state, from its entry of ``targets`` on."""
    writer, real = _Writer(), _REALS[dtype]
    builder, row = writer.builder, ir.VectorType(real, ROW)
    with writer.looping(LONG(0), writer.n_items) as place:
        item = writer.index_at(writer.items, place)
        into = writer.pointer(writer.state, real, writer.index_at(writer.address("targets"), item), row)
        amounts = builder.load(writer.pointer(writer.address("amounts"), row, item), align=4)
        total = builder.fadd(builder.load(into, align=4), amounts)
        builder.store(total, into, align=4)
    return writer.finished()


@cache
def adding_chunks(dtype: str, held: bool) -> Routine:
    """The routine that adds, for each item, one of ``chunks``: places in the state, and then their amounts.

    If the variable is ``held``, refractory neurons are spared: bit 0 at the byte ``flags`` stands for place
    0.
    """
    writer, real = _Writer(), _REALS[dtype]
    builder, size = writer.builder, CHUNK * (4 + np.dtype(dtype).itemsize)

    def chunk_at(place: ir.Value) -> ir.Value:
        start = builder.mul(writer.index_at(writer.items, place), LONG(size))
        return builder.gep(writer.address("chunks"), [start])

    def fetch(place: ir.Value) -> None:
        for offset in range(0, size, CACHE_LINE):
            prefetch(builder, builder.gep(chunk_at(place), [LONG(offset)]))

    with writer.looping(LONG(0), LONG(LOOKAHEAD)) as place:
        fetch(place)
    with writer.looping(LONG(0), writer.n_items) as place:
        fetch(builder.add(place, LONG(LOOKAHEAD)))
        chunk = chunk_at(place)
        for entry in range(CHUNK):
            target = writer.index_at(chunk, LONG(entry))
            amount = builder.load(writer.pointer(builder.gep(chunk, [LONG(4 * CHUNK)]), real, LONG(entry)))
            if held:
                # A product, since a choice would become a branch that cannot be foreseen.
                is_free = writer.bit(writer.in_state("flags"), target)
                bits = builder.bitcast(amount, INT if real == FLOAT else LONG)
                amount = builder.bitcast(builder.mul(bits, builder.zext(is_free, bits.type)), real)
            into = writer.pointer(writer.state, real, target)
            builder.store(builder.fadd(builder.load(into), amount), into)
    return writer.finished()


class _Writer(Writer):
    """Writes one routine of the engine's signature."""

    def __init__(self) -> None:
        bytes_ = BYTE.as_pointer()
        super().__init__(ir.FunctionType(ir.VoidType(), [bytes_, bytes_, LONG, LONG, bytes_, LONG]), 1)
        # Unrolled loops are slower on the few spikes of a step, and slower to compile.
        self.function.attributes.add("optsize")
        self.state, _, self.now, self.key, self.items, self.n_items = self.function.args

    def in_state(self, name: str) -> ir.Value:
        """The address of an argument that is a byte of the state."""
        return self.before.gep(self.state, [self.argument(name)])

    def pointer(
        self, start: ir.Value, element: ir.Type, index: ir.Value, to: ir.Type | None = None
    ) -> ir.Value:
        """The address of an entry of an array, perhaps as that of a vector."""
        entry = self.builder.gep(self.builder.bitcast(start, element.as_pointer()), [index])
        return self.builder.bitcast(entry, (to or element).as_pointer())

    def index_at(self, start: ir.Value, index: ir.Value) -> ir.Value:
        """An entry of an array of unsigned 32-bit numbers."""
        return self.builder.zext(self.builder.load(self.pointer(start, INT, index)), LONG)

    def byte_of(self, start: ir.Value, index: ir.Value) -> ir.Value:
        """The address of the byte that holds an entry of an array of bits."""
        return self.builder.gep(start, [self.builder.lshr(index, LONG(3))])

    def bit(self, start: ir.Value, index: ir.Value) -> ir.Value:
        """An entry of an array of bits."""
        builder = self.builder
        byte = builder.zext(builder.load(self.byte_of(start, index)), LONG)
        return builder.trunc(builder.lshr(byte, builder.and_(index, LONG(7))), BOOL)

    @contextmanager
    def looping(self, start: ir.Value, stop: ir.Value, step: int = 1) -> Iterator[ir.Value]:
        """What is written inside runs for each index of a range."""
        with self.counting(self.word(start), self.word(stop), step) as index:
            yield index.value

    def finished(self) -> Routine:
        """Compile what was written."""
        return Routine(compiled(self.module()), tuple(self.arguments))


class _CodeWriter(_Writer, Expressions):
    """Writes the routine for a block of code."""

    def __init__(
        self,
        code: Code,
        formulas: Mapping[str, ast.expr],
        kinds: Mapping[str, str],
        real: ir.Type,
        fixed_w: bool,
    ) -> None:
        super().__init__()
        self._code, self._formulas, self._fixed_w = code, kinds, fixed_w
        self._steps = {name for name, tree in formulas.items() if ast.unparse(tree) == "dt"}
        self._lanes, self._once = Lanes(self.builder, 1, real), Lanes(self.before, 1, DOUBLE)
        self._elements = {"bool": BOOL, "int": INT, "real": real, "time": DOUBLE}
        #: What the names hold so far. Those that are the same in all lanes have one lane.
        self._values: dict[str, Vector] = {}
        self._places = count()

    def write(self, loop: Loop, of_neurons: bool) -> None:
        """Write the loop."""
        is_listed = loop.endswith("items")
        start = self.argument("start") if loop == "range" else LONG(0)
        stop = self.n_items if is_listed else self.argument("stop")
        self._of_neurons = of_neurons
        if loop == "range" and all(each.target != FAULT for each in self._code.assignments):
            widest = max(2 * vector_bytes() // (4 if self._lanes.real == FLOAT else 8), WIDTH)
            rest = self.builder.sub(stop, self.builder.and_(self.builder.sub(stop, start), LONG(widest - 1)))
            self._write_loop(loop, start, rest, widest)
            start = rest
        self._write_loop(loop, start, stop, WIDTH if loop == "range" else 1)

    def _write_loop(self, loop: Loop, start: ir.Value, stop: ir.Value, width: int) -> None:
        self._lanes, self._values, self._places = replace(self._lanes, width=width), {}, count()
        with self.looping(start, stop, width) as place:
            index = self.index_at(self.items, place) if loop.endswith("items") else place
            index = self.index_at(self.address("order"), index) if loop.startswith("ordered") else index
            self._index = index
            for each in self._code.assignments:
                lanes = self._once if each.scalar else self._lanes
                value = self.value(each.value, lanes)
                keeps_type = each.target not in self._code.cells and each.kind == "int" and value.is_whole
                element = DOUBLE if each.scalar and each.kind == "real" else self._elements[each.kind]
                self._values[each.target] = value if keeps_type else value.to(element)
            for name in sorted(self._code.written):
                self._store(name, self._values[name])
            if FIRED in self._values:
                self._store_bits(self.named(FIRED, self._lanes), self.byte_of(self.items, index))
            if FAULT in self._values:
                self._record_fault(self.named(FAULT, self._lanes))

    def _store_bits(self, truths: Vector, byte: ir.Value) -> None:
        bits = truths.bits()
        self.builder.store(bits, self.builder.bitcast(byte, bits.type.as_pointer()), align=1)

    def _record_fault(self, fault: Vector) -> None:
        """Fill the array ``fault`` if it is empty, and a lane with a bit in ``occupied`` has a fault."""
        builder, record = self.builder, self.address("fault")
        bits = builder.and_(
            (fault > 0).bits(), builder.load(self.byte_of(self.address("occupied"), self._index))
        )
        with builder.if_then(builder.icmp_unsigned("!=", bits, BYTE(0)), likely=False):
            is_first = builder.icmp_unsigned("==", self.index_at(record, LONG(FAULT_STEP)), LONG(0))
            with builder.if_then(is_first):
                entries = {FAULT_SLOT: self._index, FAULT_BITS: builder.zext(bits, LONG)}
                for place, value in (entries | {FAULT_STEP: builder.add(self.now, LONG(1))}).items():
                    builder.store(builder.trunc(value, INT), self.pointer(record, INT, LONG(place)))
                lanes = self.pointer(record, INT, LONG(FAULT_LANES), fault.value.type)
                builder.store(fault.value, lanes, align=4)

    def called(self, name: str, arguments: list[ast.expr], lanes: Lanes) -> Vector:
        match name, arguments:
            case "timestep", [ast.BinOp(ast.Name("t"), ast.Sub(), ast.Name(last)), ast.Name(step)] if (
                last.endswith(f".{LAST_SPIKE}") and last not in self._code.written and step in self._steps
            ):
                return lanes.spread(self.before.trunc(self.now, INT)) - self._load(last)
            case "poisson", [ast.Name(mean)] if mean in self._formulas:
                table = self.address(f"poisson {mean}", INT)
                return self._draws().count_from(table, replace(lanes, builder=self.before))
        values = [self.value(each, lanes) for each in arguments]
        return (FUNCTIONS.get(name) or getattr(self._draws(), name))(*values)

    def _draws(self) -> Draws:
        """The random numbers of the present neurons or synapses."""
        first = self._index if self._of_neurons else self.index_at(self.address("number"), self._index)

        def next_key() -> ir.Value:
            place = self.before.add(
                self.before.shl(self.argument("stream"), LONG(32)), LONG(next(self._places))
            )
            return stream_key(self.before, self.key, self.now, place)

        return Draws(self._lanes, self.builder.trunc(first, INT), next_key)

    def named(self, name: str, lanes: Lanes) -> Vector:
        if name not in self._values:
            self._values[name] = self._first_value(name)
        value = self._values[name]
        if value.lanes is lanes:
            return value
        adapts = value.element == DOUBLE and name != "t"
        return replace(replace(lanes, builder=self.before).spread(value.lane(0), adapts), lanes=lanes)

    def _first_value(self, name: str) -> Vector:
        """The value of a name that the code has not assigned."""
        lanes, once = self._lanes, self._once
        if name == "dt":
            return once.spread(self.argument(name)).cast("bitcast", DOUBLE)
        if name == "t":
            return once.spread(self.now) * self.named("dt", once)
        if name in self._formulas:
            given, kind = once.spread(self.argument(name)), self._formulas[name]
            return given.cast("bitcast", DOUBLE) if kind == "f" else given.to(BOOL if kind == "b" else INT)
        stored = self._load(name)
        if name.endswith(f".{LAST_SPIKE}"):
            return lanes.choose(stored < 0, NEVER, stored.to(DOUBLE) * self.named("dt", lanes))
        return stored.to(self._elements[self._code.cells[name]])

    def _place(self, name: str) -> tuple[ir.Value, ir.Value]:
        """Where a variable's values begin, and the index of the present one."""
        side = name.partition(".")[0]
        start = self.address(name) if name == "own.w" and self._fixed_w else self.in_state(name)
        return start, self._index if side == "own" else self.index_at(self.address(side), self._index)

    def _pointer(self, name: str) -> ir.Value:
        """The address of a variable's present values. Of the last spike, the step is stored."""
        kind = self._code.cells[name]
        element = INT if kind == "bool" or name.endswith(f".{LAST_SPIKE}") else self._elements[kind]
        start, index = self._place(name)
        return self.pointer(start, element, index, ir.VectorType(element, self._lanes.width))

    def _load(self, name: str) -> Vector:
        """A variable, as it is stored."""
        lanes, builder = self._lanes, self.builder
        if not name.endswith(f".{NOT_REFRACTORY}"):
            return Vector(lanes, builder.load(self._pointer(name), align=4))
        if lanes.width == 1:
            return lanes.spread(self.bit(*self._place(name)))
        address = builder.bitcast(self.byte_of(*self._place(name)), ir.IntType(lanes.width).as_pointer())
        bits = builder.zext(builder.load(address, align=1), INT)
        return (lanes.spread(bits) & lanes.constant([1 << lane for lane in range(lanes.width)], INT)).to(BOOL)

    def _store(self, name: str, value: Vector) -> None:
        """Store a variable. Whether neurons are refractory takes a bit for each."""
        if name.endswith(f".{NOT_REFRACTORY}"):
            self._store_bits(value, self.byte_of(*self._place(name)))
        elif name.endswith(f".{LAST_SPIKE}"):
            self.builder.store(
                self._lanes.spread(self.builder.trunc(self.now, INT)).value, self._pointer(name), align=4
            )
        else:
            stored = value.to(INT) if value.element == BOOL else value
            self.builder.store(stored.value, self._pointer(name), align=4)
