"""The pictures of a skeleton: its table of probabilities, its chord diagram, and where its wiring reaches."""

from typing import Any, cast

import numpy as np
from matplotlib import colormaps, rc_context
from matplotlib.axes import Axes
from matplotlib.colors import PowerNorm
from matplotlib.patches import Ellipse
from matplotlib.projections.polar import PolarAxes

from brian2wiring import InputError
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.figures import axes_or_new, literal, type_colours
from skeletons.description.data import SkeletonData
from skeletons.description.skeleton import Skeleton

#: Chords with less than this share of all flow are thinner than a line.
_THINNEST_CHORD = 2e-4
_MOST_PAIRS_DRAWN = 8


def plot_probabilities(skeleton: Skeleton, ax: Axes | None = None) -> Axes:
    """Base probabilities with a row for each source type, and the prevalences as bars beside them.

    A pair with a fixed number of inputs shows the share of its sources that a target hears. Gap junctions are
    left out.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax = axes_or_new(ax, (7.5, 6))
    rows, columns = (np.flatnonzero(skeleton.allowed.any(axis=axis)) for axis in (1, 0))
    table = np.ma.masked_array(_probabilities(skeleton), ~skeleton.allowed)[np.ix_(rows, columns)]
    norm = PowerNorm(0.5, vmin=0, vmax=table.max() or 1)
    image = ax.imshow(table, cmap=colormaps["viridis"].with_extremes(bad="0.9"), norm=norm, aspect="auto")
    size, angle = min(9, 260 / len(skeleton.names)), 90 if len("".join(skeleton.names)) > 40 else 0
    ax.set_xticks(
        range(len(columns)), [literal(skeleton.names[k]) for k in columns], rotation=angle, fontsize=size
    )
    ax.set_yticks(range(len(rows)), [literal(skeleton.names[k]) for k in rows], fontsize=size)
    ax.set(xlabel="Target type", ylabel="Source type", title="Who connects to whom")

    bars = ax.inset_axes((1.03, 0, 0.18, 1))
    colours = list(type_colours(skeleton.names, skeleton.roles).values())
    shares = skeleton.prevalences / skeleton.prevalences.sum()
    bars.barh(range(len(rows)), 100 * shares[rows], color=[colours[k] for k in rows])
    bars.set(ylim=ax.get_ylim(), yticks=[], xlabel="Prevalence (%)")
    bars.spines[["top", "right"]].set_visible(False)
    ax.figure.colorbar(image, cax=ax.inset_axes((1.27, 0.15, 0.03, 0.7)), label="Base probability")
    return ax


def _probabilities(skeleton: Skeleton) -> FloatArray:
    """The base probabilities, and for a fixed number of inputs the share of the sources that it takes."""
    matrix = skeleton.probabilities.copy()
    for pair in skeleton.wirings.chemical() if skeleton.projections else ():
        if pair.settings.inputs:
            sources = SkeletonData.type_counts(skeleton)[pair.source]
            matrix[pair.source, pair.target] = min(pair.settings.inputs / sources, 1)
    return matrix


def plot_reach(skeleton: Skeleton, ax: Axes | None = None) -> Axes:
    """Where a source at the origin connects: an arrow for the offset, and around its tip an ellipse at σ.

    It shows the eight pairs of types that have the most synapses.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax, widths = axes_or_new(ax, (7, 5.5)), chord_widths(skeleton)
    pairs = [pair for pair in skeleton.wirings.chemical() if pair.sigma_um < np.inf]
    pairs.sort(key=lambda pair: -widths[pair[:2]] * pair.sigma_um**2)
    for pair, colour in zip(
        pairs[:_MOST_PAIRS_DRAWN], colormaps["Dark2"](range(_MOST_PAIRS_DRAWN)), strict=False
    ):
        diameters = 2 * pair.sigma_um * pair.elongation, 2 * pair.sigma_um / pair.elongation
        label = literal(f"{skeleton.names[pair.source]} → {skeleton.names[pair.target]}")
        ax.add_patch(
            Ellipse(pair.offset_um, *diameters, fill=False, color=colour, linewidth=1.5, label=label)
        )
        if any(pair.offset_um):
            ax.annotate(
                "", pair.offset_um, (0, 0), arrowprops={"arrowstyle": "->", "color": colour, "shrinkA": 0}
            )
    ax.plot(0, 0, "k.")
    title = "Where a source at the dot connects" if pairs else "Distance plays no part"
    title += f"\n(the {_MOST_PAIRS_DRAWN} pairs with most synapses, of {len(pairs)})" * (
        len(pairs) > _MOST_PAIRS_DRAWN
    )
    ax.set(xlabel="x (µm)", ylabel="y (µm)", aspect="equal", title=title)
    if pairs:
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=9)
    return ax


def chord_widths(skeleton: Skeleton) -> FloatArray:
    """p_I · p_J · p[I→J], an input or output type's prevalence being its relative size."""
    try:
        counts = skeleton.type_counts()
        peripheral = counts / counts[skeleton.recurrent].sum()
    except InputError:  # The layout leaves the size of a minicolumn open.
        peripheral = np.full(len(skeleton.names), 1 / skeleton.recurrent.sum())
    shares = np.where(skeleton.recurrent, skeleton.prevalences / skeleton.prevalences.sum(), peripheral)
    return np.outer(shares, shares) * _probabilities(skeleton)


def plot_chords(skeleton: Skeleton, ax: Axes | None = None) -> Axes:
    """An arc for each type, as long as its share of all connections, and arrows coloured by source.

    ``ax`` must be polar.

    Parameters
    ----------
    skeleton : Skeleton
        The skeleton.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    ax = axes_or_new(ax, (6.5, 6.5), projection="polar")
    if not isinstance(ax, PolarAxes):
        raise InputError('A chord diagram needs polar axes, made with projection="polar".')
    widths = chord_widths(skeleton)
    if widths.any():
        _circos(skeleton, widths / widths.sum()).plotfig(ax=ax)
    else:
        ax.set_axis_off()
    ax.set_title(
        "Where the connections run" if widths.any() else "No type connects to any other by chemical synapses"
    )
    # The labels are outside the ring, where a layout engine would not leave room for them.
    ax.set_ylim(0, 110 + 2.5 * min(max(map(len, skeleton.names)), 30))
    return cast(Axes, ax)


def _circos(skeleton: Skeleton, widths: FloatArray) -> Any:
    with rc_context():  # Importing pycirclize changes matplotlib's settings.
        from pycirclize import Circos

    colours = list(type_colours(skeleton.names, skeleton.roles).values())
    arcs = widths.sum(axis=0) + widths.sum(axis=1)
    shown = np.flatnonzero(arcs > 1e-9)
    circos = Circos({str(k): float(arcs[k]) for k in shown}, space=min(4, 120 / len(shown)))
    for k, sector in zip(shown, circos.sectors, strict=True):
        sector.add_track((95, 100)).axis(fc=colours[k], ec="none")
        sector.text(literal(skeleton.names[k]), r=103, size=min(9, 300 / len(shown)), orientation="vertical")
    # Along each arc, the outgoing chords come first and the incoming ones after them.
    leaving, arriving = widths.cumsum(axis=1), widths.cumsum(axis=0) + widths.sum(axis=1)

    def stretch(k: int, end: float, width: float) -> tuple[str, float, float]:
        return str(k), max(end - width, 0), min(end, arcs[k])

    for i, j in np.argwhere(widths > _THINNEST_CHORD):
        ends = stretch(i, leaving[i, j], widths[i, j]), stretch(j, arriving[i, j], widths[i, j])
        circos.link(*ends, color=colours[i], direction=1, alpha=0.6, r1=95, r2=95, lw=0)
    return circos
