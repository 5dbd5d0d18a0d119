"""Counts the distinct rows of a stream, in memory that grows only with their number."""

import numpy as np

from brian2wiring.support.arrays import IntArray
from brian2wiring.support.kernels import inlined_kernel, kernel
from cloning.reads.files import Bases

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
    def rows(self) -> Bases:
        """The distinct rows."""
        return self._entries.view(np.uint8)[: self._size, 8 : 8 + self._width]

    @property
    def counts(self) -> IntArray:
        """How often each has appeared."""
        return self._entries[: self._size, 0]

    def add(self, rows: Bases) -> IntArray:
        """Count more rows. ``rows`` has shape (rows, width). Returns the number of each."""
        if self._size + len(rows) > len(self._entries):
            self._grow(1 << (self._size + len(rows)).bit_length())
        entries = np.zeros((len(rows), self._entries.shape[1]), np.int64)
        entries[:, 0], entries.view(np.uint8)[:, 8 : 8 + self._width] = 1, rows
        numbers, self._size = _add(entries, self._entries, self._slots, self._size)
        return numbers

    def _grow(self, room: int) -> None:
        old = self._entries[: self._size]
        self._entries, self._slots = (
            np.zeros((room, old.shape[1]), np.int64),
            np.full(2 * room, _FREE, np.int32),
        )
        _add(old, self._entries, self._slots, 0)


@inlined_kernel
def _same(new: IntArray, k: int, entries: IntArray, number: int) -> bool:
    word = 1
    while word < new.shape[1] and new[k, word] == entries[number, word]:
        word += 1
    return word == new.shape[1]


@kernel
def _add(new: IntArray, entries: IntArray, slots: IntArray, size: int) -> tuple[IntArray, int]:
    """A hash table with linear probing. Returns the number of each new entry, and of all entries."""
    numbers, width, mask = np.empty(len(new), np.int32), new.shape[1], len(slots) - 1
    for k in range(len(new)):
        code = 0
        for word in range(1, width):
            code = (code ^ new[k, word]) * _SCRAMBLER
            code ^= code >> 32
        numbers[k] = (code * _SCRAMBLER) >> 32 & mask
    for k in range(len(new)):
        slot = np.int64(numbers[k])
        while slots[slot] != _FREE and not _same(new, k, entries, slots[slot]):
            slot = (slot + 1) & mask
        if slots[slot] == _FREE:
            for word in range(1, width):
                entries[size, word] = new[k, word]
            slots[slot], size = size, size + 1
        number = slots[slot]
        entries[number, 0] += new[k, 0]
        numbers[k] = number
    return numbers, size
