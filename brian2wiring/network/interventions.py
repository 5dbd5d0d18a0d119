"""What an experimenter does to a network: currents, Poisson input and silencing, at some times and places."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np
from brian2 import Quantity

from brian2wiring.errors import InputError, require_instance
from brian2wiring.models.inputs import arrivals_code
from brian2wiring.network.additions import Table, checked_currents, modelled, with_currents
from brian2wiring.network.neurons import Neurons, Selection
from brian2wiring.network.space import offsets_um
from brian2wiring.network.stimulation import HIGHEST_RATE_HZ
from brian2wiring.network.time_courses import Ramp, Step, TimeCourse, Waveform
from brian2wiring.network.weights import as_multiples
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.frozen import Frozen
from brian2wiring.support.quantities import check_moderate, fraction, magnitude, magnitudes
from brian2wiring.support.seeds import Seed, child, generator


@dataclass(frozen=True, eq=False)
class Stimulus(Frozen):
    """What `CurrentStimulus`, `PoissonStimulus` and `Silencing` share.

    Parameters
    ----------
    target : str or array_like or None
        The neurons, by type, role, name, pattern or index. None stands for all but the input neurons.
    when : Step, Pulses, Ramp or Waveform, optional
        Its course in time. By default it is always on.
    disc : tuple of Quantity, optional
        The x and y of a centre, and a radius. Only the target's neurons within it are reached.
    share : float, default 1
        The share of those neurons of each type that is reached, rounded to whole neurons.
    seed : int or SeedSequence, default 0
        Chooses that share. With one seed, a smaller share lies within a larger.
    """

    target: Selection | None
    _: KW_ONLY
    when: TimeCourse = field(default_factory=Step)
    disc: tuple[Quantity, Quantity, Quantity] | None = None
    share: float = 1.0
    seed: Seed = 0

    def __post_init__(self) -> None:
        require_instance(self.when, TimeCourse, "when", "a Step, Pulses, Ramp or Waveform")
        fraction(self.share, "share")
        child(self.seed)
        if self.disc is not None:
            self._disc_um()
        self._freeze()

    def _disc_um(self) -> list[float]:
        parts = list(self.disc) if isinstance(self.disc, Iterable) and np.ndim(self.disc) == 1 else []
        if len(parts) != 3:
            raise InputError(
                f"disc is {self.disc!r}, but must be x, y and a radius, as in (0*um, 0*um, 50*um)."
            )
        centre = [float(magnitudes(each, "um", "The centre of disc")) for each in parts[:2]]
        return [*centre, magnitude(parts[2], "um", "The radius of disc", positive=True)]

    def reached(self, neurons: Neurons) -> IntArray:
        """The neurons that it acts on.

        Parameters
        ----------
        neurons : Neurons
            The neurons of a network.

        Returns
        -------
        ndarray of int
            Their indices.

        Raises
        ------
        InputError
            If the target names something that the network lacks, or no neuron is left.
        """
        chosen = modelled(neurons, self.target)
        if self.disc is not None:
            *centre, radius = self._disc_um()
            points = np.column_stack([neurons.x_um, neurons.y_um])[chosen]
            if np.isnan(points).any():
                raise InputError("A disc needs the positions of its target's neurons, but some have none.")
            chosen = chosen[
                np.hypot(*offsets_um(np.array(centre), points, neurons.periodic).T) <= radius + 1e-9
            ]
        if self.share != 1:
            ranks, kept = generator(self.seed).random(len(neurons))[chosen], np.zeros(len(chosen), bool)
            for kind in np.unique(neurons.type_index[chosen]):
                own = np.flatnonzero(neurons.type_index[chosen] == kind)
                kept[own[np.argsort(ranks[own])[: round(self.share * len(own))]]] = True
            chosen = chosen[kept]
        if not len(chosen):
            raise InputError("The stimulus reaches no neuron. Widen its target, its disc or its share.")
        return chosen

    def _sizes(self, neurons: Neurons, chosen: IntArray) -> dict[str, Any]:
        """Its fields of a timed input, once the neurons' models can take it."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class CurrentStimulus(Stimulus):
    """A current, which adds to any other. It charges the model's one parameter in farads.

    Parameters
    ----------
    target : str or array_like or None
        The neurons, by type, role, name, pattern or index. None stands for all but the input neurons.
    current : Quantity
        Its full size, which may be negative.
    when, disc, share, seed
        As for `Stimulus`.

    Examples
    --------
    >>> from brian2 import ms, pA
    >>> light = CurrentStimulus("PV", 50 * pA, when=Step(200 * ms, 500 * ms), share=0.5)
    """

    current: Quantity

    def __post_init__(self) -> None:
        if np.ndim(magnitudes(self.current, "pA", "current")):
            raise InputError("current must be one quantity. For a course in time, give a Waveform as when.")
        check_moderate(self.current, "current")
        super().__post_init__()

    def _sizes(self, neurons: Neurons, chosen: IntArray) -> dict[str, Any]:
        return checked_currents(neurons, chosen, current=self.current)


@dataclass(frozen=True, eq=False)
class PoissonStimulus(Stimulus):
    """Poisson spikes, which are independent for each neuron, and add to any background.

    Parameters
    ----------
    target : str or array_like or None
        The neurons, by type, role, name, pattern or index. None stands for all but the input neurons.
    rate : Quantity
        The rate at which they reach one neuron, at the full level.
    weight : Quantity
        The weight of one spike, in the unit of the neurons' model, negative for inhibition.
    when, disc, share, seed
        As for `Stimulus`.
    """

    rate: Quantity
    weight: Quantity

    def __post_init__(self) -> None:
        levels = np.asarray(self.when.levels if isinstance(self.when, Waveform) else 1.0)
        if levels.min() < 0:
            raise InputError("The waveform has a negative level, which would make the rate negative.")
        if magnitude(self.rate, "Hz", "rate") * levels.max() > HIGHEST_RATE_HZ:
            raise InputError(
                f"rate is {self.rate}, but the limit is {HIGHEST_RATE_HZ:g} Hz at the highest level."
            )
        if (
            not isinstance(self.weight, Quantity | float | int)
            or np.ndim(self.weight)
            or np.isnan(self.weight)
        ):
            raise InputError(f"weight is {self.weight!r}, but must be one quantity.")
        check_moderate(self.weight, "weight")
        super().__post_init__()

    def _sizes(self, neurons: Neurons, chosen: IntArray) -> dict[str, Any]:
        for model in neurons.models_of(chosen):
            inhibits = float(self.weight) < 0 and model.on_pre_inhibitory is not None
            arrivals_code(model, "on_pre_inhibitory" if inhibits else "on_pre", "number", "weight")
        rate_Hz = magnitude(self.rate, "Hz", "rate")
        return {"rate_Hz": rate_Hz, "weight_pA": as_multiples(self.weight, neurons, chosen)}


@dataclass(frozen=True, eq=False)
class Silencing(Stimulus):
    """The neurons do not fire. They go on integrating, so those above threshold fire as soon as it ends.

    Parameters
    ----------
    target : str or array_like or None
        The neurons, by type, role, name, pattern or index. None stands for all but the input neurons.
    when : Step or Pulses, optional
        When they are silent. By default always.
    disc, share, seed
        As for `Stimulus`.
    """

    def __post_init__(self) -> None:
        if isinstance(self.when, Ramp | Waveform):
            raise InputError(
                "Silencing is on or off, so it takes a Step or Pulses. A negative current can vary."
            )
        super().__post_init__()

    def _sizes(self, neurons: Neurons, chosen: IntArray) -> dict[str, Any]:
        return {"silenced": 1.0}


def checked_stimuli(stimuli: Stimulus | Iterable[Stimulus]) -> tuple[Stimulus, ...]:
    """One stimulus or several, as a tuple."""
    listed = tuple(stimuli) if isinstance(stimuli, Iterable) and not isinstance(stimuli, str) else (stimuli,)
    for each in listed:
        require_instance(each, Stimulus, "A stimulus", "a CurrentStimulus, a PoissonStimulus or a Silencing")
    return listed


def with_stimulus(table: Table, stimulus: Stimulus) -> Table:
    """The table with one more stimulus. A steady one becomes a plain current, background or silence."""
    neurons, stimulation, size = table.neurons, table.neurons.stimulation, table.n_neurons
    chosen, timing = stimulus.reached(neurons), stimulus.when._entries()
    sizes = stimulus._sizes(neurons, chosen)
    if timing != {"start_ms": 0}:
        levels = stimulus.when.levels if isinstance(stimulus.when, Waveform) else None
        stimulation = stimulation.with_timed(size, chosen, sizes | timing, levels)
    elif isinstance(stimulus, CurrentStimulus):
        return with_currents(table, chosen, stimulus.current, None, adds=True)
    elif isinstance(stimulus, PoissonStimulus):
        stimulation = stimulation.with_background(size, chosen, sizes["rate_Hz"], sizes["weight_pA"])
    else:
        stimulation = stimulation.with_entries(size, chosen, **sizes)
    return table._derived(neurons.replace(stimulation=stimulation))
