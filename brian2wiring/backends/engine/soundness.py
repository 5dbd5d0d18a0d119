"""Notices a run that goes wrong: a state that is not finite, or a variable too slow for single precision."""

import ast
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from brian2wiring.lowering.code import Assignment, Code, execute

#: What code assigns to if it has found a fault: the number of the variable, counted from 1, or else 0.
FAULT = "_fault"
#: The entries of the record of a run's first fault: the step plus 1, or 0 if there is none; the slot of the
#: first lane; a bit for each lane that has a fault; and from there on, the value of `FAULT` in each lane.
FAULT_STEP, FAULT_SLOT, FAULT_BITS, FAULT_LANES = range(4)
# What has decayed below this is made 0 now and then, before it is denormal and slow to compute with.
_NEGLIGIBLE = {"float32": 1e-27, "float64": 1e-250}
# Rounding to single precision changes a step that is this share of its variable by up to 0.6%.
_LEAST_CHANGE = 1e-5
_NEURONS_TRIED = 200


@lru_cache(maxsize=256)
def flushing(variables: tuple[str, ...], real: str, checks: bool = False) -> Code:
    """The code that makes 0 of negligible values and, if it ``checks``, finds those that are not finite."""
    assignments, fault = [], ast.parse("0", mode="eval").body
    for number, cell in reversed(list(enumerate((f"own.{name}" for name in variables), 1))):
        size = ast.Call(ast.Name("abs"), [ast.Name(cell)], [])
        is_small = ast.Compare(size, [ast.Lt()], [ast.Constant(_NEGLIGIBLE[real])])
        assignments.append(Assignment(cell, ast.IfExp(is_small, ast.Constant(0.0), ast.Name(cell)), "real"))
        is_finite = ast.Compare(size, [ast.Lt()], [ast.Constant(np.inf)])
        fault = ast.IfExp(is_finite, fault, ast.Constant(number))
    cells = {each.target: each.kind for each in assignments}
    return Code((*assignments, *[Assignment(FAULT, fault, "int")] * (checks and bool(cells))), cells)


def slow_variables(update: Code, starts: Mapping[str, Any], size: int, names: Iterable[str]) -> list[str]:
    """Those of the named variables whose steps single precision would lose, judged at the starting values.

    Such a variable forgets a disturbance very slowly or, if it forgets nothing, drifts very slowly.
    """
    tried = np.unique(np.linspace(0, size - 1, _NEURONS_TRIED).astype(int))
    starts = {cell: np.broadcast_to(values, size)[tried] for cell, values in starts.items()}

    def stepped(cell: str, start: Any) -> Any:
        values = {**starts, cell: start, "N": size}
        execute(update, values, len(tried), np.random.default_rng(0))
        return values[cell]

    slow = []
    for name in names:
        if (cell := f"own.{name}") in update.written:
            start = starts[cell].astype(float)
            nudge, after = np.where(start == 0, 1e-12, start * 1e-3), stepped(cell, start)
            with np.errstate(all="ignore"):
                forgotten = np.abs(1 - (stepped(cell, start + nudge) - after) / nudge)
                drift = np.abs(after / start - 1)
                # Rounding leaves a trace of forgetting, which grows with the step.
                forgets = forgotten > 1e-11 + 1e-14 * np.abs(after / nudge)
            if np.where(forgets, forgotten < _LEAST_CHANGE, (drift > 0) & (drift < _LEAST_CHANGE)).any():
                slow.append(name)
    return slow
