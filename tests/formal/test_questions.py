"""The options of can_compute: against exhaustive search, and on networks that must get a yes."""

from functools import cache
from itertools import combinations, permutations, product
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from brian2 import ms

from brian2wiring import InputError, Neurons, SynapseTable, TooLargeError
from formal import (
    AxiomaticNeuron,
    Formula,
    Recurrent,
    can_compute,
    find_violation,
    load_examples,
    load_neurons,
    save_neurons,
)
from formal.bridge.running import run_on_brian2
from formal.sampling import random_input, random_neuron
from formal.solver.files import save_examples
from formal.trains import Example

END = 10


def table_of(lines, types=None):
    """A line is (pre, post, delay, sign). A sign of 0 is unknown."""
    frame = pd.DataFrame(lines, columns=["pre", "post", "delay_ms", "weight_pA"])
    names = sorted({*frame.pre, *frame.post})
    return SynapseTable.from_frame(frame, Neurons(names, types and [types.get(name, name) for name in names]))


@cache
def functions(signs, ages, own_ages):
    """Every lawful neuron, as the set of windows in which it fires."""
    bits = [sign for sign in signs for _ in range(ages)]
    windows = list(product(product((0, 1), repeat=len(bits)), product((0, 1), repeat=own_ages)))
    found = []
    for values in product((0, 1), repeat=len(windows)):
        fires = {window for window, value in zip(windows, values, strict=True) if value}
        if all(
            any(seen)
            and (seen, (0,) * own_ages) in fires
            and all(
                ((*seen[:k], int(sign > 0), *seen[k + 1 :]), own) in fires
                for k, sign in enumerate(bits)
                if sign
            )
            for seen, own in fires
        ):
            found.append(fires)
    return found


def transformations(lines, inputs, ages=1, own_ages=1, shared=(), symmetric=()):
    """The outputs of every choice of neurons, simulated step by step. ``shared`` neurons are alike.

    A ``symmetric`` neuron responds alike if its first two lines are exchanged.
    """
    onto = {post: [line for line in lines if line[1] == post] for _, post, _, _ in lines}
    options = [functions(tuple(line[3] for line in each), ages, own_ages) for each in onto.values()]
    found = set()
    for choice in product(*options):
        cells = dict(zip(onto, choice, strict=True))
        if shared and cells[shared[0]] != cells[shared[1]]:
            continue
        swapped = {
            each: {((*x[ages : 2 * ages], *x[:ages], *x[2 * ages :]), own) for x, own in cells[each]}
            for each in symmetric
        }
        if any(cells[each] != swapped[each] for each in symmetric):
            continue
        outputs = []
        for trains in inputs:
            spikes = {(name, time) for name, train in zip("ab", trains, strict=False) for time in train}
            for now, (name, fires) in product(range(END), cells.items()):
                seen = [
                    (pre, now - d - age) in spikes
                    for pre, _, d, _ in onto[name]
                    for age in range(1, ages + 1)
                ]
                if (
                    tuple(seen),
                    tuple((name, now - age) in spikes for age in range(1, own_ages + 1)),
                ) in fires:
                    spikes.add((name, now))
            outputs.append(tuple(now for now in range(END) if ("o", now) in spikes))
        found.add(tuple(outputs))
    return found


def some_inputs(order, seed=0):
    rng = np.random.default_rng(seed)
    return [[np.flatnonzero(rng.random(4) < 0.6).tolist() for _ in range(order)] for _ in range(3)]


def ask(table, inputs, outputs, **options):
    examples = None if inputs is None else list(zip(inputs, outputs, strict=True))
    sources = [name for name in "ab" if name in table.neurons.name]
    usual = {"input_window": 2, "output_window": 2, "recurrent": True, "until": END, "signs": True}
    return can_compute(table, examples, inputs=sources, output="o", **usual | options)


def agree(table, inputs, possible, others, **options):
    """Some outputs that are ``possible`` get a yes and are reproduced, and some ``others`` get a no."""
    rng, impossible = np.random.default_rng(0), sorted(others - possible)
    assert impossible
    for outputs, answer in ((sorted(possible), "yes"), (impossible, "no")):
        for k in rng.permutation(len(outputs))[:8]:
            verdict = ask(table, inputs, outputs[k], **options)
            assert verdict.answer == answer, outputs[k]
            if verdict and "output_tolerance" not in options:
                assert tuple(verdict.network(each).truncate(stop=END).times for each in inputs) == outputs[k]


def unsigned(lines):
    return [(*line[:3], 0) for line in lines]


def with_slips(possible):
    return {(*each[:2], tuple(sorted({*each[2]} ^ {now}))) for each in possible for now in range(END)}


@pytest.mark.parametrize(
    "lines",
    [
        [("a", "o", 0, 0), ("o", "o", 1, 0)],
        [("a", "o", 0, 0), ("o", "h", 0, 0), ("h", "o", 0, 0)],
        [("a", "o", 0, 0), ("a", "o", 3, 0)],
    ],
)
def test_cycles_and_parallel_delays_agree_with_exhaustive_search(lines):
    possible = transformations(lines, inputs := some_inputs(1))
    agree(table_of(lines), inputs, possible, with_slips(possible))


@pytest.mark.parametrize(
    "lines",
    [
        [("a", "o", 0, 1), ("b", "o", 0, 1)],
        [("a", "o", 0, 1), ("b", "o", 1, -1)],
        [("a", "o", 0, 0), ("b", "o", 0, -1)],
        [("a", "o", 0, 1), ("o", "h", 0, 1), ("h", "o", 0, -1)],
    ],
)
def test_signs_agree_with_exhaustive_search(lines):
    inputs = some_inputs(1 + any(line[0] == "b" for line in lines))
    agree(table_of(lines), inputs, transformations(lines, inputs), transformations(unsigned(lines), inputs))


def test_shared_types_agree_with_exhaustive_search():
    inputs = [[[0, 1, 2], []], [[], [0, 1, 3]], [[0, 2], [0, 1]]]
    first, rest = [("a", "g", 0, 0), ("b", "g", 1, 0)], [("b", "h", 0, 0), ("a", "h", 0, 0)]
    rest += [("g", "o", 0, 1), ("h", "o", 2, 1)]
    alike = transformations(first + rest, inputs, own_ages=0, shared="gh", symmetric="gho")
    table = table_of(first + rest, {"a": "sense", "b": "sense", "g": "inter", "h": "inter"})
    free = transformations(first + rest, inputs, own_ages=0)
    agree(table, inputs, alike, free, shared_types=True, output_window=1)


@pytest.mark.parametrize(
    "lines",
    [
        [("a", "o", 0, 0), ("b", "o", 0, 0)],
        [("a", "o", 0, 1), ("b", "o", 1, 1)],
        [("a", "o", 0, -1), ("b", "o", 0, -1), ("h", "o", 0, 1), ("a", "h", 0, 0)],
    ],
)
def test_inputs_from_one_type_are_interchangeable(lines):
    inputs, lines = (
        [[[0, 1, 2], []], [[], [0, 1, 3]], [[0, 2], [0, 1]]],
        sorted(lines, key=lambda each: each[1]),
    )
    alike, free = (transformations(lines, inputs, own_ages=0, symmetric=each) for each in ("o", ""))
    agree(
        table_of(lines, {"a": "sense", "b": "sense"}), inputs, alike, free, shared_types=True, output_window=1
    )


def test_the_neurons_of_a_shared_type_answer_either_input_alike_also_from_their_file(tmp_path):
    table = table_of([("a", "o", 0, 1), ("b", "o", 0, 1)], {"a": "sense", "b": "sense"})
    assert ask(table, [[[0], []], [[], [0]]], [[1], []], shared_types=True, signs=False).answer == "no"
    unequal = table.replace(count=[1, 3])
    assert ask(unequal, [[[0], []], [[], [0]]], [[1], []], shared_types=True, signs=False).answer == "yes"
    found = ask(table, [[[0], []]], [[1]], shared_types=True, signs=False).network
    save_neurons(found, tmp_path / "neurons.json")
    for file in (tmp_path / "neurons.json", Path(__file__).parents[1] / "samples" / "neurons-3.json"):
        assert load_neurons(file)([[], [4]]).times == found([[4], []]).times == (5,)


@pytest.mark.parametrize("options", [{"delay_range": (0, 2)}, {"delay_tolerance": 1}])
def test_uncertain_delays_agree_with_exhaustive_search(options):
    def lines(first, second):
        return [("a", "o", first, 1), ("b", "o", second, 0)]

    inputs = some_inputs(2)
    within, beyond = (
        set().union(*(transformations(lines(*each), inputs) for each in product(range(n), repeat=2)))
        for n in (3, 4)
    )
    agree(table_of(lines(1, 1)), inputs, within, beyond, **options)


def test_two_synapses_of_one_pair_need_not_share_an_uncertain_delay():
    rows = [("a", "o", 2, 1)]
    answers = [ask(table_of(rows * n), [[[0]]], [[1, 5]], delay_tolerance=2).answer for n in (1, 2)]
    assert answers == ["no", "yes"]


def test_output_tolerance_agrees_with_exhaustive_search():
    lines, inputs = [("a", "o", 1, 0), ("b", "o", 2, 0)], [[[0, 1, 2], [0, 3]]]
    exact = [output for (output,) in transformations(lines, inputs)]
    every = {(each,) for size in range(5) for each in combinations(range(END - 1), size)}
    near = {
        (x,) for (x,) in every for y in exact if len(x) == len(y) and np.all(np.abs(np.subtract(x, y)) <= 1)
    }
    assert len(near) > len(exact)
    agree(table_of(lines), inputs, near, every, output_tolerance=1)


def test_shortest_memory_agrees_with_exhaustive_search():
    lines, inputs, found = [("a", "o", 0, 0)], some_inputs(1), set()
    can = {(n, m): transformations(lines, inputs, n - 1, m - 1) for n in (2, 3) for m in (1, 2)}
    for outputs in [*sorted(can[2, 2] | can[3, 1]), *sorted(can[3, 2])[::4], ((0,), (), ())]:
        least = min((lengths for lengths in can if outputs in can[lengths]), default=None)
        assert (
            ask(table_of(lines), inputs, outputs, input_window=3, shortest_memory=True).shortest_memory
            == least
        )
        found.add(least)
    assert found == {*can, None}


def test_lesions_agree_with_exhaustive_search():
    lines = [("a", "h", 0, 1), ("b", "h", 0, 0), ("h", "o", 0, 1), ("a", "o", 1, 0)]
    inputs, found = some_inputs(2), set()

    @cache
    def can(*kept):
        return transformations([line for line in lines if line[:2] in kept], inputs, own_ages=0)

    every = [line[:2] for line in lines]
    for outputs in sorted(can(*every)):
        verdict = ask(table_of(lines), inputs, outputs, output_window=1, lesions=True)
        assert set(verdict.essential) == {each for each in every if outputs not in can(*{*every} - {each})}
        assert outputs in can(*verdict.sufficient)
        assert not any(outputs in can(*{*verdict.sufficient} - {each}) for each in verdict.sufficient)
        found.add(len(verdict.essential))
    assert found == {0, 2, 3}


def test_definition_6_agrees_with_exhaustive_search():
    wirings = [
        [("a", "o", 1, 0)],
        [("a", "h", 0, 0), ("h", "o", 0, 0)],
        [("a", "o", 1, 1), ("a", "o", 2, 1)],
        [("a", "o", 1, 0), ("o", "o", 0, 0)],
    ]
    inputs = [[[0, *later]] for size in range(3) for later in combinations((1, 2), size)]
    can, answers = [transformations(each, inputs) for each in wirings], []
    for one, other in permutations(range(len(wirings)), 2):
        verdict = ask(table_of(wirings[one]), None, None, versus=table_of(wirings[other]))
        answers.append(verdict.answer)
        assert verdict.answer == ("no" if can[one] <= can[other] else "yes")
        if verdict:
            given, wanted = zip(*verdict.transformation.values(), strict=True)
            assert tuple(each.times for each in wanted) not in transformations(wirings[other], given)
            assert [verdict.network(each).truncate(stop=END) for each in given] == list(wanted)
    assert set(answers) == {"yes", "no"}


def random_circuit(rng, signs, shared):
    """Each type has one neuron, and each of its inputs comes from a random neuron of a fixed type."""
    types = {"A": "sense", "B": "sense", "p": "near", "q": "near", "r": "far", "out": "last"}
    neurons, rows = {}, []
    for kind, first in (("near", "sense"), ("far", "near"), ("last", "near")):
        sources = [first, *rng.choice(list(types.values()), rng.integers(1, 3))]
        weights = [1.2, *rng.uniform(-1, 1.3, len(sources) - 1)]
        for name in (each for each in types if types[each] == kind):
            if name != "q" or not shared:
                formula = Formula("inputs(w * exp((ms - age) / (2 * ms))) - own(0.6)", w=weights)
                summing = AxiomaticNeuron(
                    formula, len(sources), input_window=3, output_window=3, refractory=1
                )
                neuron = summing if signs else random_neuron(len(sources), rng)
            neurons[name] = neuron
            for source, weight in zip(sources, weights, strict=True):
                pre = rng.choice([each for each in types if types[each] == source])
                taken = [row[2] for row in rows if row[:2] == (pre, name)]
                rows.append(
                    (str(pre), name, int(rng.choice([d for d in range(4) if d not in taken])), weight)
                )
    return Recurrent(["A", "B"], neurons, [row[:3] for row in rows], "out", until=20), rows, types


def test_what_a_random_network_did_never_gets_no_and_is_reproduced_on_brian2(tmp_path):
    cases, wanted, features = [], [], set()
    for seed in range(32):
        rng, signs, shared = np.random.default_rng(seed), bool(seed & 1), bool(seed & 2)
        network, rows, types = random_circuit(rng, signs, shared)
        inputs = [random_input(2, 8, rng, 0.4) for _ in range(2)]
        save_examples(
            {str(k): Example(x, network(x)) for k, x in enumerate(inputs)}, "AB", "out", tmp_path / "e.csv"
        )
        pd.DataFrame(rows, columns=["pre", "post", "delay_ms", "weight_pA"]).to_csv(
            tmp_path / "w.csv", index=False
        )
        pd.DataFrame(types.items(), columns=["name", "type"]).to_csv(tmp_path / "n.csv", index=False)
        table = SynapseTable.load(tmp_path / "w.csv", neurons=tmp_path / "n.csv")
        examples = load_examples(tmp_path / "e.csv", "AB", "out")
        options = {"signs": signs, "shared_types": shared, "input_window": 4, "output_window": 4, "until": 20}
        verdict = can_compute(table, examples, inputs=["A", "B"], output="out", recurrent=True, **options)
        assert verdict.answer == "yes", seed
        save_neurons(verdict.network, tmp_path / "neurons.json")
        found = load_neurons(tmp_path / "neurons.json")
        assert not any(
            find_violation(each, samples=10, also=each.potential.firing) for each in found.neurons.values()
        )
        cases += [(found, each.inputs) for each in examples.values()]
        wanted += [each.output for each in examples.values()]
        features |= {type(found).__name__, *table.extra}
    assert [run["out"].truncate(stop=20) for run in run_on_brian2(cases)] == wanted
    assert features == {"Recurrent", "Feedforward", "parallel_delays_ms", "mixed_signs"}
    assert sum(map(bool, wanted)) > len(wanted) / 2


@pytest.mark.parametrize("name", ["w.csv", "w.h5", "w.graphml", "folder"])
def test_parallel_delays_and_mixed_signs_survive_every_format(tmp_path, name):
    table_of([("a", "o", 0, 1), ("a", "o", 5, 1), ("b", "o", 0, 2), ("b", "o", 0, -1)]).save(tmp_path / name)
    table = SynapseTable.load(tmp_path / name)
    verdict = ask(table, [[[0], []], [[0], [0]]], [[1, 6], [6]])
    assert verdict
    assert "Kept the several delays of 1 connection apart." in verdict.changes
    assert not ask(table.replace(delay_ms=0.0), [[[0], []]], [[1, 6]])


def test_strengths_that_cancel_are_still_a_connection(tmp_path):
    (tmp_path / "w.csv").write_text("pre,post,weight\na,o,0.5\na,o,-0.5\nb,o,0.5\n")
    assert ask(SynapseTable.load(tmp_path / "w.csv"), [[[0], []]], [[2]])


def test_verdict_states_what_it_assumed_and_changed():
    lines = [("a", "o", 1, 1), ("o", "a", 1, 1), ("x", "o", 1, 1), ("o", "o", 2, -1)]
    text = str(ask(table_of(lines).replace(extra={"Delay": 3.0}), [[[0]]], [[2]], output_tolerance=1))
    for part in (
        "1 connection onto the inputs",
        "1 connection on no path",
        'no delays from "Delay"',
        "until 10 ms",
    ):
        assert part in text
    for part in (
        "1 can only excite and 1 can only inhibit",
        "within 1 ms",
        "from 1 ms to 2 ms",
        "start at rest",
    ):
        assert part in text


def test_a_slip_in_a_neurons_name_is_pointed_out():
    verdict = ask(table_of([("a", "o", 0, 1), ("a", "O", 5, 1)]), [[[0]]], [[1, 6]])
    assert (verdict.answer, verdict.changes[-1]) == ("no", 'Took "O", "o" for different neurons.')


def test_sample_of_format_2_opens():
    network = load_neurons(Path(__file__).parents[1] / "samples" / "neurons-2.json")
    assert (network([[0], []]).times, network([[0], [3]]).times) == ((1, 4, 7), (1,))


def test_time_runs_out_while_a_long_problem_is_built(monkeypatch):
    monkeypatch.setattr("z3.Solver.check", lambda *_: pytest.fail("the whole problem was built"))
    assert (
        can_compute(table_of([("a", "o", 0, 1)]), [([range(200_000)], [])], timeout=300 * ms).answer
        == "unknown"
    )


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"delay_range": (0, 10**9)}, TooLargeError, "the limit is 10,000,000"),
        ({"input_window": 10**9}, TooLargeError, "the limit is 10,000,000"),
        ({"delay_range": (2, 1)}, InputError, "the shortest delay, and then the longest"),
        ({"delay_range": [0.2, 0.4] * ms}, InputError, "lies on the grid"),
        ({"shared_types": True}, InputError, "no types to share"),
        ({"until": 1}, InputError, "Make that later"),
        (
            {"versus": table_of([("a", "o", 1, 1)]), "output_tolerance": 1},
            InputError,
            "leave the tolerance out",
        ),
        ({"span": 2}, InputError, "goes with versus"),
    ],
)
def test_bad_options_are_named(options, error, message):
    with pytest.raises(error, match=message):
        ask(table_of([("a", "o", 0, 1)]), [[[0]]], [[1]], **options)
