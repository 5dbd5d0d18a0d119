"""Finds the spikes that only add fixed amounts, which GeNN's synapse groups can sum in any order."""

import ast
from collections.abc import Iterator
from itertools import groupby
from typing import Any, NamedTuple

import numpy as np

from brian2wiring.backends.genn.schedule import INBOX, Entry, Population, Projection, Summed, Variable
from brian2wiring.lowering.code import NOT_REFRACTORY, Assignment, Code, evaluated, hoisted, names_in

_FLAG = f"post.{NOT_REFRACTORY}"


class Addition(NamedTuple):
    """A statement that adds to a variable of the target, unless refractoriness holds that."""

    variable: str
    held: bool
    amount: ast.expr


def addition_of(statement: Assignment) -> Addition | None:
    """What a statement adds, if it does no more."""
    value, target, held = statement.value, statement.target, False
    match value:
        case ast.IfExp(ast.Name(flag), body, ast.Name(kept)) if (flag, kept) == (_FLAG, target):
            value, held = body, True
    match value:
        case ast.BinOp(ast.Name(base), ast.Add() | ast.Sub() as how, amount) if base == target:
            if target.startswith("post.") and statement.kind in ("real", "time"):
                signed = amount if isinstance(how, ast.Add) else ast.UnaryOp(ast.USub(), amount)
                return Addition(target.removeprefix("post."), held, signed)
    return None


def order_dependent(code: Code) -> set[str]:
    """The neurons' cells that arriving spikes read or set, rather than add to."""
    cells = set()
    for each in code.assignments:
        addition = addition_of(each)
        cells |= names_in(addition.amount) if addition else {each.target, *names_in(each.value)}
    return {cell for cell in cells & code.cells.keys() if not cell.startswith("own.")}


def with_inboxes(entries: list[Entry]) -> list[Entry]:
    """The entries, with an inbox in place of arrivals whose order changes nothing but rounding."""
    written = {variable for each in entries for variable in each.written}
    result: list[Entry] = []
    for are_arrivals, run in groupby(entries, lambda each: each.scope == "arrivals"):
        alike = list(run)
        result += _summing(alike, written) if are_arrivals else alike
    return result


def _summing(arrivals: list[Entry], written: set[Variable]) -> Iterator[Entry]:
    """The same, for arrivals with nothing else between them."""
    ordered = {variable for each in arrivals for variable in each.variables(order_dependent(each.code))}
    inboxes: dict[tuple[Population, str, bool], list[Summed]] = {}
    others = []
    for entry in arrivals:
        amounts = None if entry.variables(entry.code.cells) & ordered else _fixed_amounts(entry, written)
        if amounts is None:
            others.append(entry)
        for addition, amount in amounts or ():
            assert isinstance(entry.owner, Projection)
            summed = Summed(entry.owner, entry.delays, amount, entry.due)
            inboxes.setdefault((entry.home, addition.variable, addition.held), []).append(summed)
    for (population, variable, held), parts in inboxes.items():
        yield Entry("inbox", population, _emptying(variable, held), summed=tuple(parts))
    yield from others


def _fixed_amounts(entry: Entry, written: set[Variable]) -> list[tuple[Addition, Any]] | None:
    """What each synapse adds, if that is all that it does, and it is the same in every step and trial."""
    code, formulas = hoisted(entry.code, ())
    values = {name: evaluated(tree, entry.code.numbers) for name, tree in formulas.items()}
    for name, start in entry.owner.values.items():
        if (entry.owner, name) not in written and start.ndim == 1:
            values[f"own.{name}"] = start
    amounts = []
    for each in code.assignments:
        addition = addition_of(each)
        if addition is None and each.target in code.cells:
            return None
        try:
            value = evaluated(addition.amount if addition else each.value, values)
        except KeyError:  # It reads the time or a changing variable, or draws a number.
            return None
        if addition:
            amounts.append((addition, np.broadcast_to(value, entry.owner.size)))
        else:
            values[each.target] = value
    return amounts


def _emptying(variable: str, held: bool) -> Code:
    cell, flag = f"own.{variable}", f"own.{NOT_REFRACTORY}"
    total = ast.BinOp(ast.Name(cell), ast.Add(), ast.Name(INBOX))
    if not held:
        return Code((Assignment(cell, total, "real"),), {cell: "real"})
    value = ast.IfExp(ast.Name(flag), total, ast.Name(cell))
    return Code((Assignment(cell, value, "real"),), {cell: "real", flag: "bool"})
