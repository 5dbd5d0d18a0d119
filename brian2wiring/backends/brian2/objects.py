"""A program's groups and projections as Brian2's objects, on the active device."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Clock, Group, NeuronGroup, Synapses, TimedArray, ms

from brian2wiring.backends.brian2 import genn_functions, genn_limits
from brian2wiring.backends.brian2.genn_limits import on_genn
from brian2wiring.backends.brian2.genn_rewriting import NeuronText, Rewriting
from brian2wiring.lowering.pathways import Pathway
from brian2wiring.lowering.program import NeuronSet, Program, SynapseSet, TimedValues
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory


def neuron_group(program: Program, neurons: NeuronSet, clock: Clock, name: str) -> NeuronGroup:
    """A group that has a model."""
    model = neurons.model
    assert model is not None
    plain = NeuronText(model.parsed, model.code["threshold"], model.code["reset"], neurons.each_step)
    equations, threshold, reset, background = Rewriting(program, neurons).neurons() if on_genn() else plain
    group = NeuronGroup(
        len(neurons),
        equations,
        threshold=threshold,
        reset=reset,
        refractory=False if model.refractory is None else model.code.get("refractory", model.refractory),
        method=model.method,
        namespace=_namespace(model.parameters),
        clock=clock,
        name=name,
    )
    for variable, values in neurons.constants.items():
        group.variables[variable].set_value(values)
    for variable, given in model.initial.items():
        value = model.code.get(f"initial.{variable}", given)
        # A parameter's value is set directly, which spares the device a piece of code to compile.
        start = model.parameters.get(value, value) if isinstance(value, str) else value
        getattr(group, variable).set_item(slice(None), start, namespace={})
    for variable, values in neurons.starts.items():
        own = np.flatnonzero(~np.isnan(values))
        chosen = slice(None) if len(own) == len(values) else own.tolist()
        getattr(group, f"{variable}_").set_item(chosen, values[own], namespace={})
    if background and on_genn():
        group.contained_objects.append(genn_functions.Background(group, background, f"{name}_background"))
    elif background:
        group.run_regularly(background, when="synapses", name=f"{name}_background")
    for number, timed in enumerate(neurons.timed):
        _follow(group, timed, neurons.dt_ms, f"{name}_timed_{number}")
    return group


def _namespace(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {**parameters, **(genn_functions.functions() if on_genn() else {})}


def _follow(group: NeuronGroup, timed: TimedValues, dt_ms: float, name: str) -> None:
    """Set a variable before anything else in each step. The array begins a step before its first change."""
    first = max(int(timed.steps[1:2].sum()) - 1, 0)
    size = int(timed.steps[-1]) - first + 1
    require_memory(16 * size, f"A waveform of {size:,} time steps", "Shorten it.")
    values = timed.values[timed.steps.searchsorted(np.arange(first, first + size), side="right") - 1]
    group.namespace[f"{timed.variable}_array"] = TimedArray(values, dt_ms * ms, name=f"{name}_array*")
    code = f"{timed.variable} = {timed.variable}_array(t - {first - 0.5} * dt)"
    if on_genn():
        # brian2genn knows such code by its name, and runs it on the host before each step.
        group.run_regularly(code, when="start", order=-1, name=f"{name}_run_regularly")
    else:
        group.run_regularly(code, when="before_start", order=-1, name=name)


def pieces_of(program: Program, projection: SynapseSet) -> Iterator[tuple[Pathway, IntArray]]:
    """The text and the rows of each ``Synapses`` object that a projection needs.

    That is one, but on GeNN one for each delay and for each variable that a spike adds to.
    """
    text, rows = projection.text, projection.rows
    if not on_genn():
        yield text, rows
        return
    parts, steps = Rewriting(program, projection.target).pathways(text), projection.delay_steps(rows)
    genn_limits.check_number_of_delays(len(distinct := np.sort(pd.unique(steps))))
    for delay in distinct:
        for part in parts:
            yield part, rows[steps == delay]


def synapses_of(
    projection: SynapseSet,
    text: Pathway,
    rows: IntArray,
    ends: tuple[Group, Group],
    index_in_group: IntArray,
    separate: bool,
    clock: Clock,
    name: str,
) -> Synapses:
    """One of the `pieces_of` a projection. With ``separate``, each of the rows is one of its synapses."""
    columns, dt = projection.pairs.columns, projection.target.dt_ms
    i, j = index_in_group[columns.pre[rows]], index_in_group[columns.post[rows]]
    steps = projection.delay_steps(rows)
    shares_delay = steps.min() == steps.max()
    if on_genn():
        genn_limits.check_rows_fit(len(ends[0]), i)
    synapses = Synapses(
        *ends,
        text.equations,
        on_pre=text.on_pre or None,
        on_post=text.on_post,
        delay=steps[0] * dt * ms if shares_delay and text.on_pre else None,
        method=text.method,
        namespace=_namespace(text.namespace),
        clock=clock,
        name=name,
    )
    synapses.connect(i=i, j=j)
    synapses.variables[text.weight].set_value(projection.weights(rows, separate))
    if not shares_delay:
        synapses.delay = steps * dt * ms
    for variable, start in text.initial.items():
        getattr(synapses, variable).set_item(slice(None), start, namespace={})
    return synapses
