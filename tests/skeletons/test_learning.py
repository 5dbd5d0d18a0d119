from collections import Counter
from functools import partial

import numpy as np
import pandas as pd
import pytest
from brian2 import ms, pA, um

from brian2wiring import STDP, InputError, UnsupportedError, simulate
from cloning import clone
from skeletons import (
    Condition,
    Grid,
    LearningCurves,
    Projection,
    Weights,
    evaluate,
    learning_curves,
    reinforce,
    train,
)
from skeletons.evaluation.networks import damaged
from skeletons.learning import controls
from skeletons.learning.readout import ridge
from skeletons.learning.rewarding import with_plastic_outputs, with_silent_synapses
from tasks import Contrast, Pole, Timing, shipped_skeleton
from tasks.transfer import Quadrant, Rebinned, Swapped


@pytest.fixture(scope="module")
def timing():
    return shipped_skeleton("timing").sample()


@pytest.fixture
def crossed(louder):
    """Two pathways for the task louder, each of which ends on the wrong output."""
    wiring = {"left": {"E1": 0.5}, "right": {"E2": 0.5}, "E1": {"was_right": 0.4}, "E2": {"was_left": 0.4}}
    return louder.blank(2, 0).replace(probabilities=wiring, sigma=200 * um, weights=Weights(*[10 * pA] * 3))


def score(task, table):
    return evaluate(task, table, networks=1, trials=60, device="batch").score


def test_the_random_control_keeps_a_fixed_number_of_inputs(crossed):
    skeleton = crossed.replace(projections=[Projection("E1", "E2", inputs=3)])
    rates_Hz = np.ones(len(skeleton.names))
    table = controls.random_like(skeleton, rates_Hz, lambda _: rates_Hz, 0)
    kinds, rows = table.neurons.type, table.connections
    fixed = (kinds[rows.pre] == "E1") & (kinds[rows.post] == "E2")
    assert set(np.bincount(rows.post[fixed], rows.count[fixed])[table.neurons.indices("E2")]) == {3}
    assert ((kinds[rows.pre] == "left") & (kinds[rows.post] == "E2")).any()


def test_the_three_tasks_ask_what_they_say(timing):
    inputs = timing.neurons.take("input")
    swapped, rebinned, quadrant = (
        task.trials(inputs, 40, np.random.default_rng(0)) for task in (Swapped(), Rebinned(), Quadrant())
    )
    assert (swapped.targets == 3 - swapped.stimuli // 50).all()
    assert (rebinned.targets == rebinned.stimuli // 40).all()
    quarter = (inputs.x_um > 90) + 2 * (inputs.y_um > 90)
    assert ((quadrant.inputs.counts() @ np.eye(4)[quarter]).argmax(axis=1) == quadrant.targets).all()


def test_the_readout_is_the_ridge_regression_that_predicts_a_left_out_trial_best():
    rng = np.random.default_rng(0)
    known, new = rng.normal(2, 1, (12, 20)), rng.normal(2, 1, (3, 20))
    targets = known[:, :2] + rng.normal(size=(12, 2))

    def predicted(x, y, at, penalty):
        centred = x - x.mean(axis=0)
        weights = np.linalg.solve(centred.T @ centred + penalty * np.eye(20), centred.T @ y)
        return y.mean(axis=0) + (at - x.mean(axis=0)) @ weights

    def error(penalty):
        others = ((np.delete(known, k, 0), np.delete(targets, k, 0)) for k in range(12))
        return sum(
            ((predicted(*pair, known[k], penalty) - targets[k]) ** 2).sum() for k, pair in enumerate(others)
        )

    best = min(np.logspace(-4, 2, 13) * known.var(axis=0).sum(), key=error)
    assert ridge(known, targets, new) == pytest.approx(predicted(known, targets, new, best))


def test_shuffling_keeps_each_neurons_connections_and_their_lengths_but_not_their_types(timing):
    def described(table, of_target):
        lengths = table.neurons.distance_um(table.pre, table.post).round(6)
        return Counter(
            zip(table.pre, table.count, table.weight_pA, lengths, of_target[table.post], strict=True)
        )

    mixed, neurons = controls.shuffled(timing, 0), timing.neurons
    assert described(mixed, neurons.role == "output") == described(timing, neurons.role == "output")
    assert np.mean(neurons.type[mixed.post] == neurons.type[timing.post]) < 0.25
    assert len(set(zip(mixed.pre, mixed.post, strict=True))) == mixed.n_connections
    assert (mixed.pre != mixed.post).all()


def test_the_random_control_fires_at_the_wanted_rates_with_other_wiring(louder, crossed):
    innate = crossed.sample()
    inputs = louder.trials(innate.neurons.take("input"), 16, np.random.default_rng(0)).inputs
    rates_of = partial(controls.rates_Hz, louder, inputs=inputs, seed=0)
    random = controls.random_like(crossed, rates_of(innate), rates_of, 0)
    ours, theirs = (
        simulate(each, 60 * ms, inputs, device="batch").counts_by_type().sum(axis=0)
        for each in (random, innate)
    )
    assert ours[2:4] == pytest.approx(theirs[2:4], rel=0.25)
    assert (random.neurons.type[random.post[random.neurons.type[random.pre] == "left"]] == "E2").any()


def test_a_readout_learns_and_is_never_tested_on_what_it_was_taught(louder, crossed):
    def final(task):
        curves = learning_curves(task, crossed, examples=[1, 24], networks=2, trials=50, workers=1)
        return curves.scores.set_index(["wiring", "examples"])["score"]["innate"]

    class Unanswerable(type(louder)):
        def trials(self, inputs, n, rng):
            trials = super().trials(inputs, n, rng)
            return type(trials)(trials.inputs, rng.integers(2, size=n))

    assert final(louder)[1] < 0.7 < 0.9 < final(louder)[24]
    assert final(Unanswerable())[24] < 0.65


def test_examples_are_compared_where_a_control_has_come_most_of_its_way():
    curves = {"innate": [0.6, 0.9, 1.0], "shuffled": [0.5, 0.6, 1.0], "random": [0.5, 0.5, 0.51]}
    rows = [
        {"wiring": wiring, "examples": n, "score": each, "low": each - 0.05, "high": each + 0.05}
        for wiring, scores in curves.items()
        for n, each in zip((0, 3, 15), scores, strict=True)
    ]
    found = LearningCurves("t", "reward", "batch", 0.5, pd.DataFrame(rows), pd.DataFrame())
    assert found.comparison == {
        "shuffled": pytest.approx({"score": 0.95, "innate": 7, "control": 4**1.875 - 1})
    }
    assert np.isnan(found.examples_needed("random", 0.6))


def test_plastic_outputs_fire_as_before_until_they_are_rewarded(louder, crossed):
    table = crossed.sample()
    inputs = louder.trials(table.neurons.take("input"), 4, np.random.default_rng(0)).inputs
    plastic = with_plastic_outputs(with_silent_synapses(table))
    assert plastic.n_connections > table.n_connections
    assert simulate(plastic, 60 * ms, inputs, device="batch") == simulate(
        table, 60 * ms, inputs, device="batch"
    )


def test_reward_alone_undoes_crossed_wiring(louder, crossed):
    table = crossed.sample()
    assert score(louder, table) < 0.1
    assert score(louder, reinforce(louder, table, 200)) > 0.9


def test_training_gives_an_ordinary_table_whose_clone_keeps_its_score(louder, crossed):
    trained = train(
        louder, crossed.sample(), steps=150, conditions=[Condition(), Condition(pruning=0.1, noise=0.5)]
    )
    assert not trained.features
    assert (trained.connections.inhibits == (trained.neurons.role[trained.pre] == "inhibitory")).all()
    assert score(louder, clone(trained).table) == score(louder, trained) > 0.85
    assert score(louder, crossed.sample()) < 0.1


def test_a_network_is_pruned_from_its_weakest_connections(timing):
    pruned = damaged(timing, Condition(pruning=0.1), 0)
    assert pruned.n_synapses == timing.n_synapses - round(0.1 * timing.n_synapses)
    kept = pruned.to_matrix("count").toarray()[timing.pre, timing.post]
    assert timing.count[kept < timing.count].max() <= timing.count[kept > 0].min()
    assert damaged(timing, Condition(regrowth=0.3), 0).n_synapses == timing.n_synapses


def test_what_cannot_learn_is_refused_with_the_reason(timing):
    with pytest.raises(InputError, match="needs a Classification or a Regression"):
        learning_curves(Pole(), shipped_skeleton("pole-found"))
    with pytest.raises(InputError, match="output type that answered"):
        learning_curves(Contrast(), shipped_skeleton("contrast"), learner="reward")
    with pytest.raises(InputError, match='needs the variable "reward"'):
        reinforce(Timing(), timing, rule=STDP)
    with pytest.raises(UnsupportedError, match="with synapse models"):
        train(Timing(), timing.with_synapse_model(STDP))
    with pytest.raises(UnsupportedError, match="delays other than"):
        train(Timing(), timing.replace(delay_ms=4))
    with pytest.raises(InputError, match="A network has one size"):
        train(Timing(), timing, conditions=[Condition(layout=Grid(8, 8))])
