"""What ideal observers score on the contrast task when, like a network, they see only Poisson spikes.

python benchmarks/contrast_ceiling.py
"""

import numpy as np
from scipy import ndimage, optimize

from tasks import Contrast, shipped_skeleton

TRIALS, NEIGHBOURS = 10_000, np.array([[[0, 1, 0], [1, 0, 1], [0, 1, 0]]])


def main():
    task, rng = Contrast(), np.random.default_rng(0)
    trials = task.trials(shipped_skeleton("contrast").sample().neurons.take("input"), TRIALS, rng)
    counts, targets = trials.inputs.counts(), trials.targets
    around = ndimage.convolve(counts.reshape(-1, 5, 5), NEIGHBOURS, mode="constant").reshape(counts.shape)

    def best_soft_threshold(drive):
        def loss(x):
            return -task.score(np.logaddexp(0, (drive(x[2]) - x[0]) / x[1]), targets).mean()

        return -optimize.minimize(loss, [40, 8, 0.05], method="Nelder-Mead").fun

    directions = targets / np.linalg.norm(targets, axis=1, keepdims=True)
    expected = np.bincount(counts.ravel(), directions.ravel()) / np.bincount(counts.ravel()).clip(1)
    scores = {
        "a hard threshold on a pixel's count": max(
            task.score((counts - level).clip(0), targets).mean() for level in range(60)
        ),
        "the expected target, given a pixel's count": task.score(expected[counts], targets).mean(),
        "a soft threshold, with the four neighbours": best_soft_threshold(lambda w: counts + w * around),
    }
    for name, score in scores.items():
        print(f"{score:.3f}  {name}")


if __name__ == "__main__":
    main()
