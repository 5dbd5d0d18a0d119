"""The neurons of one model as a ``NeuronGroup``, with their own values and inputs."""

from collections.abc import Sequence

import numpy as np
from brian2 import Clock, Hz, NeuronGroup, Quantity, pA

from brian2wiring.backends.brian2 import genn_rewriting as genn_code
from brian2wiring.backends.brian2.genn_limits import on_genn
from brian2wiring.errors import InputError, suggestion
from brian2wiring.models import NeuronModel
from brian2wiring.models.inputs import arrivals_code, extended, unit_text
from brian2wiring.network.dynamics import CURRENT, NOISE, SILENCED, VALUE, backgrounds, numbers_in
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray


class Population:
    """The neurons that follow one model, and that model as it runs with all that acts on them."""

    def __init__(
        self, model: NeuronModel, neurons: Neurons, members: IntArray, summed_currents: Sequence[str]
    ) -> None:
        self._given, self._neurons, self._members = model, neurons, members
        self._definitions = dict.fromkeys(summed_currents, ": amp")
        self._currents = list(summed_currents)
        #: In base units: what is set before the model's starting values, and what overrules those.
        self.constants: dict[str, FloatArray] = {}
        self.starts: dict[str, FloatArray] = {}
        #: The statements that bring background input.
        self.each_step: list[str] = []
        varied = self._add_values()
        self._add_currents()
        self._add_backgrounds()
        silenced = self._add_constant("input_silenced", self._column(SILENCED), 1.0)
        may_fire = "input_silenced == 0" if silenced else None
        self.model = extended(model, varied, self._definitions, self._currents, may_fire)

    def group(self, clock: Clock, name: str) -> NeuronGroup:
        """The group on the active device."""
        model = self.model
        plain = model.parsed, model.code["threshold"], model.code["reset"]
        equations, threshold, reset = genn_code.neuron_code(model) if on_genn() else plain
        group = NeuronGroup(
            len(self._members),
            equations,
            threshold=threshold,
            reset=reset,
            refractory=False if model.refractory is None else model.code.get("refractory", model.refractory),
            method=model.method,
            namespace=dict(model.parameters),
            clock=clock,
            name=name,
        )
        for variable, values in self.constants.items():
            group.variables[variable].set_value(values)
        for variable, given in model.initial.items():
            value = model.code.get(f"initial.{variable}", given)
            # A parameter's value is set directly, which spares the device a piece of code to compile.
            start = model.parameters.get(value, value) if isinstance(value, str) else value
            getattr(group, variable).set_item(slice(None), start, namespace={})
        for variable, values in self.starts.items():
            own = np.flatnonzero(~np.isnan(values))
            chosen = slice(None) if len(own) == len(values) else own.tolist()
            getattr(group, f"{variable}_").set_item(chosen, values[own], namespace={})
        if self.each_step:
            group.run_regularly("\n".join(self.each_step), when="synapses", name=f"{name}_background")
        return group

    def _column(self, name: str) -> FloatArray:
        return numbers_in(self._neurons, name)[self._members]

    def _add_constant(self, name: str, values: FloatArray, unit: Quantity | float) -> bool:
        """Define a variable, unless no neuron has a value for it. The result says which."""
        if needed := bool(np.nan_to_num(values).any()):
            self._definitions[name] = f": {unit_text(unit)} (constant)"
            self.constants[name] = np.nan_to_num(values) * float(unit)
        return needed

    def _add_values(self) -> list[str]:
        """Take in the neurons' own values, and return the parameters among them."""
        model = self._given
        for name in (key.removeprefix(VALUE) for key in self._neurons.extra if key.startswith(VALUE)):
            if np.isnan(values := self._column(VALUE + name)).all():
                continue
            if name not in model.settable:
                raise InputError(
                    f'The neurons have the column "{VALUE}{name}", but their model has no such parameter or '
                    f"variable.{suggestion(name, model.settable)}"
                )
            if name in model.parameters:
                self.constants[name] = np.where(np.isnan(values), float(model.parameters[name]), values)
            else:
                self.starts[name] = values
        return list(self.constants)

    def _add_currents(self) -> None:
        if self._add_constant("input_current", self._column(CURRENT), pA):
            self._currents.append("input_current")
        if self._add_constant("input_noise_sd", self._column(NOISE), pA):
            # Held for one step, the noise leaves the model its own method of integration.
            self._definitions["input_noise"] = (
                "= input_noise_sd * sqrt(ms / dt) * randn() : amp (constant over dt)"
            )
            self._currents.append("input_noise")

    def _add_backgrounds(self) -> None:
        model = self._given
        for all_rates, all_weights in backgrounds(self._neurons):
            rates, weights = all_rates[self._members], all_weights[self._members]
            inhibits = (weights < 0) & (model.on_pre_inhibitory is not None)
            for field, chosen, sign in (("on_pre", ~inhibits, 1), ("on_pre_inhibitory", inhibits, -1)):
                name = f"background{len(self.each_step) + 1}"
                if self._add_constant(f"{name}_rate", rates * (chosen & (weights != 0)), Hz):
                    self._add_constant(f"{name}_weight", sign * weights * chosen, model.weight_unit)
                    arrivals = arrivals_code(model, field, f"{name}_spikes", f"{name}_weight")
                    self.each_step.append(f"{name}_spikes = poisson({name}_rate * dt)\n{arrivals}")
