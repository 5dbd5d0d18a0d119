"""Output that is either whole or absent."""

import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from brian2wiring.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> Path:
    """Refuse an output file that cannot be written, before any long work is spent on it."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"{target} is a folder. Give the name of a file to write.")
    _check_parent(target)
    return target


def _check_parent(target: Path) -> None:
    existing = next(parent for parent in target.absolute().parents if parent.exists())
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{target} cannot be written: {existing} is not a folder that you may write to.")


def _scratch_beside(target: Path) -> Path:
    target.parent.mkdir(parents=True, exist_ok=True)
    # The suffixes are kept because libraries choose their format by them.
    return target.with_name(f".partial-{uuid.uuid4().hex[:8]}{''.join(target.suffixes[-2:])}")


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path`` if the block succeeds."""
    target = check_writable(path).resolve()
    scratch = _scratch_beside(target)
    try:
        yield scratch
        with open(scratch, "rb+") as written:
            os.fsync(written.fileno())
        os.replace(scratch, target)
    finally:
        scratch.unlink(missing_ok=True)


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose contents move into ``path`` if the block succeeds.

    A new folder appears in one step. In an existing one, files of other names are left alone.
    """
    target = Path(path).resolve()
    if target.exists() and not target.is_dir():
        raise InputError(f"{path} is a file. Give the name of a folder to write.")
    _check_parent(target)
    scratch = _scratch_beside(target)
    scratch.mkdir()
    try:
        yield scratch
        if not target.exists():
            os.replace(scratch, target)
            return
        for written in sorted(file for file in scratch.rglob("*") if file.is_file()):
            destination = target / written.relative_to(scratch)
            destination.parent.mkdir(parents=True, exist_ok=True)
            os.replace(written, destination)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
