"""The walking ant, in closed loop with PyBullet."""

from tasks.ant.walking import Ant

__all__ = ["Ant"]
