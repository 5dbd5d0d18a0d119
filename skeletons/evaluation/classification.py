"""Tasks whose answer is one of a few classes, as in the paper's timing and pattern tasks."""

import numpy as np
from brian2 import Quantity, ms

from brian2wiring import InputError, Spikes
from brian2wiring.support.arrays import FloatArray, IntArray
from skeletons.evaluation.task import Task, Trials

#: The response of a network whose leading output types are tied. It is always wrong.
UNDECIDED = -1


class Classification(Task):
    """The decision is the output type with the most spikes in the last `window`. A tie is wrong.

    A subclass gives `layout`, `duration`, `inputs`, one of `outputs` for each class, and `trials`
    whose targets are class numbers.
    """

    window: Quantity = 30 * ms

    @property
    def classes(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(self.outputs)

    @property
    def chance(self) -> float:  # type: ignore[override]
        return 1 / len(self.outputs)

    def readout(self, outputs: Spikes) -> IntArray:
        """The class that each trial decided on, or -1 for a tie or silence."""
        counts = outputs.counts_by_type(self.duration - self.window)
        most = counts.max(axis=1, keepdims=True)
        decided = ((counts == most).sum(axis=1) == 1) & (most[:, 0] > 0)
        return np.where(decided, counts.argmax(axis=1), UNDECIDED)

    def score(self, responses: np.ndarray, targets: np.ndarray) -> FloatArray:
        return (responses == targets).astype(float)

    def check_targets(self, targets: np.ndarray) -> None:
        if type(self).score is not Classification.score:
            return  # A score of the task's own may read the targets in another way.
        labels, size = np.asarray(targets), len(self.outputs)
        if labels.ndim == 1 and labels.dtype.kind in "biuf" and np.isin(labels, range(size)).all():
            return
        found = np.unique(labels).tolist()
        if labels.ndim != 1:
            mistake = f"have shape {labels.shape}. For rows of 0 and 1, give targets.argmax(axis=1)"
        elif set(found) <= {-1, 1}:
            mistake = "are -1 and 1. Give (targets + 1) // 2"
        elif set(found) <= set(range(1, size + 1)):
            mistake = f"are {', '.join(f'{label:g}' for label in found)}, as if counted from 1. Subtract 1"
        else:
            mistake = f"include {next(label for label in found if label not in range(size))!r}"
        raise InputError(
            f"The targets of {self.name} must number its {size} outputs from 0 to {size - 1}, "
            f"but they {mistake}."
        )

    def fitness(self, outputs: Spikes, trials: Trials, progress: float) -> float:
        """Negative cross-entropy, over a window that shrinks from half the trial to `window`.

        Taking the softmax of log rates makes silence cost as much as a tie, so no class hides in it.
        The floor keeps a few hopeless trials from deciding the rank.
        """
        duration, window = float(self.duration), float(self.window)
        window += max(duration / 2 - window, 0) * max(1 - 4 * progress, 0)
        counts = outputs.counts_by_type(Quantity(max(duration - window, 0), dim=ms.dim))
        evidence = (counts / np.bincount(outputs.neurons.type_index) + 0.1) ** 2
        belief = evidence[np.arange(len(counts)), trials.targets.astype(int)] / evidence.sum(axis=1)
        return float(np.log(belief + 0.02 + 0.3 * progress).mean())
