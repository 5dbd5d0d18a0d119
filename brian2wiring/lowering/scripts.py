"""Lowers the objects of a user's Brian2 network to `Action` entries, from the code that Brian2 gave them."""

from __future__ import annotations

import ast
import inspect
import weakref
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from brian2 import BinomialFunction, CodeRunner, TimedArray, prefs
from brian2.codegen.runtime.numpy_rt import NumpyCodeObject
from brian2.codegen.translation import make_statements
from brian2.core.functions import DEFAULT_FUNCTIONS, Function
from brian2.core.variables import ArrayVariable, Constant

from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.actions import (
    OWN,
    RECORD,
    SHARE,
    SHARED,
    Action,
    Cell,
    MachineFunction,
    Scope,
    TimedValues,
)
from brian2wiring.lowering.code import (
    FIRED,
    LAST_SPIKE,
    NOT_REFRACTORY,
    Assignment,
    Code,
    Kind,
    names_in,
    with_parts,
)
from brian2wiring.lowering.reading import value_of

_SCOPES: dict[str, Scope] = {
    **{"stateupdate": "each", "threshold": "each", "summed_variable": "sum", "reset": "events"},
    **{"synapses": "arrivals", "spikegenerator": "generate", "spikemonitor": "record events"},
    **{"statemonitor": "record states", "ratemonitor": "record rates"},
}
_DEFAULT_NAMES = {id(function): name for name, function in DEFAULT_FUNCTIONS.items()}


class Source(NamedTuple):
    """What Brian2 gave its device to make a code object from, beyond what that object keeps."""

    abstract_code: str
    template_keywords: Mapping[str, Any]
    #: The conditions, such as ``not_refractory``, that do not hold variables back in this code.
    overridden: frozenset[str]


def lowered(runner: CodeRunner, source: Source) -> Action:
    """The action of an object that is prepared for a run, or `UnsupportedError` with the reason."""
    made = runner.codeobj
    if made.template_name not in _SCOPES:
        spatial = "spatial" in made.template_name
        raise UnsupportedError("it has compartments" if spatial else f"it runs {made.template_name}")
    if type(made) is not NumpyCodeObject:
        raise UnsupportedError(f"its code is made by {type(made).__name__}")
    reader, scope = _Reader(runner, source), _SCOPES[made.template_name]
    keywords, variables = source.template_keywords, made.variables
    assignments, on_event = reader.assignments(), list[Assignment]()
    events, parts = keywords.get("eventspace_variable", variables.get("_spikespace")), dict[str, Any]()
    size = runner.group.variables["N"]
    if keywords.get("_uses_refractory"):
        on_event = [
            Assignment(reader.cell(NOT_REFRACTORY), ast.Constant(False), "bool"),
            Assignment(reader.cell(LAST_SPIKE), ast.Name(reader.cell("t")), "time"),
        ]
    if scope == "sum":
        total = reader.cell(runner.target_varname)
        assignments.append(_added(total, ast.Name(SHARE), reader.kinds[total]))
        parts = {"total": total, "start": keywords["_target_start"], "n_targets": len(runner.target)}
    elif scope == "arrivals":
        events = runner.source.variables[runner.eventspace_name]
        parts = {"queue": runner.queue, "sources": runner.synapse_sources, "targets": runner.synapse_targets}
    elif scope.startswith("record"):
        assignments += reader.recordings(sorted(getattr(runner, "record_variables", ())))
        parts = {"variables": dict(runner.variables), "resize": weakref.WeakMethod(runner.resize)}
    elif scope == "generate":
        parts = {"variables": dict(runner.variables)}
    code, after = reader.code(assignments), reader.code(on_event)
    return Action(
        runner.name,
        scope,
        code,
        reader.cells_of(code + after),
        runner.clock.variables["timestep"],
        lambda: int(np.asarray(size.get_value()).item()),
        events,
        after,
        reader.functions,
        reader.external,
        parts,
    )


def number_of(value: Any) -> float:
    """A constant as a plain number of its own kind."""
    return np.asarray(value).item()


def lookup_of(array: TimedArray, dt: float) -> TimedValues:
    """A timed array, as code on a clock of ``dt`` seconds reads it. The rounding is Brian2's."""
    ticks = max(int(2 ** np.ceil(np.log2(8 / dt * array.dt))), 1)
    return TimedValues(np.ascontiguousarray(array.values), array.dt / ticks, ticks)


def _added(cell: str, amount: ast.expr, kind: Kind) -> Assignment:
    return Assignment(cell, ast.BinOp(ast.Name(cell), ast.Add(), amount), kind)


def _kind_of(dtype: Any) -> Kind:
    """Doubles are of the kind ``time`` where the other real numbers are single."""
    dtype = np.dtype(dtype)
    if dtype.kind not in "biuf" or dtype.itemsize > 8 or dtype == np.float16:
        raise UnsupportedError(f"it has a variable of the type {dtype}")
    is_wider = dtype.itemsize > np.dtype(prefs.core.default_float_dtype).itemsize
    return "bool" if dtype.kind == "b" else "int" if dtype.kind in "iu" else "time" if is_wider else "real"


class _Reader:
    """Reads one code object. Its own names get the runner's as a prefix, so that actions can be joined."""

    def __init__(self, runner: CodeRunner, source: Source) -> None:
        self._runner, self._source = runner, source
        self._variables, self._indices = runner.codeobj.variables, runner.codeobj.variable_indices
        self._cells: dict[str, Cell] = {}
        self._numbers: dict[str, float] = {}
        self.kinds: dict[str, Kind] = {}
        self.functions: dict[str, TimedValues | MachineFunction] = {}
        self.external: dict[str, str] = {}

    def assignments(self) -> list[Assignment]:
        """The statements, as Brian2 has optimised them. Those that are the same for all come first."""
        text, dtype = self._source.abstract_code, prefs.core.default_float_dtype
        scalar, vector = make_statements(text, self._variables, dtype, optimise=True, blockname=None)
        assignments = []
        for statement in (*scalar, *vector):
            target, value = self._name(statement.var), self._tree(value_of(statement))
            condition = getattr(self._variables.get(statement.var), "conditional_write", None)
            if condition is not None and condition.name not in self._source.overridden:
                flag = self._cell_at(condition, self._indices[statement.var])
                value = ast.IfExp(ast.Name(flag), value, ast.Name(target))
            kind = self.kinds.get(target) or _kind_of(statement.dtype)
            assignments.append(Assignment(target, value, kind, statement.scalar))
        return assignments

    def recordings(self, names: list[str]) -> list[Assignment]:
        """The statements that copy what a monitor has read into its records."""
        assignments = []
        for name in names:
            variable = self._runner.variables[name]
            cell = f"{RECORD}.{name}"
            self._cells[cell], self.kinds[cell] = Cell(variable, RECORD), _kind_of(variable.dtype)
            assignments.append(Assignment(cell, ast.Name(self._name(f"_to_record_{name}")), self.kinds[cell]))
        return assignments

    def code(self, assignments: list[Assignment]) -> Code:
        """The code of some of the statements."""
        used = {name for each in assignments for name in (each.target, *names_in(each.value))}
        return Code(tuple(assignments), {k: v for k, v in self.kinds.items() if k in used}, self._numbers)

    def cells_of(self, code: Code) -> dict[str, Cell]:
        """The cells of some code, and those that hold their indices."""
        names = list(code.cells)
        for name in names:
            names += [side] if (side := self._cells[name].side) in self._cells.keys() - set(names) else []
        return {name: self._cells[name] for name in names}

    def cell(self, name: str) -> str:
        """The cell of one of Brian2's names. All names of one entry of one variable have the same."""
        return self._cell_at(self._variable(name), self._indices[name])

    def _variable(self, name: str) -> Any:
        return self._variables[name] if name in self._variables else self._runner.group.variables[name]

    def _cell_at(self, variable: ArrayVariable, index: str) -> str:
        offset = 0
        if index == "0" or variable.scalar:
            side = SHARED
        elif index == "_idx":
            side = OWN
        elif index == "_sub_idx" and self._indices[index] == "_idx":
            side, offset = OWN, int(self._variable(index).get_value()[0])
        else:
            side = self.cell(index)
        name = f"{side}.{getattr(variable.owner, 'name', '')}+{offset}.{variable.name}"
        self._cells[name], self.kinds[name] = Cell(variable, side, offset), _kind_of(variable.dtype)
        return name

    def _name(self, name: str) -> str:
        """Our name for a variable, a constant or an intermediate value."""
        variable, own = self._variables.get(name), f"{self._runner.name}:{name}"
        is_step = isinstance(variable, ArrayVariable) and variable.name == "dt" and variable.constant
        if isinstance(variable, Constant) or is_step:
            self._numbers[own] = number_of(variable.get_value())
            self._note_if_external(name, own)
        elif isinstance(variable, ArrayVariable):
            return self.cell(name)
        return name if name in (FIRED, SHARE) else own

    def _note_if_external(self, name: str, own: str) -> None:
        if name not in self._runner.group.variables and name not in getattr(self._runner, "variables", ()):
            self.external[own] = name

    def _tree(self, node: ast.expr) -> ast.expr:
        match node:
            case ast.Name(id=name):
                return ast.Name(self._name(name))
            case ast.Compare(ast.Call(ast.Name("timestep"), [since, dt]), [ast.GtE()], [ast.expr() as steps]):
                # Brian2's test of refractoriness, without a division for each neuron.
                since, dt, steps = map(self._tree, (since, dt, steps))
                later = ast.BinOp(since, ast.Add(), ast.BinOp(ast.Constant(1e-3), ast.Mult(), dt))
                if _is_step_count(node.comparators[0]):
                    return ast.Compare(later, [ast.GtE()], [ast.BinOp(steps, ast.Mult(), dt)])
            case ast.Call(func=ast.Name(id=name), args=arguments):
                return self._call(name, self._variables[name], list(map(self._tree, arguments)))
        return with_parts(node, self._tree)

    def _call(self, name: str, function: Function, arguments: list[ast.expr]) -> ast.expr:
        if id(function) in _DEFAULT_NAMES:
            return ast.Call(ast.Name(_DEFAULT_NAMES[id(function)]), arguments, [])
        own = f"{self._runner.name}:{name}"
        self._note_if_external(name, own)
        if isinstance(function, BinomialFunction):
            return self._binomial(own, function)
        if isinstance(function, TimedArray):
            if not function.values.size:
                raise UnsupportedError(f"its timed array {name} is empty")
            self.functions[own] = lookup_of(function, self._runner.group.clock.dt_)
        else:
            from brian2wiring.lowering.user_functions import compiled_function  # numba is slow to import.

            self.functions[own] = compiled_function(name, function, len(arguments))
        return ast.Call(ast.Name(own), arguments, [])

    def _binomial(self, own: str, function: BinomialFunction) -> ast.expr:
        """A count, or the normal number that stands for it. Only the closure of its code says which."""
        code = function.implementations["numpy"].get_code(None)
        given = inspect.getclosurevars(inspect.unwrap(code)).nonlocals
        self._numbers.update({f"{own}.{key}": float(number) for key, number in given.items()})
        if given.keys() == {"n", "p"}:
            return ast.Call(ast.Name("binomial"), [ast.Name(f"{own}.n"), ast.Name(f"{own}.p")], [])
        if given.keys() != {"loc", "scale"}:
            raise UnsupportedError("this release of Brian2 draws its binomial numbers in an unknown way")
        spread = ast.BinOp(ast.Name(f"{own}.scale"), ast.Mult(), ast.Call(ast.Name("randn"), [], []))
        return ast.BinOp(ast.Name(f"{own}.loc"), ast.Add(), spread)


def _is_step_count(node: ast.expr) -> bool:
    """Whether it is a call of ``timestep``, which Brian2 may have taken out of the loop."""
    return ast.unparse(node).startswith(("timestep(", "_lio_"))


def joined(actions: list[Action | None]) -> list[Action | None]:
    """The schedule with loops over the same neurons made one, wherever that changes no result.

    None stands for an entry that may touch anything, and keeps its place.
    """
    schedule: list[Action | None] = []
    for action in actions:
        if action is not None and (place := _earlier_loop(schedule, action)) is not None:
            schedule[place] = _both(schedule[place], action)
        else:
            schedule.append(action)
    return schedule


def _earlier_loop(schedule: list[Action | None], action: Action) -> int | None:
    if action.scope != "each":
        return None
    for place in reversed(range(len(schedule))):
        if (earlier := schedule[place]) is None:
            break
        if earlier.written & action.touched or earlier.touched & action.written:
            alike = (earlier.scope, earlier.timestep, earlier.size()) == (
                "each",
                action.timestep,
                action.size(),
            )
            return place if alike and earlier.events is None and _both(earlier, action).is_local else None
    return None


def _both(first: Any, second: Action) -> Action:
    merged = {key: getattr(first, key) | getattr(second, key) for key in ("cells", "functions", "external")}
    return replace(second, code=first.code + second.code, **merged)
