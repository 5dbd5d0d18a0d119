"""Makes a skeleton of more or fewer neurons, by the rule that its `Scaling` states.

A skeleton holds the numbers of its full size and a ``scale``. The scale is applied last, when a network is
drawn or counted, so its order among other changes cannot matter.
"""

import logging
from dataclasses import replace
from math import inf, log1p, sqrt
from typing import NamedTuple, TypeVar, cast

import numpy as np
from brian2 import Quantity, amp, get_dimensions, pA

from brian2wiring import InputError, UnsupportedError
from brian2wiring.models.inputs import capacitance_of, voltage_of
from brian2wiring.support.arrays import FloatArray
from skeletons.description.data import SkeletonData
from skeletons.description.distributions import Distribution, centre
from skeletons.description.entries import prefixing_errors
from skeletons.description.layouts import Coordinates, Grid, Layout, Line
from skeletons.description.parts import SENDING, NeuronType
from skeletons.description.projections import AT_LEAST_ONE, GapJunctions, Projection, Scaling
from skeletons.description.sheets import Areas, Sheet
from skeletons.sampling.estimates import estimated_sums
from skeletons.sampling.partners import partners
from skeletons.sampling.placement import Census
from skeletons.sampling.plasticity import with_gain
from skeletons.sampling.space import Space

AnySkeleton = TypeVar("AnySkeleton", bound=SkeletonData)

_VISITED = 100
#: A change of the number of neurons or of inputs that misses its aim by more than this share is reported.
_TOLERANCE = 0.1
_logger = logging.getLogger("brian2wiring.skeletons")


class Sized(NamedTuple):
    """What networks are drawn from: a skeleton whose numbers need no more scaling, in a resolved layout."""

    skeleton: SkeletonData
    layout: Layout
    #: For each type, the current that stands in for the mean input that scaling took away.
    currents_pA: FloatArray | None = None


def at_scale(skeleton: SkeletonData, layout: Layout | None = None) -> Sized:
    """The skeleton in ``layout``, which is that of its full size, with its scale applied."""
    layout = skeleton.resolve(layout)
    if skeleton.scale == 1:
        return Sized(skeleton, layout)
    if layout not in skeleton._sized:
        skeleton._sized[layout] = _scaled(skeleton.replace(layout=layout, scale=1), skeleton.scale)
    return skeleton._sized[layout]


def at_its_size(skeleton: AnySkeleton) -> AnySkeleton:
    """A skeleton of scale 1 that gives the same networks, with scaling's currents as its types' own."""
    if skeleton.scale == 1:
        return skeleton
    sized, _, currents_pA = at_scale(skeleton)
    types = sized.types
    for name, current_pA in zip(
        sized.names, () if currents_pA is None else currents_pA.round(12), strict=False
    ):
        if current_pA and isinstance(types[name].current, Distribution):
            raise UnsupportedError(
                f"Scaling adds a current to that of {name}, which is a distribution. Make it a constant."
            )
        if current_pA:
            own = 0 * pA if types[name].current is None else types[name].current
            types[name] = replace(types[name], current=own + current_pA * pA)
    return cast(AnySkeleton, sized.replace(types=types, scaling=Scaling()))


def _scaled(whole: SkeletonData, factor: float) -> Sized:
    if isinstance(whole.layout, Coordinates):
        raise InputError("Given coordinates decide the number of neurons, so they cannot be scaled.")
    keeps_inputs = whole.scaling.keep == "inputs"
    with prefixing_errors(f"At the scale {factor:g}, "):
        scaled = (_keeping_inputs if keeps_inputs else _keeping_probabilities)(whole, factor)
        scaled = scaled.replace(gap_junctions=_junctions(whole, scaled))
    _warn_if_aim_is_missed(whole, scaled, factor)
    time = whole.scaling.synaptic_time
    currents = None if time is None else _currents_pA(whole, factor, time)
    return Sized(scaled, scaled.layout, currents)


def _times(count: int | None, factor: float) -> int | None:
    return count and max(round(count * factor), 1)


def _keeping_inputs(skeleton: SkeletonData, factor: float) -> SkeletonData:
    types = {name: replace(kind, count=_times(kind.count, factor)) for name, kind in skeleton.types.items()}
    larger = skeleton.replace(types=types, layout=_wider(skeleton.layout, factor))
    counts, probabilities = larger.type_counts(), skeleton.probabilities.copy()
    growth = counts / skeleton.type_counts()
    for pair in skeleton.wirings.chemical():
        chance, share = pair.probability, 1 / growth[pair.source] if pair.sigma_um == inf else 1
        if share != 1:
            chance = 1 - (1 - chance) ** share if pair.settings.rule == AT_LEAST_ONE else chance * share
        if chance > 1 or (pair.settings.inputs or 0) > counts[pair.source] - (pair.source == pair.target):
            raise InputError(
                f"{skeleton.names[pair.source]} has too few neurons for those of "
                f"{skeleton.names[pair.target]} to keep their inputs. Choose a larger scale, or the scaling "
                'keep = "probabilities".'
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


def _keeping_probabilities(skeleton: SkeletonData, factor: float) -> SkeletonData:
    gain, layout = 1 / sqrt(factor), skeleton.layout
    types = {name: _denser(kind, factor) for name, kind in skeleton.types.items()}
    if isinstance(layout, Grid):
        layout = replace(layout, per_column=_times(layout.per_column, factor))
    elif isinstance(layout, Line):
        layout = Line(layout.length, max(round(layout.recurrent * factor), 1))
    projections = [_sparser(each, factor) for each in skeleton.projections]
    smaller = skeleton.replace(types=types, layout=layout, projections=projections)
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
    synapse = projection.synapse and with_gain(projection.synapse, 1 / sqrt(factor))
    return replace(projection, inputs=_times(projection.inputs, factor), weight=weight, synapse=synapse)


def _junctions(whole: SkeletonData, scaled: SkeletonData) -> list[GapJunctions]:
    """Junctions for each pair of types that give a neuron the conductance which it has at full size."""
    junctions = []
    for pair in whole.wirings.electrical():
        reverse = pair._replace(source=pair.target, target=pair.source)
        before, after = (sqrt(partners(each, pair) * partners(each, reverse)) for each in (whole, scaled))
        loss = before / after if before and after else 1.0
        chance = min(pair.probability * loss, 1) if whole.scaling.keep == "inputs" else pair.probability
        conductance = pair.settings.weight * (pair.probability * loss / chance if chance else 1)  # type: ignore[operator]
        shape = {name: getattr(pair.settings, name) for name in ("profile", "sigma", "distance")}
        ends = whole.names[pair.source], whole.names[pair.target]
        junctions.append(GapJunctions(*ends, chance, conductance, **shape))
        if before and not after:
            _logger.warning(
                "At this scale, too few neurons are left for the gap junctions of %s and %s.", *ends
            )
    return junctions


def _warn_if_aim_is_missed(whole: SkeletonData, scaled: SkeletonData, factor: float) -> None:
    """Whole rows, columns and neurons, and borders within the reach of σ, keep scaling from being exact."""
    before, after = (int(each.type_counts().sum()) for each in (whole, scaled))
    if abs(after / before / factor - 1) > _TOLERANCE:
        _logger.warning(
            f"The scale {factor:g} gives {after:,} neurons, and not {before * factor:,.0f}, since rows, "
            "columns and the neurons of each type come in whole numbers."
        )
    wanted = _inputs(whole) * (1 if whole.scaling.keep == "inputs" else factor)
    given = _inputs(scaled)
    misses = np.abs(given - wanted) / np.where(wanted > 0, wanted, inf)
    if misses.max() > _TOLERANCE:
        source, target = np.unravel_index(misses.argmax(), misses.shape)
        _logger.warning(
            f"At the scale {factor:g}, a neuron of {whole.names[target]} has {given[source, target]:.3g} "
            f"inputs from {whole.names[source]}, where it should have {wanted[source, target]:.3g}, so its "
            "rate will differ. Borders cut off another share of the profile, or few neurons are left. Choose "
            "a scale nearer 1, or periodic borders on a layout that stays wider than 4 σ."
        )


def _inputs(skeleton: SkeletonData) -> FloatArray:
    """About how many synapses a neuron gets, with shape (source types, target types)."""
    inputs = np.zeros(skeleton.probabilities.shape)
    for pair in skeleton.wirings.chemical():
        each = (
            -log1p(-pair.probability) if pair.settings.rule == AT_LEAST_ONE else pair.draws * pair.probability
        )
        inputs[pair.source, pair.target] = pair.settings.inputs or each * partners(skeleton, pair)
    return inputs


def _currents_pA(whole: SkeletonData, factor: float, time: Quantity) -> FloatArray:
    currents = []
    for name, mean_input in zip(whole.names, _mean_inputs(whole), strict=True):
        current = time * (1 - sqrt(factor)) * mean_input
        if float(current) and get_dimensions(current) is not amp.dim:
            raise InputError(
                f"synaptic_time gives {name} a constant current, for which its weights must be currents. "
                "Remove synaptic_time."
            )
        if float(current):
            with prefixing_errors(f"synaptic_time gives {name} a constant current. "):
                voltage_of(model := whole.types[name].effective_model)
                capacitance_of(model)
        currents.append(float(current) / float(pA))
    if any(pair.settings.synapse for pair in whole.wirings.chemical()):
        _logger.warning("The current that makes up for the lost input takes each synapse for static.")
    return np.array(currents)


def _mean_inputs(skeleton: SkeletonData) -> list[Quantity]:
    """For each type, the sum of number × weight × rate over the inputs of one neuron."""
    census = Census.of(skeleton, skeleton.resolve())
    in_degree = estimated_sums(skeleton, Space.of(census, 0), _VISITED)[1] / np.array(census.counts)
    terms = [[each.inputs * each.weight * each.rate for each in kind.backgrounds] for kind in skeleton.kinds]
    for source, target, settings, *_ in skeleton.wirings.chemical():
        role, rate = skeleton.roles[source], skeleton.kinds[source].rate
        if skeleton.kinds[source].silenced:
            continue
        if rate is None:
            raise InputError(
                f"types.{skeleton.names[source]} lacks its rate. Scaling with synaptic_time needs the "
                'mean firing rate of each type in the full-size model, as in rate = "5 Hz". For an input '
                'that is silent most of the time, give "0 Hz".'
            )
        by_role = (
            skeleton.weights_pA[SENDING.index(role)] * skeleton.kinds[target].effective_model.weight_unit
        )
        weight = by_role if settings.weight is None else centre(settings.weight)
        terms[target].append((-1 if role == "inhibitory" else 1) * in_degree[source, target] * weight * rate)
    return [sum(own) for own in terms]
