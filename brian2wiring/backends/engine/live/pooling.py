"""Sums over nearly all pairs of neurons, in a time that grows with the neurons and not with the pairs.

That needs a term which is a sum of products, each of a factor of the source and a factor of the target. A
synapse's own variables count as constants, so the run must find each of them equal in all synapses.
"""

from __future__ import annotations

import ast
from typing import NamedTuple

import numpy as np

from brian2wiring.lowering.actions import OWN, SHARE, SHARED, Action
from brian2wiring.lowering.code import Code, names_in, with_parts

ENDS = ("_synaptic_pre", "_synaptic_post")
_MOST_PRODUCTS, _LEAST_GAIN = 8, 8
_ONE = ast.Constant(1.0)
Products = list[tuple[ast.expr, ast.expr]]


class PooledTerm(NamedTuple):
    """A term, as the factors of the source and of the target in each of its products."""

    #: The sides. The target is the end that holds the sum.
    source: str
    target: str
    products: Products


def pool_of(action: Action, code: Code) -> PooledTerm | None:
    """That of a summed variable, whose ``code`` has been hoisted, if its term has the right form."""
    cells = action.cells
    target = cells[action.parts["total"]].side
    others = [k for k, cell in cells.items() if cell.variable.name in ENDS and k != target]
    if code.is_random or not code.assignments or len(others) != 1:
        return None
    values: dict[str, ast.expr] = {}

    def written_out(node: ast.expr) -> ast.expr:
        return values.get(node.id, node) if isinstance(node, ast.Name) else with_parts(node, written_out)

    def end_of(name: str) -> str:
        side = cells[name].side
        return side if side in (target, *others, OWN, SHARED) else end_of(side)

    for each in (each for each in code.assignments[:-1] if not each.scalar):
        values[each.target] = written_out(each.value)
    ends = {name: end_of(name) for name in cells}
    reads_total = action.parts["total"] in names_in(term := written_out(ast.Name(SHARE)))
    products = None if reads_total else _Separation(ends, others[0], target).of(term)
    return PooledTerm(others[0], target, products) if products and len(products) <= _MOST_PRODUCTS else None


class _Separation:
    def __init__(self, ends: dict[str, str], source: str, target: str) -> None:
        self._ends, self._source, self._target = ends, source, target

    def of(self, node: ast.expr) -> Products | None:
        if not self._reads(node, self._target):
            return [(node, _ONE)]
        if not self._reads(node, self._source):
            return [(_ONE, node)]
        match node:
            case ast.UnaryOp(ast.USub(), part):
                return self.of(_times(ast.Constant(-1.0), part))
            case ast.BinOp(left, ast.Sub(), right):
                return self.of(ast.BinOp(left, ast.Add(), ast.UnaryOp(ast.USub(), right)))
            case ast.BinOp(left, ast.Div(), right) if not self._reads_both(right):
                return self.of(_times(left, ast.BinOp(_ONE, ast.Div(), right)))
            case ast.BinOp(left, ast.Add() | ast.Mult() as operator, right):
                if not ((first := self.of(left)) and (second := self.of(right))):
                    return None
                if isinstance(operator, ast.Add):
                    return first + second
                return [(_times(a, c), _times(b, d)) for a, b in first for c, d in second]
            case ast.Call(ast.Name("sin" | "cos" as name), [ast.BinOp(a, ast.Add() | ast.Sub() as sign, b)]):
                if not (self._reads_both(a) or self._reads_both(b)):
                    return self.of(_of_two_angles(name, a, sign, b))
        return None

    def _reads(self, node: ast.expr, end: str) -> bool:
        return any(self._ends.get(name) == end for name in names_in(node))

    def _reads_both(self, node: ast.expr) -> bool:
        return self._reads(node, self._source) and self._reads(node, self._target)


def _times(first: ast.expr, second: ast.expr) -> ast.expr:
    return ast.BinOp(first, ast.Mult(), second)


def _of_two_angles(name: str, a: ast.expr, sign: ast.operator, b: ast.expr) -> ast.expr:
    """The sine or cosine of a sum or difference, by the addition theorem."""
    sin_a, cos_a, sin_b, cos_b = (ast.Call(ast.Name(f), [x], []) for x in (a, b) for f in ("sin", "cos"))
    if name == "sin":
        return ast.BinOp(_times(sin_a, cos_b), sign, _times(cos_a, sin_b))
    other_sign = ast.Sub() if isinstance(sign, ast.Add) else ast.Add()
    return ast.BinOp(_times(cos_a, cos_b), other_sign, _times(sin_a, sin_b))


def pooled_wiring(sources: np.ndarray, targets: np.ndarray) -> dict[str, np.ndarray] | None:
    """The neurons at each end, and the pairs of them that have no synapse, if pooling is worth it."""
    ends = [np.flatnonzero(np.bincount(each)).astype(np.int32) for each in (sources, targets)]
    n_missing = len(ends[0]) * len(ends[1]) - len(sources)
    if n_missing < 0 or len(sources) <= _LEAST_GAIN * (len(ends[0]) + len(ends[1]) + n_missing):
        return None
    is_missing = np.ones((len(ends[0]), len(ends[1])), bool)
    is_missing[ends[0].searchsorted(sources), ends[1].searchsorted(targets)] = False
    rows, columns = np.nonzero(is_missing)
    if len(rows) != n_missing:  # Some pair has several synapses.
        return None
    missing = {"missing sources": ends[0][rows], "missing targets": ends[1][columns]}
    return {"pooled sources": ends[0], "pooled targets": ends[1], **missing}
