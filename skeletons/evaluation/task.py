"""What a task must say so that skeletons can be scored on it and evolved for it."""

from __future__ import annotations

import hashlib
import logging
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from brian2 import Quantity, ms, pA, um
from matplotlib.figure import Figure
from scipy.special import expit

from brian2wiring import Device, InputError, Neurons, Spikes, SynapseTable, simulate_many
from brian2wiring.errors import counted, require_instance
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed, generator
from skeletons.description.layouts import Grid, Layout, is_layout_of_paper
from skeletons.description.parts import NeuronType, Weights
from skeletons.description.sheets import Areas, Sheet, Unplaced
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.matching import in_order_of_task
from skeletons.evaluation.plots import trial_rasters

_logger = logging.getLogger("brian2wiring.skeletons")


@dataclass(frozen=True)
class Trials:
    """The input spikes of some trials, and the right answer to each."""

    inputs: Spikes
    #: One entry, or one row, for each trial.
    targets: np.ndarray
    #: Whatever the spikes encode, for baselines and figures.
    stimuli: np.ndarray | None = None

    def __post_init__(self) -> None:
        if isinstance(self.targets, list | tuple) and all(np.isscalar(each) for each in self.targets):
            object.__setattr__(self, "targets", np.array(self.targets))


class Task(ABC):
    """A task gives `layout`, `duration`, `inputs` and `outputs`, and writes `trials`, `readout` and `score`.

    The rest has defaults. `Classification` and `Regression` also bring readout, score, and a loss whose
    gradient a search can follow. So does `Control`, for closed loops. Any other task gets NES alone.
    """

    layout: Layout
    duration: Quantity
    #: The input and output types, in the order of the task's channels and classes. A skeleton's types are
    #: matched to them by name if they have these names, and else by their order.
    inputs: Mapping[str, NeuronType]
    outputs: Mapping[str, NeuronType]
    dt: Quantity = 1 * ms
    #: How many excitatory and inhibitory types a search starts with. Unless a task sets this, a search by
    #: gradients takes 6 and 4, or as many as a minicolumn holds.
    recurrent_types: tuple[int, int] = (3, 2)
    #: The neurons of each of those types, in a layout that has no minicolumns.
    neurons_per_type: int = 40
    #: The score of a random output, which is 0 on the common scale.
    chance: float = 0.0
    #: The names of the classes, if targets are class numbers.
    classes: Sequence[str] = ()
    #: The fresh networks, and the fresh trials for each, behind a published score.
    evaluation_size: tuple[int, int] = (50, 100)
    #: Fields of `Search` for which this task knows better than the defaults.
    search_defaults: Mapping[str, Any] = MappingProxyType({})
    #: Those that differ again in a search by gradients.
    gradient_defaults: Mapping[str, Any] = MappingProxyType({})

    @property
    def name(self) -> str:
        """How figures and messages call the task."""
        return type(self).__name__.lower()

    @abstractmethod
    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        """``n`` fresh trials for a network's input neurons, with all chance taken from ``rng``.

        Parameters
        ----------
        inputs : Neurons
            The input neurons of a network, ordered by type and then by minicolumn.
        n : int
            The number of trials.
        rng : numpy.random.Generator
            The only source of chance.

        Returns
        -------
        Trials
        """

    @abstractmethod
    def readout(self, outputs: Spikes) -> np.ndarray:
        """The network's response in each trial, from the spikes of its output neurons.

        Parameters
        ----------
        outputs : Spikes
            The spikes of the output neurons, in all trials.

        Returns
        -------
        ndarray
            One entry or row for each trial.
        """

    @abstractmethod
    def score(self, responses: np.ndarray, targets: np.ndarray) -> FloatArray:
        """How good each trial's response is. Higher is better, and the common scale takes 1 as best.

        Parameters
        ----------
        responses : ndarray
            The result of `readout`.
        targets : ndarray
            The right answers, from `Trials`.

        Returns
        -------
        ndarray, shape (trials,)
        """

    def fitness(self, outputs: Spikes, trials: Trials, progress: float) -> float:
        """What a search climbs; by default the mean score. ``progress``, from 0 to 1, allows a curriculum.

        Parameters
        ----------
        outputs : Spikes
            The spikes of the output neurons, in all trials.
        trials : Trials
            The trials that were posed.
        progress : float
            How far the search has come, from 0 to 1.

        Returns
        -------
        float
        """
        return float(np.mean(self.score(self.readout(outputs), trials.targets)))

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """The trials that a generation shares. They may be chosen to teach more than `trials` do.

        Parameters
        ----------
        inputs : Neurons
            The input neurons of a network, ordered by type and then by minicolumn.
        n : int
            The number of trials.
        rng : numpy.random.Generator
            The only source of chance.
        progress : float
            How far the search has come, from 0 to 1.

        Returns
        -------
        Trials
        """
        return self.trials(inputs, n, rng)

    def baselines(self, trials: Trials) -> dict[str, float]:
        """The scores of simple strategies on these trials, by name.

        Parameters
        ----------
        trials : Trials
            The trials that were posed.

        Returns
        -------
        dict
        """
        return {"chance": self.chance} if self.chance else {}

    def measures(self, responses: np.ndarray, trials: Trials) -> dict[str, float]:
        """Further figures to report beside the score, by name.

        Parameters
        ----------
        responses : ndarray
            The result of `readout`.
        trials : Trials
            The trials that were posed.

        Returns
        -------
        dict
        """
        return {}

    def play(
        self,
        tables: Sequence[SynapseTable],
        trials: Sequence[Trials],
        device: Device,
        noise: float,
        seed: Seed,
    ) -> list[Any]:
        """Run each network on its trials, for `readout` and `fitness`. A closed loop replaces this.

        Parameters
        ----------
        tables : sequence of SynapseTable
            The networks.
        trials : sequence of Trials
            The trials of each network.
        device : Device
            Where they run.
        noise : float
            Each transmitted spike is scaled by 1 ± this.
        seed : int or SeedSequence
            One seed gives one result.

        Returns
        -------
        list
            For each network, what `readout` takes.
        """
        inputs = [each.inputs for each in trials]
        return simulate_many(
            tables, self.duration, inputs, device=device, dt=self.dt, record="output", noise=noise, seed=seed
        )

    def figure(self, table: SynapseTable, device: str | Device = "numpy", seed: Seed = 0) -> Figure:
        """A picture of one network at work; by default, rasters of a few trials.

        Parameters
        ----------
        table : SynapseTable
            A network.
        device : str or Device, default "numpy"
            Where the networks run.
        seed : int or SeedSequence, default 0
            One seed gives one result.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return trial_rasters(self, matched_network(self, table), device, seed)

    def blank(self, excitatory: int, inhibitory: int) -> Skeleton:
        """A skeleton for this task with types E1… and I1…, the paper's weights for timing, and no wiring.

        Random starts are wired from it. A task overrides it to give them models, background or projections.

        Parameters
        ----------
        excitatory : int
            The number of excitatory types.
        inhibitory : int
            The number of inhibitory types.

        Returns
        -------
        Skeleton
        """
        sizes: dict[str, Any] = {"prevalence": 1.0}
        if isinstance(self.layout, Sheet | Areas | Unplaced):
            sizes = {"count": self.neurons_per_type, "area": next(iter(self.inputs.values())).area}
        recurrent = {f"E{k + 1}": NeuronType("excitatory", **sizes) for k in range(excitatory)}
        recurrent |= {f"I{k + 1}": NeuronType("inhibitory", **sizes) for k in range(inhibitory)}
        types, sigma = (
            {**self.inputs, **recurrent, **self.outputs},
            None if self.layout == Unplaced() else 77.7 * um,
        )
        return Skeleton(types, {}, sigma, Weights(14.6 * pA, 15.49 * pA, 6.92 * pA), layout=self.layout)

    def start(self, rng: np.random.Generator) -> Skeleton:
        """Where a search begins, unless it is given a start or numbers of types. By default, random wiring.

        Parameters
        ----------
        rng : numpy.random.Generator
            The only source of chance.

        Returns
        -------
        Skeleton
        """
        return self.random_start(*self.recurrent_types, rng)

    def random_start(self, excitatory: int, inhibitory: int, rng: np.random.Generator) -> Skeleton:
        """Weak random wiring, in which some excitatory types can keep themselves firing, and so remember.

        Any input sets the first type off for good. Each other remembers in half of all starts, since a
        task that needs no memory is hindered by it. A search by gradients needs no such help, and draws all
        logits independently, unless a task overrides this method or `start`.

        Parameters
        ----------
        excitatory : int
            The number of excitatory types.
        inhibitory : int
            The number of inhibitory types.
        rng : numpy.random.Generator
            The only source of chance.

        Returns
        -------
        Skeleton
        """
        blank = self.blank(excitatory, inhibitory)
        is_input, excites, is_output = (np.equal(blank.roles, r) for r in ("input", "excitatory", "output"))
        logits = rng.normal(-5, 1.5, blank.allowed.shape) + 3.5 * is_input[:, None] + 2.5 * is_output
        first, remembers = len(self.inputs), excites & (rng.random(len(excites)) < 0.5)
        logits[is_input, first] = logits[first, first] = logits[remembers, remembers] = 0.0
        return blank.with_values(probabilities=expit(np.clip(logits, -7, 3)) * blank.allowed)

    def constraints(self, start: Skeleton) -> tuple[list[str], list[list[str]]]:
        """What a search from ``start`` masks and ties, beside what it is told to; see `SearchSpace`.

        Parameters
        ----------
        start : Skeleton
            Where the search begins.

        Returns
        -------
        masked, tied : list
        """
        return [], []

    def check_definition(self) -> None:
        """Refuse a task that lacks what its kind of task needs."""
        return

    def check_targets(self, targets: np.ndarray) -> None:
        """Refuse targets that this kind of task cannot score.

        Parameters
        ----------
        targets : ndarray
            Those of some trials.
        """
        return

    def check(self, skeleton: Skeleton) -> None:
        """Refuse a skeleton that has other input or output types than the task needs.

        Parameters
        ----------
        skeleton : Skeleton
            The skeleton to check.

        Raises
        ------
        InputError
            With the numbers that are needed.
        """
        require_instance(skeleton, Skeleton, "skeleton", "a Skeleton, as from Skeleton.load(file)")
        for role, needed in (("input", self.inputs), ("output", self.outputs)):
            if skeleton.roles.count(role) != len(needed):
                raise InputError(
                    f"The task {self.name} needs {counted(len(needed), f'{role} type')}, "
                    f"but the skeleton has {skeleton.roles.count(role)}."
                )


def matched_skeleton(task: Task, skeleton: Skeleton, layout: Layout | None = None) -> Skeleton:
    """The skeleton with its input and output types in the task's order, once the task has checked it.

    A warning names what the task overrules. Networks are drawn in ``layout``, by default the task's.
    """
    require_instance(skeleton, Skeleton, "skeleton", "a Skeleton, as from Skeleton.load(file)")
    order = in_order_of_task(
        dict(zip(skeleton.names, skeleton.roles, strict=True)), task.inputs, task.outputs
    )
    if order != list(skeleton.names):
        skeleton = skeleton.replace(types={name: skeleton.types[name] for name in order})
    task.check(skeleton)
    layout, own = task.layout if layout is None else layout, skeleton.layout
    if (
        not is_layout_of_paper(own)
        and own != layout
        and not (isinstance(own, Grid) and getattr(layout, "periodic", False))
    ):
        _logger.warning(f"The skeleton has {own}, but {task.name} draws its networks with {layout}.")
        skeleton = skeleton.replace(layout=layout)
    if skeleton.dt_ms not in (None, dt_ms := magnitude(task.dt, "ms", "dt")):
        _logger.warning(
            f"The skeleton is meant for steps of {skeleton.dt_ms:g} ms, but {task.name} runs in steps of "
            f"{dt_ms:g} ms. To change that, set the task's dt."
        )
        skeleton = skeleton.replace(dt=task.dt)
    return skeleton


def matched_network(task: Task, table: SynapseTable) -> SynapseTable:
    """The network with the neurons of its input and output types in the task's order."""
    neurons = table.neurons
    order = in_order_of_task(dict(zip(neurons.type, neurons.role, strict=True)), task.inputs, task.outputs)
    if order == list(neurons.types):
        return table
    place = np.array([order.index(name) for name in neurons.types])[neurons.type_index]
    return table.keep_neurons(np.argsort(place, kind="stable"))


def overrides(task: Task, member: str) -> bool:
    """Whether the task has its own version of a member of `Task`."""
    return member in vars(task) or getattr(type(task), member) is not getattr(Task, member)


def task_fingerprint(task: Task, skeleton: Skeleton) -> str:
    """How a checkpoint knows a task: by its name, its plain attributes and a draw of its trials."""
    spikes = task.trials(skeleton.sample(task.layout).neurons.take("input"), 4, generator(0)).inputs
    plain = sorted(
        (name, value) for name, value in vars(task).items() if isinstance(value, int | float | str)
    )
    drawn = repr((plain, spikes.time_ms.tolist(), spikes.neuron.tolist())).encode()
    return f"{task.name}, {float(task.duration):g} s, trials {hashlib.sha256(drawn).hexdigest()[:8]}"
