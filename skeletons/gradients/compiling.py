"""Compiles a scalar JAX function to vector instructions, which numba's kernels then call.

JAX derives a neuron's step backwards, but its own loop over time spends far longer between operations
than in them, because a network is small. So the traced function is handed, one operation at a time, to the
engine's writer of vectors.

This module alone reads JAX's traces, whose operations may be renamed between releases.
``test_compiled_functions_agree_with_numpy`` then fails, and names the operation.
"""

import ast
import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import jax
import numpy as np
from llvmlite import ir
from numba.core import cgutils

from brian2wiring import UnsupportedError
from brian2wiring.backends.engine.compiling.functions import FUNCTIONS, operated
from brian2wiring.backends.engine.compiling.machine_code import ENTRY, compiled
from brian2wiring.backends.engine.compiling.vectors import (
    BOOL,
    DOUBLE,
    FLOAT,
    LONG,
    Lanes,
    Vector,
)
from skeletons.gradients.kernels import LANES

_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_AS_IN_BRIAN2 = ("exp", "expm1", "log", "log1p", "sqrt", "abs", "floor", "ceil")
_TRIGONOMETRIC = ("sin", "cos", "tan")
_OPERATIONS: dict[str, Callable[..., Vector]] = {
    **{name: getattr(operator, name) for name in ("add", "sub", "mul", "neg", "xor")},
    **{"add_any": operator.add, "div": operator.truediv, "pow": partial(operated, ast.Pow())},
    **{"and": operator.and_, "or": operator.or_, "not": operator.invert},
    **{name: FUNCTIONS[name] for name in (*_AS_IN_BRIAN2, *_TRIGONOMETRIC)},
    **{f"{name}h": FUNCTIONS[f"{name}h"] for name in _TRIGONOMETRIC},
    **{f"a{name}": FUNCTIONS[f"arc{name}"] for name in _TRIGONOMETRIC},
    **dict.fromkeys(("stop_gradient", "copy", "copy_p", "broadcast_in_dim"), lambda x: x),
    "rem": lambda x, y: x.combined("", "frem", y),
    "select_n": lambda which, otherwise, chosen: which.lanes.choose(which, chosen, otherwise),
    "max": lambda x, y: x.lanes.choose(x > y, x, y),
    "min": lambda x, y: x.lanes.choose(x < y, x, y),
    "square": lambda x: x * x,
    "rsqrt": lambda x: x.lanes.of(1.0) / x.intrinsic("sqrt"),
}


def double_precision() -> AbstractContextManager[Any]:
    """A context in which JAX computes in float64."""
    if hasattr(jax, "enable_x64"):
        return jax.enable_x64(True)
    from jax.experimental import enable_x64  # type: ignore[attr-defined]

    return enable_x64()


def compile_for_lanes(
    function: Callable[..., Sequence[Sequence[Any]]], n_constants: int, rows: Sequence[int], precision: str
) -> int:
    """The address of ``f(n_units, constants, *inputs, *outputs)``, which applies ``function`` to every lane.

    ``function`` takes a list of constants, which all units share, and then a list of scalars for each input,
    of the lengths in ``rows``. It returns a list for each output. ``f`` takes pointers to arrays of the type
    ``precision`` and of shape (units, rows, `LANES`).
    """
    with double_precision():
        arguments = [[np.float64(1)] * size for size in (n_constants, *rows)]
        traced, results = jax.make_jaxpr(function, return_shape=True)(*arguments)
    sizes, real = [*rows, *map(len, results)], FLOAT if precision == "float32" else DOUBLE
    signature = ir.FunctionType(ir.VoidType(), [LONG, *[real.as_pointer()] * (1 + len(sizes))])
    step = ir.Function(module := ir.Module(), signature, ENTRY)
    builder = ir.IRBuilder(step.append_basic_block())
    lanes, (n_units, constants, *arrays) = Lanes(builder, LANES, real), step.args
    with cgutils.for_range(builder, n_units) as unit:
        cells = []
        for array, size in zip(arrays, sizes, strict=True):
            rows_of_array = builder.bitcast(array, ir.VectorType(real, LANES).as_pointer())
            first = builder.gep(rows_of_array, [builder.mul(unit.index, LONG(size))])
            cells += [builder.gep(first, [LONG(row)]) for row in range(size)]
        given = [lanes.spread(builder.load(builder.gep(constants, [LONG(k)]))) for k in range(n_constants)]
        given += [Vector(lanes, builder.load(cell, align=4)) for cell in cells[: sum(rows)]]
        for result, cell in zip(_written(traced, given, lanes), cells[sum(rows) :], strict=True):
            builder.store(result.to(real).value, cell, align=4)
    builder.ret_void()
    return compiled(module)


def _written(traced: Any, arguments: Sequence[Vector], lanes: Lanes) -> list[Vector]:
    """The results of a traced function. Its whole numbers become real ones."""
    jaxpr = getattr(traced, "jaxpr", traced)

    def literal(value: Any) -> Vector:
        return lanes.constant(value, BOOL if np.asarray(value).dtype == bool else lanes.real)

    def read(atom: Any) -> Vector:
        return literal(atom.val) if hasattr(atom, "val") else values[atom]

    values = dict(zip(jaxpr.invars, arguments, strict=True))
    values.update(zip(jaxpr.constvars, map(literal, getattr(traced, "consts", ())), strict=True))
    for equation in jaxpr.eqns:
        given, options = list(map(read, equation.invars)), equation.params
        if inner := options.get("jaxpr") or options.get("call_jaxpr"):
            values.update(zip(equation.outvars, _written(inner, given, lanes), strict=True))
        else:
            values[equation.outvars[0]] = _operation(equation.primitive.name, given, options)
    return list(map(read, jaxpr.outvars))


def _operation(name: str, given: list[Vector], options: dict[str, Any]) -> Vector:
    if name in _OPERATIONS:
        return _OPERATIONS[name](*given)
    if name in _COMPARISONS:
        return given[0].compared(_COMPARISONS[name], given[1])
    if name == "convert_element_type":
        return given[0].to(BOOL if options["new_dtype"] == np.dtype(bool) else given[0].lanes.real)
    if name == "integer_pow":
        return _whole_power(given[0], options["y"])
    raise UnsupportedError(f"it needs the operation {name}")


def _whole_power(base: Vector, exponent: int) -> Vector:
    """A power by squaring, as JAX takes it. The engine follows NumPy, which calls the slow ``pow``."""
    power = one = base.lanes.constant(1, base.element)
    for bit in f"{abs(exponent):b}":
        power = power * power * base if bit == "1" else power * power
    return power if exponent >= 0 else one / power
