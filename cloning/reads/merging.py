"""Makes one read of two mates, which read a molecule from its two ends.

Mates that overlap are merged. Others are set end to end, with the spacer between them if neither holds it.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import chain

import numpy as np

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import kernel, kernel_without_allocation
from cloning.reads.files import Bases, ReadBatch
from cloning.reads.mates import Mates
from cloning.reads.spacer import COMPLEMENT, find_spacer

_UNREAD = ord("N")
#: An overlap scores 1 for each base that agrees, and loses this for each that does not.
_MISMATCH = 3
#: The score of an overlap that one pair proves, and the length of one that nearly all pairs must share.
_CERTAIN_OVERLAP, _SHORTEST_OVERLAP = 14, 5
_SHORTEST_PIECE_OF_SPACER = 3


def merged(pairs: Iterator[Mates], spacer: str) -> tuple[Iterator[ReadBatch], str]:
    """One read for each pair, and a sentence on how they were joined. The first batch decides that."""
    if (sample := next(pairs, None)) is None:
        return iter([]), ""
    join, how = _method(sample[0], _reversed(sample[1]), spacer)
    return (join(first, _reversed(second)) for first, second in chain([sample], pairs)), how


def _reversed(batch: ReadBatch) -> ReadBatch:
    """Each read's reverse complement."""
    reads = ReadBatch(COMPLEMENT[batch.bases[::-1]], batch.starts[-1] - batch.starts[::-1], []).sequences()
    return ReadBatch.of(reads[::-1], batch.names)


def _method(
    first: ReadBatch, second: ReadBatch, spacer: str
) -> tuple[Callable[[ReadBatch, ReadBatch], ReadBatch], str]:
    widths = int(np.diff(first.starts).max()), int(np.diff(second.starts).max())
    shifts, scores = _best_shifts(first.bases, first.starts, second.bases, second.starts, widths[0])
    tally = np.bincount(shifts[scores >= _SHORTEST_OVERLAP] + widths[1], minlength=1)
    usual = int(tally.argmax()) - widths[1]
    if np.mean(scores >= _CERTAIN_OVERLAP) > 0.3 or tally.max() > 0.7 * len(shifts) > 10:
        return partial(_overlapped, usual=usual), "merged where they overlap"
    end_to_end = partial(_end_to_end, widths=widths)
    matches = find_spacer(end_to_end(first, second), spacer)
    if np.mean((matches.strand >= 0) & (matches.errors <= len(spacer) // 10)) > 0.3:
        return end_to_end, "set end to end, since they do not overlap"
    forward = np.frombuffer(spacer.encode(), np.uint8)
    left, right = _padded(first, widths[0], False), _padded(second, widths[1], True)
    strands = [
        (pattern, _n_shared(left, pattern), _n_shared(right[:, ::-1], pattern[::-1]))
        for pattern in (forward, COMPLEMENT[forward[::-1]])
    ]
    if seen := [strand for strand in strands if strand[1] or strand[2]]:
        return partial(_around_spacer, widths=widths, strands=seen), "joined at the spacer, which they end in"
    how = "taken to hold the source in the first and the target in the second, since neither has the spacer"
    return partial(_around_spacer, widths=widths, strands=strands[:1]), how


def _padded(batch: ReadBatch, width: int, in_front: bool) -> Bases:
    """The reads as rows. Unread bases fill up the end that lies towards the middle of the molecule."""
    rows = [
        read[-width:].rjust(width, b"N") if in_front else read[:width].ljust(width, b"N")
        for read in batch.sequences()
    ]
    return np.frombuffer(b"".join(rows), np.uint8).reshape(len(rows), -1)


def _end_to_end(first: ReadBatch, second: ReadBatch, widths: tuple[int, int]) -> ReadBatch:
    rows = np.hstack([_padded(first, widths[0], False), _padded(second, widths[1], True)])
    return ReadBatch(rows.ravel(), rows.shape[1] * np.arange(len(rows) + 1), first.names)


def _n_shared(rows: Bases, pattern: Bases) -> int:
    """How many of the first bases of ``pattern`` a fifth of the rows end in."""
    sizes = range(min(len(pattern), rows.shape[1]), _SHORTEST_PIECE_OF_SPACER - 1, -1)
    return next((n for n in sizes if (rows[:, -n:] == pattern[:n]).all(axis=1).mean() > 0.2), 0)


def _around_spacer(
    first: ReadBatch, second: ReadBatch, widths: tuple[int, int], strands: list[tuple[Bases, int, int]]
) -> ReadBatch:
    """``strands`` has the spacer of each strand, and how many of its bases each mate reaches into."""
    left, right = _padded(first, widths[0], False), _padded(second, widths[1], True)
    candidates, agreement = [], []
    for pattern, n_left, n_right in strands:
        spacers = np.tile(pattern, (len(left), 1))
        candidates.append(np.hstack([left[:, : widths[0] - n_left], spacers, right[:, n_right:]]))
        pieces = np.hstack([left[:, widths[0] - n_left :], right[:, :n_right]])
        expected = np.append(pattern[:n_left], pattern[len(pattern) - n_right :])
        agreement.append((pieces == expected).sum(axis=1) / max(len(expected), 1))
    chosen = np.argmax(agreement, axis=0)
    return ReadBatch.of([candidates[strand][k].tobytes() for k, strand in enumerate(chosen)], first.names)


def _overlapped(first: ReadBatch, second: ReadBatch, usual: int) -> ReadBatch:
    """Each half of the overlap comes from the mate that read it earlier, and so better."""
    shifts, scores = _best_shifts(first.bases, first.starts, second.bases, second.starts, usual)
    shifts = np.where(scores >= _CERTAIN_OVERLAP, shifts, usual).tolist()
    reads = []
    for one, other, shift in zip(first.sequences(), second.sequences(), shifts, strict=True):
        if not other or shift > len(one):
            reads.append(one.ljust(shift * bool(other), b"N") + other)
        else:
            middle = (max(shift, 0) + min(len(one), shift + len(other))) // 2
            reads.append(one[:middle] + other[middle - shift :])
    return ReadBatch.of(reads, first.names)


@kernel_without_allocation
def _score(one: Bases, other: Bases, shift: int) -> int:
    """Of the overlap when ``other`` begins ``shift`` bases after ``one``. It gives up on a hopeless one."""
    score = 0
    for place in range(max(shift, 0), min(len(one), shift + len(other))):
        if one[place] != _UNREAD and other[place - shift] != _UNREAD:
            score += 1 if one[place] == other[place - shift] else -_MISMATCH
        if score < -_CERTAIN_OVERLAP:
            break
    return score


@kernel
def _best_shifts(
    firsts: Bases, first_starts: IntArray, seconds: Bases, second_starts: IntArray, usual: int
) -> tuple[IntArray, IntArray]:
    """The shift and the score of each pair's best overlap. A good one at the usual shift ends the search."""
    shifts, scores = np.full(len(first_starts) - 1, usual), np.zeros(len(first_starts) - 1, np.int64)
    for k in range(len(shifts)):
        one = firsts[first_starts[k] : first_starts[k + 1]]
        other = seconds[second_starts[k] : second_starts[k + 1]]
        scores[k] = _score(one, other, usual)
        if scores[k] > max(_CERTAIN_OVERLAP, 0.8 * (min(len(one), usual + len(other)) - max(usual, 0))):
            continue
        for shift in range(1 - len(other), len(one)):
            score = _score(one, other, shift)
            if score > scores[k]:
                shifts[k], scores[k] = shift, score
    return shifts, scores
