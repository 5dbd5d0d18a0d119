"""How every numba kernel is compiled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba

from brian2wiring.support.kernel_cache import cache_on_disk

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_ROWS_INTERPRETED = 50_000


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk wherever a folder is writable.

    numba notices changes to a kernel's own file only, so keep kernels that call each other together.
    """
    return _compiled(function)


def kernel_without_allocation(function: Function) -> Function:
    """A `kernel` that makes no array, and so need not count references, which is costly in a tight loop."""
    return _compiled(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A `kernel_without_allocation` that becomes part of its callers, as passing arrays takes time."""
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    compiled = numba.njit(function, nogil=True, error_model="numpy", **options)
    cache_on_disk(compiled)
    return cast(Function, compiled)


def interpreted_at_first(compiled: Function) -> Function:
    """Run a kernel as plain Python until its first arguments have added up to some thousands of rows.

    Loading the first compiled kernel takes about a second, which a command on a small file can do without.

    Its first argument must have an entry for each row.
    """
    rows_left = _MOST_ROWS_INTERPRETED

    @wraps(compiled, updated=())
    def run(rows: Any, *arguments: Any) -> Any:
        nonlocal rows_left
        rows_left -= len(rows)
        return (getattr(compiled, "py_func", compiled) if rows_left > 0 else compiled)(rows, *arguments)

    return cast(Function, run)
