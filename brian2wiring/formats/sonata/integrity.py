"""Writes an HDF5 file safely, with a checksum of all its bytes, and checks that before HDF5 reads any.

The checksum follows the end of the HDF5 data, where other readers ignore it. A program that edits the file
through HDF5 cuts it off, so an edit on purpose is not taken for damage.
"""

import io
import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py

from brian2wiring.errors import InputError

_LABEL = b"brian2wiring crc32 "
_TRAILER_BYTES = len(_LABEL) + 8
_BLOCK = 2**24


class _DeferringFile(io.FileIO):
    """Keeps a failure to write for later, because HDF5 crashes the process when it sees one."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and self.failure is None:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error.with_traceback(None)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        # HDF5 reads back what it believes written, and would take leftover memory for addresses of texts.
        whole = memoryview(buffer).cast("B")
        size = 0
        while size < len(whole) and (more := super().readinto(whole[size:])):
            size += more
        whole[size:] = bytes(len(whole) - size)
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error.with_traceback(None)
            return size or 0


@contextmanager
def checksummed_hdf5(path: Path) -> Iterator[h5py.File]:
    """Yield a new HDF5 file, and append its checksum when the block ends."""
    with _DeferringFile(path, "w+") as raw:
        try:
            with h5py.File(raw, "w") as file:
                yield file
        finally:
            if raw.failure is not None:
                raise raw.failure
    trailer = _trailer(path, path.stat().st_size)
    with open(path, "ab") as appended:
        appended.write(trailer)


def check_checksum(path: Path) -> None:
    """Refuse a file that ends in a checksum which its bytes do not match."""
    size = path.stat().st_size - _TRAILER_BYTES
    if size < 0:
        return
    with open(path, "rb") as file:
        file.seek(size, os.SEEK_SET)
        stored = file.read()
    if stored.startswith(_LABEL) and stored != _trailer(path, size):
        raise InputError(f"{path} is damaged: it fails its checksum. Copy or save it again.")


def _trailer(path: Path, size: int) -> bytes:
    """The label and the CRC-32 of the first ``size`` bytes of a file."""
    checksum = 0
    with open(path, "rb") as file:
        for start in range(0, size, _BLOCK):
            checksum = zlib.crc32(file.read(min(_BLOCK, size - start)), checksum)
    return _LABEL + b"%08x" % checksum
