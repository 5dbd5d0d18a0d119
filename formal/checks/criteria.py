"""The Gap and Flush criteria, and Lemma 5."""

from fractions import Fraction

from brian2wiring.statements import Finding
from brian2wiring.support.seeds import Seed, child, generator
from formal.checks.evidence import bursts, merged, raster, with_other_past
from formal.checks.runner import CheckRunner
from formal.sampling import NeuronMaker, random_input, random_network
from formal.theory.criteria import chunks, network_gap_criterion, satisfies_flush
from formal.times import shown
from formal.trains import Ensemble, Train


def _check_other_past(
    seed: Seed, runner: CheckRunner, depths: list[int], share: Fraction, subject: str
) -> Finding:
    """Whether the output from some instant on is the same after any input older than ``share`` of T."""
    rng, cuts = generator(seed, 0), []
    for number, depth in enumerate(depths):
        network = random_network(2, depth, child(seed, 1, number), neuron=runner.neuron)
        inputs = bursts(2, 120 * depth, rng)
        length = network_gap_criterion(network, network.run(inputs))
        for cut in rng.integers(12, 36, 3).tolist():
            # A T as long as the input would leave nothing to compare.
            if (now := cut + int(share * length)) < inputs.times[-1] - 24:
                cuts.append((network, cut, now, (inputs, with_other_past(inputs, cut, rng))))
    runs = iter(runner.run([(network, each) for network, _, _, both in cuts for each in both]))
    outputs = [[next(runs)[network.output] for _ in both] for network, _, _, both in cuts]
    runner.require("cases the other past changed the output", [one != other for one, other in outputs])
    compared = [one.truncate(now) for (one, _), (_, _, now, _) in zip(outputs, cuts, strict=True)]
    runner.require("cases there were spikes to compare", compared)
    broken = [
        k for k, (one, other) in enumerate(outputs) if one.truncate(cuts[k][2]) != other.truncate(cuts[k][2])
    ]
    _, cut, now, both = cuts[index := (broken or [0])[0]]
    trains = merged(both[0]), outputs[index][0], merged(both[1]), outputs[index][1]
    names = "input", "its output", "another past", "output"
    rows = {name: train.truncate(stop=now + 50) for name, train in zip(names, trains, strict=True)}
    return Finding(
        not broken,
        f"On Brian2, {len(cuts)} times, {subject} was given another past and then T of an input that meets "
        f"the T-Gap criterion; {len(broken)} did not go on with the one output of that input.",
        raster("After T of the same input (shaded), the output is the same", rows, (cut, now)),
        {"trials": len(cuts), "broken": len(broken)},
    )


def gap_criterion_neuron(seed: Seed, runner: CheckRunner, *, share: Fraction = Fraction(1)) -> Finding:
    """Definition 3 and Proposition 1. The inputs agree for ``share`` of T, and in the statement for all."""
    return _check_other_past(seed, runner, [1] * 25, share, "a random neuron")


def gap_criterion_network(seed: Seed, runner: CheckRunner, *, share: Fraction = Fraction(1)) -> Finding:
    """Definition 4."""
    return _check_other_past(seed, runner, [2, 3] * 6, share, "a random network of depth 2 or 3")


def flush_criterion(seed: Seed, runner: CheckRunner, *, neuron: NeuronMaker | None = None) -> Finding:
    """Lemmas 3 and 4: after a Flush input all falls silent for good, so a Gap criterion holds."""
    rng, length = generator(seed, 0), 40
    networks = [
        random_network(2, 1 + k % 4, child(seed, 1, k), neuron=neuron or runner.neuron) for k in range(24)
    ]
    cases = [(network, random_input(2, length - 1, rng, 0.7)) for network in networks]
    runs, broken = runner.run(cases), 0
    for (network, inputs), activity in zip(cases, runs, strict=True):
        # With every window empty, Axiom 3 keeps the network silent from then on.
        windows = [network.windows(name, activity, network.end_of(inputs)) for name in network.neurons]
        at_rest = not any(own or any(received) for received, own in windows)
        bounded = network_gap_criterion(network, activity) <= network.depth * (length + 3 * network.memory)
        broken += not (satisfies_flush(inputs, length) and at_rest and bounded)
    outlasting = [
        max(Ensemble(run.values()).times) > x.times[-1] for run, (_, x) in zip(runs, cases, strict=True)
    ]
    runner.require("networks some neuron fired after the last input", outlasting)
    network, inputs = cases[3]
    return Finding(
        not broken,
        f"On Brian2, {len(cases)} random networks got dense {length}-Flush input; {broken} failed to come to "
        "rest within their memory W, or to meet the Gap criterion for T = depth × (length + 3W).",
        raster(
            "A network is at rest within W (shaded) of its last input",
            runs[3],
            (inputs.times[-1], network.end_of(inputs)),
        ),
        {"networks": len(cases), "broken": broken},
    )


def lemma_5(seed: Seed, runner: CheckRunner, *, share: Fraction = Fraction(1)) -> Finding:
    """Two networks that differ on a Gap input differ on one of its Flush chunks.

    Half a chunk lasts ``share`` of T, which the lemma takes to be 1.
    """
    rng, duration = generator(seed, 0), 300
    pairs = [
        [random_network(2, 2, child(seed, 1, k, side), neuron=runner.neuron) for side in range(2)]
        for k in range(3)
    ]
    cuts = []
    for pair in pairs:
        inputs = bursts(2, duration, rng)
        length = max(int(share * max(network_gap_criterion(each, each.run(inputs)) for each in pair)), 1)
        stop = max(each.end_of(inputs) for each in pair)
        cuts += [(each, inputs, length, list(chunks(inputs, length, stop))) for each in pair]
    cases = [(each, piece) for each, whole, _, pieces in cuts for piece in (whole, *(x for _, x in pieces))]
    runs = (activity[network.output] for (network, _), activity in zip(cases, runner.run(cases), strict=True))
    wholes, halves = [], []
    for _, _, length, pieces in cuts:
        wholes.append(next(runs))
        halves.append([next(runs).truncate(length, 2 * length).shift(start) for start, _ in pieces])
    flushed = all(satisfies_flush(piece, 2 * length) for _, _, length, pieces in cuts for _, piece in pieces)
    joined = [Train(time for half in each for time in half) for each in halves]
    runner.require(
        "pairs the two networks differed", [wholes[k] != wholes[k + 1] for k in range(0, len(cuts), 2)]
    )
    told_apart = all(
        (wholes[k] != wholes[k + 1]) == (halves[k] != halves[k + 1]) for k in range(0, len(cuts), 2)
    )
    _, inputs, length, pieces = cuts[0]
    rows = {"input": merged(inputs), "output": wholes[0]}
    rows |= {f"chunk {k + 1}, later half": half for k, half in enumerate(halves[0][:6])}
    return Finding(
        flushed and joined == wholes and told_apart,
        f"On Brian2, Gap inputs of {shown(duration)} to {len(pairs)} pairs of networks were cut into Flush "
        "chunks of 2T. The later halves of their outputs were joined and compared with the whole outputs.",
        raster("The later halves of the chunks make up the output (shaded: chunk 2)", rows, (0, 2 * length)),
        {"chunks": sum(len(each) for each in halves)},
    )
