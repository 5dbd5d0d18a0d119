"""Could any neurons that obey the axioms make this wiring do that?"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace

import numpy as np

from brian2wiring.errors import InputError, TooLargeError
from brian2wiring.formats.messages import counted, option, quoted
from brian2wiring.network.neurons import Selection
from brian2wiring.table import SynapseTable
from formal.neurons.tables import LENGTHS, lookup_neuron
from formal.solver.bounds import Bounds, Deadline, OutOfTimeError
from formal.solver.needs import Needs
from formal.solver.problem import Problem
from formal.solver.separation import every_input, find_separation
from formal.solver.verdict import Verdict, assumptions
from formal.solver.wiring import Knowledge, SolverWiring, changes_in, wiring_of
from formal.times import Time, TimeLike, exact, in_steps, positive, shown
from formal.trains import Ensemble, EnsembleLike, Example, Train
from formal.wirings.graph import Flow, acyclic_flow

Pair = tuple[EnsembleLike, Iterable[TimeLike]]

#: The bits in all windows at all steps. z3 takes some 100 bytes for each before it starts to search.
MOST_BITS = 10**7
_DEFAULT_SPAN_STEPS = 3


def can_compute(
    table: SynapseTable,
    examples: Mapping[str, Pair] | Iterable[Pair] | None = None,
    *,
    inputs: Selection | None = None,
    output: Selection | None = None,
    input_window: TimeLike = 4,
    output_window: TimeLike = 3,
    dt: TimeLike = 1,
    refractory: TimeLike | None = None,
    timeout: TimeLike = 60_000,
    recurrent: bool = False,
    until: TimeLike | None = None,
    signs: bool | Selection = False,
    shared_types: bool = False,
    delay_range: Iterable[TimeLike] | None = None,
    delay_tolerance: TimeLike = 0,
    output_tolerance: TimeLike = 0,
    shortest_memory: bool = False,
    lesions: bool = False,
    versus: SynapseTable | None = None,
    span: TimeLike | None = None,
) -> Verdict:
    """Decide whether any neurons with these windows, firing on this grid, reproduce all ``examples``.

    Times are Brian2 quantities, or whole numbers or fractions of a millisecond. The options from
    ``recurrent`` to ``lesions`` go beyond the paper.

    Parameters
    ----------
    table : SynapseTable
        The wiring. Its weights count only with ``signs``, for their signs, and with ``shared_types``.
    examples : Mapping[str, Pair] or Iterable[Pair] or None
        Pairs of a train for each input and all the spikes of the output, in a list or by name. With
        ``versus`` they may be left out, and only their inputs are used.
    inputs : Selection or None
        The neurons that fire as the examples say. By default those of that role, or else those that
        only send.
    output : Selection or None
        The one neuron that is judged. By default that of this role, or else the one that only receives.
    input_window : TimeLike
        A neuron sees the spikes that it received while they are younger than this. By default 4 ms.
    output_window : TimeLike
        It sees those that it fired while they are younger than this. By default 3 ms.
    dt : TimeLike
        The step of the grid on which all spikes lie. By default 1 ms.
    refractory : TimeLike or None
        The shortest interval between two spikes of a neuron. By default one step.
    timeout : TimeLike
        After this time, which includes building the problem, the answer is "unknown". By default 60 s.
    recurrent : bool
        Whether to allow cycles. The network starts at rest. By default a cycle is refused.
    until : TimeLike or None
        The output is judged only before this time. By default it is judged for ever or, with a cycle,
        until the last spike of the examples has had time to pass through any neuron to the output.
    signs : bool or Selection
        True if a positive weight can only excite and a negative one can only inhibit, or else the neurons
        for whose outgoing connections that holds. By default no sign is known.
    shared_types : bool
        Whether the neurons of one type have one function, which cannot tell apart two equal synapses from
        one type of source. By default each has its own.
    delay_range : Iterable[TimeLike] or None
        The shortest and the longest delay that any synapse may have, in place of the table's delays.
    delay_tolerance : TimeLike
        How far each synapse's delay may lie from the table's. By default 0.
    output_tolerance : TimeLike
        How much earlier or later each spike of the output may come. By default 0.
    shortest_memory : bool
        Whether to find, after a "yes", the shortest windows that are enough. By default not.
    lesions : bool
        Whether to find, after a "yes", the connections without which it cannot. By default not.
    versus : SynapseTable or None
        Another wiring with the same inputs. The question is then that of Definition 6: can ``table``
        effect a transformation that this one cannot?
    span : TimeLike or None
        With ``versus`` and no examples, every input whose spikes lie within this time is tried. By default
        three steps.

    Returns
    -------
    Verdict
        It is true if its ``answer`` is "yes". Printing it shows all that was assumed or changed.

    Raises
    ------
    InputError
        If a time is off the grid, no path leads to the output, or options contradict each other.
    TooLargeError
        If the problem is past one of the solver's limits.

    Examples
    --------
    >>> from formal import theorem_example, theorem_network
    >>> two = theorem_network(1, order=2).to_table()
    >>> one = two.keep_neurons(["I1", "I2", "N2"])
    >>> [can_compute(wiring, [theorem_example(1, i=3, order=2)]).answer for wiring in (one, two)]
    ['no', 'yes']
    >>> ("N1", "N2") in can_compute(two, [theorem_example(1, i=3, order=2)], lesions=True).essential
    True
    >>> can_compute(one, versus=two).answer
    'no'
    """
    deadline = Deadline(positive(timeout, "timeout"))
    bounds = _bounds(dt, input_window, output_window, refractory, output_tolerance, until)
    if versus is not None and (shortest_memory or lesions):
        raise InputError(
            f"{option('versus')} asks a question of its own. Leave out the memory and the lesions."
        )
    if span is not None and (versus is None or examples is not None):
        raise InputError(f"{option('span')} goes with {option('versus')}, in place of examples.")
    delays = _delay_options(delay_range, delay_tolerance)
    if (longest := max(delays[0] or [delays[1]])) > MOST_BITS * bounds.dt:
        raise TooLargeError(
            f"A delay may be {shown(longest)}, but the limit is {MOST_BITS:,} steps. Allow less."
        )
    wirings: list[SolverWiring] = []
    assumed: list[str] = []
    changes: list[str] = []
    for each, prefix in [(table, "")] + ([] if versus is None else [(versus, "In the other wiring: ")]):
        sources = each.neurons.named(wirings[0].inputs) if wirings else inputs
        flow = (Flow.of if recurrent else acyclic_flow)(each, sources, output)
        signed = np.arange(each.n_neurons * signs) if isinstance(signs, bool) else each.neurons.indices(signs)
        known = Knowledge(signed, shared_types, *delays)
        wirings.append(wiring_of(flow, known, bounds.dt))
        changes += [prefix + sentence for sentence in changes_in(flow, known)]

    if examples is None and versus is not None:
        steps = _DEFAULT_SPAN_STEPS if span is None else in_steps(positive(span, "span"), bounds.dt, "span")
        named = every_input(len(wirings[0].inputs), steps, bounds.dt)
        assumed.append(f"Only inputs whose spikes lie within {shown(steps * bounds.dt)} were tried.")
    else:
        named = _checked(() if examples is None else examples, len(wirings[0].inputs), bounds, versus is None)
        assumed += [f"Only the inputs of the {counted(len(named), 'example')} were tried."] * (
            versus is not None
        )
    if bounds.until is None and any(each.has_cycle for each in wirings):
        bounds = replace(bounds, until=_default_end(wirings, named.values(), bounds))
    if versus is not None and bounds.output_tolerance and bounds.until is not None:
        raise InputError(
            "With a tolerance, a spike near the end of a run could match one that is never seen. "
            f"To compare wirings that have a cycle or {option('until')}, leave the tolerance out."
        )
    for wiring in wirings:
        _refuse_if_too_large(wiring, named.values(), bounds)
    first, *others = (assumptions(wiring, known, bounds) for wiring in wirings)
    assumed = (
        first
        + [f"In the other wiring: {line}" for each in others for line in each if line not in first]
        + assumed
    )

    settings = bounds.dt, bounds.input_window, bounds.output_window, bounds.refractory
    verdict = Verdict(
        "unknown", *settings, assumptions=tuple(assumed), changes=tuple(changes), until=bounds.until
    )
    try:
        if versus is not None:
            return _compare(verdict, wirings, named, bounds, deadline)
        verdict = _decide(verdict, Problem(wirings[0], named, bounds, deadline))
        needs = Needs(wirings[0], named, bounds, deadline)
        if verdict and shortest_memory:
            verdict = replace(verdict, shortest_memory=needs.shortest_memory())
        if verdict and lesions:
            verdict = replace(verdict, sufficient=(sufficient := needs.sufficient()))
            verdict = replace(verdict, essential=tuple(needs.essential(sufficient)))
    except OutOfTimeError:
        return replace(verdict, unfinished=bool(verdict))
    return verdict


def _decide(blank: Verdict, problem: Problem) -> Verdict:
    if problem.solve():
        return replace(blank, answer="yes", network=problem.network())
    conflict, minimal = problem.conflict()
    return replace(blank, answer="no", conflict=conflict, minimal=minimal)


def _compare(
    blank: Verdict,
    wirings: list[SolverWiring],
    inputs: dict[str, Example],
    bounds: Bounds,
    deadline: Deadline,
) -> Verdict:
    found = find_separation(wirings[0], wirings[1], inputs, bounds, deadline)
    if found is None:
        return replace(blank, answer="no", transformation={})
    return replace(
        blank, answer="yes", transformation=found.examples, network=found.network, minimal=found.minimal
    )


def _not_negative(value: TimeLike, name: str) -> Time:
    if (time := exact(value, name)) < 0:
        raise InputError(f"{name} is {shown(time)}, but must be at least 0.")
    return time


def _bounds(
    dt: TimeLike,
    input_window: TimeLike,
    output_window: TimeLike,
    refractory: TimeLike | None,
    output_tolerance: TimeLike,
    until: TimeLike | None,
) -> Bounds:
    step = positive(dt, "dt")
    bounds = Bounds(
        step,
        positive(input_window, "input_window"),
        positive(output_window, "output_window"),
        step if refractory is None else positive(refractory, "refractory"),
        _not_negative(output_tolerance, "output_tolerance"),
        None if until is None else exact(until, "until"),
    )
    # A neuron refuses lengths that are off the grid or do not fit each other.
    lookup_neuron((), 1, step, {name: getattr(bounds, name) for name in LENGTHS})
    in_steps(bounds.until or 0, step, "until")
    return bounds


def _delay_options(
    delay_range: Iterable[TimeLike] | None, delay_tolerance: TimeLike
) -> tuple[tuple[Time, Time] | None, Time]:
    tolerance = _not_negative(delay_tolerance, "delay_tolerance")
    if delay_range is None:
        return None, tolerance
    if tolerance:
        raise InputError(f"{option('delay_range')} replaces the table's delays, so give it no tolerance.")
    ends = [_not_negative(each, "delay_range") for each in delay_range] if np.iterable(delay_range) else []
    if len(ends) != 2 or ends[0] > ends[1]:
        raise InputError("delay_range must be two times: the shortest delay, and then the longest.")
    return (ends[0], ends[1]), 0


def _checked(
    examples: Mapping[str, Pair] | Iterable[Pair], order: int, bounds: Bounds, with_outputs: bool
) -> dict[str, Example]:
    checked = {}
    for name, (inputs, output) in examples.items() if isinstance(examples, Mapping) else enumerate(examples):
        checked[str(name)] = example = Example(Ensemble(inputs), Train(output if with_outputs else ()))
        if len(example.inputs) != order:
            raise InputError(f"There are {len(example.inputs)} input trains for a network of order {order}.")
        on_grid = example.inputs if bounds.output_tolerance else [*example.inputs, example.output]
        for spike in (time for train in on_grid for time in train if time % bounds.dt):
            in_steps(spike, bounds.dt, f"A spike of the example {quoted(name)}")
        for spike in example.output if bounds.output_tolerance else ():
            if min(spike % bounds.dt, -spike % bounds.dt) > bounds.output_tolerance:
                raise InputError(
                    f"The example {quoted(name)} wants a spike at {shown(spike)}, but no step of "
                    f"{shown(bounds.dt)} lies within the tolerance of that. Shorten the step."
                )
        if bounds.until is not None and (last := _last_spike(example, bounds)) >= bounds.until:
            raise InputError(
                f"The example {quoted(name)} allows a spike at {shown(last)}, but {option('until')} is "
                f"{shown(bounds.until)}. Make that later."
            )
    if not checked:
        raise InputError("There are no examples. Give at least one.")
    return checked


def _last_spike(example: Example, bounds: Bounds) -> Time:
    ends = [time for train in example.inputs for time in train.times[-1:]]
    return max(ends + [time + bounds.output_tolerance for time in example.output.times[-1:]], default=0)


def _default_end(wirings: list[SolverWiring], examples: Iterable[Example], bounds: Bounds) -> Time:
    last = max(_last_spike(each, bounds) for each in examples) // bounds.dt
    return exact((last + max(each.latency(bounds.input_ages.stop) for each in wirings)) * bounds.dt)


def _refuse_if_too_large(wiring: SolverWiring, examples: Collection[Example], bounds: Bounds) -> None:
    """Estimate the bits from above: those of one step, times the steps at which anything can happen."""
    window, own = bounds.input_window // bounds.dt, bounds.output_window // bounds.dt
    bits = len(wiring.afferents) * own
    bits += sum(window + line.delays[-1] - line.delays[0] for line in wiring.lines)
    memory, steps = wiring.latency(window) + own, 0
    for example in examples:
        if trains := [train.times for train in example.inputs if len(train)]:
            first, last = min(each[0] for each in trains), max(each[-1] for each in trains)
            if wiring.has_cycle and bounds.until is not None:
                steps += (bounds.until - first) // bounds.dt
            else:
                steps += min(sum(map(len, trains)) * memory, (last - first) // bounds.dt + memory)
    if (size := bits * max(steps, 1)) > MOST_BITS:
        raise TooLargeError(
            f"With {counted(len(wiring.connections), 'connection')}, these examples and windows make "
            f"{size:,} bits, but the limit is {MOST_BITS:,}. Keep fewer neurons, or choose a longer "
            "step or shorter windows."
        )
