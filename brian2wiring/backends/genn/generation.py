"""Writes GeNN's model of a schedule: the code of its one population, and its synapse groups."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import partial
from typing import Any

import numpy as np

from brian2wiring.backends.genn.additions import with_inboxes
from brian2wiring.backends.genn.phases import phases_of
from brian2wiring.backends.genn.randoms import Randoms
from brian2wiring.backends.genn.schedule import (
    INBOX,
    SAMPLE,
    Entry,
    Population,
    Projection,
    Schedule,
    Summed,
    Variable,
    refusing,
)
from brian2wiring.backends.genn.source import Source, c_type
from brian2wiring.backends.genn.statements import Place, Statements, Value
from brian2wiring.backends.genn.wiring import WORD, Mail, Rows, early_sums, firsts_of, words_for
from brian2wiring.lowering.code import FIRED, names_in
from brian2wiring.support.machine import require_memory

#: The arrays that change with each call. ``call`` has its first step, the step after its last, and the rows
#: that ``given`` and ``spikes`` have for each trial. Those hold a bit for each step and neuron.
EXCHANGED = {"call": "int64_t", "given": "uint32_t", "spikes": "uint32_t", "keys": "uint64_t"}
_ROW = "(trial * call[2] + step - call[0])"
# A delayed addition is atomic on a GPU, even where two synapses join one pair. A plain one need not be.
_SYNAPSE_CODE = """\
const uint32_t k = first[id_pre] + (uint32_t)(id_syn % {stride}u);
addToPostDelay(amounts[k], delays[k]);"""


class Model:
    """The code and the arrays of a schedule. One that cannot run raises `UnsupportedError`."""

    def __init__(self, schedule: Schedule) -> None:
        self.schedule, self.source = schedule, Source(schedule.precision)
        entries = with_inboxes(schedule.entries)
        self.phases = phases_of(entries)
        self._written = {variable for each in entries for variable in each.written}
        arrivals = [each for each in entries if each.scope == "arrivals"]
        self._mail = Mail(arrivals, schedule.n_neurons, schedule.steps.start) if arrivals else None
        #: The arrays of the variables that code uses, and of the samples, with shape (times, sampled).
        self.arrays: dict[Variable | Entry, str] = {}
        #: The neurons that fire when told to, in the order of their bits in ``given``.
        self.given = [each.home for each in entries if each.scope == "given"]
        self._channels: list[list[tuple[Summed, int]]] = []
        self._inboxes_used: dict[Population, int] = {}
        self._incoming: dict[Projection, tuple[str, str]] = {}
        self._write(any(each.code.is_random for each in entries))
        self.code = self.source.finished()
        n_neurons, ticks = schedule.n_neurons, self.phases.ticks
        self.rows = [Rows.of(parts, n_neurons, ticks, schedule.precision) for parts in self._channels]

    def description(self, n_trials: int) -> dict[str, Any]:
        """All that GeNN builds from, for so many trials at once."""
        arrays = self.source.shared | self.source.of_trials
        types = EXCHANGED | {name: c_type(each.dtype) for name, each in arrays.items()}
        # GeNN fails on an array that no code uses.
        used = set(re.findall(r"\w+", self.code))
        groups = [
            {
                "code": _SYNAPSE_CODE.format(stride=each.stride),
                "arrays": {
                    name: c_type(getattr(each, name).dtype) for name in ("first", "amounts", "delays")
                },
                "stride": each.stride,
                "slots": each.slots,
            }
            for each in self.rows
        ]
        return {
            "precision": self.source.real,
            "neurons": self.schedule.n_neurons,
            "trials": n_trials,
            "code": self.code,
            "arrays": {name: kind for name, kind in types.items() if name in used},
            "synapse groups": groups,
        }

    @property
    def bytes_of_a_trial(self) -> int:
        """The memory that each further trial of a batch takes."""
        waiting = sum(each.amounts.itemsize * each.slots for each in self.rows) * self.schedule.n_neurons
        return waiting + sum(each.shape[-1] * each.itemsize for each in self.source.of_trials.values())

    def _write(self, is_random: bool) -> None:
        source, phases, n_neurons = self.source, self.phases, self.schedule.n_neurons
        source.line("const int64_t tick = (int64_t)t;\nconst int64_t trial = batch;\nbool fires = false;")
        source.line(
            f"const int64_t now = {source.number(self.schedule.steps.start)} + tick / {phases.ticks};"
        )
        source.of_trials["fired"] = np.zeros(n_neurons, bool)
        source.line(f"const int64_t neuron = trial * {n_neurons} + id;")
        if self._mail:
            source.of_trials["mail"] = self._mail.start.ravel()
            source.line(f"const int64_t slots = {source.number(self._mail.n_slots)};")
            source.line(f"const int64_t words = {source.number(self._mail.n_words)};")
        if is_random:
            Randoms(source).begin("keys[trial]", f"(uint64_t)tick * {n_neurons}u + id")
        if phases.overlaps:
            with source.block(f"if (tick > 0 && tick % {phases.ticks} == 0)"):
                self._write_phase(phases.ticks, "now - 1")
        for number in range(phases.ticks):
            with source.block(f"if (now < call[1] && tick % {phases.ticks} == {number})"):
                self._write_phase(number, "now")

    def _write_phase(self, number: int, step: str) -> None:
        source, entries = self.source, self.phases.entries[number]
        source.line(f"const int64_t step = {step};")
        for population in dict.fromkeys(each.home for each in entries):
            first = population.first
            with source.block(f"if ({_within('id', range(first, first + population.size))})"):
                source.line(f"const uint32_t i = id - {first};")
                for entry in (each for each in entries if each.home is population):
                    with refusing(entry.owner.description), source.block(_guard(entry)):
                        self._write_entry(entry, number)
        if number == self.phases.sending:
            source.line("fires = fired[neuron];")
            with source.block("if (fires)"):
                self._write_sending()

    def _write_sending(self) -> None:
        source, mail = self.source, self._mail
        word = f"{_ROW} * {words_for(self.schedule.n_neurons)} + id / {WORD}"
        source.line(f"atomic_or(spikes + ({word}), 1u << (id % {WORD}));")
        if mail:
            first, bits, delays = (source.array(k, getattr(mail, k)) for k in ("first", "bits", "delays"))
            with source.block(f"for (uint32_t k = {first}[id]; k < {first}[id + 1]; k++)"):
                word = f"(trial * slots + (step + {delays}[k]) % slots) * words + {bits}[k] / {WORD}"
                source.line(f"atomic_or(mail + ({word}), 1u << ({bits}[k] % {WORD}));")

    def _write_entry(self, entry: Entry, phase: int) -> None:
        source, given = self.source, {}
        if entry.scope == "given":
            bit = f"({sum(each.size for each in self.given[: self.given.index(entry.home)])} + i)"
            word = f"{_ROW} * {words_for(sum(each.size for each in self.given))} + {bit} / {WORD}"
            source.line(f"fired[neuron] = (given[{word}] & (1u << ({bit} % {WORD}))) != 0;")
        if any("t" in names_in(each.value) for each in entry.code.assignments):
            time = f"(double)step * {source.number(self.schedule.dt, 'float64')}"
            given["t"] = Value(source.local("double", "time", time), "double")
        if entry.scope == "inbox":
            given[INBOX] = Value(self._inbox(entry, phase), source.real)
        with self._loop(entry):
            statements = Statements(source, partial(self._place, entry), given, entry.functions)
            statements.write(entry.code, results=(FIRED, SAMPLE))
            if entry.scope == "threshold":
                source.line(f"fired[neuron] = {statements.values[FIRED].text};")
            if entry.scope == "samples":
                source.line(f"{self._place_of_sample(entry)} = {statements.values[SAMPLE].text};")

    def _loop(self, entry: Entry) -> AbstractContextManager[None]:
        """The context in which ``k`` is each of the synapses, or sampled items, that a thread runs for."""
        source, owner = self.source, entry.owner
        if entry.scope == "arrivals":
            return self._emptying_mailbox(entry)
        if entry.scope == "samples":
            homes = owner.post[entry.sampled] if isinstance(owner, Projection) else entry.sampled
            return self._over(*self._listed(homes, entry.home), source.array("sampled", entry.sampled))
        if isinstance(owner, Population):
            return nullcontext()
        if owner not in self._incoming:
            self._incoming[owner] = self._listed(owner.post, owner.target)
        return self._over(*self._incoming[owner])

    def _listed(self, homes: np.ndarray, population: Population) -> tuple[str, str]:
        """The arrays that list, for each neuron, the items that it is the home of."""
        first, items = firsts_of(homes, population.size), np.argsort(homes, kind="stable").astype(np.uint32)
        return self.source.array("first", first), self.source.array("items", items)

    @contextmanager
    def _over(self, first: str, items: str, chosen: str | None = None) -> Iterator[None]:
        with self.source.block(f"for (uint32_t n = {first}[i]; n < {first}[i + 1]; n++)"):
            self.source.line(f"const uint32_t item = {items}[n];")
            self.source.line(f"const uint32_t k = {f'{chosen}[item]' if chosen else 'item'};")
            yield

    @contextmanager
    def _emptying_mailbox(self, entry: Entry) -> Iterator[None]:
        assert self._mail is not None
        source, box = self.source, self._mail.boxes[entry]
        first_word, first, synapses = (source.array(*each) for each in box._asdict().items())
        source.line("const int64_t slot = (trial * slots + step % slots) * words;")
        with source.block(f"for (uint32_t word = {first_word}[i]; word < {first_word}[i + 1]; word++)"):
            source.line("uint32_t waiting = mail[slot + word];\nif (waiting != 0) mail[slot + word] = 0;")
            with source.block("while (waiting != 0)"):
                source.line("const uint32_t bit = 31 - clz(waiting & (~waiting + 1u));")
                source.line("waiting ^= 1u << bit;")
                source.line(
                    f"const uint32_t k = {synapses}[{first}[i] + (word - {first_word}[i]) * {WORD} + bit];"
                )
                yield

    def _inbox(self, entry: Entry, phase: int) -> str:
        """The sum that has reached a neuron. The first inbox of each population shares a synapse group."""
        source, number = self.source, self._inboxes_used.get(entry.home, 0)
        self._inboxes_used[entry.home] = number + 1
        if number == len(self._channels):
            self._channels.append([])
        self._channels[number] += [(each, phase - self.phases.sending - 1) for each in entry.summed]
        if all(each.due is None for each in entry.summed):
            return f"inbox{number}"
        sums = early_sums(entry).astype(self.schedule.precision)
        since = f"(step - {source.number(self.schedule.steps.start)})"
        early = f"{source.array('early', sums.ravel())}[{since} * {entry.home.size} + i]"
        total = f"{since} < {source.number(len(sums))} ? inbox{number} + {early} : inbox{number}"
        return source.local(source.real, "inbox", total)

    def _place(self, entry: Entry, cell: str) -> Place:
        owner, name = variable = entry.variable(cell)
        source, values = self.source, owner.values[name]
        of_trials = variable in self._written or values.ndim > 1
        if variable not in self.arrays:
            self.arrays[variable] = source.array(name, values, of_trials)
        index = "k" if isinstance(owner, Projection) else "i"
        if cell.startswith("pre."):
            assert isinstance(entry.owner, Projection)
            assert isinstance(owner, Population)
            if (sources := (entry.owner, "_source")) not in self.arrays:
                self.arrays[sources] = source.array("source", entry.owner.pre - owner.first)
            index = f"{self.arrays[sources]}[k]"
        if of_trials:
            index += (
                f" + trial * {source.number(owner.size) if isinstance(owner, Projection) else owner.size}"
            )
        return Place(f"{self.arrays[variable]}[{index}]", values.dtype)

    def _place_of_sample(self, entry: Entry) -> str:
        source, steps, width = self.source, self.schedule.steps, len(entry.sampled)
        first = -(-steps.start // entry.every)
        size = (-(-steps.stop // entry.every) - first) * width
        require_memory(32 * size, "Tracing on GeNN, which keeps every neuron of a mean,", "Trace less.")
        self.arrays[entry] = samples = source.array("samples", np.zeros(size), of_trials=True)
        row = f"(step / {entry.every} - {source.number(first)})"
        return f"{samples}[trial * {source.number(size)} + {row} * {source.number(width)} + item]"


def _within(index: str, indices: range) -> str:
    return f"{f'{index} >= {indices.start} && ' if indices.start else ''}{index} < {indices.stop}"


def _guard(entry: Entry) -> str:
    conditions = ["fired[neuron]"] if entry.scope == "fired" else []
    conditions += [f"step % {entry.every} == 0"] if entry.every > 1 else []
    conditions += [] if entry.among is None else [_within("i", entry.among)]
    return f"if ({' && '.join(conditions)})" if conditions else ""
