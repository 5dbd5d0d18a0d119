"""Spike trains, drawn one above another."""

from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from brian2wiring.support.figures import PALETTE, axes_or_new, literal
from formal.times import TimeLike, exact
from formal.trains import Train


def plot_trains(
    trains: Mapping[str, Train],
    *,
    shaded: Sequence[tuple[TimeLike, TimeLike]] = (),
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """A row for each train, such as those of `Feedforward.run`, with some intervals ``shaded``.

    Parameters
    ----------
    trains : Mapping[str, Train]
        The rows by name, from the top.
    shaded : Sequence[tuple[TimeLike, TimeLike]]
        The start and the end of each interval to shade. By default none.
    title : str
        The title. By default none.
    ax : Axes or None
        The axes to draw on. By default, those of a new figure.

    Returns
    -------
    Axes
        The axes drawn on.
    """
    ax = axes_or_new(ax, (8, 1.2 + 0.35 * len(trains)))
    for start, stop in shaded:
        ax.axvspan(float(exact(start)), float(exact(stop)), color=PALETTE[4], alpha=0.3, linewidth=0)
    for row, train in enumerate(trains.values()):
        ax.axhline(row, color="0.88", linewidth=0.6, zorder=0)
        ax.vlines([float(time) for time in train], row - 0.35, row + 0.35, color=PALETTE[0], linewidth=1.3)
    ax.set_yticks(range(len(trains)), [literal(name) for name in trains])
    ax.set(xlabel="time (ms)", ylim=(len(trains) - 0.4, -0.6))
    ax.set_title(literal(title), fontsize="medium")
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.tick_params(left=False)
    return ax
