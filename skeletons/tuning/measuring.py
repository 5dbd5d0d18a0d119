"""Runs fresh networks at a point, in every condition, and works out how their rates depend on the point."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from brian2 import pA

from brian2wiring import SynapseTable
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.seeds import Seed, child
from skeletons.description.projections import AT_LEAST_ONE
from skeletons.journal import Journal
from skeletons.runs import RunSettings, type_means
from skeletons.tuning import probing
from skeletons.tuning.parameters import PROBABILITIES, STIMULUS, FreeParameters
from skeletons.tuning.probing import CURRENT, Probe
from skeletons.tuning.recordings import Recordings

#: How much stronger the synapses among excitatory neurons are in the test of a margin.
STRESS = 1.03


class Sample(NamedTuple):
    """One fresh network."""

    point: FloatArray
    #: With shape (conditions, types).
    rates_Hz: FloatArray
    #: Gives the derivative of each recorded rate by each coordinate, in units of its error, at the cost of
    #: two more runs a condition. It gives None if the network runs away when it is probed.
    jacobian: Callable[[], FloatArray | None]


class Laboratory:
    """All runs of one tuning. Each goes through the journal, so a checkpoint can stand in for it."""

    def __init__(
        self,
        free: FreeParameters,
        recordings: Recordings,
        settings: RunSettings,
        seed: Seed,
        journal: Journal,
    ) -> None:
        self.free, self.recordings = free, recordings
        self._settings, self._seed, self._journal = settings, seed, journal
        self._scales_pA = probing.current_scales_pA(free.skeleton)
        self._probers = [probing.Prober() for _ in recordings.conditions]
        self._networks = self.simulations = 0
        self.simulated_ms = 0.0
        #: Is called after each run.
        self.on_run: Callable[[], None] = lambda: None

    def sample(self, point: FloatArray, stress: float = 1.0) -> Sample:
        """Draw a network and run it. ``stress`` multiplies the weights among excitatory neurons."""
        self._networks += 1
        seed, n_types = child(self._seed, self._networks), len(self.free.skeleton.names)

        @cache
        def network() -> SynapseTable:
            return _stressed(self.free.skeleton_at(point).sample(seed=child(seed, 0)), stress)

        @cache
        def run(condition: int) -> tuple[SynapseTable, FloatArray]:
            table = self.recordings.conditions[condition].applied_to(
                network(), self.free.stimulus_factor(point)
            )
            return table, self._settings.rates_Hz(table, child(seed, 1, condition))

        def rates_of(condition: int) -> FloatArray:
            return type_means(network().neurons, run(condition)[1])

        def probed(condition: int, sizes: FloatArray, share: float) -> Probe:
            def measure() -> FloatArray:
                own_seed = child(seed, 2, self.simulations)
                return np.vstack(
                    probing.probe(*run(condition), self._scales_pA, self._settings, own_seed, sizes, share)
                )

            found = self._measured(point, measure, 2, self._settings.shortened(share)).reshape(-1, n_types)
            return Probe(found[:3], found[3:6], found[6])

        def jacobian() -> FloatArray | None:
            weights = self._measured(point, lambda: probing.summed_weights(network()), 0, self._settings)
            by_type = []
            for condition, own_Hz in enumerate(rates_Hz):
                if (gains := self._probers[condition].gains(own_Hz, partial(probed, condition))) is None:
                    return None
                by_type.append(
                    self._derivatives(point, condition, own_Hz, gains, weights.reshape(n_types, -1))
                )
            return self.recordings.pooled(np.array(by_type)) / self.recordings.errors_Hz[:, None]

        conditions = range(len(self.recordings.conditions))
        rates_Hz = np.array(
            [self._measured(point, partial(rates_of, k), 1, self._settings) for k in conditions]
        )
        return Sample(point, rates_Hz, jacobian)

    def _measured(
        self, point: FloatArray, measure: Callable[[], FloatArray], runs: int, settings: RunSettings
    ) -> FloatArray:
        found = self._journal.measured(self.simulations + float(np.abs(point).sum()), measure)
        self.simulations += runs
        self.simulated_ms += runs * settings.duration_ms
        self.on_run()
        return found

    def _derivatives(
        self, point: FloatArray, condition: int, rates_Hz: FloatArray, gains: FloatArray, weights: FloatArray
    ) -> FloatArray:
        """The derivative of each type's rate by each coordinate, with shape (types, parameters)."""
        skeleton = self.free.skeleton
        coupling = probing.coupling_of(gains, weights, skeleton.roles)
        by_pair = coupling * rates_Hz[:, None] + gains[CURRENT] * self._scaling_currents_pA(weights)
        direct = np.zeros((len(rates_Hz), len(point)))
        for place, (each, value) in enumerate(zip(self.free.listed, self.free.values(point), strict=True)):
            if each.kind == STIMULUS:
                direct[:, place] = gains[CURRENT] * value * self.recordings.conditions[condition].currents_pA
            elif each.pair is None:
                direct[each.target, place] = gains[CURRENT, each.target] * each.scale
            else:
                is_any = each.kind == PROBABILITIES and each.pair.settings.rule == AT_LEAST_ONE
                elasticity = value / (value - 1) / math.log1p(-value) if is_any else 1.0
                direct[each.target, place] = by_pair[each.pair[:2]] * elasticity
        return probing.amplification_of(coupling).T @ direct

    def _scaling_currents_pA(self, weights: FloatArray) -> FloatArray:
        """Each pair's part of the current that makes up for scaling, which grows with the pair's wiring."""
        skeleton = self.free.skeleton
        if skeleton.scaling.synaptic_time is None or skeleton.scale == 1:
            return np.zeros(weights.shape)
        stated_Hz = [
            0.0
            if kind.rate is None or kind.silenced
            else float(kind.rate) * (-1) ** (kind.role == "inhibitory")
            for kind in skeleton.kinds
        ]
        units = [float(kind.effective_model.weight_unit) / float(pA) for kind in skeleton.kinds]
        lost = float(skeleton.scaling.synaptic_time) * (skeleton.scale**-0.5 - 1)
        return lost * weights * np.outer(stated_Hz, units)


def _stressed(table: SynapseTable, factor: float) -> SynapseTable:
    if factor == 1:
        return table
    rows, excites = table.connections, table.neurons.role == "excitatory"
    weights = rows.weight_pA * np.where(excites[rows.pre] & excites[rows.post], factor, 1)
    return table._derived(connections=replace(rows, weight_pA=weights))
