"""Rewrites what a spike does on arrival, so that brian2genn gives the spikes that Brian2 does.

GeNN sums a step's input to one variable, and adds the sum after the resets. Brian2 runs ``on_pre``
for one synapse after another, before the resets. A model is translated where that can be made to
come to the same, and refused otherwise.
"""

import ast
import re
from dataclasses import dataclass, replace
from typing import NamedTuple

from brian2 import Equations
from brian2.equations.equations import SUBEXPRESSION
from brian2.utils.stringtools import get_identifiers, word_substitute

from brian2wiring.backends.brian2.genn_functions import REPLACED
from brian2wiring.backends.brian2.genn_limits import OTHER_DEVICES
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.pathways import Pathway
from brian2wiring.lowering.program import NeuronSet, Program
from brian2wiring.models import NeuronModel
from brian2wiring.models.inputs import voltage_of

_RANDOM = {"rand", "randn"}
_MISSING_FUNCTIONS = {"expm1", "exprel", "log1p", "poisson"}
_WHOLE_ARGUMENT = re.compile(r"\b((?:exp|log|log10|sqrt|(?:arc)?(?:sin|cos|tan)h?)\s*\(\s*-?\d+)\s*\)")
# A variable of our own: the input that arrives until then would have been overwritten by the reset.
_IGNORE_INPUT_UNTIL = "genn_deaf_until"


@dataclass(frozen=True, eq=False)
class _Statement:
    target: str
    #: ``"="``, ``"+="``, ``"*="`` and so on. Subtraction and ``x = x + …`` have become ``"+="``.
    operator: str
    value: str


class NeuronText(NamedTuple):
    """What to give a ``NeuronGroup``, and the statements of its background input."""

    equations: Equations
    threshold: str
    reset: str
    background: str


class Rewriting:
    """The text of one group, and of the synapses onto it. A model that would fire differently is refused."""

    def __init__(self, program: Program, group: NeuronSet) -> None:
        assert group.model is not None
        self._group, self._model = group, group.model
        _check_functions([*_expressions(group.model.parsed), *group.model.code.values()], group.model)
        arriving = [each.text.on_pre for each in program.projections if each.target is group]
        #: The neurons' variables that arriving spikes or the background change.
        self._receiving = self._changed_by("\n".join([*arriving, group.each_step]))
        self._overwritten = {name for name in self._receiving if _reset_overwrites(self._model, name)}
        if any(each.target is group for each in program.couplings):
            self._check_not_received({voltage_of(self._model)}, "A gap junction")

    def neurons(self) -> NeuronText:
        """A background's spikes are drawn in their own step, and added in the next as other spikes are."""
        model, statements = self._model, _statements(self._model, self._group.each_step)
        equations, reset = [model.equation_code], [model.code["reset"]]
        if self._overwritten:
            equations.append(f"{_IGNORE_INPUT_UNTIL} : second")
            reset.append(f"{_IGNORE_INPUT_UNTIL} = t + 1.5 * dt")
        draws = [each for each in statements if each.target not in model.parsed.names]
        additions = [each for each in statements if each not in draws]
        self._check_arrival(additions, self._group.each_step)
        for name, equation in model.parsed.items() if statements else ():
            if "constant over dt" in equation.flags:
                self._check_not_received(_read(model, equation.expr.code), f"With background input, {name}")
        equations += [f"{each.target} : 1" for each in draws]
        background = [self._delivered(each, "") for each in additions]
        background += [f"{each.target} = {word_substitute(each.value, REPLACED)}" for each in draws]
        texts = "\n".join(equations), model.code["threshold"], "\n".join(reset), "\n".join(background)
        return NeuronText(Equations(_for_a_gpu(texts[0])), *map(_for_a_gpu, texts[1:]))

    def pathways(self, text: Pathway) -> list[Pathway]:
        """Parts that each add to one variable of the target, and so need a ``Synapses`` each."""
        if not text.on_pre:
            return [text]
        on_pre, on_post = (_statements(self._model, code) for code in (text.on_pre, text.on_post or ""))
        self._check_synapse_model(text, on_pre, on_post)
        self._check_arrival(on_pre, text.on_pre)
        effects = [each for each in on_pre if each.target in self._model.parsed.names]
        own = [each for each in on_pre + on_post if each not in effects]
        if len(effects) > 1 and any(get_identifiers(each.value) & _RANDOM for each in own):
            raise UnsupportedError(
                f'on_pre is "{text.on_pre.strip()}". brian2genn needs separate synapses for each of these '
                f"effects, which could not share one noisy weight. {OTHER_DEVICES}"
            )
        learning = "\n".join(map(self._delivered, on_post)) or None
        # The synapses' time is a step ahead of Brian2's.
        initial = text.initial | ({"lastupdate": "dt"} if "event-driven" in text.equations else {})
        parts = [[each for each in on_pre if each is effect or each in own] for effect in effects] or [on_pre]
        return [
            replace(text, on_pre="\n".join(map(self._delivered, part)), on_post=learning, initial=initial)
            for part in parts
        ]

    def _changed_by(self, code: str) -> set[str]:
        return {each.target for each in _statements(self._model, code)} & self._model.parsed.names

    def _check_not_received(self, names: set[str], reader: str) -> None:
        if offending := sorted(names & self._receiving):
            raise UnsupportedError(
                f"{reader} reads {offending[0]}, which arriving spikes change. On brian2genn it would do so "
                f"before they have arrived. {OTHER_DEVICES}"
            )

    def _check_arrival(self, statements: list[_Statement], code: str) -> None:
        changing = self._receiving | self._changed_by(self._model.code["reset"])
        for statement in statements:
            if offending := sorted(_read(self._model, statement.value) & changing):
                name = offending[0]
                raise UnsupportedError(
                    f'on_pre is "{code.strip()}", which reads {name}. brian2genn delivers a step\'s spikes '
                    f"all at once and after the resets, so it would see another {name}. {OTHER_DEVICES}"
                )
            if statement.target in self._model.parsed.names and statement.operator != "+=":
                raise UnsupportedError(
                    f'on_pre is "{code.strip()}", but on brian2genn a spike can only add to '
                    f"{statement.target}. {OTHER_DEVICES}"
                )

    def _check_synapse_model(
        self, text: Pathway, on_pre: list[_Statement], on_post: list[_Statement]
    ) -> None:
        equations = Equations(text.equations)
        _check_functions([*_expressions(equations), text.on_pre, text.on_post or ""], self._model)
        for name, equation in equations.items():
            if equation.expr is not None and "event-driven" not in equation.flags:
                raise UnsupportedError(
                    f"The synapses' {name} is not event-driven, and brian2genn would work it out before a "
                    f"step's spikes have arrived. {OTHER_DEVICES}"
                )
        used = [{each.target, *get_identifiers(each.value)} for each in (*on_pre, *on_post)]
        of_ends = {name for names in used for name in names if name.endswith("_pre")}
        for name in equations.identifiers.union(*used[len(on_pre) :]):
            of_ends |= (
                {name} if name.endswith(("_pre", "_post")) or name in self._model.parsed.names else set()
            )
        if of_ends:
            raise UnsupportedError(
                f"The synapse model uses {min(of_ends)}, but on brian2genn only on_pre may use a neuron's "
                f"variable, and only its target's. {OTHER_DEVICES}"
            )

    def _delivered(self, statement: _Statement, suffix: str = "_post") -> str:
        # GeNN delivers at the start of the next step what Brian2 delivers at the end of this one.
        value = word_substitute(_for_a_gpu(statement.value), {"t": "(t - dt)", **REPLACED})
        # brian2genn finds a variable of the target only under its name with _post.
        value = word_substitute(value, {name: name + suffix for name in self._model.parsed.names})
        if statement.target in self._overwritten:
            value = f"({value}) * int(t > {_IGNORE_INPUT_UNTIL}{suffix})"
        return f"{statement.target} {statement.operator} {value}"


def _for_a_gpu(code: str) -> str:
    """nvcc has no ``exp(1)`` in a kernel, only ``exp(1.0)``."""
    return _WHOLE_ARGUMENT.sub(r"\1.0)", code)


def _reset_overwrites(model: NeuronModel, variable: str) -> bool:
    """Whether Brian2 loses the input to ``variable`` in the step of a spike, and GeNN would keep it."""
    if model.refractory is not None and "unless refractory" in model.parsed[variable].flags:
        return False
    for statement in _statements(model, model.code["reset"]):
        scales = statement.target == variable and statement.operator not in ("=", "+=")
        if scales or variable in _read(model, statement.value):
            raise UnsupportedError(
                f"The reset uses {variable}, which arriving spikes change. brian2genn delivers them after "
                f"the reset and Brian2 before it, so the spikes would differ. {OTHER_DEVICES}"
            )
        if statement.target == variable and statement.operator == "=":
            return True
    return False


def _expressions(equations: Equations) -> list[str]:
    return [equation.expr.code for equation in equations.values() if equation.expr is not None]


def _check_functions(codes: list[str], model: NeuronModel) -> None:
    """brian2genn lacks some of Brian2's functions, and its ``int`` silently makes 1 of 2.7."""
    truths = {"not_refractory", *(name for name, eq in model.parsed.items() if eq.var_type == "boolean")}
    for code in codes:
        for node in ast.walk(ast.parse(code)):
            match node:
                case ast.Call(func=ast.Name(id=name)) if name in _MISSING_FUNCTIONS:
                    raise UnsupportedError(
                        f"The model calls {name}(), which brian2genn lacks. {OTHER_DEVICES}"
                    )
                case ast.Call(func=ast.Name(id="int"), args=[argument]) if not _is_truth(argument, truths):
                    raise UnsupportedError(
                        f'The model contains "{ast.unparse(node)}", but on brian2genn int() only turns a '
                        "condition into 0 or 1. Use floor() instead, or choose genn5."
                    )


def _is_truth(node: ast.expr, truths: set[str]) -> bool:
    match node:
        case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
            return True
    return isinstance(node, ast.Name) and node.id.removesuffix("_post") in truths


def _read(model: NeuronModel, expression: str) -> set[str]:
    """The names that an expression reads, directly or through the model's subexpressions."""
    names = {_own_name(model, name) for name in get_identifiers(expression)}
    for name in names & model.parsed.names:
        if model.parsed[name].type == SUBEXPRESSION:
            names |= _read(model, model.parsed[name].expr.code)
    return names


def _own_name(model: NeuronModel, name: str) -> str:
    return name if name in model.parsed.names else name.removesuffix("_post")


def _statements(model: NeuronModel, code: str) -> list[_Statement]:
    statements = []
    for node in ast.parse(code).body:
        if not isinstance(node, ast.Assign | ast.AugAssign):
            continue
        target, operator, value = re.split(r" (\S*=) ", ast.unparse(node), maxsplit=1)
        target = _own_name(model, target)
        match node.value:
            case ast.BinOp(left=ast.Name(id=left), op=ast.Add() | ast.Sub() as sign, right=right):
                if operator == "=" and _own_name(model, left) == target:
                    operator, value = "+=" if isinstance(sign, ast.Add) else "-=", ast.unparse(right)
        if operator == "-=":
            operator, value = "+=", f"-({value})"
        statements.append(_Statement(target, operator, value))
    return statements
