"""Makes a skeleton of more or fewer neurons, by the rule that its `Scaling` states."""

from dataclasses import replace
from math import inf, sqrt
from typing import TypeVar

import numpy as np
from brian2 import Quantity, amp, get_dimensions, pA

from brian2wiring import InputError
from brian2wiring.support.quantities import fraction
from skeletons.description.data import SkeletonData
from skeletons.description.distributions import Distribution, centre
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.parts import SENDING, NeuronType
from skeletons.description.projections import AT_LEAST_ONE, FLAT, Projection
from skeletons.description.sheets import Areas, Sheet
from skeletons.sampling.estimates import estimated_sums
from skeletons.sampling.placement import Census
from skeletons.sampling.space import Space

AnySkeleton = TypeVar("AnySkeleton", bound=SkeletonData)
_VISITED = 100


def scaled(skeleton: AnySkeleton, factor: float) -> AnySkeleton:
    """See `Skeleton.scaled`.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    factor : float
        What the number of neurons is multiplied by.

    Returns
    -------
    Skeleton
    """
    if not fraction(factor, "scale", inf):
        raise InputError("scale is 0, but must be above 0.")
    if factor == 1:
        return skeleton
    if isinstance(skeleton.layout, Coordinates):
        raise InputError("Given coordinates decide the number of neurons, so they cannot be scaled.")
    return (_keeping_inputs if skeleton.scaling.keep == "inputs" else _keeping_probabilities)(
        skeleton, factor
    )


def _times(count: int | None, factor: float) -> int | None:
    return count and max(round(count * factor), 1)


def _keeping_inputs(skeleton: AnySkeleton, factor: float) -> AnySkeleton:
    types = {name: replace(kind, count=_times(kind.count, factor)) for name, kind in skeleton.types.items()}
    junctions = [
        replace(each, probability=each.probability / factor)
        if each.sigma is None or each.profile == FLAT
        else each
        for each in skeleton.gap_junctions
    ]
    larger = skeleton.replace(types=types, layout=_wider(skeleton.layout, factor), gap_junctions=junctions)
    growth, probabilities = larger.type_counts() / skeleton.type_counts(), skeleton.probabilities.copy()
    for pair in skeleton.wirings.chemical():
        if pair.sigma_um == inf:
            chance, share = pair.probability, 1 / growth[pair.source]
            chance = 1 - (1 - chance) ** share if pair.settings.rule == AT_LEAST_ONE else chance * share
            if chance > 1 or (pair.settings.inputs or 0) >= larger.type_counts()[pair.source] + (
                pair.source != pair.target
            ):
                raise InputError(
                    f"At the scale {factor:g}, {skeleton.names[pair.source]} has too few neurons for "
                    f"those of {skeleton.names[pair.target]} to keep their inputs. Choose a larger scale, "
                    'or the scaling keep = "probabilities".'
                )
            probabilities[pair.source, pair.target] = chance
    return larger.with_values(probabilities=probabilities)


def _wider(layout: Layout, factor: float) -> Layout:
    """The layout with that many times the area, at the same density."""
    if isinstance(layout, Areas):
        return Areas({name: _wider_sheet(sheet, sqrt(factor)) for name, sheet in layout.sheets.items()})
    if isinstance(layout, Grid):
        rows, columns = (max(round(size * sqrt(factor)), 1) for size in (layout.rows, layout.columns))
        return replace(layout, rows=rows, columns=columns)
    if isinstance(layout, Line):
        return Line(layout.length * factor, max(round(layout.recurrent * factor), 1))
    return _wider_sheet(layout, sqrt(factor)) if isinstance(layout, Sheet) else layout


def _wider_sheet(sheet: Sheet, stretch: float) -> Sheet:
    x, y = sheet.corner
    return Sheet(sheet.width * stretch, sheet.height * stretch, sheet.periodic, (x * stretch, y * stretch))


def _keeping_probabilities(skeleton: AnySkeleton, factor: float) -> AnySkeleton:
    gain, layout, time = 1 / sqrt(factor), skeleton.layout, skeleton.scaling.synaptic_time
    types = {name: _denser(kind, factor) for name, kind in skeleton.types.items()}
    if time is not None:
        for name, mean_input in zip(skeleton.names, _mean_inputs(skeleton), strict=True):
            types[name] = _with_more_current(name, types[name], time * (1 - sqrt(factor)) * mean_input)
    if isinstance(layout, Grid):
        layout = replace(layout, per_column=_times(layout.per_column, factor))
    elif isinstance(layout, Line):
        layout = Line(layout.length, max(round(layout.recurrent * factor), 1))
    smaller = skeleton.replace(
        types=types,
        layout=layout,
        projections=[_sparser(each, factor) for each in skeleton.projections],
        gap_junctions=[
            replace(each, conductance=each.conductance * (1 / factor)) for each in skeleton.gap_junctions
        ],
    )
    return smaller.with_values(weights_pA=skeleton.weights_pA * gain) if skeleton.has_weights else smaller


def _denser(kind: NeuronType, factor: float) -> NeuronType:
    backgrounds = [
        replace(each, inputs=each.inputs * factor, weight=each.weight / sqrt(factor))
        for each in kind.backgrounds
    ]
    counts = {"count": _times(kind.count, factor), "per_column": _times(kind.per_column, factor)}
    return replace(kind, **counts, background=backgrounds or None)  # type: ignore[arg-type]


def _sparser(projection: Projection, factor: float) -> Projection:
    weight = None if projection.weight is None else projection.weight * (1 / sqrt(factor))
    return replace(projection, inputs=_times(projection.inputs, factor), weight=weight)


def _mean_inputs(skeleton: SkeletonData) -> list[Quantity]:
    """For each type, the sum of number × weight × rate over the inputs of one neuron."""
    census = Census.of(skeleton, skeleton.resolve())
    in_degree = estimated_sums(skeleton, Space.of(census, 0), _VISITED)[1] / np.array(census.counts)
    terms = [[each.inputs * each.weight * each.rate for each in kind.backgrounds] for kind in skeleton.kinds]
    for source, target, settings, *_ in skeleton.wirings.chemical():
        role, rate = skeleton.roles[source], skeleton.kinds[source].rate
        if rate is None:
            raise InputError(
                f"types.{skeleton.names[source]} lacks its rate. Scaling with synaptic_time needs the "
                'mean firing rate of each type in the full-size model, as in rate = "5 Hz". For an input '
                'that is silent most of the time, give "0 Hz".'
            )
        by_role = skeleton.weights_pA[SENDING.index(role)] * skeleton.kinds[target].followed.weight_unit
        weight = by_role if settings.weight is None else centre(settings.weight)
        terms[target].append((-1 if role == "inhibitory" else 1) * in_degree[source, target] * weight * rate)
    return [sum(own) for own in terms]


def _with_more_current(name: str, kind: NeuronType, current: Quantity) -> NeuronType:
    if not float(current):
        return kind
    if get_dimensions(current) is not amp.dim or isinstance(kind.current, Distribution):
        raise InputError(
            f"synaptic_time gives {name} a constant current, for which its weights must be currents and its "
            "own current one value. Remove synaptic_time."
        )
    return replace(kind, current=current + (0 * pA if kind.current is None else kind.current))
