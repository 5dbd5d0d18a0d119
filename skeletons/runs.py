"""How a skeleton's networks are run to measure their steady rates."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from brian2 import Hz, Quantity, ms

from brian2wiring import Device, InputError, Neurons, Spikes, SynapseTable, simulate
from brian2wiring.errors import require_instance
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.quantities import magnitude
from brian2wiring.support.seeds import Seed, child
from skeletons.description.skeleton import Skeleton

DURATION, SETTLE = 2500 * ms, 500 * ms
#: Single precision is enough for rates. The runs are short, so threads would mostly wait for each other.
ENGINE = Device("batch", threads=1, precision="float32")


@dataclass(frozen=True)
class RunSettings:
    """Spikes count from ``settle_ms`` until ``duration_ms``."""

    duration_ms: float
    settle_ms: float
    device: Device
    #: The Poisson rate of each type, which counts for input types only.
    input_Hz: tuple[float, ...]

    @classmethod
    def checked(
        cls,
        skeleton: Skeleton,
        duration: Quantity,
        settle: Quantity,
        input_rate: Quantity | None,
        device: str | Device | None,
    ) -> RunSettings:
        """From a user's arguments. Without ``input_rate``, an input type has the ``rate`` that it states."""
        require_instance(skeleton, Skeleton, "skeleton", "a Skeleton, as from Skeleton.load(file)")
        duration_ms, settle_ms = magnitude(duration, "ms", "duration"), magnitude(settle, "ms", "settle")
        if settle_ms >= duration_ms:
            raise InputError(
                f"settle is {settle_ms:g} ms, but must be below the duration, {duration_ms:g} ms."
            )
        if input_rate is not None and "input" not in skeleton.roles:
            raise InputError("A rate of the input neurons is given, but the skeleton has none. Leave it out.")
        rates = (kind.rate if input_rate is None else input_rate for kind in skeleton.kinds)
        input_Hz = tuple(0.0 if rate is None else magnitude(rate, "Hz", "input_rate") for rate in rates)
        return cls(duration_ms, settle_ms, ENGINE if device is None else Device.of(device), input_Hz)

    def shortened(self, share: float) -> RunSettings:
        """With that share of the time in which spikes count."""
        return replace(self, duration_ms=self.settle_ms + share * (self.duration_ms - self.settle_ms))

    def spikes(self, table: SynapseTable, seed: Seed) -> Spikes:
        """One run."""
        neurons, duration, inputs = table.neurons, self.duration_ms * ms, None
        if (rates_Hz := np.array(self.input_Hz)[neurons.type_index[neurons.inputs]]).any():
            inputs = Spikes.poisson(neurons, rates_Hz * Hz, duration, seed=child(seed, 0))
        return simulate(table, duration, inputs, device=self.device, seed=child(seed, 1))

    def rates_Hz(self, table: SynapseTable, seed: Seed) -> FloatArray:
        """The rate of each neuron in one run."""
        counts = self.spikes(table, seed).counts(self.settle_ms * ms)[0]
        return counts * 1000 / (self.duration_ms - self.settle_ms)


def type_means(neurons: Neurons, values: FloatArray) -> FloatArray:
    """The mean over each type's neurons."""
    return np.bincount(neurons.type_index, values) / np.bincount(neurons.type_index)
