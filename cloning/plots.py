"""Pictures of a cloning, and of how its length scales."""

from __future__ import annotations

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.animation import PillowWriter
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from brian2wiring import InputError, SynapseTable
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable
from brian2wiring.support.figures import PALETTE, axes_or_new, literal, new_figure
from brian2wiring.support.quantities import whole_number
from cloning.process import Cloning
from cloning.scaling import PAPER_EXPONENTS, PowerLaw

# The paper's red, green and yellow, in shades that colour-blind readers tell apart.
_COLOURS = {"missing": (0.84, 0.25, 0.0), "misplaced": (0.0, 0.62, 0.55), "right": (1.0, 0.92, 0.26)}
_MOST_PIXELS = 400
_MOST_FRAMES = 10_000


def plot_matrices(cloning: Cloning, ax: Axes | None = None, *, legend: bool = True) -> Axes:
    """The original's connections in red and the cells' in green, which is yellow where they agree.

    Beyond 400 neurons, a pixel stands for several connections and mixes their colours.

    Parameters
    ----------
    cloning : Cloning
        A cloning, finished or not.
    ax : Axes or None
        The axes to draw on. By default, those of a new figure.
    legend : bool
        Whether to explain the colours below the matrix. By default true.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes_or_new(ax, (5, 5.4))
    original = cloning.pairs.to_table()
    size = max(original.n_neurons, 1)
    image = _overlay(original, cloning.in_original_order(partial=True))
    ax.imshow(image, extent=(-0.5, size - 0.5, size - 0.5, -0.5), interpolation="antialiased")
    title = f"{_percent(cloning.share_right)} right after {cloning.attempts:,} attempts"
    ax.set(xlabel="target neuron", ylabel="source neuron")
    ax.set_title(title, fontsize="medium")
    ax.locator_params(integer=True)
    if legend:
        keys = [Patch(color=colour, label=label) for label, colour in _COLOURS.items()]
        ax.legend(handles=keys, loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=3, frameon=False)
    return ax


def _percent(share: float) -> str:
    """Rounded down, so that only a finished copy reads 100%."""
    return f"{int(share * 100)}%"


def _overlay(target: SynapseTable, actual: SynapseTable) -> FloatArray:
    size = max(target.n_neurons, 1)
    pixels = min(size, _MOST_PIXELS)
    wanted, made = (
        table.connections.pre.astype(np.int64) * size + table.connections.post for table in (target, actual)
    )
    kinds = np.setdiff1d(wanted, made), np.setdiff1d(made, wanted), np.intersect1d(wanted, made)
    counts = np.zeros((pixels, pixels, len(kinds)))
    for kind, connections in enumerate(kinds):
        pre, post = np.divmod(connections, size)
        np.add.at(counts[..., kind], (pre * pixels // size, post * pixels // size), 1)
    return counts @ np.array([*_COLOURS.values()]) / np.maximum(counts.sum(axis=2, keepdims=True), 1)


def plot_cost(cloning: Cloning, ax: Axes | None = None) -> Axes:
    """The cost against the attempts, and on a second axis the share of connections that are right.

    Parameters
    ----------
    cloning : Cloning
        A cloning, finished or not.
    ax : Axes or None
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes of the cost.
    """
    ax, history = axes_or_new(ax), cloning.history
    ax.plot(history.attempts, history.cost, color=PALETTE[0])
    ax.axhline(cloning.lowest_cost, color=PALETTE[0], linestyle=":", label="one barcode, one cell")
    title = "The cost falls, and the copy appears" if cloning.converged else "The barcodes have not settled"
    ax.set(xlabel="attempts", title=title)
    ax.set_ylabel("cost H", color=PALETTE[0])
    ax.legend(loc="center right", frameon=False)
    right = ax.twinx()
    right.plot(history.attempts, 100 * history.share_right, color=PALETTE[1])
    right.set_ylim(-4, 104)
    right.set_ylabel("connections right (%)", color=PALETTE[1])
    return ax


def course_figure(cloning: Cloning) -> Figure:
    """The matrices at the start, halfway and now, above the cost. The first half is run again for it.

    Parameters
    ----------
    cloning : Cloning
        A cloning, finished or not.

    Returns
    -------
    Figure
        The figure.
    """
    figure, replay, history = new_figure(11, 7.2), cloning.restarted(), cloning.history
    axes = figure.subplot_mosaic("abc;ddd", height_ratios=(3, 2))
    halfway = history.attempts[(history.share_right - cloning.share_right / 2).abs().idxmin()]
    plot_matrices(replay, axes["a"], legend=False)
    plot_matrices(replay.advance(int(halfway)), axes["b"])
    plot_matrices(cloning, axes["c"], legend=False)
    plot_cost(cloning, axes["d"])
    return figure


def check_animation(path: PathLike) -> None:
    """Refuse a file that an animation cannot be saved to, before any long work is spent on it.

    Parameters
    ----------
    path : PathLike
        The file.

    Raises
    ------
    InputError
        If the file does not end in ``.gif``.
    """
    if Path(path).suffix.lower() != ".gif":
        raise InputError(f"{path} does not end in .gif, which an animation must.")
    check_writable(path)


def save_animation(cloning: Cloning, path: PathLike, *, frames: int = 30) -> None:
    """Write a GIF of the matrices from the start until now. The cloning is run again for it.

    Parameters
    ----------
    cloning : Cloning
        A cloning, finished or not.
    path : PathLike
        A file that ends in ``.gif``.
    frames : int
        The number of stages shown, at least 2. By default 30.
    """
    check_animation(path)
    # The first connections come fast and the last slowly, so early frames lie closer together.
    stages = np.rint(
        np.linspace(0, 1, whole_number(frames, "frames", 2, _MOST_FRAMES)) ** 2 * cloning.attempts
    )
    figure, replay, writer = new_figure(4.4, 5.2), cloning.restarted(), PillowWriter(fps=6)
    ax = figure.add_subplot()
    with atomic_file(path) as scratch, writer.saving(figure, scratch, dpi=90):
        for stage in stages:
            ax.clear()
            plot_matrices(replay.advance(int(stage) - replay.attempts), ax)
            writer.grab_frame()
            # The layout of the first frame stays, or the matrix would jitter.
            figure.set_layout_engine("none")
        for _ in range(writer.fps):
            writer.grab_frame()


def plot_scaling(runs: pd.DataFrame, ax: Axes | None = None, marked: pd.DataFrame | None = None) -> Axes:
    """Runs (``f``, ``n_neurons``, ``attempts``) beside the paper's law. ``marked`` ones add a ``name``.

    Parameters
    ----------
    runs : pd.DataFrame
        One row for each run.
    ax : Axes or None
        The axes to draw on. By default, those of a new figure.
    marked : pd.DataFrame or None
        Further runs to mark by name. By default none.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax, law = axes_or_new(ax), PowerLaw.fit(runs.f, runs.n_neurons, runs.attempts)

    def _predictor(frame: pd.DataFrame) -> pd.Series:
        return frame.f ** PAPER_EXPONENTS[0] * frame.n_neurons ** PAPER_EXPONENTS[1]

    for k, (size, alike) in enumerate(runs.groupby("n_neurons")):
        colour = PALETTE[k % len(PALETTE)]
        ax.loglog(_predictor(alike), alike.attempts, "o", ms=4, alpha=0.8, color=colour, label=f"N = {size}")
    span = np.array([_predictor(runs).min(), _predictor(runs).max()])
    prefactor = law.paper_prefactor[0]
    ax.loglog(span, prefactor * span, color="grey", zorder=0, label=f"{prefactor:.1f} $f^{{1.5}} N^{{3.5}}$")
    if marked is not None:
        for marker, (name, alike) in zip("*sD^v<>P", marked.groupby("name", sort=False), strict=False):
            style = {"color": "black", "mfc": "none", "ms": 8, "label": literal(str(name))}
            ax.loglog(_predictor(alike), alike.attempts, marker, **style)
    ax.set(xlabel="$f^{1.5} N^{3.5}$", ylabel="attempts until one barcode, one cell")
    ax.set_title(str(law), fontsize="medium")
    ax.legend(frameon=False, fontsize="small")
    return ax
