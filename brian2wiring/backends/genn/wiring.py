"""Packs synapses into the arrays that spikes are sent by."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from brian2wiring.backends.genn.schedule import Entry, Projection, Summed
from brian2wiring.errors import TooLargeError
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory

WORD = 32
REMEDY = "Use a smaller network, or the batch engine."
# GeNN builds for the longest row and delay. With room to spare, other wiring fits the same build.
_LEAST_SLOTS, _MOST_NEURONS_WITH_WHOLE_ROWS, _MOST_SPARE_PLACES = 32, 1024, 2**24
_BYTES_PER_PLACE = 4


def words_for(n_bits: int) -> int:
    """The words that hold so many bits."""
    return -(-n_bits // WORD)


def masks_of(bits: IntArray) -> IntArray:
    """Each bit within its word."""
    return (np.int64(1) << (bits % WORD).astype(np.int64)).astype(np.uint32)


def firsts_of(owners: IntArray, n_owners: int) -> IntArray:
    """Where the items of each owner begin and the last end, in a list that is sorted by owner."""
    return np.append(0, np.bincount(owners, minlength=n_owners).cumsum()).astype(np.uint32)


def _power_of_two(least: int) -> int:
    return 1 << max(least - 1, 0).bit_length()


@dataclass(frozen=True)
class Rows:
    """The synapses of one of GeNN's synapse groups, in order of source."""

    first: IntArray
    targets: IntArray
    amounts: FloatArray
    #: In ticks.
    delays: IntArray
    #: The room for each row, and for the delays.
    stride: int
    slots: int

    @classmethod
    def of(cls, parts: list[tuple[Summed, int]], n_neurons: int, ticks: int, precision: str) -> "Rows":
        """Each part comes with the ticks that a spike without delay waits until its inbox is emptied."""
        pre = np.concatenate([each.projection.pre for each, _ in parts])
        first, order = firsts_of(pre, n_neurons), np.argsort(pre, kind="stable")
        longest = max(int(np.diff(first).max()), 1)
        stride = _power_of_two(max(longest, n_neurons * (n_neurons <= _MOST_NEURONS_WITH_WHOLE_ROWS)))
        stride = stride if stride * n_neurons <= _MOST_SPARE_PLACES else WORD * words_for(longest)
        what = f"GeNN's room for {longest:,} targets for each of {n_neurons:,} neurons"
        if stride * n_neurons >= 2**32:
            raise TooLargeError(f"{what} is more than it can index. {REMEDY}")
        require_memory(stride * n_neurons * _BYTES_PER_PLACE, what, REMEDY)
        latest = max(int(each.delays.max(initial=0)) * ticks + wait for each, wait in parts)
        slots = _power_of_two(max(latest + 1, _LEAST_SLOTS))
        if slots * n_neurons >= 2**32:
            raise TooLargeError(f"GeNN cannot index delays of {latest:,} steps for so many neurons. {REMEDY}")
        short = np.min_scalar_type(slots - 1)
        targets = [each.projection.post + each.projection.target.first for each, _ in parts]
        return cls(
            first,
            np.concatenate(targets, dtype=np.uint32, casting="unsafe")[order],
            np.concatenate([each.amounts for each, _ in parts], dtype=precision, casting="unsafe")[order],
            np.concatenate([(each.delays * ticks + wait).astype(short) for each, wait in parts])[order],
            stride,
            slots,
        )


def early_sums(inbox: Entry) -> FloatArray:
    """What the spikes of an earlier run add, with shape (the first steps, neurons)."""
    sums = np.zeros((max(len(each.due or ()) for each in inbox.summed), inbox.home.size))
    for each in inbox.summed:
        for row, synapses in zip(sums, each.due or (), strict=False):
            np.add.at(row, each.projection.post[synapses], each.amounts[synapses])
    return sums


class Mailbox(NamedTuple):
    """The bits of one pathway's synapses. Those of a target begin a word, and follow in Brian2's order."""

    #: For each target, where its words begin, and where its synapses begin in ``synapses``.
    first_word: IntArray
    first: IntArray
    synapses: IntArray


class Mail:
    """The mailboxes of all pathways. They have a slot for each step of the longest delay."""

    def __init__(self, arrivals: list[Entry], n_neurons: int, first_step: int) -> None:
        self.n_words, self.boxes = 0, dict[Entry, Mailbox]()
        bits = [self._add(each) for each in arrivals]
        if self.n_words * WORD >= 2**32:
            raise TooLargeError(f"GeNN cannot index so many synapses that do more than add. {REMEDY}")
        # One slot is being emptied while the others are filled.
        longest = max(max(int(each.delays.max(initial=0)), len(each.due or ())) for each in arrivals)
        self.n_slots = longest + 2
        require_memory(4 * self.n_slots * self.n_words, "The spikes on their way", "Shorten the delays.")
        self.start = np.zeros((self.n_slots, self.n_words), np.uint32)
        for each, own in zip(arrivals, bits, strict=True):
            for step, due in enumerate(each.due or (), first_step):
                np.bitwise_or.at(self.start[step % self.n_slots], own[due] // WORD, masks_of(own[due]))
        pre = np.concatenate([_projection(each).pre for each in arrivals])
        order = np.argsort(pre, kind="stable")
        #: The bits and the delays of all synapses in order of source, and where those of each source begin.
        self.first, self.bits = firsts_of(pre, n_neurons), np.concatenate(bits).astype(np.uint32)[order]
        self.delays = np.concatenate([each.delays for each in arrivals]).astype(np.uint32)[order]

    def _add(self, arrivals: Entry) -> IntArray:
        """Make a mailbox, and return the bit of each synapse."""
        projection = _projection(arrivals)
        # Brian2's queue delivers first what was sent first.
        order = np.lexsort((projection.pre, -arrivals.delays, projection.post))
        first = firsts_of(projection.post, projection.target.size).astype(np.int64)
        first_word = self.n_words + np.append(0, (-(-np.diff(first) // WORD)).cumsum())
        bits = np.empty(len(order), np.int64)
        bits[order] = np.arange(len(order)) + (WORD * first_word - first)[projection.post[order]]
        self.boxes[arrivals] = Mailbox(*(each.astype(np.uint32) for each in (first_word, first, order)))
        self.n_words = int(first_word[-1])
        return bits


def _projection(entry: Entry) -> Projection:
    assert isinstance(entry.owner, Projection)
    return entry.owner
