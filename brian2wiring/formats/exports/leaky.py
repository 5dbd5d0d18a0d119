"""Finds the leaky integrate-and-fire neuron in a model's equations, whatever their names and arrangement."""

import ast
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import sympy
from brian2.core.namespace import DEFAULT_UNITS
from brian2.parsing.sympytools import str_to_sympy
from brian2.utils.stringtools import word_substitute
from sympy.core.function import AppliedUndef

from brian2wiring.errors import InputError
from brian2wiring.models import NeuronModel
from brian2wiring.models.inputs import capacitance_of, voltage_of
from brian2wiring.support.arrays import FloatArray

#: For a model without a capacitance. Weights are converted with it, so its value changes no spike.
_ANY_FARADS = 250e-12


class NotLeakyError(Exception):
    """Says what sets a model apart from the standard ones."""


class Receptor(NamedTuple):
    """What a spike does on arrival."""

    #: "delta" for a jump of the voltage, or else "exp" or "alpha".
    shape: str
    #: The peak for a weight of 1: a jump in mV, a current in pA, or a conductance in nS.
    gain: FloatArray
    tau_ms: FloatArray | None = None
    #: None unless it is a conductance.
    reversal_mV: FloatArray | None = None


class AfterSpikeCurrent(NamedTuple):
    """When the refractory time ends, it is ``jump_pA`` plus ``kept`` times what it was at the spike."""

    jump_pA: FloatArray
    kept: FloatArray
    tau_ms: FloatArray


@dataclass(frozen=True)
class Leaky:
    """The constants of some neurons of one model, with an entry for each."""

    capacitance_pF: FloatArray
    tau_ms: FloatArray
    rest_mV: FloatArray
    threshold_mV: FloatArray
    reset_mV: FloatArray
    #: For how long the voltage is held. Brian2's refractory time includes the step of the spike.
    held_ms: FloatArray
    start_mV: FloatArray
    receptors: tuple[Receptor, Receptor]
    after_spike: tuple[AfterSpikeCurrent, ...]
    #: The variables whose starting values are left out.
    lost_starts: tuple[str, ...]


def as_leaky(model: NeuronModel, values: Mapping[str, FloatArray], size: int, dt_ms: float) -> Leaky:
    """The constants of ``size`` neurons. ``values`` are their own, in base units, or else NaN."""
    with np.errstate(all="ignore"):
        return _Equations(model, values, size, dt_ms).leaky()


def _require(condition: object, difference: str) -> None:
    if not np.all(np.asarray(condition)):
        raise NotLeakyError(difference)


def _symbolic(code: str) -> sympy.Expr:
    try:
        return str_to_sympy(code)
    except (SyntaxError, TypeError, ValueError):
        raise NotLeakyError(f"{code} is not plain arithmetic") from None


def _assignments(code: str, model: NeuronModel) -> dict[str, sympy.Expr]:
    """The value of each variable after checked statements, in terms of the values before them."""
    after: dict[str, sympy.Expr] = {}
    for statement in ast.parse(
        word_substitute(code, {f"{name}_post": name for name in model.parsed.names})
    ).body:
        value = statement.value
        if isinstance(statement, ast.AugAssign):
            name, value = ast.unparse(statement.target), ast.BinOp(statement.target, statement.op, value)
        else:
            name = ast.unparse(statement.targets[0])
        expression = _symbolic(ast.unparse(value))
        after[name] = expression.xreplace({_symbolic(k): v for k, v in after.items()})
    return after


class _Equations:
    """A model's equations, whose coefficients are evaluated for each neuron, in base units."""

    def __init__(self, model: NeuronModel, values: Mapping[str, FloatArray], size: int, dt_ms: float) -> None:
        self._model, self._values, self._size, self._dt = model, values, size, dt_ms / 1e3
        try:
            self._v = voltage_of(model)
        except InputError:
            raise NotLeakyError("it has no equation for a voltage") from None
        _require(not model.parsed.is_stochastic, "its equations have noise")
        self._change = {name: _symbolic(e.code) for name, e in model.parsed.get_substituted_expressions()}
        self._others = [name for name in self._change if name != self._v]
        self._known = {name: self._own(name, float(value)) for name, value in model.parameters.items()}
        self._known["dt"] = np.full(size, self._dt)
        self._known |= {name: self._start(name) for name in sorted(model.parsed.parameter_names)}

    def leaky(self) -> Leaky:
        model, v = self._model, self._v
        constant, slope = self._affine(self._at_zero(self._change[v], self._others), v)
        _require(slope < 0, "its voltage does not leak")
        for name in self._others:
            alone = self._at_zero(self._change[name], self._others)
            _require(alone.is_zero is True, f"{name} is driven by more than spikes")
        inhibitory = model.code.get("on_pre_inhibitory")
        arrivals = (model.code["on_pre"], 1), (inhibitory or model.code["on_pre"], 1 if inhibitory else -1)
        (first, driven), (second, also_driven) = (self._receptor(*each) for each in arrivals)
        _require(first.shape == second.shape, "excitation and inhibition differ in shape")
        _require((first.reversal_mV is None) == (second.reversal_mV is None), "it mixes kinds of synapses")
        signs = first.gain > 0, (second.gain < 0 if second.reversal_mV is None else second.gain > 0)
        _require(signs, "a weight's sign is not that of its current, or makes a conductance negative")
        resets = _assignments(model.code["reset"], model)
        _require(v in resets, "its voltage is not reset")
        reset, threshold, held = self._number(resets.pop(v)), self._threshold(), self._held()
        _require(reset < threshold, "it resets above its threshold")
        _require(not resets.keys() & {*driven, *also_driven}, "a spike resets its synaptic input")
        start, lost = self._starts(-constant / slope)
        return Leaky(
            1e12 * self._capacitance(),
            -1e3 / slope,
            -1e3 * constant / slope,
            1e3 * threshold,
            1e3 * reset,
            1e3 * held,
            1e3 * start,
            (first, second),
            tuple(self._after_spike(name, value, held) for name, value in resets.items()),
            lost,
        )

    def _own(self, name: str, default: FloatArray | float) -> FloatArray:
        own = self._values.get(name, np.full(self._size, np.nan))
        return np.where(np.isnan(own), default, own)

    def _start(self, name: str) -> FloatArray:
        if name in self._values and not np.isnan(self._values[name]).any():
            return self._values[name]
        code = self._model.code.get(f"initial.{name}")
        return self._own(
            name, self._number(_symbolic(code)) if code else float(self._model.initial.get(name, 0))
        )

    def _starts(self, rest: FloatArray) -> tuple[FloatArray, tuple[str, ...]]:
        """The voltage at the start, and the variables whose starting values a standard model cannot take."""
        starts = {}
        for name in self._change:
            try:
                starts[name] = self._start(name)
            except NotLeakyError:
                continue
        lost = (n for n in self._change if n not in starts or (n != self._v and starts[n].any()))
        return starts.get(self._v, rest), tuple(lost)

    def _number(self, expression: sympy.Expr) -> FloatArray:
        """The value of an expression of constants."""
        symbols = sorted(expression.free_symbols, key=str)
        for name in map(str, symbols):
            _require(name in self._known or name in DEFAULT_UNITS, f"it depends on {name} in another way")
        _require(not expression.atoms(AppliedUndef), "it uses a function that they lack")
        given = (self._known[n] if n in self._known else float(DEFAULT_UNITS[n]) for n in map(str, symbols))
        value = np.full(self._size, sympy.lambdify(symbols, expression, "numpy", dummify=True)(*given), float)
        _require(np.isfinite(value), "one of its constants is not finite")
        return value

    def _at_zero(self, expression: sympy.Expr, names: list[str]) -> sympy.Expr:
        return expression.subs({_symbolic(name): 0 for name in names})

    def _affine(self, expression: sympy.Expr, name: str) -> tuple[FloatArray, FloatArray]:
        """The constants a and b of a + b * name."""
        slope = self._number(expression.diff(_symbolic(name)))
        return self._number(self._at_zero(expression, [name])), slope

    def _coupling(self, source: str, target: str) -> FloatArray:
        return self._number(self._change[target].diff(_symbolic(source)))

    def _effect(self, name: str) -> tuple[FloatArray, FloatArray]:
        """The constants a and b of the term name * (a + b * v) in dv/dt."""
        return self._affine(self._change[self._v].diff(_symbolic(name)), self._v)

    def _followers(self, name: str) -> list[str]:
        return [other for other in self._others if other != name and self._coupling(name, other).any()]

    def _tau(self, name: str) -> FloatArray:
        _require(self._coupling(name, name) < 0, f"{name} does not decay")
        return -1 / self._coupling(name, name)

    def _is_held(self, name: str) -> bool:
        return "unless refractory" in self._model.parsed[name].flags

    def _capacitance(self) -> FloatArray:
        try:
            return self._known[capacitance_of(self._model)]
        except InputError:
            return np.full(self._size, _ANY_FARADS)

    def _threshold(self) -> FloatArray:
        condition = _symbolic(self._model.code["threshold"])
        _require(hasattr(condition, "gts"), "its threshold is not one comparison")
        constant, slope = self._affine(condition.gts - condition.lts, self._v)
        _require(slope > 0, "it does not fire when its voltage rises")
        return -constant / slope

    def _held(self) -> FloatArray:
        code, given = self._model.code.get("refractory"), self._model.refractory
        _require(not (code and _symbolic(code).is_Relational), "it is refractory under a condition")
        if code:
            refractory = self._number(_symbolic(code))
        else:
            refractory = np.full(self._size, 0.0 if given is None else float(given))
        # Rounded as by Brian2's timestep.
        held = np.maximum(np.floor(refractory / self._dt + 1e-3) - 1, 0) * self._dt
        _require(self._is_held(self._v) or not held.any(), "its voltage is free while it is refractory")
        return held

    def _receptor(self, code: str, sign: int) -> tuple[Receptor, list[str]]:
        """What the statements do with a weight of this sign, and the variables that they drive."""
        changed = _assignments(code, self._model)
        _require(len(changed) == 1 and changed.keys() <= self._change.keys(), "a spike has several effects")
        [(name, value)] = changed.items()
        constant, jump = self._affine(value - _symbolic(name), "w")
        _require(constant == 0, "a spike has an effect that is not in proportion to its weight")
        jump = jump * sign * float(self._model.weight_unit)
        if name == self._v:
            return Receptor("delta", 1e3 * jump), []
        chain, tau = [name, *self._followers(name)], self._tau(name)
        _require(not any(map(self._is_held, chain)), "its synaptic input is held while it is refractory")
        # Exponential Euler holds the input of each variable for a step, which makes a spike's effect larger.
        x, holds_input = self._dt / tau, self._model.method == "exponential_euler"
        if len(chain) == 1:
            peak = jump * (-x / np.expm1(-x) if holds_input else 1)
        else:
            is_alpha = len(chain) == 2 and not self._followers(chain[1]) and not np.any(self._effect(name))
            _require(is_alpha and np.allclose(self._tau(chain[1]), tau, 1e-9, 0), "it has other synapses")
            peak = jump * self._coupling(*chain) * tau / math.e * (np.expm1(x) / x if holds_input else 1)
        shape, (drive, shunt) = ("exp", "alpha")[len(chain) - 1], self._effect(chain[-1])
        peak = peak * self._capacitance()
        if not shunt.any():
            return Receptor(shape, 1e12 * peak * drive, 1e3 * tau), chain
        return Receptor(shape, -1e9 * peak * shunt, 1e3 * tau, -1e3 * drive / shunt), chain

    def _after_spike(self, name: str, reset: sympy.Expr, held: FloatArray) -> AfterSpikeCurrent:
        _require(name in self._others and not self._followers(name), f"a spike changes {name}")
        (jump, kept), (drive, shunt), tau = self._affine(reset, name), self._effect(name), self._tau(name)
        _require(shunt == 0, "a spike opens a conductance")
        left = 1.0 if self._is_held(name) else np.exp(-held / tau)
        return AfterSpikeCurrent(1e12 * jump * drive * self._capacitance() * left, kept * left, 1e3 * tau)
