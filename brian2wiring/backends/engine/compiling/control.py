"""Writes a routine's loops and branches, and the arithmetic of its indices, as one would write Python."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from llvmlite import ir

from brian2wiring.backends.engine.compiling.machine_code import ENTRY
from brian2wiring.backends.engine.compiling.vectors import BOOL, BYTE, DOUBLE, LONG


@dataclass(frozen=True, eq=False)
class Word:
    """One integer of 64 bits, one double or one truth value. Python's operators write the instruction."""

    builder: ir.IRBuilder
    value: ir.Value

    def _like(self, other: Word | float) -> ir.Value:
        return other.value if isinstance(other, Word) else self.value.type(other)

    def _combined(self, whole: str, real: str, other: Word | float) -> Word:
        operation = getattr(self.builder, real if self.value.type == DOUBLE else whole)
        return Word(self.builder, operation(self.value, self._like(other)))

    def _compared(self, relation: str, other: Word | float) -> Word:
        compare = self.builder.fcmp_ordered if self.value.type == DOUBLE else self.builder.icmp_signed
        return Word(self.builder, compare(relation, self.value, self._like(other)))

    def __add__(self, other: Word | float) -> Word:
        return self._combined("add", "fadd", other)

    def __sub__(self, other: Word | float) -> Word:
        return self._combined("sub", "fsub", other)

    def __mul__(self, other: Word | float) -> Word:
        return self._combined("mul", "fmul", other)

    def __truediv__(self, other: Word | float) -> Word:
        return self._combined("sdiv", "fdiv", other)

    def __mod__(self, other: Word | int) -> Word:
        return self._combined("srem", "frem", other)

    def __and__(self, other: Word | int) -> Word:
        return self._combined("and_", "", other)

    def __or__(self, other: Word | int) -> Word:
        return self._combined("or_", "", other)

    def __lt__(self, other: Word | float) -> Word:
        return self._compared("<", other)

    def __le__(self, other: Word | float) -> Word:
        return self._compared("<=", other)

    def __gt__(self, other: Word | float) -> Word:
        return self._compared(">", other)

    def __ge__(self, other: Word | float) -> Word:
        return self._compared(">=", other)

    def equals(self, other: Word | float) -> Word:
        """Whether the two are equal."""
        return self._compared("==", other)

    def choose(self, chosen: Word, otherwise: Word | float) -> Word:
        """The first value if this one is true, and else the second."""
        return Word(self.builder, self.builder.select(self.value, chosen.value, chosen._like(otherwise)))

    def least(self, other: Word | float) -> Word:
        """The smaller of the two."""
        return (self < other).choose(self, other)

    def most(self, other: Word | float) -> Word:
        """The greater of the two."""
        return (self > other).choose(self, other)

    def as_real(self) -> Word:
        """An integer as a double."""
        return Word(self.builder, self.builder.sitofp(self.value, DOUBLE))

    def as_array(self, element: ir.Type = LONG) -> Array:
        """The array at this address."""
        return Array(self.builder, self.builder.inttoptr(self.value, element.as_pointer()), element)


@dataclass(frozen=True, eq=False)
class Array:
    """Numbers in memory. Integers are signed. All are widened and narrowed as they are read and written."""

    builder: ir.IRBuilder
    start: ir.Value
    element: ir.Type

    def pointer(self, index: Word | int, to: ir.Type | None = None) -> ir.Value:
        """The address of an entry, perhaps as that of a vector."""
        entry = self.builder.gep(self.start, [index.value if isinstance(index, Word) else LONG(index)])
        return entry if to is None else self.builder.bitcast(entry, to.as_pointer())

    def after(self, index: Word | int) -> Array:
        """The rest of the array from an entry on."""
        return Array(self.builder, self.pointer(index), self.element)

    def __getitem__(self, index: Word | int) -> Word:
        value = self.builder.load(self.pointer(index))
        if isinstance(self.element, ir.IntType):
            return Word(self.builder, self.builder.sext(value, LONG))
        return Word(self.builder, self.builder.fpext(value, DOUBLE))

    def __setitem__(self, index: Word | int, given: Word | float) -> None:
        value = given.value if isinstance(given, Word) else self.element(given)
        if value.type == DOUBLE:
            value = self.builder.fptrunc(value, self.element)
        elif value.type != self.element:
            value = (self.builder.zext if value.type == BOOL else self.builder.trunc)(value, self.element)
        self.builder.store(value, self.pointer(index))


class Variable:
    """A local variable, which LLVM keeps in a register."""

    def __init__(self, place: Array) -> None:
        self._place = place

    @property
    def value(self) -> Word:
        """What it holds."""
        return self._place[0]

    @value.setter
    def value(self, given: Word | float) -> None:
        self._place[0] = given


class Writer:
    """Writes one routine, whose named arguments lie in one array of 64-bit entries.

    ``before`` writes what runs once, at its start, and ``builder`` all the rest.
    """

    def __init__(self, signature: ir.FunctionType, place_of_arguments: int = 0) -> None:
        self.function = ir.Function(ir.Module(), signature, ENTRY)
        self.before, self.builder = (ir.IRBuilder(self.function.append_basic_block()) for _ in range(2))
        self._given = self.before.bitcast(self.function.args[place_of_arguments], LONG.as_pointer())
        self.arguments: dict[str, ir.Value] = {}

    def argument(self, name: str) -> ir.Value:
        """An argument, as an integer."""
        if name not in self.arguments:
            self.arguments[name] = self.before.load(self.before.gep(self._given, [LONG(len(self.arguments))]))
        return self.arguments[name]

    def address(self, name: str, element: ir.Type = BYTE) -> ir.Value:
        """An argument that is the address of an array."""
        return self.before.inttoptr(self.argument(name), element.as_pointer())

    def word(self, given: str | int | ir.Value, element: ir.Type = LONG) -> Word:
        """An argument by its name, which may hold the bits of a double; or a number; or a computed value."""
        if isinstance(given, str):
            return Word(self.builder, self.before.bitcast(self.argument(given), element))
        return Word(self.builder, given if isinstance(given, ir.Value) else element(given))

    def array(self, name: str, element: ir.Type = LONG) -> Array:
        """The array that an argument is the address of."""
        return Array(self.builder, self.address(name, element), element)

    def variable(self, first: Word | int) -> Variable:
        """A new local variable."""
        element = first.value.type if isinstance(first, Word) else LONG
        variable = Variable(Array(self.builder, self.before.alloca(element), element))
        variable.value = first
        return variable

    @contextmanager
    def when(self, condition: Word, likely: bool | None = None) -> Iterator[None]:
        """What is written inside runs only if the condition holds."""
        with self.builder.if_then(condition.value, likely):
            yield

    def either(self, condition: Word, chosen: Callable[[], None], otherwise: Callable[[], None]) -> None:
        """What the first function writes runs if the condition holds, and else what the second writes."""
        with self.builder.if_else(condition.value) as branches:
            for branch, write in zip(branches, (chosen, otherwise), strict=True):
                with branch:
                    write()

    @contextmanager
    def as_long_as(self, condition: Callable[[], Word]) -> Iterator[Callable[[Word], None]]:
        """What is written inside is repeated. It gets a function that leaves the loop on a condition."""
        builder = self.builder
        test, body, after = (builder.append_basic_block() for _ in range(3))

        def leave_if(reason: Word) -> None:
            builder.cbranch(reason.value, after, rest := builder.append_basic_block())
            builder.position_at_end(rest)

        builder.branch(test)
        builder.position_at_end(test)
        builder.cbranch(condition().value, body, after)
        builder.position_at_end(body)
        yield leave_if
        builder.branch(test)
        builder.position_at_end(after)

    @contextmanager
    def counting(self, start: Word | int, stop: Word, step: int = 1) -> Iterator[Word]:
        """What is written inside runs for each number of a range."""
        counter = self.variable(start)
        with self.as_long_as(lambda: counter.value < stop):
            yield (current := counter.value)
            counter.value = current + step

    def module(self, result: Word | None = None) -> ir.Module:
        """End the routine."""
        self.before.branch(self.function.blocks[1])
        if result is None:
            self.builder.ret_void()
        else:
            self.builder.ret(result.value)
        return self.function.module
