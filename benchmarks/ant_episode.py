"""An episode of the ant on the batch engine, beside the physics of the same torques alone.

The physics is what no controller can spare: setting torques, stepping, and reading posture and reward.

    python benchmarks/ant_episode.py
"""

import time

import numpy as np

from brian2wiring import Device
from tasks import Ant, shipped_skeleton
from tasks.ant.body import JOINTS, borrowed_body

EPISODES = 40


def physics_seconds(episode, seed):
    start = time.process_time()
    with borrowed_body() as body:
        body.reset(np.random.default_rng(seed).uniform(-0.1, 0.1, len(JOINTS)))
        rewards = [body.step(action) for action in episode.actions]
    seconds = time.process_time() - start
    assert rewards == episode.rewards
    return seconds


def main():
    task, skeleton = Ant(), shipped_skeleton("ant")
    for precision in ("float32", "float64"):
        device, seconds = Device("batch", precision=precision), []
        for seed in range(EPISODES + 1):
            table = skeleton.sample(seed=seed)
            trials = task.trials(table.neurons.take("input"), 1, np.random.default_rng(seed))
            start = time.process_time()
            ((episode,),) = task.play([table], [trials], device, 0.0, seed)
            seconds.append((time.process_time() - start, physics_seconds(episode, trials.stimuli[0])))
        whole, physics = np.mean(seconds[1:], axis=0)  # the first compiles
        print(f"{precision}: whole {whole * 1e3:.0f}, physics {physics * 1e3:.0f} ms: {whole / physics:.2f}×")


if __name__ == "__main__":
    main()
