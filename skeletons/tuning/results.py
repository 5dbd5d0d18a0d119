"""What tuning returns, in words and as a figure."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from brian2wiring import WiringError
from brian2wiring.errors import counted
from brian2wiring.support.figures import axes_or_new, literal, type_colours
from skeletons.description.skeleton import Skeleton
from skeletons.tuning.descent import Outcome, rms
from skeletons.tuning.measuring import Laboratory
from skeletons.tuning.reasons import reason_for_miss
from skeletons.tuning.recordings import Recordings
from skeletons.tuning.steps import uncertainties

#: A parameter is undetermined if its standard error is more than a factor of 2, or this share of a current's
#: scale, which is some 7 mV.
_UNDETERMINED = math.log(2)
_MOST_LISTED = 12


class RunawayError(WiringError):
    """Tuning found no skeleton whose networks all stay calm."""


@dataclass(frozen=True, eq=False)
class Tuning:
    """The result of `tune`. Printing it gives a report.

    Attributes
    ----------
    skeleton : Skeleton
        The tuned skeleton.
    error : float
        The root mean square of (rate - recorded) / error, where each rate is the mean over fresh networks.
    stimulus_factor : float
        The factor on every ``current_pA`` of the recordings. It is 1 unless ``"stimulus"`` was free.
    rates : DataFrame
        A row for each recording: ``condition``, ``type``, ``recorded_Hz``, ``error_Hz``, ``rate_Hz``, its
        standard deviation ``sd_Hz`` among networks, and ``missed``: why it was not reached, or empty.
    parameters : DataFrame
        A row for each free parameter: ``name``, ``unit``, ``before``, ``after``, whether it is ``at_bound``,
        and whether it is ``determined``. If not, others can make up for doubling or halving it.
    networks : int
        The number of those fresh networks.
    simulations : int
        The number of runs that tuning took, with all checks.
    simulated_ms : float
        Their length in all.
    """

    skeleton: Skeleton
    error: float
    stimulus_factor: float
    rates: pd.DataFrame
    parameters: pd.DataFrame
    networks: int
    simulations: int
    simulated_ms: float

    @property
    def reached(self) -> bool:
        """Whether all rates are within the tolerance."""
        return bool((self.rates.missed == "").all())

    @property
    def undetermined(self) -> list[str]:
        """The names of the free parameters that the recordings do not determine."""
        return list(self.parameters.name[~self.parameters.determined])

    def __str__(self) -> str:
        missed = self.rates[self.rates.missed != ""]
        verdict = "Reached the rates" if self.reached else f"Missed {len(missed)} of {len(self.rates)} rates"
        lines = [
            f"{verdict}: the error is {self.error:.2f} on {self.networks} fresh networks, "
            f"after {self.simulations:,} runs."
        ]
        for row in missed.itertuples():
            where = f' in "{row.condition}"' if row.condition else ""
            lines.append(
                f"  {row.type}{where} fires at {row.rate_Hz:.3g} Hz, and not at {row.recorded_Hz:.3g} ± "
                f"{row.error_Hz:.2g}: {row.missed}."
            )
        lines += self._changes()
        if names := self.undetermined:
            more = f", and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)
            which = (
                "any of them"
                if len(names) == len(self.parameters) > 1
                else ", ".join(names[:_MOST_LISTED]) + more
            )
            lines.append(f"The recordings do not determine {which}: other values would fit as well.")
        return "\n".join(lines)

    def _changes(self) -> list[str]:
        """The changes of the wiring by size, and those of the others in order."""
        changed = self.parameters[self.parameters.before != self.parameters.after]
        is_wiring = changed.name.str.match("probabilities|weights")
        wiring = changed[is_wiring].assign(factor=lambda rows: rows.after / rows.before)
        wiring = wiring.sort_values("factor", key=lambda factor: -np.abs(np.log(factor)))
        lines = [f"Changed {len(changed)} of {counted(len(self.parameters), 'free parameter')}:"]
        for row in [*changed[~is_wiring].itertuples(), *wiring.head(_MOST_LISTED).itertuples()]:
            factor = f" (×{row.factor:.2f})" if hasattr(row, "factor") else ""
            values = f"{row.before:.4g} → {row.after:.4g} {row.unit}".rstrip()
            lines.append(f"  {row.name}: {values}{factor}{', at its bound' * row.at_bound}")
        if (rest := len(wiring) - _MOST_LISTED) > 0:
            lines.append(f"  and {rest} more of the wiring, each by a smaller factor")
        return lines

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the recorded rates beside those of the tuned networks.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        Axes
        """
        rates, colours = self.rates, type_colours(self.skeleton.names, self.skeleton.roles)
        by_condition = rates.condition.nunique() > 1
        places, labels = pd.factorize(rates.condition if by_condition else rates.type)
        ax = axes_or_new(ax, (min(max(7, 0.4 * len(labels)), 20), 4.5))
        groups = list(rates.groupby("type", sort=False))
        for number, (name, own) in enumerate(groups):
            x = places[own.index] + by_condition * 0.5 * ((number + 0.5) / len(groups) - 0.5)
            colour = next((colours[each] for each in (name, *name.split("+")) if each in colours), "0.3")
            ax.errorbar(x, own.recorded_Hz, own.error_Hz, fmt="o", color=colour, mfc="white", ms=8, capsize=3)
            ax.plot(
                x, own.rate_Hz, ".-", color=colour, lw=0.8, ms=8, zorder=3, label=literal(name) * by_condition
            )
        ax.errorbar([], [], [], fmt="o", color="0.3", mfc="white", ms=8, label="Recorded, with its error")
        ax.plot([], [], ".", color="0.3", ms=8, label=f"Mean of {self.networks} fresh networks")
        ax.set_xticks(
            range(len(labels)), [literal(each or "none") for each in labels], rotation=45, ha="right"
        )
        ax.set(xlabel="Condition" if by_condition else "Type", ylabel="Rate (Hz)", ylim=(0, None))
        ax.set_title(f"Recorded and fitted rates, with an error of {self.error:.2f}")
        ax.legend(
            fontsize=8, ncols=1 + len(groups) * by_condition // 20, loc="upper left", bbox_to_anchor=(1, 1)
        )
        return ax


def tuning_of(outcome: Outcome, recordings: Recordings, laboratory: Laboratory, tolerance: float) -> Tuning:
    """The report on the point that was chosen."""
    free, point = laboratory.free, outcome.point
    pooled_Hz = np.array([recordings.pooled(each) for each in outcome.rates_Hz])
    rates = {
        "condition": recordings.condition_names,
        "type": recordings.types,
        "recorded_Hz": recordings.rates_Hz,
        "error_Hz": recordings.errors_Hz,
        "rate_Hz": pooled_Hz.mean(axis=0),
        "sd_Hz": pooled_Hz.std(axis=0, ddof=1),
        "missed": [
            reason_for_miss(row, outcome, free, recordings) if is_missed else ""
            for row, is_missed in enumerate(outcome.missed(tolerance))
        ],
    }
    parameters = {
        "name": [each.name for each in free.listed],
        "unit": [each.unit for each in free.listed],
        "before": [each.start for each in free.listed],
        "after": free.values(point),
        "at_bound": np.minimum(point - free.low, free.high - point) < 1e-3,
        "determined": uncertainties(outcome.jacobian) < _UNDETERMINED,
    }
    return Tuning(
        free.skeleton_at(point),
        rms(outcome.deviations),
        free.stimulus_factor(point),
        pd.DataFrame(rates),
        pd.DataFrame(parameters),
        len(outcome.rates_Hz),
        laboratory.simulations,
        laboratory.simulated_ms,
    )
