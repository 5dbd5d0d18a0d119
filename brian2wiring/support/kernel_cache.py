"""Keeps compiled kernels on disk with a checksum, so that a cut or garbled file is compiled again.

numba has no supported hook for this. It unpickles its files unchecked, and runs the machine code in them.
This module alone uses the private parts of its cache, and ``tests/brian2wiring/test_caches.py`` fails if they
change.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from typing import Any

from numba.core.caching import IndexDataCacheFile

from brian2wiring.support.disk_cache import intact_content, with_checksum


class _CheckedFiles(IndexDataCacheFile):
    """numba's index and data files. Each ends with its checksum, at which ``pickle`` does not look."""

    def _load_index(self) -> dict[Any, str]:
        return super()._load_index() if intact_content(self._index_path) else {}

    def _load_data(self, name: str) -> Any:
        return super()._load_data(name) if intact_content(self._data_path(name)) else None

    def save(self, key: Any, data: Any) -> None:
        with suppress(OSError):  # A cache that cannot be written costs only time.
            super().save(key, data)

    @contextmanager
    def _open_for_write(self, filepath: str) -> Iterator[BytesIO]:
        yield (content := BytesIO())
        with super()._open_for_write(filepath) as file:
            file.write(with_checksum(content.getvalue()))


def cache_on_disk(dispatcher: Any) -> None:
    """Keep what a numba function compiles, unless no folder is writable or compiling is switched off."""
    with suppress(RuntimeError):
        if hasattr(dispatcher, "enable_caching"):
            dispatcher.enable_caching()
            dispatcher._cache._cache_file.__class__ = _CheckedFiles
