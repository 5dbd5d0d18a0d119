"""Observed wiring beside sampled wiring."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from brian2wiring import SynapseTable
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.figures import PALETTE, literal, new_figure

_MOST_PIXELS = 300
_MOST_LABELS = 25


def _density(table: SynapseTable) -> FloatArray:
    """Mean synapses a pair, in blocks of neighbours in the order of type and position."""
    neurons = table.neurons
    rank = np.argsort(np.lexsort((neurons.x_um, neurons.y_um, neurons.type_index)))
    pixels = min(len(neurons), _MOST_PIXELS)
    block = rank * pixels // len(neurons)
    synapses = np.bincount(block[table.pre] * pixels + block[table.post], table.count, pixels**2)
    return synapses.reshape(pixels, pixels) / np.outer(np.bincount(block), np.bincount(block))


def _draw_wiring(table: SynapseTable, density: FloatArray, norm: LogNorm, ax: Axes) -> AxesImage:
    size = table.n_neurons
    shown = np.ma.masked_equal(density, 0)
    image = ax.imshow(shown, cmap="viridis_r", norm=norm, extent=(0, size, size, 0), interpolation="nearest")
    sizes = np.bincount(table.neurons.type_index)
    labelled = np.flatnonzero(sizes >= size / (2 * _MOST_LABELS))
    ends, names = np.cumsum(sizes), [literal(table.neurons.types[k]) for k in labelled]
    for edge in ends[:-1] if len(sizes) <= _MOST_LABELS else []:
        ax.axhline(edge, color="0.3", linewidth=0.5)
        ax.axvline(edge, color="0.3", linewidth=0.5)
    middles = (ends - sizes / 2)[labelled]
    ax.set_xticks(middles, names, rotation=90 * (max(map(len, names), default=0) > 3))
    ax.set_yticks(middles, names)
    ax.set(xlabel="Target neuron, by type", ylabel="Source neuron, by type")
    return image


def _draw_multiplicities(tables: dict[str, SynapseTable], draws: int, ax: Axes) -> None:
    for (label, table), colour, marker in zip(tables.items(), PALETTE, "os", strict=False):
        ax.plot(*np.unique(table.count, return_counts=True), marker, color=colour, markersize=4, label=label)
    ax.axvline(draws, color="0.5", linestyle=":", label=f"{draws} draws")
    ax.set(xscale="log", yscale="log", xlabel="Synapses in a connection", ylabel="Connections")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}" if ax.get_xlim()[1] < 12 else "")
    ax.set_title("Multiplicities")
    ax.legend()


def comparison_figure(observed: SynapseTable, sampled: SynapseTable, draws: int) -> Figure:
    """Both matrices on one scale of colours, and how many synapses their connections have."""
    figure = new_figure(13, 4.6)
    axes = figure.subplots(1, 3, width_ratios=[1, 1, 0.8])
    tables = {"Observed": observed, "Sampled": sampled}
    densities = [_density(table) for table in tables.values()]
    present = np.concatenate([density[density > 0] for density in densities])
    norm = LogNorm(present.min(), max(present.max(), 2 * present.min()))
    for (label, table), density, ax in zip(tables.items(), densities, axes, strict=False):
        image = _draw_wiring(table, density, norm, ax)
        ax.set_title(f"{label}: {table.n_connections:,} connections")
    figure.colorbar(image, ax=axes[1], label="Synapses a pair")
    _draw_multiplicities(tables, draws, axes[2])
    figure.suptitle("What the sample lacks is structure that types and distance do not explain")
    return figure
