"""The settings of a search, and the rounds into which they divide it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np
from brian2 import Quantity

from brian2wiring import Device, InputError
from brian2wiring.errors import suggestion
from brian2wiring.network.neurons import Models
from brian2wiring.support.quantities import fraction, magnitude, whole_number
from skeletons.damage.conditions import CLEAN, Condition
from skeletons.description.pairs import MOST_TYPES
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.classification import Classification
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task
from skeletons.evolution.strategies import STRATEGIES
from skeletons.gradients.stages import KERNELS
from skeletons.limits import checked_count
from skeletons.parameters import checked_free
from skeletons.space import Limits

GRADIENTS = "gradients"
#: The usual budget of a search by gradients. Its gradient stages grow and shrink with ``generations``.
GRADIENT_GENERATIONS = 100

_GENERATIONS_FOR_A_START = 100
_MOST_STARTS = 16
#: The share of all generations, the multiple of trials and the multiple of the step in each polish.
_POLISHES = ((0.2, 2, 0.6), (0.1, 4, 0.3))
#: Gradients leave a skeleton so finely tuned that larger steps would lose more than they find.
_LAST_POLISH_AFTER_GRADIENTS, _FIRST_STEP_AFTER_GRADIENTS = (0.3, 2, 0.13), 0.22
_FAST_BATCH = Device("batch", precision="float32", threads=1)


@dataclass(frozen=True)
class Round:
    """``runs`` searches go on for ``generations`` each, and then the better ones are kept."""

    runs: int
    generations: int
    trials: int
    #: If given, each run begins afresh at its best guess, with this step.
    step: float | None


@dataclass(frozen=True, kw_only=True)
class Search:
    """How to search. Each field is also a keyword of `evolve`, where a task may have other defaults.

    Parameters
    ----------
    generations : int, default 2400, or in `evolve` 100 for a search by gradients
        The budget. A generation tries ``offspring`` skeletons. With ``"nes"`` and ``"cma"`` it counts those
        of every start. With ``"gradients"`` it counts those of the polish, and the two gradient stages
        grow and shrink in proportion.
    offspring : int, default 32
        The skeletons in a generation; an even number.
    trials : int, default 48
        For each offspring. The last generations use two to four times as many.
    starts : int, optional
        How many starts the search begins with. By default the budget decides.
    strategy : {"gradients", "nes", "cma"}, default "gradients"
        ``"gradients"`` descends through the mean field and then through spiking networks, and polishes by
        NES. A `Control` imitates a teacher, and is polished along the directions that change its actions.
        The others are the paper's separable natural evolution strategy alone, and CMA-ES.
    step : float, default 0.6
        The first standard deviation of the offspring, in logits. A polish takes a share of it.
    types : tuple of int, optional
        Numbers of excitatory and inhibitory types to wire at random, in place of the task's own starts.
    start : Skeleton, optional
        A skeleton to improve, in place of the task's own starts. It gets no curriculum. If it has no input
        and no output type, as a published circuit, it gets the task's, with weak random wiring.
    models : NeuronModel or mapping, optional
        Neuron models for all, or by type or role.
    free : sequence of str
        What each pair of types gets for itself: ``"sigmas"``, one for each axis, ``"offsets"``,
        ``"weights"`` or ``"delays"``. Gradients cannot follow delays, so only the polish moves those.
    target : float, optional
        While the score is below it, the gradient stages begin again, up to four times in all. The default is
        0.9 for a classification from random wiring, and otherwise one attempt.
    max_rate : Quantity, optional
        The mean rate, over its neurons and over whole trials, that no type may exceed.
    frozen, masked : sequence of str
        Patterns of parameter names, as `SearchSpace` explains: those that keep their value, and
        probabilities that are 0.
    tied : sequence of sequences of str
        Groups of parameters that stay equal.
    bounds : mapping, optional
        The lowest and highest value of parameters, as in ``{"sigma": (40*um, 120*um)}``. Either may be None.
        Unless told otherwise, a search by gradients keeps σ from 27 to 160 µm (200 µm if an input enters at
        only some minicolumns), and each weight within a factor of 8 of its start. Every search keeps
        offsets within 150 µm, elongations within a factor of 3, and delays within 20 ms. These
        distances grow with a grid's spacing.
    keep_drive : bool, default True
        Whether NES and CMA-ES let probabilities make up for a change of weights, σ or prevalences, as
        `SearchSpace` explains.
    conditions : sequence of Condition
        Steps and generations take turns among these, which breeds robustness. By default, no damage.
    device : str or Device, default the batch engine in float32
        Where offspring and tests run.
    gradients_on : {"kernels", "gpu", "cpu"}, default "kernels"
        Where the gradient stages run: in our compiled loops, or as a JAX program on that platform. The
        search then has one process.
    """

    generations: int = 2400
    offspring: int = 32
    trials: int = 48
    starts: int | None = None
    strategy: str = GRADIENTS
    step: float = 0.6
    types: tuple[int, int] | None = None
    start: Skeleton | None = None
    models: Models | None = None
    free: Sequence[str] = ()
    target: float | None = None
    max_rate: Quantity | None = None
    frozen: Sequence[str] = ()
    masked: Sequence[str] = ()
    tied: Sequence[Sequence[str]] = ()
    bounds: Limits | None = None
    keep_drive: bool = True
    conditions: Sequence[Condition] = (CLEAN,)
    device: str | Device = _FAST_BATCH
    gradients_on: str = KERNELS

    def __post_init__(self) -> None:
        for name in ("generations", "trials", *(() if self.starts is None else ("starts",))):
            checked_count(getattr(self, name), name)
        if checked_count(self.offspring, "offspring", minimum=4) % 2:
            raise InputError(f"offspring is {self.offspring}, but must be even: they come in mirrored pairs.")
        if self.strategy not in (known := (GRADIENTS, *STRATEGIES)):
            raise InputError(f'"{self.strategy}" is not a strategy.{suggestion(self.strategy, known)}')
        if not fraction(self.step, "step", 10.0):
            raise InputError("step is 0, so that nothing would change. Try 0.5.")
        if self.types is not None and self.start is not None:
            raise InputError("start has its own types. Give either start or types.")
        if self.types is not None:
            is_pair = isinstance(self.types, Sequence | np.ndarray) and len(self.types) == 2
            if not is_pair or not sum(
                whole_number(each, "A number of types", 0, MOST_TYPES) for each in self.types
            ):
                raise InputError(
                    f"types is {self.types}, but must count excitatory and inhibitory types, as (3, 2)."
                )
        if not self.conditions or not all(isinstance(each, Condition) for each in self.conditions):
            raise InputError("conditions must list at least one Condition.")
        if self.bounds is not None and not hasattr(self.bounds, "items"):
            raise InputError('bounds must map names to pairs, as in {"sigma": (40*um, 120*um)}.')
        self._check_goals()
        object.__setattr__(self, "free", checked_free(self.free))
        for name in ("frozen", "masked"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, (getattr(self, name),))
        object.__setattr__(self, "device", _FAST_BATCH if self.device == "batch" else Device.of(self.device))

    def _check_goals(self) -> None:
        if self.target is not None and not (
            isinstance(self.target, Real) and np.isfinite(float(self.target))
        ):
            raise InputError(f"target is {self.target!r}, but must be a score, such as 0.95.")
        if self.max_rate is not None:
            magnitude(self.max_rate, "Hz", "max_rate", positive=True)
        if self.gradients_on not in (known := (KERNELS, "gpu", "cpu")):
            raise InputError(
                f'Gradients cannot run on "{self.gradients_on}".{suggestion(self.gradients_on, known)}'
            )

    @property
    def max_rate_Hz(self) -> float:
        """`max_rate` as a plain number, which is infinite if there is none."""
        return np.inf if self.max_rate is None else magnitude(self.max_rate, "Hz", "max_rate")

    @classmethod
    def for_task(cls, task: Task, **settings: Any) -> Search:
        """The search with ``settings``, then the task's defaults, then ours.

        Parameters
        ----------
        task : Task
            Its ``search_defaults`` are read.
        **settings
            Fields of `Search`.

        Returns
        -------
        Search

        Raises
        ------
        InputError
            If a setting is unknown, or has a value that it cannot have.
        """
        known = [field.name for field in fields(cls)]
        for name in {*settings, *task.search_defaults, *task.gradient_defaults} - set(known):
            raise InputError(f'"{name}" is not a setting of the search.{suggestion(name, known)}')
        defaults = dict(task.search_defaults)
        if settings.get("types"):
            defaults.pop("step", None)  # It suits the task's own starts, which may need only fine steps.
        if (defaults | settings).get("strategy", GRADIENTS) == GRADIENTS:
            defaults |= task.gradient_defaults
            if settings.get("start") is not None:
                defaults.pop("types", None)
            # A task's larger budget is meant for NES, unless the task names this strategy too.
            budget = defaults.get("generations", GRADIENT_GENERATIONS)
            is_meant = defaults.get("strategy") == GRADIENTS
            defaults["generations"] = budget if is_meant else min(budget, GRADIENT_GENERATIONS)
        search = cls(**defaults | settings)
        if isinstance(task, Classification | Regression) and (search.target or 0) > 1:
            raise InputError(
                f"target is {search.target:g}, but the best score of {task.name} is 1. For 95%, give 0.95."
            )
        return search

    def rounds(self) -> list[Round]:
        """The rounds of generations: after gradients a polish, and otherwise successive halving first.

        Returns
        -------
        list of Round
            They spend exactly `generations`.
        """
        if self.strategy == GRADIENTS:
            (last,) = self._polishes([_LAST_POLISH_AFTER_GRADIENTS])
            first_step = _FIRST_STEP_AFTER_GRADIENTS * self.step
            return [Round(1, self.generations - last.generations, self.trials, first_step), last]
        polishes = self._polishes(_POLISHES)
        left = self.generations - sum(polish.generations for polish in polishes)
        affordable = (
            1 if self.start else min(max(self.generations // _GENERATIONS_FOR_A_START, 1), _MOST_STARTS)
        )
        sizes = [self.starts or affordable]
        while sizes[-1] > 1:
            sizes.append(sizes[-1] // 2)
        halving = [Round(runs, left // len(sizes) // runs, self.trials, None) for runs in sizes[:-1]]
        left -= sum(each.runs * each.generations for each in halving)
        return [*halving, Round(1, left, self.trials, None), *polishes]

    def _polishes(self, shares: Sequence[tuple[float, int, float]]) -> list[Round]:
        """A round of one run for each share of the generations, multiple of trials and share of the step."""
        return [
            Round(1, int(share * self.generations), self.trials * more, self.step * smaller)
            for share, more, smaller in shares
        ]
