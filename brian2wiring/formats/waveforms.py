"""Reads the course of a stimulus from a table."""

import numpy as np
from brian2 import ms

from brian2wiring.errors import InputError
from brian2wiring.formats.messages import blaming
from brian2wiring.formats.tabular import read_columns
from brian2wiring.formats.tabular.units import quantities, with_units
from brian2wiring.network.time_courses import Waveform
from brian2wiring.support.atomic import PathLike


def read_waveform(path: PathLike) -> Waveform:
    """A table with evenly spaced ``time_ms``, and the ``level`` that holds from each of those."""
    wanted = {"time_ms": with_units(["time", "t"], "ms"), "level": ["value"]}
    rows = read_columns(path, wanted, required=list(wanted))
    if len(rows) < 2:
        raise InputError(f"{path} needs at least two rows, which show how long a level holds.")
    time_ms = quantities(rows, "time_ms", "ms")
    dt_ms, steps = (time_ms[-1] - time_ms[0]) / (len(rows) - 1), np.diff(time_ms)
    is_even = (steps > 0) & (np.abs(steps - np.median(steps)) <= 0.05 * abs(dt_ms))
    rows.require(np.append(True, is_even), "time_ms", "the times must rise evenly.")
    with blaming(path):
        return Waveform(rows.numbers("level"), dt_ms * ms, time_ms[0] * ms)
