"""Spreads independent pieces of work over local cores or a Dask cluster."""

from __future__ import annotations

import signal
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import cloudpickle

from brian2wiring import InputError, UnsupportedError
from brian2wiring.support.machine import core_count
from brian2wiring.support.quantities import whole_number

if TYPE_CHECKING:
    from distributed import Client

# A worker whose parent was killed ends itself after this long without work.
_IDLE_SECONDS = 30
_CONNECT_SECONDS = 10
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


@dataclass(frozen=True)
class Pool:
    """``map(function, pieces)`` yields the results in order. ``size()`` counts the workers at present."""

    map: Callable[[Callable[[Any], Any], Sequence[Any]], Iterator[Any]]
    size: Callable[[], int]


@contextmanager
def worker_pool(workers: int | str | Client | None) -> Iterator[Pool]:
    """So many local processes (by default one a core), the Dask scheduler at an address, or a client's."""
    if isinstance(workers, str):
        with _connected(workers) as client:
            yield _on_dask(client)
    elif hasattr(workers, "scheduler_info"):
        yield _on_dask(cast("Client", workers))
    elif (count := core_count() if workers is None else whole_number(workers, "workers")) == 1:
        yield Pool(map, lambda: 1)
    else:
        # Unlike multiprocessing, loky can send a task that was defined in a notebook or a bare script.
        from loky import ProcessPoolExecutor

        executor = ProcessPoolExecutor(
            count, timeout=_IDLE_SECONDS, initializer=_ignore_ctrl_c, env=_ONE_THREAD
        )
        try:
            yield Pool(executor.map, lambda: count)
        finally:
            executor.shutdown(kill_workers=True)


def _ignore_ctrl_c() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)


def _connected(address: str) -> Client:
    try:
        from distributed import Client
    except ImportError:
        raise UnsupportedError('A scheduler needs Dask. Install it with: pip install ".[cluster]"') from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"No Dask scheduler answers at {address}: {error}. Check the address.") from None


def _on_dask(client: Client) -> Pool:
    def map_on_dask(function: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        # The scheduler runs a piece again if its worker dies. Dask's own packing would name a user's
        # module instead of sending its code, and a worker that cannot import it shuts down.
        futures = [
            client.submit(_unpack_and_run, cloudpickle.dumps((function, each)), pure=False) for each in pieces
        ]
        return (future.result() for future in futures)

    return Pool(map_on_dask, lambda: max(sum(client.nthreads().values()), 1))


def _unpack_and_run(packed: bytes) -> Any:
    try:
        function, piece = cloudpickle.loads(packed)
    except ImportError as error:
        raise UnsupportedError(
            f"A Dask worker lacks a module that the task needs: {error}. Install it there."
        ) from None
    return function(piece)
