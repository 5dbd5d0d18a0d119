"""Section 9: depth two is enough."""

from collections import defaultdict
from collections.abc import Iterable
from fractions import Fraction

from brian2wiring.statements import Finding
from brian2wiring.support.seeds import Seed, child, generator
from formal.checks.evidence import bursts, merged, raster, rasters
from formal.checks.runner import CheckRunner
from formal.network import Feedforward
from formal.neurons.axioms import find_violation
from formal.neurons.instances import counting
from formal.neurons.networks import Activity
from formal.neurons.reference import is_consistent
from formal.sampling import NeuronMaker, random_input, random_network
from formal.theory.depth_two import Transformation, depth_two
from formal.theory.limits import theorem_example
from formal.theory.transformations import comparisons, find_counterexamples
from formal.times import Time
from formal.trains import Ensemble, Train

#: The silence after which `every_third` counts afresh.
_RESET = 12


def every_third(inputs: Ensemble, reset: Time = _RESET) -> Train:
    """A spike 1 ms after every third since the last long silence. No bounded window tells which that is."""
    fired, count, previous = [], 0, None
    for time in inputs.times:
        count = 1 if previous is None or time - previous >= reset else count + 1
        fired += [time + 1] * (count % 3 == 0)
        previous = time
    return Train(fired)


def _never_resetting(inputs: Ensemble) -> Train:
    return every_third(inputs, reset=10**9)


#: For each property, a transformation that lacks it.
_LACKING: dict[str, Transformation] = {
    "causal": lambda inputs: merged(inputs).shift(-3),
    "time-invariant": lambda inputs: Train(time + 1 for time in inputs.times if time % 7 == 0),
    "resettable": _never_resetting,
}


def _counting_inputs(seed: Seed) -> list[Ensemble]:
    """Regular trains, which look alike in any window, and irregular ones with resets, in sevenths of 1 ms."""
    sevenths = generator(seed).integers(7, 107, (4, 25)).cumsum(axis=1).tolist()
    regular = [Ensemble([range(0, 9 * count, 9)]) for count in (12, 13)]
    return regular + [Ensemble([[Fraction(time, 7) for time in train]]) for train in sevenths]


def lemma_6(seed: Seed, runner: CheckRunner, *, neuron: NeuronMaker | None = None) -> Finding:
    """Networks are causal, time-invariant and resettable, and not every transformation is."""
    networks = [
        random_network(2, 1 + k % 3, child(seed, 0, k), neuron=neuron or runner.neuron) for k in range(9)
    ]
    tests = [
        (each, test)
        for k, each in enumerate(networks)
        for test in comparisons(2, each.memory, 2, child(seed, 1, k))
    ]
    runs = iter(runner.run([(network, inputs) for network, test in tests for inputs in test.inputs]))
    outputs = [[next(runs)[network.output] for _ in test.inputs] for network, test in tests]
    compared = [(test, first, second) for (_, test), (first, second) in zip(tests, outputs, strict=True)]
    broken = sum(not test.agrees(first, second) for test, first, second in compared)
    for name in _LACKING:
        spikes = [
            second.truncate(test.start, test.stop) for test, _, second in compared if test.property == name
        ]
        runner.require(f'tests of "{name}" there were spikes to compare', spikes)
    panels = []
    for name, transformation in _LACKING.items():
        if found := find_counterexamples(transformation, order=1, reset=_RESET, seed=seed).get(name):
            trains = [each for inputs in found.inputs for each in (merged(inputs), transformation(inputs))]
            panels.append(
                (str(found), dict(zip(("input", "its output", "another", "output"), trains, strict=True)), ())
            )
    return Finding(
        not broken and len(panels) == len(_LACKING),
        f"On Brian2, {len(networks)} random networks failed {broken} of {len(tests)} tests of the three "
        f"properties, and the same tests exposed {len(panels)} of 3 transformations that each lack one.",
        rasters(panels),
        {"tests": len(tests), "broken": broken, "counterexamples": len(panels)},
    )


def _counter(reset: Time, transformation: Transformation = every_third) -> Feedforward:
    return depth_two(transformation, order=1, reset=reset, refractory=1)


def _ties(knowledge: Iterable[tuple[object, bool]]) -> int:
    wishes = defaultdict(set)
    for known, fires in knowledge:
        wishes[known].add(fires)
    return sum(len(each) > 1 for each in wishes.values())


def proposition_3(seed: Seed, runner: CheckRunner, *, reset: Time = _RESET) -> Finding:
    """J tells apart any two instants at which the transformation differs.

    J forgets after ``reset`` ms of silence.
    """
    network, knowledge = _counter(reset), []
    runs = [(inputs, network.run(inputs)) for inputs in _counting_inputs(seed)]
    for inputs, activity in runs:
        wanted = every_third(inputs).times
        for now in (time + 1 for time in inputs.times):
            knowledge.append((network.windows("O", activity, now).inputs, now in wanted))
    runner.require("windows a spike was wanted", [fires for _, fires in knowledge])
    with_j, without_j = _ties(knowledge), _ties((seen[1:], fires) for seen, fires in knowledge)
    obeys_axioms = _obeys_axioms(network, "J", runs[0][1], seed)
    rows = {"input": merged(runs[0][0]), "J": runs[0][1]["J"], "wanted": every_third(runs[0][0])}
    return Finding(
        obeys_axioms and with_j == 0 < without_j,
        f"In exact time, for a transformation that counts spikes, {without_j} of {len(knowledge)} windows "
        f"of input wanted both a spike and none; with J's spikes, {with_j} did. J was held against "
        "the axioms.",
        raster("J fires pairs of a clock and an encoding spike, whose distance holds the history", rows),
        {"ties_without_j": without_j, "ties_with_j": with_j},
    )


def _obeys_axioms(network: Feedforward, name: str, activity: Activity, seed: Seed) -> bool:
    """In random windows, and in those in which the neuron fired."""
    visited = [network.windows(name, activity, now) for now in activity[name]]
    return find_violation(network.neurons[name], samples=60, also=visited, seed=seed) is None


def proposition_2(seed: Seed, runner: CheckRunner, *, delay: Time = 0) -> Finding:
    """The prescribed output is consistent with J's spikes and the input, for the neuron O.

    J's spikes reach O ``delay`` ms late.
    """
    network, every = _counter(_RESET), _counting_inputs(seed)
    runner.require("inputs a spike was wanted", list(map(every_third, every)))
    runs, consistent = [network.run(inputs) for inputs in every], 0
    for inputs, activity in zip(every, runs, strict=True):
        received = Ensemble([activity["J"].shift(delay)]).join(inputs)
        consistent += is_consistent(network.neurons["O"], received, every_third(inputs))
    return Finding(
        consistent == len(every) and _obeys_axioms(network, "O", runs[0], seed),
        f"In exact time, the prescribed output met Definition 2 for O on {consistent} of {len(every)} "
        "inputs, with only J's spikes and the input in its windows. O was held against the axioms.",
        raster("O fires after every third spike", runs[2] | {"wanted": every_third(every[2])}),
        {"consistent": consistent},
    )


def _flattened(
    runner: CheckRunner, cases: list[tuple[Feedforward, Ensemble]], reset: Time | None
) -> tuple[int, Activity]:
    """How many deep networks on Brian2 agree with their J and O in exact time, and the first of each."""
    deep = [run[network.output] for (network, _), run in zip(cases, runner.run(cases), strict=True)]
    runner.require("runs the deep network fired", deep)
    shallow = [depth_two(network, reset=reset).run(inputs) for network, inputs in cases]
    same = sum(run["O"] == output for run, output in zip(shallow, deep, strict=True))
    return same, shallow[0] | {"deep network": deep[0]}


def theorem_3(seed: Seed, runner: CheckRunner, *, reset: Time | None = None) -> Finding:
    """Any network has an equivalent of depth two. ``reset`` overrides the networks' own."""
    rng = generator(seed, 0)
    cases = [
        (
            random_network(2, 3 + k % 3, child(seed, 1, k), neuron=runner.neuron),
            random_input(2, 110, rng, 0.12),
        )
        for k in range(6)
    ]
    same, first = _flattened(runner, cases, reset)
    links = [("I1", "A", 0), ("A", "B", 0), ("B", "C", 1)]
    chain = Feedforward(["I1"], {name: counting([1.0], inhibition=1.0) for name in "ABC"}, links, "C")
    short = Ensemble([[0, 2]])
    # J and O are Python functions, which only a runtime target runs.
    (on_clock,) = runner.run([(depth_two(chain, reset=reset), short)], "numpy")
    return Finding(
        same == len(cases) and on_clock["O"] == chain(short),
        f"J and O, in exact time, gave the very spikes that {same} of {len(cases)} random networks of "
        "depth 3 to 5 gave on Brian2. For a history of two spikes, whose code fits a clock, J and O ran on "
        "Brian2 too.",
        rasters(
            [
                ("O fires exactly as the deep network does", first, ()),
                ("J and O on Brian2, for a chain of three", on_clock | {"deep network": chain(short)}, ()),
            ]
        ),
        {"networks": len(cases), "same": same},
    )


def theorem_4(seed: Seed, runner: CheckRunner, *, transformation: Transformation = every_third) -> Finding:
    """A transformation with the three properties is effected by a network, and one without is not."""
    every = _counting_inputs(seed)
    runner.require("inputs a spike was wanted", list(map(transformation, every)))
    has_properties = not find_counterexamples(transformation, order=1, reset=_RESET, seed=seed)
    effected = sum(_counter(_RESET, transformation)(inputs) == transformation(inputs) for inputs in every)
    missed = sum(
        any(_counter(_RESET, each)(x) != each(x) for x in (Ensemble([[6, 30, 49]]), *every))
        for each in _LACKING.values()
    )
    rows = {"input": merged(every[3]), "function": transformation(every[3])}
    return Finding(
        has_properties and effected == len(every) and missed == len(_LACKING),
        f"In exact time, a Python function with the three properties was effected by J and O on {effected} "
        f"of {len(every)} inputs, and the construction failed for {missed} of 3 that each lack one.",
        raster(
            "A network effects a function that was never a network",
            rows | {"network": _counter(_RESET)(every[3])},
        ),
        {"effected": effected, "missed": missed},
    )


def corollary_2(seed: Seed, runner: CheckRunner, *, reset: Time | None = None) -> Finding:
    """The inputs that tell other classes of networks apart do not tell deep ones from depth two."""
    every = [
        theorem_example(2, 2, 3).inputs,
        theorem_example(1, 5, 3).inputs,
        bursts(3, 36, generator(seed, 0)),
    ]
    cases = [
        (random_network(3, 4, child(seed, 1, k), neuron=runner.neuron), inputs)
        for k in range(2)
        for inputs in every
    ]
    same, first = _flattened(runner, cases, reset)
    return Finding(
        same == len(cases),
        f"Two random networks of depth 4, on Brian2, got the inputs of Theorems 1 and 2 and a Gap input; "
        f"{len(cases) - same} of the {len(cases)} runs told them from their equivalents of depth two.",
        raster("The input of Theorem 2 does not tell depth four from depth two", first),
        {"runs": len(cases), "same": same},
    )
