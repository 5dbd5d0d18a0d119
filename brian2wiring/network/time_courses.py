"""When a stimulus is on, and how strongly: a level over time, by which its size is multiplied."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from hashlib import blake2b

import numpy as np
from brian2 import Quantity, ms
from numpy.typing import ArrayLike

from brian2wiring.errors import InputError
from brian2wiring.support.arrays import column
from brian2wiring.support.frozen import Frozen
from brian2wiring.support.quantities import check_moderate, magnitude

MOST_SAMPLES, HIGHEST_LEVEL = 10_000_000, 1e6
_ZERO = 0 * ms


def _ms(time: Quantity, name: str, *, positive: bool = False) -> float:
    time_ms = round(magnitude(time, "ms", name, positive=positive), 9)
    check_moderate(time, name, positive=positive)
    return time_ms


def _span(start: Quantity, stop: Quantity | None) -> dict[str, float]:
    entries = {"start_ms": _ms(start, "start")} | ({} if stop is None else {"stop_ms": _ms(stop, "stop")})
    if entries.get("stop_ms", np.inf) <= entries["start_ms"]:
        raise InputError(f"stop is {stop}, but must be after start, which is {start}.")
    return entries


class TimeCourse(Frozen):
    """What `Step`, `Pulses`, `Ramp` and `Waveform` share."""

    start: Quantity

    def __post_init__(self) -> None:
        self._entries()
        self._freeze()

    def _entries(self) -> dict[str, float]:
        """Its numbers, by the field of a timed input."""
        raise NotImplementedError


@dataclass(frozen=True)
class Step(TimeCourse):
    """On from ``start`` until ``stop``. A time between two time steps takes effect at the later one.

    Parameters
    ----------
    start : Quantity, default 0 * ms
        When it begins.
    stop : Quantity, optional
        When it ends. By default never.
    """

    start: Quantity = field(default_factory=_ZERO.copy, hash=False)
    stop: Quantity | None = field(default=None, hash=False)

    def _entries(self) -> dict[str, float]:
        return _span(self.start, self.stop)


@dataclass(frozen=True)
class Pulses(TimeCourse):
    """On for ``width`` at the beginning of every ``period``, from ``start`` until ``stop``.

    Parameters
    ----------
    start : Quantity, default 0 * ms
        When the first pulse begins.
    stop : Quantity, optional
        When the train ends, even within a pulse. By default never.
    period : Quantity
        The time from one pulse to the next.
    width : Quantity
        The length of a pulse, which is at least one time step.
    """

    start: Quantity = field(default_factory=_ZERO.copy, hash=False)
    stop: Quantity | None = field(default=None, hash=False)
    _: KW_ONLY
    period: Quantity = field(hash=False)
    width: Quantity = field(hash=False)

    def _entries(self) -> dict[str, float]:
        period_ms, width_ms = (_ms(getattr(self, name), name, positive=True) for name in ("period", "width"))
        if width_ms > period_ms:
            raise InputError(
                f"width is {self.width}, but a pulse cannot outlast its period of {self.period}."
            )
        return _span(self.start, self.stop) | {"period_ms": period_ms, "width_ms": width_ms}


@dataclass(frozen=True)
class Ramp(TimeCourse):
    """Rises evenly from nothing at ``start`` to its full size at ``stop``, and then ends.

    Parameters
    ----------
    start, stop : Quantity
        When it begins and ends.
    """

    start: Quantity = field(hash=False)
    stop: Quantity = field(hash=False)

    def _entries(self) -> dict[str, float]:
        return _span(self.start, self.stop) | {"stop_ms": _ms(self.stop, "stop"), "ramp": 1.0}


@dataclass(frozen=True, eq=False)
class Waveform(TimeCourse):
    """Any course: each of the ``levels`` holds for ``dt``, and after the last the stimulus ends.

    Parameters
    ----------
    levels : array_like
        Plain numbers, by which the stimulus is multiplied. There are at most ten million, of at most 10⁶.
    dt : Quantity
        How long each holds. It is at least one time step.
    start : Quantity, default 0 * ms
        When the first begins.
    """

    levels: ArrayLike
    dt: Quantity
    start: Quantity = field(default_factory=_ZERO.copy)

    def __post_init__(self) -> None:
        object.__setattr__(self, "levels", checked_levels(self.levels))
        super().__post_init__()

    def _entries(self) -> dict[str, float]:
        times = {"start_ms": _ms(self.start, "start"), "period_ms": _ms(self.dt, "dt", positive=True)}
        return times | {"waveform": float(waveform_number(self.levels))}


def checked_levels(levels: ArrayLike) -> np.ndarray:
    """The levels of a waveform as a read-only array."""
    if isinstance(levels, Quantity) and not levels.is_dimensionless:
        raise InputError(
            "levels are plain numbers, by which the stimulus is multiplied. Divide by their unit."
        )
    array = column(levels, np.size(np.asarray(levels, object)), "levels", float)
    if not 0 < len(array) <= MOST_SAMPLES:
        raise InputError(f"levels has {len(array):,} numbers, but needs between 1 and {MOST_SAMPLES:,}.")
    if not (np.abs(array) <= HIGHEST_LEVEL).all():
        raise InputError(f"levels must be finite, and at most {HIGHEST_LEVEL:g} in size.")
    return array


def waveform_number(levels: ArrayLike) -> int:
    """The number by which neurons refer to some levels. It follows from those, so tables can be joined."""
    return int.from_bytes(blake2b(np.asarray(levels, "<f8").tobytes(), digest_size=6).digest()) + 1
