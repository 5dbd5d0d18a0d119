"""The default search, end to end, on tasks small enough for a test."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from brian2 import Hz, ms, pA, um

from brian2wiring import InputError, Spikes
from skeletons import (
    Condition,
    Grid,
    NeuronType,
    Regression,
    Task,
    Trials,
    evaluate,
    evolve,
    journal,
    plot_learning_curve,
)
from skeletons.evolution import driver
from tasks import Timing, shipped_skeleton, task_named

SMALL = {"generations": 7, "offspring": 4, "trials": 8, "starts": 2, "workers": 1}


def same(first, second):
    return first.skeleton == second.skeleton and first.history.equals(second.history)


def test_gradients_solve_a_task_of_a_user_from_random_wiring(louder):
    found = evolve(louder, generations=60, offspring=8, trials=16, starts=2, workers=1)
    assert found.history["score"].iloc[0] < 0.7
    assert evaluate(louder, found.skeleton, networks=5, trials=40).score > 0.95
    assert min(found.by_class.values()) > 0.9
    assert found.skeleton.sigma <= 160 * um
    assert "mean field" in [text.get_text() for text in plot_learning_curve(found).get_legend().get_texts()]


def test_every_stage_keeps_what_is_frozen_masked_tied_or_bounded(louder, monkeypatch):
    seen, record = [], driver.Driver._record

    def watching(self, run, *scores):
        seen.append((self._stage, run.skeleton))
        record(self, run, *scores)

    monkeypatch.setattr(driver.Driver, "_record", watching)
    monkeypatch.setattr(driver, "_SOLVED", 2)
    start = louder.start(np.random.default_rng(0))
    constraints = {"frozen": ["weights.input", "probabilities.left.E1"], "masked": ["probabilities.I1.was*"]}
    constraints["tied"] = [["probabilities.E1.was_left", "probabilities.E2.was_right"]]
    constraints["bounds"] = {
        "sigma": (70 * um, 80 * um),
        "probabilities.right": (0.1, 0.3),
        "weights.inhibitory": (9 * pA, None),
    }
    conditions = [Condition(noise=0.5, jitter=0.5), Condition(pruning=0.1, layout=Grid(3, 3))]
    evolve(louder, start=start, conditions=conditions, **constraints, **SMALL)
    assert {stage for stage, _ in seen} == {"start", "mean field", "spiking", "polish"}
    assert len({skeleton for _, skeleton in seen}) > 5
    for _, skeleton in seen:
        p = skeleton.by_pair(skeleton.probabilities, skeleton.allowed)
        assert (skeleton.weights_pA[0], p["left"]["E1"]) == (start.weights_pA[0], start.probabilities[0, 2])
        assert p["I1"]["was_left"] == p["I1"]["was_right"] == 0
        assert p["E1"]["was_left"] == p["E2"]["was_right"]
        assert 0.1 <= min(p["right"].values()) <= max(p["right"].values()) <= 0.3
        assert 69.999 < skeleton.sigma_um[0, 0] < 80.001
        assert skeleton.weights_pA[2] > 8.999


@pytest.mark.usefixtures("ctrl_c")
@pytest.mark.slow
def test_workers_and_interruptions_in_any_stage_do_not_change_the_result(louder, tmp_path, monkeypatch):
    monkeypatch.setattr(driver, "_SOLVED", 2)
    alone, checkpoint, measured = (
        evolve(louder, **SMALL),
        tmp_path / "run.checkpoint",
        journal.Journal.measured,
    )
    stages = []
    for limit in (1, 4, 8, 20):

        def interrupted(self, question, measure, limit=limit):
            if len(self) >= limit and not self.waiting:
                signal.raise_signal(signal.SIGINT)
            return measured(self, question, measure)

        with monkeypatch.context() as patch:
            patch.setattr(journal.Journal, "measured", interrupted)
            stopped = evolve(louder, checkpoint=checkpoint, **SMALL)
        stages.append((stopped.stopped, stopped.history["stage"].iloc[-1]))
    assert stages == [("interrupted", stage) for stage in ("start", "mean field", "spiking", "polish")]
    assert same(alone, evolve(louder, checkpoint=checkpoint, **SMALL))
    assert same(alone, evolve(louder, **SMALL | {"workers": 2}))


class Halve(Regression):
    layout, duration, window = Grid(2, 2, per_column=4), 100 * ms, 80 * ms
    inputs = {"in": NeuronType("input", per_column=2)}  # noqa: RUF012
    outputs = {"out": NeuronType("output", per_column=1)}  # noqa: RUF012
    by_type = in_hertz = True
    recurrent_types = (2, 2)

    def trials(self, inputs, n, rng):
        rates = rng.uniform(20, 140, (n, 1)) * Hz
        return Trials(Spikes.poisson(inputs, rates, self.duration, n_trials=n, seed=rng), rates / 2)


def test_a_regression_learns_its_rates():
    found = evolve(task := Halve(), generations=80, offspring=16, trials=8, starts=1, workers=1)
    result = evaluate(task, found.skeleton, networks=40, trials=30, device="batch")
    assert 1 - result.score < 0.6 * (1 - result.baselines["constant"])


def test_a_regression_is_scored_on_the_mean_rate_of_each_type_in_its_window():
    task = Halve()
    outputs = task.blank(1, 1).sample().neurons.take("output")
    rates = task.readout(Spikes(outputs, [0, 1, 1, 2, 3], [10, 20, 50, 60, 99], n_trials=2))
    assert rates == pytest.approx(np.array([[12.5], [0]]))
    assert task.score(rates, np.array([[25], [5]])) == pytest.approx([0.8, 0])


def test_a_task_without_a_loss_runs_nes_and_is_told_what_would_give_it_gradients():
    members = {
        name: vars(Halve)[name]
        for name in ("layout", "duration", "inputs", "outputs", "trials", "recurrent_types")
    }
    members |= {
        "readout": lambda _, spikes: spikes.counts().sum(axis=1),
        "score": lambda _, counts, __: np.tanh(counts),
    }
    found = evolve(type("Plain", (Task,), members)(), **SMALL)
    assert "skeletons.Classification" in found.notes[0]
    assert set(found.history["stage"]) == {"nes"}


def test_a_class_at_chance_is_warned_of(louder):
    found = evolve(louder, masked="probabilities.*.was_right", **SMALL | {"strategy": "nes"})
    assert found.by_class["was_right"] == 0
    assert any('"was_right" scores 0%' in note for note in found.notes)


@pytest.mark.parametrize(
    ("spoil", "mistake"),
    [
        (lambda t: Trials(t.inputs, 2 * t.targets - 1), r"are -1 and 1. Give \(targets \+ 1\) // 2"),
        (lambda t: Trials(t.inputs, t.targets + 1), "are 1, 2, as if counted from 1"),
        (lambda t: Trials(t.inputs, np.eye(2)[t.targets]), "argmax"),
        (lambda t: Trials(t.inputs, np.array(["a", "b"])[t.targets]), "include 'a'"),
        (lambda t: Trials(t.inputs, t.targets[1:]), "need one each"),
        (lambda t: Trials(t.inputs.in_trials(0), t.targets), "n_trials=n"),
        (lambda t: (t.inputs, t.targets), r"are a tuple. Return Trials\(spikes, targets\)"),
    ],
)
def test_a_wrong_task_is_refused_with_its_mistake(louder, monkeypatch, spoil, mistake):
    trials = louder.trials
    monkeypatch.setattr(louder, "trials", lambda *arguments: spoil(trials(*arguments)))
    with pytest.raises(InputError, match=mistake):
        evolve(louder)
    with pytest.raises(InputError, match=mistake):
        evaluate(louder, louder.blank(1, 1), networks=1, device="batch")


def test_a_file_called_tasks_is_found_in_the_current_folder(tmp_path, monkeypatch):
    shutil.copy(Path(__file__).with_name("louder.py"), tmp_path / "tasks.py")
    monkeypatch.chdir(tmp_path)
    assert task_named("tasks:Louder").name == "louder"
    assert task_named("timing").name == "timing"


def test_a_released_checkpoint_that_began_from_a_designed_circuit_goes_on_from_its_best(tmp_path):
    checkpoint = Path(
        shutil.copy(Path(__file__).parents[1] / "samples" / "checkpoint-1-timing.npz", tmp_path)
    )
    before, settings = checkpoint.read_bytes(), journal.read_checkpoint(checkpoint)[0]["settings"]
    found = evolve(
        Timing(),
        checkpoint=checkpoint,
        workers=1,
        **{k: settings[k] for k in ("generations", "offspring", "trials")},
    )
    assert found.skeleton.names == shipped_skeleton("timing").names
    assert found.score > 0.5
    assert checkpoint.read_bytes() == before
    assert [path.name for path in tmp_path.iterdir()] == [checkpoint.name]
