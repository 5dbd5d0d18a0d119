"""Measures a circuit's activity at several values of a stimulus, or of an entry of its skeleton."""

from __future__ import annotations

import tomllib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import tomlkit
from brian2 import Quantity, get_dimensions, ms
from matplotlib.axes import Axes

from brian2wiring import Device, InputError
from brian2wiring.activity.measures import MEASURES, Activity
from brian2wiring.activity.plots import draw_types
from brian2wiring.errors import suggestion
from brian2wiring.formats.frames import save_frame
from brian2wiring.formats.messages import blaming
from brian2wiring.network.interventions import CurrentStimulus, Stimulus, checked_stimuli
from brian2wiring.support.atomic import PathLike
from brian2wiring.support.figures import axes_or_new, literal, type_colours
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.quantities import format_quantity, unit_named
from brian2wiring.support.seeds import Seed, child
from skeletons.description.parsing import skeleton_of_text
from skeletons.description.skeleton import Skeleton
from skeletons.description.writing import skeleton_text
from skeletons.limits import checked_count
from skeletons.runs import DURATION, SETTLE, RunSettings
from skeletons.tuning.parameters import candidates_of, with_parameters
from skeletons.tuning.recordings import types_named
from skeletons.workers import worker_pool

if TYPE_CHECKING:
    from distributed import Client

_STIMULATE = "stimulate."
_UNITS = ("pA", "ms", "mV", "nS", "pF", "um", "Hz")
_LABELS = {
    **{"rate_Hz": "Rate (Hz)", "cv": "CV of intervals", "fano": "Fano factor"},
    **{
        "correlation": "Pairwise correlation",
        "synchrony": "Synchrony",
        "peak_Hz": "Peak of the spectrum (Hz)",
    },
}
Variant = tuple[Skeleton, tuple[Stimulus, ...]]


@dataclass(frozen=True, eq=False)
class Sweep:
    """The result of `sweep`.

    Attributes
    ----------
    table : DataFrame
        A row for each ``value``, ``network`` and ``type``, with the columns of `Activity.summary`.
    varied : str
        What was varied.
    unit : str
        The unit of ``value``, or empty.
    skeleton : Skeleton
        The skeleton that was varied.
    """

    table: pd.DataFrame
    varied: str
    unit: str
    skeleton: Skeleton

    def means(self, measure: str = "rate_Hz") -> pd.DataFrame:
        """The mean over networks, with a row for each value and a column for each type.

        Parameters
        ----------
        measure : str, default "rate_Hz"
            A column of `Activity.summary`.

        Returns
        -------
        DataFrame
        """
        return self._over_networks(measure, "mean")

    def _over_networks(self, measure: str, how: str) -> pd.DataFrame:
        check_measure(measure)
        found = self.table.groupby(["value", "type"])[measure].agg(how).unstack()
        return found[list(self.table.type.unique())].rename_axis(columns=None)

    def save(self, path: PathLike) -> None:
        """Write ``table`` as CSV, with the columns ``varied`` and ``unit``.

        Parameters
        ----------
        path : str or Path
            The file to write, which ends in ``.csv`` or ``.csv.gz``.
        """
        columns = ["varied", "value", "unit", *self.table.columns[1:]]
        save_frame(self.table.assign(varied=self.varied, unit=self.unit)[columns], path)

    def plot(self, measure: str = "rate_Hz", ax: Axes | None = None) -> Axes:
        """Draw each type's mean against the value, in a band from the lowest network to the highest.

        Parameters
        ----------
        measure : str, default "rate_Hz"
            A column of `Activity.summary`.
        ax : Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        Axes
        """
        means, least, most = (self._over_networks(measure, how) for how in ("mean", "min", "max"))
        ax, colours = axes_or_new(ax), type_colours(self.skeleton.names, self.skeleton.roles)
        for name in draw_types(ax, means, colours, marker="."):
            ax.fill_between(means.index, least[name], most[name], color=colours[name], alpha=0.2, linewidth=0)
        ax.set(xlabel=literal(self.varied) + f" ({self.unit})" * bool(self.unit), ylabel=_LABELS[measure])
        ax.set_title(f"Mean and range over fresh networks, {self.table.network.nunique()} for each value")
        return ax


def check_measure(measure: str) -> None:
    """Refuse a name that is no column of a summary."""
    if measure not in MEASURES:
        raise InputError(f'"{measure}" is not a measure.{suggestion(measure, MEASURES)}')


@each_note_once()
def sweep(
    skeleton: Skeleton,
    vary: str | Callable[[Any], Skeleton | Stimulus | Sequence[Stimulus]],
    values: Iterable[Any],
    *,
    stimuli: Stimulus | Iterable[Stimulus] = (),
    duration: Quantity = DURATION,
    settle: Quantity = SETTLE,
    input_rate: Quantity | None = None,
    networks: int = 3,
    device: str | Device | None = None,
    workers: int | str | Client | None = None,
    seed: Seed = 0,
    progress: bool = False,
) -> Sweep:
    """Run fresh networks at each of several values, and measure each type's activity.

    Network k has the same seed at every value, so that differences come from the value and not from chance.

    Parameters
    ----------
    skeleton : Skeleton
        The circuit.
    vary : str or callable
        ``"stimulate.TYPES"`` for a steady current; a name of `tune`, such as ``"weights.E.I"``; or the
        path of any entry of the skeleton's file, such as ``"types.E.noise"`` or ``"projections.2.delay"``.
        Or a function that gives a skeleton, or one or more stimuli, for each value.
    values : Quantity or list
        Up to 10,000 numbers, or quantities of one kind.
    stimuli : Stimulus or list of Stimulus, optional
        What acts on the circuit at every value.
    duration : Quantity, default 2500 * ms
        The length of each run.
    settle : Quantity, default 500 * ms
        Spikes before this time do not count.
    input_rate : Quantity, optional
        The Poisson rate of the input neurons. By default the ``rate`` that their type states, or none.
    networks : int, default 3
        The networks for each value.
    device : str or Device, optional
        Where the networks run. By default on the batch engine, in single precision.
    workers : int, str or Client, optional
        A number of local processes, by default one a core; or a Dask client, or its scheduler's address.
    seed : int or SeedSequence, default 0
        Fixes every random choice. The result does not depend on the workers.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    Sweep

    Raises
    ------
    InputError
        If the skeleton has no such entry, or a value does not suit it.
    """
    RunSettings.checked(skeleton, duration, settle, input_rate, device)
    networks, stimuli, seed = checked_count(networks, "networks"), checked_stimuli(stimuli), child(seed)
    listed = list(values) if isinstance(values, Iterable) and getattr(values, "ndim", 1) != 0 else [values]
    checked_count(len(listed), "values")
    numbers, unit = _plain_values(listed)
    pieces = []
    for value in listed:
        varied, added = _variant(skeleton, vary, value)
        settings = RunSettings.checked(varied, duration, settle, input_rate, device)
        pieces += [(varied, (*stimuli, *added), settings, number) for number in range(networks)]
    frames = []
    with worker_pool(workers) as pool, reporting("Sweeping", len(pieces), progress) as report:
        for done, frame in enumerate(pool.map(partial(_measured, seed), pieces)):
            frames.append(frame.assign(value=numbers[done // networks], network=done % networks))
            report(done + 1)
    table = pd.concat(frames, ignore_index=True)[["value", "network", "type", *MEASURES]]
    return Sweep(table, vary if isinstance(vary, str) else "Value", unit, skeleton)


def _measured(seed: Seed, piece: tuple[Skeleton, tuple[Stimulus, ...], RunSettings, int]) -> pd.DataFrame:
    skeleton, stimuli, settings, number = piece
    table = skeleton.sample(seed=child(seed, number, 0)).with_stimuli(*stimuli)
    spikes = settings.spikes(table, child(seed, number, 1))
    return Activity(spikes, settings.settle_ms * ms, settings.duration_ms * ms).summary().reset_index()


def _plain_values(values: list[Any]) -> tuple[list[float], str]:
    """The values as numbers in one unit, and that unit."""
    is_number = (
        isinstance(each, Quantity | int | float | np.number) and not np.ndim(each) for each in values
    )
    if not all(is_number) or len({get_dimensions(each) for each in values}) > 1:
        raise InputError("values must be plain numbers, or quantities of one kind.")
    familiar = (name for name in _UNITS if get_dimensions(unit_named(name)) is get_dimensions(values[0]))
    unit = (
        next(familiar, "") or format_quantity(Quantity(1.0, dim=get_dimensions(values[0]))).partition(" ")[2]
    )
    return [float(f"{float(each) / float(unit_named(unit)):.12g}") for each in values], unit


def _variant(skeleton: Skeleton, vary: str | Callable[[Any], Any], value: Any) -> Variant:
    if callable(vary):
        made = vary(value)
        return (made, ()) if isinstance(made, Skeleton) else (skeleton, checked_stimuli(made))
    if not isinstance(vary, str):
        raise InputError(f'vary is {vary!r}, but must be a name such as "stimulate.I", or a function.')
    with blaming(f"{vary} = {value}"):
        if vary.startswith(_STIMULATE):
            names = np.array(skeleton.names)[types_named(vary.removeprefix(_STIMULATE), skeleton)]
            return skeleton, (CurrentStimulus(names.tolist(), value),)
        if vary.startswith(("currents.", "weights.", "probabilities.")):
            for each in candidates_of(skeleton):
                if each.name == vary and (each.unit or not vary.startswith("probabilities.")):
                    return with_parameters(skeleton, [(each, each.checked(value))]), ()
        return _with_entry(skeleton, vary, value), ()


def _with_entry(skeleton: Skeleton, path: str, value: Any) -> Skeleton:
    """The skeleton whose file has another value in one place. The reader of files checks it."""
    document = holder = tomllib.loads(skeleton_text(skeleton))
    rest = path
    while True:
        # The entries of a list count from 1, as in messages. A name may hold dots itself.
        keys = (
            {str(k + 1): k for k in range(len(holder))}
            if isinstance(holder, list)
            else {k: k for k in holder}
        )
        inner = (name for name, key in keys.items() if isinstance(holder[key], dict | list))
        if (
            name := max((each for each in inner if rest.startswith(f"{each}.")), key=len, default=None)
        ) is None:
            break
        holder, rest = holder[keys[name]], rest[len(name) + 1 :]
    if rest not in keys and ("." in rest or isinstance(holder, list)):
        word = rest.partition(".")[0]
        raise InputError(f'the skeleton\'s file has no "{word}" there.{suggestion(word, keys)}')
    is_whole = not isinstance(value, Quantity) and float(value).is_integer()
    written = int(value) if is_whole else format_quantity(value)
    holder[keys.get(rest, rest)] = written if is_whole or " " in str(written) else float(value)
    document["format"] = max(document["format"], 2)
    return skeleton_of_text(Skeleton, tomlkit.dumps(document), "in the skeleton")
