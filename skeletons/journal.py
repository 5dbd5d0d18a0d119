"""Checkpoints, as a journal of all that long work has measured.

The work is a fixed function of its settings and its measurements. To resume, it begins again and is
served from the journal until that runs out, so the result is that of an uninterrupted run, and no
object is ever pickled.
"""

from __future__ import annotations

import json
import time
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from brian2wiring import InputError
from brian2wiring.support.arrays import FloatArray
from brian2wiring.support.atomic import PathLike, atomic_file, check_writable

FORMAT = 1
SECONDS_BETWEEN_SAVES = 10.0


class Journal:
    """Measurements in order. Without a ``path``, nothing is kept.

    If the checkpoint exists, its measurements are served first. ``settings`` holds all that the work depends
    on, in the types of JSON.
    """

    def __init__(self, path: PathLike | None, settings: dict[str, Any]) -> None:
        self._path = None if path is None else check_writable(path)
        self._settings = json.loads(json.dumps(settings))
        self._entries: list[tuple[float, FloatArray]] = []
        self._served, self._saved_at = 0, time.monotonic()
        #: Gives the text that is saved beside the measurements: the best result so far.
        self.best: Callable[[], str] = str
        if self._path is not None and self._path.exists():
            self._resume(self._path)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def waiting(self) -> int:
        """How many of the next measurements the checkpoint already holds."""
        return len(self._entries) - self._served

    def _resume(self, path: Path) -> None:
        header, self._entries = read_checkpoint(path)
        for name in sorted({*header["settings"], *self._settings}):
            theirs, ours = (str(each.get(name)) for each in (header["settings"], self._settings))
            if theirs != ours:
                contrast = f"{theirs} there and {ours} here" if len(theirs + ours) < 80 else "not the same"
                raise InputError(
                    f"{path} is the checkpoint of other settings: {name} is {contrast}. "
                    "Repeat its settings to resume it, or choose another checkpoint."
                )

    def measured(self, question: float, measure: Callable[[], FloatArray]) -> FloatArray:
        """The next measurement, as a flat array. ``question`` is a checksum of what is being measured."""
        if self._served == len(self._entries):
            self._entries.append((question, np.ravel(measure())))
        asked, answer = self._entries[self._served]
        if not np.isclose(asked, question, rtol=1e-7):
            raise InputError(
                f"{self._path} cannot be resumed here, because another version or processor took other "
                "steps. Give it as the start of a new search, which goes on from its best skeleton."
            )
        self._served += 1
        if time.monotonic() - self._saved_at >= SECONDS_BETWEEN_SAVES:
            self.save()
        return answer

    def save(self) -> None:
        """Write the checkpoint atomically, unless its own entries are still being served."""
        if self._path is None or self._served < len(self._entries) or not self._entries:
            return
        header = {"format": FORMAT, "settings": self._settings, "best": self.best()}
        questions, answers = zip(*self._entries, strict=True)
        with atomic_file(self._path) as scratch, open(scratch, "wb") as file:
            np.savez(
                file,
                header=np.frombuffer(json.dumps(header).encode(), np.uint8),
                questions=questions,
                sizes=[len(answer) for answer in answers],
                answers=np.concatenate(answers),
            )
        self._saved_at = time.monotonic()


def read_checkpoint(path: PathLike) -> tuple[dict[str, Any], list[tuple[float, FloatArray]]]:
    """A checkpoint's header, with ``settings`` and ``best``, and its entries."""
    try:
        with open(path, "rb") as file, np.load(file, allow_pickle=False) as archive:
            header = json.loads(archive["header"].tobytes())
            version, _, _ = int(header["format"]), dict(header["settings"]), header["best"]
            if version <= FORMAT:
                answers = np.split(archive["answers"], np.cumsum(archive["sizes"])[:-1])
                return header, list(zip(archive["questions"].tolist(), answers, strict=True))
    except (ValueError, KeyError, TypeError, EOFError, RuntimeError, OSError, zipfile.BadZipFile) as error:
        if getattr(error, "filename", None):  # The file could not be opened at all.
            raise
        raise InputError(
            f"{path} is not a checkpoint, or is damaged. Move it away, or choose another."
        ) from None
    raise InputError(
        f"{path} has format {version}, but this version reads up to {FORMAT}. Update brian2wiring."
    )
