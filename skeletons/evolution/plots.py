"""The learning curve of a search."""

from matplotlib.axes import Axes

from brian2wiring.support.figures import PALETTE, axes_or_new
from skeletons.evolution.search import Evolution


def plot_learning_curve(evolution: Evolution, ax: Axes | None = None) -> Axes:
    """The spiking score of every start against the trials spent, with a colour for each stage.

    Parameters
    ----------
    evolution : Evolution
        The result of `evolve`.
    ax : matplotlib.axes.Axes, optional
        By default, those of a new figure.

    Returns
    -------
    matplotlib.axes.Axes
    """
    ax, history = axes_or_new(ax), evolution.history
    last = history["start"].iloc[-1] if len(history) else None
    labels = {True: "the start that went on", False: "starts that were dropped"}
    for start, tests in history.groupby("start"):
        kept = start == last
        colour, label = "black" if kept else "0.75", labels.pop(kept, None)
        ax.plot(
            tests["trials"] / 1e6, tests["score"], color=colour, linewidth=1, zorder=1 + kept, label=label
        )
    for colour, (stage, tests) in zip(PALETTE, history.groupby("stage", sort=False), strict=False):
        ax.scatter(tests["trials"] / 1e6, tests["score"], s=18, color=colour, zorder=3, label=stage)
    ax.set(xlabel="Trials run (millions)", ylabel="Score of spiking networks in the search's tests")
    ax.set_title(f"The search reached {evolution.score:.3g}")
    if len(history):
        ax.legend(loc="lower right")
    return ax
