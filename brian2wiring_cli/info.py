"""``brian2wiring info``."""

from __future__ import annotations

from dataclasses import asdict
from math import isnan
from typing import TYPE_CHECKING, Annotated, Any

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.reading import Reading, with_reading_options
from brian2wiring_cli.skeleton_arguments import (
    GridOption,
    PerColumn,
    Scale,
    chosen_layout,
    is_skeleton,
    load_skeleton,
)

if TYPE_CHECKING:
    from brian2wiring import SynapseTable
    from brian2wiring.network.anatomy import Anatomy
    from skeletons import Skeleton

_MOST_TYPES_LISTED = 30
_ANATOMY = {
    "neurons_per_mm2": "neurons per mm²",
    "synapses_per_neuron": "synapses per neuron",
    "wire_per_neuron_mm": "wire per neuron (mm)",
}


@with_reading_options
def command(
    file: Annotated[str, typer.Argument(help="A skeleton's file or name, a network or a connectome.")],
    reading: Reading,
    grid: GridOption = None,
    per_column: PerColumn = None,
    as_json: Json = False,
    scale: Scale = 1.0,
) -> Result:
    """Count the neurons and synapses of a skeleton, a network or a connectome.

    A skeleton's figures are the means over the networks that it grows. The neocortex is shown for comparison.

    \b
    Example:
      brian2wiring info cortex.toml --grid 100x100
    """
    from brian2wiring import InputError
    from brian2wiring.formats.messages import blaming

    if is_skeleton(file):
        reading.refuse_for_skeleton(file)
        skeleton = load_skeleton(file)
        with blaming(file):
            sized = skeleton.replace(layout=chosen_layout(skeleton, grid, per_column)).scaled(scale)
            return _of_skeleton(sized)
    if grid or per_column or scale != 1:
        raise InputError(
            f"--scale, --grid and --per-column are for a skeleton, but {file} is a network. Remove them."
        )
    return _of_network(reading.load(file))


def _of_skeleton(whole: Skeleton) -> Result:
    from brian2wiring.network.anatomy import Anatomy
    from skeletons import Unplaced, expected_totals
    from skeletons.sampling.anatomy import layout_area_mm2, potential_synapses
    from skeletons.sampling.scaling import at_scale

    skeleton, layout, _ = at_scale(whole)
    totals, potential = expected_totals(skeleton, layout), potential_synapses(skeleton, layout)
    sigmas = skeleton.sigma_um[skeleton.allowed]
    widths = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (sigmas.min(), sigmas.max())))
    weights = "input {:.4g}, excitatory {:.4g}, inhibitory {:.4g} pA".format(*skeleton.weights_pA)
    lines = [
        f"A skeleton {'with' if isinstance(layout, Unplaced) else 'on'} {layout}: "
        f"{totals.neurons:,} neurons, and on average "
        f"{totals.connections:,.0f} connections and {totals.synapses:,.0f} synapses.",
    ]
    if skeleton.wired_as_in_paper(layout):
        lines.append(f"{skeleton.n_parameters:,} parameters stand for {potential:,} potential synapses.")
        lines.append(f"σ: {widths} µm. Draws: {skeleton.draws}. Weights: {weights}.")
    elif any(
        pair.probability and pair.settings.rule != "at least one" for pair in skeleton.wirings.chemical()
    ):
        lines.append(f"Draws: {skeleton.draws}. A pair of neurons has so many chances of a synapse.")
    if skeleton.dt_ms is not None:
        lines.append(f"Time step: {skeleton.dt_ms:g} ms.")
    lines += skeleton.notes.splitlines()
    fields = {"kind": "skeleton", **asdict(totals), "parameters": skeleton.n_parameters}
    types = list(zip(skeleton.names, skeleton.roles, skeleton.type_counts(layout).tolist(), strict=True))
    anatomy = Anatomy.of(totals, layout_area_mm2(layout))
    return _report(lines, fields | {"potential_synapses": potential}, types, anatomy)


def _of_network(table: SynapseTable) -> Result:
    import numpy as np

    from brian2wiring.network.anatomy import Anatomy, area_mm2, observed_totals

    totals, neurons = observed_totals(table), table.neurons
    lines = [
        f"A network of {totals.neurons:,} neurons, {totals.connections:,} connections "
        f"and {totals.synapses:,} synapses."
    ]
    if table.dt_ms is not None:
        lines.append(f"Time step: {table.dt_ms:g} ms.")
    others = {"gap_junctions": len(table.gap_junctions), "drives": len(table.drives)}
    if table.features:
        lines.append(f"It also has {', '.join(table.features)}.")
    lines += [
        f"{name.replace('_', ' ').capitalize()}: {number:,}." for name, number in others.items() if number
    ]
    if columns := [*neurons._annotations, *table.connections.extra]:
        lines.append(f"Further columns: {', '.join(columns)}.")
    reading = table.reading and table.reading.to_dict()
    if table.reading:
        lines += ["", str(table.reading)]
    types = list(
        zip(neurons.types, neurons.type_roles, np.bincount(neurons.type_index).tolist(), strict=True)
    )
    anatomy = Anatomy.of(totals, area_mm2(neurons))
    return _report(lines, {"kind": "network", **asdict(totals), **others, "reading": reading}, types, anatomy)


def _report(
    lines: list[str], fields: dict[str, Any], types: list[tuple[str, str, int]], anatomy: Anatomy
) -> Result:
    from brian2wiring.network.anatomy import NEOCORTEX

    shown = types[:_MOST_TYPES_LISTED]
    width = max([4, *(len(name) for name, _, _ in shown)])
    lines += ["", f"{'type':{width}}  {'role':10}  {'neurons':>9}"]
    lines += [f"{name:{width}}  {role:10}  {count:9,}" for name, role, count in shown]
    if len(types) > len(shown):
        lines.append(f"… and {len(types) - len(shown):,} more types, which --json lists.")
    lines += ["", f"{'':22}{'here':>10}{'neocortex':>12}"]
    for key, label in _ANATOMY.items():
        if not isnan(value := getattr(anatomy, key)):
            lines.append(f"{label:22}{value:10,.{0 if value >= 100 else 2}f}{getattr(NEOCORTEX, key):12,}")
    listed = [{"name": name, "role": role, "neurons": count} for name, role, count in types]
    return Result(
        "\n".join(lines), fields | asdict(anatomy) | {"neocortex": asdict(NEOCORTEX), "types": listed}
    )
