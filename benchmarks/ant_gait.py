"""Finds the gait from which the ant's search starts, with a controller that costs nothing to run.

Each joint of the left legs gets a clipped sine wave, and the right legs mirror it half a period later.

    python benchmarks/ant_gait.py SEED
"""

import sys

import numpy as np

from skeletons.evolution.strategies import CMAES
from tasks.ant.body import STEP_SECONDS, borrowed_body

STARTS, OFFSPRING, GENERATIONS = 6, 16, (14, 22, 50)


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


def main(seed):
    rng = np.random.default_rng(seed)
    origins = [np.r_[0, rng.uniform(0, 4, 4), np.zeros(8)] for _ in range(STARTS)]
    runs = [CMAES(origin, 0.7, OFFSPRING, seed + k) for k, origin in enumerate(origins)]
    for generations, n_steps in zip(GENERATIONS, (120, 180, 250), strict=True):
        for run in runs * generations:
            run.tell(np.array([reward(vector, n_steps, rng) for vector in run.ask()]))
        scores = [np.mean([reward(run.mean, 250, rng) for _ in range(12)]) for run in runs]
        for score, run in zip(scores, runs, strict=True):
            print(
                f"{score:.0f}: period, phase, amplitude, bias",
                *(x.round(2) for x in unpack(run.mean)),
                flush=True,
            )
        runs = [runs[k] for k in np.argsort(scores)[::-1][: max(len(runs) // 3, 1)]]


if __name__ == "__main__":
    main(int(sys.argv[1]))
