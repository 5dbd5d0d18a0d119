import sys

import numpy as np
import pytest
from brian2 import ms
from PIL import Image

from brian2wiring import Device, InputError, UnsupportedError, run_closed_loop
from skeletons import Evaluation, SearchSpace, evaluate
from tasks import Ant, shipped_skeleton
from tasks.ant import body, coding, pictures
from tasks.ant.episode import AntEpisode

SILENCE = np.zeros((17, 64), bool)
REST = [0.75, 0, 0.7, 0, -0.7, 0, -0.7, 0, 0.7]


class Puppet:
    """A body whose torso drops in its third step, and which records what it is told."""

    position, orientation = (0, 0, 0), (0, 0, 0, 1)

    def reset(self, angles):
        self.posture, self.actions = REST, []

    def step(self, action):
        self.actions.append(action)
        self.posture = [0.75 if len(self.actions) < 3 else 0.25, *REST[1:]]
        return 1.0


@pytest.fixture
def bullet():
    pytest.importorskip("pybullet")


@pytest.mark.parametrize("delay", [0, 60])
def test_a_change_of_posture_reaches_the_network_one_delay_later_in_every_episode(delay):
    puppet = Puppet()
    for seed in (1, 2):
        episode, sensed = AntEpisode(puppet, seed, 12, delay), []
        for _ in range(12):
            sensed.append(episode.sense())
            episode.act(SILENCE)
        sensed = np.concatenate(sensed)
        assert np.flatnonzero(sensed.any(axis=1))[0] == delay
        assert np.flatnonzero(sensed[:, 4:7].any(axis=1))[0] == 3 * 17 + delay
        assert np.flatnonzero(sensed[:, 14:16].any(axis=1))[-1] == 3 * 17 + delay - 1


def test_frozen_senses_keep_the_first_posture():
    episode = AntEpisode(Puppet(), 1, 12, 60, frozen_senses=True)
    while episode.act(SILENCE):
        assert not episode.sense()[:, 4:7].any()
    assert episode.postures[-1][0] == 0.25


def test_the_population_code_is_normalised_gaussians():
    chances = coding.firing_chances(np.array([0.3, 0.2, 9.0, 0, -1.0, 0, 0, 0, 0])).reshape(9, 16)
    for row, value, low, high in (
        (0, 0.3, 0, 0.75),
        (1, 0.2, -np.pi / 4, np.pi / 4),
        (4, -1, -0.2 - np.pi / 2, -0.2),
    ):
        tuning = np.exp(-((value - np.linspace(low, high, 16)) ** 2) / (2 * ((high - low) / 30) ** 2))
        assert chances[row] == pytest.approx(tuning / np.linalg.norm(tuning))
    assert chances[2, -1] == 1


def test_a_torque_is_the_normalised_difference_of_an_antagonistic_pair():
    fired = SILENCE.copy()
    fired[16, 0] = fired[6, 4] = fired[3, 13] = True
    assert coding.action_of(fired) == pytest.approx([np.exp(-1) - 1, 1, 0, 0, 0, 0, 0, 0])


def test_brian2_and_the_batch_engine_give_the_same_torques_for_the_same_observations():
    tables, torques = [shipped_skeleton("ant").sample(seed=seed) for seed in (1, 2)], []
    for device in ("numpy", "batch"):
        episodes = [AntEpisode(Puppet(), 1, 30, 60), AntEpisode(Puppet(), 2, 20, 60)]
        run_closed_loop(tables, episodes, 17 * ms, 4250 * ms, device=device)
        torques.append(np.concatenate([episode.actions for episode in episodes]))
    assert np.array_equal(*torques)
    assert torques[0].shape == (50, 8)
    assert torques[0].std(axis=0).min() > 0.1


def test_the_real_ant_is_sensed_late_and_an_episode_leaves_no_trace_in_the_next(bullet):
    table = shipped_skeleton("ant").sample()
    first, other, again = (Ant().episode(table, "batch", seed) for seed in (1, 2, 1))
    assert first.rewards == again.rewards != other.rewards
    for episode in (first, other):
        assert np.flatnonzero(np.concatenate(episode.fired).any(axis=1))[0] == 60
    penalty = len(first.rewards) + first.distance / 0.0165 - first.reward
    assert 0 < penalty < 0.8 * 250
    assert round(penalty * 10, 6).is_integer()


def test_an_episode_ends_when_the_torso_drops():
    episode = AntEpisode(puppet := Puppet(), 1, 12, 60)
    puppet.step = lambda action: setattr(puppet, "posture", [0.19, *REST[1:]]) or 1.0
    assert not episode.act(SILENCE)


def test_the_shipped_ant_walks_and_a_silent_one_earns_the_baseline(bullet):
    task, fast = Ant(), Device("batch", precision="float32")
    walking = evaluate(task, shipped_skeleton("ant"), networks=10, device=fast)
    assert walking.score > 3 * walking.baselines["motionless"]
    silent = evaluate(task, task.blank(9, 1), networks=2, device=fast)
    assert silent.score == pytest.approx(silent.baselines["motionless"]) == pytest.approx(150, abs=8)


@pytest.mark.parametrize("designed", [True, False])
def test_a_search_moves_the_outputs_and_lets_each_sense_feed_its_own_type_only(designed):
    task, rng = Ant(), np.random.default_rng(0)
    start = task.start(rng) if designed else task.random_start(10, 5, rng)
    space = SearchSpace(start, (), *task.constraints(start))
    moved = space.skeleton(space.origin + rng.normal(0, 2, len(space.origin)))
    task.check(moved)
    assert (moved.positions_um[-16:] != start.positions_um[-16:]).all()
    with pytest.raises(InputError, match="type k only"):
        task.check(SearchSpace(start).skeleton(SearchSpace(start).origin + 1))


def test_an_episode_becomes_a_figure_and_a_moving_picture(bullet, tmp_path):
    table = shipped_skeleton("ant").sample()
    episode = Ant().episode(table, "batch")
    assert len(pictures.episode_figure(episode, table.neurons).axes[1].lines) == 8
    episode.poses = episode.poses[:7]
    pictures.save_animation(episode, tmp_path / "ant.gif")
    with Image.open(tmp_path / "ant.gif") as animation:
        assert animation.n_frames == 3


def test_an_ant_with_another_period_acts_on_that_many_steps(bullet):
    task = Ant().changed(period=10 * ms, duration=100 * ms)
    episode = task.episode(shipped_skeleton("ant-found").sample(), "batch")
    assert [len(fired) for fired in episode.fired] == [10] * 10


def test_without_pybullet_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pybullet", None)
    with pytest.raises(UnsupportedError, match=r"\[ant\]"):
        body.bullet.__wrapped__()


def test_the_found_ant_walks_by_its_senses_and_feels_each_disturbance():
    def rewards(**changes):
        return evaluate(Ant(**changes), shipped_skeleton("ant-found"), networks=8, device="batch").scores

    intact = rewards()
    assert intact.mean() > 430
    assert rewards(frozen_senses=True).mean() < 200
    assert rewards(weak_leg=0.7).mean() < intact.mean() - 50
    assert not np.array_equal(rewards(push=1), intact)


def test_rewards_in_the_hundreds_are_printed_without_exponents():
    text = repr(Evaluation("ant", "batch", np.array([[300.0], [460.0]]), {}, {"best": 1234.0}, {}))
    assert "380 ± 110" in text
    assert "best 1230" in text
