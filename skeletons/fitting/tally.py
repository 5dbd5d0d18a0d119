"""Counts the pairs of neurons and their synapses by pair of types, by distance and by fold."""

from typing import NamedTuple

import numpy as np

from brian2wiring import SynapseTable
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import kernel
from brian2wiring.support.machine import require_memory
from brian2wiring.support.progress import reporting

#: Every pair of neurons is held out in one of this many folds.
FOLDS = 5
#: Pairs of one bin enter at their mean squared distance. Bins are even in the root of the distance.
_BINS = 256
_SITES_PER_REPORT = 1000


class Tally(NamedTuple):
    """One entry for each pair of types, fold and bin of distances that holds any pair of neurons."""

    #: The source's type times the number of types, plus the target's type.
    type_pair: IntArray
    fold: IntArray
    pairs: FloatArray
    synapses: FloatArray
    #: The squared distance in µm², summed over the pairs and over the synapses.
    pair_squares: FloatArray
    synapse_squares: FloatArray

    def where(self, chosen: BoolArray) -> "Tally":
        """Only some entries.

        Parameters
        ----------
        chosen : ndarray of bool
            True for each entry to keep.

        Returns
        -------
        Tally
        """
        return Tally(*(column[chosen] for column in self))  # type: ignore[arg-type]


class _Sites(NamedTuple):
    """Neurons, with those of one type, share of the folds and position taken together."""

    kind: IntArray
    share: IntArray
    x_um: FloatArray
    y_um: FloatArray
    size: FloatArray


def _sites(kind: IntArray, share: IntArray, points_um: FloatArray) -> _Sites:
    distinct, size = np.unique(np.column_stack([kind, share, points_um]), axis=0, return_counts=True)
    columns = np.ascontiguousarray(distinct.T)
    return _Sites(
        columns[0].astype(np.int64), columns[1].astype(np.int64), columns[2], columns[3], size * 1.0
    )


@kernel
def _bin(square: float, per_square: float) -> int:
    return min(int(_BINS * np.sqrt(np.sqrt(square * per_square))), _BINS - 1)


@kernel
def _add_pairs(
    sources: _Sites,
    start: int,
    stop: int,
    targets: _Sites,
    period_um: FloatArray,
    per_square: float,
    sums: FloatArray,
) -> None:
    for i in range(start, stop):
        for j in range(len(targets.kind)):
            x_um, y_um = abs(sources.x_um[i] - targets.x_um[j]), abs(sources.y_um[i] - targets.y_um[j])
            square = min(x_um, period_um[0] - x_um) ** 2 + min(y_um, period_um[1] - y_um) ** 2
            kind, pairs = targets.kind[j], sources.size[i] * targets.size[j]
            fold, band = (sources.share[i] + targets.share[j]) % FOLDS, _bin(square, per_square)
            sums[kind, fold, band, 0] += pairs
            sums[kind, fold, band, 2] += pairs * square


@kernel
def _add_synapses(
    kind: IntArray, fold: IntArray, square: FloatArray, count: IntArray, per_square: float, sums: FloatArray
) -> None:
    for row in range(len(kind)):
        band = _bin(square[row], per_square)
        sums[kind[row], fold[row], band, 1] += count[row]
        sums[kind[row], fold[row], band, 3] += count[row] * square[row]


def tally_pairs(
    table: SynapseTable,
    points_um: FloatArray,
    period_um: FloatArray,
    allowed: BoolArray,
    rng: np.random.Generator,
    progress: bool,
) -> Tally:
    """All ordered pairs of different neurons whose types are ``allowed`` to connect.

    Each neuron draws one share as a source and one as a target, and their sum is a pair's fold. So a
    fold is scattered over all neurons, and yet no pair needs to be stored.

    Parameters
    ----------
    table : SynapseTable
        The network.
    points_um : ndarray of float
        The x and y of each neuron in µm, with shape (neurons, 2).
    allowed : ndarray of bool
        True for each pair of types whose roles may connect.
    rng : np.random.Generator
        The source of random numbers.
    progress : bool
        Whether to show progress on standard error.

    Returns
    -------
    Tally
    """
    kind, n_types = table.neurons.type_index.astype(np.int64), len(allowed)
    require_memory(400.0 * n_types**2, f"Fitting {n_types:,} types", "Choose a coarser column of types.")
    as_source, as_target = rng.integers(FOLDS, size=(2, table.n_neurons))
    sources, targets = _sites(kind, as_source, points_um), _sites(kind, as_target, points_um)
    per_square = 1 / (float((np.ptp(points_um, axis=0) ** 2).sum()) or 1.0)
    by_type = np.argsort(kind[table.pre], kind="stable")
    rows_of = np.split(by_type, np.searchsorted(kind[table.pre][by_type], np.arange(1, n_types)))
    first_site = np.searchsorted(sources.kind, np.arange(n_types + 1))
    parts, entries = [], 0
    with reporting("Counting pairs", len(sources.kind), progress) as report:
        for source, rows in enumerate(rows_of):
            sums = np.zeros((n_types, FOLDS, _BINS if np.ptp(points_um, axis=0).any() else 1, 4))
            for start in range(first_site[source], first_site[source + 1], _SITES_PER_REPORT):
                stop = min(start + _SITES_PER_REPORT, first_site[source + 1])
                _add_pairs(sources, start, stop, targets, period_um, per_square, sums)
                report(stop)
            with_themselves = (as_source + as_target)[kind == source] % FOLDS
            sums[source, :, 0, 0] -= np.bincount(with_themselves, minlength=FOLDS)
            pre, post = table.pre[rows], table.post[rows]
            offsets_um = np.abs(points_um[pre] - points_um[post])
            square = (np.minimum(offsets_um, period_um - offsets_um) ** 2).sum(axis=1)
            fold = (as_source[pre] + as_target[post]) % FOLDS
            _add_synapses(kind[post], fold, square, table.count[rows], per_square, sums)
            target, fold, band = np.nonzero((sums[..., 0] > 0) & allowed[source, :, None, None])
            parts.append((source * n_types + target, fold, *sums[target, fold, band].T))
            entries += len(target)
            require_memory(250.0 * entries, f"Fitting {n_types:,} types", "Choose a coarser column of types.")
    return Tally(*map(np.concatenate, zip(*parts, strict=True)))
