"""Evaluates the statements of a translated neuron model, on NumPy's arrays or on JAX's."""

from __future__ import annotations

import ast
import math
import operator
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from types import ModuleType
from typing import Any

from brian2wiring import NeuronModel, UnsupportedError
from brian2wiring.lowering.translation import SINCE, translate

Values = dict[str, Any]
#: The number of steps taken so far, for a model that reads the time.
STEP = "steps_taken"

_OPERATORS: dict[type, Any] = {
    **{ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv},
    **{ast.Pow: operator.pow, ast.USub: operator.neg, ast.UAdd: operator.pos},
    **{ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge},
    **{ast.Eq: operator.eq, ast.NotEq: operator.ne},
}


@dataclass(frozen=True)
class NeuronDynamics:
    """The form of a neuron model, without its numbers. Models that differ only in numbers share one."""

    variables: tuple[str, ...]
    constants: tuple[str, ...]
    update: tuple[str, ...]
    reset: tuple[str, ...]
    #: For each effect of a spike: its receptor (1 inhibits), its variable, and the constant that scales it.
    effects: tuple[tuple[int, str, str], ...]
    #: The variable that the threshold tests and the reset lowers.
    potential: str
    #: The variables that stand still while the neuron is refractory.
    held: tuple[str, ...]

    def updated(self, values: Values, xp: ModuleType, excitable: bool | None = None) -> Values:
        """The values after one step of integration, with ``fired`` and ``not_refractory``.

        ``excitable`` overrides what the time since the last spike says about refractoriness.
        """
        values = values | {"not_refractory": True}
        if STEP in values:
            values |= {"t": values[STEP] * values["dt"], STEP: values[STEP] + 1}
        for name, tree in map(_parsed, self.update):
            is_given = name == "not_refractory" and excitable is not None
            values[name] = excitable if is_given else _value(tree, values, xp)
        return values

    def margin(self, values: Values, xp: ModuleType) -> Any:
        """By how much the threshold's condition is met. It is negative below the threshold."""
        greater, lesser = _sides_of_threshold(self.update)
        return _value(greater, values, xp) - _value(lesser, values, xp)

    def after_arrivals(self, values: Values, arrivals: list[Any]) -> Values:
        """The values once spikes have arrived: the summed magnitudes in pA that excite and that inhibit."""
        values = dict(values)
        for receptor, name, gain in self.effects:
            values[name] = values[name] + values[gain] * arrivals[receptor]
        return values

    def after_reset(self, values: Values, xp: ModuleType) -> Values:
        """The variables that the reset changes, with their new values."""
        changed: Values = {}
        for name, tree in map(_parsed, self.reset):
            changed[name] = _value(tree, values | changed, xp)
        return {name: value for name, value in changed.items() if name in self.variables}


def dynamics_of(model: NeuronModel, dt_ms: float) -> tuple[NeuronDynamics, dict[str, float]]:
    """A model's form, and its constants and first values by name. Without one, `UnsupportedError`."""
    translation = translate(model, dt_ms)
    constants, effects = dict(translation.constants), list[tuple[int, str, str]]()
    initial = dict(zip(translation.variables, translation.initial, strict=True))
    for receptor, receptor_effects in enumerate(translation.effects):
        for effect in receptor_effects:
            if effect.constant:
                raise UnsupportedError("what a spike adds is not in proportion to its weight")
            constants[gain := f"_gain_{len(effects)}"] = -effect.gain if receptor else effect.gain
            effects.append((receptor, translation.variables[effect.variable], gain))
    if "t" in _names(*(_parsed(line)[1] for line in (*translation.update, *translation.reset))):
        initial[STEP], constants["dt"] = 0.0, dt_ms * 1e-3
    held = tuple(name for name, equation in model.parsed.items() if "unless refractory" in equation.flags)
    statements = translation.update, translation.reset
    dynamics = NeuronDynamics(
        tuple(initial), tuple(constants), *statements, tuple(effects), _potential(*statements, initial), held
    )
    return dynamics, constants | initial


@cache
def _sides_of_threshold(update: tuple[str, ...]) -> tuple[ast.expr, ast.expr]:
    """The side of the threshold's comparison that is greater at a spike, and the other."""
    match next(tree for name, tree in map(_parsed, update) if name == "fired"):
        case ast.Compare(left=left, ops=[ast.Gt() | ast.GtE()], comparators=[right]):
            return left, right
        case ast.Compare(left=left, ops=[ast.Lt() | ast.LtE()], comparators=[right]):
            return right, left
    raise UnsupportedError("its threshold is not one comparison, such as v > v_threshold")


def _potential(update: tuple[str, ...], reset: tuple[str, ...], variables: Mapping[str, float]) -> str:
    """The variable that the threshold tests and the reset changes."""
    is_reset = {name for name, _ in map(_parsed, reset)} & variables.keys() - {SINCE}
    for side in _sides_of_threshold(update):
        if candidates := _names(side) & is_reset:
            return min(candidates)
    raise UnsupportedError("its reset does not change the variable that its threshold tests")


def _names(*trees: ast.expr) -> set[str]:
    return {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}


@cache
def _parsed(statement: str) -> tuple[str, ast.expr]:
    name, _, expression = statement.partition(" = ")
    return name, ast.parse(expression.strip(), mode="eval").body


def _value(node: ast.expr, values: Values, xp: ModuleType) -> Any:
    """The value of an expression, by walking its tree. A condition that is known beforehand costs nothing."""

    def of(part: ast.expr) -> Any:
        return _value(part, values, xp)

    match node:
        case ast.Constant(value=number):
            return number
        case ast.Name(id=name):
            return values[name]
        case ast.IfExp(test=test, body=body, orelse=orelse):
            if isinstance(condition := of(test), bool):
                return of(body if condition else orelse)
            return xp.where(condition, of(body), of(orelse))
        case ast.UnaryOp(op=ast.Not(), operand=operand):
            return not truth if isinstance(truth := of(operand), bool) else xp.logical_not(truth)
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](of(operand))
        case ast.BoolOp(op=joint, values=[first, *others]):
            result = of(first)
            for other in others:
                result = result & of(other) if isinstance(joint, ast.And) else result | of(other)
            return result
        case ast.BinOp(left=left, op=ast.FloorDiv() | ast.Mod() as operation, right=right):
            quotient = xp.floor(of(left) / of(right))
            return quotient if isinstance(operation, ast.FloorDiv) else of(left) - quotient * of(right)
        case (
            ast.BinOp(left=left, op=operation, right=right)
            | ast.Compare(left=left, ops=[operation], comparators=[right])
        ):
            return _OPERATORS[type(operation)](of(left), of(right))
        case ast.Call(func=ast.Name(id=name), args=arguments):
            return _called(name, [1.0 * of(argument) for argument in arguments], xp)
    raise UnsupportedError(f"it computes {ast.unparse(node)}")


def _called(name: str, arguments: list[Any], xp: ModuleType) -> Any:
    """One of Brian2's functions."""
    x = arguments[0]
    match name:
        case "int":
            return xp.where(x < 0, xp.ceil(x), xp.floor(x))
        case "sign":
            return 1.0 * (x > 0) - 1.0 * (x < 0)
        case "log10":
            return xp.log(x) / math.log(10)
        case "exprel":
            safe = xp.where(x == 0, 1.0, x)
            return xp.where(x == 0, 1.0, xp.expm1(safe) / safe)
    return getattr(xp, name)(*arguments)
