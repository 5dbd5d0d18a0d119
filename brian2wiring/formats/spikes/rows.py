"""Spikes as plain columns, which is how every format takes and gives them."""

from importlib import import_module
from types import ModuleType
from typing import NamedTuple

import numpy as np

from brian2wiring.errors import UnsupportedError
from brian2wiring.network.neurons import Neurons
from brian2wiring.support.arrays import FloatArray, IntArray

#: The memory that reading a spike takes.
BYTES_PER_SPIKE = 150
#: The version of what we add to SONATA's and NWB's spikes.
SPIKES_FORMAT = 1


class SpikeRows(NamedTuple):
    """What a file of spikes holds, in the terms of `Spikes`."""

    neurons: Neurons
    neuron: IntArray
    time_ms: FloatArray
    trial: IntArray
    n_trials: int


def by_train(train: IntArray, times: FloatArray, n_trains: int) -> tuple[FloatArray, IntArray]:
    """The times in order of train and then of time, and where each train ends among them."""
    return times[np.lexsort((times, train))], np.cumsum(np.bincount(train, minlength=n_trains))


def optional_library(name: str, extra: str) -> ModuleType:
    """A library that one of our extras installs."""
    try:
        return import_module(name)
    except ImportError:
        raise UnsupportedError(
            f'This needs {name}, which is not installed. Run: pip install "brian2wiring[{extra}]"'
        ) from None
