"""Pictures of spikes and of networks."""

import numpy as np
from brian2 import Quantity
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import SymLogNorm
from matplotlib.lines import Line2D

from brian2wiring.errors import InputError
from brian2wiring.network.neurons import Neurons
from brian2wiring.network.space import offsets_um
from brian2wiring.spikes import Spikes
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.figures import axes_or_new, literal, type_colours
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import generator
from brian2wiring.table import SynapseTable

_MOST_LABELS = 40
_MOST_RASTER_ROWS = 1500
_MOST_DOTS = 20_000
_MOST_LINES = 300
_MOST_PIXELS = 400


def _classes(neurons: Neurons) -> tuple[IntArray, list[str], list[str]]:
    """Each neuron's class, and the classes' labels and colours: types, or roles if those are too many."""
    if not len(neurons):
        raise InputError("There are no neurons to draw.")
    if len(neurons.types) > _MOST_LABELS:
        neurons = neurons.replace(type=None)
    colours = type_colours(neurons.types, neurons.type_roles)
    return neurons.type_index, [literal(name) for name in colours], list(colours.values())


def _random_subset(indices: IntArray, most: int) -> IntArray:
    """At most ``most`` of ``indices``, in order. Chance picks them, since a stride could match a grid."""
    return indices if len(indices) <= most else np.sort(generator(0).choice(indices, most, replace=False))


def plot_raster(
    spikes: Spikes, ax: Axes | None = None, *, trial: int = 0, duration: Quantity | None = None
) -> Axes:
    """One trial's spikes, with a band for each type. A large type is shown by a sample of its neurons.

    Parameters
    ----------
    spikes : Spikes
        The spikes.
    ax : Axes, optional
        Where to draw. By default, in a new figure.
    trial : int, default 0
        The trial to draw, counted from 0.
    duration : Quantity, optional
        The end of the time axis. By default, just after the last spike.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    spikes = spikes.in_trials(trial)
    kind, labels, colours = _classes(spikes.neurons)
    end_ms = magnitude(duration, "ms", "duration", positive=True) if duration is not None else None
    ax = axes_or_new(ax, (8, max(4.5, 0.3 * len(labels))))
    sizes = np.bincount(kind)
    # Bands grow more slowly than their types, so that a rare type keeps room for its label.
    heights = np.maximum(np.sqrt(sizes), np.sqrt(sizes).mean() * 0.7)
    edges = np.concatenate([[0], np.cumsum(heights)]) / heights.sum()
    level = np.full(len(kind), np.nan)
    for k, (top, height) in enumerate(zip(edges, np.diff(edges), strict=False)):
        shown = _random_subset(np.flatnonzero(kind == k), int(_MOST_RASTER_ROWS * height) + 1)
        level[shown] = top + height * (np.arange(len(shown)) + 0.5) / len(shown)
    drawn = np.isfinite(level)
    size = float(np.clip(300 / drawn.sum(), 0.9, 8))
    for k, colour in enumerate(colours):
        rows = (drawn & (kind == k))[spikes.neuron]
        points = spikes.time_ms[rows], level[spikes.neuron[rows]]
        ax.plot(*points, "|", color=colour, markersize=max(size, 1.2), markeredgewidth=1.1, rasterized=True)
        ax.axhline(edges[k], color="0.85", linewidth=0.5, zorder=0)
    ax.set_yticks((edges[:-1] + edges[1:]) / 2, labels, fontsize=8)
    end_ms = end_ms or float(spikes.time_ms.max(initial=0)) + 1
    sample = "" if drawn.all() else f" ({drawn.sum():,} shown)"
    ax.set(xlim=(-0.01 * end_ms, end_ms), ylim=(1, 0), xlabel="Time (ms)", ylabel="Neurons, by type")
    ax.set_title(f"{len(spikes):,} spikes of {len(kind):,} neurons{sample}")
    return ax


def has_positions(neurons: Neurons) -> bool:
    """Whether most neurons have a place in the plane."""
    return bool(2 * np.isfinite(neurons.x_um + neurons.y_um).sum() > len(neurons))


def _spread_around_sites(points: FloatArray) -> FloatArray:
    """Neurons that share a position, as in a minicolumn, spread around it like the seeds of a sunflower."""
    from scipy.spatial import KDTree

    sites, site, sharing = np.unique(points @ [1, 1j], return_inverse=True, return_counts=True)
    flat = np.column_stack([sites.real, sites.imag])
    gap = np.median(KDTree(flat).query(flat, k=2)[0][:, 1]) if len(sites) > 1 else 60.0
    rank = np.empty(len(points))
    rank[np.argsort(site, kind="stable")] = np.arange(len(points)) - np.repeat(
        sharing.cumsum() - sharing, sharing
    )
    radius = 0.38 * gap * np.sqrt((rank + 0.5) / sharing[site]) * (sharing[site] > 1)
    angle = rank * np.pi * (3 - np.sqrt(5))
    return points + radius[:, None] * np.column_stack([np.cos(angle), np.sin(angle)])


def plot_from_above(table: SynapseTable, ax: Axes | None = None) -> Axes:
    """Neurons at their positions, coloured by type, and the connections that a few of them send.

    Parameters
    ----------
    table : SynapseTable
        The network.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    table, neurons = table.chemical, table.neurons
    kind, labels, colours = _classes(neurons)
    points = np.column_stack([neurons.x_um, neurons.y_um])
    placed = np.flatnonzero(np.isfinite(points).all(axis=1))
    if not len(placed):
        raise InputError("No neuron has a position, so there is no view from above. Use plot_matrix.")
    ax = axes_or_new(ax, (7.5, 6))
    on_line = np.ptp(points[placed, 1]) == 0 < np.ptp(points[placed, 0])
    if on_line:
        points[:, 1] = kind
        ax.set_yticks(range(len(labels)), labels, fontsize=7)
    else:
        points[placed] = _spread_around_sites(points[placed])
        ax.set_aspect("equal")
        keys = [Line2D([], [], marker="o", linestyle="", color=colour) for colour in colours]
        ax.legend(
            keys,
            labels,
            loc="center left",
            bbox_to_anchor=(1, 0.5),
            fontsize=7,
            frameon=False,
            ncols=1 + len(labels) // 26,
        )
    colour = np.array(colours)[kind]
    dots = _random_subset(placed, _MOST_DOTS)
    x, y = points[dots].T
    ax.scatter(x, y, s=np.clip(6000 / len(dots), 1, 25), c=colour[dots], linewidths=0, rasterized=True)
    senders = _draw_outgoing_connections(ax, table, points, colour)
    ax.set(xlabel="x (µm)", ylabel="Type" if on_line else "y (µm)")
    ax.set_title(f"{len(neurons):,} neurons from above, and where {senders} of them project")
    ax.invert_yaxis()
    return ax


def _draw_outgoing_connections(ax: Axes, table: SynapseTable, points: FloatArray, colour: np.ndarray) -> int:
    sends = np.zeros(table.n_neurons, bool)
    sends[table.pre] = True
    senders = _random_subset(np.flatnonzero(sends & np.isfinite(points).all(axis=1)), 3)
    for sender in senders:
        targets = points[_random_subset(table.post[table.pre == sender], _MOST_LINES)]
        # A connection across a periodic border is drawn at its true length, and so leaves the sheet.
        targets = points[sender] + offsets_um(points[sender], targets, table.neurons.periodic)
        segments = np.stack([np.broadcast_to(points[sender], targets.shape), targets], axis=1)
        ax.add_collection(LineCollection(list(segments), colors="0.15", linewidths=0.4, alpha=0.45))
        ax.plot(*points[sender], "o", color=colour[sender], markeredgecolor="white", markersize=8)
    return len(senders)


def plot_matrix(table: SynapseTable, ax: Axes | None = None) -> Axes:
    """Synapse counts with a row for each source, ordered by type. Many neurons may share a pixel.

    Parameters
    ----------
    table : SynapseTable
        The network.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
        The axes that were drawn on.
    """
    table = table.chemical
    kind, labels, _ = _classes(table.neurons)
    ax = axes_or_new(ax, (7, 6))
    size, pixels = table.n_neurons, min(table.n_neurons, _MOST_PIXELS)
    order = np.argsort(kind, kind="stable")
    pixel = np.argsort(order) * pixels // size
    signed = np.where(table.connections.inhibits, -table.count, table.count)
    image = np.bincount(pixel[table.pre] * pixels + pixel[table.post], signed, pixels**2).reshape(pixels, -1)
    most = max(np.abs(image).max(), 2)
    norm = SymLogNorm(1, vmin=-most, vmax=most)
    shown = ax.imshow(image, cmap="RdBu_r", norm=norm, extent=(0, size, size, 0), interpolation="nearest")
    ax.figure.colorbar(
        shown,
        ax=ax,
        shrink=0.7,
        ticks=[-most, -1, 0, 1, most],
        format="%g",
        label="Synapses (negative: inhibitory)",
    )
    sizes = np.bincount(kind)
    if size <= _MOST_LABELS:
        _label_both_axes(ax, np.arange(size) + 0.5, [literal(name) for name in table.neurons.name[order]])
    elif len(labels) > 1:
        roomy = np.flatnonzero(sizes > size / 70)
        _label_both_axes(ax, (sizes.cumsum() - sizes / 2)[roomy], [labels[k] for k in roomy])
        for edge in sizes.cumsum()[:-1]:
            ax.axhline(edge, color="0.7", linewidth=0.4)
            ax.axvline(edge, color="0.7", linewidth=0.4)
    ax.set(xlabel="Target neuron", ylabel="Source neuron")
    ax.set_title(f"{table.n_connections:,} connections among {size:,} neurons")
    return ax


def _label_both_axes(ax: Axes, places: np.ndarray, labels: list[str]) -> None:
    ax.set_xticks(places, labels, rotation=90, fontsize=7)
    ax.set_yticks(places, labels, fontsize=7)
