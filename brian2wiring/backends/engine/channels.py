"""Groups connections into the ``Synapses`` objects that a circuit would have, in the order that they run.

The order decides the result wherever arriving spikes do more than add, and otherwise its last bits.
"""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, NamedTuple, cast

import numpy as np

from brian2wiring.backends.engine.layout import ModelGroup, StateLayout, refusing
from brian2wiring.lowering.code import NOT_REFRACTORY, evaluated, hoisted
from brian2wiring.lowering.grouping import MOST_SHARED_DELAYS, synapse_models_of, transmitting
from brian2wiring.lowering.statements import SynapseCode, synapse_code
from brian2wiring.network.table import TableData
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.kernels import kernel_without_allocation

#: Stands for a delay where a pathway has connections of any.
ANY_DELAY = -1
# The columns of a survey: the number of connections, the longest delay, and the delays that were met first.
_COUNT, _LONGEST, _N_DELAYS, _DELAYS = range(4)
_NONE = np.zeros(0, np.int32)


class Columns(NamedTuple):
    """A table's columns, alike in type and order for every table, so that a kernel is compiled once."""

    pre: IntArray
    post: IntArray
    multiplicity: IntArray
    weight_pA: FloatArray
    delay_ms: FloatArray
    #: The synapse model of each connection, with -1 for a bare gap junction. Empty if all are static.
    model: IntArray


@dataclass(frozen=True)
class Addition:
    """An arriving spike adds ``gain * w + constant`` to a variable, unless refractoriness holds that."""

    variable: str
    gain: float
    constant: float
    held: bool


@dataclass(frozen=True)
class Pathway:
    """The connections of one ``Synapses`` object."""

    kind: int
    source: int
    target: int
    #: Whether it has the connections of positive weight, and those of negative weight.
    signs: tuple[int, ...]
    delay: int
    #: The number of connections of its kind, which it may share with other delays, and their longest delay.
    at_most: int
    longest: int
    code: SynapseCode
    #: What a spike adds, if it does nothing else.
    additions: tuple[Addition, ...] | None
    name: str


@dataclass
class Channel:
    """Additions whose order among one another is free, so that they can travel together."""

    #: The group and the variable, if refractoriness holds that.
    held: tuple[int, str] | None
    members: list[tuple[Pathway, Addition]] = field(default_factory=list)
    cells: set[tuple[int, str]] = field(default_factory=set)


class Wiring:
    """The pathways of a table."""

    def __init__(self, table: TableData, layout: StateLayout, noise: float) -> None:
        self.layout, self._noise = layout, noise
        index, self._models = synapse_models_of(table)
        model = np.where(transmitting(table), index, -1)
        given = table.pre, table.post, table.count, table.weight_pA, table.delay_ms
        self.columns = Columns._make(map(_plain, (*given, model.astype(np.int32) if model.ndim else _NONE)))
        models = (group.model for group in layout.groups)
        self._two_receptors = np.array([each and each.on_pre_inhibitory is not None for each in models], bool)
        survey, self._is_sorted = self._survey(np.zeros(0, np.int32))
        pathways = [
            each
            for kind in np.flatnonzero(survey[:, _COUNT]).tolist()
            for each in self._of(kind, survey[kind].tolist())
        ]
        #: As Brian2 runs them, which is by name: number 10 comes before number 2.
        self.pathways = [pathways[k] for k in sorted(range(len(pathways)), key="{}_".format)]

    def rows_of(self, pathway: Pathway) -> IntArray:
        """The rows of the table that a pathway has."""
        rows = np.flatnonzero(self._kinds == pathway.kind)
        if pathway.delay == ANY_DELAY or len(rows) == 0:
            return rows
        return rows[(self.columns.delay_ms[rows] / self.layout.dt_ms + 0.5).astype(int) == pathway.delay]

    def channels(self) -> list[Channel | Pathway]:
        """The pathways, with those that only add in as few channels as keep the order of every sum.

        In single precision, sums are not Brian2's in any case, so their order is free.
        """
        ordered: list[Channel | Pathway] = []
        for pathway in self.pathways:
            if pathway.additions is None:
                ordered.append(pathway)
            for addition in pathway.additions or ():
                cell = pathway.target, addition.variable
                held, chosen = cell if addition.held else None, None
                for earlier in reversed(ordered):
                    if isinstance(earlier, Pathway) or (
                        self.layout.real == "float64" and cell in earlier.cells
                    ):
                        break
                    chosen = earlier if earlier.held == held else chosen
                if chosen is None:
                    ordered.append(chosen := Channel(held))
                chosen.members.append((pathway, addition))
                chosen.cells.add(cell)
        return ordered

    @cached_property
    def by_source(self) -> tuple[IntArray, IntArray]:
        """The rows in order of source, or none if they are in that order, and where each source's begin."""
        pre, order = self.columns.pre, np.zeros(0, np.int64)
        if not self._is_sorted:
            pre = pre[order := np.argsort(pre, kind="stable")]
        return order, pre.searchsorted(np.arange(len(self.layout.slot) + 1, dtype=np.int32))

    @cached_property
    def _kinds(self) -> IntArray:
        self._survey(kinds := np.full(len(self.columns.pre), -1, np.int32))
        return kinds

    def _survey(self, kinds: IntArray) -> tuple[IntArray, bool]:
        layout = self.layout
        survey = np.zeros(
            (2 * len(self._models) * len(layout.groups) ** 2, _DELAYS + MOST_SHARED_DELAYS + 1), np.int64
        )
        is_sorted = _survey(
            tuple(self.columns), layout.group_of, self._two_receptors, layout.dt_ms, survey, kinds
        )
        return survey, is_sorted

    def _of(self, kind: int, found: list[int]) -> list[Pathway]:
        """The pathways of one kind: one for each delay if it has few, and otherwise one for all."""
        groups = self.layout.groups
        rest, inhibits = divmod(kind, 2)
        rest, target = divmod(rest, len(groups))
        number, source = divmod(rest, len(groups))
        model, receiving = self._models[number], cast(ModelGroup, groups[target])
        name = f"the synapses onto {receiving.name}"
        with refusing(name):
            sending = groups[source].model if model else None
            code = synapse_code(
                model, sending, receiving.model, bool(inhibits), self._noise, self.layout.dt_ms
            )
        additions = None if model else _additions(code)
        signs = (inhibits,) if model or self._two_receptors[target] else (0, 1)
        is_split = not model and 1 < found[_N_DELAYS] <= MOST_SHARED_DELAYS
        return [
            Pathway(kind, source, target, signs, delay, found[_COUNT], found[_LONGEST], code, additions, name)
            for delay in (sorted(found[_DELAYS:][: found[_N_DELAYS]]) if is_split else [ANY_DELAY])
        ]


def _plain(column: Any) -> Any:
    """The column, contiguous and read-only."""
    view = np.ascontiguousarray(column).view()
    view.flags.writeable = False
    return view


@kernel_without_allocation
def _survey(
    columns: tuple[Any, ...],
    group_of: IntArray,
    two_receptors: Any,
    dt_ms: float,
    survey: IntArray,
    kinds: IntArray,
) -> bool:
    """Fill the survey of each kind, and ``kinds`` unless it is empty. Are the rows in order of source?"""
    pre, post, _, weight_pA, delay_ms, models = columns
    n_groups, is_sorted = len(two_receptors), True
    for row in range(len(pre)):
        is_sorted &= pre[row] >= pre[max(row - 1, 0)]
        model = models[row] if len(models) else 0
        if model < 0:
            continue
        source, target = group_of[np.uint32(pre[row])], np.uint32(group_of[np.uint32(post[row])])
        inhibits = (weight_pA[row] < 0) & (two_receptors[target] | (model > 0))
        kind = np.uint64(((model * n_groups + source) * n_groups + target) * 2 + inhibits)
        delay, known = int(delay_ms[row] / dt_ms + 0.5), survey[kind, _N_DELAYS]
        survey[kind, _COUNT] += 1
        if delay > survey[kind, _LONGEST]:
            survey[kind, _LONGEST] = delay
        if known <= MOST_SHARED_DELAYS:
            is_new = True
            for place in range(known):
                is_new &= survey[kind, _DELAYS + place] != delay
            if is_new:
                survey[kind, _DELAYS + known], survey[kind, _N_DELAYS] = delay, known + 1
        if len(kinds):
            kinds[row] = kind
    return is_sorted


@lru_cache(maxsize=1024)
def _additions(code: SynapseCode) -> tuple[Addition, ...] | None:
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
