"""Finds the spacer in each read, on either strand and despite errors, and cuts out what lies around it."""

from typing import NamedTuple

import numpy as np

from brian2wiring import InputError
from brian2wiring.formats.messages import quoted
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import kernel, kernel_without_allocation
from cloning.reads.files import Bases, ReadBatch

#: Our own spacer. It differs from its reverse complement, so it tells the direction.
SPACER = "GTCAACTGGA"
#: What a read has in place of a strand, which is 0 or 1.
NO_SPACER, BOTH_STRANDS = -1, -2
#: Stands for a base beyond the end of a read.
BEYOND = ord("-")
COMPLEMENT = np.frombuffer(bytes.maketrans(b"ACGT", b"TGCA"), np.uint8)
_BASES_FOR_EACH_ERROR = 5
# An alignment is one number: its errors, then its gaps, and in the lowest bits where it starts.
_GAP, _ERROR = 1 << 32, 1 << 46


class Matches(NamedTuple):
    """Where the spacer is in each read of a batch, counted along the strand that has it."""

    strand: IntArray
    start: IntArray
    stop: IntArray
    errors: IntArray


def checked_spacer(spacer: str) -> str:
    """The spacer in capitals, once it is clear that it tells the two strands apart."""
    bases = str(spacer).strip().upper().replace("U", "T")
    if set(bases) - set("ACGT") or bases == bases.encode().translate(COMPLEMENT.tobytes())[::-1].decode():
        raise InputError(
            f"the spacer {quoted(bases)} cannot tell a direction. "
            "It must be made of A, C, G and T, and differ from its reverse complement."
        )
    return bases


def find_spacer(batch: ReadBatch, spacer: str, usual_starts: tuple[int, int] = (-1, -1)) -> Matches:
    """The best match in each read, with at most one error in five bases.

    ``usual_starts`` is where the spacer mostly starts on each strand, which decides between equal matches.
    """
    pattern = np.frombuffer(spacer.encode(), np.uint8)
    return Matches(*_find(batch.bases, batch.starts, pattern, np.array(usual_starts)).T)


def cut(batch: ReadBatch, matches: Matches, offsets: IntArray) -> Bases:
    """The bases at some distances from the spacer, on its strand.

    Offset -1 is the last base before the spacer, and 0 the first after it. The result has shape (reads,
    offsets), with `BEYOND` where a read has no such base, or no spacer.
    """
    return _cut(batch.bases, batch.starts, matches, np.asarray(offsets, np.int64))


@kernel_without_allocation
def _is_at(read: Bases, start: int, pattern: Bases) -> bool:
    if not 0 <= start <= len(read) - len(pattern):
        return False
    matched = 0
    while matched < len(pattern) and read[start + matched] == pattern[matched]:
        matched += 1
    return matched == len(pattern)


@kernel_without_allocation
def _align(read: Bases, pattern: Bases, usual: int, column: IntArray) -> tuple[int, int, int, int]:
    """The rank, the start, the stop and the errors of the best match. Rows that cannot match are skipped."""
    size, hopeless = len(pattern), (len(pattern) // _BASES_FOR_EACH_ERROR + 1) * _ERROR
    for row in range(size + 1):
        column[row] = row * (_ERROR + _GAP)
    best, depth = (hopeless, 0, 0, 0), min(hopeless // _ERROR, size)
    for place in range(len(read)):
        diagonal, column[0] = column[0], place + 1
        for row in range(1, depth + 1):
            matched = diagonal + _ERROR * (read[place] != pattern[row - 1])
            diagonal = column[row]
            column[row] = min(matched, min(diagonal, column[row - 1]) + _ERROR + _GAP)
        if depth == size and column[size] < hopeless:
            errors, start = column[size] // _ERROR, column[size] % _GAP
            rank = errors * _ERROR + (start != usual) * (_ERROR // 2) + column[size] % _ERROR - start
            if rank < best[0]:
                best = rank, start, place + 1, errors
        while column[depth] >= hopeless:
            depth -= 1
        depth = min(depth + 1, size)
    return best


@kernel
def _find(bases: Bases, starts: IntArray, pattern: Bases, usual: IntArray) -> IntArray:
    found, column = np.zeros((len(starts) - 1, 4), np.int64), np.empty(len(pattern) + 1, np.int64)
    reverse, hopeless = np.empty_like(bases), (len(pattern) // _BASES_FOR_EACH_ERROR + 1) * _ERROR
    for place, base in enumerate(bases):
        reverse[len(bases) - 1 - place] = COMPLEMENT[base]
    for k in range(len(found)):
        read, other = (
            bases[starts[k] : starts[k + 1]],
            reverse[len(bases) - starts[k + 1] : len(bases) - starts[k]],
        )
        forward, backward = _is_at(read, usual[0], pattern), _is_at(other, usual[1], pattern)
        if forward != backward:
            strand = int(backward)
            found[k] = strand, usual[strand], usual[strand] + len(pattern), 0
            continue
        first, second = _align(read, pattern, usual[0], column), _align(other, pattern, usual[1], column)
        if first[0] == second[0]:
            found[k, 0] = NO_SPACER if first[0] == hopeless else BOTH_STRANDS
        else:
            _, start, stop, errors = second if second[0] < first[0] else first
            found[k] = int(second[0] < first[0]), start, stop, errors
    return found


@kernel
def _cut(bases: Bases, starts: IntArray, matches: Matches, offsets: IntArray) -> Bases:
    rows = np.full((len(starts) - 1, len(offsets)), BEYOND, np.uint8)
    for k, strand in enumerate(matches.strand):
        first, end, start, stop = starts[k], starts[k + 1], matches.start[k], matches.stop[k]
        for column in range(len(offsets) if strand >= 0 else 0):
            place = offsets[column] + (start if offsets[column] < 0 else stop)
            if 0 <= place < end - first:
                rows[k, column] = COMPLEMENT[bases[end - 1 - place]] if strand else bases[first + place]
    return rows
