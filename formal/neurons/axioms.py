"""The search for windows in which an axiomatic neuron breaks an axiom."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from brian2wiring.support.quantities import whole_number
from brian2wiring.support.seeds import Seed, generator
from formal.neurons.neuron import MOST_SAMPLES, AxiomaticNeuron, Windows
from formal.times import Time, exact
from formal.trains import Ages, Ensemble, Train


@dataclass(frozen=True)
class Violation:
    """Spike trains on which a neuron breaks an axiom at the instant ``at``."""

    #: ``"Axiom 1"``, ``"Axiom 2"``, ``"Axiom 3"`` or ``"Fading memory"``.
    axiom: str
    reason: str
    inputs: Ensemble
    output: Train
    at: Time

    def __str__(self) -> str:
        return f"{self.axiom} fails: {self.reason}"


def find_violation(
    neuron: AxiomaticNeuron, *, samples: int = 300, also: Iterable[Windows] = (), seed: Seed = 0
) -> Violation | None:
    """Search random windows for a breach of the three axioms. Finding none is no proof that they hold.

    Parameters
    ----------
    neuron : AxiomaticNeuron
        The neuron.
    samples : int
        The number of random windows. By default 300.
    also : Iterable[Windows]
        Further windows to try. By default none.
    seed : Seed
        The seed of all random choices. By default 0.

    Returns
    -------
    Violation | None
        The first breach found, or None.
    """
    whole_number(samples, "samples", 0, MOST_SAMPLES)
    for inputs, own in (Windows(((),) * neuron.order, ()), *also, *_random_windows(neuron, samples, seed)):
        value, without_own = (neuron.potential_of(Windows(inputs, each)) for each in (own, ()))
        if own and own[0] < neuron.refractory and value >= neuron.threshold:
            axiom, reason = "Axiom 1", "it fires within its refractory period."
        elif value > without_own + 1e-9 * neuron.threshold:
            axiom, reason = (
                "Axiom 2",
                f"its own spikes raise the potential from {without_own:g} to {value:g}.",
            )
        elif without_own and not any(inputs):
            axiom, reason = "Axiom 3", f"it rests at {without_own:g} and not at 0."
        else:
            continue
        now = max(neuron.input_window, neuron.output_window)
        *received, fired = (Train(now - age for age in ages) for ages in (*inputs, own))
        return Violation(axiom, reason, Ensemble(received), fired, now)
    return None


def _random_windows(neuron: AxiomaticNeuron, samples: int, seed: Seed) -> Iterator[Windows]:
    rng, step = generator(seed), neuron.resolution or exact(Fraction(neuron.refractory, 4))

    def ages(window: Time, density: float) -> Ages:
        kept: list[Time] = []
        for place in np.flatnonzero(rng.random(int(-(-window // step)) - 1) < density).tolist():
            if not kept or (place + 1) * step - kept[-1] >= neuron.refractory:
                kept.append((place + 1) * step)
        return tuple(kept)

    for received, fired in rng.random((samples, 2)) ** 3:
        inputs = tuple(ages(neuron.input_window, received) for _ in range(neuron.order))
        yield Windows(inputs, ages(neuron.output_window, fired))
