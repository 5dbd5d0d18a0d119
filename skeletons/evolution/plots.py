"""The learning curve of a search."""

from matplotlib.axes import Axes

from brian2wiring.support.figures import PALETTE, axes_or_new
from skeletons.evolution.search import Evolution


def plot_learning_curve(evolution: Evolution, ax: Axes | None = None) -> Axes:
    """The test score of every start against the trials spent, the one that went on in colour."""
    ax, history = axes_or_new(ax), evolution.history
    last = history["start"].iloc[-1] if len(history) else None
    labels = {True: "the start that went on", False: "starts that were dropped"}
    for start, tests in history.groupby("start"):
        kept = start == last
        colour, label = PALETTE[0] if kept else "0.65", labels.pop(kept, None)
        ax.plot(tests["trials"] / 1e6, tests["score"], ".-", color=colour, zorder=2 + kept, label=label)
    ax.set(xlabel="Trials run (millions)", ylabel="Score in the search's tests")
    ax.set_title(f"The search reached {evolution.score:.3g}")
    if len(history):
        ax.legend(loc="lower right")
    return ax
