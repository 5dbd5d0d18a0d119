"""Pictures of rates, spectra and traces."""

from __future__ import annotations

from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from brian2 import Quantity, ms
from matplotlib.axes import Axes

from brian2wiring.activity.measures import Activity
from brian2wiring.activity.traces import Traces
from brian2wiring.errors import require_instance
from brian2wiring.support.figures import PALETTE, axes_or_new, literal, type_colours
from brian2wiring.support.quantities import whole_number

_MOST_CURVES = 24
_BIN = 10 * ms
#: Colours repeat among many types of one role, so the line tells those apart.
_STYLES = ("-", "--", ":", "-.")


def draw_types(ax: Axes, curves: pd.DataFrame, colours: dict[str, str], **style: Any) -> list[str]:
    """A line for each column, which is a type, and a legend. Returns those drawn: of many, the highest."""
    shown, used = (
        curves.loc[:, curves.mean().rank(ascending=False, method="first") <= _MOST_CURVES],
        list[str](),
    )
    for name, curve in shown.items():
        line = _STYLES[used.count(colour := colours[str(name)]) % len(_STYLES)]
        ax.plot(curve.index, curve, line, color=colour, linewidth=1.2, label=literal(str(name)), **style)
        used.append(colour)
    _legend(ax, len(used), curves.shape[1])
    return list(shown)


def _legend(ax: Axes, shown: int, total: int) -> None:
    title = f"{shown} of {total:,}" if shown < total else None
    ax.legend(
        fontsize=8, title=title, loc="upper left", bbox_to_anchor=(1, 1), ncols=1 + shown // 13, frameon=False
    )


def _colours(activity: Activity) -> dict[str, str]:
    require_instance(activity, Activity, "activity", "an Activity, as in Activity(spikes, start, stop)")
    return type_colours(activity.neurons.types, activity.neurons.type_roles)


def plot_rates(activity: Activity, ax: Axes | None = None, *, bin: Quantity = _BIN) -> Axes:
    """Each type's rate over time, averaged over trials.

    Parameters
    ----------
    activity : Activity
        The spikes, and the time to show.
    ax : Axes, optional
        Where to draw. By default, in a new figure.
    bin : Quantity, default 10 * ms
        The time in which spikes are counted.

    Returns
    -------
    Axes
    """
    colours, rates = _colours(activity), activity.rates_over_time(bin)
    ax = axes_or_new(ax, (8, 4))
    draw_types(ax, rates.set_axis(rates.index + float(bin / ms) / 2), colours)
    ax.set(xlabel="Time (ms)", ylabel="Rate (Hz)", ylim=(0, None), title="The rate of each type")
    return ax


def plot_spectrum(activity: Activity, ax: Axes | None = None) -> Axes:
    """The power spectral density of each type's rate. An oscillation shows as a peak.

    Parameters
    ----------
    activity : Activity
        The spikes, and the time that counts.
    ax : Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    Axes
    """
    colours, power = _colours(activity), activity.spectrum().iloc[1:-1]
    ax = axes_or_new(ax, (8, 4))
    draw_types(ax, power, colours)
    ax.set_yscale("log" if (power > 0).any(axis=None) else "linear")
    ax.set(xlabel="Frequency (Hz)", ylabel="Power (Hz² / Hz)", title="The spectrum of each type's rate")
    return ax


def plot_traces(
    traces: Traces, variable: str | None = None, ax: Axes | None = None, *, trial: int = 0
) -> Axes:
    """One variable of the traced neurons and means, in one trial.

    Parameters
    ----------
    traces : Traces
        What `simulate_traced` gave.
    variable : str, optional
        By default the first that was traced.
    ax : Axes, optional
        Where to draw. By default, in a new figure.
    trial : int, default 0
        The trial to draw, counted from 0.

    Returns
    -------
    Axes
    """
    require_instance(traces, Traces, "traces", "Traces, as from simulate_traced")
    values, unit = traces._in_unit(variable := variable or next(iter(traces.values)))
    curves = values[whole_number(trial, "trial", 0, len(values) - 1)]
    ax = axes_or_new(ax, (8, 4))
    # Means come last among the labels, and are the last to be left out.
    shown = np.arange(len(curves))[-_MOST_CURVES:]
    # The palette's first two colours are those of the first inhibitory and excitatory types.
    spare, used = cycle(PALETTE[2 * bool(traces._colours.keys() & set(traces.labels)) : -1]), list[str]()
    for row in shown:
        colour = traces._colours.get(label := traces.labels[row]) or next(spare)
        line = _STYLES[used.count(colour) % len(_STYLES)]
        ax.plot(traces.time_ms, curves[row], line, color=colour, linewidth=1, label=literal(label))
        used.append(colour)
    _legend(ax, len(shown), len(curves))
    ax.set(xlabel="Time (ms)", ylabel=variable + f" ({unit})" * bool(unit), title=f"Traces of {variable}")
    return ax
