"""Measures how each type's rate depends on its input, with no theory of the neuron.

Half of a type's neurons get more of something and the other half as much less. The type's mean hardly moves,
so the network does not react, and the difference between the halves is the gain of a neuron by itself. Three
things are varied at once, in orthogonal halves: excitatory connections, inhibitory ones, and a current.
Connections are moved from one half to the other, so their gain includes what they do to the variance of the
input and to the membrane's conductance. A second run swaps the halves, which cancels each neuron's own rate.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from brian2 import pA, pF

from brian2wiring import InputError, SynapseTable
from brian2wiring.errors import counted
from brian2wiring.models.inputs import capacitance_of, voltage_of
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.seeds import Seed, child, generator
from skeletons.description.data import SkeletonData
from skeletons.description.distributions import centre
from skeletons.runs import RunSettings, type_means

EXCITATION, INHIBITION, CURRENT = range(3)
_HALVES = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]])
#: A probe should change a neuron's rate by this share: enough to measure, and still nearly linear.
_EFFECT = 0.3
_FIRST_SIZE, _LARGEST_SHARE, _LARGEST_CURRENT = 0.06, 0.5, 4.0
_LOW_RATE_HZ = 0.2
_PILOT_SHARE, _MOST_PILOTS = 0.25, 3
#: A network has run away if a type fires at this many times what it should, and so many Hz more.
_RUNAWAY_FACTOR, _RUNAWAY_HZ = 4.0, 20.0
#: Noise may lift a real eigenvalue of the coupling to 1, which a network that was seen at rest cannot have.
_LARGEST_EIGENVALUE = 0.95


class Probe(NamedTuple):
    """What a pair of probing runs has shown."""

    #: With shape (3, types): Hz for each unit of Σ weight × rate, of excitation and of inhibition, and Hz/pA.
    gains: FloatArray
    #: With shape (3, types): the change of rate that each probe made, as a share of the rate.
    effects: FloatArray
    #: Each type's rate in the busier of the two runs.
    rates_Hz: FloatArray


def current_scales_pA(skeleton: SkeletonData) -> FloatArray:
    """For each type, the current that charges it by 1 mV in 1 ms, or 0 if it cannot take a current."""
    scales = np.zeros(len(skeleton.names))
    for index, kind in enumerate(skeleton.kinds):
        try:
            voltage_of(model := kind.effective_model)
            name = capacitance_of(model)
        except InputError:
            continue
        if kind.role != "input":
            scales[index] = float(centre((kind.values or {}).get(name, model.parameters[name])) / pF)
    return scales


def check_probed(skeleton: SkeletonData) -> None:
    """Refuse types that are too small to be halved in three ways."""
    for name, role, count in zip(skeleton.names, skeleton.roles, skeleton.type_counts(), strict=True):
        if role != "input" and count < len(_HALVES):
            raise InputError(
                f"{name} has {counted(count, 'neuron')}, but measuring a type's gain takes at least "
                f"{len(_HALVES)}. Choose a larger scale or grid."
            )


def runaway_Hz(expected_Hz: FloatArray) -> FloatArray:
    """The rate above which a network has run away."""
    return _RUNAWAY_FACTOR * expected_Hz + _RUNAWAY_HZ


def has_run_away(rates_Hz: FloatArray, expected_Hz: FloatArray) -> bool:
    """Whether any rate lies far above the expected one."""
    return bool((rates_Hz > runaway_Hz(expected_Hz)).any())


class Prober:
    """Finds the sizes of probes that suit the networks of one condition, and keeps them for the next."""

    def __init__(self) -> None:
        #: With shape (3, types): the shares of connections to move, and currents in `current_scales_pA`.
        self._sizes: FloatArray | None = None

    def gains(self, rates_Hz: FloatArray, probed: Callable[[FloatArray, float], Probe]) -> FloatArray | None:
        """Those of a `Probe`, or None if the network runs away. ``probed`` takes sizes and a share."""
        if (sizes := self._sizes) is None:
            sizes = np.full((3, len(rates_Hz)), _FIRST_SIZE)
            for _ in range(_MOST_PILOTS):
                if not has_run_away((pilot := probed(sizes, _PILOT_SHARE)).rates_Hz, rates_Hz):
                    sizes = _better_sizes(sizes, pilot.effects)
                    break
                sizes = sizes / 4
        for _ in range(2):
            if not has_run_away((found := probed(sizes, 1.0)).rates_Hz, rates_Hz):
                self._sizes = _better_sizes(sizes, found.effects)
                return found.gains
            self._sizes = sizes = sizes / 2
        return None


def _better_sizes(sizes: FloatArray, effects: FloatArray) -> FloatArray:
    """The sizes that come nearer to the wanted effect."""
    # No rate falls by more than all of it, so an effect near 1 stands for a much larger one.
    unsaturated = np.arctanh(np.clip(effects, 1e-3, 0.99))
    limits = np.array([_LARGEST_SHARE, _LARGEST_SHARE, _LARGEST_CURRENT])[:, None]
    return np.minimum(sizes * np.clip(_EFFECT / unsaturated, 0.1, 3), limits)


def summed_weights(table: SynapseTable) -> FloatArray:
    """The mean of Σ |weight| over a neuron's synapses, with shape (source types, target types)."""
    rows, kind, size = table.connections, table.neurons.type_index.astype(np.int32), len(table.neurons.types)
    pair = (kind * size)[rows.pre] + kind[rows.post]
    sums = np.bincount(pair, rows.weight_pA * rows.count, size**2).reshape(size, size)
    return np.abs(sums) / np.bincount(kind)


def probe(
    table: SynapseTable,
    rates_Hz: FloatArray,
    scales_pA: FloatArray,
    settings: RunSettings,
    seed: Seed,
    sizes: FloatArray,
    share: float,
) -> Probe:
    """Two runs, for a share of the time, of a network whose neurons otherwise fire at ``rates_Hz``."""
    neurons, rng, settings = table.neurons, generator(seed, 0), settings.shortened(share)
    kind, halves = neurons.type_index, np.zeros((len(neurons), 3), int)
    members = [np.flatnonzero(kind == index) for index in range(len(neurons.types))]
    for own in members:
        halves[rng.permutation(own)] = np.resize(_HALVES, (len(own), 3))
    fired, inputs = [], []
    for run, signs in enumerate((halves, -halves), 1):
        moved, change = _rewired(table, rates_Hz, signs, sizes, members, rng)
        currents_pA = signs[:, CURRENT] * (sizes[CURRENT] * scales_pA)[kind]
        if len(charged := np.flatnonzero(currents_pA)):
            moved = moved.with_added_current(currents_pA[charged] * pA, charged)
        fired.append(settings.rates_Hz(moved, child(seed, run)))
        inputs.append(np.column_stack([change, currents_pA]))
    gains, effects = np.zeros((2, 3, len(members)))
    for index, own in enumerate(members):
        if neurons.type_roles[index] != "input":
            change = (inputs[0] - inputs[1])[own]
            slopes = _slopes(change, (fired[0] - fired[1])[own])
            probed_Hz = (fired[0] + fired[1])[own].mean() / 2 + _LOW_RATE_HZ
            effects[:, index] = np.abs(slopes) * change.std(axis=0) / 2 / probed_Hz
            # Rates are convex in their input, so probes raise the mean rate, and the gains along with it.
            gains[:, index] = slopes * np.clip((rates_Hz[own].mean() + _LOW_RATE_HZ) / probed_Hz, 0.5, 1.5)
    return Probe(gains, effects, np.maximum(*(type_means(neurons, each) for each in fired)))


def _rewired(
    table: SynapseTable,
    rates_Hz: FloatArray,
    signs: IntArray,
    sizes: FloatArray,
    members: Sequence[IntArray],
    rng: np.random.Generator,
) -> tuple[SynapseTable, FloatArray]:
    """The network with some connections moved between halves, and each neuron's change of Σ weight × rate."""
    rows, kind = table.connections, table.neurons.type_index
    inhibits, post = (table.neurons.role == "inhibitory"), np.array(rows.post)
    chances = (sizes[:CURRENT].T[kind] * (signs[:, :CURRENT] < 0)).astype(np.float32)
    place = 2 * post + inhibits[rows.pre]
    moved = np.flatnonzero(rng.random(len(rows), np.float32) < chances.ravel()[place])
    sign = inhibits[rows.pre[moved]].astype(int)
    takers = [own[signs[own, factor] > 0] for own in members for factor in (EXCITATION, INHIBITION)]
    counts, half = np.array([len(each) for each in takers]), 2 * kind[post[moved]] + sign
    post[moved] = np.concatenate(takers)[(counts.cumsum() - counts)[half] + rng.integers(counts[half])]
    drive = np.abs(rows.weight_pA[moved]) * rows.count[moved] * rates_Hz[rows.pre[moved]]
    gained, lost = (np.bincount(2 * end[moved] + sign, drive, chances.size) for end in (post, rows.post))
    return table._derived(connections=replace(rows, post=post)), 1.0 * (gained - lost).reshape(-1, 2)


def _slopes(inputs: FloatArray, rates_Hz: FloatArray) -> FloatArray:
    """The slope for each column, by least squares. One that is hardly above its error shrinks to 0."""
    inputs, rates_Hz = inputs - inputs.mean(axis=0), rates_Hz - rates_Hz.mean()
    lengths = np.linalg.norm(inputs, axis=0) + 1e-300
    slopes = np.linalg.lstsq(inputs / lengths, rates_Hz, rcond=1e-6)[0]
    variance = np.sum((rates_Hz - inputs / lengths @ slopes) ** 2) / max(len(rates_Hz) - 4, 1)
    return slopes * np.clip(1 - variance / (slopes**2 + 1e-300), 0, 1) / lengths


def coupling_of(gains: FloatArray, weights: FloatArray, roles: tuple[str, ...]) -> FloatArray:
    """Hz of a target by itself for each Hz of a source, with shape (source types, target types)."""
    return weights * gains[np.where(np.equal(roles, "inhibitory"), INHIBITION, EXCITATION)]


def amplification_of(coupling: FloatArray) -> FloatArray:
    """(1 - coupling)⁻¹: what the network makes of 1 Hz that is added to the type of each row."""
    eigenvalues = np.linalg.eigvals(coupling)
    largest = eigenvalues.real[np.abs(eigenvalues.imag) < 1e-9].max(initial=0)
    return np.linalg.inv(np.eye(len(coupling)) * max(largest / _LARGEST_EIGENVALUE, 1) - coupling)
