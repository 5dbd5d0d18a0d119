"""Observed wiring beside sampled wiring."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, LogNorm
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from brian2wiring import SynapseTable
from brian2wiring.errors import counted
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.figures import PALETTE, literal, new_figure

_MOST_PIXELS = 300
_MOST_LABELS = 30
_LONGEST_LABEL = 20


def _density(table: SynapseTable) -> FloatArray:
    """Mean synapses a pair, in blocks of neighbours in the order of type and position."""
    neurons = table.neurons
    rank = np.argsort(np.lexsort((neurons.x_um, neurons.y_um, neurons.type_index)))
    pixels = min(len(neurons), _MOST_PIXELS)
    block = rank * pixels // len(neurons)
    synapses = np.bincount(block[table.pre] * pixels + block[table.post], table.count, pixels**2)
    return synapses.reshape(pixels, pixels) / np.outer(np.bincount(block), np.bincount(block))


def _labels(table: SynapseTable) -> dict[float, str]:
    """Short names at the middles of the types, the largest first, as far as there is room."""
    sizes = np.bincount(table.neurons.type_index)
    middles, labels = np.cumsum(sizes) - sizes / 2, dict[float, str]()
    for kind in np.argsort(-sizes, kind="stable"):
        name = table.neurons.types[kind]
        if all(abs(middles[kind] - other) >= table.n_neurons / _MOST_LABELS for other in labels):
            short = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
            labels[middles[kind]] = literal(short)
    return labels


def _draw_wiring(table: SynapseTable, density: FloatArray, norm: LogNorm, ax: Axes) -> AxesImage:
    size, labels = table.n_neurons, _labels(table)
    # Without its yellow end, on which single synapses vanish against white.
    colours = ListedColormap(colormaps["viridis"](np.linspace(0.7, 0, 256)))
    shown = np.ma.masked_equal(density, 0)
    image = ax.imshow(shown, colours, norm, aspect="auto", extent=(0, size, size, 0), interpolation="nearest")
    ends = np.cumsum(np.bincount(table.neurons.type_index))
    for edge in ends[:-1] if len(ends) <= _MOST_LABELS else []:
        ax.axhline(edge, color="0.6", linewidth=0.4)
        ax.axvline(edge, color="0.6", linewidth=0.4)
    upright = max(map(len, labels.values())) > 3
    ax.set_xticks(list(labels), labels.values(), rotation=90 * upright, fontsize="small")
    ax.set_yticks(list(labels), labels.values(), fontsize="small")
    ax.set(xlabel="Target neuron, by type", ylabel="Source neuron, by type")
    return image


def _draw_multiplicities(tables: dict[str, SynapseTable], draws: int, ax: Axes) -> None:
    for (label, table), colour, marker in zip(tables.items(), PALETTE, "os", strict=False):
        ax.plot(*np.unique(table.count, return_counts=True), marker, color=colour, markersize=4, label=label)
    ax.axvline(draws, color="0.5", linestyle=":", label=counted(draws, "draw"))
    ax.set(xscale="log", yscale="log", xlabel="Synapses in a connection", ylabel="Connections")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_formatter("{x:g}" if ax.get_xlim()[1] < 12 else "")
    ax.set_title("Multiplicities")
    ax.legend()


def comparison_figure(observed: SynapseTable, sampled: SynapseTable, draws: int) -> Figure:
    """Both matrices on one scale of colours, and their multiplicities unless all are 1.

    Parameters
    ----------
    observed : SynapseTable
        The connectome.
    sampled : SynapseTable
        A network drawn from the fitted skeleton.
    draws : int
        The chances of a synapse that each pair of neurons gets, and so the most synapses on a pair.

    Returns
    -------
    Figure
    """
    multiple = draws > 1 or int(observed.count.max()) > 1
    margin = 0.07 * max(map(len, _labels(observed).values()))
    figure = new_figure((13 if multiple else 8.6) + margin, 4.6 + margin)
    axes = figure.subplots(1, 2 + multiple, width_ratios=[1, 1, 0.8][: 2 + multiple])
    tables = {"Observed": observed, "Sampled": sampled}
    densities = [_density(table) for table in tables.values()]
    present = np.concatenate([density[density > 0] for density in densities])
    norm = LogNorm(present.min(), max(present.max(), 2 * present.min()))
    for (label, table), density, ax in zip(tables.items(), densities, axes, strict=False):
        image = _draw_wiring(table, density, norm, ax)
        ax.set_title(f"{label}: {table.n_connections:,} connections")
    axes[1].set(ylabel="", yticklabels=[])
    if present.min() < present.max():
        figure.colorbar(image, ax=axes[1], label="Synapses a pair")
    if multiple:
        _draw_multiplicities(tables, draws, axes[2])
    figure.suptitle("What the sample lacks is structure that types and distance do not explain")
    return figure
