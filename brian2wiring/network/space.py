"""Distances between neurons, which go the short way round where borders are periodic."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from brian2wiring.support.arrays import FloatArray


class Torus(NamedTuple):
    """A rectangle whose opposite borders are joined. It holds its two lower borders, and not the upper."""

    x_um: float
    y_um: float
    width_um: float
    height_um: float

    def holds(self, points_um: FloatArray) -> Any:
        """Which points lie within. Their last axis is x and y."""
        offsets = points_um - self[:2]
        return ((offsets >= 0) & (offsets < self[2:])).all(axis=-1)


def offsets_um(start_um: FloatArray, end_um: FloatArray, tori: Sequence[Torus]) -> FloatArray:
    """The shortest way from points to points, with x and y as the last axis. It wraps within one torus."""
    offsets = end_um - start_um
    for torus in tori:
        within, period = torus.holds(start_um) & torus.holds(end_um), np.array(torus[2:])
        offsets = offsets - within[..., None] * period * np.rint(offsets / period)
    return offsets
