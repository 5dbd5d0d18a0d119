"""Finds the projections whose spikes only add, and lets those travel together."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache

from brian2wiring.backends.engine.layout import refusing
from brian2wiring.lowering.code import NOT_REFRACTORY, evaluated, hoisted
from brian2wiring.lowering.program import NeuronSet, Program, SynapseSet
from brian2wiring.lowering.statements import SynapseCode


@dataclass(frozen=True)
class Addition:
    """An arriving spike adds ``gain * w + constant`` to a variable, unless refractoriness holds that."""

    variable: str
    gain: float
    constant: float
    held: bool


@dataclass
class Channel:
    """Additions whose order among one another is free, so that they can travel together."""

    #: The group and the variable, if refractoriness holds that.
    held: tuple[NeuronSet, str] | None
    members: list[tuple[SynapseSet, Addition]] = field(default_factory=list)
    cells: set[tuple[NeuronSet, str]] = field(default_factory=set)


def channels_of(program: Program, real: str) -> list[Channel | SynapseSet]:
    """The program's schedule, with what only adds in as few channels as keep the order of every sum.

    In single precision, sums are not Brian2's in any case, so their order is free.
    """
    ordered: list[Channel | SynapseSet] = []
    for projection in program.schedule:
        with refusing(projection.description):
            additions = additions_of(projection.code) if projection.text.is_static else None
        if additions is None:
            ordered.append(projection)
        for addition in additions or ():
            cell = projection.target, addition.variable
            held, chosen = cell if addition.held else None, None
            for earlier in reversed(ordered):
                if isinstance(earlier, SynapseSet) or (real == "float64" and cell in earlier.cells):
                    break
                chosen = earlier if earlier.held == held else chosen
            if chosen is None:
                ordered.append(chosen := Channel(held))
            chosen.members.append((projection, addition))
            chosen.cells.add(cell)
    return ordered


@lru_cache(maxsize=1024)
def additions_of(code: SynapseCode) -> tuple[Addition, ...] | None:
    """What a static synapse adds, if that is all it does, and one product and one sum give it exactly."""
    remaining, formulas = hoisted(code.on_pre, ())
    numbers = {name: float(evaluated(tree, code.on_pre.numbers)) for name, tree in formulas.items()}
    additions = []
    for each in remaining.assignments:
        value, held = each.value, False
        if isinstance(value, ast.IfExp) and ast.unparse(value.test) == f"post.{NOT_REFRACTORY}":
            held, value = ast.unparse(value.orelse) == each.target, value.body
            if not held:
                return None
        match value:
            case ast.BinOp(ast.Name(each.target), ast.Add() | ast.Sub() as how, amount) if (
                each.target.startswith("post.") and each.kind == "real" and (line := _line(amount, numbers))
            ):
                sign = 1 if isinstance(how, ast.Add) else -1
                additions.append(
                    Addition(each.target.removeprefix("post."), sign * line[0], sign * line[1], held)
                )
            case _:
                return None
    return tuple(additions) if len({each.variable for each in additions}) == len(additions) else None


def _line(amount: ast.expr, numbers: Mapping[str, float]) -> tuple[float, float] | None:
    """The gain and the constant of an amount, if ``gain * w + constant`` rounds as the amount does."""
    match amount:
        case ast.Name("own.w"):
            return 1.0, 0.0
        case ast.Name(name) if name in numbers:
            return 0.0, numbers[name]
        case ast.Constant(int() | float() as number):
            return 0.0, float(number)
        case ast.UnaryOp(ast.USub(), operand) if line := _line(operand, numbers):
            return -line[0], -line[1]
        case ast.BinOp(left, how, right) if (one := _line(left, numbers)) and (
            other := _line(right, numbers)
        ):
            other = (-other[0], -other[1]) if isinstance(how, ast.Sub) else other
            (gain, offset), (rest, number) = (other, one) if other[0] else (one, other)
            if rest == offset == 0 and isinstance(how, ast.Add | ast.Sub):
                return gain, number
            if rest == offset == 0 and abs(gain) == 1 and isinstance(how, ast.Mult):
                return gain * number, 0.0
    return None
