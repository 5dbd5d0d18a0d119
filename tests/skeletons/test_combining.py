from dataclasses import replace

import numpy as np
import pytest
from brian2 import Hz, ms, mV, nS, pA, um

from brian2wiring import GLIF1, GLIF3, STDP, InputError, UnsupportedError
from skeletons import (
    Background,
    Coordinates,
    GapJunctions,
    Grid,
    Line,
    NeuronType,
    Part,
    Projection,
    Skeleton,
    Weights,
    combine,
    evaluate,
)
from tasks import Patterns, Pole, Timing, shipped_skeleton

JUMPY = replace(GLIF1, on_pre="v += w", on_pre_inhibitory=None, weight_unit=0.1 * mV)
SMALL = Grid(2, 2, per_column=5)


def certain(weight_pA=10, sigma=1e9 * um, layout=SMALL, out_model=None, **more):
    """Every possible synapse exists, so a sample does not depend on the seed."""
    types = {
        "in": NeuronType("input", per_column=1),
        "E": NeuronType("excitatory", 0.7),
        "I": NeuronType("inhibitory", 0.3),
        "out": NeuronType("output", per_column=2, model=out_model),
    }
    wiring = {"in": {"E": 1}, "E": {"I": 1, "out": 1}, "I": {"E": 1}}
    weights = Weights(weight_pA * pA, 2 * weight_pA * pA, 3 * weight_pA * pA)
    return Skeleton(types, wiring, sigma, weights, layout=layout, **more)


def rows_of(table, prefix=""):
    frame = table.to_frame().sort_values(["pre", "post"], ignore_index=True)
    frame[["pre", "post"]] = frame[["pre", "post"]].map(lambda name: name.removeprefix(prefix))
    models = frame.pop("synapse.model") if "synapse.model" in frame else ""
    return frame.assign(model=models).round(9).to_dict("list")


def test_each_part_is_wired_as_it_was_alone(tmp_path):
    projections = [Projection("inhibitory", delay=3 * ms), Projection(target="I", synapse=STDP)]
    parts = {
        "a": certain(),
        "b": certain(7, layout=Grid(2, 2, per_column=3), out_model=JUMPY, projections=projections),
        "c": certain(4, sigma=None, gap_junctions=[GapJunctions("inhibitory", "inhibitory", 1, 2 * nS)]),
    }
    combine(parts).save(tmp_path / "all.toml")
    table = Skeleton.load(tmp_path / "all.toml").sample()
    assert table.n_connections == sum(part.sample().n_connections for part in parts.values())
    for name, part in parts.items():
        own, alone = table.keep_neurons(f"{name}.*"), part.sample()
        assert rows_of(own.chemical, f"{name}.") == rows_of(alone.chemical)
        assert own.gap_junctions == alone.gap_junctions
        assert list(own.neurons.populations) == list(alone.neurons.populations)


def test_each_part_keeps_its_sigma_offsets_and_background():
    shifted = certain(sigma=30 * um, projections=[Projection("E", offset=(60 * um, 0 * um))])
    noisy = replace(shifted.types["E"], model=GLIF3, background=Background(5 * Hz, 9 * pA))
    both = combine({"a": certain(sigma=90 * um), "b": shifted.replace(types=shifted.types | {"E": noisy})})
    found = {both.names[p.source]: (p.sigma_um, p.offset_um[0]) for p in both.wirings.chemical()}
    assert found["a.E"] == pytest.approx((90, 0))
    assert found["b.E"] == pytest.approx((30, 60))
    assert found["b.I"] == pytest.approx((30, 0))
    assert both.types["b.E"].backgrounds == noisy.backgrounds


def test_crosstalk_joins_only_recurrent_types_and_has_the_weight_of_its_source():
    table = combine({"a": certain(10), "b": certain(7)}, crosstalk=1).sample()
    source, target = table.neurons.type[table.pre], table.neurons.type[table.post]
    across = {
        each
        for each in zip(source, target, table.weight_pA.round(9), strict=True)
        if each[0][0] != each[1][0]
    }
    weights = {"a.E": 20, "a.I": -30, "b.E": 14, "b.I": -21}
    assert across == {(s, t, w) for s, w in weights.items() for t in weights if s[0] != t[0]}


def test_a_shared_input_feeds_both_parts_with_their_own_weights():
    table = combine({"a": certain(10), "b": certain(7)}, shared=[("a.in", "b.in")]).sample()
    assert table.neurons.take("input").types == ("a.in&b.in",)
    rows = table.neurons.role[table.pre] == "input"
    reached = zip(table.neurons.type[table.post[rows]], table.weight_pA[rows].round(9), strict=True)
    assert set(reached) == {("a.E", 10), ("b.E", 7)}


def test_lines_and_coordinates_keep_the_numbers_of_neurons():
    points = Coordinates({name: np.ones((k + 1, 2)) * um for k, name in enumerate(certain().names)})
    for first, second in [(Line(500 * um, 7), Line(500 * um, 12)), (points, points)]:
        parts = {"a": certain(layout=first), "b": certain(layout=second)}
        alone = np.concatenate([part.type_counts() for part in parts.values()])
        assert combine(parts).type_counts().tolist() == alone.tolist()


@pytest.mark.parametrize(
    ("second", "arguments", "message"),
    [
        (certain(draws=4), {}, "a has the draws 8, and b has 4"),
        (certain(layout=Line(500 * um, 7)), {}, "must share a space"),
        (certain(), {"shared": [("a.in", "b.E")]}, "not an input type"),
        (certain(), {"shared": [("a.in", "a.in")]}, "one input of each part"),
        (certain(), {"crosstalk": 2}, "crosstalk"),
    ],
)
def test_what_cannot_be_combined_is_refused_with_the_reason(second, arguments, message):
    with pytest.raises(InputError, match=message):
        combine({"a": certain(), "b": second}, **arguments)


@pytest.fixture(scope="module")
def two():
    return {"p": shipped_skeleton("patterns"), "t": shipped_skeleton("timing")}


def test_a_part_gets_the_trials_of_its_task_and_the_others_get_theirs(two):
    part = Part(combine(two), "t", {"t": Timing(), "p": Patterns()})
    inputs = part.skeleton.sample().neurons.take("input")
    trials, rng = part.task.trials(inputs, 5, np.random.default_rng(0)), np.random.default_rng(0)
    for name, task in (("t", Timing()), ("p", Patterns())):
        alone = task.trials(inputs.take(f"{name}.*"), 5, rng)
        assert trials.inputs.of(f"{name}.*") == alone.inputs
        assert name == "p" or trials.targets.tolist() == alone.targets.tolist()


def test_a_shared_input_carries_only_the_scored_task(two):
    both = combine({"a": two["t"], "b": two["t"]}, shared=[("a.in", "b.in")])
    part = Part(both, "b", {"a": Timing(), "b": Timing()})
    inputs = part.skeleton.sample().neurons.take("input")
    ours, alone = (task.trials(inputs, 5, np.random.default_rng(0)) for task in (part.task, Timing()))
    assert ours.inputs == alone.inputs


def test_crosstalk_from_a_busy_part_disturbs_and_from_an_idle_one_does_not(two):
    def score(crosstalk, tasks):
        wired = combine(two, crosstalk=crosstalk)
        one_way = wired.probabilities * ~np.outer(*[[n[0] == k for n in wired.names] for k in "tp"])
        part = Part(wired.with_values(one_way), "t", {"t": Timing()} | tasks)
        return evaluate(part.task, part.skeleton, networks=1, trials=30, device="batch").score

    assert min(score(0, {"p": Patterns()}), score(0.5, {})) > 0.85
    assert score(0.5, {"p": Patterns()}) < 0.7


def test_a_search_on_one_part_leaves_the_others_as_they_were(louder):
    wiring = {"left": {"E1": 0.5}, "right": {"E2": 0.5}, "E1": {"was_left": 0.03}, "E2": {"was_right": 0.03}}
    start = louder.blank(2, 1).replace(probabilities=wiring)
    other = start.replace(weights=Weights(9 * pA, 8 * pA, 7 * pA), sigma=50 * um)
    both = combine({"a": start, "b": other}, crosstalk=0.01)
    part = Part(both, "a", {"a": louder, "b": louder})
    found = part.evolve(strategy="nes", generations=10, offspring=8, trials=8, workers=1, seed=1).skeleton
    own = np.outer(*[[name.startswith("a.") for name in both.names]] * 2)
    assert found.names == both.names
    assert found.probabilities[~own] == pytest.approx(both.probabilities[~own])
    assert found.probabilities[own] != pytest.approx(both.probabilities[own])
    before, after = (each.with_values(both.probabilities).sample() for each in (both, found))
    assert rows_of(before) == rows_of(after)


@pytest.mark.parametrize("scale", [1, 0.5])
def test_a_part_is_searched_where_types_have_counts_and_projections_give_the_weights(louder, scale):
    roles = dict.fromkeys(louder.inputs, "input") | dict.fromkeys(louder.outputs, "output")
    types = {name: NeuronType(role, count=8) for name, role in (roles | {"E": "excitatory"}).items()}
    wiring = {"left": {"E": 0.4}, "E": {"was_left": 0.2, "was_right": 0.2}}
    start = Skeleton(types, wiring, projections=[Projection(weight=30 * pA)]).scaled(scale)
    both = combine({"a": start, "b": start})
    part = Part(both, "a", {"a": louder})
    found = part.evolve(strategy="nes", generations=4, offspring=4, trials=4, workers=1, seed=1).skeleton
    assert found.type_counts().tolist() == [8 * scale] * 10
    assert rows_of(found.sample().keep_neurons("b.*")) == rows_of(both.sample().keep_neurons("b.*"))


def test_a_part_that_cannot_do_its_task_is_refused(two):
    with pytest.raises(InputError, match="needs 1 input type, but p has 4"):
        Part(combine(two), "p", {"p": Timing()})
    with pytest.raises(UnsupportedError, match="runs its networks itself"):
        Part(combine(two), "t", {"t": Timing(), "p": Pole()})
    with pytest.raises(InputError, match="has no parts"):
        Part(two["t"], "t", {"t": Timing()})
