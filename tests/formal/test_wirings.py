from itertools import product
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from brian2 import ms
from hypothesis import given, settings
from hypothesis import strategies as st

from brian2wiring import InputError, Neurons, SynapseTable, TooLargeError
from formal import (
    Ensemble,
    can_compute,
    feedforward_part,
    find_violation,
    load_examples,
    load_neurons,
    path_plurality,
    save_neurons,
    theorem_example,
    theorem_network,
)
from formal.bridge.running import run_on_brian2

SAMPLES = Path(__file__).parents[1] / "samples"


def wiring(*edges, delay=0.0):
    return SynapseTable.from_frame(
        pd.DataFrame([each.split(">") for each in edges], columns=["pre", "post"]).assign(delay_ms=delay)
    )


def random_graph(seed, size, acyclic):
    rng = np.random.default_rng(seed)
    matrix = rng.random((size, size)) < rng.uniform(0.15, 0.7)
    return SynapseTable.from_matrix(np.triu(matrix, 1) if acyclic else matrix, Neurons(np.arange(size)))


def as_graph(table):
    return nx.DiGraph(table.to_matrix().toarray())


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.integers(1, 4), st.integers(0, 4))
def test_path_plurality_is_definition_7(seed, order, hidden):
    table, inputs, output = random_graph(seed, order + hidden + 1, acyclic=True), range(order), order + hidden
    graph = as_graph(table)
    graph.remove_edges_from(list(graph.in_edges(inputs)))
    choices = product(*([set(path) for path in nx.all_simple_paths(graph, each, output)] for each in inputs))
    shared = {str(each) for paths in choices for each in set.intersection(*paths) - {output}}
    answer = path_plurality(table, inputs, [output])
    assert (bool(answer), set(answer.witnesses)) == (not shared, shared)
    assert all(
        nx.is_path(graph, list(map(int, path))) and answer.witnesses[0] in path for path in answer.paths
    )


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_feedforward_part_has_no_cycle_and_keeps_the_shortest_paths(seed):
    table = random_graph(seed, 8, acyclic=False)
    part, whole = feedforward_part(table, [0, 1], [7]), as_graph(table)
    whole.remove_edges_from(list(whole.in_edges([0, 1])))
    assert nx.is_directed_acyclic_graph(as_graph(part.kept))
    assert (part.kept.to_matrix() + part.dropped.to_matrix() != table.to_matrix()).nnz == 0
    assert dict(nx.shortest_path_length(as_graph(part.kept), target=7)) == dict(
        nx.shortest_path_length(whole, target=7)
    )


def test_only_a_cycle_between_inputs_and_output_is_refused():
    with pytest.raises(InputError, match="cycle x → y → z → x .*--feedforward"):
        path_plurality(wiring("a>x", "x>y", "y>z", "z>x", "z>o", "b>o"))
    assert path_plurality(wiring("a>o", "b>o", "a>x", "x>y", "y>x"), ["a", "b"], "o")


def behaviours(order, own_bits):
    """Every neuron that sees one step of input and ``own_bits`` of output, and obeys the axioms."""
    windows = list(product(product((0, 1), repeat=order), product((0, 1), repeat=own_bits)))
    for values in product((0, 1), repeat=len(windows)):
        fires = dict(zip(windows, values, strict=True))
        if all(
            not value or (any(seen) and fires[seen, (0,) * own_bits]) for (seen, _), value in fires.items()
        ):
            yield fires


def simulated(sources, cells, inputs, own_bits, dead):
    spikes = dict(zip("ab", map(set, inputs), strict=False))
    for (name, lines), fires in zip(sources.items(), cells, strict=True):
        own = spikes[name] = set()
        for now in range(14):
            seen = tuple(int(now - 1 - delay in spikes[pre]) for pre, delay in lines)
            if fires[seen, tuple(int(now - age in own) for age in range(1, own_bits + 1))] and not (
                dead and now - 1 in own
            ):
                own.add(now)
    return spikes["o"]


TINY = [
    ({"o": [("a", 0)]}, 2),
    ({"o": [("a", 0), ("b", 1)]}, 1),
    ({"h": [("a", 1)], "o": [("h", 0)]}, 2),
    ({"h": [("a", 0)], "o": [("h", 1), ("a", 0)]}, 1),
    ({"h": [("a", 0), ("b", 0)], "o": [("h", 0), ("b", 1)]}, 1),
]


@pytest.mark.parametrize(("sources", "own_bits"), TINY)
def test_verdict_and_conflict_agree_with_exhaustive_search(sources, own_bits):
    rows = [(pre, post, float(delay)) for post, lines in sources.items() for pre, delay in lines]
    table = SynapseTable.from_frame(pd.DataFrame(rows, columns=["pre", "post", "delay_ms"]))
    names, rng = sorted({pre for pre, _, _ in rows} - {"h"}), np.random.default_rng(0)
    every, answers = list(product(*(behaviours(len(lines), own_bits) for lines in sources.values()))), []
    for trial in range(24 if len(every) < 200 else 8):
        dead, examples = trial % 4 == 3, []
        for _ in range(3):
            inputs = [np.flatnonzero(rng.random(6) < 0.6).tolist() for _ in names]
            if not examples or rng.random() < 0.4:
                teacher = every[rng.integers(len(every))]
            slip = {int(rng.integers(9))} if rng.random() < 0.1 else set()
            examples.append((inputs, simulated(sources, teacher, inputs, own_bits, False) ^ slip))
        met = [
            {str(k) for k, (x, y) in enumerate(examples) if simulated(sources, cells, x, own_bits, dead) == y}
            for cells in every
        ]
        verdict = can_compute(
            table, examples, inputs=names, input_window=2, output_window=own_bits + 1, refractory=1 + dead
        )
        answers.append(verdict.answer)
        assert verdict.answer == ("yes" if {"0", "1", "2"} in met else "no")
        if verdict:
            assert all(set(verdict.network(x)) == y for x, y in examples)
        else:
            conflict = set(verdict.conflict)
            assert not any(conflict <= each for each in met)
            assert all(any(conflict - {name} <= each for each in met) for name in conflict)
    assert set(answers) == {"yes", "no"}


PATH_PLURAL = ("I1>A", "I2>A", "I2>B", "I3>B", "I1>C", "I3>C", "A>O", "B>O", "C>O", "I1>O", "I2>O", "I3>O")


@pytest.mark.parametrize(("theorem", "unable"), [(1, wiring("I1>O", "I2>O")), (2, wiring(*PATH_PLURAL))])
def test_solver_finds_the_theorems(theorem, unable):
    examples = {f"i={i}": theorem_example(theorem, i, theorem + 1) for i in (1, 2, 5)}
    refusal = can_compute(unable, examples)
    assert refusal.answer == "no"
    assert "grid of 1 ms, an input window of 4 ms, an output window of 3 ms" in str(refusal)
    assert can_compute(unable, [examples["i=1"]], input_window=8), "a short instance fits in the windows"
    network = can_compute(theorem_network(theorem, theorem + 1).to_table(), examples).network
    runs = run_on_brian2([(network, each.inputs) for each in examples.values()])
    assert [run["N2"] for run in runs] == [each.output for each in examples.values()]
    assert not any(
        find_violation(each, samples=50, also=each.potential.firing) for each in network.neurons.values()
    )


def test_running_out_of_time_is_unknown_and_too_much_is_refused():
    assert (
        can_compute(wiring(*PATH_PLURAL), [theorem_example(2, 5, 3)], timeout=0.001 * ms).answer == "unknown"
    )
    with pytest.raises(TooLargeError, match="longer step"):
        can_compute(wiring(*PATH_PLURAL), [theorem_example(2, 5, 3)], dt=0.001 * ms)


def test_found_neurons_survive_saving(tmp_path):
    inputs, output = Ensemble([[0.5, 1, 4] * ms]), [2.5] * ms
    network = can_compute(wiring("a>h", "h>o", delay=0.5), [(inputs, output)], dt=0.5 * ms).network
    save_neurons(network, tmp_path / "neurons.json")
    assert load_neurons(tmp_path / "neurons.json").run(inputs) == network.run(inputs)


def test_samples_of_format_1_open():
    examples = load_examples(SAMPLES / "examples-1.csv", ["I1", "I2"], "N2")
    assert examples == {"short": theorem_example(1, 1, 2), "long": theorem_example(1, 3, 2)}
    assert load_neurons(SAMPLES / "neurons-1.json")(examples["long"].inputs) == examples["long"].output


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": 4}', "newer"), ("[1", "not a file of neurons"), ('{"format": 1}', "not a file")],
)
def test_other_files_of_neurons_are_refused(tmp_path, text, message):
    (tmp_path / "neurons.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load_neurons(tmp_path / "neurons.json")
