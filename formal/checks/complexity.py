"""Section 8: what no network, no single neuron and no path-plural network can do."""

from collections.abc import Callable, Sequence

import numpy as np

from brian2wiring.statements import Finding
from brian2wiring.support.seeds import Seed, child, generator
from formal.checks.evidence import raster, rasters
from formal.checks.runner import CheckRunner
from formal.network import Feedforward
from formal.neurons.networks import Activity
from formal.sampling import NeuronMaker, random_network, random_path_plural
from formal.theory.limits import Defeat, hard_instance, theorem_example, theorem_network
from formal.times import Time
from formal.trains import Ensemble

Rival = Callable[[int, np.random.Generator, NeuronMaker], Feedforward]


def _evidence(network: Feedforward, defeat: Defeat) -> tuple[Activity, list[tuple[Time, Time]]]:
    window = network.neurons[network.output].input_window
    return defeat.activity | {"wanted": defeat.example.output}, [
        (now - window, now) for now in defeat.instants
    ]


def _answers_twice_alike(defeat: Defeat) -> bool:
    first, second = defeat.example.inputs.times
    trains = Ensemble(defeat.activity.values())
    return trains.truncate(stop=second).shift(second - first) == trains.truncate(start=second)


def figure_7a(seed: Seed, runner: CheckRunner, *, neuron: NeuronMaker | None = None) -> Finding:
    """No network fires only after the second of two spikes that are far enough apart."""
    networks = [
        random_network(1 + k % 3, 1 + k % 5, child(seed, k), neuron=neuron or runner.neuron)
        for k in range(30)
    ]
    instances = [hard_instance(network, None) for network in networks]
    runs = runner.run(
        [(network, instance.example.inputs) for network, instance in zip(networks, instances, strict=True)]
    )
    defeats = [Defeat.of(*each) for each in zip(networks, instances, runs, strict=True)]
    confused, (rows, shaded) = sum(each.confused for each in defeats), _evidence(networks[6], defeats[6])
    runner.require("networks the output fired", [each.output for each in defeats])
    repeated = sum(map(_answers_twice_alike, defeats))
    return Finding(
        confused == repeated == len(networks),
        f"On Brian2, {len(networks)} random networks of depth 1 to 5 got two spikes, further apart than "
        f"their memory; in {repeated}, every neuron answered the second exactly as it did the first.",
        raster("The network cannot tell the second spike from the first", rows, *shaded),
        {"networks": len(networks), "confused": confused},
    )


def _theorem(
    theorem: int,
    seed: Seed,
    runner: CheckRunner,
    able: Callable[[int, int], Feedforward],
    rival: Rival,
    kind: str,
) -> Finding:
    rng, orders = generator(seed), range(theorem + 1, theorem + 4)
    sizes: Sequence[int] = (2, 1, 3, 4, int(rng.integers(5, 13)))
    tasks = [(able(theorem, order), theorem_example(theorem, i, order)) for order in orders for i in sizes]
    rivals = [rival(order, rng, runner.neuron) for order in orders for _ in range(6)]
    instances = [hard_instance(network, theorem) for network in rivals]
    cases = [
        *tasks,
        *((network, instance.example) for network, instance in zip(rivals, instances, strict=True)),
    ]
    runs = runner.run([(network, example.inputs) for network, example in cases])
    right = sum(
        run[network.output] == example.output for (network, example), run in zip(tasks, runs, strict=False)
    )
    defeats = [Defeat.of(*each) for each in zip(rivals, instances, runs[len(tasks) :], strict=True)]
    confused = sum(each.confused for each in defeats)
    runner.require(f"{kind} the output fired", [each.output for each in defeats])
    panels = [
        ("Two neurons fire once, at the end", runs[0], []),
        (f"One of the {kind}: the same input in both shaded windows", *_evidence(rivals[0], defeats[0])),
    ]
    return Finding(
        right == len(tasks) and confused == len(rivals),
        f"On Brian2, the two neurons were right on {right} of {len(tasks)} inputs (m = {orders[0]} to "
        f"{orders[-1]}, i up to {sizes[-1]}), and {confused} of {len(rivals)} random {kind} were shown two "
        "instants that they cannot tell apart.",
        rasters(panels),
        {
            "right": right,
            "confused": confused,
            "instants_ms": [list(map(float, each.instants)) for each in defeats],
        },
    )


def _single(order: int, rng: np.random.Generator, neuron: NeuronMaker) -> Feedforward:
    return random_network(order, 1, int(rng.integers(2**32)), neuron=neuron)


def theorem_1(
    seed: Seed,
    runner: CheckRunner,
    *,
    able: Callable[[int, int], Feedforward] = theorem_network,
    rival: Rival = _single,
) -> Finding:
    """Two neurons are more complex than one. ``able`` makes the two-neuron network."""
    return _theorem(1, seed, runner, able, rival, "single neurons")


def theorem_2(
    seed: Seed,
    runner: CheckRunner,
    *,
    able: Callable[[int, int], Feedforward] = theorem_network,
    rival: Rival = random_path_plural,
) -> Finding:
    """Two neurons do what no path-plural network does."""
    return _theorem(2, seed, runner, able, rival, "path-plural networks")
