"""The five panels of the paper's Figure 7."""

from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from brian2wiring.support.figures import PALETTE, literal, new_figure

# For each panel: its title, the label and column of its x axis, and the style of each perturbation in it.
_PANELS = (
    ("a  Number of types", "Recurrent types, each searched from random wiring", "types", {"types": "-"}),
    ("b  Network size", "Neurons (the first point is the size evolved for)", "neurons", {"size": "-"}),
    ("c  Pruning, least likely first", "Synapses removed (%)", "percent", {"pruning": "-", "regrowth": "--"}),
    ("d  Jitter of multiplicities", "Greatest change (%)", "percent", {"jitter": "-"}),
    ("e  Noise on each transmitted spike", "Greatest change (%)", "percent", {"noise": "-"}),
    ("f  Damage at random", "Removed (%)", "percent", {"random_pruning": "-", "deletion": "--"}),
)
_LINES = {"pruning": "pruned", "regrowth": "and regrown", "random_pruning": "synapses", "deletion": "neurons"}


def robustness_figure(curves: pd.DataFrame, types: pd.DataFrame | None = None) -> Figure:
    """A panel for each kind of perturbation in ``curves``, and one for the results of `compare_types`.

    Parameters
    ----------
    curves : pandas.DataFrame
        The results of `robustness_curves`, for one task or several.
    types : pandas.DataFrame, optional
        The results of `compare_types`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    data = curves.assign(percent=100 * curves["strength"])
    colours = {task: PALETTE[k % len(PALETTE)] for k, task in enumerate(data["task"].unique())}
    if types is not None:
        data = pd.concat([data, types[types["task"].isin(colours)].assign(perturbation="types")])
    panels = [panel for panel in _PANELS if data["perturbation"].isin(panel[3]).any()]
    rows = -(-len(panels) // 3)
    columns = -(-len(panels) // rows)
    figure = new_figure(max(4 * columns, 6), 3.2 * rows + 0.8)
    axes = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for ax, (title, label, x, styles) in zip(axes.flat, panels, strict=False):
        _draw(ax, data, x, styles, colours)
        ax.set_title(title, loc="left")
        ax.set_xlabel(label)
    for ax in axes.flat[len(panels) :]:
        ax.remove()
    for ax in axes[:, 0]:
        ax.set_ylabel("Score (0: random, 1: perfect)" if data["common"].max() <= 1 else "Score")
    handles = [Line2D([], [], color=colour, label=literal(task)) for task, colour in colours.items()]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.suptitle("What untrained networks tolerate (bands: 95% confidence over networks)")
    return figure


def _draw(ax: Axes, data: pd.DataFrame, x: str, styles: dict[str, Any], colours: dict[str, str]) -> None:
    shown = data[data["perturbation"].isin(styles)].sort_values(x)
    for (task, name), curve in shown.groupby(["task", "perturbation"]):
        ax.plot(curve[x], curve["common"], styles[name], marker=".", color=colours[task])
        ax.fill_between(curve[x], curve["low"], curve["high"], color=colours[task], alpha=0.15, linewidth=0)
    if len(styles) > 1:
        names = [name for name in styles if name in set(shown["perturbation"])]
        kinds = [Line2D([], [], color="0.3", linestyle=styles[name], label=_LINES[name]) for name in names]
        ax.legend(handles=kinds, frameon=False, loc="upper right", ncols=len(kinds), borderaxespad=0.0)
    ax.set_ymargin(0.12)  # room for a legend above the curves
    ax.grid(axis="y", color="0.92")
