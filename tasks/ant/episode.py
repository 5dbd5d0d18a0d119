"""The ant as a world, with its disturbances, and one episode in it."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from brian2wiring.support.arrays import FloatArray
from skeletons.control import episode
from skeletons.control.episode import Loop
from tasks.ant.body import JOINTS, STEP_SECONDS, Body
from tasks.ant.coding import LOOP

_LOWEST_HEIGHT = 0.2
_STEPS_BETWEEN_PUSHES = 60


class Walk:
    """The ant's body as a `World`. It fails when the torso drops.

    Once a second, a push from the left or right changes its speed by ``push`` m/s. One leg, drawn for each
    episode, has lost the share ``weak_leg`` of its strength.
    """

    def __init__(self, body: Body, push: float = 0.0, weak_leg: float = 0.0) -> None:
        self.body, self._push, self._weak_leg = body, push, weak_leg

    def reset(self, *, seed: int) -> tuple[list[float], None]:
        """Drop the ant, with its joints slightly bent."""
        self._rng = np.random.default_rng(seed)
        self.body.reset(self._rng.uniform(-0.1, 0.1, len(JOINTS)))
        #: For the input spikes.
        self.random_state = self._rng.integers(2**64, size=1, dtype=np.uint64)
        self._strengths = 1 - self._weak_leg * (np.arange(len(JOINTS)) // 2 == self._rng.integers(4))
        #: The torso's position and orientation, before the first step and after each.
        self.poses = [(self.body.position, self.body.orientation)]
        return self.body.posture, None

    def step(self, action: FloatArray) -> tuple[list[float], float, bool, bool, None]:
        """Apply torques, each from -1 to 1, for one step."""
        body = self.body
        if self._push and len(self.poses) % _STEPS_BETWEEN_PUSHES == 0:
            body.shove(self._push * self._rng.choice([-1, 1]))
        reward = body.step(action * self._strengths)
        self.poses.append((body.position, body.orientation))
        return body.posture, reward, body.posture[0] < _LOWEST_HEIGHT, False, None


class AntEpisode(episode.Episode):
    """An episode of the ant, with its path. ``seed`` decides the start and the input spikes."""

    def __init__(
        self,
        body: Body | Walk,
        seed: int,
        n_steps: int,
        delay_ms: int,
        frozen_senses: bool = False,
        loop: Loop = LOOP,
    ) -> None:
        walk = body if isinstance(body, Walk) else Walk(body)
        late = replace(loop, delay=round(delay_ms / loop.dt_ms), frozen_senses=frozen_senses)
        super().__init__(walk, late, seed, n_steps)
        self._random_state = walk.random_state
        #: Before the first step and after each: height and angles, and the torso's position and orientation.
        self.postures, self.poses = self.observations, walk.poses

    @property
    def distance(self) -> float:
        """Along x, in metres."""
        return self.poses[-1][0][0] - self.poses[0][0][0]

    @property
    def speed(self) -> float:
        """Along x, in metres a second of the body's time."""
        return self.distance / (len(self.rewards) * STEP_SECONDS)
