"""Blocks of assignments, and the part of them that can be worked out before a run.

A stored variable is named by its side and its name, as in ``own.v``, ``pre.v`` and ``post.v``. Other names
are constants, intermediate values, and the time ``t``.
"""

from __future__ import annotations

import ast
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Any, Literal

import numpy as np
from brian2.units.unitsafefunctions import exprel

from brian2wiring.errors import UnsupportedError

#: ``real`` has the precision of the run, and ``time`` always double precision.
Kind = Literal["bool", "int", "real", "time"]
FIRED, LAST_SPIKE, NOT_REFRACTORY = "_cond", "lastspike", "not_refractory"
RANDOM_FUNCTIONS = frozenset({"rand", "randn", "poisson", "binomial"})
#: When Brian2 takes a neuron to have fired last, at the start, in seconds.
NEVER = -1e4

#: Brian2's functions that NumPy has under the same name.
NUMPY_FUNCTIONS = (
    *("exp", "expm1", "log", "log10", "log1p", "sqrt", "floor", "ceil", "sign", "abs", "clip"),
    *("sin", "cos", "tan", "sinh", "cosh", "tanh", "arcsin", "arccos", "arctan"),
)
_FUNCTIONS: dict[str, Any] = {name: getattr(np, name) for name in NUMPY_FUNCTIONS} | {
    "int": lambda x: np.asarray(x).astype(np.int64),
    "exprel": lambda x: exprel(np.asarray(x, float)),
    "timestep": lambda t, dt: np.asarray((t + 1e-3 * dt) / dt).astype(np.int64),
}
_OPERATORS: dict[type, Any] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.true_divide},
    **{ast.Pow: np.float_power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide},
    **{ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal, ast.And: np.logical_and, ast.Or: np.logical_or},
}


@dataclass(frozen=True)
class Assignment:
    """One statement. A ``scalar`` one has the same result for all neurons or synapses."""

    target: str
    value: ast.expr
    kind: Kind
    scalar: bool = False


@dataclass(frozen=True, eq=False)
class Code:
    """Assignments that run in order, the kinds of the stored variables in them, and their constants."""

    assignments: tuple[Assignment, ...] = ()
    cells: Mapping[str, Kind] = field(default_factory=dict)
    numbers: Mapping[str, float] = field(default_factory=dict)

    def __add__(self, other: Code) -> Code:
        cells, numbers = {**self.cells, **other.cells}, {**self.numbers, **other.numbers}
        return Code(self.assignments + other.assignments, cells, numbers)

    def __bool__(self) -> bool:
        return bool(self.assignments)

    @cached_property
    def written(self) -> set[str]:
        """The stored variables that change."""
        return {each.target for each in self.assignments} & self.cells.keys()

    @cached_property
    def is_random(self) -> bool:
        """Whether it draws random numbers."""
        return any(names_in(each.value) & RANDOM_FUNCTIONS for each in self.assignments)


def names_in(tree: ast.expr) -> set[str]:
    """The names of the variables and functions in an expression."""
    return {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}


def evaluated(tree: ast.expr, values: Mapping[str, Any], functions: Mapping[str, Any] = _FUNCTIONS) -> Any:
    """The value of an expression, by walking its tree."""

    def value(node: ast.expr) -> Any:
        match node:
            case ast.Constant(value=number):
                return number
            case ast.Name(id=name):
                return values[name]
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return functions[name](*map(value, arguments))
            case ast.UnaryOp(op=sign, operand=operand):
                return _OPERATORS[type(sign)](value(operand))
            case ast.BinOp(left=left, op=how, right=right) | ast.Compare(left, [how], [right]):
                return _OPERATORS[type(how)](value(left), value(right))
            case ast.BoolOp(op=joint, values=parts):
                return reduce(_OPERATORS[type(joint)], map(value, parts))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return np.where(value(test), value(body), value(orelse))
        raise UnsupportedError(f"it computes {ast.unparse(node)}")

    with np.errstate(all="ignore"):
        return value(tree)


def execute(code: Code, values: dict[str, Any], size: int, rng: np.random.Generator | None) -> None:
    """Run code once with NumPy, which serves for starting values.

    ``values`` has ``N`` and the stored variables, each with shape (size,), and takes the results.
    """
    functions = dict(_FUNCTIONS)
    if rng is not None:
        functions |= {"rand": lambda: rng.random(size), "randn": lambda: rng.standard_normal(size)}
        functions["poisson"] = lambda mean: rng.poisson(mean, size)
    values.update(code.numbers, t=0.0)
    for each in code.assignments:
        value = evaluated(each.value, values, functions)
        if each.target in code.cells:
            value = np.broadcast_to(value, size).astype({"bool": bool, "int": int}.get(each.kind, float))
        values[each.target] = value


def hoisted(code: Code, known: Collection[str]) -> tuple[Code, dict[str, ast.expr]]:
    """The code without what follows from constants alone, and the formula of each name that stands for such.

    ``known`` names what is constant beside the code's own numbers.
    """
    settled: dict[str, ast.expr] = {name: ast.Name(name) for name in (*known, *code.numbers)}
    formulas: dict[str, ast.expr] = {}
    named: dict[str, str] = {}

    def is_settled(node: ast.expr) -> bool:
        return names_in(node) - _FUNCTIONS.keys() <= settled.keys()

    def written_out(node: ast.expr) -> ast.expr:
        return settled[node.id] if isinstance(node, ast.Name) else with_parts(node, written_out)

    def remaining(node: ast.expr) -> ast.expr:
        match node:
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as number)):
                return ast.Constant(-number)
        if isinstance(node, ast.Constant) or not is_settled(node):
            return with_parts(node, remaining)
        formula = written_out(node)
        formulas[name := named.setdefault(ast.dump(formula), f"#{len(named)}")] = formula
        return ast.Name(name)

    assignments = []
    for each in code.assignments:
        if each.target not in (*code.cells, FIRED) and is_settled(each.value):
            settled[each.target] = written_out(each.value)
        else:
            assignments.append(replace(each, value=remaining(each.value)))
            settled.pop(each.target, None)
    return replace(code, assignments=tuple(assignments)), formulas


def with_parts(node: ast.expr, change: Any) -> ast.expr:
    """A copy of an expression in which each direct part, but no name of a function, is changed."""

    def changed(name: str, part: Any) -> Any:
        if isinstance(part, list):
            return [changed(name, each) for each in part]
        return change(part) if isinstance(part, ast.expr) and name != "func" else part

    return type(node)(**{name: changed(name, part) for name, part in ast.iter_fields(node)})


def not_finite(variable: str, owner: str, time_ms: float) -> str:
    """The warning for a run whose state has become infinite or NaN."""
    return (
        f"The variable {variable} of {owner} is no longer a finite number at {time_ms:g} ms, so the spikes "
        "are wrong from where that began. Choose a smaller dt, or another method of integration."
    )
