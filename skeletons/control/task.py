"""Tasks in which a network moves a body by what it senses."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from copy import copy
from functools import lru_cache
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from brian2 import Quantity, ms
from matplotlib.figure import Figure

from brian2wiring import Device, InputError, Neurons, Spikes, SynapseTable, run_closed_loop
from brian2wiring.spikes import step_count
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.control.episode import Episode, Loop, World, rollout, with_choices
from skeletons.control.plots import episode_figure
from skeletons.description.layouts import Grid, Layout
from skeletons.description.parts import NeuronType
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task, Trials, matched_network

_SIGNS = ("minus", "plus")
#: The rate of an input neuron when its sense is at the end of its range.
_PEAK_HZ = 400
_MOTIONLESS_EPISODES = 10


class Control(Task):
    """A closed loop. A trial is an episode, and its score the summed reward.

    A subclass gives `senses`, `actions`, `duration` and `world`. Each sense becomes two input types, which
    fire the faster the further it is below or above the middle of its range. Each action has two output
    types, and is the difference of their activities divided by the greater.

    In a world with a discrete ``action_space``, as in Gymnasium, `actions` names the choices, and the world
    gets the number of the one whose action is greatest. Two choices may also be one action, by its sign.

    Trials hold no spikes: their ``stimuli`` are seeds, and their ``targets`` numbers of steps.
    """

    #: For each number that the world reports, a name and the range that matters.
    senses: Mapping[str, tuple[float, float]]
    #: A name for each number that the world is given.
    actions: Sequence[str]
    #: The network's time for one step of the world.
    period: Quantity = 20 * ms
    #: How late the senses are.
    delay: Quantity = 0 * ms
    #: Whether the senses keep reporting the first observation, which shows how much they matter.
    frozen_senses: bool = False
    #: For a body with two sides: each action of one side, with that of the other and +1 or -1. A rhythmic
    #: teacher then repeats it half a cycle later, with that sign, and has half as much to learn.
    mirrored_actions: Mapping[str, tuple[str, int]] = MappingProxyType({})
    layout: Layout = Grid(4, 4, per_column=8)
    evaluation_size = (100, 1)
    search_defaults: Mapping[str, Any] = MappingProxyType({"generations": 100, "offspring": 16, "trials": 2})

    @abstractmethod
    def world(self) -> World:
        """A new world for one episode. If it has a method ``close``, that is called afterwards."""

    @property
    def inputs(self) -> Mapping[str, NeuronType]:  # type: ignore[override]
        """Two types for each sense."""
        return {
            f"{name}_{sign}": NeuronType("input", per_column=1) for name in self.senses for sign in _SIGNS
        }

    @property
    def outputs(self) -> Mapping[str, NeuronType]:  # type: ignore[override]
        """Two types for each action."""
        names = (f"{name}_{sign}" for name in self.actions for sign in _SIGNS)
        return {name: NeuronType("output", per_column=1) for name in names}

    def scaled(self, observation: FloatArray) -> FloatArray:
        """The senses, with each range as -1 to 1. What lies beyond counts as the end of the range.

        Parameters
        ----------
        observation : ndarray, shape (senses,)
            What the world reports.

        Returns
        -------
        ndarray, shape (senses,)
        """
        middles, reaches = _middles_and_reaches(tuple(map(tuple, self.senses.values())))
        return np.minimum(np.maximum((observation - middles) / reaches, -1), 1)

    def firing_chances(self, observation: FloatArray, inputs: Neurons) -> FloatArray:
        """Each input neuron's chance of firing in a time step. Replace this and `inputs` for another code.

        Parameters
        ----------
        observation : ndarray, shape (senses,)
            What the world reports.
        inputs : Neurons
            The input neurons of a network.

        Returns
        -------
        ndarray, shape (input neurons,)
        """
        by_type = np.maximum(np.multiply.outer(self.scaled(observation), (-1, 1)), 0).ravel()
        return (_PEAK_HZ * float(self.dt) * by_type)[inputs.type_index]

    def loop(self, neurons: Neurons) -> Loop:
        """How a network is joined to the world.

        Parameters
        ----------
        neurons : Neurons
            Those of the network.

        Returns
        -------
        Loop
        """
        dt_ms, inputs = magnitude(self.dt, "ms", "dt"), neurons.take("input")
        return Loop(
            firing_chances=lambda observation: self.firing_chances(observation, inputs),
            n_senses=len(self.senses),
            n_actions=len(self.actions),
            n_outputs=len(neurons.take("output")),
            period=step_count(self.period, dt_ms),
            delay=round(magnitude(self.delay, "ms", "delay") / dt_ms),
            dt_ms=dt_ms,
            frozen_senses=self.frozen_senses,
        )

    @property
    def n_steps(self) -> int:
        """The steps of the world in a whole episode."""
        return round(float(self.duration) / float(self.period))

    def changed(self, **attributes: Any) -> Self:
        """A copy with other attributes, such as ``frozen_senses=True``.

        Parameters
        ----------
        **attributes
            Each must exist.

        Returns
        -------
        Control

        Raises
        ------
        InputError
            If the task has no such attribute.
        """
        other = copy(self)
        for name, value in attributes.items():
            if not hasattr(self, name):
                raise InputError(f'The task {self.name} has no attribute "{name}".')
            setattr(other, name, value)
        return other

    @contextmanager
    def opened_world(self) -> Iterator[World]:
        """A `world` that is closed afterwards."""
        world = self.world()
        try:
            yield with_choices(world, len(self.actions))
        finally:
            if hasattr(world, "close"):
                world.close()

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return Trials(Spikes(inputs, n_trials=n), np.full(n, self.n_steps), rng.integers(2**62, size=n))

    def play(
        self,
        tables: Sequence[SynapseTable],
        trials: Sequence[Trials],
        device: Device,
        noise: float,
        seed: Seed,
    ) -> list[list[Episode]]:
        """The episodes of each network."""
        wanted = [
            (table, int(start), int(steps))
            for table, each in zip(tables, trials, strict=True)
            for start, steps in zip(np.asarray(each.stimuli), each.targets, strict=True)
        ]
        # Each world takes memory, and only Brian2 gains from having many at once.
        at_once = 1 if device.name == "batch" else 10
        episodes = (
            episode
            for k in range(0, len(wanted), at_once)
            for episode in self._run(wanted[k : k + at_once], device, noise, child(seed, k), "output")
        )
        return [[next(episodes) for _ in each.targets] for each in trials]

    def episode(self, table: SynapseTable, device: str | Device = "numpy", seed: Seed = 0) -> Any:
        """One whole episode of a network, with every neuron's spikes.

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
        Episode
        """
        start, table = int(generator(seed).integers(2**62)), matched_network(self, table)
        return self._run([(table, start, self.n_steps)], Device.of(device), 0.0, seed, None)[0]

    def _begin(self, world: Any, neurons: Neurons, seed: int, n_steps: int) -> Episode:
        return Episode(world, self.loop(neurons), seed, n_steps)

    def _run(
        self,
        wanted: Sequence[tuple[SynapseTable, int, int]],
        device: Device,
        noise: float,
        seed: Seed,
        record: str | None,
    ) -> list[Episode]:
        with ExitStack() as worlds:
            episodes = [
                self._begin(worlds.enter_context(self.opened_world()), table.neurons, start, steps)
                for table, start, steps in wanted
            ]
            options: dict[str, Any] = {"dt": self.dt, "record": record, "noise": noise, "seed": seed}
            tables = [table for table, _, _ in wanted]
            run_closed_loop(tables, episodes, self.period, self.duration, device=device, **options)
        return episodes

    def readout(self, outputs: Sequence[Episode]) -> FloatArray:  # type: ignore[override]
        """A row for each episode: its reward, and whether it lasted."""
        return np.array([(episode.reward, not episode.has_failed) for episode in outputs])

    def score(self, responses: np.ndarray, targets: np.ndarray) -> FloatArray:
        return responses[:, 0]

    def measures(self, responses: np.ndarray, trials: Trials) -> dict[str, float]:
        return {"episodes that lasted": float(responses[:, 1].mean())}

    def baselines(self, trials: Trials) -> dict[str, float]:
        """The body that is never moved, or always the first choice, on the first few of these starts."""
        rewards, rest = [], np.zeros(len(self.actions))
        for start in np.asarray(trials.stimuli)[:_MOTIONLESS_EPISODES]:
            with self.opened_world() as world:
                rewards.append(rollout(world, int(start), len(self.senses), self.n_steps, lambda _: rest)[1])
        return {"motionless": float(np.mean(rewards))}

    def figure(self, table: SynapseTable, device: str | Device = "numpy", seed: Seed = 0) -> Figure:
        """The spikes, senses and actions of one episode."""
        table = matched_network(self, table)
        episode = self.episode(table, device, seed)
        senses = dict(zip(self.senses, self.scaled(np.array(episode.observations)).T, strict=True))
        return episode_figure(episode, table.neurons, self.loop(table.neurons), senses, self.actions)

    def check_definition(self) -> None:
        for name in ("senses", "actions", "duration"):
            if not hasattr(self, name):
                raise InputError(f"The task {self.name} lacks its attribute {name}.")
        ranges = list(self.senses.values()) if isinstance(self.senses, Mapping) else []
        if not ranges or not all(
            np.shape(pair) == (2,) and -np.inf < pair[0] < pair[1] < np.inf for pair in ranges
        ):
            raise InputError(
                f'The senses of {self.name} must map names to finite ranges, as in {{"angle": (-0.2, 0.2)}}.'
            )
        if isinstance(self.actions, str) or not len(self.actions):
            raise InputError(f'The actions of {self.name} must be a list of names, as in ["force"].')
        mirrored = [*self.mirrored_actions, *(other for other, _ in self.mirrored_actions.values())]
        if not set(mirrored) <= set(self.actions) or len(set(mirrored)) < len(mirrored):
            raise InputError(f"The mirrored_actions of {self.name} must name its actions, each at most once.")
        magnitude(self.period, "ms", f"The period of {self.name}", positive=True)
        magnitude(self.delay, "ms", f"The delay of {self.name}")
        sizes = {kind.per_column for kind in self.outputs.values()}
        if len(sizes) != 1 or len(self.outputs) != 2 * len(self.actions):
            raise InputError(f"The task {self.name} needs two output types for each action, all of one size.")

    def check(self, skeleton: Skeleton) -> None:
        super().check(skeleton)
        inputs, outputs = len(self.inputs), len(self.outputs)
        if skeleton.roles[:inputs] + skeleton.roles[-outputs:] != ("input",) * inputs + ("output",) * outputs:
            raise InputError(
                f"A skeleton for {self.name} must list its inputs, then recurrent types, then its outputs."
            )
        if len({kind.per_column for kind in skeleton.kinds[-outputs:]}) != 1:
            raise InputError(f"In a skeleton for {self.name}, all output types must have one per_column.")


@lru_cache(maxsize=16)
def _middles_and_reaches(ranges: tuple[tuple[float, float], ...]) -> tuple[FloatArray, FloatArray]:
    low, high = np.array(ranges, float).T
    return (low + high) / 2, (high - low) / 2
