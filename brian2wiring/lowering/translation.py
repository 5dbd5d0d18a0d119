"""A neuron model as a few plain statements on real numbers, which gradients can pass through."""

import ast
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import sympy
from brian2 import second
from brian2.codegen.statements import Statement
from brian2.codegen.translation import make_statements
from brian2.core.functions import DEFAULT_CONSTANTS
from brian2.core.namespace import DEFAULT_UNITS
from brian2.core.variables import Constant, Variable
from brian2.equations.equations import SUBEXPRESSION
from brian2.equations.refractory import add_refractoriness
from brian2.parsing.expressions import is_boolean_expression
from brian2.parsing.sympytools import str_to_sympy
from brian2.stateupdaters.base import StateUpdateMethod
from brian2.utils.stringtools import get_identifiers, word_substitute

from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.code import evaluated
from brian2wiring.models import NeuronModel
from brian2wiring.models.units import model_variables

#: Steps since the last spike. It is 0 exactly when the neuron has just fired.
SINCE = "steps_since_spike"
_NEVER_FIRED_SECONDS = 1e4
_UNSUPPORTED_NAMES = {
    **dict.fromkeys(("rand", "randn", "poisson", "xi"), "draws random numbers"),
    **dict.fromkeys(("i", "N"), "depends on a neuron's place in its group"),
    "timestep": "calls timestep",
}


@dataclass(frozen=True)
class Effect:
    """An arriving spike adds ``gain * total_pA + constant`` to a variable."""

    variable: int
    gain: float
    constant: float


@dataclass(frozen=True)
class Translation:
    """A model as Python statements over ``variables``, ``constants`` and the time ``t``."""

    variables: tuple[str, ...]
    initial: tuple[float, ...]
    constants: dict[str, float]
    update: tuple[str, ...]
    reset: tuple[str, ...]
    #: Those of a connection whose weight is not negative, and of one whose weight is.
    effects: tuple[tuple[Effect, ...], tuple[Effect, ...]]


@lru_cache(maxsize=256)
def translate(model: NeuronModel, dt_ms: float) -> Translation:
    """A model as statements. One that has no such form raises `UnsupportedError`.

    Parameters
    ----------
    model : NeuronModel
        The neuron model.
    dt_ms : float
        The time step, in ms.

    Returns
    -------
    Translation
    """
    _check_expressible(model)
    variables = model_variables(model) | {"dt": Constant("dt", dt_ms * 1e-3, second.dim)}
    held = [name for name, equation in model.parsed.items() if "unless refractory" in equation.flags]
    held = held if model.refractory is not None else []
    on_pre = model.code["on_pre"]
    arrivals = [_additions(code, model) for code in (on_pre, model.code.get("on_pre_inhibitory", on_pre))]
    # Brian2 ignores what arrives at a held variable, so arrivals wait beside it until that is known.
    inboxes = {name: f"{name}_arriving" for name in held if any(name in dict(each) for each in arrivals)}
    state = [SINCE, *(n for n, eq in model.parsed.items() if eq.type != SUBEXPRESSION), *inboxes.values()]
    variables.update({name: Variable(name) for name in (SINCE, *inboxes.values())})
    variables["fired"] = Variable("fired", dtype=bool)

    constants = {name: float(v.value) for name, v in variables.items() if isinstance(v, Constant)}
    update = _optimised(_update_code(model, variables, inboxes), variables, held, constants, "_update")
    reset = _optimised(_expanded(model.code["reset"], model), variables, [], constants, "_reset")
    update += ["fired = fired and not_refractory"] * (model.refractory is not None)
    update += [f"{SINCE} = 0 if fired else {SINCE}"]
    if inboxes or _refractory_is_condition(model, variables):
        state.append("excitable")
        update = ["not_refractory = excitable > 0", *update, "excitable = int(not_refractory and not fired)"]

    initial = dict.fromkeys(state, 0.0) | {SINCE: _NEVER_FIRED_SECONDS / constants["dt"], "excitable": 1.0}
    for name, given in model.initial.items():
        value = model.code.get(f"initial.{name}", given)
        known = constants | initial | {"t": 0.0}
        initial[name] = _evaluate(_expanded(value, model), known) if isinstance(value, str) else float(value)
    signs = (1.0, 1.0 if model.on_pre_inhibitory is None else -1.0)
    excitatory, inhibitory = (
        tuple(
            _effect(state.index(inboxes.get(name, name)), amount, sign * float(model.weight_unit), constants)
            for name, amount in additions
        )
        for sign, additions in zip(signs, arrivals, strict=True)
    )
    used = get_identifiers("\n".join([*update, *reset]))
    return Translation(
        tuple(state),
        tuple(initial[name] for name in state),
        {name: constants[name] for name in sorted(used & constants.keys())},
        tuple(update),
        tuple(reset),
        (excitatory, inhibitory),
    )


def _check_expressible(model: NeuronModel) -> None:
    if model.parsed.is_stochastic:
        raise UnsupportedError("its equations draw random numbers (xi)")
    if model.method.startswith("gsl"):
        raise UnsupportedError(f"its method {model.method} adapts the time step")
    for name, equation in model.parsed.items():
        if offending := list(set(equation.flags) - {"unless refractory", "constant"}):
            flag = offending[0]
            raise UnsupportedError(f"its variable {name} is flagged ({flag})")
        if equation.type != SUBEXPRESSION and equation.var_type != "float":
            raise UnsupportedError(f"its variable {name} is {equation.var_type}")
    used = get_identifiers("\n".join(model.code.values())) | model.parsed.identifiers
    if offending := sorted(used & _UNSUPPORTED_NAMES.keys()):
        name = offending[0]
        raise UnsupportedError(f"it {_UNSUPPORTED_NAMES[name]} ({name})")
    if offending := sorted(used & model.parameters.keys() & {*DEFAULT_CONSTANTS, *DEFAULT_UNITS}):
        raise UnsupportedError(f"Brian2 has its own {offending[0]}, and ignores the parameter. Rename it")
    # Brian2 may keep the first value of a subexpression, where writing it out would compute it anew.
    lines, computed = model.code["reset"].splitlines(), model.parsed.subexpr_names
    if offending := sorted(
        name for name in computed if sum(name in get_identifiers(each) for each in lines) > 1
    ):
        raise UnsupportedError(f"its reset reads the subexpression {offending[0]} in several statements")
    if "not_refractory" in get_identifiers(_expanded(model.code["reset"], model)):
        raise UnsupportedError("its reset reads not_refractory")
    if offending := sorted((used | model.parsed.names) & {"fired", "excitable", SINCE}):
        name = offending[0]
        raise UnsupportedError(f"it uses the name {name}, which the statements need")


def _expanded(code: str, model: NeuronModel) -> str:
    """``code`` with its subexpressions, and the time of the last spike, written out."""
    written_out = {n: f"({eq.expr.code})" for n, eq in model.parsed.items() if eq.type == SUBEXPRESSION}
    written_out["lastspike"] = f"(t - {SINCE} * dt)"
    code = "\n".join(line.strip() for line in code.strip().splitlines())
    while get_identifiers(code) & written_out.keys():
        code = word_substitute(code, written_out)
    return code


def _refractory_is_condition(model: NeuronModel, variables: dict[str, Any]) -> bool:
    return "refractory" in model.code and is_boolean_expression(model.code["refractory"], variables)


def _update_code(model: NeuronModel, variables: dict[str, Any], inboxes: dict[str, str]) -> str:
    """One time step in Brian2's order: refractoriness, integration, threshold."""
    lines = [f"{name} += {inbox}\n{inbox} = 0" for name, inbox in inboxes.items()] + [f"{SINCE} += 1"]
    equations = model.parsed
    if model.refractory is not None:
        equations = add_refractoriness(equations)
        if _refractory_is_condition(model, variables):
            lines.append(f"not_refractory = not_refractory or not ({model.code['refractory']})")
        else:
            period = model.code.get("refractory") or float(model.refractory)
            lines.append(f"not_refractory = {SINCE} >= floor(({period}) / dt + 0.001)")
    if equations.diff_eq_names:
        # The exact method would take dt for a clock's array.
        known = {name: variable for name, variable in variables.items() if name != "dt"}
        lines.append(StateUpdateMethod.apply_stateupdater(equations, known, model.method))
    return _expanded("\n".join([*lines, f"fired = {model.code['threshold']}"]), model)


def _optimised(
    code: str, variables: dict[str, Any], held: list[str], constants: dict[str, float], prefix: str
) -> list[str]:
    """Statements for one neuron. What is the same for all is worked out here, into ``constants``."""
    shared, own = make_statements(code, dict(variables), np.float64, optimise=True, blockname=prefix)
    for statement in shared:
        constants[statement.var] = _evaluate(statement.expr, constants)
    lines = []
    for statement in own:
        value = _by_case(statement)
        if statement.inplace:
            value = f"{statement.var} {statement.op[:-1]} ({value})"
        if statement.var in held:
            value = f"({value}) if not_refractory else {statement.var}"
        lines.append(f"{statement.var} = {value}")
    return lines


def _by_case(statement: Statement) -> str:
    """The expression, with Brian2's simpler form for each value of the conditions in it."""
    cases = list((statement.boolean_simplified_expressions or {}).items())
    if not cases:
        return statement.expr
    text = f"({cases[-1][1]})"
    for assumptions, expression in cases[:-1]:
        condition = " and ".join(name if value else f"not {name}" for name, value in assumptions)
        text = f"({expression}) if {condition} else {text}"
    return text


def _additions(on_pre: str, model: NeuronModel) -> list[tuple[str, str]]:
    """Each variable that ``on_pre`` adds to, and the amount."""
    code = word_substitute(on_pre, {f"{name}_post": name for name in model.parsed.names})
    additions = []
    for statement in ast.parse(_expanded(code, model)).body:
        match statement:
            case ast.AugAssign(target=ast.Name(id=name), op=ast.Add() | ast.Sub() as operator, value=value):
                amount = f"{'-' if isinstance(operator, ast.Sub) else ''}({ast.unparse(value)})"
                if not get_identifiers(amount) & {*model.parsed.names, "t", "not_refractory", SINCE}:
                    additions.append((name, amount))
                    continue
        raise UnsupportedError(f'its "{ast.unparse(statement)}" does not add an amount fixed by w alone')
    return additions


def _effect(variable: int, amount: str, w_per_pA: float, constants: dict[str, float]) -> Effect:
    for node in ast.walk(ast.parse(amount)):
        if isinstance(node, ast.Call | ast.Compare) and "w" in get_identifiers(ast.unparse(node)):
            raise UnsupportedError(f"what a spike adds, {amount}, is not linear in w")
    expression = str_to_sympy(amount)
    for w in (symbol for symbol in expression.free_symbols if symbol.name == "w"):
        if sympy.diff(expression, w).has(w):
            raise UnsupportedError(f"what a spike adds, {amount}, is not linear in w")
    constant = _evaluate(amount, constants | {"w": 0.0})
    return Effect(variable, _evaluate(amount, constants | {"w": w_per_pA}) - constant, constant)


def _evaluate(expression: str, values: dict[str, float]) -> float:
    """The value of arithmetic on known numbers."""
    return float(evaluated(ast.parse(expression.strip(), mode="eval").body, values))
