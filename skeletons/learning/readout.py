"""A linear readout of the recurrent neurons' spike counts, fitted by ridge regression."""

import numpy as np

from brian2wiring import Spikes
from brian2wiring.support.arrays import FloatArray
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.regression import Regression

#: The penalties among which cross-validation chooses, as multiples of the mean squared length of a trial.
_PENALTIES = np.logspace(-4, 2, 13)


def features(task: Classification | Regression, spikes: Spikes) -> FloatArray:
    """Each neuron's spikes in the window that the task's own outputs are read in: (trials, neurons)."""
    return spikes.counts(None if task.window is None else task.duration - task.window).astype(float)


def readout_score(
    task: Classification | Regression,
    taught: tuple[FloatArray, np.ndarray],
    tested: tuple[FloatArray, np.ndarray],
) -> float:
    """The task's score for a readout. Each pair holds the features and the targets of some trials."""
    counts, targets = taught
    if isinstance(task, Classification):
        responses = ridge(counts, np.eye(len(task.outputs))[targets.astype(int)], tested[0]).argmax(axis=1)
    else:
        responses = ridge(counts, np.asarray(targets, float), tested[0]).clip(0)
    return float(np.mean(task.score(responses, tested[1])))


def ridge(known: FloatArray, targets: FloatArray, new: FloatArray) -> FloatArray:
    """The predictions for ``new``, with an intercept, and the penalty whose leave-one-out error is least."""
    centre, mean = known.mean(axis=0), targets.mean(axis=0)
    left, singular, right = np.linalg.svd(known - centre, full_matrices=False)
    squares, projected = singular**2, left.T @ (targets - mean)
    if len(known) < 2 or not squares.any():
        return np.tile(mean, (len(new), 1))

    def error_if_left_out(penalty: float) -> float:
        kept = squares / (squares + penalty)
        residuals, leverage = targets - mean - left * kept @ projected, left**2 @ kept + 1 / len(known)
        return float(((residuals / (1 - leverage)[:, None]) ** 2).sum())

    penalty = min(_PENALTIES * squares.sum() / len(known), key=error_if_left_out)
    return mean + (new - centre) @ (right.T * (singular / (squares + penalty)) @ projected)
