"""The task: walk along x for 250 steps, with senses that come late."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import ExitStack
from types import MappingProxyType

import numpy as np
from brian2 import Quantity, ms, pA, um
from matplotlib.figure import Figure

from brian2wiring import Device, InputError, Neurons, Spikes, SynapseTable, run_closed_loop
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed, child, generator
from skeletons import Line, NeuronType, Skeleton, Task, Trials, Weights
from tasks.ant import rhythm
from tasks.ant.body import borrowed_body
from tasks.ant.coding import MUSCLES, N_OUTPUTS, NEURONS_FOR_A_MUSCLE, NEURONS_FOR_A_SENSE, PERIOD_MS, SENSES
from tasks.ant.episode import Episode

_STEPS, _FIRST_SEARCH_STEPS = 250, 150
_DELAY = 60 * ms
_MOTIONLESS_EPISODES = 10


class Ant(Task):
    """A trial is an episode, and its score the summed reward. ``delay`` and ``frozen_senses`` make controls.

    Trials hold no spikes: their ``stimuli`` are seeds, and their ``targets`` numbers of steps.

    Parameters
    ----------
    delay : Quantity, default 60 * ms
        How late the senses are.
    frozen_senses : bool, default False
        Whether the senses keep reporting the first posture.
    """

    layout = Line(660 * um, recurrent=250)
    duration = _STEPS * PERIOD_MS * ms
    inputs = MappingProxyType({name: NeuronType("input", per_column=NEURONS_FOR_A_SENSE) for name in SENSES})
    outputs = MappingProxyType(
        {name: NeuronType("output", per_column=NEURONS_FOR_A_MUSCLE, position=330 * um) for name in MUSCLES}
    )
    evaluation_size = (100, 1)
    search_defaults = MappingProxyType(
        {"generations": 300, "offspring": 24, "trials": 1, "starts": 1, "step": 0.3}
    )

    def __init__(self, delay: Quantity = _DELAY, frozen_senses: bool = False) -> None:
        self.delay_ms, self.frozen_senses = round(magnitude(delay, "ms", "delay")), frozen_senses

    def trials(self, inputs: Neurons, n: int, rng: np.random.Generator) -> Trials:
        return Trials(Spikes(inputs, n_trials=n), np.full(n, _STEPS), rng.integers(2**62, size=n))

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """Short episodes at first, and whole ones from half way on."""
        steps = round(np.interp(progress, [0, 0.5], [_FIRST_SEARCH_STEPS, _STEPS]))
        return Trials(Spikes(inputs, n_trials=n), np.full(n, steps), rng.integers(2**62, size=n))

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

    def episode(self, table: SynapseTable, device: str | Device = "numpy", seed: Seed = 0) -> Episode:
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
        start = int(generator(seed).integers(2**62))
        return self._run([(table, start, _STEPS)], Device.of(device), 0.0, seed, None)[0]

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
                Episode(
                    worlds.enter_context(borrowed_body()), start, steps, self.delay_ms, self.frozen_senses
                )
                for _, start, steps in wanted
            ]
            tables, period = [table for table, _, _ in wanted], PERIOD_MS * ms
            run_closed_loop(
                tables, episodes, period, self.duration, device=device, record=record, noise=noise, seed=seed
            )
        return episodes

    def readout(self, outputs: Sequence[Episode]) -> FloatArray:  # type: ignore[override]
        """A row for each episode: reward, distance and speed."""
        return np.array([(episode.reward, episode.distance, episode.speed) for episode in outputs])

    def score(self, responses: np.ndarray, targets: np.ndarray) -> FloatArray:
        return responses[:, 0]

    def measures(self, responses: np.ndarray, trials: Trials) -> dict[str, float]:
        return {"distance (m)": float(responses[:, 1].mean()), "speed (m/s)": float(responses[:, 2].mean())}

    def baselines(self, trials: Trials) -> dict[str, float]:
        """The ant whose outputs never fire, on the first few of these starts."""
        rewards, silence = [], np.zeros((PERIOD_MS, N_OUTPUTS), bool)
        for start in np.asarray(trials.stimuli)[:_MOTIONLESS_EPISODES]:
            with borrowed_body() as body:
                episode = Episode(body, int(start), _STEPS, self.delay_ms)
                while episode.act(silence):
                    pass
            rewards.append(episode.reward)
        return {"motionless": float(np.mean(rewards))}

    def figure(self, table: SynapseTable, device: str | Device = "numpy", seed: Seed = 0) -> Figure:
        """The raster, angles and torques of one episode."""
        from tasks.ant.pictures import episode_figure

        return episode_figure(self.episode(table, device, seed), table.neurons)

    def start(self, rng: np.random.Generator) -> Skeleton:
        return rhythm.motif().rough_copy(self, rng)

    def random_start(self, excitatory: int, inhibitory: int, rng: np.random.Generator) -> Skeleton:
        """Weak random wiring at the paper's σ and weights, with the outputs anywhere on the line."""
        start = super().random_start(excitatory, inhibitory, rng)
        probabilities = np.array(start.probabilities)
        probabilities[: len(SENSES)] = 0.5 * _own_types(start)
        return start.replace(sigma=80 * um, weights=Weights(4.75 * pA, 4.5 * pA, 2.3 * pA)).with_values(
            probabilities=probabilities, positions_um=start.positions_um * rng.uniform(0, 2, len(start.names))
        )

    def constraints(self, start: Skeleton) -> tuple[list[str], list[list[str]]]:
        """Each sense feeds its own type only. The rhythm generator also keeps its symmetries."""
        sources, targets = np.nonzero(start.allowed[: len(SENSES)] & ~_own_types(start))
        masked = [
            f"probabilities.{start.names[i]}.{start.names[j]}" for i, j in zip(sources, targets, strict=True)
        ]
        if set(start.names) != {*SENSES, *rhythm.TYPES, *MUSCLES}:
            return masked, []
        unused, tied = rhythm.constraints()
        return masked + unused, tied

    def check(self, skeleton: Skeleton) -> None:
        super().check(skeleton)
        n_recurrent = len(skeleton.names) - len(SENSES) - len(MUSCLES)
        if skeleton.roles[: len(SENSES)] + skeleton.roles[-len(MUSCLES) :] != _PERIPHERY or not n_recurrent:
            raise InputError(
                "The ant's skeleton must list its inputs, then recurrent types, then its outputs."
            )
        needed = [kind.per_column for kind in (*self.inputs.values(), *self.outputs.values())]
        if [kind.per_column for kind in skeleton.types.values() if kind.per_column] != needed:
            raise InputError("The ant needs per_column = 16 for each input type, and 4 for each output type.")
        if np.any(skeleton.probabilities[: len(SENSES)][~_own_types(skeleton)]):
            raise InputError(
                "In the ant, input type k feeds recurrent type k only. This skeleton feeds others."
            )


_PERIPHERY = ("input",) * len(SENSES) + ("output",) * len(MUSCLES)


def _own_types(skeleton: Skeleton) -> np.ndarray:
    """For each sense, which type it may feed."""
    return np.eye(len(SENSES), len(skeleton.names), len(SENSES), bool) & skeleton.allowed[: len(SENSES)]
