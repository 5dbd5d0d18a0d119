"""How a search by gradients divides its budget among starts and stages."""

from dataclasses import replace

from skeletons.control.task import Control
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.observers import input_is_spatial
from skeletons.evaluation.regression import Regression
from skeletons.evaluation.task import Task
from skeletons.evolution.settings import GRADIENT_GENERATIONS, Search
from skeletons.gradients.stages import MEAN_FIELD, SPIKING, DescentPlan

#: From random wiring, many starts look for a mechanism, and the best are then repaired in spiking networks.
_FROM_RANDOM_WIRING = (
    DescentPlan(
        kind=MEAN_FIELD,
        runs=16,
        steps=800,
        rates=(0.22, 0.08),
        early=(1, 0),
        settling=0.35,
        rate_penalty=0.2,
        progress=0.2,
    ),
    DescentPlan(
        kind=MEAN_FIELD,
        runs=8,
        steps=800,
        rates=(0.15, 0.06),
        rate_penalty=0.05,
        moves_prevalences=True,
        progress=0.5,
    ),
    DescentPlan(kind=MEAN_FIELD, runs=4, steps=600, rates=(0.09, 0.015), rate_penalty=0.03),
    DescentPlan(kind=SPIKING, runs=4, steps=120, rates=(0.08, 0.03), sharpness=3),
    DescentPlan(kind=SPIKING, runs=2, steps=500, rates=(0.06, 0.008), sharpness=3),
    # A sharp loss heeds only the trials that are nearly a tie, and so places the boundaries between classes.
    DescentPlan(kind=SPIKING, runs=2, steps=600, rates=(0.04, 0.003), sharpness=8),
)
#: One unit for each type cannot tell its neurons apart, and so cannot see targets for single neurons.
_WITHOUT_MEAN_FIELD = (
    DescentPlan(
        kind=SPIKING, runs=8, steps=100, rates=(0.45, 0.3), early=(1, 0.3), width=0.5, rate_penalty=0.02
    ),
    DescentPlan(kind=SPIKING, runs=4, steps=200, rates=(0.3, 0.15), width=0.5),
    DescentPlan(kind=SPIKING, runs=2, steps=400, rates=(0.15, 0.02), width=0.5),
)
#: Each stage of a closed loop records new episodes, so short stages keep up with where the student strays.
_IMITATING = (
    DescentPlan(kind=SPIKING, runs=4, steps=150, rates=(0.3, 0.15), rate_penalty=0.02),
    DescentPlan(kind=SPIKING, runs=2, steps=300, rates=(0.15, 0.1)),
    DescentPlan(kind=SPIKING, runs=2, steps=300, rates=(0.1, 0.05)),
    DescentPlan(kind=SPIKING, runs=2, steps=300, rates=(0.05, 0.01)),
)
_FEWEST_STEPS = 4
_GENTLE_RATE, _GENTLE_EARLY = 0.7, 0.3


def has_mean_field(task: Task, search: Search, start: Skeleton) -> bool:
    """Whether one unit for each type can see a task's targets.

    It cannot see those of single neurons, nor what the shape of the wiring makes of a spatial stimulus.
    """
    has_shapes = start.has_direction or {"sigmas", "offsets"} & set(search.free)
    if (
        has_shapes
        and not isinstance(task, Control)
        and input_is_spatial(task, start.sample().neurons.take("input"))
    ):
        return False
    return task.by_type if isinstance(task, Regression) else not isinstance(task, Control)


def gentle(plan: DescentPlan) -> DescentPlan:
    """The plan for every second start: smaller steps, and a loss on the whole trial to the end.

    Timers are found by large steps that heed the readout window alone, and memories by this plan.
    """
    (first_rate, last_rate), (first_early, last_early) = plan.rates, plan.early
    rates = _GENTLE_RATE * first_rate, _GENTLE_RATE * last_rate
    return replace(
        plan,
        rates=rates,
        settling=1.0,
        early=(max(first_early, _GENTLE_EARLY), max(last_early, _GENTLE_EARLY)),
    )


def effort_of(task: Task, search: Search) -> float:
    """The budget of a search by gradients, as a multiple of the usual one."""
    usual = Search.for_task(task)
    generation_size = search.offspring * search.trials / (usual.offspring * usual.trials)
    return float(search.generations / GRADIENT_GENERATIONS * generation_size**0.5)


def gradient_plans(task: Task, search: Search, with_mean_field: bool) -> list[DescentPlan]:
    """The stages of descent, in order. Before each, only the best runs are kept."""
    plans: tuple[DescentPlan, ...] = _FROM_RANDOM_WIRING if with_mean_field else _WITHOUT_MEAN_FIELD
    if isinstance(task, Control):
        if search.start is not None:
            return []  # Imitating a teacher would overwrite what the start does.
        plans = _IMITATING
    effort = effort_of(task, search)
    if search.start is not None:
        plans = tuple(replace(plan, runs=min(plan.runs, 4), progress=1.0) for plan in plans[1:])
    first_runs = search.starts or max(round(plans[0].runs * effort**0.5), 2)
    return [
        replace(
            plan,
            runs=min(max(round(plan.runs * first_runs / plans[0].runs), 2), first_runs),
            steps=max(round(plan.steps * effort**0.5 * min(effort, 1) ** 0.5), _FEWEST_STEPS),
        )
        for plan in plans
    ]
