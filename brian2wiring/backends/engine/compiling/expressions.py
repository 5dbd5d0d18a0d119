"""Writes the instructions for the expressions of a `Code`. Only syntax trees are read, and no text is run."""

import ast
from abc import ABC, abstractmethod
from functools import reduce

from brian2wiring.backends.engine.compiling.functions import operated, whole_power
from brian2wiring.backends.engine.compiling.vectors import Lanes, Vector
from brian2wiring.errors import UnsupportedError


class Expressions(ABC):
    """The part of a writer of routines that knows arithmetic. A subclass knows names and functions."""

    @abstractmethod
    def named(self, name: str, lanes: Lanes) -> Vector:
        """The present value of a name."""

    @abstractmethod
    def called(self, name: str, arguments: list[ast.expr], lanes: Lanes) -> Vector:
        """The result of a function."""

    def power(self, base: Vector, exponent: ast.expr) -> Vector:
        """A power, as NumPy computes it."""
        if isinstance(exponent, ast.Constant) and isinstance(exponent.value, int | float):
            return whole_power(base, exponent.value) or operated(
                ast.Pow(), base, base.lanes.of(exponent.value)
            )
        return operated(ast.Pow(), base, self.value(exponent, base.lanes))

    def value(self, node: ast.expr, lanes: Lanes) -> Vector:
        """Write an expression."""

        def of(part: ast.expr) -> Vector:
            return self.value(part, lanes)

        match node:
            case ast.Constant(value=int() | float() as number):
                return lanes.of(number)
            case ast.Name(id=name):
                return self.named(name, lanes)
            case ast.UnaryOp(op=ast.Not(), operand=operand):
                return ~of(operand)
            case ast.UnaryOp(op=sign, operand=operand):
                return -of(operand) if isinstance(sign, ast.USub) else of(operand)
            case ast.BinOp(left, ast.Pow(), right):
                return self.power(of(left), right)
            case ast.BinOp(left, operator, right) | ast.Compare(left, [operator], [right]):
                return operated(operator, of(left), of(right))
            case ast.BoolOp(op=joint, values=parts):
                return reduce(lambda first, second: operated(joint, first, second), map(of, parts))
            case ast.IfExp(test=test, body=body, orelse=orelse):
                return lanes.choose(of(test), of(body), of(orelse))
            case ast.Call(ast.Name(name), arguments):
                return self.called(name, arguments, lanes)
        raise UnsupportedError(f"it computes {ast.unparse(node)}")
