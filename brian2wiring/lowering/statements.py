"""The statements that Brian2 itself would run, read from stand-ins for its groups and synapses.

The stand-ins have one neuron and never run. Brian2 integrates their equations, resolves their names and
optimises their code, so what a model means is decided there and not here.
"""

from __future__ import annotations

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any

import numpy as np
from brian2 import Clock, NeuronGroup, Synapses, ms
from brian2.codegen.statements import Statement
from brian2.codegen.translation import analyse_identifiers, make_statements
from brian2.core.functions import Function
from brian2.core.variables import ArrayVariable, Constant
from brian2.devices.device import runtime_device
from brian2.utils.stringtools import get_identifiers, word_substitute

from brian2wiring.errors import InputError, UnsupportedError
from brian2wiring.lowering.code import (
    FIRED,
    LAST_SPIKE,
    NOT_REFRACTORY,
    Assignment,
    Code,
    Kind,
    names_in,
)
from brian2wiring.lowering.pathways import Pathway
from brian2wiring.lowering.reading import parsed, value_of
from brian2wiring.models import NeuronModel
from brian2wiring.support.brian2_state import using

_SIDES = {"_idx": "own", "_presynaptic_idx": "pre", "_postsynaptic_idx": "post"}
_PREFERENCES = {
    "codegen.target": "numpy",
    "codegen.loop_invariant_optimisations": True,
    "legacy.refractory_timing": False,
}


@dataclass(frozen=True, eq=False)
class NeuronCode:
    """What a group of neurons runs, in the order of a time step."""

    #: The kind of each variable that has a value for each neuron.
    variables: dict[str, Kind]
    #: Those that have a differential equation.
    integrated: tuple[str, ...]
    initial: Code
    #: The subexpressions that are constant over a step.
    start: Code
    #: Refractoriness, integration and the threshold, whose result is `FIRED`.
    update: Code
    background: Code
    reset: Code

    @property
    def reads_index(self) -> bool:
        """Whether any of it uses ``i``."""
        return any(
            "own.i" in each.cells
            for each in (self.initial, self.start, self.update, self.background, self.reset)
        )

    @property
    def is_random(self) -> bool:
        """Whether a step draws random numbers."""
        return any(each.is_random for each in (self.start, self.update, self.background, self.reset))


@dataclass(frozen=True, eq=False)
class SynapseCode:
    """What a set of synapses runs, in the order of a time step."""

    variables: dict[str, Kind]
    initial: Code
    start: Code
    #: For each variable of the neurons that is a sum over synapses, the code that adds one synapse's share.
    sums: dict[str, Code] = field(default_factory=dict)
    update: Code = field(default_factory=Code)
    on_pre: Code = field(default_factory=Code)
    on_post: Code = field(default_factory=Code)

    @property
    def each_step(self) -> list[Code]:
        """All but the code for the starting values."""
        return [self.start, *self.sums.values(), self.update, self.on_pre, self.on_post]


@lru_cache(maxsize=256)
def neuron_code(model: NeuronModel, dt_ms: float, background: str = "") -> NeuronCode:
    """The code of a neuron model, with ``background`` to run in every step after the arrival of spikes."""
    with _asking_brian2():
        group = _group(model, Clock(dt_ms * ms, name="stand_in_clock"), "own")
        update = _of_runner(group.state_updater) + _of_runner(group.thresholder["spike"])
        if model.refractory is not None:
            flag = f"own.{NOT_REFRACTORY}"
            stays = ast.BoolOp(ast.And(), [ast.Name(flag), ast.UnaryOp(ast.Not(), ast.Name(FIRED))])
            update += Code((Assignment(flag, stays, "bool"),), {flag: "bool"})
        variables = _stored(group)
        return NeuronCode(
            variables,
            tuple(sorted(model.parsed.diff_eq_names)),
            _initial(
                group, {name: model.code.get(f"initial.{name}", v) for name, v in model.initial.items()}
            ),
            _of_runner(group.subexpression_updater),
            update,
            _of_text(group, background),
            _of_runner(group.resetter.get("spike"), holds=False),
        )


@lru_cache(maxsize=256)
def reading_code(model: NeuronModel, dt_ms: float, variable: str) -> Code:
    """Code whose last assignment is the value of a variable or a subexpression."""
    with _asking_brian2():
        return _of_text(
            _group(model, Clock(dt_ms * ms, name="stand_in_clock"), "own"), f"traced_ = {variable}"
        )


@lru_cache(maxsize=1024)
def synapse_code(
    pathway: Pathway, source: NeuronModel | None, target: NeuronModel, dt_ms: float
) -> SynapseCode:
    """The code of a projection, in which the weight is ``own.w``. A ``source`` of None has no variables."""
    if pathway.weight != "w":
        pathway = replace(pathway, equations=word_substitute(pathway.equations, {pathway.weight: "w"}))
    with _asking_brian2():
        return _of_pathway(pathway, source, target, dt_ms)


@contextmanager
def _asking_brian2() -> Iterator[None]:
    """Keeps the stand-ins off the script's device, and gives the reason if Brian2 turns a model down."""
    with using(runtime_device, _PREFERENCES):
        try:
            yield
        except (UnsupportedError, InputError):
            raise
        except Exception as error:  # Brian2 raises a dozen kinds, among them its own.
            raise UnsupportedError(f"Brian2 turns it down: {str(error).strip('.')}") from None


def _never_run(stand_in: Any) -> Any:
    """The object, which Brian2 will now not warn of as left out of every network."""
    stand_in._network = "stand-in"
    return stand_in


def _group(model: NeuronModel | None, clock: Clock, name: str) -> NeuronGroup:
    """A stand-in for neurons of this model, or for input neurons."""
    if model is None:
        return _never_run(
            NeuronGroup(1, "", threshold="False", reset="", namespace={}, clock=clock, name=name)
        )
    if model.method.startswith("gsl"):
        raise UnsupportedError(f"its method {model.method} adapts the time step")
    firing: dict[str, Any] = {place: model.code[place] for place in ("threshold", "reset")}
    firing["refractory"] = (
        False if model.refractory is None else model.code.get("refractory", model.refractory)
    )
    group = NeuronGroup(
        1, model.parsed, model.method, **firing, namespace=dict(model.parameters), clock=clock, name=name
    )
    _never_run(group)
    for variable, equation in model.parsed.items():
        start = model.code.get(f"initial.{variable}", model.initial.get(variable, 0))
        start = model.parameters.get(start, start) if isinstance(start, str) else start
        if "linked" in equation.flags:
            raise UnsupportedError(f"its variable {variable} is linked")
        if "shared" in equation.flags and isinstance(group.variables[variable], ArrayVariable):
            if isinstance(start, str) or "constant over dt" in equation.flags:
                raise UnsupportedError(f"its shared variable {variable} is not a given number")
            group.variables[variable].set_value(float(start))
    return group


def _of_pathway(
    pathway: Pathway, source: NeuronModel | None, target: NeuronModel, dt_ms: float
) -> SynapseCode:
    """The code of a stand-in for these synapses."""
    if pathway.method.startswith("gsl"):
        raise UnsupportedError(f"its method {pathway.method} adapts the time step")
    clock = Clock(dt_ms * ms, name="stand_in_clock")
    ends = _group(source, clock, "source"), _group(target, clock, "target")
    texts = {"on_pre": pathway.on_pre or None, "on_post": pathway.on_post}
    synapses = Synapses(
        *ends,
        pathway.equations,
        **texts,
        method=pathway.method,
        namespace=pathway.namespace,
        clock=clock,
        name="stand_in",
    )
    _never_run(synapses)
    sums = {}
    for name, updater in synapses.summed_updaters.items():
        total = _cell(synapses, name)
        share = Assignment(total, ast.BinOp(ast.Name(total), ast.Add(), ast.Name("_synaptic_var")), "real")
        sums[total] = _of_runner(updater) + Code((share,), {total: "real"})
    update = _of_runner(synapses.state_updater)
    # Brian2 integrates synapses before it tests thresholds, which the engine does with the neurons' update.
    if any(cell.endswith(f".{NOT_REFRACTORY}") for cell in update.cells):
        raise UnsupportedError(f"its equations read {NOT_REFRACTORY}")
    code = SynapseCode(
        _stored(synapses),
        _initial(synapses, pathway.initial),
        _of_runner(synapses.subexpression_updater),
        sums,
        update,
        *(_of_runner(getattr(synapses, end) if texts[f"on_{end}"] else None) for end in ("pre", "post")),
    )
    for block in (code.on_pre, code.on_post) if source == target else ():
        for name in sorted(cell.partition(".")[2] for cell in block.written if not cell.startswith("own.")):
            if {f"pre.{name}", f"post.{name}"} <= block.cells.keys():
                raise UnsupportedError(
                    f"what it does with {name} at both ends depends on the order of spikes"
                )
    return code


def _stored(owner: Any) -> dict[str, Kind]:
    """The kind of each variable that the equations give every neuron or synapse."""
    event_driven = getattr(owner, "event_driven", None)
    names = owner.equations.names | ({*event_driven.names, "lastupdate"} if event_driven else set())
    variables = {name: owner.variables[name] for name in sorted(names & owner.variables.keys())}
    return {
        name: _kind(variable)
        for name, variable in variables.items()
        if isinstance(variable, ArrayVariable) and not variable.scalar and _side(owner, name) == "own"
    }


def _kind(variable: Any) -> Kind:
    """The kind of a variable. Times keep double precision, or late steps could not be told apart."""
    if getattr(variable, "name", "") in (LAST_SPIKE, "lastupdate"):
        return "time"
    letter = np.dtype(variable.dtype).kind
    return "bool" if letter == "b" else "real" if letter == "f" else "int"


def _side(owner: Any, name: str) -> str | None:
    """Whose variable a name is: the neuron's or synapse's own, or that of a synapse's source or target."""
    return _SIDES.get(owner.variables.indices[name])


def _cell(owner: Any, name: str) -> str:
    """The one name of a variable that code may know by several, such as ``post.v`` for v and v_post."""
    return f"{_side(owner, name)}.{owner.variables[name].name}"


def _initial(owner: Any, starts: Mapping[str, Any]) -> Code:
    """The code that sets starting values, one after another."""
    code, stored = Code(), _stored(owner)
    for name, start in starts.items():
        if isinstance(start, str) and name in stored:
            code += _of_text(owner, f"{name} = {start}", holds=False, sets_start=True)
        elif name in stored:
            cell = f"own.{name}"
            code += Code((Assignment(cell, ast.Constant(float(start)), stored[name]),), {cell: stored[name]})
    return code


def _of_runner(runner: Any, holds: bool = True) -> Code:
    """The code of one of Brian2's code runners, or none."""
    if runner is None:
        return Code()
    runner.update_abstract_code({})
    own = {FIRED: runner.variables[FIRED]} if runner.template == "threshold" else {}
    return _of_text(runner.group, runner.abstract_code, holds, own)


def _of_text(
    owner: Any, text: str, holds: bool = True, more: Mapping[str, Any] | None = None, sets_start: bool = False
) -> Code:
    """Abstract code, as Brian2 reads it. ``holds`` spares the variables that refractoriness holds."""
    if not text.strip():
        return Code()
    _, known, unknown = analyse_identifiers(text, dict(owner.variables) | dict(more or {}), recursive=True)
    variables = owner.resolve_all(sorted(known | unknown), {}, set(), additional_variables=more)
    _check_parameters(owner, variables)
    scalar, vector = make_statements(text, variables, np.float64, optimise=True)
    names, cells, numbers = _meanings(owner, variables)
    _check_targets_agree(owner, vector, names, cells)
    assignments = []
    for statement in (*scalar, *vector):
        target, variable = names.get(statement.var, statement.var), variables.get(statement.var)
        if variable is not None and statement.op != ":=" and not statement.subexpression:
            _check_writable(
                statement.var, variable, target in cells and (sets_start or not variable.constant), text
            )
        value = _renamed(value_of(statement), names)
        if holds and getattr(variable, "conditional_write", None) is not None:
            cells[flag := f"{target.partition('.')[0]}.{NOT_REFRACTORY}"] = "bool"
            value = ast.IfExp(ast.Name(flag), value, ast.Name(target))
        assignments.append(Assignment(target, value, cells.get(target) or _kind(statement), statement.scalar))
    used = {name for each in assignments for name in (each.target, *names_in(each.value))}
    return Code(tuple(assignments), {name: kind for name, kind in cells.items() if name in used}, numbers)


def _check_parameters(owner: Any, variables: Mapping[str, Any]) -> None:
    """Refuse a parameter in whose place Brian2 takes a constant, a unit or a variable of its own."""
    for name in sorted(variables.keys() & owner.namespace.keys()):
        taken = variables[name]
        if not isinstance(taken, Constant) or taken.value != float(owner.namespace[name]):
            raise UnsupportedError(f"Brian2 has its own {name}, and ignores the parameter. Rename it")


def _check_writable(name: str, variable: Any, is_stored: bool, text: str) -> None:
    """Refuse to change what is not the model's own variable."""
    by_brian2 = text.startswith(f"{NOT_REFRACTORY} = ") and "_cond" not in text and name == NOT_REFRACTORY
    is_brian2s = variable.name in (LAST_SPIKE, NOT_REFRACTORY, "i") and not by_brian2
    if not is_stored or is_brian2s or variable.read_only:
        raise UnsupportedError(f"it assigns to {name}")


def _meanings(
    owner: Any, variables: Mapping[str, Any]
) -> tuple[dict[str, str], dict[str, Kind], dict[str, float]]:
    """Our name for each of Brian2's, the kinds of those that are stored, and the values of constants."""
    names, cells, numbers = {}, {}, {}
    of_synapses = isinstance(owner.variables["N"], ArrayVariable)
    for name, variable in variables.items():
        is_array = isinstance(variable, ArrayVariable)
        own_name = getattr(variable, "name", name)
        if of_synapses and own_name in ("i", "N", "_synaptic_pre", "_synaptic_post"):
            raise UnsupportedError(
                f"it uses {name} in a synapse, where that depends on how Brian2 groups them"
            )
        if isinstance(variable, Function) or (name == "N" and not of_synapses):
            continue
        if is_array and own_name == "t":
            names[name] = "t"
        elif is_array and not variable.scalar:
            names[name] = _cell(owner, name)
            cells[names[name]] = _kind(variable)
        elif is_array or isinstance(variable, Constant):
            numbers[name] = np.asarray(variable.get_value()).item()
    return names, cells, numbers


def _renamed(tree: ast.expr, names: Mapping[str, str]) -> ast.expr:
    """The tree, with our names in it."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def _check_targets_agree(
    owner: Any, statements: list[Statement], names: Mapping[str, str], cells: Mapping[str, Kind]
) -> None:
    """Refuse code on which Brian2's NumPy target and its compiled ones give different results."""
    at_neurons = {name for name, cell in names.items() if cell.startswith(("pre.", "post."))}
    reads = [get_identifiers(statement.expr) for statement in statements]
    written = {statement.var for statement in statements} & at_neurons
    for name in sorted(written):
        aliases = [other for other in at_neurons - {name} if names[other] == names[name]]
        if aliases:
            raise UnsupportedError(f"it changes {name} and also calls it {aliases[0]}. Use one name")
    # NumPy takes one synapse after another only if a statement changes what has been read by then.
    in_turn = any(s.var in at_neurons & set().union(*reads[: k + 1]) for k, s in enumerate(statements))
    for place, statement in enumerate(statements):
        later = statements[place + 1 :]
        is_read_later = statement.var in set().union(*reads[place + 1 :])
        changes = {each.op for each in statements if each.var == statement.var}
        if statement.var in written and not in_turn and (is_read_later or _mixes(changes)):
            raise UnsupportedError(
                f"what it does with {statement.var} depends on the order of spikes that arrive together"
            )
        is_held = getattr(owner.variables.get(statement.var), "conditional_write", None) is not None
        if statement.var in written and not in_turn and is_held and not statement.inplace:
            raise UnsupportedError(
                f"it sets {statement.var}, which Brian2's NumPy target would do to refractory neurons too"
            )
        # There, "a = b" makes one array of the two.
        pair = {statement.var, statement.expr.strip()}
        is_copy = statement.op in ("=", ":=") and names.get(statement.expr.strip()) in cells
        if is_copy and not written and any(each.inplace and each.var in pair for each in later):
            raise UnsupportedError(
                f'it changes one side of "{statement.var} = {statement.expr}" in place, where '
                "Brian2's NumPy target changes both"
            )
        is_whole = cells.get(names.get(statement.var, "")) == "int"
        if is_whole and is_read_later and not _is_whole(statement.expr, owner):
            raise UnsupportedError(f"it reads the integer {statement.var} after giving it a fraction")


def _mixes(operators: set[str]) -> bool:
    """Whether these ways to change one variable do not commute."""
    return len(operators) > 1 and not operators <= {"+=", "-="} and not operators <= {"*=", "/="}


def _is_whole(expression: str, owner: Any) -> bool:
    """Whether an expression surely has no fraction."""

    def whole(node: ast.expr) -> bool:
        match node:
            case ast.Constant(value=int() | float() as number):
                return float(number).is_integer()
            case ast.Name(id=name):
                return name.startswith("_lio") or (
                    name in owner.variables and _kind(owner.variables[name]) != "real"
                )
            case ast.Call(func=ast.Name(id=name), args=arguments):
                rounds = name in ("int", "floor", "ceil", "sign", "timestep", "poisson")
                return rounds or (name in ("abs", "clip") and all(map(whole, arguments)))
            case ast.BinOp(left=left, op=operator, right=right):
                return not isinstance(operator, ast.Div) and whole(left) and whole(right)
            case ast.UnaryOp(operand=operand):
                return whole(operand)
        return True

    return whole(parsed(expression))
