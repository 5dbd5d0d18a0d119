"""Fits an offset, and a σ for each axis, to single pairs of types.

Each pair keeps the common σ unless its own shape is better by the Bayesian information criterion.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from brian2 import um
from scipy.optimize import minimize

from brian2wiring import SynapseTable
from brian2wiring.network.space import offsets_um
from brian2wiring.support.arrays import FloatArray
from skeletons.description.projections import Projection
from skeletons.description.skeleton import Skeleton

FITTED = ("sigmas", "offsets")
_FEWEST_CONNECTIONS, _BINS = 30, 96
#: Evenly chosen sources stand for all, so that no more pairs of neurons are visited: in a fit, and in a hint.
_MOST_PAIRS, _MOST_PAIRS_FOR_A_HINT, _TYPE_PAIRS_FOR_A_HINT = 4_000_000, 100_000, 12


class _Shape(NamedTuple):
    source: int
    target: int
    probability: float
    sigmas_um: FloatArray
    offset_um: FloatArray


class _Displacements(NamedTuple):
    """From source to target: where the synapses lie with their counts, and the draws that made none."""

    of_synapses_um: FloatArray
    synapses: FloatArray
    of_misses_um: FloatArray
    misses: FloatArray


def with_shapes(skeleton: Skeleton, data: SynapseTable, free: Sequence[str]) -> tuple[Skeleton, int]:
    """The skeleton with a projection for each pair that needs one, and the parameters that those add."""
    probabilities, projections = skeleton.probabilities.copy(), []
    for shape in _shapes(skeleton, data, free, _MOST_PAIRS):
        probabilities[shape[:2]] = shape.probability
        own = {"sigmas": ("sigma", shape.sigmas_um), "offsets": ("offset", shape.offset_um)}
        given = {own[word][0]: (own[word][1].round(2) + 0.0) * um for word in free}
        projections.append(Projection(*(skeleton.names[k] for k in shape[:2]), **given))
    shaped = skeleton.with_values(probabilities=probabilities).replace(projections=projections)
    return shaped, 2 * len(set(free)) * len(projections)


def hint_at_directions(skeleton: Skeleton, data: SynapseTable) -> list[str]:
    """A sentence, if some of the largest pairs of types are clearly displaced or drawn out."""
    directed = [
        f"{skeleton.names[shape.source]} to {skeleton.names[shape.target]}"
        for shape in _shapes(skeleton, data, FITTED, _MOST_PAIRS_FOR_A_HINT, _TYPE_PAIRS_FOR_A_HINT)
        if np.hypot(*shape.offset_um / shape.sigmas_um) > 0.4 or np.ptp(np.log(shape.sigmas_um)) > 0.4
    ]
    hint = f"Wiring has a direction from {', '.join(directed[:4])}. --free offsets --free sigmas fits that."
    return [hint] if directed else []


def _shapes(
    skeleton: Skeleton, data: SynapseTable, free: Sequence[str], most_pairs: int, largest: int | None = None
) -> Iterator[_Shape]:
    kind, size = data.neurons.type_index, len(skeleton.names)
    pair_of_row = kind[data.pre] * size + kind[data.post]
    pairs, counts = np.unique(pair_of_row, return_counts=True)
    chosen = np.argsort(-counts, kind="stable")[:largest]
    for pair in np.sort(pairs[chosen[counts[chosen] >= _FEWEST_CONNECTIONS]]).tolist():
        source, target = divmod(pair, size)
        seen = _displacements(data, source, target, pair_of_row == pair, skeleton.draws, most_pairs)
        if len(seen.synapses) >= _FEWEST_CONNECTIONS and (
            best := _most_likely(seen, skeleton.sigma_um[0, 0], free, data)
        ):
            yield _Shape(source, target, *best)


def _displacements(
    data: SynapseTable, source: int, target: int, rows: np.ndarray, draws: int, most_pairs: int
) -> _Displacements:
    neurons = data.neurons
    points = np.column_stack([neurons.x_um, neurons.y_um])
    sources, targets = (np.flatnonzero(neurons.type_index == kind) for kind in (source, target))
    sources = sources[:: -(-len(sources) * len(targets) // most_pairs)]
    rows = np.flatnonzero(rows & np.isin(data.pre, sources))
    every = offsets_um(points[sources, None], points[targets], neurons.periodic)[sources[:, None] != targets]
    made, counts = (
        offsets_um(points[data.pre[rows]], points[data.post[rows]], neurons.periodic),
        data.count[rows],
    )
    # Misses enter at the mean of their bin. Beyond twice the reach of the synapses, bins are pooled.
    width = 4 * np.abs(made).max(axis=0, initial=1e-9) / _BINS
    both, weights = np.vstack([every, made]), np.concatenate([np.full(len(every), draws), -counts])
    cells = np.rint(both / width).clip(-_BINS // 2, _BINS // 2).astype(int) + _BINS // 2
    cell = cells[:, 0] * (_BINS + 1) + cells[:, 1]
    misses, *sums = (np.bincount(cell, weights * each) for each in (1, *both.T))
    return _Displacements(
        made,
        counts * 1.0,
        np.column_stack(sums)[misses > 0] / misses[misses > 0, None],
        misses[misses > 0] * 1.0,
    )


def _most_likely(
    seen: _Displacements, common_um: float, free: Sequence[str], data: SynapseTable
) -> tuple[float, FloatArray, FloatArray] | None:
    """The probability, the two σ and the offset, unless the common σ does as well."""
    tori, scale_um = data.neurons.periodic, np.sqrt(np.mean(seen.of_synapses_um**2)) + 1e-9
    period = np.array(tori[0][2:]) if tori else None

    def logarithms(vector: FloatArray, at_um: FloatArray) -> FloatArray:
        apart = at_um - scale_um * vector[3:]
        apart = apart if period is None else apart - period * np.rint(apart / period)
        return vector[0] - ((apart / np.exp(vector[1:3])) ** 2).sum(axis=1)

    def loss(vector: FloatArray) -> float:
        chances = np.exp(logarithms(vector, seen.of_misses_um)).clip(max=1 - 1e-9)
        return (
            -(seen.synapses @ logarithms(vector, seen.of_synapses_um) + seen.misses @ np.log1p(-chances))
            / seen.synapses.sum()
        )

    def best(words: Sequence[str]) -> tuple[float, FloatArray]:
        centre = np.average(seen.of_synapses_um, axis=0, weights=seen.synapses) * ("offsets" in words)
        spread = np.sqrt(2 * np.average((seen.of_synapses_um - centre) ** 2, axis=0, weights=seen.synapses))
        # Where all neurons lie on a line, the other axis says nothing.
        known = np.ptp(np.vstack([seen.of_synapses_um, seen.of_misses_um]), axis=0) > 1e-6
        is_free = np.array([True, *(known & ("sigmas" in words)), *(known & ("offsets" in words))])
        first = np.array(
            [
                -2,
                *np.log(np.where(is_free[1:3], spread + 0.1 * scale_um, common_um)),
                *(centre / scale_um * known),
            ]
        )
        reach = np.array([30, 3, 3, 5, 5]) * is_free
        bounds = np.column_stack([first - reach, np.append(0, (first + reach)[1:])])
        result = minimize(loss, first, method="L-BFGS-B", bounds=bounds)
        return result.fun * seen.synapses.sum(), result.x

    (plain, _), (shaped, vector) = best(()), best(free)
    if plain - shaped <= len(set(free)) * np.log(seen.synapses.sum()):
        return None
    return float(np.exp(vector[0])), np.exp(vector[1:3]), scale_um * vector[3:]
