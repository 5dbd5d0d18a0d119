"""What this machine can hold, and how many cores it lends."""

import os
from functools import cache
from pathlib import Path

import psutil

from brian2wiring.errors import TooLargeError

_CONTAINER_LIMIT = Path("/sys/fs/cgroup/memory.max")


@cache
def memory_bytes() -> int:
    """The memory of this machine, or of its container if that is less."""
    total = psutil.virtual_memory().total
    limit = _CONTAINER_LIMIT.read_text().strip() if _CONTAINER_LIMIT.exists() else ""
    return min(total, int(limit)) if limit.isdigit() else total


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse at once, with the estimate, a request that cannot fit."""
    if needed_bytes > memory_bytes():
        raise TooLargeError(
            f"{what} would need about {needed_bytes / 2**30:,.0f} GiB of memory, "
            f"but this machine has {memory_bytes() / 2**30:,.0f} GiB. {remedy}"
        )


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
