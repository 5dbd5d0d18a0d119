"""The search on skeletons beyond the paper's, and the goals that a user may set."""

from dataclasses import replace

import numpy as np
import pytest
from brian2 import Hz, ms, nS, pA, um

from brian2wiring import STDP, InputError, Spikes, UnsupportedError, simulate
from skeletons import (
    Background,
    Classification,
    Condition,
    GapJunctions,
    Grid,
    NeuronType,
    Normal,
    Projection,
    SearchSpace,
    Sheet,
    Trials,
    Unplaced,
    controls,
    evaluate,
    evolve,
)
from skeletons.evaluation.observers import input_is_spatial
from skeletons.sampling.scaling import at_its_size
from tasks import shipped_skeleton, task_named

SMALL = {"generations": 7, "offspring": 4, "trials": 8, "starts": 2, "workers": 1}
FAIR = {"generations": 60, "offspring": 8, "trials": 16, "starts": 2, "workers": 1}


class Way(Classification):
    """Does a bar run to the right or to the left, from any place on a torus?"""

    layout, duration, window = Grid(4, 6, 4, periodic=True), 120 * ms, 120 * ms
    inputs = {"in": NeuronType("input", per_column=2)}
    outputs = {name: NeuronType("output", per_column=1) for name in ("right", "left")}

    def trials(self, inputs, n, rng):
        way, first = rng.integers(2, size=n), rng.integers(6, size=(n, 1, 1))
        lit = (first + (1 - 2 * way[:, None, None]) * np.arange(8)[:, None]) % 6 == inputs.x_um // 60
        return Trials(Spikes.from_rates(inputs, 200 * lit * Hz, period=15 * ms, seed=rng), way)


@pytest.mark.slow
def test_only_offsets_tell_a_direction_and_the_search_says_so():
    blind = evolve(Way(), **SMALL | {"generations": 2})
    assert "symmetry: add --free offsets" in blind.notes[0]
    found = evolve(Way(), free=["offsets", "sigmas"], seed=1, workers=1, generations=60)
    assert "mean field" not in set(found.history["stage"])
    assert evaluate(Way(), found.skeleton, networks=2, trials=50).score > 0.85
    scores = controls(Way(), found.skeleton, networks=4, device="batch")
    assert scores["without offsets"] < 0.6
    assert "on a larger grid" in scores
    assert max(np.hypot(*pair.offset_um) for pair in found.skeleton.wirings.chemical()) <= 150.01
    assert len(found.skeleton.projections) <= found.skeleton.allowed.sum()


def test_spatial_input_is_told_from_input_that_is_alike_within_a_type():
    tasks = [task_named(name) for name in ("motion", "contrast", "timing", "motifs", "match")]
    spatial = [input_is_spatial(task, task.blank(1, 1).sample().neurons.take("input")) for task in tasks]
    assert spatial == [True, True, False, False, False]


@pytest.mark.parametrize("layout", [Sheet(150 * um, 150 * um, periodic=True), Unplaced()], ids=str)
def test_gradients_solve_a_task_with_counts_background_noise_and_a_finer_step(louder, layout):
    class Noisy(type(louder)):
        inputs = {name: NeuronType("input", count=6) for name in louder.inputs}
        outputs = {name: NeuronType("output", count=4) for name in louder.outputs}
        dt, neurons_per_type = 0.5 * ms, 8

        def blank(self, *types):
            plain = super().blank(*types)
            busy = {"background": Background(150 * Hz, 10 * pA), "noise": 20 * pA}
            return plain.replace(types=plain.types | {"E1": replace(plain.types["E1"], **busy)})

    Noisy.layout = layout
    found = evolve(Noisy(), **FAIR)
    assert not found.notes
    assert found.skeleton.types["E1"].background
    assert (
        found.history["score"].iloc[0]
        < 0.7
        < 0.93
        < evaluate(Noisy(), found.skeleton, networks=3, trials=40).score
    )


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"projections": [Projection("E1", "E2", synapse=STDP)]}, "synapse models"),
        ({"gap_junctions": [GapJunctions("I1", "I1", 0.5, 1 * nS)]}, "gap junctions"),
    ],
)
def test_what_has_no_gradient_is_left_to_nes_and_kept(louder, changes, reason):
    start = louder.random_start(2, 1, np.random.default_rng(0)).replace(**changes)
    found = evolve(louder, start=start, free=["delays"], **SMALL)
    assert "runs NES alone" in found.notes[0]
    assert reason in found.notes[0]
    assert found.skeleton.sample().features == start.sample().features


def test_delays_and_weights_of_pairs_are_searched_and_stay_on_whole_steps(louder):
    found = evolve(louder, free=["delays", "weights"], **SMALL)
    assert "cannot follow delays" in found.notes[0]
    space = SearchSpace(found.skeleton, free=["delays", "weights"])
    moved = space.skeleton(space.origin + np.random.default_rng(0).normal(size=len(space.origin)))
    delays, weights = (np.unique(getattr(moved.sample(), name)) for name in ("delay_ms", "weight_pA"))
    assert len(delays) > 3 < len(weights)
    assert np.array_equal(delays, delays.round())


def test_a_distribution_keeps_its_shape_when_its_weight_is_free(louder):
    start = louder.random_start(2, 1, np.random.default_rng(0))
    space = SearchSpace(
        start.replace(projections=[Projection(weight=Normal(10 * pA, 2 * pA))]), free=["weights"]
    )
    weight = space.skeleton(space.origin + 1).projections[-1].weight
    assert (weight.mean / pA, weight.sd / weight.mean) == pytest.approx((10 * np.exp(0.3), 0.2), rel=1e-4)


def test_a_refusal_comes_before_any_announcement(louder, caplog):
    fixed = [Projection("E1", "E2", inputs=1, synapse=STDP)]
    start = louder.blank(2, 1).replace(projections=fixed)
    with pytest.raises(UnsupportedError, match="fixed number of inputs"):
        evolve(louder, start=start, conditions=[Condition(pruning=0.1)], **SMALL)
    assert not caplog.text


def test_a_scaled_circuit_at_its_size_gives_the_same_spikes():
    small = shipped_skeleton("potjans").scaled(0.01)
    ours, theirs = (simulate(each.sample(), 50 * ms, device="batch") for each in (at_its_size(small), small))
    assert at_its_size(small).scale == 1
    assert len(ours) > 50
    assert ours == theirs


def test_a_published_circuit_gets_the_ends_of_the_task(louder):
    class Counted(type(louder)):
        layout, dt, duration, window = Unplaced(), 0.1 * ms, 10 * ms, 10 * ms
        inputs = {name: NeuronType("input", count=6) for name in louder.inputs}
        outputs = {name: NeuronType("output", count=4) for name in louder.outputs}

    start = shipped_skeleton("coba").scaled(0.05)
    found = evolve(Counted(), start=start, strategy="nes", **SMALL | {"generations": 2, "starts": 1})
    assert found.skeleton.names == (*louder.inputs, *start.names, *louder.outputs)
    assert [note[:19] for note in found.notes[:2]] == ["The start has the s", "The start has no in"]


@pytest.mark.slow
def test_a_whole_search_runs_as_a_program_of_jax(louder):
    found = evolve(louder, gradients_on="cpu", conditions=[Condition(), Condition(noise=0.3)], **FAIR)
    assert evaluate(louder, found.skeleton, networks=3, trials=40).score > 0.95


def test_the_target_decides_on_restarts(louder):
    attempts = [
        evolve(louder, masked="probabilities.*.was_right", target=target, **SMALL).history["start"].max() // 2
        + 1
        for target in (0.0, 0.9)
    ]
    assert attempts == [1, 4]


def test_no_type_exceeds_the_rate_that_is_asked_for(louder):
    free, held = (evolve(louder, max_rate=limit, **FAIR) for limit in (None, 35 * Hz))
    assert max(held.rates_Hz.values()) <= 35 < max(free.rates_Hz.values())
    table = held.skeleton.sample(seed=5)
    spikes = simulate(
        table, 60 * ms, louder.trials(table.neurons.take("input"), 50, np.random.default_rng(0)).inputs
    )
    rates = spikes.rates_by_type(0 * ms, 60 * ms)
    assert [float(rates[name]) for name in held.rates_Hz] == pytest.approx(
        list(held.rates_Hz.values()), abs=15
    )
    assert min(held.by_class.values()) > 0.8


@pytest.mark.parametrize(
    ("masked", "seen"),
    [
        ("probabilities.*.was_*", "outputs are silent"),
        (["probabilities.left", "probabilities.right"], "All recurrent types are silent"),
    ],
)
def test_a_search_at_chance_says_what_it_saw(louder, masked, seen):
    assert seen in evolve(louder, masked=masked, strategy="nes", **SMALL).notes[0]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"free": ["sigma"]}, 'Did you mean "sigmas"'),
        ({"target": 95}, "give 0.95"),
        ({"max_rate": 200}, "quantity in Hz"),
        ({"gradients_on": "tpu"}, "cannot run on"),
        ({"gradients_on": "cpu", "workers": 2}, "Leave out workers"),
    ],
)
def test_a_wrong_goal_is_named(louder, settings, message):
    with pytest.raises(InputError, match=message):
        evolve(louder, **settings)


def test_the_controls_tell_a_task_of_times_from_one_of_counts(louder):
    timing = controls(task_named("timing"), shipped_skeleton("timing-found"), networks=2, device="batch")
    assert (
        max(timing["times shuffled"], timing["observer of input counts"], timing["without recurrence"]) < 0.4
    )
    counting = controls(louder, evolve(louder, **FAIR).skeleton, networks=2, device="batch")
    assert min(counting["times shuffled"], counting["observer of input counts"]) > 0.9
