"""Compiles a scalar JAX function to vector instructions, which numba's kernels then call.

JAX derives a neuron's step backwards, but its own loop over time spends far longer between operations
than in them, because a network is small. So the traced function is translated here, one operation at a
time, into LLVM's generic vectors, which LLVM fits to the processor.
"""

import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import jax
import llvmlite.binding as llvm
import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.core.registry import cpu_target

from brian2wiring import UnsupportedError
from skeletons.gradients.kernels import LANES

_ARITHMETIC = {"add": "fadd", "add_any": "fadd", "sub": "fsub", "mul": "fmul", "div": "fdiv", "rem": "frem"}
_LOGIC = {"and": "and_", "or": "or_", "xor": "xor", "not": "not_", "neg": "fneg"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_INTRINSICS = {name: name for name in ("exp", "log", "sqrt", "floor", "ceil", "sin", "cos", "pow")}
_INTRINSICS["abs"] = "fabs"
_FROM_LIBM = ("expm1", "log1p", "tanh", "tan", "sinh", "cosh", "asin", "acos", "atan")
_UNCHANGED = ("stop_gradient", "copy", "copy_p", "broadcast_in_dim")


@dataclass(frozen=True)
class Compiled:
    """A function in memory: ``f(n_units, constants, *inputs, *outputs)``, with arrays given as pointers."""

    address: int
    #: Owns the memory at ``address``.
    engine: Any


def double_precision() -> AbstractContextManager[Any]:
    """A context in which JAX computes in float64."""
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax.experimental import enable_x64  # type: ignore[attr-defined]

    return enable_x64()


def compile_for_lanes(
    function: Callable[..., Sequence[Sequence[Any]]], n_constants: int, rows: Sequence[int], precision: str
) -> Compiled:
    """Compile a function of scalars, to be applied to every lane of many units."""
    with double_precision():
        arguments = [[np.float64(1)] * size for size in (n_constants, *rows)]
        traced, results = jax.make_jaxpr(function, return_shape=True)(*arguments)
    sizes = [*rows, *map(len, results)]
    real = ir.FloatType() if precision == "float32" else ir.DoubleType()
    module, integer = ir.Module(), ir.IntType(64)
    signature = ir.FunctionType(ir.VoidType(), [integer, *[real.as_pointer()] * (1 + len(sizes))])
    step = ir.Function(module, signature, "step")
    builder = ir.IRBuilder(step.append_basic_block())
    writer, (n_units, constants, *arrays) = _Writer(builder, real), step.args
    with cgutils.for_range(builder, n_units) as unit:
        cells = []
        for array, size in zip(arrays, sizes, strict=True):
            rows_of_array = builder.bitcast(array, writer.vector.as_pointer())
            first = builder.gep(rows_of_array, [builder.mul(unit.index, integer(size))])
            cells += [builder.gep(first, [integer(row)]) for row in range(size)]
        given = [
            writer.spread(builder.load(builder.gep(constants, [integer(k)]))) for k in range(n_constants)
        ]
        given += [builder.load(cell, align=4) for cell in cells[: sum(rows)]]
        for value, cell in zip(writer.write(traced, given), cells[sum(rows) :], strict=True):
            builder.store(value, cell, align=4)
    builder.ret_void()
    return _in_memory(module)


def _in_memory(module: ir.Module) -> Compiled:
    """The module's machine code, for the processor that numba compiles for."""
    cpu_target.target_context.codegen()  # This starts LLVM.
    name, features = vars(numba.config)["CPU_NAME"], vars(numba.config)["CPU_FEATURES"]
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=name or llvm.get_host_cpu_name(),
        features=numba.core.codegen.get_host_cpu_features() if features is None else features,
        jit=True,
    )
    module.triple = llvm.get_process_triple()
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(str(module)), machine)
    engine.finalize_object()
    return Compiled(engine.get_function_address("step"), engine)


class _Writer:
    """Writes JAX's operations as operations on vectors. Whole numbers become floats."""

    def __init__(self, builder: ir.IRBuilder, real: ir.Type) -> None:
        self._builder, self._is_single = builder, isinstance(real, ir.FloatType)
        self.vector, self._truths = ir.VectorType(real, LANES), ir.VectorType(ir.IntType(1), LANES)
        self._integers = ir.VectorType(ir.IntType(32), LANES)

    def spread(self, scalar: ir.Value) -> ir.Value:
        """A vector with this value in every lane."""
        first = self._builder.insert_element(self.vector(None), scalar, ir.IntType(32)(0))
        return self._builder.shuffle_vector(first, first, self._integers(None))

    def write(self, traced: Any, arguments: Sequence[ir.Value]) -> list[ir.Value]:
        """The results of a traced function."""
        jaxpr = getattr(traced, "jaxpr", traced)
        values = dict(zip(jaxpr.invars, arguments, strict=True))
        values.update(zip(jaxpr.constvars, map(self._literal, getattr(traced, "consts", ())), strict=True))

        def read(atom: Any) -> ir.Value:
            return self._literal(atom.val) if hasattr(atom, "val") else values[atom]

        for equation in jaxpr.eqns:
            given, options = list(map(read, equation.invars)), equation.params
            if inner := options.get("jaxpr") or options.get("call_jaxpr"):
                values.update(zip(equation.outvars, self.write(inner, given), strict=True))
            else:
                values[equation.outvars[0]] = self._operation(equation.primitive.name, given, options)
        return list(map(read, jaxpr.outvars))

    def _literal(self, value: Any) -> ir.Value:
        if np.asarray(value).dtype == bool:
            return self._truths([int(value)] * LANES)
        return self.vector([float(value)] * LANES)

    def _operation(self, name: str, given: list[ir.Value], options: dict[str, Any]) -> ir.Value:
        builder = self._builder
        if method := _ARITHMETIC.get(name) or _LOGIC.get(name):
            return getattr(builder, method)(*given)
        if name in _COMPARISONS:
            return builder.fcmp_ordered(_COMPARISONS[name], *map(self._as_number, given))
        if name == "exp" and self._is_single:
            return self._quick_exp(*given)
        if name in _INTRINSICS:
            return self._intrinsic(_INTRINSICS[name], *given)
        if name in _FROM_LIBM:
            return self._lane_by_lane(name, *given)
        if name in _UNCHANGED:
            return given[0]
        match name:
            case "select_n":
                return builder.select(given[0], given[2], given[1])
            case "max" | "min":
                return builder.select(builder.fcmp_ordered(">" if name == "max" else "<", *given), *given)
            case "square" | "integer_pow":
                return self._whole_power(given[0], options.get("y", 2))
            case "rsqrt":
                return builder.fdiv(self._literal(1), self._intrinsic("sqrt", *given))
            case "convert_element_type" if options["new_dtype"] != np.dtype(bool):
                return self._as_number(*given)
            case "convert_element_type":
                return builder.fcmp_ordered("!=", self._as_number(*given), self._literal(0))
        raise UnsupportedError(f"it needs the operation {name}")

    def _as_number(self, value: ir.Value) -> ir.Value:
        is_truth = value.type == self._truths
        return self._builder.select(value, self._literal(1), self._literal(0)) if is_truth else value

    def _whole_power(self, base: ir.Value, exponent: int) -> ir.Value:
        power = self._literal(1)
        for bit in f"{abs(exponent):b}":
            power = self._builder.fmul(power, power)
            power = self._builder.fmul(power, base) if bit == "1" else power
        return power if exponent >= 0 else self._builder.fdiv(self._literal(1), power)

    def _call(self, name: str, *given: ir.Value) -> ir.Value:
        signature = ir.FunctionType(given[0].type, [each.type for each in given])
        return self._builder.call(
            cgutils.get_or_insert_function(self._builder.module, signature, name), given
        )

    def _intrinsic(self, name: str, *given: ir.Value) -> ir.Value:
        return self._call(f"llvm.{name}.v{LANES}f{32 if self._is_single else 64}", *given)

    def _lane_by_lane(self, name: str, vector: ir.Value) -> ir.Value:
        for lane in map(ir.IntType(32), range(LANES)):
            result = self._call(name + "f" * self._is_single, self._builder.extract_element(vector, lane))
            vector = self._builder.insert_element(vector, result, lane)
        return vector

    def _quick_exp(self, x: ir.Value) -> ir.Value:
        """exp(x) as 2^n · exp(r), to the precision of float32. LLVM's own takes one lane at a time."""
        builder, number = self._builder, self._literal
        x = self._operation("min", [self._operation("max", [x, number(-80)], {}), number(80)], {})
        n = self._intrinsic("floor", builder.fadd(builder.fmul(x, number(1 / math.log(2))), number(0.5)))
        rest, series = builder.fsub(x, builder.fmul(n, number(math.log(2)))), number(1 / math.factorial(6))
        for order in range(5, -1, -1):
            series = builder.fadd(builder.fmul(series, rest), number(1 / math.factorial(order)))
        exponent = builder.shl(builder.fptosi(n, self._integers), self._integers([23] * LANES))
        return builder.bitcast(builder.add(builder.bitcast(series, self._integers), exponent), self.vector)
