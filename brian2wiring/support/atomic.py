"""Output that is either whole or absent."""

import ctypes
import os
import re
import shutil
import sys
import time
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import islice
from pathlib import Path

from brian2wiring.errors import InputError
from brian2wiring.support.protection import LOCK_SUFFIX, check_not_read, real_path, try_lock
from brian2wiring.support.protection import PathLike as PathLike

#: Stands in a folder while its files are replaced one by one, which is the last resort.
_UNFINISHED = ".brian2wiring-unfinished"
#: A folder with more entries, such as a home folder, is too slow to duplicate.
_MOST_ENTRIES_LINKED = 5000
_SCRATCH = re.compile(r"(\.partial-[0-9a-f]{8})(\..*|-duplicate)?")
#: Where files cannot be locked, a scratch file counts as abandoned at this age.
_LONGEST_WRITE_SECONDS = 24 * 3600
_AT_FDCWD, _RENAME_EXCHANGE = -100, 2


def check_writable(path: PathLike) -> Path:
    """Refuse an output file that cannot be written, before any long work is spent on it."""
    target = real_path(path)
    if target.is_dir():
        raise InputError(f"{path} is a folder. Give the name of a file to write.")
    if Path(path).exists() and not target.is_file():
        raise InputError(f"{path} is a device or a pipe. Give the name of a file to write.")
    check_not_read(path)
    _check_permission(target, path)
    return Path(path)


def check_finished(folder: PathLike) -> None:
    """Refuse to read a folder whose writing was cut off between two of its files."""
    if Path(folder, _UNFINISHED).exists():
        raise InputError(f"{folder} was left half written, and may mix old files with new. Write it again.")


@contextmanager
def atomic_file(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that takes the place of ``path``, and its mode, if the block succeeds."""
    target = real_path(check_writable(path))
    with _scratch_beside(target, path) as scratch, _naming_output(path, scratch):
        yield scratch
        _prepare_to_replace(scratch, target)
        os.replace(scratch, target)


@contextmanager
def atomic_folder(path: PathLike) -> Iterator[Path]:
    """Yield a scratch folder whose files all appear in ``path`` in one step, if the block succeeds.

    Files of other names are left alone. Where the system cannot exchange two folders, the files move one
    by one, and `check_finished` refuses the folder until the last has.
    """
    target = real_path(path)
    if target.exists() and not target.is_dir():
        raise InputError(f"{path} is a file. Give the name of a folder to write.")
    _check_permission(target, path)
    with _scratch_beside(target, path) as scratch, _naming_output(path, scratch):
        scratch.mkdir()
        yield scratch
        names = sorted(file.relative_to(scratch) for file in scratch.rglob("*") if file.is_file())
        for name in names:
            check_writable(Path(path, name))
            _prepare_to_replace(scratch / name, target / name)
        if not target.exists():
            os.replace(scratch, target)
        elif not _replace_together(scratch, target, names):
            (target / _UNFINISHED).touch()
            _move_files(scratch, target, names)
        (target / _UNFINISHED).unlink(missing_ok=True)


def _check_permission(target: Path, shown: PathLike) -> None:
    """Refuse a read-only output, or one in a folder that cannot be written."""
    # The mode is looked at too, since root has access to everything.
    if target.exists() and not (os.access(target, os.W_OK) and target.stat().st_mode & 0o222):
        raise InputError(f"{shown} is read-only. Make it writable, or give the output another name.")
    existing = next((parent for parent in target.parents if parent.exists()), target)
    if not existing.is_dir() or not os.access(existing, os.W_OK):
        raise InputError(f"{shown} cannot be written: {existing} is not a folder that you may write to.")


@contextmanager
def _scratch_beside(target: Path, shown: PathLike) -> Iterator[Path]:
    """An unused hidden name beside ``target``, which is locked within the block and removed after it."""
    target.parent.mkdir(parents=True, exist_ok=True)
    _remove_abandoned(target.parent)
    stem = f".partial-{uuid.uuid4().hex[:8]}"
    with ExitStack() as undo:
        with suppress(OSError):
            # Another process holds a new lock only for the moment in which it takes it for abandoned.
            while not try_lock(target.with_name(stem + LOCK_SUFFIX), undo):
                stem = f".partial-{uuid.uuid4().hex[:8]}"
        # The suffixes are kept because libraries choose their format by them.
        scratch = target.with_name(stem + "".join(Path(shown).suffixes[-2:]))
        undo.callback(_remove, scratch)
        yield scratch


def _remove_abandoned(folder: Path) -> None:
    """Remove the scratch files of writers that were killed, whose locks the system has released."""
    with suppress(OSError):
        for found in filter(None, map(_SCRATCH.fullmatch, os.listdir(folder))):
            with suppress(OSError), ExitStack() as undo:
                try:
                    abandoned = try_lock(folder / (found[1] + LOCK_SUFFIX), undo)
                except OSError:
                    abandoned = time.time() - (folder / found[0]).lstat().st_mtime > _LONGEST_WRITE_SECONDS
                if abandoned and not found[0].endswith(LOCK_SUFFIX):
                    _remove(folder / found[0])


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


@contextmanager
def _naming_output(path: PathLike, scratch: Path) -> Iterator[None]:
    """Give the user's name for the output to an error, such as a full disk, that arose in ``scratch``."""
    try:
        yield
    except OSError as error:
        if error.errno is None or (error.filename and scratch.name not in str(error.filename)):
            raise
        raise OSError(error.errno, f"{os.strerror(error.errno)}, so it was not written", str(path)) from None


def _prepare_to_replace(new: Path, old: Path) -> None:
    """Bring ``new`` to the disk, with the mode of ``old`` if that exists."""
    with open(new, "rb+") as written:
        os.fsync(written.fileno())
    if old.exists():
        shutil.copymode(old, new)


def _move_files(source: Path, target: Path, names: list[Path]) -> None:
    """Move files from one folder to the same places in another."""
    for name in names:
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        os.replace(source / name, target / name)


def _replace_together(scratch: Path, target: Path, names: list[Path]) -> bool:
    """Make all new files appear in ``target`` at once. False, with nothing changed, if that is impossible.

    A duplicate of the folder, made of hard links and with the new files, is exchanged for it. The real
    folder is updated out of sight and exchanged back, so that a shell which stands in it is not stranded.
    """
    if any(islice(target.rglob("*"), _MOST_ENTRIES_LINKED, None)):
        return False
    duplicate = scratch.with_name(f"{scratch.name}-duplicate")
    try:
        try:
            shutil.copytree(target, duplicate, symlinks=True, copy_function=os.link)
            for name in names:
                # Through a link to a folder, the duplicate would change the original.
                if any((duplicate / parent).is_symlink() for parent in name.parents):
                    return False
                (duplicate / name).parent.mkdir(parents=True, exist_ok=True)
                (duplicate / name).unlink(missing_ok=True)
                os.link(scratch / name, duplicate / name)
        except OSError:
            return False
        if not _exchange(duplicate, target):
            return False
        _move_files(scratch, duplicate, names)
        _exchange(duplicate, target)
        return True
    finally:
        shutil.rmtree(duplicate, ignore_errors=True)


def _exchange(first: Path, second: Path) -> bool:
    """Swap two folders in one step, if the system and the file system can."""
    rename = getattr(ctypes.CDLL(None), "renameat2", None) if sys.platform == "linux" else None
    arguments = _AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE
    return rename is not None and rename(*arguments) == 0
