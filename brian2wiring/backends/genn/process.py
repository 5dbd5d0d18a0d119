"""Runs GeNN in a process of its own, since it ends its process on many errors."""

import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import weakref
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from brian2wiring.errors import UnsupportedError

_LINES_OF_A_FAILURE = 12


class GennProcess:
    """A `worker.Worker` in a temporary folder. Both go with this object, or with its first failure."""

    def __init__(self, environment: Mapping[str, str]) -> None:
        self.environment, self.parent = environment, os.getpid()
        folder = Path(tempfile.mkdtemp(prefix="brian2wiring-"))
        self._log = folder / "genn.log"
        with self._log.open("ab") as log:
            # In a group of its own, so that make and the compilers can be ended with it.
            self._process = subprocess.Popen(
                [sys.executable, "-P", Path(__file__).with_name("worker.py"), folder],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                process_group=0,
            )
        self.close = weakref.finalize(self, _end, self._process, folder, self.parent)

    @property
    def is_alive(self) -> bool:
        """Whether it can take a call."""
        return self.parent == os.getpid() and self._process.poll() is None

    def call(self, method: str, *arguments: Any) -> Any:
        """The result of one of the worker's methods, or `UnsupportedError` with what GeNN said."""
        calls, answers, succeeded = self._process.stdin, self._process.stdout, False
        assert calls is not None
        assert answers is not None
        try:
            try:
                pickle.dump((method, arguments), calls, pickle.HIGHEST_PROTOCOL)
                calls.flush()
                succeeded, result = pickle.load(answers)
            except (BrokenPipeError, EOFError, pickle.UnpicklingError):
                result = _ending(self._process.wait())
            if not succeeded:
                raise UnsupportedError(f"GeNN 5 failed: {result.rstrip('.')}.{self._last_words()}")
            return result
        finally:
            if not succeeded:
                self.close()

    def _last_words(self) -> str:
        lines = self._log.read_text(errors="replace").splitlines()
        errors = [line for line in lines if re.search(r"\berror\b", line, re.IGNORECASE)]
        shown = errors[:_LINES_OF_A_FAILURE] or lines[-_LINES_OF_A_FAILURE:]
        return " Its output has:" + "".join(f"\n  {line[:300]}" for line in shown) if shown else ""


def _ending(status: int) -> str:
    if status >= 0:
        return f"its process ended with status {status}"
    hint = ", as happens when memory runs out" if -status == signal.SIGKILL else ""
    return f"its process was ended by a signal ({signal.strsignal(-status)}){hint}"


def _end(process: subprocess.Popen[bytes], folder: Path, parent: int) -> None:
    if parent != os.getpid():
        return
    if process.poll() is None:
        os.killpg(process.pid, signal.SIGKILL)
    # Closes the pipes, and waits.
    with suppress(BrokenPipeError), process:
        pass
    shutil.rmtree(folder, ignore_errors=True)


# Starting Python and a GPU takes longer than a search's networks run, so one process waits for the next call.
_idle: list[GennProcess] = []


@contextmanager
def borrowed(environment: Mapping[str, str]) -> Iterator[GennProcess]:
    """A process that nobody else is using."""
    try:
        process = _idle.pop()
    except IndexError:
        process = None
    if process is None or not process.is_alive or process.environment != environment:
        process = GennProcess(environment)
    try:
        yield process
    finally:
        if process.is_alive:
            _idle[:] = [process]
