"""The names of files of DNA sequences, which the package `cloning` reads."""

from brian2wiring.support.atomic import PathLike

PACKINGS = (".gz", ".bz2", ".xz")
FASTQ_SUFFIXES = tuple(kind + packed for kind in (".fastq", ".fq") for packed in ("", *PACKINGS))
FASTA_SUFFIXES = tuple(
    kind + packed for kind in (".fasta", ".fa", ".fna", ".fas") for packed in ("", *PACKINGS)
)


def holds_sequences(path: PathLike) -> bool:
    """Whether a file's name is that of FASTQ or FASTA."""
    return str(path).lower().endswith(FASTQ_SUFFIXES + FASTA_SUFFIXES)
