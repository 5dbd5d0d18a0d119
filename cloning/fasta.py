"""Barcode pairs in FASTA: a record for the spacer, one for each barcode, and one for each pair.

A header is an identifier and then ``key=value`` words, percent-encoded as in a URL.
"""

import gzip
import json
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

import numpy as np
from numpy.typing import NDArray

from brian2wiring import InputError, Neurons, SynapseTable
from brian2wiring.formats.description import MARK, NEWEST_FORMAT, Description, describe
from brian2wiring.formats.messages import blaming, check_format, counted, note, option, quoted
from brian2wiring.formats.tabular import read_text
from brian2wiring.formats.tabular.writing import as_texts, type_name
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable
from cloning.reads.spacer import checked_spacer

SUFFIXES = tuple(suffix + packed for suffix in (".fasta", ".fa", ".fna", ".fas") for packed in ("", ".gz"))
_BARCODE_ID = re.compile(r"barcode_\d+")
_NOT_DNA = re.compile("[^ACGT]")
_COMPLEMENT = str.maketrans("ACGT", "TGCA")
#: The type and the default of the words that every pair, and every barcode, may have.
_PAIR_WORDS = {"count": ("int64", "1"), "weight_pA": ("float64", "1"), "delay_ms": ("float64", "1")}
_POSITION_WORDS = {"x_um": ("float64", "nan"), "y_um": ("float64", "nan")}


class _Record(NamedTuple):
    line: int
    identifier: str
    words: dict[str, str]
    sequence: str


def check_fasta(path: PathLike) -> None:
    """Refuse a file that pairs cannot be saved to, before any long work is spent on them.

    Parameters
    ----------
    path : PathLike
        The file.

    Raises
    ------
    InputError
        If the suffix is not that of FASTA.
    """
    if not str(path).lower().endswith(SUFFIXES):
        raise InputError(f"{path} does not end in the suffix of FASTA. Use .fasta or .fasta.gz.")
    check_writable(path)


def write_fasta(path: PathLike, sequences: NDArray[np.bytes_], table: SynapseTable, spacer: str) -> None:
    """See `BarcodePairs.save`.

    Parameters
    ----------
    path : PathLike
        The file.
    sequences : numpy.ndarray of bytes
        The DNA of each neuron.
    table : SynapseTable
        The network.
    spacer : str
        The bases between the two barcodes of a pair.
    """
    check_fasta(path)
    dna, neurons = sequences.astype(str).tolist(), table.neurons
    about, table = describe(table, holds_side_tables=True), table.chemical
    version = about.pop("format")
    described = f" about={quote(json.dumps(about), safe='')}" if about else ""
    of_barcodes = {key: getattr(neurons, key) for key in ("name", "type", "role")}
    of_barcodes |= {
        k: getattr(neurons, k) for k in _POSITION_WORDS if not np.isnan(getattr(neurons, k)).all()
    }
    of_pairs = {key: getattr(table, key) for key in _PAIR_WORDS}
    opener: Any = gzip.open if str(path).lower().endswith(".gz") else open
    with atomic_file(path) as scratch, opener(scratch, "wt", encoding="ascii", newline="\n") as file:
        file.write(f">{MARK} format={version} pairs={table.n_connections}{described}\n{spacer}\n")
        for k, words in enumerate(_headers(of_barcodes | neurons.extra)):
            file.write(f">barcode_{k} {words}\n{dna[k]}\n")
        rows = zip(table.pre.tolist(), table.post.tolist(), _headers(of_pairs | table.extra), strict=True)
        for k, (pre, post, words) in enumerate(rows):
            file.write(f">pair_{k} {words}\n{dna[pre]}{spacer}{dna[post]}\n")


def _headers(columns: Mapping[str, NDArray[Any]]) -> Iterator[str]:
    def words(key: str, values: NDArray[Any]) -> Iterator[str]:
        start = quote(key, safe="") + "="
        if type_name(values) == "text":
            return (start + quote(text, safe="/") for text in as_texts(values))
        return (f"{start}{number!r}" for number in values.tolist())

    return map(" ".join, zip(*(words(*column) for column in columns.items()), strict=True))


def read_fasta(
    path: PathLike, spacer: str | None, usual_spacer: str, encoding: str | None
) -> tuple[NDArray[np.bytes_], SynapseTable]:
    """See `BarcodePairs.load`.

    Parameters
    ----------
    path : PathLike
        The file.
    spacer : str or None
        The spacer that the user named, if any.
    usual_spacer : str
        The spacer to assume if neither the user nor the file names one.
    encoding : str or None
        The encoding of the text. By default it is detected.

    Returns
    -------
    tuple of (numpy.ndarray, SynapseTable)
        The DNA of each neuron, and the network.

    Raises
    ------
    InputError
        If the file does not hold barcode pairs.
    """
    with blaming(path):
        records = list(_records(read_text(path, encoding)))
        marks = [record for record in records if record.identifier == MARK]
        if len(marks) > 1:
            raise InputError(f"line {marks[1].line} begins a second network. Keep each in a file of its own.")
        barcodes, pairs = list[_Record](), list[_Record]()
        for record in records:
            if record.identifier != MARK:
                (barcodes if _BARCODE_ID.fullmatch(record.identifier) else pairs).append(record)
        description = _description(marks[0], len(pairs), path) if marks else Description({}, path)
        spacer = checked_spacer(
            spacer if spacer is not None else marks[0].sequence if marks else usual_spacer
        )
        number = _numbers(barcodes)
        listed = len(number)
        ends = [number.setdefault(end, len(number)) for pair in pairs for end in _split(pair, spacer)]
        if listed and len(number) > listed:
            unlisted = counted(len(number) - listed, "barcode")
            note(path, [f"The pairs have {unlisted} without a record, named here by sequence."])
        barcodes += [_Record(0, "", {}, sequence) for sequence in list(number)[listed:]]
        known, extra = _columns(pairs, _PAIR_WORDS, description.synapse_columns)
        neurons = _neurons(barcodes, description)
        arguments: dict[str, Any] = known | description.settings
        table = SynapseTable.from_rows(neurons, ends[::2], ends[1::2], extra=extra, **arguments)
        table = description.completed(table, {})
        return np.array(list(number), dtype=bytes), table if listed else table.with_roles_by_sign()


def _records(text: str) -> Iterator[_Record]:
    header, start, parts = None, 0, list[str]()
    for number, line in enumerate([*map(str.strip, text.split("\n")), ">"], 1):
        if line.startswith(">"):
            if header is not None:
                yield _record(start, header, "".join("".join(parts).split()).upper())
            elif number > text.count("\n") + 1:
                raise InputError("there is no record. A record of FASTA begins with >.")
            header, start, parts = line[1:], number, []
        elif line and line[0] not in ";#":
            if header is None:
                raise InputError(f"line {number} is {quoted(line)}, but a record of FASTA begins with >.")
            parts.append(line)


def _record(line: int, header: str, sequence: str) -> _Record:
    if not sequence:
        raise InputError(f"line {line}: the record has no sequence. Is the file cut short?")
    if letter := _NOT_DNA.search(sequence):
        raise InputError(
            f"line {line}: the sequence holds {quoted(letter[0])}, but may hold only A, C, G and T. "
            "Correct that record or, for reads with errors, use convert or wiring_from_reads."
        )
    identifier, *rest = header.split() or [""]
    parts = (word.partition("=") for word in rest)
    return _Record(line, identifier, {unquote(k): unquote(v) for k, sign, v in parts if sign}, sequence)


def _description(mark: _Record, n_pairs: int, path: PathLike) -> Description:
    version = mark.words.get("format", "")
    check_format(int(version) if version.isdecimal() else version, path, NEWEST_FORMAT)
    if (promised := mark.words.get("pairs", str(n_pairs))) != str(n_pairs):
        raise InputError(
            f"line {mark.line} announces {quoted(promised)} pairs, but there are {n_pairs}. "
            "Copy the file again or, if you meant to change it, remove pairs= from that line."
        )
    try:
        return Description(dict(json.loads(mark.words.get("about", "{}"))), path)
    except InputError:
        raise
    except (ValueError, TypeError, RecursionError):
        raise InputError(f"line {mark.line}: about= is damaged. Copy or save the file again.") from None


def _numbers(barcodes: list[_Record]) -> dict[str, int]:
    number: dict[str, int] = {}
    for k, record in enumerate(barcodes):
        if (first := number.setdefault(record.sequence, k)) != k:
            lines = f"lines {barcodes[first].line} and {record.line}"
            raise InputError(f"{lines} give two neurons one barcode. Each needs its own.")
    return number


def _other_strand(sequence: str) -> str:
    return sequence.translate(_COMPLEMENT)[::-1]


def _split(pair: _Record, spacer: str) -> tuple[str, str]:
    """The presynaptic and the postsynaptic barcode."""
    length, odd = divmod(len(pair.sequence) - len(spacer), 2)
    if length > 0 and not odd:
        read = pair.sequence if pair.sequence[length:-length] == spacer else _other_strand(pair.sequence)
        if read[length:-length] == spacer:
            return read[:length], read[-length:]
    raise InputError(
        f"line {pair.line}: the sequence is not two barcodes of one length around the spacer {spacer}. "
        f"Name the spacer with {option('spacer')} or, for reads with errors, use convert."
    )


def _columns(
    records: list[_Record], usual: Mapping[str, tuple[str, str]], further: Mapping[str, str]
) -> tuple[dict[str, NDArray[Any]], dict[str, NDArray[Any]]]:
    """The ``usual`` columns, and those that the description announces with their types."""
    known = {key: _column(records, key, *kind) for key, kind in usual.items()}
    return known, {key: _column(records, key, kind, "") for key, kind in further.items()}


def _column(records: list[_Record], key: str, kind: str, default: str) -> NDArray[Any]:
    if not re.fullmatch(r"bool|u?int(8|16|32|64)|float(16|32|64)", str(kind)):
        return np.array([record.words.get(key, default) for record in records], dtype=object)
    values = np.empty(len(records), kind)
    parse: Any = {"b": ("False", "True").index, "f": float}.get(values.dtype.kind, int)
    for k, record in enumerate(records):
        text = record.words.get(key, default)
        try:
            values[k] = parse(text)
        except (ValueError, OverflowError):
            wanted = {"b": "True or False", "f": "a number such as 1.5"}.get(
                values.dtype.kind, "a whole number"
            )
            raise InputError(f"line {record.line}: {key} is {quoted(text)}, but must be {wanted}.") from None
    return values


def _neurons(barcodes: list[_Record], description: Description) -> Neurons:
    name = [record.words.get("name", record.sequence) for record in barcodes]
    role = [record.words.get("role", "excitatory") for record in barcodes]
    types = [record.words.get("type", each) for record, each in zip(barcodes, role, strict=True)]
    position, extra = _columns(barcodes, _POSITION_WORDS, description.neuron_columns)
    return Neurons(name, types, role, **position, extra=extra, models=description.models)
