"""What a small stimulus to each type does to the steady rate of each other."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from brian2 import Quantity
from matplotlib.axes import Axes
from matplotlib.colors import SymLogNorm

from brian2wiring import Device, InputError, UnsupportedError
from brian2wiring.errors import suggestion
from brian2wiring.network.interventions import Stimulus, checked_stimuli
from brian2wiring.support.figures import axes_or_new, literal
from brian2wiring.support.notes import each_note_once
from brian2wiring.support.progress import reporting
from brian2wiring.support.seeds import Seed, child
from skeletons.description.skeleton import Skeleton
from skeletons.limits import checked_count
from skeletons.runs import DURATION, SETTLE, RunSettings, type_means
from skeletons.tuning import probing

_MOST_NUMBERS_DRAWN = 10


@dataclass(frozen=True, eq=False)
class LinearResponse:
    """The result of `linear_response`. A matrix has a row for each source, and a column for each target.

    Attributes
    ----------
    rates_Hz : Series
        The steady rate of each type but the inputs.
    roles : Series
        The role of each.
    gains_Hz_per_pA : Series
        What a current does to a neuron while the network stays as it is. NaN if it cannot take one.
    coupling : DataFrame
        The Hz that a target's neuron gains for each Hz of a source, while all else stays as it is.
    """

    rates_Hz: pd.Series
    roles: pd.Series
    gains_Hz_per_pA: pd.Series
    coupling: pd.DataFrame

    @property
    def amplification(self) -> pd.DataFrame:
        """The Hz that each type gains from a stimulus whose direct effect on the row's type is 1 Hz."""
        types = self.coupling.index
        return pd.DataFrame(probing.amplification_of(self.coupling.to_numpy()), types, types)

    @property
    def Hz_per_pA(self) -> pd.DataFrame:
        """The Hz that each type gains for each pA into all neurons of the row's type."""
        return self.amplification.mul(self.gains_Hz_per_pA, axis=0)

    @property
    def excitatory_gain(self) -> float:
        """The largest eigenvalue of the coupling among the excitatory types."""
        own = (self.roles == "excitatory").to_numpy()
        return float(np.linalg.eigvals(self.coupling.to_numpy()[np.ix_(own, own)]).real.max(initial=0))

    @property
    def inhibition_stabilised(self) -> bool:
        """Whether `excitatory_gain` is above 1, so that excitation would run away under fixed inhibition."""
        return self.excitatory_gain > 1

    @property
    def paradoxical(self) -> list[str]:
        """The types whose own rate falls when they are stimulated."""
        return list(self.coupling.index[np.diag(self.amplification) < 0])

    def to_current(self, types: str | Sequence[str]) -> pd.Series:
        """The Hz that each type gains for each pA into several types at once.

        Parameters
        ----------
        types : str or list of str
            Types or roles.

        Returns
        -------
        Series
        """
        names = [types] if isinstance(types, str) else list(types)
        if unknown := [name for name in names if name not in {*self.roles.index, *self.roles}]:
            raise InputError(f'"{unknown[0]}" is no type or role.{suggestion(unknown[0], self.roles.index)}')
        return self.Hz_per_pA[self.roles.index.isin(names) | self.roles.isin(names)].sum(skipna=False)

    def __str__(self) -> str:
        verdict = "Inhibition-stabilised" if self.inhibition_stabilised else "Not inhibition-stabilised"
        shown, unit = self._shown()
        lowered = f"Stimulating {', '.join(self.paradoxical)} lowers its own rate." * bool(self.paradoxical)
        return (
            f"{verdict}: the gain among excitatory types is {self.excitatory_gain:.2f}. {lowered}".rstrip()
            + f"\nWhat stimulating the type of a row does to that of a column, in {unit}:\n"
            + shown.to_string(float_format="{:.2f}".format)
        )

    def _shown(self) -> tuple[pd.DataFrame, str]:
        if self.gains_Hz_per_pA.isna().any():
            return self.amplification, "Hz for each Hz of direct effect"
        return 10 * self.Hz_per_pA, "Hz for 10 pA"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw what stimulating each type does to each other.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        Axes
        """
        (shown, unit), ax = self._shown(), axes_or_new(ax, (7, 6))
        largest, labels = float(shown.abs().max(axis=None)) or 1.0, list(map(literal, shown.index))
        image = ax.imshow(shown, cmap="RdBu_r", norm=SymLogNorm(largest / 10, vmin=-largest, vmax=largest))
        ax.figure.colorbar(image, ax=ax, label=f"Change of rate ({unit})", format="%g", shrink=0.8)
        for place, value in np.ndenumerate(shown) if len(shown) <= _MOST_NUMBERS_DRAWN else ():
            colour = "white" if abs(value) > largest / 5 else "black"
            ax.text(place[1], place[0], f"{value:.2f}", ha="center", va="center", color=colour, fontsize=8)
        ax.set_xticks(range(len(labels)), labels, rotation=90)
        ax.set_yticks(range(len(labels)), labels)
        ax.set(
            xlabel="Responding type", ylabel="Stimulated type", title="Blue on the diagonal is paradoxical"
        )
        return ax


@each_note_once()
def linear_response(
    skeleton: Skeleton,
    stimuli: Stimulus | Iterable[Stimulus] = (),
    *,
    duration: Quantity = DURATION,
    settle: Quantity = SETTLE,
    input_rate: Quantity | None = None,
    networks: int = 3,
    device: str | Device | None = None,
    seed: Seed = 0,
    progress: bool = False,
) -> LinearResponse:
    """Predict what a small, steady stimulus to each type does to every type's rate.

    Three runs of a network measure the gains of all types at once, with any neuron model: half of each type
    gets slightly more input and the other half less, so the network stays as it is. The prediction holds for
    changes that are small beside the rates, and for a network that does not oscillate strongly.

    Parameters
    ----------
    skeleton : Skeleton
        The circuit.
    stimuli : Stimulus or list of Stimulus, optional
        What acts on it already.
    duration : Quantity, default 2500 * ms
        The length of each run.
    settle : Quantity, default 500 * ms
        Spikes before this time do not count.
    input_rate : Quantity, optional
        The Poisson rate of the input neurons. By default the ``rate`` that their type states, or none.
    networks : int, default 3
        The fresh networks whose mean is taken.
    device : str or Device, optional
        Where the networks run. By default on the batch engine, in single precision.
    seed : int or SeedSequence, default 0
        Fixes every random choice. One seed gives one result.
    progress : bool, default False
        Whether to show progress on standard error.

    Returns
    -------
    LinearResponse

    Raises
    ------
    InputError
        If a type has fewer than four neurons, or an argument is out of range.
    UnsupportedError
        If the network is silent, or runs away at the slightest probe.
    """
    settings = RunSettings.checked(skeleton, duration, settle, input_rate, device)
    networks, stimuli = checked_count(networks, "networks"), checked_stimuli(stimuli)
    probing.check_probed(skeleton)
    scales_pA, prober, found = probing.current_scales_pA(skeleton), probing.Prober(), []
    modelled = np.not_equal(skeleton.roles, "input")
    with reporting("Measuring the response", networks, progress) as report:
        for number in range(networks):
            table = skeleton.sample(seed=child(seed, number, 0)).with_stimuli(*stimuli)
            fired_Hz = settings.rates_Hz(table, child(seed, number, 1))
            if not (rates_Hz := type_means(table.neurons, fired_Hz))[modelled].any():
                raise UnsupportedError(
                    "The network is silent, so no small stimulus changes its rates. Give it a current, "
                    "background, or a rate for its input neurons."
                )
            probed = partial(probing.probe, table, fired_Hz, scales_pA, settings, child(seed, number, 2))
            if (gains := prober.gains(rates_Hz, probed)) is None:
                raise UnsupportedError(
                    "The network runs away at the slightest probe, so it has no linear response."
                )
            coupling = probing.coupling_of(gains, probing.summed_weights(table), skeleton.roles)
            found.append(
                np.vstack([rates_Hz, np.where(scales_pA > 0, gains[probing.CURRENT], np.nan), coupling])
            )
            report(number + 1)
    mean, types = np.mean(found, axis=0)[:, modelled], pd.Index(np.array(skeleton.names)[modelled].tolist())
    return LinearResponse(
        pd.Series(mean[0], types),
        pd.Series(np.array(skeleton.roles)[modelled], types),
        pd.Series(mean[1], types),
        pd.DataFrame(mean[2:][modelled], types, types),
    )
