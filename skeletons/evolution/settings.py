"""The settings of a search, and the rounds into which they divide it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from brian2wiring import Device, InputError
from brian2wiring.errors import suggestion
from brian2wiring.neurons import Models
from brian2wiring.support.quantities import fraction, whole_number
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task
from skeletons.evolution.strategies import STRATEGIES
from skeletons.robustness.conditions import CLEAN, Condition

_GENERATIONS_FOR_A_START = 100
_MOST_STARTS = 16
#: The share of all generations, the multiple of trials and the multiple of the step in each polish.
_POLISHES = ((0.2, 2, 0.6), (0.1, 4, 0.3))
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
    """How to search. Each field is also a keyword of `evolve`."""

    #: In all, over every start and the polishing. A generation tries ``offspring`` skeletons.
    generations: int = 2400
    offspring: int = 32
    #: For each offspring. Polishing uses two and then four times as many.
    trials: int = 48
    #: By default one for every 100 generations, up to 16, or one if ``start`` is given.
    starts: int | None = None
    #: ``"nes"`` or ``"cma"``.
    strategy: str = "nes"
    #: The first standard deviation of the offspring, in logits of a probability.
    step: float = 0.6
    #: Numbers of excitatory and inhibitory types to wire at random, in place of the task's own starts.
    types: tuple[int, int] | None = None
    #: A skeleton to improve, in place of the task's own starts. It gets no curriculum.
    start: Skeleton | None = None
    #: Neuron models for all, or by type or role.
    models: Models | None = None
    #: Patterns of parameter names, as `SearchSpace` explains.
    frozen: Sequence[str] = ()
    masked: Sequence[str] = ()
    tied: Sequence[Sequence[str]] = ()
    #: Whether probabilities make up for a change of weights, σ or prevalences, as `SearchSpace` explains.
    keep_drive: bool = True
    #: Generations take turns among these, which breeds robustness.
    conditions: Sequence[Condition] = (CLEAN,)
    device: str | Device = _FAST_BATCH

    def __post_init__(self) -> None:
        for name in ("generations", "trials", *(() if self.starts is None else ("starts",))):
            whole_number(getattr(self, name), name)
        if whole_number(self.offspring, "offspring", minimum=4) % 2:
            raise InputError(f"offspring is {self.offspring}, but must be even: they come in mirrored pairs.")
        if self.strategy not in STRATEGIES:
            raise InputError(f'"{self.strategy}" is not a strategy.{suggestion(self.strategy, STRATEGIES)}')
        if not fraction(self.step, "step", 10.0):
            raise InputError("step is 0, so that nothing would change. Try 0.5.")
        if self.types is not None and self.start is not None:
            raise InputError("start has its own types. Give either start or types.")
        if self.types is not None and (len(self.types) != 2 or min(self.types) < 0 or not sum(self.types)):
            raise InputError(
                f"types is {self.types}, but must count excitatory and inhibitory types, as (3, 2)."
            )
        if not self.conditions or not all(isinstance(each, Condition) for each in self.conditions):
            raise InputError("conditions must list at least one Condition.")
        for name in ("frozen", "masked"):
            if isinstance(getattr(self, name), str):
                object.__setattr__(self, name, (getattr(self, name),))
        object.__setattr__(self, "device", _FAST_BATCH if self.device == "batch" else Device.of(self.device))

    @classmethod
    def for_task(cls, task: Task, **settings: Any) -> Search:
        """``settings``, then the task's defaults, then ours."""
        known = [field.name for field in fields(cls)]
        for name in {*settings, *task.search_defaults} - set(known):
            raise InputError(f'"{name}" is not a setting of the search.{suggestion(name, known)}')
        defaults = dict(task.search_defaults)
        if settings.get("types"):
            defaults.pop("step", None)  # It suits the task's own starts, which may need only fine steps.
        return cls(**defaults | settings)

    def rounds(self) -> list[Round]:
        """Successive halving, with as many generations for each round as for any other, then polishing."""
        polishes = [
            Round(1, int(share * self.generations), self.trials * more, self.step * smaller)
            for share, more, smaller in _POLISHES
        ]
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
