"""Finds out during a run how much of its work is worth sharing among threads.

That depends on the network's activity, on how far apart the cores lie, and on what else they have to do.
No result depends on it.
"""

from collections.abc import Sequence

import numpy as np

# A shorter stretch of a run says too little. Another way has to be this much faster to be taken.
_LEAST_SECONDS, _MARGIN = 0.005, 0.95
_MOST_PATIENCE = 32


class Sharing:
    """Now and then it tries another way for one stretch, and keeps that if it beats the stretch before."""

    def __init__(self, ways: Sequence[np.ndarray]) -> None:
        """Each way has the number of parts for every entry of the schedule. The first is taken at first."""
        self._ways = list({way.tobytes(): way for way in ways}.values())
        self._is_trying, self._pace = False, 0.0
        self._patience = self._wait = 1

    @property
    def parts(self) -> np.ndarray:
        """The way for the next stretch."""
        return self._ways[self._is_trying]

    def note(self, seconds: float, steps: int) -> None:
        """Take in how long a stretch took."""
        if seconds < _LEAST_SECONDS or len(self._ways) == 1:
            return
        if not self._is_trying:
            self._pace, self._wait = seconds / steps, self._wait - 1
            self._is_trying = self._wait == 0
            return
        wins = seconds / steps < _MARGIN * self._pace
        self._ways.append(self._ways.pop(0 if wins else 1))
        self._patience = self._wait = 1 if wins else min(2 * self._patience, _MOST_PATIENCE)
        self._is_trying = False
