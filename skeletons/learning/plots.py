"""Learning curves with their error bars."""

import pandas as pd
from matplotlib.axes import Axes

from brian2wiring.support.figures import PALETTE, axes_or_new, literal

_LABELS = {"innate": "innate wiring", "shuffled": "shuffled across types", "random": "random, same rates"}
WIRINGS = tuple(_LABELS)


def plot_curves(scores: pd.DataFrame, chance: float, title: str, ax: Axes | None) -> Axes:
    """One curve for each wiring in the ``scores`` of `LearningCurves`."""
    ax, examples = axes_or_new(ax), sorted(set(scores["examples"]))
    # Below the first number above 0 the scale is linear, so that 0 has a place.
    ax.set_xscale("symlog", linthresh=min(filter(None, examples), default=1), linscale=0.3)
    for (wiring, label), colour, marker in zip(_LABELS.items(), PALETTE, "os^", strict=False):
        curve = scores[scores["wiring"] == wiring]
        margin = (curve["high"] - curve["score"]).fillna(0)
        ax.errorbar(
            curve["examples"], curve["score"], margin, color=colour, marker=marker, capsize=2, label=label
        )
    if chance:
        ax.axhline(chance, color="0.5", linestyle=":", label="chance")
    ax.set_xticks(examples, list(map(str, examples)))
    ax.minorticks_off()
    ax.set(xlabel="Examples seen", ylabel="Score (bars: 95% confidence)", title=literal(title))
    ax.grid(axis="y", color="0.92")
    ax.legend(frameon=False)
    return ax
