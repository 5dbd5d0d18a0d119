"""Can the microcircuit be wired to tell which of two bursts came first? And how far must its wiring move?

From this folder:

    brian2wiring evolve microcircuit_order:Order --start potjans --scale 0.01 --seed 1 -o order.toml
    python microcircuit_order.py order.toml
"""

import sys
from types import MappingProxyType

import numpy as np
from brian2 import Hz, ms

from brian2wiring import Spikes
from skeletons import Classification, NeuronType, Skeleton, Trials, Unplaced, evaluate
from tasks import shipped_skeleton

SECOND_MS, BURST_MS, BURST_HZ = 50, 10, 200


class Order(Classification):
    """Two inputs to layer 4 burst 10 to 30 ms apart. Layer 5 is read for 50 ms from the second's end."""

    layout, dt, window = Unplaced(), 0.1 * ms, 50 * ms
    duration = (SECOND_MS + BURST_MS) * ms + window
    inputs = MappingProxyType({name: NeuronType("input", count=50) for name in ("a", "b")})
    outputs = MappingProxyType({name: NeuronType("output", count=20) for name in ("a_first", "b_first")})
    search_defaults = MappingProxyType({"generations": 40, "offspring": 16, "trials": 16, "starts": 1})

    def trials(self, inputs, n, rng):
        first, lead_ms = rng.integers(2, size=n), rng.integers(10, 31, (n, 1))
        onset_ms = SECOND_MS - lead_ms * (inputs.type_index == first[:, None])
        since_ms = np.arange(SECOND_MS + BURST_MS)[:, None] - onset_ms[:, None]
        rates = BURST_HZ * ((since_ms >= 0) & (since_ms < BURST_MS)) * Hz
        return Trials(Spikes.from_rates(inputs, rates, period=1 * ms, dt=self.dt, seed=rng), first)

    def constraints(self, start):
        layers = [name for name in start.names if name.startswith("L")]
        masked = [
            f"probabilities.{source}.{name}" for source in self.inputs for name in layers if "4" not in name
        ]
        return masked + [f"probabilities.{name}.?_first" for name in layers if "5" not in name], []


def report(found):
    published = shipped_skeleton("potjans").probabilities
    within = np.ix_(found.recurrent, found.recurrent)
    ours = found.probabilities[within]
    factors = np.exp(np.abs(np.log(ours.clip(1e-4) / published.clip(1e-4))))[published > 0]
    print(
        f"The {len(factors)} published entries moved by a factor of {np.median(factors):.2f} in the median,"
    )
    print(f"and {factors.max():.1f} at most. The others are now at most {ours[published == 0].max():.4f}.")
    print(evaluate(Order(), found, networks=5, trials=40, device="numpy"))
    restored = np.array(found.probabilities)
    restored[within] = published
    print("With the published probabilities within the circuit, and the found inputs and outputs:")
    print(
        evaluate(Order(), found.with_values(probabilities=restored), networks=10, trials=40, device="batch")
    )


if __name__ == "__main__":
    report(Skeleton.load(sys.argv[1]))
