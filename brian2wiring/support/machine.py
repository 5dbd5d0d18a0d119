"""What this machine can hold, and how many cores this process may use."""

import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

import psutil

from brian2wiring.errors import TooLargeError

_CONTROL_GROUPS, _OWN_GROUPS = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def memory_bytes() -> int:
    """The least of this machine's memory, its container's or job's limit, and what ``ulimit`` leaves."""
    return min([_installed_bytes(), *_left_by_ulimit()])


@cache
def _installed_bytes() -> int:
    """The memory of this machine, or the limit of any control group that holds this process."""
    lines = _OWN_GROUPS.read_text().splitlines() if _OWN_GROUPS.exists() else []
    own = [Path(line.split(":", 2)[-1].lstrip("/")) for line in lines]
    limits = [psutil.virtual_memory().total]
    for group in {Path(), *own, *(parent for each in own for parent in each.parents)}:
        # Where versions 2 and 1 of control groups keep the limit.
        for file in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int((_CONTROL_GROUPS / file).read_text()))
    return min(limits)


def _left_by_ulimit() -> Iterator[int]:
    """What remains under ``ulimit -v`` and ``ulimit -d``, for each that is set."""
    if sys.platform == "linux":
        import resource  # Absent on Windows.

        for kind, used in ((resource.RLIMIT_AS, "vms"), (resource.RLIMIT_DATA, "data")):
            if (limit := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                yield max(limit - getattr(psutil.Process().memory_info(), used), 0)


def require_memory(needed_bytes: float, what: str, remedy: str) -> None:
    """Refuse at once a request that cannot fit. ``what`` is the subject of the sentence that says so."""
    if needed_bytes > (limit := memory_bytes()):
        raise TooLargeError(
            f"{what} would need about {_in_gib(needed_bytes)} of memory, "
            f"but the limit on this machine is {_in_gib(limit)}. {remedy}"
        )


def _in_gib(n_bytes: float) -> str:
    """Such as ``2.5 GiB`` and ``1,200 GiB``."""
    return f"{n_bytes / 2**30:,.{1 if n_bytes < 10 * 2**30 else 0}f} GiB"


def core_count() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
