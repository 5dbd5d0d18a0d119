"""A stage is a stretch of gradient descent from one skeleton, which a worker can take by itself."""

from __future__ import annotations

import math
from dataclasses import dataclass

from brian2wiring.support.seeds import Seed
from skeletons.control.imitation import Snippets
from skeletons.damage.conditions import Condition
from skeletons.evaluation.task import Task
from skeletons.space import SearchSpace

MEAN_FIELD, SPIKING, POLISH = "mean field", "spiking", "polish"
#: Where a differentiable network runs, unless it is on one of JAX's platforms.
KERNELS = "kernels"
#: One step of descent runs so many trials, side by side.
TRIALS_IN_A_STEP = 16


@dataclass(frozen=True, kw_only=True)
class DescentPlan:
    """How each of the best ``runs`` starts takes its next stage."""

    #: `MEAN_FIELD` or `SPIKING`.
    kind: str
    runs: int
    steps: int
    #: Adam's step size at the first and at the last step, in logits.
    rates: tuple[float, float]
    #: At first and at last, how much each earlier stretch of a trial counts beside the readout
    #: window. A network that has latched on to an answer passes no gradient back, but those stretches do.
    early: tuple[float, float] = (0.0, 0.0)
    #: The share of the steps over which ``early`` moves from its first value to its last.
    settling: float = 1.0
    #: Only the mean field can, since it counts neurons in real numbers.
    moves_prevalences: bool = False
    #: How far below the threshold a spike has a slope. A wide one wakes silent neurons, and a narrow one
    #: tells better where a threshold should lie.
    width: float = 1.0
    #: See `losses.Goal`.
    rate_penalty: float = 0.0
    sharpness: float = 2.0
    #: What the task's ``search_trials`` is told.
    progress: float = 1.0

    def rate_at(self, step: int) -> float:
        """Adam's step size, which falls like a cosine."""
        first, last = self.rates
        return last + (first - last) * (1 + math.cos(math.pi * step / self.steps)) / 2

    def early_at(self, step: int) -> float:
        """How much each earlier stretch of a trial counts."""
        return self.early[0] + (self.early[1] - self.early[0]) * min(step / (self.settling * self.steps), 1)


@dataclass(frozen=True)
class DescentStage:
    """All that a worker needs. The descent begins at the origin of ``space``."""

    task: Task | Snippets
    space: SearchSpace
    plan: DescentPlan
    conditions: tuple[Condition, ...]
    seed: Seed
    #: The mean rate that no type should exceed.
    max_rate_Hz: float = math.inf
    #: `KERNELS`, or a platform of JAX.
    runs_on: str = KERNELS
