"""Closed loops of a user's own: the loop itself, its teachers, and the search."""

from types import SimpleNamespace

import numpy as np
import pytest
from brian2 import ms

from brian2wiring import Batch, Device, InputError
from skeletons import Control, Grid, SearchSpace, evaluate, evolve
from skeletons.control.episode import Episode
from skeletons.control.teachers import Perception, Reflex, Rhythm
from skeletons.evolution.driver import Driver
from skeletons.evolution.strategies import AlongDirections
from skeletons.gradients.directions import influential_directions
from tasks import shipped_skeleton, task_named


class Drift:
    """A point that a steady wind blows off 0, from a side that each episode draws."""

    def reset(self, *, seed):
        self.place, self.wind = 0.0, np.random.default_rng(seed).choice([-0.1, 0.1])
        return [self.place], {}

    def step(self, action):
        self.place += self.wind + 0.25 * action[0]
        return [self.place], 1.0, abs(self.place) > 1, False, {}


class Hold(Control):
    senses, actions = {"place": (-0.5, 0.5)}, ["push"]
    layout, duration = Grid(2, 2, per_column=4), 600 * ms
    world = staticmethod(Drift)


SMALL = {"generations": 20, "offspring": 8, "workers": 1}


@pytest.fixture(scope="module")
def found():
    return evolve(Hold(), **SMALL)


def test_the_search_finds_a_skeleton_that_needs_its_senses(found):
    assert found.history["score"].iloc[0] < 15
    assert evaluate(Hold(), found.skeleton, networks=3).score == 30
    frozen = evaluate(Hold().changed(frozen_senses=True), found.skeleton, networks=20, device="batch")
    assert frozen.measures["episodes that lasted"] < 0.6
    assert frozen.baselines["motionless"] == 11


class Steps(Drift):
    """The same point, with a discrete action as in Gymnasium: left, stay or right."""

    action_space = SimpleNamespace(n=3)

    def step(self, action):
        assert type(action) is int
        return super().step([(-1, 0, 1)[action]])


def test_the_search_solves_a_world_with_discrete_actions():
    task = Hold().changed(world=Steps, actions=["left", "stay", "right"])
    score = evaluate(task, evolve(task, **SMALL).skeleton, networks=10, device="batch")
    assert score.score > 28
    assert score.baselines["motionless"] < 8
    with pytest.raises(InputError, match="3 discrete actions, but its task names 1"):
        evolve(Hold().changed(world=Steps), **SMALL)


def test_a_checkpoint_holds_the_teacher_too(tmp_path, monkeypatch):
    settings = SMALL | {"generations": 4, "checkpoint": tmp_path / "hold.checkpoint"}
    first = evolve(Hold(), **settings)
    monkeypatch.setattr(Drift, "step", None)
    monkeypatch.setattr("skeletons.evolution.search._looked_over", lambda *_: ({}, {}))
    assert evolve(Hold(), **settings).skeleton == first.skeleton


def test_a_start_is_polished_without_a_teacher(found):
    polished = evolve(Hold(), start=found.skeleton, **SMALL | {"generations": 4})
    assert set(polished.history["stage"]) == {"start", "polish"}
    assert polished.history["score"].iloc[0] == polished.score == 30


def test_a_lucky_test_does_not_decide_the_result(found, monkeypatch):
    record = Driver._record

    def lucky_at_first(self, run, fitness, score):
        record(self, run, fitness, score if self.history else 99)

    monkeypatch.setattr(Driver, "_record", lucky_at_first)
    polished = evolve(Hold(), start=found.skeleton, **SMALL | {"generations": 26})
    assert polished.history["score"].max() == 99
    assert polished.score == 30


def test_influential_directions_change_the_actions_more_than_random_ones():
    task, rng = task_named("pole").changed(duration=1000 * ms), np.random.default_rng(0)
    space = SearchSpace(shipped_skeleton("pole-found"), keep_drive=False)

    def actions(vector):
        """The mean action while the pole is held on either side."""
        table = space.skeleton(vector).sample()
        loop, batch = task.loop(table.neurons), Batch(table, record="output")
        for angle in (-0.1, -0.03, 0.0, 0.03, 0.1):
            chances = loop.firing_chances(np.array([0, 0, angle, 0]))
            inputs = np.random.default_rng(0).random((20, 1, loop.period, len(chances))) < chances
            yield np.mean([loop.action_of(batch.step(each)[0]) for each in inputs])

    def change(direction):
        step = 2 * direction / np.linalg.norm(direction)
        return np.abs(np.subtract([*actions(space.origin + step)], [*actions(space.origin - step)])).sum()

    directions = influential_directions(task, space, 4, Device("batch"), 0)
    assert np.mean([*map(change, directions)]) > 2 * np.mean(
        [*map(change, rng.normal(size=(20, len(space.origin))))]
    )


def test_noisy_fitness_is_climbed_along_the_given_directions_only():
    rng, bounds = np.random.default_rng(0), (np.full(3, -9), np.full(3, 9))
    strategy = AlongDirections(np.zeros(3), np.array([[1.0, 1, 0]]), 8, 0, bounds, rate=0.02)
    for _ in range(300):
        strategy.tell(rng.normal(0, 10, 8) - ((strategy.ask() - [2, 4, 5]) ** 2).sum(axis=1))
    assert strategy.mean == pytest.approx([3, 3, 0], abs=0.4)


def test_an_episode_is_drawn(found):
    figure = Hold().figure(found.skeleton.sample(), device="batch")
    assert any(len(line.get_xdata()) >= 30 for ax in figure.axes for line in ax.lines)


@pytest.mark.parametrize("delay", [0, 7, 20, 45])
def test_senses_arrive_exactly_one_delay_late(delay):
    class Counter:
        def reset(self, *, seed):
            self.steps = 0
            return [0], {}

        def step(self, action):
            self.steps += 1
            return [self.steps], 0, False, False, {}

    class Counting(Hold):
        def firing_chances(self, observation, inputs):
            return np.arange(len(inputs)) == observation[0]

    task = Counting().changed(delay=delay * ms)
    episode, seen = Episode(Counter(), task.loop(task.blank(1, 1).sample().neurons), 0, 6), []
    for _ in range(6):
        seen += [row.argmax() if row.any() else None for row in episode.sense()]
        episode.act(np.zeros((20, 8), bool))
    assert seen == [None if t < delay else (t - delay) // 20 for t in range(120)]


def test_a_teacher_knows_nothing_that_a_network_could_not():
    task = Hold().changed(delay=40 * ms)
    observations = np.random.default_rng(0).uniform(-0.5, 0.5, (12, 1))
    advice = Reflex(task, np.eye(Perception.size(task))[0]).advice(observations)
    np.testing.assert_allclose(advice, np.concatenate([np.zeros((3, 1)), 2 * observations[:8]]))


def test_a_mirrored_action_repeats_the_other_half_a_cycle_later():
    task = Hold().changed(actions=["left", "right"], mirrored_actions={"left": ("right", -1)})
    cycle_of_20 = 4 * np.log(20 / 25)
    left, right = Rhythm(task, np.array([cycle_of_20, 0.7, -1, 0.3])).advice(np.zeros((42, 1)))[1:].T
    assert np.ptp(left) > 1
    np.testing.assert_allclose(right[10:], -left[:-10], atol=1e-12)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"senses": ["place"]}, "map names to finite ranges"),
        ({"senses": {"place": (0, np.inf)}}, "finite ranges"),
        ({"senses": {"place": (0, 1), "speed": (0, 1)}}, "reports 1 senses, but its task names 2"),
        ({"actions": "push"}, "a list of names"),
        ({"mirrored_actions": {"push": ("pull", 1)}}, "must name its actions"),
        ({"delay": -1 * ms}, "must not be negative"),
        ({"period": 20}, "period"),
    ],
)
def test_a_wrong_task_is_refused_with_its_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        evolve(Hold().changed(**changes), **SMALL)


@pytest.mark.parametrize(
    ("method", "answer", "cause"),
    [
        ("reset", np.zeros(1), "return \\(senses"),
        ("step", ([0], 1, False, {}), "five things"),
        ("step", ([np.nan], 1, False, False, {}), "nan"),
    ],
)
def test_a_wrong_world_is_refused_with_its_cause(monkeypatch, method, answer, cause):
    monkeypatch.setattr(Drift, method, lambda *_, **__: answer)
    with pytest.raises(InputError, match=cause):
        evolve(Hold(), **SMALL)
