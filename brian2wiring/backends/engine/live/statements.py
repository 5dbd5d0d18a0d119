"""Writes an action's statements, for one neuron or synapse or for several at once."""

from __future__ import annotations

import ast
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count
from typing import Literal, NamedTuple

import numpy as np
from llvmlite import ir

from brian2wiring.backends.engine.compiling.control import Array, Word, Writer
from brian2wiring.backends.engine.compiling.expressions import Expressions
from brian2wiring.backends.engine.compiling.fast_functions import (
    FAST_FUNCTIONS,
    fast_power,
    multiplied_out,
    unless_unusual,
)
from brian2wiring.backends.engine.compiling.randoms import Draws, stream_key
from brian2wiring.backends.engine.compiling.vectors import BOOL, DOUBLE, FLOAT, INT, LONG, Lanes, Vector
from brian2wiring.lowering.actions import OWN, RECORD, SHARED, Action, MachineFunction, TimedValues
from brian2wiring.lowering.code import FIRED, RANDOM_FUNCTIONS, Assignment, Code, evaluated, hoisted, names_in

#: Begins the name of an array in which a routine remembers a number for each neuron. It starts as NaN.
MEMORY = "memory"
_SLOW = frozenset({"sin", "cos", "tan", "sinh", "cosh", "arcsin", "arccos", "arctan", "log10", "log1p"})


class Place(NamedTuple):
    """The lanes' entries: a ``run`` from one index on, the ``same`` one, or ``each`` its own."""

    pattern: Literal["run", "same", "each"]
    indices: list[Word]
    #: Which lanes of a run exist, if not all do.
    mask: Vector | None = None

    def of_lane(self, lane: int) -> Word:
        """The index of one lane."""
        if self.pattern == "each":
            return self.indices[lane]
        return self.indices[0] + lane * (self.pattern == "run")


def stored_type(dtype: np.dtype) -> ir.Type:
    """The type of an array's entries."""
    return {"f4": FLOAT, "f8": DOUBLE}.get(dtype.str[1:]) or ir.IntType(8 * dtype.itemsize)


def _working_type(dtype: np.dtype) -> ir.Type:
    if dtype.kind in "fb":
        return BOOL if dtype.kind == "b" else stored_type(dtype)
    return INT if np.can_cast(dtype, np.int32) else LONG


def _amount_added(each: Assignment) -> ast.expr | None:
    """What a statement adds to its variable, if that is all it does. Adding -0 changes no bit."""
    match each.value:
        case ast.IfExp(test, body, ast.Name(each.target)) if amount := _amount_added(
            replace(each, value=body)
        ):
            return ast.IfExp(test, amount, ast.Constant(-0.0))
        case ast.BinOp(ast.Name(each.target), ast.Add() | ast.Sub() as sign, amount) if each.kind in (
            "real",
            "time",
        ) and each.target not in names_in(amount):
            return amount if isinstance(sign, ast.Add) else ast.UnaryOp(ast.USub(), amount)
    return None


def _restless_names(action: Action, code: Code) -> set[str]:
    """Those that are likely to have another value in each step."""
    names = {
        *code.written,
        *RANDOM_FUNCTIONS,
        *(k for k, cell in action.cells.items() if cell.variable.name == "t"),
    }
    for each in code.assignments:
        if names_in(each.value) & names:
            names.add(each.target)
    return names


class Statements(Expressions):
    """Writes the code of one action into a routine.

    A cell's argument is the address of its array. ``key`` and ``stream`` tell the random numbers of this run
    and action from all others, and ``timestep`` is the address of the clock's step.
    """

    def __init__(self, writer: Writer, action: Action, real: ir.Type) -> None:
        self._writer, self._action, self._real = writer, action, real
        self.code, self.formulas = hoisted(action.code, ())
        self._once = Lanes(writer.builder, 1, DOUBLE)
        #: What the names hold so far: those that are the same for all, and those of the present lanes.
        self._shared: dict[str, Vector] = {}
        self._values: dict[str, Vector] = {}
        self._places: dict[str, Place] = {}
        self._position, self._draw = writer.word(0), count()
        self._mask: Vector | None = None
        self._keys: dict[int, ir.Value] = {}
        self._restless, self._remembers, self._site = _restless_names(action, self.code), False, count()

    @property
    def allows_lanes(self) -> bool:
        """Whether several can be computed at once: none reads what another changes."""
        cells, statements = self._action.cells, [each for each in self.code.assignments if not each.scalar]
        for name in {each.target for each in statements} & cells.keys():
            if sum(cell.variable is cells[name].variable for cell in cells.values()) > 1:
                return False
            if cells[name].side not in (OWN, RECORD) and not all(
                _amount_added(each) if each.target == name else name not in names_in(each.value)
                for each in statements
            ):
                return False
        return True

    @property
    def calls_each_lane(self) -> bool:
        """Whether it calls a function for one lane after another, and so should have no idle lanes."""
        functions = (
            name for name, each in self._action.functions.items() if isinstance(each, MachineFunction)
        )
        slow = _SLOW.union(functions)
        return any(names_in(each.value) & slow for each in self.code.assignments if not each.scalar)

    def write_shared(self) -> None:
        """Write what is the same for all, ahead of the loop."""
        self._values, self._places = self._shared, {SHARED: Place("same", [self._writer.word(0)])}
        self._draw = count(2**16)
        for name, cell in self._action.cells.items():
            if cell.side == SHARED:
                self._shared[name] = self._load(name, self._once)
        self._run([each for each in self.code.assignments if each.scalar], self._once)

    def write(
        self,
        width: int,
        position: Word,
        places: Mapping[str, Place],
        code: Code | None = None,
        mask: Vector | None = None,
    ) -> Vector | None:
        """Write the rest, or other code, for some lanes, and return which of them have an event.

        ``position`` tells the first lane's random numbers from those of all others in this step.
        ``mask`` says which lanes exist; the others repeat an index.
        """
        lanes, statements = Lanes(self._writer.builder, width, self._real), (code or self.code).assignments
        self._values, self._places, self._position, self._draw = {}, dict(places), position, count()
        self._mask = mask
        self._remembers, self._site = self._action.scope == "each" and code is None, count()
        self._run([each for each in statements if not each.scalar], lanes)
        return self.named(FIRED, lanes) if any(each.target == FIRED for each in statements) else None

    def doubles(self, trees: Sequence[ast.expr], places: Mapping[str, Place]) -> list[Word]:
        """Write expressions for one neuron or synapse."""
        lanes, cells = Lanes(self._writer.builder, 1, self._real), self._action.cells
        self._values, self._places = {}, dict(places)
        for name in sorted(cells.keys() & {name for tree in trees for name in names_in(tree)}):
            self._place(cells[name].side, 1)
        return [self._writer.word(self.value(tree, lanes).to(DOUBLE).lane(0)) for tree in trees]

    def _run(self, statements: list[Assignment], lanes: Lanes) -> None:
        cells, changed = self._action.cells, dict[str, None]()
        # An index is read before any statement can change it.
        for name in (name for each in statements for name in (each.target, *sorted(names_in(each.value)))):
            if name in cells and name not in self._shared:
                self._place(cells[name].side, lanes.width)
        for each in statements:
            if each.target not in cells:
                self._values[each.target] = self._as_kind(self.value(each.value, lanes), each)
            elif lanes.width > 1 and self._may_collide(cells[each.target].side):
                self._add_in_turn(each, lanes)
            else:
                working = _working_type(cells[each.target].dtype)
                self._values[each.target], changed[each.target] = (
                    self.value(each.value, lanes).to(working),
                    None,
                )
        for name in changed:
            self._store(name, self._values[name])

    def _may_collide(self, side: str) -> bool:
        return side != OWN and self._places[side].pattern != "run"

    def _as_kind(self, value: Vector, each: Assignment) -> Vector:
        if each.kind == "int":
            return value if value.is_whole and value.element != BOOL else value.to(INT)
        return value.to(BOOL if each.kind == "bool" else DOUBLE if each.kind == "time" else value.lanes.real)

    def _add_in_turn(self, each: Assignment, lanes: Lanes) -> None:
        """Several lanes may have the same target."""
        amount, one = _amount_added(each), replace(lanes, width=1)
        assert amount is not None
        amounts, place = self.value(amount, lanes), self._places[self._action.cells[each.target].side]
        if self._mask:
            amounts = lanes.choose(self._mask, amounts, -0.0)
        for lane in range(lanes.width):
            at = Place("run", [place.of_lane(lane)])
            total = self._load(each.target, one, at) + one.spread(amounts.lane(lane), amounts.adapts)
            self._store(each.target, total.to(_working_type(self._action.cells[each.target].dtype)), at)

    def array_of(self, name: str) -> Array:
        """The array of a cell."""
        return self._writer.array(name, stored_type(self._action.cells[name].dtype))

    def _place(self, side: str, width: int) -> Place:
        if side not in self._places:
            outer, indices = self._place(self._action.cells[side].side, width), self.array_of(side)
            lanes = range(1 if outer.pattern == "same" else width)
            pattern: Literal["same", "each"] = "same" if outer.pattern == "same" else "each"
            self._places[side] = Place(pattern, [indices[outer.of_lane(lane)] for lane in lanes])
        return self._places[side]

    def _load(self, name: str, lanes: Lanes, place: Place | None = None) -> Vector:
        cell, array, builder = self._action.cells[name], self.array_of(name), lanes.builder
        place, vector = place or self._places[cell.side], ir.VectorType(array.element, lanes.width)
        if place.mask:
            stored = place.mask.loaded_from(array.pointer(place.indices[0], vector), array.element)
        elif place.pattern == "run":
            stored = Vector(lanes, builder.load(array.pointer(place.indices[0], vector), align=1))
        elif place.pattern == "same":
            stored = lanes.spread(builder.load(array.pointer(place.indices[0])))
        else:
            stored = lanes.gathered([builder.load(array.pointer(index)) for index in place.indices])
        if cell.dtype.kind == "b":
            return Vector(lanes, builder.icmp_unsigned("!=", stored.value, vector(None)))
        working = _working_type(cell.dtype)
        return (
            stored
            if working == array.element
            else stored.cast("zext" if cell.dtype.kind == "u" else "sext", working)
        )

    def _store(self, name: str, value: Vector, place: Place | None = None) -> None:
        array, builder = self.array_of(name), value.lanes.builder
        place = place or self._places[self._action.cells[name].side]
        if value.element != array.element:
            value = value.cast("zext" if value.element == BOOL else "trunc", array.element)
        if place.mask:
            place.mask.store_at(array.pointer(place.indices[0], value.value.type), value)
        elif place.pattern == "run":
            builder.store(value.value, array.pointer(place.indices[0], value.value.type), align=1)
        else:
            # Of lanes that repeat an index, the first one counts.
            for lane, index in reversed(list(enumerate(place.indices))):
                builder.store(value.lane(lane), array.pointer(index))

    def named(self, name: str, lanes: Lanes) -> Vector:
        if name in self._values:
            return self._values[name]
        if name in self.formulas:
            return self._constant(name, lanes)
        if name in self._shared:
            adapts = self._shared[name].element == DOUBLE and self.code.cells.get(name) != "time"
            return lanes.spread(self._shared[name].lane(0), adapts)
        self._values[name] = self._load(name, lanes)
        return self._values[name]

    def _constant(self, name: str, lanes: Lanes) -> Vector:
        sample, given = (
            np.asarray(evaluated(self.formulas[name], self.code.numbers)),
            self._writer.argument(name),
        )
        if sample.dtype.kind == "f":
            return lanes.spread(self._writer.word(name, DOUBLE).value, adapts=True)
        return lanes.spread(given).to(
            BOOL if sample.dtype.kind == "b" else INT if abs(sample) < 2**31 else LONG
        )

    def power(self, base: Vector, exponent: ast.expr) -> Vector:
        is_literal = isinstance(exponent, ast.Constant) and isinstance(exponent.value, int | float)
        if is_literal and (product := multiplied_out(base, exponent.value)):  # type: ignore[attr-defined]
            return product
        other = self.value(exponent, base.lanes)
        return super().power(base, exponent) if base.is_whole and other.is_whole else fast_power(base, other)

    def called(self, name: str, arguments: list[ast.expr], lanes: Lanes) -> Vector:
        constants = [each.id for each in arguments if isinstance(each, ast.Name) and each.id in self.formulas]
        if name in ("poisson", "binomial") and len(constants) == len(arguments):
            table = self._writer.address(" ".join([name, *constants]), INT)
            return self._draws(lanes).count_from(table, replace(lanes, builder=self._writer.before))
        values = [self.value(each, lanes) for each in arguments]
        if isinstance(function := self._action.functions.get(name), TimedValues):
            return self._looked_up(name, *values)
        if isinstance(function, MachineFunction):
            return self._result_of(name, function, values, lanes)
        if name in _SLOW and self._remembers and not names_in(arguments[0]) & self._restless:
            return self._remembered(name, *values)
        return (FAST_FUNCTIONS.get(name) or getattr(self._draws(lanes), name))(*values)

    def _remembered(self, name: str, x: Vector) -> Vector:
        """A function of the C library, which is called only where its argument has changed."""
        (x,), builder = x.lanes.alike(x, fractional=True), x.lanes.builder
        site, vector = next(self._site), ir.VectorType(DOUBLE, x.lanes.width)
        old_x, old_y = (
            self._writer.array(f"{MEMORY} {site}{part}", DOUBLE).pointer(self._position, vector)
            for part in "xy"
        )

        def anew() -> Vector:
            result = FAST_FUNCTIONS[name](x.to(DOUBLE))
            builder.store(x.to(DOUBLE).value, old_x, align=1)
            builder.store(result.value, old_y, align=1)
            return result

        before, known = (Vector(x.lanes, builder.load(each, align=1)) for each in (old_x, old_y))
        differs = x.to(DOUBLE).cast("bitcast", LONG).compared("!=", before.cast("bitcast", LONG))
        return unless_unusual(differs, known, anew).to(x.element)

    def _draws(self, lanes: Lanes) -> Draws:
        writer, before = self._writer, self._writer.before

        def next_key() -> ir.Value:
            if (draw := next(self._draw)) not in self._keys:
                now = before.sub(before.load(writer.address("timestep", LONG)), writer.argument("first step"))
                place = before.add(before.shl(writer.argument("stream"), LONG(32)), LONG(draw))
                self._keys[draw] = stream_key(before, writer.argument("key"), now, place)
            return self._keys[draw]

        return Draws(lanes, lanes.builder.trunc(self._position.value, INT), next_key)

    def _looked_up(self, name: str, time: Vector, index: Vector | None = None) -> Vector:
        """A timed array's value, which is NaN at an index that it lacks."""
        lanes, writer = time.lanes, self._writer
        tick, ticks, last = (
            lanes.spread(writer.word(f"{name} {k}", DOUBLE).value) for k in ("tick", "ticks", "last")
        )
        row = (time.to(DOUBLE) / tick).intrinsic("rint") / ticks
        entry = lanes.choose(row > 0, lanes.choose(row < last, row, last), 0.0).to(INT).to(LONG)
        if index is not None:
            index, columns = index.to(LONG), lanes.spread(writer.argument(f"{name} columns"))
            exists = (index > -1) & (index < columns)
            entry = entry * columns + lanes.choose(exists, index, 0)
        values = writer.array(name, DOUBLE)
        found = lanes.gathered([values[writer.word(entry.lane(lane))].value for lane in range(lanes.width)])
        return found if index is None else lanes.choose(exists, found, np.nan)

    def _result_of(
        self, name: str, function: MachineFunction, arguments: list[Vector], lanes: Lanes
    ) -> Vector:
        entry = self._writer.address(name, ir.FunctionType(DOUBLE, [DOUBLE] * len(arguments)))
        doubles = [each.to(DOUBLE) for each in arguments]
        results = [lanes.builder.call(entry, [each.lane(k) for each in doubles]) for k in range(lanes.width)]
        return lanes.gathered(results).to({"bool": BOOL, "int": INT, "real": lanes.real}[function.returns])
