"""The shipped skeletons that the search found: where they come from, their scores, and their robustness."""

import re
from functools import cache

import numpy as np
import pytest

from brian2wiring import Device
from skeletons import Condition, Grid, controls, evaluate
from skeletons.evaluation.rates import rates_by_type_Hz
from tasks import shipped_skeleton, task_named
from tasks.catalogue import skeleton_names

FOUND = [name for name in skeleton_names() if name.endswith("-found")]
LEAST_SCORES = {"timing": 0.975, "patterns": 0.885, "contrast": 0.865, "coincidence": 0.777}
GREATEST_LOSSES = {"timing": 0.05, "patterns": 0.1, "contrast": 0.1, "coincidence": 0.1}


def score(name, condition, networks, trials):
    task, skeleton = task_named(name), shipped_skeleton(f"{name}-found")
    return evaluate(
        task, skeleton, networks=networks, trials=trials, condition=condition, device="batch"
    ).score


@cache
def clean_score(name):
    return score(name, Condition(), networks=40, trials=40)


@pytest.mark.parametrize("name", [*FOUND, "patterns-free", "contrast-free", "ant-free"])
def test_a_found_skeleton_comes_from_random_wiring_by_the_search_alone(name):
    task, previous = name.split("-")[0], None
    for line in shipped_skeleton(name).notes.splitlines():
        command = re.fullmatch(rf"brian2wiring evolve {task} (.*) -o (\S+)  # [\d,]+ trials.*", line)
        assert re.findall(r"--start ([\w-]+)", command[1]) == ([previous] if previous else [])
        previous = command[2].removesuffix(".toml")
    assert previous == name


@pytest.mark.parametrize("name", FOUND)
def test_a_found_skeleton_is_local(name):
    widest_um = max(pair.sigma_um for pair in shipped_skeleton(name).wirings.chemical())
    assert widest_um <= (200.001 if name == "patterns-found" else 160.1)


@pytest.mark.parametrize(
    ("name", "least", "control", "most"),
    [
        ("motifs", 0.93, "times shuffled", 0.5),
        ("surround", 0.85, "without inhibition", 0.8),
        ("motion", 0.97, "without offsets", 0.5),
    ],
)
def test_a_task_without_a_shortcut_is_solved_by_what_it_needs_at_bounded_rates(name, least, control, most):
    task, skeleton = task_named(name), shipped_skeleton(f"{name}-found")
    assert score(name, Condition(), networks=12, trials=50) >= least
    assert controls(task, skeleton, networks=2, trials=60, device="batch")[control] < most
    assert max(rates_by_type_Hz(task, skeleton, Device("batch"), 0).values()) < 200


def test_the_trials_of_motifs_and_motion_are_as_defined():
    rng, (motifs, motion) = np.random.default_rng(0), map(task_named, ("motifs", "motion"))
    trials = motifs.trials(motifs.blank(1, 1).sample().neurons.take("input"), 300, rng)
    counts = trials.inputs.counts()
    assert counts.max() == 4
    assert [counts[trials.targets == k].mean() for k in range(3)] == pytest.approx([3.9] * 3, abs=0.06)
    second = trials.inputs.in_trials(np.flatnonzero(trials.targets == 1).tolist()).of("in2")
    assert sorted(np.bincount(second.time_ms.astype(int)).argsort()[-3:]) == [4, 9, 33]
    trials = motion.trials(inputs := motion.blank(1, 1).sample().neurons.take("input"), 400, rng)
    for direction, way in enumerate((inputs.x_um, -inputs.x_um, inputs.y_um, -inputs.y_um)):
        spikes = trials.inputs.in_trials(np.flatnonzero(trials.targets == direction).tolist())
        stays = np.diff([np.median(spikes.time_ms[way[spikes.neuron] == place]) for place in np.unique(way)])
        assert 12 < stays.mean() < 18


@pytest.mark.parametrize("name", GREATEST_LOSSES)
def test_a_found_skeleton_keeps_its_score(name):
    assert clean_score(name) >= LEAST_SCORES[name]


@pytest.mark.parametrize(("name", "papers"), [("patterns", 0.91), ("contrast", 0.89)])
def test_more_freedom_passes_the_papers_score(name, papers):
    task, skeleton = task_named(name), shipped_skeleton(f"{name}-free")
    assert evaluate(task, skeleton, networks=40, trials=60, device="batch").score > papers


@pytest.mark.parametrize(("name", "least"), [("contrast", 0.8), ("coincidence", 0.75)])
def test_a_found_skeleton_works_on_larger_images(name, least):
    assert score(name, Condition(layout=Grid(12, 12)), networks=4, trials=40) >= least


@pytest.mark.parametrize("perturbation", ["pruning", "jitter", "noise", "area"])
@pytest.mark.parametrize("name", GREATEST_LOSSES)
def test_a_found_skeleton_loses_little_under_each_perturbation(name, perturbation):
    task = task_named(name)
    condition = {
        "pruning": Condition(pruning=0.1),
        "jitter": Condition(jitter=0.75),
        "noise": Condition(noise=0.75),
        "area": Condition(layout=Grid(2 * task.layout.rows, 2 * task.layout.columns)),
    }[perturbation]
    loss = (clean_score(name) - score(name, condition, networks=40, trials=20)) / (1 - task.chance)
    assert loss < GREATEST_LOSSES[name]


def test_the_found_pole_stays_up():
    skeleton = shipped_skeleton("pole-found")
    assert evaluate(task_named("pole"), skeleton, networks=15, device="batch").score >= 475


@pytest.mark.slow
def test_the_ant_with_a_weight_for_each_pair_bears_deletion():
    task, skeleton, condition = task_named("ant"), shipped_skeleton("ant-free"), Condition(deletion=0.3)
    assert evaluate(task, skeleton, networks=60, condition=condition, device="batch").score > 390
