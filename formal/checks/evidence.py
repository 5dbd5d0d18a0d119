"""What the checks share: their inputs and their figures."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from brian2wiring.support.figures import new_figure
from formal.plots import plot_trains
from formal.sampling import random_input
from formal.times import Time
from formal.trains import Ensemble, Train


def raster(title: str, trains: Mapping[str, Train], *shaded: tuple[Time, Time]) -> Callable[[], Figure]:
    """A figure of spike trains, drawn when it is called for."""
    return rasters([(title, trains, shaded)])


def rasters(
    panels: Sequence[tuple[str, Mapping[str, Train], Sequence[tuple[Time, Time]]]],
) -> Callable[[], Figure]:
    """Several, one above another."""

    def _draw() -> Figure:
        heights = [1.0 + 0.32 * len(trains) for _, trains, _ in panels]
        figure = new_figure(8.5, sum(heights))
        axes = figure.subplots(len(panels), squeeze=False, height_ratios=heights)[:, 0]
        for ax, (title, trains, shaded) in zip(axes, panels, strict=True):
            plot_trains(trains, shaded=shaded, title=title, ax=ax)
        return figure

    return _draw


def merged(inputs: Ensemble) -> Train:
    """All inputs in one row."""
    return Train(inputs.times)


def bursts(order: int, duration: int, rng: np.random.Generator) -> Ensemble:
    """Dense input that pauses for the second half of every 24 ms, so that neurons have gaps."""
    return Ensemble(
        [time for time in train if time % 24 < 12] for train in random_input(order, duration, rng, 0.6)
    )


def with_other_past(inputs: Ensemble, until: Time, rng: np.random.Generator) -> Ensemble:
    """The same input after ``until``, and fresh random input up to then."""
    return random_input(len(inputs), int(until), rng, rng.uniform(0.2, 0.9)).splice(inputs, int(until) + 1)
