"""Pairs up the two reads of each molecule, which stand in two files or take turns in one."""

import re
from collections.abc import Iterator
from itertools import chain, pairwise, zip_longest
from pathlib import Path

import numpy as np

from brian2wiring import InputError
from brian2wiring.formats.messages import blaming, option, quoted
from brian2wiring.support.atomic import PathLike
from cloning.reads.files import ReadBatch, read_batches
from cloning.reads.names import are_mates, mate_of

_FIRST_IN_FILE_NAME = re.compile(r"(?<=[._-]R)1(?=[._-])|(?<=[._-])1(?=\.f)|(?<=^R)1(?=[._-])")
#: The first mates and the second ones. A read that has lost its mate has an empty one.
Mates = tuple[ReadBatch, ReadBatch]


def file_of_mates(path: PathLike) -> Path | None:
    """The file beside ``run_R1.fastq`` that is named ``run_R2.fastq``, if its first read is the mate."""
    beside = Path(path).with_name(_FIRST_IN_FILE_NAME.sub("2", Path(path).name))
    if beside == Path(path) or not beside.is_file():
        return None
    first, second = next(read_batches(path), None), next(_blamed_batches(beside), None)
    if first is None or second is None or not are_mates(first.names[0], second.names[0]):
        return None
    # Without R1 in the file's name or marks in the reads' names, the two may be replicates.
    marks = mate_of(first.names[0])[1], mate_of(second.names[0])[1]
    is_archived = re.match(r"[SED]RR\d", first.names[0])
    return beside if marks == ("1", "2") or "R1" in Path(path).name or is_archived else None


def _blamed_batches(path: PathLike) -> Iterator[ReadBatch]:
    with blaming(path):
        yield from read_batches(path)


def from_two_files(firsts: Iterator[ReadBatch], path: PathLike) -> Iterator[Mates]:
    """Each read with the one at the same place in the file at ``path``."""
    remedy = "Give both files as the sequencer wrote them, with their reads in the same order."
    for first, second in zip_longest(firsts, _blamed_batches(path)):
        if first is None or second is None or len(first.names) != len(second.names):
            raise InputError(f"its mates in {path} are of another number. {remedy}")
        for one, other in zip(first.names, second.names, strict=True):
            if one != other and not are_mates(one, other):
                raise InputError(
                    f"the read {quoted(one)} has {quoted(other)} for its mate in {path}. {remedy}"
                )
        yield first, second


def is_interleaved(names: list[str]) -> bool:
    """Whether most reads stand beside their mate. Reads that all have the same name are no mates."""
    stems = [mate_of(name)[0] for name in names]
    same = np.array([False, *(one == other for one, other in pairwise(stems)), False])
    n_pairs = int(np.count_nonzero(same[1:-1] & ~same[:-2] & ~same[2:]))
    is_marked = bool(names) and bool(re.search(r"/1\b|\s1:[YN]:", names[0]))
    return n_pairs > max(len(names) / 4, 1 - is_marked)


def from_one_file(batches: Iterator[ReadBatch]) -> Iterator[Mates]:
    """Each read with the next, if their names match."""
    waiting: list[tuple[str, bytes]] = []
    for batch in chain(batches, [None]):
        reads = waiting + (list(zip(batch.names, batch.sequences(), strict=True)) if batch else [])
        stems, pairs, k = [mate_of(name)[0] for name, _ in reads], [], 0
        # The last read of a batch waits for the next batch, which may begin with its mate.
        while k < len(reads) - (batch is not None):
            has_mate = stems[k + 1 : k + 2] == [stems[k]]
            pairs.append((*reads[k], reads[k + 1][1] if has_mate else b""))
            k += 1 + has_mate
        waiting = reads[k:]
        if pairs:
            names, firsts, seconds = zip(*pairs, strict=True)
            yield ReadBatch.of(firsts, names), ReadBatch.of(seconds, names)


def without_distant_mates(batches: Iterator[ReadBatch]) -> Iterator[ReadBatch]:
    """The same reads. It refuses a file in which all second mates follow all first ones."""
    mate = None
    for batch in batches:
        if mate is None:
            mate, is_marked = re.subn(r"(?<=/)1\b|(?<=\s)1(?=:[YN]:)", "2", batch.names[0])
        if is_marked and mate in batch.names:
            raise InputError(
                f"the read {quoted(mate)} does not stand beside its mate, so molecules would count twice. "
                f"Give the first mates alone, and the file of the second with {option('mates')}."
            )
        yield batch
