"""Sections 4 and 5 for one neuron: the counterexamples, the Gap Lemma and its corollary.

Each check takes its hypotheses as keyword arguments, so that a test can break one and see it fail.
"""

from collections.abc import Sequence
from fractions import Fraction
from itertools import combinations
from typing import NamedTuple

from brian2wiring.statements import Finding
from brian2wiring.support.seeds import Seed, generator
from formal.checks.evidence import merged, raster, with_other_past
from formal.checks.runner import CheckRunner
from formal.network import Feedforward
from formal.neurons.instances import counting
from formal.neurons.neuron import AxiomaticNeuron
from formal.neurons.reference import is_consistent, respond
from formal.sampling import NeuronMaker, random_input
from formal.times import Time
from formal.trains import Ensemble, Train

_RHO = 4


def _figure_1_neuron(step: Time = 1) -> AxiomaticNeuron:
    """The neuron of Figure 1: it answers each spike, unless it has fired within ρ."""
    return counting([1.0], inhibition=1.0, output_window=_RHO, step=step)


def _outputs(runner: CheckRunner, cases: Sequence[tuple[AxiomaticNeuron, Ensemble]]) -> list[Train]:
    return [each["N"] for each in runner.run([(Feedforward.of(neuron), inputs) for neuron, inputs in cases])]


def _with_and_without_first(count: int, period: Time) -> list[Ensemble]:
    return [Ensemble([[k * period for k in range(first, count)]]) for first in (0, 1)]


def figure_1(seed: Seed, runner: CheckRunner, *, period: int = _RHO - 1) -> Finding:
    """The last spike of the output depends on the first of the input, however long ago."""
    counts = (12, int(generator(seed).integers(20, 100)), 200)
    inputs = [each for count in counts for each in _with_and_without_first(count, period)]
    outputs = _outputs(runner, [(_figure_1_neuron(), each) for each in inputs])
    runner.require("runs the neuron fired", outputs)
    lasting = all(
        one.times[-1:] != other.times[-1:] for one, other in zip(outputs[::2], outputs[1::2], strict=True)
    )
    rows = {"input": merged(inputs[0]), "output": outputs[0]}
    rows |= {"input less its first": merged(inputs[1]), "its output": outputs[1]}
    return Finding(
        lasting,
        f"On Brian2, trains of {counts[0]}, {counts[1]} and {counts[2]} spikes were run with and "
        "without their first spike, and the last spikes of the outputs compared.",
        raster("Without the first input spike, every later output spike moves", rows),
        {"spikes": counts},
    )


def figure_2(seed: Seed, runner: CheckRunner, *, period: int = _RHO - 1) -> Finding:
    """A periodic input has two consistent outputs."""
    neuron, cycle = _figure_1_neuron(), 2 * period
    turn = int(generator(seed).integers(2, 8))
    outputs = _outputs(runner, [(neuron, each) for each in _with_and_without_first(20, period)])
    phases = [each.truncate(turn * cycle, (turn + 1) * cycle).shift(-turn * cycle) for each in outputs]
    runner.require("cycles the output fired", phases)
    # All repeats, so what holds in one cycle whose windows are full holds from the infinite past on.
    endless = [Train(time + k * cycle for k in range(-3, 4) for time in phase) for phase in phases]
    inputs = Ensemble([range(-3 * cycle, 4 * cycle, period)])
    consistent = all(is_consistent(neuron, inputs, each, 0, cycle) for each in endless)
    rows = {"input": merged(inputs), "one output": endless[0], "another": endless[1]}
    return Finding(
        consistent and endless[0] != endless[1],
        "Two cycles of output from Brian2 were repeated into past and future, and each held against "
        "Definition 2 over a whole period of the same periodic input.",
        raster("Both outputs are consistent with one endless input (shaded: one period)", rows, (0, cycle)),
    )


class _Gap(NamedTuple):
    """An output with a gap that ends at ``end``, and the output after another past."""

    neuron: AxiomaticNeuron
    end: Time
    inputs: tuple[Ensemble, Ensemble]
    outputs: tuple[Train, Train]

    def figure_rows(self) -> dict[str, Train]:
        trains = merged(self.inputs[0]), self.outputs[0], merged(self.inputs[1]), self.outputs[1]
        return dict(zip(("input χ*", "its output", "input χ", "output"), trains, strict=True))

    @property
    def later_half(self) -> tuple[Time, Time]:
        return self.end - self.neuron.output_window, self.end


def _gaps(seed: Seed, runner: CheckRunner, shortfall: int, maker: NeuronMaker) -> list[_Gap]:
    rng, found = generator(seed), []
    for _ in range(60):
        neuron = maker(int(rng.integers(1, 4)), rng)
        inputs = random_input(neuron.order, 60, rng, rng.uniform(0.2, 0.7) / neuron.order)
        length = 2 * neuron.output_window - shortfall
        ends = [start + length for start, _ in Feedforward.of(neuron)(inputs).gaps(length) if start > 12]
        for end in ends[:2] * 2:
            shared_from = end - neuron.input_window - neuron.output_window
            found.append((neuron, end, (inputs, with_other_past(inputs, shared_from, rng))))
    outputs = _outputs(runner, [(neuron, each) for neuron, _, both in found for each in both])
    gaps = [_Gap(*each, (outputs[2 * k], outputs[2 * k + 1])) for k, each in enumerate(found)]
    runner.require(
        "gaps the other past changed the earlier output", [len({*gap.outputs}) > 1 for gap in gaps]
    )
    return gaps


def gap_lemma(
    seed: Seed, runner: CheckRunner, *, shortfall: int = 0, neuron: NeuronMaker | None = None
) -> Finding:
    """Lemma 1, for gaps of 2ρ less ``shortfall``."""
    gaps = _gaps(seed, runner, shortfall, neuron or runner.neuron)
    runner.require(
        "gaps input arrived in the later half",
        [gap.inputs[1].truncate(*gap.later_half).times for gap in gaps],
    )
    broken = [gap for gap in gaps if gap.outputs[1].truncate(*gap.later_half, "()")]
    shown = (broken or gaps)[0]
    return Finding(
        not broken,
        f"On Brian2, for {len(gaps)} gaps of 2ρ in random neurons, all input older than Υ + ρ was redrawn; "
        f"{len(broken)} then had a spike in their later half.",
        raster(
            "Another past leaves the later half of the gap (shaded) empty",
            shown.figure_rows(),
            shown.later_half,
        ),
        {"gaps": len(gaps), "broken": len(broken)},
    )


def least_gap(
    seed: Seed, runner: CheckRunner, *, shortfalls: Sequence[Time] = (2, 1, Fraction(1, 2), Fraction(1, 4))
) -> Finding:
    """For a gap of 2ρ - δ, the neuron of Figure 1 breaks the lemma's conclusion."""
    count, step = 2 * int(generator(seed).integers(3, 7)) + 1, Fraction(1, 8)
    neuron, periods = _figure_1_neuron(step), [_RHO - Fraction(shortfall, 2) for shortfall in shortfalls]
    inputs = [_with_and_without_first(count, period) for period in periods]
    outputs = _outputs(runner, [(neuron, each) for both in inputs for each in both])
    runner.require("runs the neuron fired", outputs)
    gaps = [
        _Gap(neuron, outputs[2 * k].times[-1], (both[0], both[1]), (outputs[2 * k], outputs[2 * k + 1]))
        for k, both in enumerate(inputs)
    ]
    broken = [
        not gap.outputs[0].truncate(gap.end - 2 * period, gap.end, "()")
        and bool(gap.outputs[1].truncate(*gap.later_half, "()"))
        for gap, period in zip(gaps, periods, strict=True)
    ]
    return Finding(
        all(broken),
        f"On Brian2, with ρ = {_RHO} ms and gaps short of 2ρ by {', '.join(map(str, shortfalls))} ms, "
        f"a change in the distant past put a spike into the last ρ of {sum(broken)} of {len(broken)} gaps.",
        raster(
            "A gap just under 2ρ does not protect its last ρ (shaded)",
            gaps[-1].figure_rows(),
            gaps[-1].later_half,
        ),
        {"shortfalls_ms": [float(each) for each in shortfalls]},
    )


def corollary_1(
    seed: Seed, runner: CheckRunner, *, shortfall: int = 0, neuron: NeuronMaker | None = None
) -> Finding:
    """From the middle of a gap on, neither the neuron's state nor older input matters."""
    gaps, states, broken = _gaps(seed, runner, shortfall, neuron or runner.neuron), 0, []
    for gap in gaps:
        middle, rho = int(gap.later_half[0]), int(gap.neuron.output_window)
        arrivals, stop = (
            [train.times for train in gap.inputs[0]],
            Feedforward.of(gap.neuron).end_of(gap.inputs[0]),
        )
        pasts = [
            past for size in range(rho) for past in combinations(range(middle - rho + 2, middle + 1), size)
        ]
        others = [Train(respond(gap.neuron, arrivals, stop, past, middle + 1)) for past in pasts]
        states += len(pasts)
        if len({each.truncate(middle, stop, "()") for each in (*gap.outputs, *others)}) > 1:
            broken.append(gap)
    runner.require("gaps spikes followed", [gap.outputs[1].truncate(gap.end) for gap in gaps])
    shown = (broken or gaps)[0]
    future = (shown.later_half[0], max(shown.outputs[0].times) + 1)
    return Finding(
        not broken,
        f"At {len(gaps)} gaps, the older input was redrawn (on Brian2) and the neuron put in each of its "
        f"possible states ({states} in all, on the reference); the later output changed at {len(broken)}.",
        raster(
            "From the middle of a gap on (shaded), the past no longer matters", shown.figure_rows(), future
        ),
        {"gaps": len(gaps), "states": states, "broken": len(broken)},
    )
