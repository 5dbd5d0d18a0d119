"""A skeleton as a circuit diagram, beside what its types do."""

from typing import Any

import numpy as np
from brian2 import ms
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Circle, FancyArrowPatch

from brian2wiring import Device, simulate
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.figures import PALETTE, literal, new_figure, type_colours
from brian2wiring.support.seeds import Seed, generator
from skeletons.description.skeleton import Skeleton
from skeletons.evaluation.task import Task, overrides
from skeletons.prediction import Rates

_RADIUS, _LETTERS_IN_A_DISC = 0.13, 5
_TRIALS_OF_A_CLASS = 16


def circuit_figure(task: Task, skeleton: Skeleton, device: str | Device, seed: Seed) -> Figure:
    """The connected types of a skeleton and, for an open loop, their rates over time.

    Parameters
    ----------
    task : Task
        The task.
    skeleton : Skeleton
        A skeleton for it.
    device : str or Device
        Where the network that gives the rates runs.
    seed : int or SeedSequence
        Chooses that network and its trials.

    Returns
    -------
    matplotlib.figure.Figure
    """
    present = skeleton.probabilities > 0
    shown = np.flatnonzero(present.any(axis=0) | present.any(axis=1) | ~skeleton.recurrent)
    is_open_loop = not overrides(task, "play")
    figure = new_figure(13 if is_open_loop else 8, max(0.5 * len(shown) + 1.4, 6) if is_open_loop else 7)
    left, *right = figure.subfigures(
        1, 1 + is_open_loop, width_ratios=[1.3, 1][: 1 + is_open_loop], squeeze=False
    )[0]
    _draw_circuit(skeleton, shown, left.add_subplot())
    for panel in right:
        _draw_rates(task, skeleton, shown, device, seed, panel)
    figure.suptitle(literal(f"The smallest circuit that was found for {task.name}"))
    return figure


def _places(skeleton: Skeleton, shown: IntArray) -> dict[int, FloatArray]:
    """Inputs on the left, outputs on the right, and recurrent types on a ring between them."""
    places, roles = dict[int, FloatArray](), np.array(skeleton.roles)[shown]
    for role, x in (("input", -1.6), ("output", 1.7)):
        members = shown[roles == role]
        heights = np.linspace(1, -1, len(members) + 2)[1:-1] * 1.3
        places |= {k: np.array([x, y]) for k, y in zip(members, heights, strict=True)}
    ring = shown[skeleton.recurrent[shown]]
    angles = np.pi * (0.6 + 2 * np.arange(len(ring)) / max(len(ring), 1))
    return places | {
        k: np.array([np.cos(angle), 1.1 * np.sin(angle)]) for k, angle in zip(ring, angles, strict=True)
    }


def _draw_circuit(skeleton: Skeleton, shown: IntArray, ax: Axes) -> None:
    """Arrows excite and bars inhibit. A line's width grows with its probability."""
    places, colours = _places(skeleton, shown), type_colours(skeleton.names, skeleton.roles)
    discs = {k: Circle(tuple(places[k]), _RADIUS, color=colours[skeleton.names[k]], zorder=3) for k in shown}
    for k, disc in discs.items():
        ax.add_patch(disc)
        name, (x, y) = skeleton.names[k], places[k]
        fits = len(name) <= _LETTERS_IN_A_DISC
        y, colour = (y, "white") if fits else (y - 1.5 * _RADIUS, "black")
        ax.text(x, y, literal(name), ha="center", va="center", color=colour, fontsize=9, zorder=4)
    for source, target in np.argwhere(skeleton.probabilities > 0):
        colour, width = colours[skeleton.names[source]], 0.4 + 2.6 * skeleton.probabilities[source, target]
        if source == target:
            outwards = places[source] * (1 + 1.2 * _RADIUS / np.linalg.norm(places[source]))
            ax.add_patch(Circle(tuple(outwards), 0.7 * _RADIUS, fill=False, color=colour, linewidth=width))
            continue
        head = "|-|,widthA=0,widthB=0.35" if skeleton.roles[source] == "inhibitory" else "-|>"
        ends: dict[str, Any] = {
            "patchA": discs[source],
            "patchB": discs[target],
            "shrinkB": 4,
            "mutation_scale": 13,
        }
        arrow = FancyArrowPatch(
            tuple(places[source]),
            tuple(places[target]),
            arrowstyle=head,
            connectionstyle="arc3,rad=0.12",
            **ends,
        )
        arrow.set(color=colour, linewidth=width, alpha=0.8)
        ax.add_patch(arrow)
    ax.set(xlim=(-1.85, 1.95), ylim=(-1.45, 1.45), aspect="equal")
    ax.set_title(
        "Arrows excite, bars inhibit, and a ring connects a type to itself.\nWider lines are more likely.",
        fontsize=10,
    )
    ax.axis("off")


def _draw_rates(
    task: Task, skeleton: Skeleton, shown: IntArray, device: str | Device, seed: Seed, panel: SubFigure
) -> None:
    """A row for each type, with a line for the mean over the trials of each class."""
    table = skeleton.sample(task.layout, seed)
    trials = task.trials(
        table.neurons.take("input"), _TRIALS_OF_A_CLASS * max(len(task.classes), 2), generator(seed)
    )
    spikes = simulate(table, task.duration, trials.inputs, device=device, dt=task.dt)
    rates = Rates.of(spikes, task.duration, task.dt).smoothed()
    groups = {name: trials.targets == k for k, name in enumerate(task.classes)} or {
        "": np.ones(spikes.n_trials, bool)
    }
    axes = panel.subplots(len(shown), sharex=True, squeeze=False)[:, 0]
    for ax, name in zip(axes, np.array(skeleton.names)[shown], strict=True):
        for k, (label, chosen) in enumerate(groups.items()):
            if chosen.any():
                colour = PALETTE[k % len(PALETTE)]
                ax.plot(rates.time_ms, rates[name][chosen].mean(axis=0), color=colour, label=literal(label))
        if (window := getattr(task, "window", None)) is not None:
            ax.axvspan((task.duration - window) / ms, task.duration / ms, color="0.92", zorder=-1)
        ax.set_ylabel(literal(name), rotation=0, ha="right", va="center")
        ax.set_ylim(0, max(ax.get_ylim()[1], 20))
        ax.tick_params(labelsize=7)
    axes[-1].set_xlabel("Time (ms)")
    axes[0].set_title("Mean rate (Hz)" + " for each right answer" * bool(task.classes), fontsize=10, pad=18)
    if task.classes:
        axes[0].legend(
            ncols=len(groups), fontsize=8, frameon=False, loc="lower center", bbox_to_anchor=(0.5, 0.88)
        )
