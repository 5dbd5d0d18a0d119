"""Spreads independent pieces of work over local cores or a Dask cluster."""

from __future__ import annotations

import logging
import os
import signal
import sys
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, cast

import cloudpickle
from loky import ProcessPoolExecutor
from loky.process_executor import TerminatedWorkerError

from brian2wiring import InputError, UnsupportedError
from brian2wiring.support.machine import core_count
from brian2wiring.support.notes import stop_repeating
from skeletons.limits import checked_count

if TYPE_CHECKING:
    from distributed import Client

# A worker whose parent was killed ends itself after this long without work.
_IDLE_SECONDS = 30
_CONNECT_SECONDS = 10
# As on Dask, a piece of work that keeps ending its worker is given up.
_MOST_LOSSES = 3
_ENVIRONMENT = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
# loky takes a worker that has grown by 300 MB for a leak, and its successor would have to compile again.
_ENVIRONMENT |= {"LOKY_MAX_MEMORY_LEAK_SIZE": "8e9"}
#: Tells a Dask worker whether it is a thread of the caller, whose settings it must leave alone.
_THIS_PROCESS = uuid.uuid4()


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
    elif (count := core_count() if workers is None else checked_count(workers, "workers")) == 1:
        yield Pool(map, lambda: 1)
    else:
        local = _LocalWorkers(count)
        try:
            yield Pool(local.map, lambda: count)
        finally:
            local.close()


class _LocalWorkers:
    """Processes on this machine. When one is lost, new ones take over every unfinished piece."""

    def __init__(self, count: int) -> None:
        self._count = count
        self._executor = self._start()

    def _start(self) -> ProcessPoolExecutor:
        """New processes. Unlike multiprocessing, loky can send them a task defined in a notebook."""
        return ProcessPoolExecutor(
            self._count,
            timeout=_IDLE_SECONDS,
            initializer=_prepare_worker,
            env=_ENVIRONMENT | _jax_environment(),
        )

    def close(self) -> None:
        self._executor.shutdown(kill_workers=True)

    def map(self, function: Callable[[Any], Any], pieces: Sequence[Any]) -> Iterator[Any]:
        futures: dict[int, Future[Any]] = {}
        done = losses = 0
        while done < len(pieces):
            try:
                for number in range(done, len(pieces)):
                    if number not in futures:
                        futures[number] = self._executor.submit(function, pieces[number])
                while done < len(pieces):
                    yield futures.pop(done).result()
                    done, losses = done + 1, 0
            except TerminatedWorkerError:
                futures = {k: each for k, each in futures.items() if each.done() and not each.exception()}
                if (losses := losses + 1) > _MOST_LOSSES:
                    raise UnsupportedError(
                        f"A worker was lost {losses} times in a row, with no progress. The system may have "
                        "ended it for lack of memory: use fewer workers, or fewer trials."
                    ) from None
                logging.getLogger("brian2wiring.skeletons").warning("A worker was lost, and is replaced.")
                self.close()
                self._executor = self._start()


def _jax_environment() -> dict[str, str]:
    """The caller's platforms, or else the CPU: gradients run there, and need no GPU's memory."""
    configured = sys.modules["jax"].config.jax_platforms if "jax" in sys.modules else None
    platforms = configured or os.environ.get("JAX_PLATFORMS") or "cpu"
    return {"JAX_PLATFORMS": platforms, "JAX_CPU_ENABLE_ASYNC_DISPATCH": "false"}


def _prepare_worker() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    stop_repeating()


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
        caller = _THIS_PROCESS, _jax_environment()
        packed = (cloudpickle.dumps((function, each)) for each in pieces)
        return _results([client.submit(_unpack_and_run, each, *caller, pure=False) for each in packed])

    return Pool(map_on_dask, lambda: max(sum(client.nthreads().values()), 1))


def _results(futures: Sequence[Any]) -> Iterator[Any]:
    from distributed import KilledWorker

    resuming = "If a checkpoint was named, it is kept, and the same call resumes from it."
    try:
        for future in futures:
            yield future.result()
    except KilledWorker as error:
        raise UnsupportedError(
            f"A Dask worker was lost {error.allowed_failures + 1} times on the same piece of work. The "
            f"system may have ended it for lack of memory: give the workers more, or use fewer trials. "
            f"{resuming}"
        ) from None
    except CancelledError:
        raise UnsupportedError(
            f"The Dask scheduler was lost, or cancelled the work. Check that it runs. {resuming}"
        ) from None


def _unpack_and_run(packed: bytes, caller: uuid.UUID, jax_environment: dict[str, str]) -> Any:
    if caller != _THIS_PROCESS:
        os.environ.update(jax_environment)
        if "jax" in sys.modules:
            sys.modules["jax"].config.update("jax_platforms", jax_environment["JAX_PLATFORMS"])
    try:
        function, piece = cloudpickle.loads(packed)
    except ImportError as error:
        raise UnsupportedError(
            f"A Dask worker lacks a module that the task needs: {error}. Install it there."
        ) from None
    return function(piece)
