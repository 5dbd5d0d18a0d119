"""Lowers neurons: those of one model become a group, with all that acts on them written into that model."""

from collections.abc import Sequence
from typing import Any
from weakref import finalize

import numpy as np
from brian2 import Hz, Quantity, pA

from brian2wiring.errors import InputError, suggestion
from brian2wiring.lowering.levels import level_of
from brian2wiring.lowering.program import Grouping, NeuronSet, TimedValues
from brian2wiring.models import NeuronModel
from brian2wiring.models.inputs import arrivals_code, extended, unit_text
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.stimulation import TimedInput
from brian2wiring.support.arrays import FloatArray, IntArray

# Keyed by identity: a search samples thousands of tables that share one Neurons object.
_groupings: dict[tuple[Any, ...], Grouping] = {}


def junction_current(source: int) -> str:
    """The variable that takes the current through the gap junctions with one group."""
    return f"gap_current{source}"


def grouping_of(neurons: Neurons, dt_ms: float, coupled: Sequence[tuple[int, int]] = ()) -> Grouping:
    """The groups, kept for as long as the neurons live. ``coupled`` has those that gap junctions join."""
    key = (id(neurons), dt_ms, *coupled)
    if key not in _groupings:
        inputs = neurons.inputs
        groups = [NeuronSet(inputs, neurons.type[inputs], dt_ms)] if len(inputs) else []
        for model, members in neurons.populations.items():
            currents = [junction_current(other) for other, own in coupled if own == len(groups)]
            groups.append(_Extension(model, neurons, members, currents).group(dt_ms))
        group_of, index_in_group = np.zeros((2, len(neurons)), np.int32)
        for place, group in enumerate(groups):
            group_of[group.members], index_in_group[group.members] = place, np.arange(len(group))
        _groupings[key] = Grouping(tuple(groups), group_of, index_in_group)
        finalize(neurons, _groupings.pop, key, None)
    return _groupings[key]


class _Extension:
    """Collects the variables and statements that the stimulation of some neurons adds to their model."""

    def __init__(
        self, model: NeuronModel, neurons: Neurons, members: IntArray, summed_currents: Sequence[str]
    ) -> None:
        self._model, self._neurons, self._members = model, neurons, members
        self._stimulation = neurons.stimulation
        self._definitions = dict.fromkeys(summed_currents, ": amp")
        self._currents = list(summed_currents)
        self._constants: dict[str, FloatArray] = {}
        self._starts: dict[str, FloatArray] = {}
        self._each_step: list[str] = []
        self._may_fire: list[str] = []
        self._timed: list[TimedValues] = []

    def group(self, dt_ms: float) -> NeuronSet:
        varied = self._add_values()
        self._add_currents()
        for background in self._stimulation.backgrounds:
            self._add_background(self._own(background.rate_Hz), self._own(background.weight_pA))
        if self._add_constant("input_silenced", self._own(self._stimulation.silenced), 1.0):
            self._may_fire.append("input_silenced == 0")
        for number, timed in enumerate(self._stimulation.timed, 1):
            if not np.isnan(timed["start_ms"][self._members]).all():
                self._add_timed(f"input_timed{number}", timed, dt_ms)
        model = extended(self._model, varied, self._definitions, self._currents, " and ".join(self._may_fire))
        members, code = self._members, ("\n".join(self._each_step), tuple(self._timed))
        return NeuronSet(
            members, self._neurons.type[members], dt_ms, model, self._constants, self._starts, *code
        )

    def _own(self, values: FloatArray | None) -> FloatArray:
        """The entries of these neurons, with 0 for none."""
        return np.zeros(len(self._members)) if values is None else np.nan_to_num(values[self._members])

    def _add_constant(self, name: str, values: FloatArray, unit: Quantity | float) -> bool:
        """Define a variable, unless it is 0 for all. The result says which."""
        if needed := bool(values.any()):
            self._definitions[name] = f": {unit_text(unit)} (constant)"
            self._constants[name] = values * float(unit)
        return needed

    def _add_values(self) -> list[str]:
        """Take in the neurons' own values, and return the parameters among them."""
        model = self._model
        for name, of_all in self._stimulation.values.items():
            if np.isnan(values := of_all[self._members]).all():
                continue
            if name not in model.settable:
                raise InputError(
                    f'The neurons have the column "value.{name}", but their model has no such parameter or '
                    f"variable.{suggestion(name, model.settable)}"
                )
            if name in model.parameters:
                self._constants[name] = np.where(np.isnan(values), float(model.parameters[name]), values)
            else:
                self._starts[name] = values
        return list(self._constants)

    def _add_currents(self) -> None:
        stimulation = self._stimulation
        current_pA = self._own(stimulation.current_pA) + self._own(stimulation.scaling_current_pA)
        if self._add_constant("input_current", current_pA, pA):
            self._currents.append("input_current")
        if self._add_constant("input_noise_sd", self._own(stimulation.noise_pA), pA):
            # Held for one step, the noise leaves the model its own method of integration.
            self._definitions["input_noise"] = (
                "= input_noise_sd * sqrt(ms / dt) * randn() : amp (constant over dt)"
            )
            self._currents.append("input_noise")

    def _add_background(self, rates_Hz: FloatArray, weights: FloatArray, level: str | None = None) -> None:
        model = self._model
        inhibits = (weights < 0) & (model.on_pre_inhibitory is not None)
        for field, chosen, sign in (("on_pre", ~inhibits, 1), ("on_pre_inhibitory", inhibits, -1)):
            name = f"background{len(self._each_step) + 1}"
            if self._add_constant(f"{name}_rate", rates_Hz * (chosen & (weights != 0)), Hz):
                self._add_constant(f"{name}_weight", sign * weights * chosen + 0.0, model.weight_unit)
                arrivals = arrivals_code(model, field, f"{name}_spikes", f"{name}_weight")
                mean = f"{name}_rate * dt" + (f" * {level}" if level else "")
                self._each_step.append(f"{name}_spikes = poisson({mean})\n{arrivals}")

    def _add_timed(self, name: str, timed: TimedInput, dt_ms: float) -> None:
        """A variable ``name`` holds the input's level in each step, and multiplies what it does."""
        own = {field: values[self._members] for field, values in timed.items()}
        level = level_of(name, own, self._stimulation.waveforms, dt_ms)
        self._definitions[name] = f"= {level.expression} : 1 (constant over dt)"
        self._definitions |= dict.fromkeys(level.constants, ": 1 (constant)")
        self._constants |= level.constants
        for each in level.timed:
            self._definitions[each.variable] = ": 1"
            self._starts[each.variable] = np.full(len(self._members), each.values[0])
            self._timed.append(each)
        if self._add_constant(f"{name}_current", self._own(timed.get("current_pA")), pA):
            self._currents.append(f"{name}_current * {name}")
        if self._add_constant(f"{name}_silenced", self._own(timed.get("silenced")), 1.0):
            self._may_fire.append(f"{name}_silenced * {name} == 0")
        self._add_background(self._own(timed.get("rate_Hz")), self._own(timed.get("weight_pA")), name)
