"""Keeps what takes long to make in the user's cache folder."""

import hashlib
import os
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

_DIGEST_BYTES, _MOST_FILES = 32, 5000


def cache_folder(kind: str) -> Path:
    """Where things of one kind are kept. It may not exist yet."""
    return Path(os.environ.get("BRIAN2WIRING_CACHE") or user_cache_path("brian2wiring"), kind)


def kept(kind: str, key: str, make: Callable[[], bytes]) -> bytes:
    """What ``make`` gives, which ``key`` must decide.

    A file that is cut or garbled fails its digest and is made again. A cache that cannot be written costs
    only time.
    """
    path = cache_folder(kind) / hashlib.sha256(key.encode()).hexdigest()[:32]
    with suppress(OSError):
        stored = path.read_bytes()
        if hashlib.sha256(content := stored[_DIGEST_BYTES:]).digest() == stored[:_DIGEST_BYTES]:
            return content
    content = make()
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(hashlib.sha256(content).digest() + content)
        if len(files := list(os.scandir(path.parent))) > _MOST_FILES:
            for old in sorted(files, key=lambda file: file.stat().st_mtime)[: _MOST_FILES // 5]:
                os.unlink(old)
    return content
