"""The grid, the windows and the time limit within which a question is decided."""

import time
from dataclasses import dataclass

from formal.times import Time


@dataclass(frozen=True)
class Bounds:
    """The times of a question, in ms. All but ``output_tolerance`` are multiples of ``dt``."""

    dt: Time
    input_window: Time
    output_window: Time
    refractory: Time
    output_tolerance: Time = 0
    #: The output is judged only before this time. None judges it for ever, which needs a feedforward wiring.
    until: Time | None = None

    @property
    def input_ages(self) -> range:
        """The ages, in steps, at which a neuron sees a spike that it received."""
        return range(1, self.input_window // self.dt)

    @property
    def own_ages(self) -> range:
        """The ages, in steps, at which a neuron sees a spike that it fired."""
        return range(1, self.output_window // self.dt)


class OutOfTimeError(Exception):
    """The time-out has passed. `can_compute` turns this into a verdict, so users never see it."""


class Deadline:
    """The moment, ``timeout`` ms from now, at which all work on a question stops."""

    def __init__(self, timeout: Time) -> None:
        self._end = time.monotonic() + float(timeout) / 1000

    def check(self) -> float:
        """Stop the work if the time is up."""
        if (left := self._end - time.monotonic()) <= 0:
            raise OutOfTimeError
        return left
