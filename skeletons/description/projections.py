"""How pairs of types are wired, where that is not as in the paper, and how a model changes its size."""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity

from brian2wiring import InputError, SynapseModel
from brian2wiring.errors import suggestion
from brian2wiring.support.frozen import Frozen
from brian2wiring.support.quantities import (
    check_moderate,
    fraction,
    magnitude,
    magnitudes,
    whole_number,
)
from skeletons.description.distributions import Value, check_value

DRAWS, AT_LEAST_ONE = RULES = ("draws", "at least one")
EXPONENTIAL, FLAT = "exponential", "flat"
PROFILES = ("gaussian", EXPONENTIAL, FLAT)
DISTANCES = ("horizontal", "3d")
KEPT = ("inputs", "probabilities")

#: A type, a role or an area; several of them; or None for all types.
Types = str | Sequence[str] | None
#: Distances along x and along y.
AlongAxes = tuple[Quantity, Quantity]


@dataclass(frozen=True)
class Projection(Frozen):
    """Settings for the connections from some types to some types. What it leaves open stays as it was.

    A skeleton applies its projections in order, so a later one overrules an earlier one.

    Parameters
    ----------
    source, target : str or list of str, optional
        Types, roles or areas. By default all types.
    rule : str, optional
        What the pair's entry in ``probabilities`` means. ``"draws"``, the default, is the chance of each of
        the skeleton's draws. ``"at least one"`` is the chance of any synapse, of a Poisson number.
    inputs : int, optional
        In place of a probability, the number of different neurons of each source type that each target hears.
    profile : str, optional
        How the chance falls with distance: ``"gaussian"``, exp(-d² / σ²); ``"exponential"``, exp(-d / σ); or
        ``"flat"``. By default Gaussian if the pair has a σ, and else flat.
    sigma : Quantity or pair of Quantity, optional
        σ, in place of the skeleton's. A pair gives one along x and one along y. Depth then has their
        geometric mean.
    offset : pair of Quantity, optional
        Where, along x and y from its own soma, a source connects most. Distances count from there.
    distance : str, optional
        ``"horizontal"``, the default, or ``"3d"``, with which depth counts for the profile.
    weight : Quantity or Distribution, optional
        The magnitude of one synapse, in the unit of the target's model. The source's role gives the sign.
    delay : Quantity or Distribution, optional
        The delay of a connection. By default that of the source's role.
    speed : Quantity, optional
        The speed of conduction. The distance between the somata, divided by it, is added to the delay.
    synapse : SynapseModel, optional
        A model such as `STDP`. By default synapses are static.

    Raises
    ------
    InputError
        If a word is unknown, a unit is wrong, or both ``rule`` and ``inputs`` are given.

    Examples
    --------
    >>> from brian2 import ms, mV, um
    >>> inhibition = Projection("inhibitory", inputs=250, weight=0.5 * mV, delay=1.5 * ms)
    >>> ahead = Projection("I", "E", offset=(120 * um, 0 * um), sigma=(100 * um, 40 * um))
    """

    source: Types = None
    target: Types = None
    _: KW_ONLY
    rule: str | None = None
    inputs: int | None = None
    profile: str | None = None
    sigma: Quantity | AlongAxes | None = field(default=None, hash=False)
    offset: AlongAxes | None = field(default=None, hash=False)
    distance: str | None = None
    weight: Value | None = field(default=None, hash=False)
    delay: Value | None = field(default=None, hash=False)
    speed: Quantity | None = field(default=None, hash=False)
    synapse: SynapseModel | None = None

    def __post_init__(self) -> None:
        _check_ends_and_profile(self)
        _check_word(self.rule, "rule", RULES)
        if self.offset is not None:
            object.__setattr__(self, "offset", _along_axes(self.offset, "offset"))
        if self.inputs is not None:
            object.__setattr__(self, "inputs", whole_number(self.inputs, "inputs", 0, 2**31 - 1))
            if self.rule is not None:
                raise InputError("rule is for a probability, which inputs replaces. Give one of them.")
        for name, unit in (("weight", None), ("delay", "ms")):
            if getattr(self, name) is not None:
                check_value(getattr(self, name), name, unit, signed=False)
        if self.speed is not None:
            magnitude(self.speed, "m/s", "speed", positive=True)
            check_moderate(self.speed, "speed", positive=True)
        if not isinstance(self.synapse, SynapseModel | None):
            raise InputError(f"synapse is {self.synapse!r}, but must be a SynapseModel.")
        self._freeze()

    @property
    def has_direction(self) -> bool:
        """Whether it gives an offset, or a σ for each axis."""
        return self.offset is not None or isinstance(self.sigma, tuple)

    def overruled_by(self, later: Projection) -> Projection:
        """These settings, with those that a later projection gives in their place.

        Parameters
        ----------
        later : Projection
            The later projection.

        Returns
        -------
        Projection
        """
        changes: dict[str, Any] = {name: value for name, value in vars(later).items() if value is not None}
        rivals: dict[str, Any] = {"rule": None, "inputs": None} if changes.keys() & {"rule", "inputs"} else {}
        return dataclasses.replace(self, **rivals | changes)


@dataclass(frozen=True)
class GapJunctions(Frozen):
    """Electrical synapses, which conduct both ways. Each unordered pair of neurons has one chance of one.

    Parameters
    ----------
    source, target : str or list of str
        The types, roles or areas at the two ends. Their order matters only between areas.
    probability : float
        The chance for two neurons side by side.
    conductance : Quantity or Distribution
        The conductance of a junction.
    profile : str, optional
        As in `Projection`. By default Gaussian if ``sigma`` is given, and else flat.
    sigma : Quantity, optional
        σ. The skeleton's own is not used.
    distance : str, optional
        ``"horizontal"``, the default, or ``"3d"``.

    Raises
    ------
    InputError
        If a word is unknown, or a unit is wrong.
    """

    source: Types
    target: Types
    probability: float
    conductance: Value = field(hash=False)
    _: KW_ONLY
    profile: str | None = None
    sigma: Quantity | None = field(default=None, hash=False)
    distance: str | None = None

    def __post_init__(self) -> None:
        _check_ends_and_profile(self)
        object.__setattr__(self, "probability", fraction(self.probability, "probability"))
        check_value(self.conductance, "conductance", "nS", signed=False)
        if self.profile not in (None, FLAT) and self.sigma is None:
            raise InputError(f'profile is "{self.profile}", which needs a sigma.')
        self._freeze()


@dataclass(frozen=True)
class Scaling(Frozen):
    """The rule by which `Skeleton.scaled` makes a model of k times as many neurons.

    Parameters
    ----------
    keep : str, default "inputs"
        With ``"inputs"``, each neuron keeps its mean number of inputs: the area grows by k, and the
        probabilities that ignore distance shrink to match. With ``"probabilities"``, those and the space
        stay: each neuron gets k times the inputs, background included, and weights are divided by √k.
    synaptic_time : Quantity, optional
        For ``"probabilities"``: the charge that a spike brings, divided by its weight. With it, a constant
        current makes up for the mean input that is lost, at the ``rate`` that each type states.

    Raises
    ------
    InputError
        If the word is unknown, or ``synaptic_time`` is given for the other rule.
    """

    keep: str = "inputs"
    synaptic_time: Quantity | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        _check_word(str(self.keep), "keep", KEPT)
        if self.synaptic_time is not None:
            magnitude(self.synaptic_time, "ms", "synaptic_time", positive=True)
            check_moderate(self.synaptic_time, "synaptic_time")
            if self.keep == "inputs":
                raise InputError('synaptic_time is for keep = "probabilities". Remove it, or choose that.')
        self._freeze()


def _check_word(word: object, name: str, known: Sequence[str]) -> None:
    if word is not None and word not in known:
        raise InputError(f'{name} is "{word}", which is unknown.{suggestion(word, known)}')


def _check_ends_and_profile(settings: Projection | GapJunctions) -> None:
    for name in ("source", "target"):
        if not isinstance(end := getattr(settings, name), str | None):
            if not isinstance(end, Sequence) or not end or not all(isinstance(each, str) for each in end):
                raise InputError(f"{name} is {end!r}, but must name a type, a role or an area, or list such.")
            object.__setattr__(settings, name, tuple(end))
    _check_word(settings.profile, "profile", PROFILES)
    _check_word(settings.distance, "distance", DISTANCES)
    if isinstance(settings, Projection) and _is_several(settings.sigma):
        object.__setattr__(settings, "sigma", widths := _along_axes(settings.sigma, "sigma"))
        for width in widths:
            magnitude(width, "um", "sigma", positive=True)
            check_moderate(width, "sigma", positive=True)
    elif settings.sigma is not None:
        magnitude(settings.sigma, "um", "sigma", positive=True)


def _is_several(value: Any) -> bool:
    return isinstance(value, list | tuple) or bool(np.ndim(value))


def _along_axes(value: Any, name: str) -> AlongAxes:
    if not _is_several(value) or len(value) != 2 or any(map(_is_several, value)):
        raise InputError(f"{name} is {value!r}, but must be two distances, along x and along y.")
    for each in value:
        magnitudes(each, "um", name)
        check_moderate(each, name)
    return value[0], value[1]
