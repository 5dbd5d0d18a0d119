"""One episode of a closed loop: what a network senses of a world, and what its spikes do to it."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from brian2wiring import InputError
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from skeletons.sampling.drawing import GOLDEN_GAMMA, uniform_at

#: In a muscle's activity, a spike's share falls with this time constant.
_RECENCY_MS = 10


class World(Protocol):
    """The system that a `Control` task acts on, such as a Gymnasium environment."""

    def reset(self, *, seed: int) -> tuple[Any, Any]:
        """Begin an episode, and return the senses and anything else."""

    def step(self, action: FloatArray) -> tuple[Any, Any, bool, bool, Any]:
        """Return the senses, the reward, whether it failed, whether its time is up, and anything else.

        Each entry of ``action`` lies between -1 and 1. A world whose ``action_space`` has an ``n``, as
        Gymnasium's ``Discrete`` has, gets a whole number instead.
        """


@dataclass(frozen=True)
class _Choosing:
    """A world with discrete actions, as one that takes a number for each. A tie goes to the first."""

    world: Any

    def reset(self, *, seed: int) -> Any:
        return self.world.reset(seed=seed)

    def step(self, action: FloatArray) -> Any:
        choice = np.argmax(action) if len(action) > 1 else action[0] > 0
        return self.world.step(int(choice) + int(getattr(self.world.action_space, "start", 0)))


def with_choices(world: Any, n_actions: int) -> World:
    """The world, made to take ``n_actions`` numbers if its actions are discrete."""
    space = getattr(world, "action_space", None)
    if hasattr(space, "nvec") or type(space).__name__ == "MultiBinary":
        raise InputError(
            f"The world's action_space is {space}. Wrap it, to take one choice or numbers in ±1."
        )
    if (choices := getattr(space, "n", None)) is None:
        return world
    if choices != max(n_actions, 2):
        raise InputError(f"The world has {choices} discrete actions, but its task names {n_actions}.")
    return _Choosing(world)


@dataclass(frozen=True, kw_only=True)
class Loop:
    """How a network is joined to a world. ``period`` and ``delay`` count the network's time steps."""

    #: From the senses to each input neuron's chance of firing in a time step.
    firing_chances: Callable[[FloatArray], FloatArray]
    n_senses: int
    n_actions: int
    #: The output neurons: for each action, those that lower it and then as many that raise it.
    n_outputs: int
    period: int
    delay: int
    dt_ms: float = 1.0
    frozen_senses: bool = False

    @cached_property
    def _recency(self) -> FloatArray:
        return np.exp(-np.arange(self.period)[::-1] * self.dt_ms / _RECENCY_MS)

    def action_of(self, fired: BoolArray) -> FloatArray:
        """The difference of each antagonistic pair of muscles, divided by the more active one."""
        return _antagonism(fired, self._recency, self.n_outputs, self.n_actions)

    def sensed_at(self, steps: IntArray) -> IntArray:
        """Which observation reaches the network, counted from 1. Before the first there is silence, 0."""
        return ((steps - self.delay) // self.period + 1).clip(0)


class Episode:
    """One episode: gives the network delayed observations, steps the world, and records both."""

    def __init__(self, world: World, loop: Loop, seed: int, n_steps: int) -> None:
        self._world, self._loop, self._n_steps = world, loop, n_steps
        self._random_state = np.random.default_rng([seed, 1]).integers(2**64, size=1, dtype=np.uint64)
        #: Before the first step, and after each.
        self.observations = [_begun(world, seed, loop.n_senses)]
        #: For each step.
        self.actions: list[FloatArray] = []
        self.rewards: list[float] = []
        #: For each step, who fired when, if more than the outputs were recorded.
        self.fired: list[BoolArray] = []
        #: Whether the world ended the episode before its time was up.
        self.has_failed = False
        first = loop.firing_chances(self.observations[0])
        self._chances = np.zeros((n_steps + 2, len(first)))
        self._chances[1] = first
        self._rows = loop.sensed_at(np.arange(n_steps * loop.period)).reshape(n_steps, loop.period)

    def sense(self) -> BoolArray:
        """Each time step encodes the observation that was current one delay earlier."""
        return input_spikes(self._chances, self._rows[len(self.rewards)], self._random_state)

    def act(self, fired: BoolArray) -> bool:
        """Move the world for one step."""
        loop = self._loop
        if fired.shape[1] > loop.n_outputs:
            self.fired.append(fired)
        self.actions.append(loop.action_of(fired))
        observation, reward, self.has_failed, is_over = _stepped(self._world, self.actions[-1])
        self.observations.append(observation)
        self.rewards.append(reward)
        sensed = self._chances[1] if loop.frozen_senses else loop.firing_chances(observation)
        self._chances[len(self.observations)] = sensed
        return not is_over and len(self.rewards) < self._n_steps

    @property
    def reward(self) -> float:
        """The sum over all steps."""
        return sum(self.rewards)


def rollout(
    world: World, seed: int, n_senses: int, n_steps: int, policy: Callable[[FloatArray], FloatArray]
) -> tuple[FloatArray, float]:
    """An episode without a network."""
    observations, total, is_over = [_begun(world, seed, n_senses)], 0.0, False
    while len(observations) <= n_steps and not is_over:
        observation, reward, _, is_over = _stepped(world, policy(observations[-1]))
        observations.append(observation)
        total += reward
    return np.array(observations), total


def _begun(world: World, seed: int, n_senses: int) -> FloatArray:
    """Reset a user's world, and return its first observation."""
    answer = world.reset(seed=seed)
    if not isinstance(answer, tuple) or len(answer) != 2 or np.ndim(answer[0]) != 1:
        raise InputError(f"The world's reset returned {answer!r}. As in Gymnasium, return (senses, {{}}).")
    if len(answer[0]) != n_senses:
        raise InputError(f"The world reports {len(answer[0])} senses, but its task names {n_senses}.")
    return np.array(answer[0], float)


def _stepped(world: World, action: FloatArray) -> tuple[FloatArray, float, bool, bool]:
    """Move a user's world: the observation, the reward, whether it failed, and whether it is over."""
    answer = world.step(action)
    if not isinstance(answer, tuple) or len(answer) != 5:
        raise InputError(
            "As in Gymnasium, the world's step must return five things: (senses, reward, whether it failed, "
            f"whether its time is up, {{}}). It returned {answer!r}."
        )
    observation, reward = np.array(answer[0], float), float(answer[1])
    if not np.isfinite(observation.sum() + reward):
        raise InputError(f"The world's step returned the senses {observation} and the reward {reward}.")
    return observation, reward, bool(answer[2]), bool(answer[2] or answer[3])


# These run between any two steps of a world, where NumPy's cost for each call would double an episode.
@kernel
def input_spikes(chances: FloatArray, rows: IntArray, random_state: IntArray) -> BoolArray:
    """Which input neurons fire in each time step, which has its row of ``chances`` in ``rows``."""
    fired = np.zeros((len(rows), chances.shape[1]), np.bool_)
    for step, row in enumerate(rows):
        for neuron, chance in enumerate(chances[row]):
            random_state[0] += GOLDEN_GAMMA
            fired[step, neuron] = uniform_at(random_state[0]) < chance
    return fired


@kernel
def _antagonism(fired: BoolArray, recency: FloatArray, n_outputs: int, n_actions: int) -> FloatArray:
    activity, first = np.zeros(2 * n_actions), fired.shape[1] - n_outputs
    in_a_muscle = n_outputs // (2 * n_actions)
    for step, share in enumerate(recency):
        for output in range(n_outputs):
            activity[output // in_a_muscle] += share * fired[step, first + output]
    minus, plus = activity[::2], activity[1::2]
    return (plus - minus) / np.maximum(np.maximum(plus, minus), 1e-12)
