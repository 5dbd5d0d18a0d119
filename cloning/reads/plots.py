"""Pictures of the reads of pairs, and of what deeper sequencing brings."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator, StrMethodFormatter

from brian2wiring.support.figures import PALETTE, axes_or_new, new_figure
from cloning.reads.wiring import Recovery

_PLAIN = StrMethodFormatter("{x:,g}")


def plot_read_counts(recovery: Recovery, ax: Axes | None = None) -> Axes:
    """The histogram that the threshold came from: chimeras have few reads, and connections many.

    Parameters
    ----------
    recovery : Recovery
        What `wiring_from_reads` returned.
    ax : Axes or None
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax, pairs, (lowest, highest) = axes_or_new(ax), recovery.pairs, recovery.min_reads
    edges = np.unique(np.rint(np.geomspace(1, max(pairs.reads, default=1) + 1, 36))) - 0.5
    for name, chosen, colour in ("kept", pairs.kept, PALETTE[0]), ("dropped", ~pairs.kept, PALETTE[1]):
        heights = np.histogram(pairs.reads[chosen], edges)[0] / np.diff(edges)
        ax.stairs(heights, edges, fill=True, alpha=0.7, color=colour, label=f"{chosen.sum():,} pairs {name}")
    needed = f"{lowest}" if lowest == highest else f"{lowest} to {highest}, higher for abundant barcodes"
    ax.axvspan(lowest - 0.5, highest - 0.5, fc="0.9", ec="0.4", zorder=0, label=f"threshold: {needed}")
    ax.set(xscale="log", yscale="log" if len(pairs) else "linear", title="Pairs with few reads are dropped")
    ax.set(xlabel="reads of a pair", ylabel="pairs with that many reads")
    ax.xaxis.set_major_formatter(_PLAIN)
    ax.set_ylim(top=10 * ax.get_ylim()[1])
    ax.legend(frameon=False, loc="upper right")
    return ax


def depth_figure(curves: pd.DataFrame) -> Figure:
    """Precision, recall and any score against depth, with a line for each length of barcode.

    Parameters
    ----------
    curves : pd.DataFrame
        What `depth_curves` returned.

    Returns
    -------
    Figure
    """
    labels = {
        "precision": "precision: share of those found that are true",
        "recall": "recall: share of true connections found",
        "score": "score of the network cloned from the reads",
    }
    measures = [measure for measure in labels if measure in curves]
    figure = new_figure(4.2 * len(measures), 4.2)
    for ax, measure in zip(figure.subplots(1, len(measures)), measures, strict=True):
        for k, (length, alike) in enumerate(curves.groupby("barcode_length")):
            ax.semilogx(
                alike.depth, alike[measure], "o-", color=PALETTE[k % len(PALETTE)], label=f"{length} bases"
            )
        if measure == "score":
            ax.axhline(curves.original_score.iloc[0], color="grey", linestyle=":", label="the original")
        ax.set(xlabel="mean reads of a connection", ylabel=labels[measure], xticks=curves.depth.unique())
        ax.xaxis.set(major_formatter=_PLAIN, minor_locator=NullLocator())
    ax.legend(frameon=False)
    figure.suptitle("What deeper sequencing and longer barcodes bring")
    return figure
