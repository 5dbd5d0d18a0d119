"""What ideal observers score on the contrast task when, like a network, they see only Poisson spikes.

python benchmarks/contrast_ceiling.py
"""

import numpy as np
from scipy import ndimage, optimize, signal
from scipy.spatial.distance import cdist

from brian2wiring.models import GLIF1
from tasks import Contrast

TASK, TRIALS, NETWORKS, STEPS = Contrast(), 10_000, 200, 300
NEIGHBOURS = np.array([[[0, 1, 0], [1, 0, 1], [0, 1, 0]]])


def best(answer, start, targets):
    """The score of ``answer``, a function of a few numbers, at its best."""

    def loss(x):
        return -TASK.score(answer(*x).reshape(targets.shape), targets).mean()

    return -optimize.minimize(loss, start, method="Nelder-Mead", options={"xatol": 0.1, "fatol": 2e-5}).fun


def soft(drive, threshold, width):
    return np.log1p(np.exp(((drive - np.float32(threshold)) / np.float32(width)).clip(max=80)))


def of_counts(counts, targets):
    around = ndimage.convolve(counts.reshape(-1, 5, 5), NEIGHBOURS, mode="constant").reshape(counts.shape)
    directions = targets / np.linalg.norm(targets, axis=1, keepdims=True)
    expected = np.bincount(counts.ravel(), directions.ravel()) / np.bincount(counts.ravel()).clip(1)
    hard = max(TASK.score((counts - level).clip(0), targets).mean() for level in range(60))
    yield "a hard threshold on a pixel's count", hard
    yield "the expected target, given a pixel's count", TASK.score(expected[counts], targets).mean()
    yield (
        "a soft threshold, with the four neighbours",
        best(lambda share, *bend: soft(counts + share * around, *bend), [0.1, 50, 8], targets),
    )


def of_voltage(spikes, targets):
    """The input through one synapse and one membrane, and a rate that is a noise-free function of that."""
    drive, p = np.zeros((TRIALS, 25, STEPS), np.float32), GLIF1.parameters
    drive[spikes.trial, spikes.neuron, spikes.time_ms.astype(int)] = STEPS
    for tau in (p["tau_exc"], p["tau_exc"], p["C"] / p["g"]):
        decay = np.exp(-float(TASK.dt / tau))
        drive = signal.lfilter(np.float32([0, 1 - decay]), np.float32([1, -decay]), drive)
    drive = drive[:, :, 4::5].copy()
    yield (
        "a soft threshold that saturates, on the voltage that a pixel's spikes cause",
        best(lambda most, *bend: soft(drive, *bend).clip(max=most).sum(axis=2), [6, 36, 7], targets),
    )


def of_sampled_wiring(counts, targets, inputs, rng):
    """Six relays and the output, each a soft threshold on whole counts, wired with probability 1."""
    points = np.column_stack([inputs.x_um, inputs.y_um])
    counts = counts.reshape(NETWORKS, -1, 25).astype(np.float32)
    for sigma_um in (10, 30, 34, 38, 44):
        reach = np.exp(-((cdist(points, points) / sigma_um) ** 2))
        synapses = rng.binomial(8, reach, (2, 6, NETWORKS, 25, 25)) / (8 * reach.sum(axis=0).max())
        inward, outward = synapses.astype(np.float32)

        def answer(*x, drive=counts @ inward, outward=outward):
            return soft((soft(drive, *x[:2]) @ outward).mean(axis=0), *x[2:])

        yield f"six relays with sampled synapses, σ = {sigma_um} µm", best(answer, [15, 6, 3, 1], targets)


def main():
    inputs, rng = TASK.blank(1, 0).sample().neurons.take("input"), np.random.default_rng(0)
    trials = TASK.trials(inputs, TRIALS, rng)
    counts, targets = trials.inputs.counts(), trials.targets
    for observers in (
        of_counts(counts, targets),
        of_voltage(trials.inputs, targets),
        of_sampled_wiring(counts, targets, inputs, rng),
    ):
        for name, score in observers:
            print(f"{score:.4f}  {name}", flush=True)


if __name__ == "__main__":
    main()
