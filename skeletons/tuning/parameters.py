"""The numbers of a skeleton that tuning may change, within their bounds.

A point has one coordinate for each, which is 0 at the start: the logarithm of a factor or, for a current, the
change in units of `current_scales_pA`.
"""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from brian2 import Quantity, get_dimensions, pA

from brian2wiring import InputError
from brian2wiring.errors import suggestion
from brian2wiring.network.weights import NATURAL_UNITS
from brian2wiring.support.arrays import BoolArray, FloatArray
from brian2wiring.support.quantities import (
    check_moderate,
    magnitudes,
    parse_quantity,
    unit_named,
    whole_number,
)
from skeletons.description.distributions import Distribution, LogNormal, Normal, Value, centre
from skeletons.description.parts import SENDING
from skeletons.description.projections import AT_LEAST_ONE, Projection
from skeletons.description.skeleton import Skeleton
from skeletons.description.wirings import PairWiring
from skeletons.sampling.scaling import at_scale
from skeletons.tuning.probing import current_scales_pA

CURRENTS, PROBABILITIES, WEIGHTS, STIMULUS = KINDS = ("currents", "probabilities", "weights", "stimulus")
#: Without bounds, a factor stays within this and its inverse, and a current within so many of its scale.
_WIDEST = 100.0
_HIGHEST_CHANCE_OF_ANY = 0.99
_DIGITS = 4


@dataclass(frozen=True)
class Parameter:
    """One free number. Its start and its bounds are plain numbers in its ``unit``."""

    name: str
    kind: str
    start: float
    unit: str = ""
    low: float = 0.0
    high: float = math.inf
    #: The type that gets a current, or the pair of types.
    target: int = -1
    pair: PairWiring | None = None
    #: What 1 in its coordinate adds to a current.
    scale: float = 0.0

    def value(self, coordinate: float) -> float:
        """Rounded, so that a file is easy to read, and holds just what was run."""
        exact = self.start + self.scale * coordinate if self.scale else self.start * math.exp(coordinate)
        if self.is_count:
            return float(np.clip(round(exact), math.ceil(self.low), math.floor(self.high)))
        return min(max(float(f"{exact:.{_DIGITS}g}"), self.low), self.high) if coordinate else self.start

    def coordinate(self, value: float) -> float:
        """The reverse of `value`."""
        return (value - self.start) / self.scale if self.scale else math.log(value / self.start)

    @property
    def is_count(self) -> bool:
        """Whether it is a fixed number of inputs, which stands in the place of a probability."""
        return self.unit == "inputs"

    def checked(self, value: Quantity | float) -> float:
        """A user's value as a plain number."""
        if self.is_count:
            return whole_number(int(value) if float(value).is_integer() else value, "The number of inputs")
        return _tidy(magnitudes(value, self.unit, "the value") if self.unit else float(value))

    def text(self, value: float) -> str:
        """A value with its unit."""
        return f"{value:.{_DIGITS}g} {self.unit}".strip()


class FreeParameters:
    """Those that the entries of ``free`` name, each of which is ``PATTERN`` or ``PATTERN=LOW:HIGH``."""

    def __init__(self, skeleton: Skeleton, free: str | Sequence[str], is_stimulated: bool) -> None:
        self.skeleton, candidates = skeleton, candidates_of(skeleton, is_stimulated)
        entries = [free] if isinstance(free, str) else free
        if not isinstance(entries, Sequence) or not entries or not all(isinstance(e, str) for e in entries):
            raise InputError(f'free is {free!r}, but must list names, such as ["currents", "weights.E.*"].')
        chosen: dict[str, Parameter] = {}
        for entry in entries:
            pattern, _, bounds = (part.strip() for part in entry.partition("="))
            for each in _matching(pattern, candidates):
                chosen[each.name] = _bounded(each, bounds, entry) if bounds else chosen.get(each.name, each)
        self.listed = [chosen[each.name] for each in candidates if each.name in chosen]
        #: The bounds of each coordinate.
        self.low, self.high = np.array([[p.coordinate(p.low), p.coordinate(p.high)] for p in self.listed]).T
        self.is_wiring = np.array([each.pair is not None for each in self.listed])

    def __len__(self) -> int:
        return len(self.listed)

    def holding(self, held: BoolArray) -> FreeParameters:
        """The same coordinates, of which some stay as near their start as their bounds allow."""
        narrowed, start = copy(self), np.clip(0, self.low, self.high)
        narrowed.low, narrowed.high = (np.where(held, start, each) for each in (self.low, self.high))
        return narrowed

    def values(self, point: FloatArray) -> list[float]:
        """Each parameter's value at a point."""
        return [each.value(coordinate) for each, coordinate in zip(self.listed, point.tolist(), strict=True)]

    def stimulus_factor(self, point: FloatArray) -> float:
        """The factor on the currents of the recordings."""
        return self.listed[-1].value(point[-1]) if self.listed[-1].kind == STIMULUS else 1.0

    def skeleton_at(self, point: FloatArray) -> Skeleton:
        """The skeleton with the values of a point."""
        return with_parameters(self.skeleton, list(zip(self.listed, self.values(point), strict=True)))


def candidates_of(skeleton: Skeleton, is_stimulated: bool = False) -> list[Parameter]:
    """All that may be freed, with the widest bounds that its meaning allows."""
    found, names = [], skeleton.names
    for index, scale in enumerate(current_scales_pA(skeleton).tolist()):
        if scale and not (kind := skeleton.kinds[index]).silenced:
            start = 0.0 if kind.current is None else _tidy(centre(kind.current) / pA)
            low = start / _WIDEST if isinstance(kind.current, LogNormal) else start - _WIDEST * scale
            bounds = low, start + _WIDEST * scale
            found.append(
                Parameter(f"currents.{names[index]}", CURRENTS, start, "pA", *bounds, index, None, scale)
            )
    pairs, highest = skeleton.wirings.chemical(), _highest_entries(skeleton)
    for pair in pairs:
        start, unit = (pair.settings.inputs, "inputs") if pair.settings.inputs else (pair.probability, "")
        found.append(_of_pair(skeleton, pair, PROBABILITIES, start, unit, highest[pair.source, pair.target]))
    for pair in pairs:
        weight = centre(_weight_of(skeleton, pair))
        units = (name for name in NATURAL_UNITS if get_dimensions(unit_named(name)) is get_dimensions(weight))
        unit = next(units, "")
        if start := _tidy(float(weight) / float(unit_named(unit))):
            found.append(_of_pair(skeleton, pair, WEIGHTS, start, unit, math.inf))
    return found + [Parameter(STIMULUS, STIMULUS, 1.0, "", 1 / _WIDEST, _WIDEST)] * is_stimulated


def _tidy(number: Any) -> float:
    return float(f"{float(number):.14g}")


def _of_pair(
    skeleton: Skeleton, pair: PairWiring, kind: str, start: float, unit: str, most: float
) -> Parameter:
    name = f"{kind}.{skeleton.names[pair.source]}.{skeleton.names[pair.target]}"
    low, high = max(start / _WIDEST, unit == "inputs"), max(min(start * _WIDEST, most), start)
    return Parameter(name, kind, float(start), unit, float(low), high, pair.target, pair)


def _highest_entries(skeleton: Skeleton) -> FloatArray:
    """The highest probability or number of inputs of each pair that the skeleton's scale has room for."""
    sized, highest = at_scale(skeleton).skeleton, np.ones(skeleton.probabilities.shape)
    counts, scaled = skeleton.type_counts(), {pair[:2]: pair for pair in sized.wirings.chemical()}
    for pair in skeleton.wirings.chemical():
        if pair.settings.inputs:
            share = (scaled[pair[:2]].settings.inputs or 1) / pair.settings.inputs
            highest[pair[:2]] = math.floor((counts[pair.source] - 1) / share)
        elif pair.settings.rule == AT_LEAST_ONE:
            growth = math.log1p(-scaled[pair[:2]].probability) / math.log1p(-pair.probability)
            highest[pair[:2]] = 1 - (1 - _HIGHEST_CHANCE_OF_ANY) ** (1 / max(growth, 1))
        elif (growth := scaled[pair[:2]].probability / pair.probability) > 1:
            highest[pair[:2]] = (1 - 1e-9) / growth
    return highest


def _weight_of(skeleton: Skeleton, pair: PairWiring) -> Value:
    if pair.settings.weight is not None:
        return pair.settings.weight
    by_role = skeleton.weights_pA[SENDING.index(skeleton.roles[pair.source])]
    return by_role * skeleton.kinds[pair.target].effective_model.weight_unit


def _matching(pattern: str, candidates: list[Parameter]) -> list[Parameter]:
    """Those whose name fits the pattern, or begins with it and a dot."""
    plain = pattern.replace("[", "[[]")
    exact = [each for each in candidates if each.name == pattern]
    if found := exact or [
        p for p in candidates if any(fnmatchcase(p.name, plain + end) for end in ("", ".*"))
    ]:
        return found
    kind = pattern.partition(".")[0]
    if kind == STIMULUS:
        raise InputError("stimulus is free, but the recordings have no current_pA that it could multiply.")
    if kind == CURRENTS and not any(each.kind == CURRENTS for each in candidates):
        raise InputError(
            "currents are free, but no type can take one: that needs a model with an equation for v, and "
            "exactly one parameter in farads. Free probabilities or weights instead."
        )
    known = [each.name for each in candidates if each.kind == kind] or KINDS
    unconnected = " A pair that does not connect stays so." * (kind in (PROBABILITIES, WEIGHTS))
    raise InputError(f'"{pattern}" names nothing that can be free.{unconnected}{suggestion(pattern, known)}')


def _bounded(parameter: Parameter, text: str, entry: str) -> Parameter:
    """With bounds such as ``-50pA:200pA``, ``0.5x:2x`` or ``:0.3``."""
    if len(ends := text.split(":")) != 2:
        raise InputError(f'The bounds in "{entry}" must be LOW:HIGH, such as 0.5x:2x or -50pA:200pA.')
    low, high = (_bound(parameter, end.strip(), entry) for end in ends)
    if "x" in text and parameter.start < 0 and None not in (low, high):
        low, high = high, low
    low, high = (own if new is None else new for own, new in ((parameter.low, low), (parameter.high, high)))
    if low > high:
        raise InputError(f'In "{entry}", the lower bound of {parameter.name} lies above the upper.')
    if parameter.kind == PROBABILITIES:
        high = min(high, parameter.high)
    if not parameter.scale:
        low = max(low, min(parameter.low, high))
    if low > high or (high <= 0 and not parameter.scale) or (parameter.is_count and math.ceil(low) > high):
        raise InputError(
            f'"{entry}" leaves {parameter.name} no value: it must be above 0, and at most '
            f"{parameter.text(parameter.high)}."
        )
    return replace(parameter, low=low, high=high)


def _bound(parameter: Parameter, text: str, entry: str) -> float | None:
    if not text:
        return None
    name, is_factor = f'A bound in "{entry}"', bool(re.search("[x×]$", text))
    value = parse_quantity(text[:-1] if is_factor else text, name)
    check_moderate(value, name)
    unit = unit_named("" if is_factor or parameter.is_count else parameter.unit)
    if get_dimensions(value) is not get_dimensions(unit):
        raise InputError(
            f'{name} is "{text}", but {parameter.name} is {parameter.text(parameter.start)}. Write the bound '
            "like that, or as a factor such as 2x."
        )
    return _tidy(float(value) / float(unit) * (parameter.start if is_factor else 1))


def with_parameters(skeleton: Skeleton, values: Sequence[tuple[Parameter, float]]) -> Skeleton:
    """The skeleton with other values for some of its own `candidates_of`."""
    types, projections, probabilities = (
        skeleton.types,
        list(skeleton.projections),
        skeleton.probabilities.copy(),
    )
    changes: dict[str, Any] = {}
    for each, value in values:
        if value == each.start or each.kind == STIMULUS:
            continue
        if each.pair is None:
            kind = types[name := skeleton.names[each.target]]
            types[name] = replace(kind, current=_moved(kind.current, value * pA))
            changes["types"] = types
        elif each.kind == WEIGHTS or each.is_count:
            old = _weight_of(skeleton, each.pair)
            weight = old * (value / each.start) if isinstance(old, Distribution) else value
            if each.is_count:
                _state(projections, skeleton, each.pair, "inputs", round(value))
            elif isinstance(weight, Distribution):
                _state(projections, skeleton, each.pair, "weight", weight)
            else:
                weight = (
                    value * unit_named(each.unit) if each.unit else Quantity(value, dim=get_dimensions(old))
                )
                _state(projections, skeleton, each.pair, "weight", weight)
            changes["projections"] = projections
        else:
            probabilities[each.pair[:2]] = value
    changed = skeleton.replace(**changes) if changes else skeleton
    return changed.with_values(probabilities=probabilities)


def _moved(old: Value | None, mean: Quantity) -> Value:
    """A current with another mean. A distribution keeps its width."""
    if not isinstance(old, Distribution):
        return mean
    if isinstance(old, LogNormal):
        return replace(old, mean=mean)
    bounds = {k: end + (mean - old.centre) for k in ("low", "high") if (end := getattr(old, k)) is not None}
    return replace(old, **bounds, **({"mean": mean} if isinstance(old, Normal) else {}))


def _state(
    projections: list[Projection], skeleton: Skeleton, pair: PairWiring, field: str, value: Any
) -> None:
    """Give one pair a setting: in its own projection if no later one could overrule that, or in a new one."""
    ends = skeleton.names[pair.source], skeleton.names[pair.target]
    for place in reversed(range(len(projections))):
        each = projections[place]
        if (each.source, each.target) == ends and not (field == "inputs" and each.rule):
            projections[place] = replace(each, **{field: value})
            return
        is_one_pair = each.source in skeleton.names and each.target in skeleton.names
        if not is_one_pair and (getattr(each, field) is not None or each.rule):
            break
    projections.append(Projection(*ends, **{field: value}))
