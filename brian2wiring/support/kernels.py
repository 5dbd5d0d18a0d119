"""How every numba kernel is compiled."""

from collections.abc import Callable
from functools import wraps
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
_MOST_ROWS_INTERPRETED = 50_000


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and cache on disk wherever a folder is writable.

    numba notices changes to a kernel's own file only, so keep kernels that call each other together.

    Parameters
    ----------
    function : Function
        A function that numba can compile.

    Returns
    -------
    Function
    """
    return _compiled(function)


def kernel_without_allocation(function: Function) -> Function:
    """A `kernel` that makes no array, and so need not count references, which is costly in a tight loop.

    Parameters
    ----------
    function : callable
        A function that numba can compile.

    Returns
    -------
    callable
    """
    return _compiled(function, _nrt=False)


def inlined_kernel(function: Function) -> Function:
    """A `kernel_without_allocation` that becomes part of its callers, as passing arrays takes time.

    Parameters
    ----------
    function : callable
        A function that numba can compile.

    Returns
    -------
    callable
    """
    return _compiled(function, _nrt=False, forceinline=True)


def _compiled(function: Function, **options: Any) -> Function:
    """The kernel, cached unless no folder is writable."""
    try:
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy", cache=True, **options))
    except RuntimeError:
        return cast(Function, numba.njit(function, nogil=True, error_model="numpy", **options))


def interpreted_at_first(compiled: Function) -> Function:
    """Run a kernel as plain Python until its first arguments have added up to some thousands of rows.

    Loading the first compiled kernel takes about a second, which a command on a small file can do without.

    Parameters
    ----------
    compiled : Function
        A `kernel` whose first argument has an entry for each row.

    Returns
    -------
    Function
    """
    rows_left = _MOST_ROWS_INTERPRETED

    @wraps(compiled, updated=())
    def run(rows: Any, *arguments: Any) -> Any:  # numpydoc ignore=GL08
        nonlocal rows_left
        rows_left -= len(rows)
        return (getattr(compiled, "py_func", compiled) if rows_left > 0 else compiled)(rows, *arguments)

    return cast(Function, run)
