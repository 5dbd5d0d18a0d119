"""Finds the gait from which the ant's search starts.

Each joint of the left legs gets a clipped sine wave, and the right legs mirror it half a period later.
The first stage applies those torques directly, from several starts. The second plays them by the ring of
`tasks.ant.rhythm`, on fresh networks, and tunes the ring's period and its grip on the muscles too.

    python benchmarks/ant_gait.py
"""

import numpy as np

from brian2wiring import Device
from skeletons import CMAES, Condition
from tasks.ant import Ant, rhythm
from tasks.ant.body import STEP_SECONDS, borrowed_body

STARTS, OFFSPRING = 6, 16
ROUNDS = ((14, 120), (22, 180), (50, 250))  # generations, and steps of an episode
RING_GENERATIONS = 110


def unpack(vector):
    """The period in s, and the phase in turns, amplitude and bias for hip 1, ankle 1, hip 2 and ankle 2."""
    return 0.45 * np.exp(0.25 * vector[0]), vector[1:5] / 4, 1.5 * np.exp(0.5 * vector[5:9]), vector[9:] / 2


def actions(vector, n_steps):
    period, phase, amplitude, bias = unpack(vector)
    turns = np.arange(n_steps)[:, None] * STEP_SECONDS / period + phase
    left, right = (np.clip(amplitude * np.sin(2 * np.pi * (turns + lag)) + bias, -1, 1) for lag in (0, 0.5))
    both = np.column_stack([left, right[:, [2, 3, 0, 1]] * [-1, 1, -1, 1]])
    # A network is silent until its senses arrive.
    return np.concatenate([np.zeros((6, 8)), both])[:n_steps]


def reward(vector, n_steps, rng):
    with borrowed_body() as body:
        body.reset(rng.uniform(-0.1, 0.1, 8))
        total = 0.0
        for action in actions(vector, n_steps):
            total += body.step(action + rng.normal(0, 0.1, 8))
            if body.posture[0] < 0.2:
                break
        return total


def direct_gait(seed=1):
    rng = np.random.default_rng(seed)
    origins = [np.r_[0, rng.uniform(0, 4, 4), np.zeros(8)] for _ in range(STARTS)]
    runs = [CMAES(origin, 0.7, OFFSPRING, seed + k) for k, origin in enumerate(origins)]
    for generations, n_steps in ROUNDS:
        for run in runs * generations:
            run.tell(np.array([reward(vector, n_steps, rng) for vector in run.ask()]))
        scores = [np.mean([reward(run.mean, 250, rng) for _ in range(12)]) for run in runs]
        print("direct torques:", np.round(scores), flush=True)
        runs = [runs[k] for k in np.argsort(scores)[::-1][: max(len(runs) // 3, 1)]]
    return np.round(unpack(runs[0].mean)[1:], 2)


def ring_gait(gait):
    task, device, rng = Ant(), Device("batch", precision="float32"), np.random.default_rng(1)

    def arguments(x):
        phase, amplitude, bias = gait[0] + x[:4] / 8 + x[15] / 3, gait[1] * np.exp(x[4:8]), gait[2] + x[8:12]
        return np.array([phase, amplitude, bias]), *([215, 200, 10] * np.exp(x[12:15] * [0.5, 1, 1.5]))

    run = CMAES(np.zeros(16), 0.35, OFFSPRING, seed=1)
    for generation in range(RING_GENERATIONS):
        condition = Condition(deletion=0.3 * (generation % 4 == 3))
        skeletons = [rhythm.motif(*arguments(x)).rough_copy(task, rng) for x in run.ask()]
        tables = [condition.network(skeleton, task.layout, generation) for skeleton in skeletons]
        trials = [task.trials(tables[0].neurons.take("input"), 1, rng)] * OFFSPRING
        rewards = np.array([episode.reward for (episode,) in task.play(tables, trials, device, 0.0, 0)])
        run.tell(rewards)
        if generation % 10 == 8:
            print(f"ring, generation {generation}: {rewards.mean():.0f}", flush=True)
    return [np.round(value, 2).tolist() for value in arguments(run.mean)]


if __name__ == "__main__":
    print("the arguments of rhythm.motif:", ring_gait(direct_gait()))
