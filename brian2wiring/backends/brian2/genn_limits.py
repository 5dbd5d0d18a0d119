"""Refuses networks that brian2genn cannot hold, before anything is compiled."""

import numpy as np
from brian2 import Quantity, get_device

from brian2wiring.errors import UnsupportedError
from brian2wiring.support.arrays import FloatArray, IntArray
from brian2wiring.support.machine import require_memory

OTHER_DEVICES = "Choose genn5, standalone or cuda, which have no such limit."
_WITHOUT_PADDING = "Choose standalone or cuda, which have no such limit."
#: Each delay is a ``Synapses`` object on GeNN, and takes a second or more to compile.
MOST_DELAYS = 100
_BYTES_PER_PLACE = 12


def on_genn() -> bool:
    """Whether brian2genn's device is the active one."""
    return type(get_device()).__name__ == "GeNNDevice"


def check_rows_fit(n_sources: int, i: IntArray) -> None:
    """Refuse connections that GeNN has no room for: it pads each source's row to the longest."""
    longest = int(np.bincount(i).max())
    what = f"GeNN's room for {longest:,} targets for each of {n_sources:,} neurons"
    if n_sources * longest >= 2**32:
        raise UnsupportedError(f"{what} is more than it can index. {_WITHOUT_PADDING}")
    require_memory(n_sources * longest * _BYTES_PER_PLACE, what, _WITHOUT_PADDING)


def check_no_traces() -> None:
    """Refuse to sample variables, if GeNN is the active device."""
    if on_genn():
        raise UnsupportedError(f"brian2genn cannot sample variables at the start of a step. {OTHER_DEVICES}")


def check_one_synapse_a_pair(separate: bool) -> None:
    """Refuse to make several synapses between one pair of neurons."""
    if separate:
        raise UnsupportedError("GeNN allows one synapse on a pair of neurons. Leave out separate=True.")


def check_number_of_delays(n_delays: int) -> None:
    """Refuse more than `MOST_DELAYS` different delays between two groups."""
    if n_delays > MOST_DELAYS:
        raise UnsupportedError(
            f"The network has {n_delays} different delays. brian2genn needs synapses for "
            f"each, and more than {MOST_DELAYS} take too long to compile. Round the "
            "delays, or choose genn5, standalone or cuda."
        )


def check_no_own_delays(name: str, delays_ms: FloatArray) -> None:
    """Refuse delays for a ``Synapses`` object that was not made with one delay for all."""
    if delays_ms.any():
        raise UnsupportedError(
            f"GeNN has one delay for all of {name}. Give it as Synapses(..., delay="
            f"{delays_ms.max():g}*ms), or use table.to_brian2(), which makes an object for each delay."
        )


def check_no_second_clock(dt: Quantity) -> None:
    """Refuse a time step other than the default clock's, if GeNN is the active device."""
    if on_genn():
        raise UnsupportedError(f"GeNN has one clock. Set defaultclock.dt to {dt} before making the circuit.")
