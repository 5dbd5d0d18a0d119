"""Takes a model through time on GeNN."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from brian2wiring.backends.genn.generation import Model
from brian2wiring.backends.genn.installation import Pygenn
from brian2wiring.backends.genn.process import GennProcess, borrowed
from brian2wiring.backends.genn.schedule import Entry, Variable
from brian2wiring.backends.genn.wiring import REMEDY, WORD, masks_of, words_for
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.disk_cache import kept
from brian2wiring.support.machine import memory_bytes, require_memory

# GeNN asserts that a batch has fewer than 1,024 trials. A small GPU has this much memory to spare for them.
_MOST_TRIALS, _BYTES_OF_A_BATCH = 1023, 2**31
_MOST_STEPS_OF_A_CALL, _MOST_WORDS_OF_A_CALL = 1000, 2**22
# Those for a GPU take 5 MB each.
_MOST_LIBRARIES = 64


def batch_size(model: Model, pygenn: Pygenn, n_trials: int) -> int:
    """How many of the trials run at once, in batches that are as even as can be. GeNN's CPU mode has none."""
    require_memory(3 * model.bytes_of_a_trial, "The variables, and the spikes on their way,", REMEDY)
    room = min(_BYTES_OF_A_BATCH, memory_bytes() // 8) // model.bytes_of_a_trial
    most = max(min(room, _MOST_TRIALS), 1) if pygenn.gpu else 1
    return -(-n_trials // -(-n_trials // most))


class Stepper:
    """A built model, which runs one batch of trials after another."""

    def __init__(self, model: Model, process: GennProcess, n_trials: int, steps_of_a_call: int) -> None:
        self._model, self._process, self.n_trials = model, process, n_trials
        self._words = words_for(model.schedule.n_neurons)
        self._given_words = words_for(sum(each.size for each in model.given))
        room = max(_MOST_WORDS_OF_A_CALL // (n_trials * self._words), 1)
        #: `advance` takes no more steps than this.
        self.most_steps = max(min(steps_of_a_call, _MOST_STEPS_OF_A_CALL, room), 1)
        self.now = model.schedule.steps.start

    def start(self, trials: range, keys: list[int]) -> None:
        """Begin some trials, each with the key of its random numbers. The last fills up a short batch."""
        places = np.minimum(np.arange(self.n_trials), len(trials) - 1)
        arrays = {
            name: np.tile(each, self.n_trials) if each.ndim == 1 else each[trials.start + places].ravel()
            for name, each in self._model.source.of_trials.items()
        }
        arrays |= {"keys": np.array(keys, np.uint64)[places], "call": np.zeros(3, np.int64)}
        for name, words in (("spikes", self._words), ("given", self._given_words)):
            arrays[name] = np.zeros(self.n_trials * self.most_steps * words, np.uint32)
        self._process.call("start", arrays)
        self.now = self._model.schedule.steps.start

    def advance(self, n_steps: int, trial: IntArray, step: IntArray, given: IntArray) -> IntArray:
        """Take some steps, and return the trial, the step and the neuron of each spike, in that order.

        The neurons that are told to fire are counted among those of `Model.given`, and their steps from now.
        """
        bits = np.zeros((self.n_trials, self.most_steps, self._given_words), np.uint32)
        np.bitwise_or.at(bits, (trial, step, given // WORD), masks_of(given))
        changed = {"call": np.array([self.now, self.now + n_steps, self.most_steps]), "given": bits.ravel()}
        places, words = self._process.call("advance", changed, n_steps * self._model.phases.ticks)
        fired = np.unpackbits(words.astype("<u4").view(np.uint8), bitorder="little")
        word, bit = np.divmod(np.flatnonzero(fired), WORD)
        trial, step, first = np.unravel_index(places[word], (self.n_trials, self.most_steps, self._words))
        self.now += n_steps
        return np.stack([trial, step + self.now - n_steps, first * WORD + bit])

    def finish(self) -> None:
        """Do what the last step has put off. After this, the trials can be read but cannot go on."""
        if self._model.phases.overlaps:
            self._process.call("advance", {}, 1)

    def read(self, what: Variable | Entry) -> np.ndarray:
        """A variable that changes, or an entry's samples, with a row for each trial."""
        name = self._model.arrays[what]
        size = self._model.source.of_trials[name].shape[-1]
        return self._process.call("read", name)[: self.n_trials * size].reshape(self.n_trials, size)


@contextmanager
def built(model: Model, pygenn: Pygenn, n_trials: int, steps_of_a_call: int) -> Iterator[Stepper]:
    """A stepper for so many trials at once. GeNN compiles only what is not in the user's cache."""
    description = model.description(n_trials)
    text = f"{pygenn.fingerprint} {json.dumps(description)}"
    key = hashlib.sha256(text.encode()).hexdigest()[:32]
    with borrowed(pygenn.environment) as process:
        if not process.call("choose", key):
            build = partial(process.call, "build", key, description, pygenn.backend)
            library = kept("genn", text, build, _MOST_LIBRARIES)
            if not process.call("choose", key):
                build(library)
        rows = [
            {name: getattr(each, name) for name in ("first", "targets", "amounts", "delays")}
            for each in model.rows
        ]
        process.call("wire", model.source.shared, rows)
        try:
            yield Stepper(model, process, n_trials, steps_of_a_call)
        finally:
            if process.is_alive:
                process.call("forget")
