"""Keeps a piece of work from overwriting what it reads, and two processes from writing the same output."""

import errno
import os
import sys
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from brian2wiring.errors import InputError

PathLike = str | os.PathLike[str]
LOCK_SUFFIX = ".brian2wiring-lock"


@dataclass
class _Files:
    """What one command will write, and the name of each file that it has read, by device and inode."""

    outputs: list[PathLike]
    read: dict[tuple[int, int], PathLike] = field(default_factory=dict)


_files: ContextVar[_Files | None] = ContextVar("files", default=None)
_locked: ContextVar[frozenset[Path]] = ContextVar("locked", default=frozenset())


def real_path(path: PathLike) -> Path:
    """``path`` with every link followed. A loop of links is refused."""
    try:
        os.stat(path)
    except OSError as error:
        if error.errno == errno.ELOOP:
            raise InputError(
                f"{path} leads through a loop of links, or through more than the system's limit. "
                "Remove the link."
            ) from None
    return Path(os.path.realpath(path))


@contextmanager
def protecting_inputs(outputs: Iterable[PathLike]) -> Iterator[None]:
    """Within the block, refuse to write any file that is also read, under whatever name.

    Readers call `record_read`, and every writer calls `check_not_read`.
    """
    files = _Files(list(outputs))
    places = [real_path(output) for output in files.outputs]
    for number, place in enumerate(places):
        if place in places[:number]:
            raise InputError(
                f"{files.outputs[number]} is named twice, and one output would be lost. Give it another name."
            )
    token = _files.set(files)
    try:
        yield
    finally:
        _files.reset(token)


def record_read(path: PathLike) -> None:
    """Inside `protecting_inputs`, remember an input, and refuse it at once if it is among the outputs."""
    files, identity = _files.get(), _identity(path)
    if files is not None and identity is not None:
        files.read.setdefault(identity, path)
        for output in files.outputs:
            check_not_read(output)


def check_not_read(path: PathLike) -> None:
    """Inside `protecting_inputs`, refuse to write over an input."""
    files, identity = _files.get(), _identity(path)
    if files is not None and identity is not None and identity in files.read:
        alias = "" if Path(files.read[identity]) == Path(path) else f", as {files.read[identity]}"
        raise InputError(
            f"{path} is also read{alias}, and would be lost if overwritten. Give the output another name."
        )


def _identity(path: PathLike) -> tuple[int, int] | None:
    """What all the names of one file share, or None if there is no such file."""
    try:
        status = os.stat(path)
    except OSError:
        return None
    return status.st_dev, status.st_ino


@contextmanager
def exclusive(path: PathLike | None) -> Iterator[None]:
    """Within the block, refuse any other process that asks for the same output.

    The lock is a hidden file beside the output, which the system releases however its process ends. On
    Windows, and on a file system without locks, the work goes ahead unprotected.
    """
    if path is None or (target := real_path(path)) in _locked.get():
        yield
        return
    lock = target.parent / f".{zlib.crc32(os.fsencode(target.name)):08x}{LOCK_SUFFIX}"
    with ExitStack() as undo:
        # If the folder cannot be written, the writer says so more clearly.
        with suppress(OSError):
            for folder in reversed([parent for parent in lock.parents if not parent.exists()]):
                folder.mkdir(exist_ok=True)
                undo.callback(_remove_if_empty, folder)
            if not try_lock(lock, undo):
                raise InputError(
                    f"{path} is being written by another run. Wait for that to end, or choose another name."
                )
        undo.callback(_locked.reset, _locked.set(_locked.get() | {target}))
        yield


def try_lock(lock: Path, undo: ExitStack) -> bool:
    """Lock the file ``lock`` unless another holds it, and leave its release and removal to ``undo``.

    It raises an `OSError` where files cannot be locked.
    """
    if sys.platform == "win32":
        raise OSError(errno.ENOLCK, "Files cannot be locked")
    import fcntl  # Absent on Windows.

    while True:
        descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_NOFOLLOW, 0o666)
        undo.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return False
        # The run before may have removed the file between our opening and our locking it.
        status = os.fstat(descriptor)
        if _identity(lock) == (status.st_dev, status.st_ino):
            undo.callback(lock.unlink, missing_ok=True)
            return True


def _remove_if_empty(folder: Path) -> None:
    """Remove a folder that was made only to hold a lock."""
    with suppress(OSError):
        folder.rmdir()
