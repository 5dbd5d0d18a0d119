"""Which variables of which neurons a run samples, and what it has found of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from brian2 import Quantity

from brian2wiring.activity.traces import Traces
from brian2wiring.errors import InputError, suggestion
from brian2wiring.lowering.groups import grouping_of
from brian2wiring.network.additions import modelled
from brian2wiring.network.neurons import Neurons, Selection
from brian2wiring.spikes import times_of
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.figures import type_colours
from brian2wiring.support.machine import require_memory

REMEDY = "Trace fewer neurons, or sample less often."


class Tracer:
    """Takes the samples of the `needed` neurons from any device, and keeps the chosen ones and the means."""

    def __init__(
        self,
        neurons: Neurons,
        variables: str | Sequence[str],
        chosen: Selection | None,
        means: str | Sequence[str],
        shape: tuple[int, int],
        every: int,
        dt_ms: float,
    ) -> None:
        """``shape`` is the number of trials and of steps, of which one in ``every`` is sampled."""
        self.variables, means = _names(variables, "variables"), _names(means, "means")
        if not self.variables:
            raise InputError('variables is empty. Name one to trace, such as "v".')
        if chosen is None and not means:
            means = [
                name for name, role in zip(neurons.types, neurons.type_roles, strict=True) if role != "input"
            ]
        single = np.zeros(0, int) if chosen is None else modelled(neurons, chosen)
        pools = [modelled(neurons, name) for name in means]
        if not all(map(len, pools)) or not len(single) + len(pools):
            raise InputError("There is no neuron to trace. Choose others.")
        self.needed = np.unique(np.concatenate([single, *pools]))
        self._single, self._pools = (
            self.needed.searchsorted(single),
            list(map(self.needed.searchsorted, pools)),
        )
        self._labels = (*neurons.name[single], *(f"mean of {name}" for name in means))
        self._colours = {
            f"mean of {k}": v for k, v in type_colours(neurons.types, neurons.type_roles).items()
        }
        self._dimensions = [_dimension(neurons, self.needed, name, dt_ms) for name in self.variables]
        self.every, self.n_samples, self._dt_ms = every, -(-shape[1] // every), dt_ms
        whole = len(self.variables), shape[0], len(self._labels), self.n_samples
        require_memory(16 * np.prod(whole, dtype=float), "The traces", REMEDY)
        self._values = np.zeros(whole)

    def take(self, variable: str, samples: FloatArray, trial: int = 0, sample: int = 0) -> None:
        """Samples with shape (trials, `needed`, times), which begin at that trial and that sample."""
        means = [samples[:, pool].mean(axis=1, keepdims=True) for pool in self._pools]
        place = self.variables.index(variable), slice(trial, trial + len(samples))
        kept = np.concatenate([samples[:, self._single], *means], axis=1)
        self._values[place][:, :, sample : sample + samples.shape[2]] = kept

    def traces(self) -> Traces:
        """All that has been taken."""
        named = zip(self.variables, self._values, self._dimensions, strict=True)
        time_ms = times_of(self.every * np.arange(self.n_samples), self._dt_ms)
        values = {name: Quantity(each, dim=dim) for name, each, dim in named}
        return Traces(time_ms, self._labels, values, self._colours)


def _names(given: str | Sequence[str], name: str) -> list[str]:
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Sequence) or not all(isinstance(each, str) for each in names):
        raise InputError(f"{name} is {given!r}, but must be a name, or list such.")
    return list(dict.fromkeys(names))


def _dimension(neurons: Neurons, needed: IntArray, variable: str, dt_ms: float) -> object:
    """The dimension of a variable that the model of each neuron has."""
    grouping, found = grouping_of(neurons, dt_ms), set()
    for group in (grouping.groups[place] for place in np.unique(grouping.group_of[needed])):
        assert group.model is not None
        if variable not in (equations := group.model.parsed).names:
            hint = suggestion(variable, sorted(equations.names))
            raise InputError(f'"{variable}" is not a variable of {group.description}.{hint}')
        found.add(equations[variable].dim)
    if len(found) > 1:
        raise InputError(f"{variable} has different units in the traced neurons. Trace those apart.")
    return found.pop()
