"""Keeps what takes long to make in the user's cache folder."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

_MOST_FILES = 5000
_CHECKSUM_BYTES = 32


def with_checksum(content: bytes) -> bytes:
    """``content``, followed by its SHA-256."""
    return content + hashlib.sha256(content).digest()


def intact_content(path: str | Path) -> bytes | None:
    """What `with_checksum` was given, or None if the file is missing or has changed since."""
    try:
        stored = Path(path).read_bytes()
    except OSError:
        return None
    content = stored[:-_CHECKSUM_BYTES]
    return content if with_checksum(content) == stored else None


def cache_folder(kind: str) -> Path:
    """Where things of one kind are kept. It may not exist yet."""
    return Path(os.environ.get("BRIAN2WIRING_CACHE") or user_cache_path("brian2wiring"), kind)


def kept(kind: str, key: str, make: Callable[[], bytes], most: int = _MOST_FILES) -> bytes:
    """What ``make`` gives, which ``key`` must decide. The cache has ``most`` things of this kind at most.

    A file that is cut or garbled fails its checksum and is made again. A cache that cannot be written costs
    only time.
    """
    path = cache_folder(kind) / hashlib.sha256(key.encode()).hexdigest()[:32]
    if (content := intact_content(path)) is not None:
        return content
    content = make()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(with_checksum(content))
        if len(files := list(os.scandir(path.parent))) > most:
            for old in sorted(files, key=lambda file: file.stat().st_mtime)[: most // 5]:
                os.unlink(old)
    return content
