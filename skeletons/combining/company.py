"""One part of a combined skeleton at its task, while the other parts get the input of theirs."""

from __future__ import annotations

import glob
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from brian2 import um

from brian2wiring import InputError, Neurons, Spikes, UnsupportedError
from brian2wiring.errors import counted, require_instance, suggestion
from skeletons.combining.names import parts_of, types_of
from skeletons.combining.superposing import Setting
from skeletons.description.layouts import Coordinates
from skeletons.description.projections import GapJunctions
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.checking import checked_task, checked_trials
from skeletons.evaluation.matching import in_order_of_task
from skeletons.evaluation.task import Task, Trials, overrides
from skeletons.evolution.search import Evolution, evolve
from skeletons.parameters import checked_free, parameters_of
from skeletons.sampling.laws import PairLaws
from skeletons.sampling.scaling import at_its_size


class Part:
    """One part of a combined skeleton, as a task and a skeleton that `evaluate` and the like take.

    An input that parts share carries the spikes of this part's task, or else those of the first busy one.

    Parameters
    ----------
    combined : Skeleton
        A result of `combine`.
    name : str
        The part that is scored.
    tasks : Mapping[str, Task]
        The task of that part, and of each other that is to be busy. The rest get no input of their own.

    Attributes
    ----------
    task : Task
        The part's task on the combined layout, whose trials also hold the input of the busy parts.
    skeleton : Skeleton
        The combined skeleton without the output types of the other parts, which act on nothing.

    Raises
    ------
    InputError
        If a name is not a part, or a part does not fit its task.
    UnsupportedError
        If a task is a closed loop.
    """

    def __init__(self, combined: Skeleton, name: str, tasks: Mapping[str, Task]) -> None:
        require_instance(combined, Skeleton, "combined", "a Skeleton, as from combine")
        if not (known := parts_of(combined)):
            raise InputError(
                "The skeleton has no parts, whose types are called PART.TYPE. combine makes one."
            )
        if not isinstance(tasks, Mapping) or name not in tasks:
            raise InputError(f'tasks must give the task of "{name}", as in {{"{name}": Timing()}}.')
        for part, task in tasks.items():
            if part not in known:
                raise InputError(f'"{part}" is not a part of the skeleton.{suggestion(part, known)}')
            _check_can_share(checked_task(task), tasks[name])
        self._combined, self._own = combined, types_of(combined, name)
        self._idle_outputs = [
            each for each, kind in combined.types.items() if kind.role == "output" and each not in self._own
        ]
        self.skeleton = _without(combined, self._idle_outputs)
        jobs = [
            _Job(tasks[part], _ends(combined, part, tasks[part], "input")) for part in {name: None, **tasks}
        ]
        self.task = _in_company(jobs, self.skeleton, _ends(combined, name, tasks[name], "output"))

    def evolve(self, **arguments: Any) -> Evolution:
        """Search on from this part's own wiring. The other parts and the cross-talk stay as they are.

        So do the numbers of neurons, and the weights and σ unless ``free`` names them.

        Parameters
        ----------
        **arguments
            Those of `evolve`, but for ``start``.

        Returns
        -------
        Evolution
            Its skeleton is the whole combined one.
        """
        given = arguments.get("frozen", ())
        frozen = [*([given] if isinstance(given, str) else given), *self._frozen(arguments.get("free", ()))]
        arguments.update(start=self.skeleton, frozen=frozen)
        found = evolve(self.task, **arguments)
        return replace(found, skeleton=self._whole(found.skeleton))

    def _frozen(self, free: Any) -> Iterator[str]:
        """The patterns of all parameters that another part depends on."""
        skeleton = at_its_size(self.skeleton)
        parameters = parameters_of(skeleton, PairLaws.of(skeleton), checked_free(free))
        for kind in ("prevalences", "sigma", "weights"):
            yield from parameters[kind].names
        for name, role in zip(skeleton.names, skeleton.roles, strict=True):
            if name not in self._own:
                yield f"*.{glob.escape(name)}.*"
                yield from [f"*.{glob.escape(name)}"] * (role != "input")

    def _whole(self, found: Skeleton) -> Skeleton:
        """A skeleton like `skeleton`, with the other parts' outputs wired in again."""
        combined = at_its_size(self._combined)
        places = np.ix_(*[[combined.names.index(name) for name in found.names]] * 2)
        probabilities, sigma_um = combined.probabilities.copy(), combined.sigma_um.copy()
        probabilities[places], sigma_um[places] = found.probabilities, found.sigma_um
        onto_outputs = _narrowed(combined.projections, combined, list(combined.names), self._idle_outputs)
        whole = combined.replace(
            types=combined.types | found.types, projections=[*found.projections, *onto_outputs]
        )
        return whole.with_values(probabilities, sigma_um=sigma_um if combined.has_sigma else None)


class _Job(NamedTuple):
    """A task, and for each of its channels the type's name in the combined skeleton and alone."""

    task: Task
    channels: dict[str, str]

    def inputs_among(self, inputs: Neurons) -> tuple[np.ndarray, Neurons]:
        """The places of its input neurons, and those neurons as the task would meet them alone."""
        places = inputs.indices(list(self.channels))
        own = inputs.take(places)
        return places, own.replace(type=[self.channels[name] for name in own.type])


class _InCompany:
    """Comes before a task's own class, and adds the input of other tasks to its trials."""

    _jobs: list[_Job]

    @property
    def name(self) -> str:
        return self._jobs[0].task.name

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return self._joined(inputs, n, rng, lambda own: self._jobs[0].task.trials(own, n, rng))

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        return self._joined(
            inputs, n, rng, lambda own: self._jobs[0].task.search_trials(own, n, rng, progress)
        )

    def baselines(self, trials: Trials) -> dict[str, float]:
        return self._jobs[0].task.baselines(self._alone(trials))

    def measures(self, responses: np.ndarray, trials: Trials) -> dict[str, float]:
        return self._jobs[0].task.measures(responses, self._alone(trials))

    def _joined(
        self, inputs: Neurons, n: int, rng: np.random.Generator, own_trials: Callable[[Neurons], Trials]
    ) -> Trials:
        is_taken, drawn, parts = np.zeros(len(inputs), bool), list[Trials](), []
        for job in self._jobs:
            places, own = job.inputs_among(inputs)
            drawn.append(
                checked_trials(job.task, job.task.trials(own, n, rng) if drawn else own_trials(own), n)
            )
            spikes = drawn[-1].inputs
            neuron = inputs.named(spikes.neurons.name)[spikes.neuron]
            parts.append(np.stack([neuron, spikes.time_ms, spikes.trial])[:, ~is_taken[neuron]])
            is_taken[places] = True
        return replace(drawn[0], inputs=Spikes(inputs, *np.concatenate(parts, axis=1), n_trials=n))

    def _alone(self, trials: Trials) -> Trials:
        return replace(trials, inputs=trials.inputs.of(list(self._jobs[0].channels)))


def _in_company(jobs: list[_Job], skeleton: Skeleton, outputs: Mapping[str, str]) -> Task:
    """The first job's task for the whole skeleton. It stays of its class, which decides its loss."""
    alone = jobs[0].task
    task: Any = object.__new__(type(type(alone).__name__, (_InCompany, type(alone)), {}))
    vars(task).update(
        vars(alone),
        _jobs=jobs,
        layout=skeleton.layout,
        inputs={name: kind for name, kind in skeleton.types.items() if kind.role == "input"},
        outputs={name: skeleton.types[name] for name in outputs},
    )
    return task


def _check_can_share(task: Task, scored: Task) -> None:
    if overrides(task, "play"):
        raise UnsupportedError(f"The task {task.name} runs its networks itself, and so cannot share one.")
    if task.dt != scored.dt:
        raise InputError(
            f"The task {task.name} has steps of {task.dt}, and {scored.name} of {scored.dt}. "
            "Give them the same."
        )


def _ends(combined: Skeleton, part: str, task: Task, role: str) -> dict[str, str]:
    """The part's types of one role in the task's order, by their names in the skeleton and alone."""
    own = {
        alone: name for name, alone in types_of(combined, part).items() if combined.types[name].role == role
    }
    needed = len(task.inputs if role == "input" else task.outputs)
    if len(own) != needed:
        raise InputError(
            f"The task {task.name} needs {counted(needed, f'{role} type')}, but {part} has {len(own)}."
        )
    return {
        own[alone]: alone for alone in in_order_of_task(dict.fromkeys(own, role), task.inputs, task.outputs)
    }


def _without(skeleton: Skeleton, outputs: list[str]) -> Skeleton:
    kept = [name for name in skeleton.names if name not in outputs]
    places = np.ix_(*[np.isin(skeleton.names, kept)] * 2)
    layout = skeleton.layout
    if isinstance(layout, Coordinates):
        layout = Coordinates({name: layout.points_um[name] * um for name in kept})
    junctions = _narrowed(skeleton.gap_junctions, skeleton, list(skeleton.names), outputs)
    if junctions or _narrowed(skeleton.gap_junctions, skeleton, outputs, list(skeleton.names)):
        raise UnsupportedError("The outputs of another part have gap junctions, and so cannot be left out.")
    reduced = skeleton.replace(
        types={name: skeleton.types[name] for name in kept},
        probabilities=skeleton.probabilities[places],
        sigma=1 * um if skeleton.has_sigma else None,
        projections=_narrowed(skeleton.projections, skeleton, kept, kept),
        layout=layout,
    )
    return reduced.with_values(sigma_um=skeleton.sigma_um[places] if skeleton.has_sigma else None)


def _narrowed(
    settings: tuple[Setting, ...], skeleton: Skeleton, sources: list[str], targets: list[str]
) -> list[Setting]:
    """Each of the settings, as far as it concerns some types."""
    names, narrowed = np.array(skeleton.names), []
    for each in settings:
        source = skeleton.wirings._types(each.source, "") & np.isin(names, sources)
        target = skeleton.wirings._types(each.target, "") & np.isin(names, targets)
        if (
            source.any()
            and target.any()
            and (isinstance(each, GapJunctions) or skeleton.allowed[source][:, target].any())
        ):
            narrowed.append(replace(each, source=names[source].tolist(), target=names[target].tolist()))
    return narrowed
