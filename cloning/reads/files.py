"""Reads in FASTQ and FASTA, a batch at a time."""

import re
from codecs import BOM_UTF8
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice, pairwise
from pathlib import Path
from typing import BinaryIO, NamedTuple

import dnaio
import numpy as np
from numpy.typing import NDArray
from xopen import xopen

from brian2wiring import InputError
from brian2wiring.formats.messages import quoted
from brian2wiring.formats.sequences import FASTQ_SUFFIXES, PACKINGS, holds_sequences
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable
from brian2wiring.support.protection import record_read

#: Bases as the ASCII codes of A, C, G, T and N.
Bases = NDArray[np.uint8]

READS_IN_A_BATCH = 4096

_MEANING = dict(zip(b"ACGTU", b"ACGTT", strict=True)) | dict.fromkeys(b"NRYKMSWBDHVX.", ord("N"))
#: Each letter's base, or 0.
_BASE_OF_LETTER = bytes(_MEANING.get(letter, 0) for letter in bytes(range(256)).upper())
#: What may stand before the first record: a byte order mark, blank lines and comments.
_PREAMBLE = re.compile(rb"(\xef\xbb\xbf)?(\s|[;#].*\n)*")


class ReadBatch(NamedTuple):
    """Read k is ``bases[starts[k]:starts[k + 1]]``."""

    bases: Bases
    starts: IntArray
    names: list[str]

    @classmethod
    def of(cls, reads: Sequence[bytes], names: Iterable[str]) -> "ReadBatch":
        """The batch of some reads."""
        return cls(np.frombuffer(b"".join(reads), np.uint8), np.cumsum([0, *map(len, reads)]), list(names))

    def sequences(self) -> list[bytes]:
        """The bases of each read."""
        text = self.bases.tobytes()
        return [text[start:stop] for start, stop in pairwise(self.starts.tolist())]


def read_batches(path: PathLike) -> Iterator[ReadBatch]:
    """Stream a file. Its content tells FASTQ from FASTA, and how it is compressed.

    Bases come in capitals, with T for U and N for any base that is in doubt.
    """
    record_read(path)
    if not Path(path).is_file():
        raise InputError("there is no such file." if not Path(path).exists() else "this is not a plain file.")
    n_reads = 0
    for records in _records(path):
        sequences = [record.sequence for record in records]
        bases = np.frombuffer("".join(sequences).encode().translate(_BASE_OF_LETTER), np.uint8)
        starts = np.cumsum([0, *map(len, sequences)])
        if not bases.all():
            read = int(np.searchsorted(starts, bases.argmin(), "right")) - 1
            letter = sequences[read][bases.argmin() - starts[read]]
            line = _line_of_read(path, n_reads + read, records[read].qualities is not None)
            raise InputError(f"line {line}: the read holds {quoted(letter)}, which is not a base. Remove it.")
        yield ReadBatch(bases, starts, [record.name for record in records])
        n_reads += len(records)


def _records(path: PathLike) -> Iterator[list[dnaio.SequenceRecord]]:
    records: list[dnaio.SequenceRecord] = []
    try:
        with open(path, "rb") as raw, xopen(raw, "rb", threads=0) as file:
            reader, skipped_lines = _reader(file)
            stream = iter(reader(file))
            while True:
                records.extend(islice(stream, READS_IN_A_BATCH))
                if len(records) < READS_IN_A_BATCH:
                    break
                yield records
                records = []
    except (dnaio.FileFormatError, UnicodeError) as error:
        _refuse_unless_blank_end(path, error, skipped_lines)
    except (InputError, MemoryError, PermissionError):
        raise
    except Exception as error:  # Each library that decompresses has errors of its own.
        line = 1 + sum(1 for _ in _lines(path))
        raise InputError(
            f"line {line} or soon after: the file is cut short or damaged ({error}). Copy it again."
        ) from None
    if records:
        yield records


def _reader(file: BinaryIO) -> tuple[type, int]:
    """Skip to the first record. Returns the reader that suits it, and the number of lines skipped."""
    head = file.peek(4096)  # type: ignore[attr-defined]
    preamble = file.read(_PREAMBLE.match(head).end())  # type: ignore[union-attr]
    head, skipped_lines = head[len(preamble) :], preamble.count(b"\n")
    if head.startswith((b"\xff\xfe", b"\xfe\xff")):
        raise InputError("the text is in UTF-16. Save it as ASCII or UTF-8.")
    if head[:1] not in b"@>":
        first = quoted(head.splitlines()[0].decode(errors="replace"))
        raise InputError(f"line {skipped_lines + 1} is {first}, but FASTQ begins with @ and FASTA with >.")
    if b"\r" in head.rstrip() and b"\n" not in head.rstrip() and head[:1] == b"@":
        raise InputError(
            "line 1 ends in a carriage return alone. Save the file with Unix or Windows line ends."
        )
    return (dnaio.FastaReader if head[:1] == b">" else dnaio.FastqReader), skipped_lines


def _refuse_unless_blank_end(path: PathLike, error: Exception, skipped_lines: int) -> None:
    """Name the line and the cause, unless dnaio has only met blank lines after the last read."""
    if (line := getattr(error, "line", None)) is None or "ascii" in str(error).lower():
        line = next((number for number, text in _lines(path) if not text.isascii()), 1)
        raise InputError(f"line {line}: there is a letter that is not ASCII. Remove it.") from None
    cause = " ".join(getattr(error, "message", "").split(". The incomplete")[0].split("\n")[0].split())
    if re.search(r"!= '\s+'", cause):
        cause = "there are spaces after the +. Remove the spaces at the ends of lines"
    first_of_record = skipped_lines + line // 4 * 4
    if any(text.strip() for _, text in islice(_lines(path), first_of_record, None)):
        raise InputError(
            f"line {skipped_lines + line + 1}: {cause.rstrip('.')}. A read takes four lines in FASTQ. "
            "Copy the file again if it is cut short, or else correct that read."
        ) from None


def _lines(path: PathLike) -> Iterator[tuple[int, bytes]]:
    """The numbered lines, as far as they can be read."""
    with suppress(Exception), open(path, "rb") as raw, xopen(raw, "rb", threads=0) as file:
        yield from ((number, line.removeprefix(BOM_UTF8)) for number, line in enumerate(file, 1))


def _line_of_read(path: PathLike, read: int, is_fastq: bool) -> int:
    """The first line of the bases of a read, given by its number from 0."""
    headers = (
        number for number, line in _lines(path) if line.lstrip().startswith(b"@" if is_fastq else b">")
    )
    return 1 + (next(headers, 1) + 4 * read if is_fastq else next(islice(headers, read, None), 0))


def check_reads_file(path: PathLike) -> None:
    """Refuse a file that reads cannot be written to, before any long work is spent on them."""
    if not holds_sequences(path):
        raise InputError(f"{path} does not end in a suffix of reads. Use .fastq, .fastq.gz or .fasta.")
    check_writable(path)


def write_batches(path: PathLike, batches: Iterable[ReadBatch], quality: int) -> None:
    """Write FASTQ or FASTA, compressed or not, as the suffix says.

    ``quality`` is the Phred score of every base.
    """
    check_reads_file(path)
    name, score = str(path).lower(), chr(33 + quality)
    packing = next((suffix[1:] for suffix in PACKINGS if name.endswith(suffix)), None)
    writer = dnaio.FastqWriter if name.endswith(FASTQ_SUFFIXES) else dnaio.FastaWriter
    with (
        atomic_file(path) as scratch,
        xopen(scratch, "wb", threads=0, format=packing) as file,
        writer(file) as out,
    ):
        for batch in batches:
            for title, read in zip(batch.names, batch.sequences(), strict=True):
                out.write(dnaio.SequenceRecord(title, read.decode(), score * len(read)))
