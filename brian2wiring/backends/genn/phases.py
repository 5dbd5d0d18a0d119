"""Divides a time step into phases, within which no thread reads what another one writes.

GeNN's threads meet only between two of its own steps, here called ticks. So each phase takes a tick.
"""

from dataclasses import dataclass

from brian2wiring.backends.genn.schedule import Entry, refusing
from brian2wiring.errors import UnsupportedError

_FIRING, _RECEIVING = ("threshold", "given"), ("arrivals", "inbox")


@dataclass(frozen=True)
class Phases:
    """The entries of each phase."""

    entries: list[list[Entry]]
    #: The phase at whose end spikes are sent.
    sending: int
    #: Whether the last phase is put off, and shares a tick with the first of the next step.
    overlaps: bool

    @property
    def ticks(self) -> int:
        """The ticks of one time step."""
        return len(self.entries) - self.overlaps


def phases_of(entries: list[Entry]) -> Phases:
    """As few phases as give Brian2's result. Raises `UnsupportedError` if there are none."""
    phases: list[list[Entry]] = [[]]
    sending, has_received = 0, False
    for entry in entries:
        with refusing(entry.owner.description):
            _check(entry, has_received)
        has_received |= entry.scope in _RECEIVING
        is_too_soon = entry.scope in _RECEIVING and sending == len(phases) - 1
        if is_too_soon or _race([entry], phases[-1]):
            phases.append([])
        phases[-1].append(entry)
        sending = len(phases) - 1 if entry.scope in _FIRING else sending
    return Phases(phases, sending, sending < len(phases) - 1 and not _race(phases[0], phases[-1]))


def _check(entry: Entry, has_received: bool) -> None:
    if changed := sorted(cell for cell in entry.code.written if cell.startswith("pre.")):
        raise UnsupportedError(f"they change {changed[0].removeprefix('pre.')} of their source")
    if both := sorted(name for _, name in entry.read_of_others & entry.written):
        raise UnsupportedError(f"they read {both[0]} of their source while they change it in their target")
    if entry.scope in _FIRING and has_received:
        raise UnsupportedError("its threshold comes after the arrival of spikes in the schedule")


def _race(some: list[Entry], others: list[Entry]) -> bool:
    return any(
        {variable for each in readers for variable in each.read_of_others}
        & {variable for each in writers for variable in each.written}
        for readers, writers in ((some, others), (others, some))
    )
