"""Arithmetic that writes LLVM's instructions for vectors.

LLVM fits vectors of any width to the processor. No instruction is allowed to reorder or fuse arithmetic,
so the results are those of IEEE 754, as in NumPy.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from llvmlite import ir

from brian2wiring.backends.engine.compiling.machine_code import vector_bytes

BOOL, BYTE, INT, LONG = (ir.IntType(bits) for bits in (1, 8, 32, 64))
FLOAT, DOUBLE = ir.FloatType(), ir.DoubleType()

_WIDENING = (BOOL, INT, LONG, FLOAT, DOUBLE)


@dataclass(frozen=True)
class Lanes:
    """Where instructions are written, how many numbers each handles, and the type of a real number."""

    builder: ir.IRBuilder
    width: int
    real: ir.Type

    def constant(self, number: Any, element: ir.Type) -> Vector:
        """The same number in every lane, or a list with one for each."""
        numbers = number if isinstance(number, list) else [number] * self.width
        plain = int if isinstance(element, ir.IntType) else float
        return Vector(self, ir.VectorType(element, self.width)([element(plain(each)) for each in numbers]))

    def of(self, value: Vector | float) -> Vector:
        """A vector as it is, or a number of Python as one."""
        if isinstance(value, Vector):
            return value
        if isinstance(value, int):
            return self.constant(
                value, BOOL if isinstance(value, bool) else INT if abs(value) < 2**31 else LONG
            )
        return replace(self.constant(value, DOUBLE), adapts=True)

    def spread(self, scalar: ir.Value, adapts: bool = False) -> Vector:
        """One computed value in every lane."""
        first = self.builder.insert_element(ir.VectorType(scalar.type, self.width)(None), scalar, INT(0))
        return Vector(self, self.builder.shuffle_vector(first, first, self.constant(0, INT).value), adapts)

    def gathered(self, scalars: list[ir.Value]) -> Vector:
        """One computed value for each lane."""
        vector = ir.VectorType(scalars[0].type, self.width)(None)
        for lane, scalar in enumerate(scalars):
            vector = self.builder.insert_element(vector, scalar, INT(lane))
        return Vector(self, vector)

    def alike(self, *values: Vector | float, fractional: bool = False) -> list[Vector]:
        """The values in the narrowest type that serves them all."""
        vectors = [self.of(value) for value in values]
        fixed = [each.element for each in vectors if not each.adapts]
        element = max(fixed, key=_WIDENING.index, default=BOOL)
        if isinstance(element, ir.IntType) and (fractional or len(fixed) < len(vectors)):
            element = self.real
        return [each.to(element) for each in vectors]

    def choose(self, condition: Vector, chosen: Vector | float, otherwise: Vector | float) -> Vector:
        """In each lane, one of two values."""
        first, second = self.alike(chosen, otherwise)
        truth = condition.to(BOOL).value
        is_single_real = self.width == 1 and not first.is_whole
        if is_single_real and not isinstance(truth, ir.FCMPInstr) and vector_bytes() < 64:
            return self._choose_by_bits(*(Vector(self, each) for each in (truth, first.value, second.value)))
        return Vector(self, self.builder.select(truth, first.value, second.value))

    def _choose_by_bits(self, condition: Vector, chosen: Vector, otherwise: Vector) -> Vector:
        """Without AVX-512, a flag that chooses a single real would be a branch that cannot be foreseen."""
        whole = INT if chosen.element == FLOAT else LONG
        mask = self.builder.sext(condition.lane(0), whole)
        # An empty piece of assembly keeps LLVM from making a choice of this again.
        hidden = self.builder.asm(ir.FunctionType(whole, [whole]), "", "=r,0", [mask], side_effect=False)
        one, other = chosen.cast("bitcast", whole), otherwise.cast("bitcast", whole)
        return (other ^ (one ^ other) & self.spread(hidden)).cast("bitcast", chosen.element)


@dataclass(frozen=True, eq=False)
class Vector:
    """A number in each lane. Python's operators write the instruction, in the wider of two types."""

    lanes: Lanes
    value: ir.Value
    #: Whether it is a constant in double precision that takes the precision of what it is combined with.
    adapts: bool = False

    @property
    def element(self) -> ir.Type:
        """The type of one lane."""
        return self.value.type.element

    @property
    def is_whole(self) -> bool:
        """Whether it holds integers or truth values."""
        return isinstance(self.element, ir.IntType)

    def to(self, element: ir.Type) -> Vector:
        """The values in another type. Fractions are cut off, and any number but 0 is true."""
        own, to_whole = self.element, isinstance(element, ir.IntType)
        if own == element:
            return replace(self, adapts=False)
        if element == BOOL:
            return self.compared("!=", 0)
        widens = _WIDENING.index(element) > _WIDENING.index(own)
        if own == BOOL:
            how = "zext" if to_whole else "uitofp"
        elif self.is_whole:
            how = "sitofp" if not to_whole else "sext" if widens else "trunc"
        else:
            how = "fptosi" if to_whole else "fpext" if widens else "fptrunc"
        return self.cast(how, element)

    def cast(self, how: str, element: ir.Type) -> Vector:
        """The result of one of LLVM's conversions."""
        convert = getattr(self.lanes.builder, how)
        return Vector(self.lanes, convert(self.value, ir.VectorType(element, self.lanes.width)))

    def combined(self, whole: str, fractional: str, other: Vector | float) -> Vector:
        """The result of one of LLVM's operations on two values."""
        first, second = self.lanes.alike(self, other, fractional=not whole)
        operation = getattr(self.lanes.builder, whole if first.is_whole else fractional)
        return Vector(self.lanes, operation(first.value, second.value))

    def compared(self, relation: str, other: Vector | float) -> Vector:
        """Whether a relation holds. With NaN, only ``!=`` does."""
        first, second = self.lanes.alike(self, other)
        builder = self.lanes.builder
        if first.is_whole:
            compare = builder.icmp_unsigned if first.element == BOOL else builder.icmp_signed
        else:
            compare = builder.fcmp_unordered if relation == "!=" else builder.fcmp_ordered
        return Vector(self.lanes, compare(relation, first.value, second.value))

    def intrinsic(self, name: str) -> Vector:
        """One of LLVM's functions of a real number."""
        (real,) = self.lanes.alike(self, fractional=True)
        full_name = f"llvm.{name}.v{self.lanes.width}{real.element.intrinsic_name}"
        return Vector(self.lanes, call(self.lanes.builder, full_name, real.value.type, real.value))

    def lane(self, index: int) -> ir.Value:
        """The value of one lane."""
        return self.lanes.builder.extract_element(self.value, INT(index))

    def bits(self) -> ir.Value:
        """Truth values as one integer, with a bit for each lane."""
        return self.lanes.builder.bitcast(self.value, ir.IntType(self.lanes.width))

    def anywhere(self) -> ir.Value:
        """Whether any lane is true."""
        return self.lanes.builder.icmp_unsigned("!=", bits := self.bits(), bits.type(0))

    def loaded_from(self, address: ir.Value, element: ir.Type) -> Vector:
        """Memory in the lanes that are true, and 0 in the others, which are not read."""
        vector = ir.VectorType(element, self.lanes.width)
        name = f"llvm.masked.load.v{vector.count}{element.intrinsic_name}.p0"
        return Vector(
            self.lanes, call(self.lanes.builder, name, vector, address, INT(1), self.value, vector(None))
        )

    def store_at(self, address: ir.Value, values: Vector) -> None:
        """Store the lanes that are true."""
        name = f"llvm.masked.store.v{self.lanes.width}{values.element.intrinsic_name}.p0"
        call(self.lanes.builder, name, ir.VoidType(), values.value, address, INT(1), self.value)

    def __add__(self, other: Vector | float) -> Vector:
        return self.combined("add", "fadd", other)

    def __sub__(self, other: Vector | float) -> Vector:
        return self.combined("sub", "fsub", other)

    def __mul__(self, other: Vector | float) -> Vector:
        return self.combined("mul", "fmul", other)

    def __truediv__(self, other: Vector | float) -> Vector:
        return self.combined("", "fdiv", other)

    def __neg__(self) -> Vector:
        return self * -1

    def __and__(self, other: Vector | int) -> Vector:
        return self.combined("and_", "", other)

    def __or__(self, other: Vector | int) -> Vector:
        return self.combined("or_", "", other)

    def __xor__(self, other: Vector | int) -> Vector:
        return self.combined("xor", "", other)

    def __rshift__(self, other: int) -> Vector:
        return self.combined("lshr", "", other)

    def __lshift__(self, other: int) -> Vector:
        return self.combined("shl", "", other)

    def __invert__(self) -> Vector:
        return self.to(BOOL) ^ True

    def __lt__(self, other: Vector | float) -> Vector:
        return self.compared("<", other)

    def __gt__(self, other: Vector | float) -> Vector:
        return self.compared(">", other)


def call(builder: ir.IRBuilder, name: str, result: ir.Type, *arguments: ir.Value) -> ir.Value:
    """Call a function of LLVM or of the C library."""
    signature = ir.FunctionType(result, [each.type for each in arguments])
    function = builder.module.globals.get(name) or ir.Function(builder.module, signature, name)
    return builder.call(function, arguments)


def prefetch(builder: ir.IRBuilder, address: ir.Value) -> None:
    """Ask for a cache line, without waiting for it."""
    call(builder, "llvm.prefetch.p0", ir.VoidType(), address, INT(0), INT(3), INT(1))
