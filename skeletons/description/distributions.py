"""Distributions of weights, delays, parameters and starting values."""

from __future__ import annotations

import dataclasses
import math
import sys
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, Self, TypeAlias

import numpy as np
from brian2 import Quantity, get_dimensions

from brian2wiring import InputError
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.frozen import Frozen
from brian2wiring.support.quantities import LARGEST_MAGNITUDE, check_moderate, unit_named

_LEAST_MASS = 1e-9


@dataclass(frozen=True)
class Distribution(Frozen, ABC):
    """What `Normal`, `LogNormal` and `Uniform` share."""

    def __post_init__(self) -> None:
        given = self._given()
        for name, value in given.items():
            check_value(value, name)
        if len({get_dimensions(value) for value in given.values()}) > 1:
            values = " and ".join(f"{name} is {value}" for name, value in given.items())
            raise InputError(f"{values}, but they must have one unit.")
        if float(given.get("sd", 1)) <= 0:
            raise InputError(
                f"sd is {given['sd']}, but must be above 0. Give a constant as a plain quantity."
            )
        if float(given.get("low", -math.inf)) >= float(given.get("high", math.inf)):
            raise InputError(f"low is {given['low']}, but must be below high.")
        self._quantiles(np.zeros(0), -math.inf)
        self._freeze()

    def _given(self) -> dict[str, Any]:
        values = {entry.name: getattr(self, entry.name) for entry in dataclasses.fields(self)}
        return {name: value for name, value in values.items() if value is not None}

    @property
    @abstractmethod
    def centre(self) -> Quantity:
        """The mean, as it is before any bounds cut the distribution."""

    @abstractmethod
    def _quantiles(self, shares: FloatArray, at_least: float) -> FloatArray:
        """The values in base units below which these shares lie, once it is cut at ``at_least`` too."""

    def __mul__(self, factor: float) -> Self:
        return dataclasses.replace(self, **{name: value * factor for name, value in self._given().items()})


@dataclass(frozen=True)
class Normal(Distribution):
    """The normal distribution, cut at its bounds as if values beyond them were drawn again.

    Parameters
    ----------
    mean, sd : Quantity or float
        The mean and the standard deviation, before the cut.
    low, high : Quantity or float, optional
        The bounds. Weights and delays are also cut at 0.

    Raises
    ------
    InputError
        If the units differ, or the bounds leave next to nothing of the distribution.

    Examples
    --------
    >>> from brian2 import ms
    >>> delays = Normal(1.5 * ms, 0.75 * ms, low=0.1 * ms)
    """

    mean: Quantity = field(hash=False)
    sd: Quantity = field(hash=False)
    low: Quantity | None = field(default=None, hash=False)
    high: Quantity | None = field(default=None, hash=False)

    @property
    def centre(self) -> Quantity:
        """The mean, as it is before any bounds cut the distribution."""
        return self.mean

    def _bounds(self, at_least: float) -> tuple[float, float]:
        given = self._given()
        return max(float(given.get("low", -math.inf)), at_least), float(given.get("high", math.inf))

    def _quantiles(self, shares: FloatArray, at_least: float) -> FloatArray:
        return _cut_normal(shares, float(self.mean), float(self.sd), *self._bounds(at_least))


@dataclass(frozen=True)
class LogNormal(Normal):
    """The log-normal distribution, cut at its bounds as if values beyond them were drawn again.

    Parameters
    ----------
    mean, sd : Quantity or float
        The mean and the standard deviation of the values themselves, and not of their logarithm.
    low, high : Quantity or float, optional
        The bounds.

    Raises
    ------
    InputError
        If the mean is not above 0, the units differ, or the bounds leave next to nothing.
    """

    def _quantiles(self, shares: FloatArray, at_least: float) -> FloatArray:
        if float(self.mean) <= 0:
            raise InputError(f"mean is {self.mean}, but that of a log-normal distribution is above 0.")
        if not 1 / LARGEST_MAGNITUDE < float(self.sd) / float(self.mean) < LARGEST_MAGNITUDE:
            raise InputError(f"sd and mean differ by more than the limit, a factor of {LARGEST_MAGNITUDE:g}.")
        variance = math.log1p((float(self.sd) / float(self.mean)) ** 2)
        bounds = (math.log(bound) if bound > 0 else -math.inf for bound in self._bounds(at_least))
        return np.exp(_cut_normal(shares, math.log(float(self.mean)) - variance / 2, variance**0.5, *bounds))


@dataclass(frozen=True)
class Uniform(Distribution):
    """Every value between two bounds equally likely.

    Parameters
    ----------
    low, high : Quantity or float
        The bounds.

    Raises
    ------
    InputError
        If the units differ, or ``low`` is not below ``high``.
    """

    low: Quantity = field(hash=False)
    high: Quantity = field(hash=False)

    @property
    def centre(self) -> Quantity:
        """The mean."""
        return (self.low + self.high) / 2

    def _quantiles(self, shares: FloatArray, at_least: float) -> FloatArray:
        low = max(float(self.low), at_least)
        return low + shares * (float(self.high) - low)


#: One quantity for all, or a distribution from which each gets its own.
Value: TypeAlias = Quantity | Distribution
#: The names by which a file knows them.
DISTRIBUTIONS: dict[str, type[Distribution]] = {"normal": Normal, "lognormal": LogNormal, "uniform": Uniform}


def _cut_normal(shares: FloatArray, mean: float, sd: float, low: float, high: float) -> FloatArray:
    from scipy.special import ndtr, ndtri

    first, last = ndtr((low - mean) / sd), ndtr((high - mean) / sd)
    if last - first < _LEAST_MASS:
        raise InputError("low and high leave next to nothing of the distribution. Move them nearer its mean.")
    return np.clip(mean + sd * ndtri(np.clip(first + shares * (last - first), 1e-300, 1 - 1e-16)), low, high)


def centre(value: Value) -> Quantity:
    """A constant itself, or the mean of a distribution before any bounds cut it."""
    return value.centre if isinstance(value, Distribution) else value


def drawn(value: Value, size: int, rng: np.random.Generator, at_least: float = -math.inf) -> FloatArray:
    """Independent values in base units. A distribution is also cut at ``at_least``."""
    if isinstance(value, Distribution):
        return value._quantiles(rng.random(size), at_least)
    return np.full(size, float(value))


def check_value(value: Any, name: str, unit: str | None = None, *, signed: bool = True) -> None:
    """Refuse what is not one finite quantity or a distribution, in the right unit and of the right sign."""
    typical = centre(value)
    is_number = isinstance(typical, Quantity | Real) and not isinstance(typical, bool)
    if not is_number or np.ndim(typical) or not abs(np.asarray(typical).item()) <= sys.float_info.max:
        raise InputError(f"{name} is {value!r}, but must be one finite quantity or a distribution.")
    check_moderate(typical, name)
    if unit is not None and get_dimensions(typical) is not get_dimensions(unit_named(unit)):
        raise InputError(f"{name} is {typical}, but needs a unit like {unit}.")
    if not signed and float(typical) < 0:
        sign = " Inhibition gets its sign from the role of the source." if name == "weight" else ""
        raise InputError(f"{name} is {typical}, but must not be negative.{sign}")
    if not signed and isinstance(value, Distribution):
        value._quantiles(np.zeros(0), 0.0)
