"""Tasks whose answer is a set of spike counts or rates, as in the paper's image tasks."""

import numpy as np
from brian2 import Hz, Quantity

from brian2wiring import InputError, Spikes
from brian2wiring.support.arrays import FloatArray
from skeletons.evaluation.task import Task, Trials


class Regression(Task):
    """The response is how much each output neuron fired, and the targets say how much it should have.

    A subclass gives `layout`, `duration`, `inputs`, `outputs`, and `trials` whose targets have the shape
    (trials, output neurons). A response r to a target t scores 2 r·t / (r·r + t·t), which is 1 if they are
    equal and 0 for silence.

    Attributes
    ----------
    window : Quantity or None, default None
        Only the last so long counts. By default, the whole trial does.
    by_type : bool, default False
        Whether targets have a column for each output type, for the mean over its neurons.
    in_hertz : bool, default False
        Whether targets are rates in Hz, and not spike counts.
    up_to_scale : bool, default False
        Whether only the proportions within a trial matter. The score is then the cosine of the angle
        between response and target.
    """

    window: Quantity | None = None
    by_type: bool = False
    in_hertz: bool = False
    up_to_scale: bool = False

    def readout(self, outputs: Spikes) -> np.ndarray:
        """What the outputs did, in the terms of the targets.

        Parameters
        ----------
        outputs : Spikes
            The spikes of the output neurons.

        Returns
        -------
        ndarray, shape (trials, output neurons or types)
        """
        window = self.duration if self.window is None else self.window
        counts: np.ndarray
        if self.by_type:
            counts = outputs.counts_by_type(self.duration - window) / np.bincount(outputs.neurons.type_index)
        else:
            counts = outputs.counts(self.duration - window)
        return counts / float(window) if self.in_hertz else counts

    def check_targets(self, targets: np.ndarray) -> None:
        if isinstance(targets, Quantity) and not (self.in_hertz and targets.has_same_dimensions(Hz)):
            raise InputError(
                f"The targets of {self.name} have a unit. Give spike counts, or rates with in_hertz = True."
            )
        values = np.asarray(targets)
        if values.ndim != 2 or values.dtype.kind not in "biuf":
            raise InputError(
                f"The targets of {self.name} have shape {values.shape}, but need a row of numbers for each "
                "trial. For one output, give targets[:, None]."
            )
        if not np.isfinite(values).all() or values.min() < 0:
            raise InputError(
                f"The targets of {self.name} must be finite and not negative, as spike counts are."
            )

    def score(self, responses: np.ndarray, targets: np.ndarray) -> FloatArray:
        """How closely each trial's response matches its target.

        Parameters
        ----------
        responses, targets : ndarray, shape (trials, output neurons or types)
            The result of `readout`, and what it should be.

        Returns
        -------
        ndarray, shape (trials,)
        """
        targets = np.asarray(targets, float)
        if responses.shape != targets.shape:
            column = "type" if self.by_type else "neuron"
            raise InputError(
                f"The targets of {self.name} have shape {targets.shape}, but need {responses.shape}: a row "
                f"for each trial and a column for each output {column}. by_type chooses between the two."
            )
        if self.up_to_scale:
            return cosine(responses, targets)
        size = (responses**2 + targets**2).sum(axis=1)
        return 1 - ((responses - targets) ** 2).sum(axis=1) / np.where(size > 0, size, 1)

    def baselines(self, trials: Trials) -> dict[str, float]:
        """The score of always answering with the mean target."""
        targets = np.asarray(trials.targets, float)
        return {
            "constant": float(
                self.score(np.broadcast_to(targets.mean(axis=0), targets.shape), targets).mean()
            )
        }


def cosine(first: FloatArray, second: FloatArray) -> FloatArray:
    """The cosine of the angle between each row of one array and that of another."""
    norms = np.sqrt((first**2).sum(axis=1) * (second**2).sum(axis=1))
    return (first * second).sum(axis=1) / np.where(norms > 0, norms, 1)
