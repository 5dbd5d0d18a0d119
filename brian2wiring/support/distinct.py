"""Counts the distinct rows of a stream, in memory that grows only with their number."""

import numpy as np
from numpy.typing import NDArray

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import inlined_kernel, kernel

_FREE = -1
_SCRAMBLER = 0x2545F4914F6CDD1D


class DistinctRows:
    """Numbers rows of bytes in the order in which they first appear. A ``dict`` takes thrice the memory.

    Examples
    --------
    >>> seen = DistinctRows(2)
    >>> seen.add(np.array([[1, 2], [3, 4], [1, 2]], np.uint8)).tolist(), seen.counts.tolist()
    ([0, 1, 0], [2, 1])
    """

    def __init__(self, width: int) -> None:
        self._width, self._size = width, 0
        # A row's count lies beside its words, so that one visit to memory fetches both.
        self._entries = np.zeros((0, 1 + -(-width // 8)), np.int64)
        self._slots = np.zeros(0, np.int32)

    @property
    def rows(self) -> NDArray[np.uint8]:
        """The distinct rows."""
        return self._entries.view(np.uint8)[: self._size, 8 : 8 + self._width]

    @property
    def counts(self) -> IntArray:
        """How often each has appeared."""
        return self._entries[: self._size, 0]

    def add(self, rows: NDArray[np.uint8]) -> IntArray:
        """Count more rows. ``rows`` has shape (rows, width). Returns the number of each."""
        if self._size + len(rows) > len(self._entries):
            self._grow(1 << (self._size + len(rows)).bit_length())
        if self._width % 8:
            rows = np.pad(rows, ((0, 0), (0, -self._width % 8)))
        words = np.require(rows, requirements=["C", "W", "A"]).view(np.int64)
        numbers, self._size = _add(words, self._entries, self._slots, self._size)
        return numbers

    def _grow(self, room: int) -> None:
        old = self._entries[: self._size]
        self._entries = np.zeros((room, old.shape[1]), np.int64)
        self._slots = np.full(4 * room, _FREE, np.int32)
        _add(old[:, 1:].copy(), self._entries, self._slots, 0)
        self._entries[: self._size, 0] = old[:, 0]


@inlined_kernel
def _difference(words: IntArray, k: int, entries: IntArray, number: int) -> int:
    """0 if a new row equals an entry."""
    bits = 0
    for word in range(words.shape[1]):
        bits |= words[k, word] ^ entries[number, 1 + word]
    return bits


@kernel
def _add(words: IntArray, entries: IntArray, slots: IntArray, size: int) -> tuple[IntArray, int]:
    """A hash table with linear probing. Returns the number of each new row, and of all entries."""
    homes, numbers, mask = np.empty(len(words), np.int64), np.empty(len(words), np.int32), len(slots) - 1
    for k in range(len(words)):
        code = 0
        for word in range(words.shape[1]):
            code = (code ^ words[k, word]) * _SCRAMBLER
            code ^= code >> 32
        homes[k] = (code * _SCRAMBLER) >> 32 & mask
    # Most rows are in their first slot. Loops without branches let the processor fetch many at once.
    for k in range(len(words)):
        numbers[k] = slots[homes[k]]
    for k in range(len(words)):
        entries[numbers[k], 0] += 1
    for k in range(len(words)):
        if numbers[k] != _FREE and not _difference(words, k, entries, numbers[k]):
            continue
        entries[numbers[k], 0] -= 1
        slot = homes[k]
        while slots[slot] != _FREE and _difference(words, k, entries, slots[slot]):
            slot = (slot + 1) & mask
        if slots[slot] == _FREE:
            for word in range(words.shape[1]):
                entries[size, 1 + word] = words[k, word]
            slots[slot], size = size, size + 1
        numbers[k] = slots[slot]
        entries[numbers[k], 0] += 1
    return numbers, size
