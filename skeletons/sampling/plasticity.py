"""A synapse model for weights that are all multiplied by one gain, which learns as the original does.

Every name in the model has a *degree*: it grows with that power of the gain. ``w`` and all that reaches the
target have degree 1, and the neurons' own variables 0. A sum or an assignment joins terms of one degree, and
a product adds them up. These linear equations give the degree of each parameter. A unit cannot, since a
weight in mV and a threshold in mV must fare differently.
"""

import ast
from collections import defaultdict
from dataclasses import replace

import numpy as np

from brian2wiring import InputError, SynapseModel
from brian2wiring.models.synapse_model import DELIVERED

#: A degree, as a multiple of that of each name and of the constant `_ONE`. None, for 0, fits any degree.
Degree = dict[str, float] | None
_ONE = "1"
_PROPORTIONAL_FUNCTIONS = ("clip", "abs")


def with_gain(model: SynapseModel, gain: float) -> SynapseModel:
    """The model with its bounds, steps and other weights multiplied by ``gain``."""
    degrees = _Degrees(model).solved()
    if degrees is None:
        raise InputError(
            "Scaling multiplies the weights, but a synapse model has a weight written into its text, or a "
            "rule that is not in proportion to the weights. Make each bound and step a parameter, such as "
            'w_max, or scale with keep = "inputs".'
        )
    parameters, initial = (
        {
            name: value * gain ** degrees[name] if degrees[name] and not isinstance(value, str) else value
            for name, value in values.items()
        }
        for values in (model.parameters, model.initial)
    )
    return replace(model, parameters=parameters, initial=initial)


class _Degrees:
    """The equations that a model's text sets for the degrees of its names."""

    def __init__(self, model: SynapseModel) -> None:
        self._unknown = sorted(model.own_names - {DELIVERED})
        self._zeros: list[dict[str, float]] = []
        definitions = [f"{name} = {each.expr.code}" for name, each in model.parsed.items() if each.expr]
        for place, code in model.code.items():
            is_start = place.startswith("initial.")
            definitions.append(f"{place.removeprefix('initial.')} = {code}" if is_start else code)
        for statement in ast.parse("\n".join(definitions)).body:
            self._add(statement, model)

    def _add(self, statement: ast.stmt, model: SynapseModel) -> None:
        assert isinstance(statement, ast.Assign | ast.AugAssign)
        target = statement.targets[0] if isinstance(statement, ast.Assign) else statement.target
        name, operator = ast.unparse(target), getattr(statement, "op", None)
        if not isinstance(operator, ast.Add | ast.Sub | None):
            self._alike({}, self._of(statement.value))
        elif name.endswith("_post") and (operator or name in model.parsed.names):
            self._alike({_ONE: 1}, self._of(statement.value))
        else:
            self._alike(self._of(target), self._of(statement.value))

    def _alike(self, *degrees: Degree) -> Degree:
        """Demand that the degrees are equal, and return theirs."""
        known = [each for each in degrees if each is not None]
        self._zeros += [_sum(known[0], each, -1) for each in known[1:]]
        return known[0] if known else None

    def _of(self, node: ast.expr) -> Degree:
        match node:
            case ast.Constant(value=0):
                return None
            case ast.Name(id=name):
                return {name: 1} if name in self._unknown else {_ONE: name in ("w", DELIVERED)}
            case ast.UnaryOp(operand=operand):
                return self._of(operand)
            case ast.BinOp(left=left, op=ast.Add() | ast.Sub() | ast.Mod(), right=right):
                return self._alike(self._of(left), self._of(right))
            case ast.BinOp(left=left, op=ast.Mult() | ast.Div() as operator, right=right):
                first, second = self._of(left), self._of(right)
                sign = 1 if isinstance(operator, ast.Mult) else -1
                return None if first is None or second is None else _sum(first, second, sign)
            case ast.BinOp(left=left, op=ast.Pow(), right=ast.Constant(value=int() | float() as power)):
                return _sum({}, self._of(left) or {}, power)
            case ast.Call(func=ast.Name(id="sqrt"), args=[argument]):
                return _sum({}, self._of(argument) or {}, 0.5)
            case ast.Call(func=ast.Name(id=name), args=arguments) if name in _PROPORTIONAL_FUNCTIONS:
                return self._alike(*map(self._of, arguments))
            case ast.Compare(left=left, comparators=others):
                self._alike(*map(self._of, [left, *others]))
            case ast.Call(func=ast.Name(id="sign"), args=[argument]):
                self._of(argument)
            case _:
                parts = (each for each in ast.iter_child_nodes(node) if isinstance(each, ast.expr))
                self._alike({}, *map(self._of, parts))
        return {}

    def solved(self) -> dict[str, float] | None:
        """The degree of each name, or None if no degrees fit."""
        rows = np.array(
            [[each.get(name, 0) for name in (*self._unknown, _ONE)] for each in ({}, *self._zeros)], float
        )
        degrees = np.linalg.lstsq(rows[:, :-1], -rows[:, -1], rcond=None)[0].round(9)
        fits = np.allclose(rows[:, :-1] @ degrees, -rows[:, -1], atol=1e-6)
        return dict(zip(self._unknown, degrees.tolist(), strict=True)) if fits else None


def _sum(first: dict[str, float], second: dict[str, float], factor: float) -> dict[str, float]:
    total = defaultdict(float, first)
    for name, multiple in second.items():
        total[name] += factor * multiple
    return total
