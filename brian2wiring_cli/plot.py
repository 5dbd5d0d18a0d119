"""``brian2wiring plot``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from brian2wiring_cli.console import Json, Result
from brian2wiring_cli.reading import Reading, with_reading_options
from brian2wiring_cli.skeleton_arguments import is_skeleton, load_skeleton

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@with_reading_options
def command(
    file: Annotated[
        str, typer.Argument(help="A skeleton's file or name, a network, a connectome or spikes.")
    ],
    output: Annotated[Path, typer.Option("--output", "-o", help="The picture: .png, .pdf or .svg.")],
    reading: Reading,
    network: Annotated[
        Path | None, typer.Option(help="The network that fired, if FILE holds spikes.")
    ] = None,
    trial: Annotated[int, typer.Option(min=0, help="Which trial's spikes to draw.")] = 0,
    as_json: Json = False,
) -> Result:
    """Make a picture of a skeleton, a network or spikes.

    \b
    Examples:
      brian2wiring plot cortex.toml -o cortex.png
      brian2wiring plot spikes.csv --network network.h5 -o raster.png
    """
    from brian2wiring.support.atomic import check_writable
    from brian2wiring.support.figures import save_figure

    check_writable(output)
    if network is not None:
        kind, figure = "spikes", _raster(file, network, trial, reading)
    elif is_skeleton(file):
        reading.refuse_for_skeleton(file)
        kind, figure = "skeleton", _skeleton(file)
    else:
        kind, figure = "network", _network(file, reading)
    save_figure(figure, output)
    return Result(f"Wrote {output}.", {"kind": kind, "output": output})


def _raster(file: str, network: Path, trial: int, reading: Reading) -> Figure:
    from brian2wiring.plots import plot_raster
    from brian2wiring.support.figures import new_figure

    spikes, figure = reading.load_spikes(file, reading.load(network).neurons), new_figure(9, 6)
    plot_raster(spikes, figure.add_subplot(), trial=trial)
    return figure


def _skeleton(file: str) -> Figure:
    from brian2wiring.support.figures import new_figure
    from skeletons.plots import plot_chords, plot_probabilities, plot_reach

    skeleton = load_skeleton(file)
    widths = [7.5, 6, 6.5] if skeleton.has_direction else [7.5, 6]
    figure = new_figure(sum(widths), 6)
    left, middle, *others = figure.subfigures(1, len(widths), width_ratios=widths)  # type: ignore[misc]
    plot_probabilities(skeleton, left.add_subplot())
    plot_chords(skeleton, middle.add_subplot(projection="polar"))
    for right in others:
        plot_reach(skeleton, right.add_subplot())
    return figure


def _network(file: str, reading: Reading) -> Figure:
    from brian2wiring.plots import has_positions, plot_from_above, plot_matrix
    from brian2wiring.support.figures import new_figure

    table = reading.load(file)
    panels = [plot_from_above, plot_matrix] if has_positions(table.neurons) else [plot_matrix]
    figure = new_figure(7 * len(panels), 6)
    for place, draw in enumerate(panels, 1):
        draw(table, figure.add_subplot(1, len(panels), place))
    return figure
