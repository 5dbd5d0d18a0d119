"""The task: walk along x for 250 steps, with senses that come late."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from types import MappingProxyType

import numpy as np
from brian2 import Quantity, ms, pA, um
from matplotlib.figure import Figure

from brian2wiring import Device, InputError, Neurons, Spikes, SynapseTable
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import fraction, magnitude
from brian2wiring.support.seeds import Seed
from skeletons import Control, Line, NeuronType, Skeleton, Trials, Weights
from skeletons.evaluation.task import matched_network
from tasks.ant import coding, rhythm
from tasks.ant.body import JOINTS, Body, borrowed_body
from tasks.ant.coding import MUSCLES, NEURONS_FOR_A_MUSCLE, NEURONS_FOR_A_SENSE, PERIOD_MS, RANGES, SENSES
from tasks.ant.episode import AntEpisode, Walk

_STEPS, _FIRST_SEARCH_STEPS = 250, 150
_DELAY = 60 * ms
#: In m/s. Far beyond it, the physics takes ever longer.
_STRONGEST_PUSH = 100


class Ant(Control):
    """Walk along x. The score of an episode is its summed reward.

    Parameters
    ----------
    delay : Quantity, default 60 * ms
        How late the senses are.
    frozen_senses : bool, default False
        Whether the senses keep reporting the first posture.
    push : float, default 0.0
        Once a second, a push from the left or right changes the ant's speed by this, in m/s.
    weak_leg : float, default 0.0
        The share of its strength that one leg, drawn for each episode, has lost.
    """

    layout = Line(660 * um, recurrent=250)
    period, duration = PERIOD_MS * ms, _STEPS * PERIOD_MS * ms
    senses, actions = MappingProxyType(dict(zip(SENSES, RANGES, strict=True))), JOINTS
    # Hips turn the other way on the other side.
    mirrored_actions = MappingProxyType(
        {"hip_1": ("hip_4", -1), "ankle_1": ("ankle_4", 1), "hip_2": ("hip_3", -1), "ankle_2": ("ankle_3", 1)}
    )
    push = weak_leg = 0.0
    inputs = MappingProxyType({name: NeuronType("input", per_column=NEURONS_FOR_A_SENSE) for name in SENSES})
    outputs = MappingProxyType(
        {name: NeuronType("output", per_column=NEURONS_FOR_A_MUSCLE, position=330 * um) for name in MUSCLES}
    )
    search_defaults = MappingProxyType(
        {"generations": 300, "offspring": 24, "trials": 1, "starts": 1, "step": 0.3}
    )
    gradient_defaults = MappingProxyType({"types": (10, 5), "starts": None, "step": 0.6})

    def __init__(
        self, delay: Quantity = _DELAY, frozen_senses: bool = False, push: float = 0.0, weak_leg: float = 0.0
    ) -> None:
        self.delay_ms, self.frozen_senses = round(magnitude(delay, "ms", "delay")), frozen_senses
        # A checkpoint knows a task by its own attributes, and those of version 1 know no disturbances.
        if push or weak_leg:
            self.push, self.weak_leg = fraction(push, "push", _STRONGEST_PUSH), fraction(weak_leg, "weak_leg")

    @property
    def delay(self) -> Quantity:
        """How late the senses are."""
        return self.delay_ms * ms

    @delay.setter
    def delay(self, delay: Quantity) -> None:
        self.delay_ms = round(magnitude(delay, "ms", "delay"))

    def world(self) -> Walk:
        return Walk(Body(), self.push, self.weak_leg)

    @contextmanager
    def opened_world(self) -> Iterator[Walk]:
        """Bodies are slow to load, and so are used again."""
        with borrowed_body() as body:
            yield Walk(body, self.push, self.weak_leg)

    def firing_chances(self, observation: FloatArray, inputs: Neurons) -> FloatArray:
        """Each sense has a row of neurons with narrow tuning curves."""
        return coding.firing_chances(observation)

    def _begin(self, world: Walk, neurons: Neurons, seed: int, n_steps: int) -> AntEpisode:
        return AntEpisode(world, seed, n_steps, self.delay_ms, self.frozen_senses, self.loop(neurons))

    def search_trials(self, inputs: Neurons, n: int, rng: np.random.Generator, progress: float) -> Trials:
        """Short episodes at first, and whole ones from half way on."""
        steps = round(np.interp(progress, [0, 0.5], [_FIRST_SEARCH_STEPS, _STEPS]))
        return Trials(Spikes(inputs, n_trials=n), np.full(n, steps), rng.integers(2**62, size=n))

    def readout(self, outputs: Sequence[AntEpisode]) -> FloatArray:  # type: ignore[override]
        """A row for each episode: reward, distance and speed."""
        return np.array([(episode.reward, episode.distance, episode.speed) for episode in outputs])

    def measures(self, responses: np.ndarray, trials: Trials) -> dict[str, float]:
        return {"distance (m)": float(responses[:, 1].mean()), "speed (m/s)": float(responses[:, 2].mean())}

    def figure(self, table: SynapseTable, device: str | Device = "numpy", seed: Seed = 0) -> Figure:
        """The raster, angles and torques of one episode."""
        from tasks.ant.pictures import episode_figure

        table = matched_network(self, table)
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

    def check_definition(self) -> None:
        super().check_definition()
        fraction(self.push, "push", _STRONGEST_PUSH)
        fraction(self.weak_leg, "weak_leg")

    def check(self, skeleton: Skeleton) -> None:
        super().check(skeleton)
        if not skeleton.recurrent.any():
            raise InputError("The ant's skeleton needs recurrent types between its inputs and its outputs.")
        needed = [kind.per_column for kind in (*self.inputs.values(), *self.outputs.values())]
        if [kind.per_column for kind in skeleton.types.values() if kind.per_column] != needed:
            raise InputError("The ant needs per_column = 16 for each input type, and 4 for each output type.")
        if np.any(skeleton.probabilities[: len(SENSES)][~_own_types(skeleton)]):
            raise InputError(
                "In the ant, input type k feeds recurrent type k only. This skeleton feeds others."
            )


def _own_types(skeleton: Skeleton) -> np.ndarray:
    """For each sense, which type it may feed."""
    return np.eye(len(SENSES), len(skeleton.names), len(SENSES), bool) & skeleton.allowed[: len(SENSES)]
