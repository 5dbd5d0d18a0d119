"""Writes Brian2's statements in GeNN's dialect of C, with the meaning that they have in NumPy.

All arithmetic is in floating point. In single precision, a statement that has to do with times, whole numbers
or chance is still worked out in double.
"""

import ast
from collections.abc import Callable, Mapping
from dataclasses import replace
from math import isfinite
from typing import NamedTuple

import numpy as np

from brian2wiring.backends.genn.randoms import Randoms
from brian2wiring.backends.genn.source import Source, c_type
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.actions import TimedValues
from brian2wiring.lowering.code import RANDOM_FUNCTIONS, Assignment, Code, Kind, evaluated, hoisted, names_in

_OPERATORS = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.And: "&&", ast.Or: "||"}
_OPERATORS |= {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}
_IN_C = {"abs": "fabs", "int": "trunc", "arcsin": "asin", "arccos": "acos", "arctan": "atan"} | {
    name: name
    for name in (
        *("exp", "expm1", "log", "log10", "log1p", "sqrt", "floor", "ceil"),
        *("sin", "cos", "tan", "sinh", "cosh", "tanh"),
    )
}


class Value(NamedTuple):
    """An expression in C, and its type: ``bool``, ``float`` or ``double``."""

    text: str
    kind: str


class Place(NamedTuple):
    """An entry of an array."""

    text: str
    dtype: np.dtype


class Statements:
    """Writes one block of code. It loads each cell once, and stores those that have changed at the end."""

    def __init__(
        self,
        source: Source,
        place_of: Callable[[str], Place],
        given: Mapping[str, Value],
        functions: Mapping[str, TimedValues],
    ) -> None:
        self._source, self._place_of, self._functions = source, place_of, functions
        self._randoms, self._real = Randoms(source), source.real
        self._constants: dict[str, float] = {}
        #: The present value of each name.
        self.values = dict(given)

    def write(self, whole: Code, results: tuple[str, ...]) -> None:
        """Add the lines. Those of the ``results`` that the code assigns to are in `values` afterwards."""
        kept: dict[str, Kind] = dict.fromkeys(results, "real")
        code, formulas = hoisted(replace(whole, cells={**whole.cells, **kept}), ())
        self._constants = {name: float(evaluated(tree, whole.numbers)) for name, tree in formulas.items()}
        for each in code.assignments:
            self._assign(each, whole)
        for cell in sorted(whole.written):
            place = self._place_of(cell)
            self._source.line(f"{place.text} = ({c_type(place.dtype)}){self.values[cell].text};")

    def _assign(self, statement: Assignment, code: Code) -> None:
        names, target = names_in(statement.value), statement.target
        for cell in sorted(names & code.cells.keys() - self.values.keys()):
            place = self._place_of(cell)
            kind = _held_as(place.dtype)
            self.values[cell] = Value(self._source.local(kind, cell, f"({kind}){place.text}"), kind)
        stored = self._place_of(target).dtype if target in code.cells else None
        kinds = {self.values[name].kind for name in names & self.values.keys()}
        is_wide = "double" in kinds or names & {"timestep", *RANDOM_FUNCTIONS, *self._functions}
        self._real = "double" if is_wide or (stored and _held_as(stored) == "double") else self._source.real
        kind = _held_as(stored) if stored else "bool" if statement.kind == "bool" else self._real
        text = self._truth(statement.value) if kind == "bool" else self._number(statement.value)
        text = f"trunc({text})" if stored and stored.kind in "iu" else text
        self.values[target] = Value(self._source.local(kind, target, text), kind)

    def _truth(self, node: ast.expr) -> str:
        text, kind = self._value(node)
        return text if kind == "bool" else f"({text} != 0)"

    def _number(self, node: ast.expr) -> str:
        text, kind = self._value(node)
        return text if kind == self._real else f"(({self._real}){text})"

    def _once(self, text: str) -> str:
        """A name for a number that is needed several times."""
        return text if text.isidentifier() else self._source.local(self._real, "x", text)

    def _constant(self, value: float) -> str:
        return self._source.number(value, "float64" if self._real == "double" else "float32")

    def _literal(self, value: float) -> str:
        if not isfinite(value) or not (value == 0 or 1e-30 < abs(value) < 1e30):
            return self._constant(value)
        return f"({float(value)!r}{'' if self._real == self._source.real else 'd'})"

    def _value(self, node: ast.expr) -> Value:
        match node:
            case ast.Name(id=name) if name not in self._constants:
                return self.values[name]
            case ast.Compare(left, [how], [right]):
                return Value(f"({self._number(left)} {_OPERATORS[type(how)]} {self._number(right)})", "bool")
            case ast.BoolOp(joint, parts):
                return Value(f"({f' {_OPERATORS[type(joint)]} '.join(map(self._truth, parts))})", "bool")
            case ast.UnaryOp(ast.Not(), operand):
                return Value(f"(!{self._truth(operand)})", "bool")
        return Value(self._arithmetic(node), self._real)

    def _arithmetic(self, node: ast.expr) -> str:
        match node:
            case ast.Constant(int() | float() as number):
                return self._literal(number)
            case ast.Name(id=name):
                return self._constant(self._constants[name])
            case ast.UnaryOp(ast.USub() | ast.UAdd() as sign, operand):
                return f"({'-' if isinstance(sign, ast.USub) else '+'}{self._number(operand)})"
            case ast.IfExp(test, body, orelse):
                return f"({self._truth(test)} ? {self._number(body)} : {self._number(orelse)})"
            case ast.BinOp(left, ast.Pow(), ast.Constant(2)):
                return f"({(base := self._once(self._number(left)))} * {base})"
            case ast.BinOp(left, ast.Pow(), right):
                return f"pow({self._number(left)}, {self._number(right)})"
            case ast.BinOp(left, ast.Mod() | ast.FloorDiv() as how, right):
                x, y = self._once(self._number(left)), self._once(self._number(right))
                rest = self._once(f"fmod({x}, {y})")
                rest = f"({rest} != 0 && ({rest} < 0) != ({y} < 0) ? {rest} + {y} : {rest})"
                return rest if isinstance(how, ast.Mod) else f"rint(({x} - {rest}) / {y})"
            case ast.BinOp(left, how, right) if type(how) in _OPERATORS:
                return f"({self._number(left)} {_OPERATORS[type(how)]} {self._number(right)})"
            case ast.Call(ast.Name(id=name), arguments):
                return self._call(name, list(map(self._number, arguments)))
        raise UnsupportedError(f"it computes {ast.unparse(node)}")

    def _call(self, name: str, arguments: list[str]) -> str:
        if name in _IN_C:
            return f"{_IN_C[name]}({arguments[0]})"
        if name in RANDOM_FUNCTIONS:
            return str(getattr(self._randoms, name)(*arguments))
        match name, list(map(self._once, arguments)):
            case "sign", [x]:
                return f"({x} > 0 ? {self._literal(1)} : {x} < 0 ? {self._literal(-1)} : {x})"
            case "clip", [x, low, high]:
                raised = self._once(f"{x} < {low} ? {low} : {x}")
                return f"({raised} > {high} ? {high} : {raised})"
            case "exprel", [x]:
                return f"(fabs({x}) < {self._literal(1e-16)} ? {self._literal(1)} : expm1({x}) / {x})"
            case "timestep", [time, dt]:
                return f"trunc(({time} + {self._literal(1e-3)} * {dt}) / {dt})"
            case _, [time, *column] if name in self._functions:
                return self._looked_up(self._functions[name], time, column)
        raise UnsupportedError(f"it calls {name.rpartition(':')[2]}")

    def _looked_up(self, timed: TimedValues, time: str, column: list[str]) -> str:
        """A timed array's value, as Brian2 rounds the time. A column that it lacks gives NaN."""
        values = self._source.array("timed", np.asarray(timed.values, float).ravel())
        row = f"floor(({time} / {self._constant(timed.tick)} + 0.5) / {self._constant(timed.ticks)})"
        row = f"(int64_t)fmin(fmax({row}, {self._literal(0)}), {self._constant(len(timed.values) - 1)})"
        if not column:
            return f"{values}[{row}]"
        width = self._source.number(timed.values.shape[1])
        inside = f"{column[0]} >= 0 && {column[0]} < {width}"
        return f"({inside} ? {values}[{row} * {width} + (int64_t){column[0]}] : {self._constant(np.nan)})"


def _held_as(dtype: np.dtype) -> str:
    return c_type(dtype) if dtype.kind in "bf" else "double"
