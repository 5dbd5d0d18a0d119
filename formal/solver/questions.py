"""Could any neurons that obey the axioms make this wiring do that?"""

from __future__ import annotations

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

import z3

from brian2wiring.errors import InputError, TooLargeError
from brian2wiring.formats.messages import counted, listed, quoted
from brian2wiring.neurons import Selection
from brian2wiring.table import SynapseTable
from formal.network import Feedforward
from formal.neurons.neuron import Windows
from formal.neurons.tables import lengths_of, lookup_neuron
from formal.solver.encoding import TRUE, Encoding, demand
from formal.times import Time, TimeLike, from_float, in_steps, positive, shown
from formal.trains import Ages, Ensemble, EnsembleLike, Example, Train
from formal.wirings.graph import Flow, acyclic_flow

Pair = tuple[EnsembleLike, Iterable[TimeLike]]

#: The bits in all windows at all steps. z3 takes some 100 bytes for each before it starts to search.
_MOST_BITS = 10**7


@dataclass(frozen=True)
class Verdict:
    """``answer`` is ``"yes"``, ``"no"`` or ``"unknown"``, for this grid and these windows, in ms."""

    answer: str
    dt: Time
    input_window: Time
    output_window: Time
    refractory: Time
    #: With "yes": neurons that do it.
    network: Feedforward | None = None
    #: With "no": the names of examples that cannot all be met.
    conflict: tuple[str, ...] = ()
    #: Whether the conflict ends when any one of them is left out. False only if time ran out.
    minimal: bool = True

    def __bool__(self) -> bool:
        return self.answer == "yes"

    def __str__(self) -> str:
        if self.answer == "yes":
            finding = "Yes: there are neurons that make this wiring reproduce every example."
        elif self.answer == "unknown":
            finding = "Unknown: the solver ran out of time. Allow more, or shorten the examples or windows."
        elif len(self.conflict) == 1:
            finding = f"No: no neurons make this wiring reproduce the example {listed(self.conflict)}."
        else:
            names = listed(self.conflict, 30)
            finding = f"No: no neurons make this wiring reproduce the examples {names} together."
            finding += (
                " Without any one of them, the rest can be met." if self.minimal else " Fewer may conflict."
            )
        return (
            f"{finding}\nThis is for spikes on a grid of {shown(self.dt)}, an input window of "
            f"{shown(self.input_window)}, an output window of {shown(self.output_window)} and a refractory "
            f"period of {shown(self.refractory)}."
        )

    __repr__ = __str__


def can_compute(
    table: SynapseTable,
    examples: Mapping[str, Pair] | Iterable[Pair],
    *,
    inputs: Selection | None = None,
    output: Selection | None = None,
    input_window: TimeLike = 4,
    output_window: TimeLike = 3,
    dt: TimeLike = 1,
    refractory: TimeLike | None = None,
    timeout: TimeLike = 60_000,
) -> Verdict:
    """Decide whether any neurons with these windows, firing on this grid, reproduce all ``examples``.

    An example is a train for each input, and all the spikes of the output. Of the table, only the
    connections and their delays count. ``refractory`` is one step by default.

    >>> from formal import theorem_example, theorem_network
    >>> two = theorem_network(1, order=2).to_table()
    >>> one = two.keep_neurons(["I1", "I2", "N2"])
    >>> [can_compute(wiring, [theorem_example(1, i=3, order=2)]).answer for wiring in (one, two)]
    ['no', 'yes']
    """
    step, deadline = positive(dt, "dt"), time.monotonic() + float(positive(timeout, "timeout")) / 1000
    lengths = {
        "input_window": positive(input_window, "input_window"),
        "output_window": positive(output_window, "output_window"),
        "refractory": step if refractory is None else positive(refractory, "refractory"),
    }
    blank = _blank_network(acyclic_flow(table, inputs, output), step, lengths)
    named = _checked(examples, blank, step)
    _refuse_if_too_large(blank, named.values(), step)
    encoding = Encoding(blank, list(named.values()), step)
    solver = z3.SimpleSolver(ctx=z3.Context())
    solver.from_string(encoding.text)
    demands = {name: z3.Bool(demand(number), solver.ctx) for number, name in enumerate(named)}

    def check(names: Iterable[str]) -> z3.CheckSatResult:
        if (left := deadline - time.monotonic()) <= 0:
            return z3.unknown
        solver.set(timeout=min(int(1000 * left) + 1, 2**31))
        return solver.check(*(demands[name] for name in names))

    settings = (step, lengths["input_window"], lengths["output_window"], lengths["refractory"])
    if (result := check(named)) == z3.sat:
        return Verdict("yes", *settings, network=_found_network(blank, encoding, solver.model(), step))
    if result == z3.unknown:
        return Verdict("unknown", *settings)
    core = {str(each) for each in solver.unsat_core()}
    conflict, minimal = _minimised([name for name in named if str(demands[name]) in core], check)
    return Verdict("no", *settings, conflict=tuple(conflict), minimal=minimal)


def _minimised(
    conflict: list[str], check: Callable[[list[str]], z3.CheckSatResult]
) -> tuple[list[str], bool]:
    for name in list(conflict):
        if rest := [each for each in conflict if each != name]:
            if (result := check(rest)) == z3.unknown:
                return conflict, False
            conflict = rest if result == z3.unsat else conflict
    return conflict, True


def _blank_network(flow: Flow, step: Time, lengths: dict[str, Time]) -> Feedforward:
    """The relevant wiring, with neurons that never fire."""
    table, output = flow.table.keep_connections(flow.relevant), flow.names([flow.output])[0]
    if not table.n_connections:
        raise InputError(f"No path leads from an input to {quoted(output)}. Check the inputs and the output.")
    ends = zip(flow.names(table.pre), flow.names(table.post), table.delay_ms.tolist(), strict=True)
    synapses = [(pre, post, from_float(delay)) for pre, post, delay in ends]
    for pre, post, delay in synapses:
        in_steps(delay, step, f"The delay from {quoted(pre)} to {quoted(post)}")
    orders = Counter(post for _, post, _ in synapses)
    neurons = {name: lookup_neuron((), order, step, lengths) for name, order in orders.items()}
    return Feedforward(flow.names(flow.inputs), neurons, synapses, output)


def _checked(
    examples: Mapping[str, Pair] | Iterable[Pair], blank: Feedforward, step: Time
) -> dict[str, Example]:
    checked = {}
    for name, (inputs, output) in examples.items() if isinstance(examples, Mapping) else enumerate(examples):
        checked[str(name)] = example = Example(blank.accept(inputs), Train(output))
        for spike in Ensemble(example.inputs).join(example.output).times:
            in_steps(spike, step, f"A spike of the example {quoted(name)}")
    if not checked:
        raise InputError("There are no examples. Give at least one.")
    return checked


def _refuse_if_too_large(blank: Feedforward, examples: Iterable[Example], step: Time) -> None:
    bits = sum(
        (each.order * each.input_window + each.output_window) // step for each in blank.neurons.values()
    )
    busy = sum(
        min(len(times) * blank.memory, times[-1] - times[0] + blank.memory)
        for example in examples
        if (times := example.inputs.times)
    )
    if (size := bits * (busy // step)) > _MOST_BITS:
        raise TooLargeError(
            f"With {counted(len(blank.synapses), 'connection')}, these examples and windows make "
            f"{size:,} bits, and the solver takes {_MOST_BITS:,}. Keep fewer neurons, or choose a longer "
            "step or shorter windows."
        )


def _found_network(blank: Feedforward, encoding: Encoding, model: z3.ModelRef, step: Time) -> Feedforward:
    true = {TRUE} | {each.name() for each in model.decls() if not each.arity() and z3.is_true(model[each])}

    def ages(bits: list[str]) -> Ages:
        return tuple(step * age for age, bit in enumerate(bits, 1) if bit in true)

    firing: dict[str, list[Windows]] = {name: [] for name in blank.neurons}
    for each in encoding.applications:
        if each.fires in true:
            firing[each.neuron].append(Windows(tuple(map(ages, each.inputs)), ages(each.own)))
    neurons = {
        n: lookup_neuron(firing[n], each.order, step, lengths_of(each)) for n, each in blank.neurons.items()
    }
    return Feedforward(blank.inputs, neurons, blank.synapses, blank.output)
