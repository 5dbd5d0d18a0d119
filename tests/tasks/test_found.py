"""The shipped skeletons that the search found: where they come from, their scores, and their robustness."""

import re
from functools import cache

import pytest

from skeletons import Condition, Grid, evaluate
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


@pytest.mark.parametrize("name", FOUND)
def test_a_found_skeleton_comes_from_random_wiring_by_the_search_alone(name):
    task, previous = name.removesuffix("-found"), None
    for line in shipped_skeleton(name).notes.splitlines():
        command = re.fullmatch(rf"brian2wiring evolve {task} (.*) -o (\S+)  # [\d,]+ trials.*", line)
        assert re.findall(r"--start (\S+)", command[1]) == ([previous] if previous else [])
        previous = command[2]
    assert previous == f"{name}.toml"


@pytest.mark.parametrize("name", FOUND)
def test_a_found_skeleton_is_local(name):
    assert shipped_skeleton(name).sigma_um.max() <= (200.001 if name == "patterns-found" else 160.001)


@pytest.mark.parametrize("name", GREATEST_LOSSES)
def test_a_found_skeleton_keeps_its_score(name):
    assert clean_score(name) >= LEAST_SCORES[name]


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
