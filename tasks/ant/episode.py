"""One episode of the ant, as an environment for a closed loop."""

import numpy as np

from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from tasks.ant.body import JOINTS, STEP_SECONDS, Body
from tasks.ant.coding import N_OUTPUTS, PERIOD_MS, action_of, firing_chances, input_spikes

_LOWEST_HEIGHT = 0.2


class Episode:
    """Senses a body late, moves it, and keeps the record. ``seed`` decides the start and the input spikes.

    Parameters
    ----------
    body : Body
        The world to use, which is reset.
    seed : int
        One seed gives one start and one stream of input spikes.
    n_steps : int
        The most steps of the physics.
    delay_ms : int
        How late the senses are.
    frozen_senses : bool, default False
        Whether the senses keep reporting the first posture.
    """

    def __init__(
        self, body: Body, seed: int, n_steps: int, delay_ms: int, frozen_senses: bool = False
    ) -> None:
        self._body, rng = body, np.random.default_rng(seed)
        self._n_steps, self._frozen = n_steps, frozen_senses
        body.reset(rng.uniform(-0.1, 0.1, len(JOINTS)))
        self._random_state = rng.integers(2**64, size=1, dtype=np.uint64)
        #: Before the first step and after each: height and angles, and the torso's position and orientation.
        self.postures, self.poses = [body.posture], [(body.position, body.orientation)]
        #: For each step.
        self.actions: list[FloatArray] = []
        self.rewards: list[float] = []
        #: For each step, who fired when, if more than the outputs were recorded.
        self.fired: list[BoolArray] = []
        # Posture m is current from 17 m ms on. Row 0 is the silence before the first.
        first = firing_chances(np.array(body.posture))
        self._chances = np.zeros((n_steps + 2, len(first)))
        self._chances[1] = first
        self._rows: IntArray = (np.arange(n_steps * PERIOD_MS) - delay_ms) // PERIOD_MS + 1
        self._rows = self._rows.clip(0).reshape(n_steps, PERIOD_MS)

    def sense(self) -> BoolArray:
        """Each millisecond encodes the posture that was current one delay earlier."""
        return input_spikes(self._chances, self._rows[len(self.rewards)], self._random_state)

    def act(self, fired: BoolArray) -> bool:
        """Move the body for one step.

        Parameters
        ----------
        fired : ndarray of bool, shape (steps, neurons)
            Who fired in this period, the outputs last.

        Returns
        -------
        bool
            Whether the episode goes on.
        """
        body = self._body
        if fired.shape[1] > N_OUTPUTS:
            self.fired.append(fired)
        self.actions.append(action_of(fired))
        self.rewards.append(body.step(self.actions[-1]))
        self.postures.append(body.posture)
        self.poses.append((body.position, body.orientation))
        sensed = self._chances[1] if self._frozen else firing_chances(np.array(body.posture))
        self._chances[len(self.postures)] = sensed
        return body.posture[0] >= _LOWEST_HEIGHT and len(self.rewards) < self._n_steps

    @property
    def reward(self) -> float:
        """The sum over all steps."""
        return sum(self.rewards)

    @property
    def distance(self) -> float:
        """Along x, in metres."""
        return self.poses[-1][0][0] - self.poses[0][0][0]

    @property
    def speed(self) -> float:
        """Along x, in metres a second of the body's time."""
        return self.distance / (len(self.rewards) * STEP_SECONDS)
