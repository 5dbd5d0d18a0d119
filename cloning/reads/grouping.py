"""Joins misread sequences to the ones that they came from.

The rule is the directional one of Smith, Heger and Sudbery (*UMI-tools: modeling sequencing errors in Unique
Molecular Identifiers*): a sequence of n reads joins a similar one of at least 2n - 1. Similar sequences are
found through an index, since r errors must leave one of r + 1 pieces whole.
"""

from math import comb

import numpy as np

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import inlined_kernel, kernel
from cloning.reads.files import Bases

#: The distance of MAPseq's pipeline. Sequences of one length are then at most one base out of step.
MOST_ERRORS = 3
_CHANCE_OF_A_FALSE_JOIN = 0.003
#: Only so many sequences with the same piece are tried, the most abundant first. This keeps the time linear.
_MOST_TRIED = 48
_SHARE_OF_A_MISREADING = 0.1
_UNREAD = ord("N")


def safe_distance(length: int, n_sequences: float) -> int:
    """The most errors that can be forgiven before unrelated random sequences begin to join.

    Examples
    --------
    >>> [safe_distance(length, 300) for length in (8, 12, 14, 30)]
    [0, 1, 2, 3]
    """

    def _neighbours(errors: int) -> int:
        substituted = [sum(comb(length, k) * 3**k for k in range(most + 1)) for most in (errors, errors - 2)]
        return substituted[0] + 2 * length**2 * substituted[1]

    chances = (n_sequences * (_neighbours(errors) / 4**length) for errors in range(1, MOST_ERRORS + 1))
    return sum(chance < _CHANCE_OF_A_FALSE_JOIN for chance in chances)


def n_abundant(counts: IntArray) -> int:
    """About how many sequences are true: four times as many as it takes to hold a third of the reads."""
    return 4 * (1 + int(np.searchsorted(np.cumsum(np.sort(counts)[::-1]), counts.sum() / 3)))


def group(sequences: Bases, counts: IntArray, distance: int, scopes: IntArray | None = None) -> IntArray:
    """For each sequence, the index of the most abundant one in its group.

    ``sequences`` has shape (sequences, bases), and one with an unread base counts as a single read. Two join
    up to the edit ``distance``, which is at most `MOST_ERRORS`, and only if they have the same of ``scopes``.

    Examples
    --------
    >>> sequences = np.frombuffer(b"ACGTAC" b"ACGTAA" b"TTTTTT", np.uint8).reshape(3, 6)
    >>> group(sequences, np.array([2, 9, 1]), distance=1).tolist()
    [1, 1, 2]
    """
    scopes = np.zeros(len(counts), np.int64) if scopes is None else scopes.astype(np.int64)
    unread = (sequences == _UNREAD).any(axis=1)
    counts = np.where(unread, 1, counts)
    order = np.argsort(scopes * (counts.max(initial=0) + 1) - counts + unread, kind="stable")
    bounds = np.append(np.flatnonzero(np.diff(scopes[order], prepend=-1)), len(order))
    heads = np.empty_like(order)
    heads[order] = order[_heads(np.ascontiguousarray(sequences[order]), counts[order], bounds, distance)]
    return heads


def group_umis(umis: Bases, reads: IntArray, distance: int, pairs: IntArray) -> IntArray:
    """Like `group`, but a UMI joins across several errors only if it is rare, since those seldom recur."""
    near = group(umis, reads, min(distance, 1), pairs)
    if distance <= 1:
        return near
    far, total = near[group(umis, reads, distance, pairs)[near]], np.bincount(near, reads, len(near))
    return np.where(total[near] <= np.maximum(1, _SHARE_OF_A_MISREADING * total[far]), far, near)


@inlined_kernel
def _within(rows: Bases, one: int, other: int, distance: int) -> bool:
    """Whether two rows are at most that far apart, by the three middle diagonals of Levenshtein's table."""
    behind, level, ahead, far = distance + 1, 0, distance + 1, distance + 1
    for place in range(rows.shape[1]):
        if place:
            behind += rows[one, place] != rows[other, place - 1]
            ahead += rows[one, place - 1] != rows[other, place]
        behind, ahead = min(behind, level + 1), min(ahead, level + 1)
        level = min(level + (rows[one, place] != rows[other, place]), behind + 1, ahead + 1)
        if min(level, behind + 1, ahead + 1) >= far:
            return False
    return True


@inlined_kernel
def _bucket(rows: Bases, row: int, piece: int, n_pieces: int, shift: int, n_buckets: int) -> int:
    """Where the index lists the rows that have this piece, or -1 if the shift takes it out of the row."""
    start, stop = rows.shape[1] * piece // n_pieces + shift, rows.shape[1] * (piece + 1) // n_pieces + shift
    if start < 0 or stop > rows.shape[1]:
        return -1
    code = piece
    for place in range(start, stop):
        code = code * 131 + rows[row, place]
    return (code * 0x2545F4914F6CDD1D) >> 32 & n_buckets - 1


@kernel
def _index(rows: Bases, n_pieces: int) -> tuple[IntArray, IntArray]:
    """Bucket b lists the rows ``listed[starts[b]:starts[b + 1]]``, in their order."""
    n_buckets = 16
    while n_buckets < len(rows) * n_pieces:
        n_buckets *= 2
    sizes, buckets = np.zeros(n_buckets + 1, np.int32), np.full((len(rows), n_pieces), -1, np.int32)
    for row, piece in np.ndindex(buckets.shape):
        bucket = _bucket(rows, row, piece, n_pieces, 0, n_buckets)
        if sizes[bucket + 1] < _MOST_TRIED:
            buckets[row, piece] = bucket
            sizes[bucket + 1] += 1
    starts = np.cumsum(sizes)
    listed, filled = np.empty(starts[-1], np.int32), starts.copy()
    for row, piece in np.ndindex(buckets.shape):
        bucket = int(buckets[row, piece])
        if bucket >= 0:
            listed[filled[bucket]] = row
            filled[bucket] += 1
    return starts, listed


@inlined_kernel
def _parent(
    rows: Bases,
    counts: IntArray,
    row: int,
    distance: int,
    starts: IntArray,
    listed: IntArray,
    spans: IntArray,
) -> int:
    """The first other row that this one may join, or else itself. ``spans`` is room to work in."""
    n_open, best = 0, len(rows)
    for piece in range(distance + 1):
        for shift in range(-(distance // 2), distance // 2 + 1):
            bucket = _bucket(rows, row, piece, distance + 1, shift, len(starts) - 1)
            if bucket >= 0:
                spans[n_open, 0], spans[n_open, 1] = starts[bucket], starts[bucket + 1]
                n_open += 1
    # The buckets take turns, so that an early find in any one of them ends the search in all.
    turn = 0
    while n_open:
        turn = turn if turn < n_open else 0
        other = listed[spans[turn, 0]] if spans[turn, 0] < spans[turn, 1] else best
        if other >= best or counts[other] < 2 * counts[row] - 1:
            n_open -= 1
            spans[turn, 0], spans[turn, 1] = spans[n_open, 0], spans[n_open, 1]
            continue
        if other != row and _within(rows, row, other, distance):
            best = other
        spans[turn, 0] += 1
        turn += 1
    return best if best < len(rows) else row


@inlined_kernel
def _root(row: int, heads: IntArray) -> int:
    while heads[row] != row:
        heads[row] = heads[heads[row]]
        row = heads[row]
    return row


@kernel
def _heads(rows: Bases, counts: IntArray, bounds: IntArray, distance: int) -> IntArray:
    """The first row of each row's group. Between two ``bounds`` lies one scope, by falling count."""
    heads, spans = np.arange(len(rows)), np.empty((3 * (MOST_ERRORS + 1), 2), np.int64)
    for scope in range(len(bounds) - 1):
        first, last = bounds[scope], bounds[scope + 1]
        own_rows, own_counts = rows[first:last], counts[first:last]
        starts, listed = _index(own_rows, distance + 1)
        for row in range(len(own_rows)):
            parent = _parent(own_rows, own_counts, row, distance, starts, listed, spans)
            one, other = _root(first + row, heads), _root(first + parent, heads)
            heads[max(one, other)] = min(one, other)
    for row in range(len(heads)):
        heads[row] = _root(row, heads)
    return heads
