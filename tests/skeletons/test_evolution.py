import json
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from brian2 import pA
from hypothesis import given
from hypothesis import strategies as st

from brian2wiring import GLIF3, InputError
from skeletons import (
    CMAES,
    SearchSpace,
    SeparableNES,
    Skeleton,
    checkpoint_skeleton,
    compare_types,
    evaluate,
    evolve,
    journal,
)
from skeletons.evolution.settings import Search

SMALL = {"generations": 12, "offspring": 8, "trials": 8, "starts": 2, "workers": 1, "strategy": "nes"}
SAMPLES = Path(__file__).parents[1] / "samples"


def same(first, second):
    return first.skeleton == second.skeleton and first.history.equals(second.history)


def test_nes_takes_the_step_of_the_paper():
    nes = SeparableNES(np.zeros(3), 0.5, 4, seed=3)
    noise = nes.ask() / 0.5
    nes.tell(np.array([2.0, 0.0, 3.0, 1.0]))
    shaped = np.maximum(0, np.log(3) - np.log([2, 4, 1, 3]))
    utility = shaped / shaped.sum() - 1 / 4
    assert np.array_equal(noise[::2], -noise[1::2])
    assert nes.mean == pytest.approx(0.5 * utility @ noise)
    assert nes.steps == pytest.approx(0.5 * np.exp(0.005 * utility @ (noise**2 - 1)))


@pytest.mark.parametrize("kind", [SeparableNES, CMAES])
def test_a_strategy_finds_a_maximum_repeatably_and_leaves_numpy_alone(kind):
    before, means = np.random.get_state()[1].copy(), []
    for _ in range(2):
        strategy = kind(np.zeros(4), 0.3, 16, 0)
        for _ in range(80):
            strategy.tell(-((strategy.ask() - 2) ** 2).sum(axis=1))
        means.append(strategy.mean)
    assert np.array_equal(*means)
    assert means[0] == pytest.approx(2, abs=0.25)
    assert np.array_equal(before, np.random.get_state()[1])


def test_every_vector_keeps_what_is_frozen_masked_or_tied(louder):
    start = louder.start(np.random.default_rng(0))
    tied = [["probabilities.E1.was_left", "probabilities.E2.was_right"]]
    space = SearchSpace(start, ["weights.input", "probabilities.left"], ["probabilities.I1.was*"], tied)
    place = start.names.index

    @given(st.integers(0, 2**32), st.floats(0, 30))
    def check(seed, step):
        moved = space.skeleton(
            space.origin + step * np.random.default_rng(seed).normal(size=len(space.origin))
        )
        p = moved.probabilities
        assert moved.weights_pA[0] == start.weights_pA[0]
        assert np.array_equal(p[0], start.probabilities[0])
        assert not p[place("I1"), -2:].any()
        assert p[place("E1"), place("was_left")] == p[place("E2"), place("was_right")]
        assert 0 <= p.min() <= p.max() <= 1

    check()
    assert SearchSpace(start).skeleton(SearchSpace(start).origin).probabilities == pytest.approx(
        start.probabilities
    )


@given(st.integers(1, 5000), st.none() | st.integers(1, 40), st.sampled_from(["nes", "gradients"]))
def test_the_rounds_spend_exactly_the_generations_given(generations, starts, strategy):
    rounds = Search(generations=generations, starts=starts, strategy=strategy).rounds()
    assert sum(each.runs * each.generations for each in rounds) == generations


@pytest.mark.parametrize("strategy", ["nes", "cma"])
def test_a_search_solves_a_task_of_a_user_as_brian2_scores_it(louder, strategy):
    found = evolve(louder, generations=160, offspring=16, trials=12, starts=4, strategy=strategy, workers=1)
    assert found.history["score"].iloc[0] < 0.6
    assert evaluate(louder, found.skeleton, networks=5, trials=40).score > 0.9


def test_a_search_takes_another_neuron_model_and_compares_numbers_of_types(louder):
    found = evolve(louder, models={"excitatory": GLIF3}, **SMALL | {"strategy": "gradients"})
    assert found.skeleton.types["E1"].model == GLIF3
    compared = compare_types(louder, [1, 3], **SMALL)
    assert [sum(each.recurrent) for each in compared["skeleton"]] == [1, 3]
    with pytest.raises(InputError, match="too few for 5 types"):
        compare_types(louder, [5], **SMALL)


def test_workers_on_an_empty_cache_give_the_result_of_one(louder, tmp_path, monkeypatch):
    alone = evolve(louder, **SMALL)
    monkeypatch.setenv("BRIAN2WIRING_CACHE", str(tmp_path / "cache"))
    (tmp_path / "work").mkdir()
    monkeypatch.chdir(tmp_path / "work")
    assert same(alone, evolve(louder, **SMALL | {"workers": 2}))
    assert not os.listdir()


@pytest.mark.slow
def test_a_dask_cluster_that_loses_a_worker_gives_the_local_result(louder):
    distributed = pytest.importorskip("distributed")
    settings = SMALL | {"generations": 40}
    loopback = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
    }
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, scheduler_port=0, **loopback) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        address, process = next(iter(client.run(os.getpid).items()))
        killed = threading.Event()

        def kill_in_mid_run():
            while (
                client.run(lambda dask_worker: dask_worker.state.executed_count, workers=[address])[address]
                < 3
            ):
                time.sleep(0.005)
            os.kill(process, signal.SIGKILL)
            killed.set()

        threading.Thread(target=kill_in_mid_run, daemon=True).start()
        remote = evolve(louder, **settings | {"workers": cluster.scheduler_address})
        assert killed.is_set()
    assert same(remote, evolve(louder, **settings))


KILLED_IN_MID_WRITE = """
import json, os, signal, sys
import numpy as np
from skeletons import evolve, journal
from tasks import task_named

journal.SECONDS_BETWEEN_SAVES, savez, saves = 0, np.savez, []

def dying(file, **arrays):
    saves.append(1)
    if len(saves) == 5:
        file.write(b"PK half")
        file.flush()
        os.kill(os.getpid(), signal.SIGKILL)
    savez(file, **arrays)

np.savez = dying
evolve(task_named("louder:Louder"), checkpoint=sys.argv[1], **json.loads(sys.argv[2]))
"""


def test_a_run_killed_in_mid_write_resumes_to_the_uninterrupted_result(louder, tmp_path):
    checkpoint = tmp_path / "run.checkpoint"
    command = [sys.executable, "-c", KILLED_IN_MID_WRITE, checkpoint, json.dumps(SMALL)]
    assert subprocess.run(command, cwd=Path(__file__).parent, check=False).returncode == -signal.SIGKILL
    assert len(journal.read_checkpoint(checkpoint)[1]) == 4
    assert same(evolve(louder, checkpoint=checkpoint, **SMALL), evolve(louder, **SMALL))


@pytest.mark.usefixtures("ctrl_c")
def test_ctrl_c_keeps_the_best_so_far_and_resumes(louder, tmp_path, monkeypatch):
    checkpoint, fitness, calls = tmp_path / "run.checkpoint", louder.fitness, []

    def interrupted(*arguments):
        calls.append(1)
        if len(calls) == 120:
            signal.raise_signal(signal.SIGINT)
        return fitness(*arguments)

    monkeypatch.setattr(louder, "fitness", interrupted)
    stopped = evolve(louder, checkpoint=checkpoint, **SMALL)
    assert (stopped.stopped, stopped.score) == ("interrupted", stopped.history["score"].max())
    assert checkpoint_skeleton(checkpoint) == stopped.skeleton
    resumed, spent = evolve(louder, checkpoint=checkpoint, **SMALL), len(calls)
    assert same(resumed, evolve(louder, **SMALL))
    assert spent - 120 < len(calls) - spent


@pytest.mark.parametrize(
    ("change", "cause"), [({"seed": 1}, "seed"), ({"trials": 9}, "trials is 8 there and 9")]
)
def test_a_checkpoint_of_other_settings_is_refused_and_kept(louder, tmp_path, change, cause):
    evolve(louder, checkpoint=(checkpoint := tmp_path / "run.checkpoint"), **SMALL)
    before = checkpoint.read_bytes()
    with pytest.raises(InputError, match=cause):
        evolve(louder, checkpoint=checkpoint, **SMALL | change)
    assert checkpoint.read_bytes() == before


@pytest.mark.parametrize("content", [b"", b"notes", (SAMPLES / "checkpoint-1.npz").read_bytes()[:300]])
def test_a_file_that_is_no_checkpoint_is_refused_and_kept(louder, tmp_path, content):
    (checkpoint := tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="not a checkpoint, or is damaged"):
        evolve(louder, checkpoint=checkpoint, **SMALL)
    assert checkpoint.read_bytes() == content


def test_a_checkpoint_of_format_1_resumes(louder, tmp_path):
    checkpoint = shutil.copy(SAMPLES / "checkpoint-1.npz", tmp_path)
    best, measured = checkpoint_skeleton(checkpoint), journal.read_checkpoint(checkpoint)[1]
    released = {name: value for name, value in SMALL.items() if name != "strategy"}
    found = evolve(louder, checkpoint=checkpoint, **released)
    assert isinstance(best, Skeleton)
    assert found.skeleton.probabilities == pytest.approx(best.probabilities)
    assert found.history["fitness"][0] == pytest.approx(measured[0][1].reshape(2, -1, 2)[0, :, 0].mean())


@pytest.mark.parametrize(
    ("fitness", "cause"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError: division by zero .*test_evolution.py"),
        (lambda *_: np.nan, "is nan"),
    ],
)
def test_a_broken_fitness_is_reported_with_its_cause(louder, monkeypatch, fitness, cause):
    monkeypatch.setattr(louder, "fitness", fitness)
    with pytest.raises(InputError, match=cause):
        evolve(louder, **SMALL)


def test_a_skeleton_without_synapses_has_a_finite_fitness(louder):
    found = evolve(louder, start=louder.blank(2, 1), frozen="probabilities", **SMALL)
    assert np.isfinite(found.history["fitness"]).all()
    assert found.score == 0
    assert found.skeleton.weights.input > 0 * pA


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"generation": 3}, 'Did you mean "generations"'),
        ({"offspring": 7}, "must be even"),
        ({"frozen": ["sigmas"]}, 'Did you mean "sigma"'),
        ({"masked": ["sigma"]}, "Only probabilities"),
        ({"tied": [["sigma", "weights.input"]]}, "cannot be tied"),
        ({"frozen": ["*"]}, "nothing to search"),
    ],
)
def test_bad_settings_are_refused_with_their_cause(louder, settings, cause):
    with pytest.raises(InputError, match=cause):
        evolve(louder, **SMALL | settings)
