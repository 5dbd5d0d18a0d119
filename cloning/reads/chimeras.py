"""Tells connections from chimeras, which join the first barcode of one molecule to the second of another.

Chimeras fall on any two barcodes, and most often on abundant ones. We fit a mixture to the reads of all
possible pairs, and keep a pair from the number of reads on at which a connection is the likelier cause.
"""

from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray

#: Barcodes and pairs whose reads differ by less than this in their logarithm are fitted as one.
_STEP = 0.15
#: A barcode with fewer reads is mostly a misreading, and says nothing of chimeras.
_FEWEST_READS_OF_A_BARCODE = 3
#: The gain in log-likelihood without which there is no evidence of chimeras.
_EVIDENCE = 8.0
_MOST_CHIMERAS = 0.5
#: Chimeras arise late in PCR, and get at most about this share of a connection's copies. Without such a
#: bound, the fit takes weak connections for amplified chimeras.
_CLUMPING = 1 / 20
_DEEP_ENOUGH, _READS_FOR_EACH_MISREADING = 8, 100


class _Mixture(NamedTuple):
    """The parameters. A pair's *exposure* is the reads that it would get if all barcodes paired at random."""

    #: The logarithm of the number of connections, and the power of the exposure that their chance follows.
    log_connections: float
    preference: float
    #: A connection's expected reads follow a generalised gamma law: log-normal at skew 0, gamma above.
    log_depth: float
    spread: float
    skew: float
    #: The logarithm of the chimeras' share of the reads, and the power of the exposure that they follow.
    log_share: float
    abundance: float
    #: The logarithm of how much amplification adds to the variance of their reads, over their mean.
    log_clumping: float


class _Census(NamedTuple):
    """How many of all possible pairs have each exposure (a row) and each number of reads (a column)."""

    pairs: FloatArray
    exposures: FloatArray
    reads: FloatArray
    total: float


def read_thresholds(pre: IntArray, post: IntArray, reads: IntArray) -> IntArray:
    """The fewest reads at which each pair is more likely a connection than a chimera.

    ``pre`` and ``post`` number the barcodes of each pair. All thresholds are 1 if the reads give no evidence
    of chimeras, or of barcodes that were misread beyond repair.
    """
    if not len(reads):
        return reads
    typical, size = _typical(reads, np.ones(len(reads))), 1 + max(pre.max(), post.max())
    of_barcode = np.bincount(pre, reads, size) + np.bincount(post, reads, size)
    # Where a single pair has many reads, a barcode with hardly any is a misreading.
    fewest = max(2, int(typical / _READS_FOR_EACH_MISREADING)) if typical >= _DEEP_ENOUGH else 1
    misread = np.minimum(of_barcode[pre], of_barcode[post]) < fewest
    return np.maximum(_fitted_thresholds(pre, post, reads), np.where(misread, fewest, 1))


def _typical(reads: np.ndarray, pairs: FloatArray) -> float:
    """The reads of the pair that the median read is in, given how many pairs have each number of reads."""
    order = np.argsort(reads)
    return float(reads[order][np.searchsorted(np.cumsum((pairs * reads)[order]), pairs @ reads / 2)])


def _fitted_thresholds(pre: IntArray, post: IntArray, reads: IntArray) -> IntArray:
    of_pre, of_post = np.bincount(pre, reads), np.bincount(post, reads)
    level_pre, level_post = _levels(of_pre), _levels(of_post)
    level = level_pre[pre] + level_post[post]
    sound_pre, sound_post = of_pre >= _FEWEST_READS_OF_A_BARCODE, of_post >= _FEWEST_READS_OF_A_BARCODE
    if not (sound := sound_pre[pre] & sound_post[post]).any():
        return np.ones_like(reads)
    possible = np.convolve(*(np.bincount(level_pre[sound_pre]), np.bincount(level_post[sound_post])))
    census = _census(level[sound], reads[sound], possible)
    if (mixture := _fit(census)) is None:
        return np.ones_like(reads)
    counts = np.unique(_rounded(np.arange(1.0, 2 * reads.max() + 2)))
    connection, chimera, expected = _log_chances(mixture, census._replace(reads=counts))
    likelier = (connection > chimera) & (counts > expected)
    likelier[:, -1] = True
    # Rare barcodes have too few pairs for a threshold of their own, and take the lowest that was fitted.
    fitted = level[sound]
    return counts[likelier.argmax(axis=1)].astype(np.int64)[np.clip(level, fitted.min(), fitted.max())]


def borrowed_umis(ends: IntArray, umis: IntArray, reads: IntArray) -> BoolArray:
    """Which molecules have the UMI and one barcode of another molecule with at least twice their reads.

    ``ends`` numbers the barcodes, with shape (2, molecules), and ``umis`` the UMIs.
    """
    borrowed = np.zeros(len(reads), bool)
    for barcodes in ends:
        family = np.unique(barcodes.astype(np.int64) << 32 | umis, return_inverse=True)[1]
        most = np.zeros_like(reads)
        np.maximum.at(most, family, reads)
        borrowed |= most[family] >= 2 * reads
    return borrowed


def _levels(reads: np.ndarray) -> IntArray:
    return np.rint(np.log(np.maximum(reads, 1)) / _STEP).astype(np.int64)


def _rounded(reads: FloatArray) -> FloatArray:
    """Small numbers as they are, and large ones to within 2%."""
    return np.rint(np.exp(np.rint(np.log(reads) * 25) / 25))


def _census(level: IntArray, reads: IntArray, possible: IntArray) -> _Census:
    counts, column = np.unique(_rounded(reads.astype(float)), return_inverse=True)
    pairs = np.zeros((len(possible), 1 + len(counts)))
    np.add.at(pairs, (level, 1 + column), 1)
    pairs[:, 0] = possible - pairs.sum(axis=1)
    exposures = np.exp(_STEP * np.arange(len(possible))) / reads.sum()
    return _Census(pairs, exposures, np.append(0, counts), float(reads.sum()))


def _log_negative_binomial(count: FloatArray, mean: FloatArray, excess: FloatArray) -> FloatArray:
    """With a variance of mean × (1 + excess)."""
    size = mean / excess
    ways = special.gammaln(count + size) - special.gammaln(size) - special.gammaln(count + 1)
    return ways + count * np.log(excess) - (count + size) * np.log1p(excess)


def _log_chances(mixture: _Mixture, census: _Census) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Of being a connection with so many reads, of being none, and the chimeric reads that are expected."""

    def _shares(power: float) -> FloatArray:
        weights = census.exposures**power
        return (weights / (weights @ census.pairs.sum(axis=1)))[:, None]

    steps = np.linspace(-7, 4, 56)
    depths = np.exp(mixture.log_depth + mixture.spread * steps)[:, None]
    weights = special.log_softmax((mixture.skew * steps - np.exp(mixture.skew * steps)) / mixture.skew**2)
    # The excess smooths over the steps between the depths, and below between the exposures.
    of_depths = _log_negative_binomial(census.reads, depths, depths * (mixture.spread / 5) ** 2)
    of_connection = np.logaddexp.reduce(weights[:, None] + of_depths, axis=0)
    links = np.exp(mixture.log_connections) * _shares(mixture.preference)
    expected = np.exp(mixture.log_share) * census.total * _shares(mixture.abundance)
    of_chimera = _log_negative_binomial(
        census.reads, expected, np.exp(mixture.log_clumping) + expected * _STEP**2
    )
    return np.log(-np.expm1(-links)) + of_connection, of_chimera - links, expected


def _fit(census: _Census) -> _Mixture | None:
    """The likeliest mixture, or None if one without chimeras does as well."""
    typical, n_seen = _typical(census.reads, census.pairs.sum(axis=0)), census.pairs[:, 1:].sum()
    log_depth, log_connections = np.log(typical), np.log(census.total / typical)

    def _best(log_shares: tuple[float, float], log_share: float) -> optimize.OptimizeResult:
        lowest = _Mixture(log_connections - 2, 0, log_depth - 5, 0.05, 0.01, log_shares[0], 0, -7)
        highest = _Mixture(
            np.log(n_seen) + 4, 1.5, log_depth + 1, 2.5, 1.5, log_shares[1], 1.2, np.log(typical * _CLUMPING)
        )
        start = _Mixture(log_connections, 0.7, log_depth - 0.3, 0.6, 0.3, log_share, 0.9, -2)
        bounds = optimize.Bounds(np.array(lowest), np.array(highest))
        return optimize.minimize(_surprise, start, method="L-BFGS-B", bounds=bounds, options={"ftol": 1e-7})

    def _surprise(values: FloatArray) -> float:
        connection, chimera, _ = _log_chances(_Mixture(*values), census)
        return -np.sum(census.pairs * np.logaddexp(connection, chimera)) / n_seen

    rare = np.log(0.01 / census.total)
    with_chimeras, without = (
        _best((rare, np.log(_MOST_CHIMERAS)), np.log(0.05)),
        _best((rare, rare + 0.1), rare),
    )
    return _Mixture(*with_chimeras.x) if (without.fun - with_chimeras.fun) * n_seen > _EVIDENCE else None
