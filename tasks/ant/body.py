"""The ant in PyBullet, without Gym."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from types import ModuleType

import numpy as np

from brian2wiring import UnsupportedError
from brian2wiring.support.arrays import FloatArray

JOINTS = tuple(f"{joint}_{leg}" for leg in (1, 2, 3, 4) for joint in ("hip", "ankle"))
STEP_SECONDS = 0.0165
_TORQUE = 250.0
_AT_LIMIT = 0.99

# Loading a world costs as much as a fifth of an episode, so worlds are kept for the next.
_idle: list[Body] = []


@cache
def bullet() -> ModuleType:
    """The module ``pybullet``, imported without the banner that it prints."""
    sys.stderr.flush()
    kept = os.dup(2)
    try:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), 2)
        import pybullet
    except ImportError:
        raise UnsupportedError('The ant needs PyBullet. Install it with: pip install ".[ant]"') from None
    finally:
        os.dup2(kept, 2)
        os.close(kept)
    return pybullet


@contextmanager
def borrowed_body() -> Iterator[Body]:
    """A world of its own for one episode."""
    body = _idle.pop() if _idle else Body()
    try:
        yield body
    finally:
        _idle.append(body)


class Body:
    """One ant on a plane. `posture` is the torso's height and then the angle of each of `JOINTS`."""

    def __init__(self) -> None:
        self._bullet = p = bullet()
        import pybullet_data

        folder = pybullet_data.getDataPath()
        self.client = p.connect(p.DIRECT)
        self._world = world = {"physicsClientId": self.client}
        p.setGravity(0, 0, -9.8, **world)
        p.setPhysicsEngineParameter(
            fixedTimeStep=STEP_SECONDS,
            numSubSteps=4,
            numSolverIterations=5,
            contactERP=0.9,
            deterministicOverlappingPairs=1,
            **world,
        )
        (self.floor,) = p.loadSDF(f"{folder}/plane_stadium.sdf", **world)
        p.changeDynamics(self.floor, -1, lateralFriction=0.8, restitution=0.5, **world)
        flags = p.URDF_USE_SELF_COLLISION | p.URDF_USE_SELF_COLLISION_EXCLUDE_ALL_PARENTS
        (self.ant,) = p.loadMJCF(f"{folder}/mjcf/ant.xml", flags=flags, **world)
        links = [p.getJointInfo(self.ant, k, **world) for k in range(p.getNumJoints(self.ant, **world))]
        by_name = {link[1].decode(): link for link in links}
        self._joints = [by_name[name][0] for name in JOINTS]
        ranges = [by_name[name][8:10] for name in JOINTS]
        self._limits = [((low + high) / 2, _AT_LIMIT * (high - low) / 2) for low, high in ranges]
        p.setJointMotorControlArray(
            self.ant, self._joints, p.VELOCITY_CONTROL, forces=[0.0] * len(JOINTS), **world
        )
        self._pristine = p.saveState(**world)
        self._look()

    def reset(self, angles: FloatArray) -> None:
        """Back to the start, with no trace of the last episode, and these joint angles."""
        self._bullet.restoreState(self._pristine, **self._world)
        for joint, angle in zip(self._joints, angles, strict=True):
            self._bullet.resetJointState(self.ant, joint, angle, 0.0, **self._world)
        self._look()

    def pose(self, position: FloatArray, orientation: FloatArray, angles: FloatArray) -> None:
        """Put the ant where it once was, for a picture."""
        self.reset(angles)
        self._bullet.resetBasePositionAndOrientation(self.ant, position, orientation, **self._world)

    def step(self, action: FloatArray) -> float:
        """Apply torques, each given from -1 to 1, for one step, and return its reward."""
        p, before = self._bullet, self.position[0]
        torques = (_TORQUE * np.asarray(action)).tolist()
        p.setJointMotorControlArray(self.ant, self._joints, p.TORQUE_CONTROL, forces=torques, **self._world)
        p.stepSimulation(self.client)
        self._look()
        pairs = zip(self.posture[1:], self._limits, strict=True)
        at_limit = sum(abs(angle - middle) > reach for angle, (middle, reach) in pairs)
        return 1 + (self.position[0] - before) / STEP_SECONDS - 0.1 * at_limit

    def shove(self, speed: float) -> None:
        """Push the ant sideways."""
        velocity, spin = self._bullet.getBaseVelocity(self.ant, **self._world)
        self._bullet.resetBaseVelocity(self.ant, np.add(velocity, [0, speed, 0]), spin, **self._world)

    def _look(self) -> None:
        self.position, self.orientation = self._bullet.getBasePositionAndOrientation(self.ant, self.client)
        states = self._bullet.getJointStates(self.ant, self._joints, self.client)
        self.posture: list[float] = [self.position[2], *(state[0] for state in states)]
