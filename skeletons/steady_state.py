"""The steady rates of any skeleton, from unconnected neurons under Poisson input.

A few hundred neurons stand for each type. They get the numbers and weights of inputs that its neurons would
have, at the rates that the types are supposed to fire at, and those are corrected until they agree.
"""

from __future__ import annotations

import logging

import numpy as np
from brian2 import ms

from brian2wiring import InputError, Neurons, SynapseTable, UnsupportedError, simulate
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import generator
from skeletons.description.data import SkeletonData
from skeletons.description.distributions import drawn
from skeletons.description.inputs import with_inputs_of_types
from skeletons.description.parts import SENDING
from skeletons.runs import ENGINE
from skeletons.sampling.estimates import estimated_sums
from skeletons.sampling.placement import Census
from skeletons.sampling.scaling import Sized
from skeletons.sampling.space import Space

#: For each type: the kinds of neuron, which differ in their numbers of inputs, and the neurons of each kind.
_KINDS, _ALIKE = 8, 64
_SETTLE_MS, _DURATION_MS = 300.0, 1300.0
_VISITED, _WEIGHTS_DRAWN = 30, 4000
_MOST_STEPS, _LAST_STEPS, _LOW_RATE_HZ = 40, 5, 0.2
#: The share by which a probe should change a rate.
_EFFECT = 0.3


class _Populations:
    """Three copies of the neurons: as they are, with more excitation, and with more inhibition."""

    def __init__(self, sized: Sized, dt_ms: float) -> None:
        skeleton, size = sized.skeleton, _KINDS * _ALIKE
        self._dt_ms, self._n_types, self.runs = dt_ms, len(skeleton.names), 0
        #: With shape (2, types): which types excite, and which inhibit.
        self.signs = np.equal(skeleton.roles, "inhibitory") == np.array([[False], [True]])
        self.sums = _sums_over_inputs(sized)
        self._kind = kind = np.repeat(np.arange(self._n_types), 3 * size)
        names, roles = (np.array(each, object)[kind] for each in (skeleton.names, skeleton.roles))
        models = {name: own.effective_model for name, own in zip(skeleton.names, skeleton.kinds, strict=True)}
        neurons = with_inputs_of_types(
            Neurons(range(len(kind)), names, roles, models=models), skeleton.kinds, 0
        )
        self._modelled = np.flatnonzero(roles != "input")
        if sized.currents_pA is not None:
            own_pA = sized.currents_pA[kind[self._modelled]]
            stimulation = neurons.stimulation.with_entries(
                len(kind), self._modelled, scaling_current_pA=own_pA
            )
            neurons = neurons.replace(stimulation=stimulation)
        self._neurons = neurons
        # Even steps through a normal distribution, in an order that leaves the two signs uncorrelated.
        normal = np.array([-1.66, -0.96, -0.53, -0.17, 0.17, 0.53, 0.96, 1.66])
        self._deviates = np.tile(
            np.repeat([normal, normal[[2, 4, 7, 1, 6, 0, 3, 5]]], _ALIKE, 1), 3 * self._n_types
        )

    def respond(self, rates_Hz: FloatArray, probes: FloatArray) -> FloatArray:
        """The rates of the copies, with shape (3, types). ``probes`` has the further shares of each sign."""
        stimulation, kind, copy = (
            self._neurons.stimulation,
            self._kind,
            np.arange(len(self._kind)) // (_KINDS * _ALIKE) % 3,
        )
        for sign, sources in enumerate(self.signs):
            own_Hz = rates_Hz * sources
            mean, variance, spread = own_Hz @ self.sums[0], own_Hz @ self.sums[1], own_Hz**2 @ self.sums[2]
            # One Poisson train with the mean and the variance of all inputs of this sign.
            weight = np.divide(variance, mean, out=np.zeros(len(mean)), where=mean > 0)
            total = (mean[kind] + np.sqrt(spread)[kind] * self._deviates[sign]).clip(0)
            total *= 1 + probes[sign, kind] * (copy == sign + 1)
            if len(chosen := np.flatnonzero(weight[kind])):
                arrivals_Hz, signed = (
                    (total[chosen] / weight[kind[chosen]]),
                    (-1) ** sign * weight[kind[chosen]],
                )
                stimulation = stimulation.with_background(len(kind), chosen, arrivals_Hz, signed)
        table = SynapseTable(self._neurons.replace(stimulation=stimulation), [], [], dt_ms=self._dt_ms)
        self.runs += 1
        counts = simulate(table, _DURATION_MS * ms, device=ENGINE, seed=self.runs).counts(_SETTLE_MS * ms)
        return counts.reshape(self._n_types, 3, -1).mean(axis=2).T * 1000 / (_DURATION_MS - _SETTLE_MS)


def _sums_over_inputs(sized: Sized) -> FloatArray:
    """Σ w, Σ w² and the variance of Σ w among neurons, each with shape (source types, target types)."""
    skeleton, census = sized.skeleton, Census.of(sized.skeleton, sized.layout)
    connections, synapses, _ = estimated_sums(skeleton, Space.of(census, 0), _VISITED) / np.array(
        census.counts
    )
    sums = np.zeros((3, *connections.shape))
    for source, target, settings, *_ in skeleton.wirings.chemical():
        weights = skeleton.weights_pA[[SENDING.index(skeleton.roles[source])]]
        if settings.weight is not None:
            unit = float(skeleton.kinds[target].effective_model.weight_unit)
            weights = drawn(settings.weight, _WEIGHTS_DRAWN, generator(0), 0.0) / unit
        if number := synapses[source, target]:
            # The synapses of one connection carry the same spikes. Their number is taken as 1 + Poisson.
            each = number / connections[source, target]
            mean, squares = (
                number * weights.mean(),
                number * (weights.var() + (each + 1 - 1 / each) * weights.mean() ** 2),
            )
            fixed = mean**2 / (settings.inputs or census.counts[source])
            sums[:, source, target] = mean, squares, max(squares - fixed, 0)
    return sums


def steady_rates(sized: Sized, input_Hz: FloatArray, dt_ms: float) -> FloatArray:
    """Each type's rate, when the input types fire at their entries of ``input_Hz``."""
    skeleton = sized.skeleton
    _check_static(skeleton)
    populations, is_input = _Populations(sized, dt_ms), np.equal(skeleton.roles, "input")
    stated_Hz = np.array([1.0 if kind.rate is None else float(kind.rate) for kind in skeleton.kinds])
    rates_Hz, probes = np.where(is_input, input_Hz, stated_Hz), np.full((2, len(is_input)), 0.05)
    settled: list[FloatArray] = []
    for _ in range(_MOST_STEPS):
        try:
            fired_Hz, *probed_Hz = populations.respond(rates_Hz, probes)
        except InputError as reason:
            raise UnsupportedError(f"The mean field gives each neuron Poisson input. {reason}") from None
        changes_Hz = np.array(probed_Hz) - fired_Hz
        means = (rates_Hz * populations.signs) @ populations.sums[0] * probes
        gains = np.divide(changes_Hz, means, out=np.zeros(means.shape), where=means > 0)
        coupling = populations.sums[0] * (populations.signs.T @ gains)
        # An implicit step of the rates' own dynamics, which is Newton's unless excitation would run away.
        leak = max(1.0, 1.5 * np.linalg.eigvals(coupling).real.max())
        step_Hz = np.linalg.solve(
            leak * np.eye(len(coupling)) - coupling.T, (fired_Hz - rates_Hz) * ~is_input
        )
        shares = step_Hz / (rates_Hz + _LOW_RATE_HZ)
        rates_Hz = (rates_Hz + step_Hz / max(1, shares.max(), -2 * shares.min())).clip(0)
        effects = np.abs(changes_Hz) / (np.maximum(fired_Hz, probed_Hz) + _LOW_RATE_HZ)
        probes = (probes * np.clip(_EFFECT / (effects + 1e-3), 0.3, 2)).clip(max=0.5)
        if settled or np.abs(shares).max() < 0.15:
            settled.append(rates_Hz)
        if len(settled) == _LAST_STEPS:
            return np.mean(settled[1:], axis=0)
    logging.getLogger("brian2wiring.skeletons").warning(
        "The mean field found no steady state, so its rates are only the last that it tried."
    )
    return rates_Hz


def _check_static(skeleton: SkeletonData) -> None:
    held = {
        "gap junctions": skeleton.gap_junctions,
        "synapse models": any(pair.settings.synapse for pair in skeleton.wirings.chemical()),
    }
    if refused := [name for name, present in held.items() if present]:
        raise UnsupportedError(
            f"The mean field cannot take {' or '.join(refused)}. Sample a network, and simulate it."
        )
