"""Brings a `Program` into the form of a `Schedule`."""

from __future__ import annotations

import ast
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from brian2wiring.backends.genn.additions import order_dependent
from brian2wiring.backends.genn.schedule import (
    SAMPLE,
    Entry,
    Owner,
    Population,
    Projection,
    Schedule,
    Scope,
    refusing,
)
from brian2wiring.backends.genn.wiring import REMEDY
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering import actions
from brian2wiring.lowering.code import LAST_SPIKE, NEVER, NOT_REFRACTORY, Assignment, Code, Kind, execute
from brian2wiring.lowering.program import NeuronSet, Program, SynapseSet, TimedValues
from brian2wiring.lowering.statements import SynapseCode, reading_code
from brian2wiring.support.arrays import IntArray
from brian2wiring.support.machine import require_memory
from brian2wiring.support.seeds import Seed, generator

#: The stages of a time step, in Brian2's order.
_STAGES = (
    *("samples", "timed", "start", "start of synapses", "clear", "sum", "update", "update of synapses"),
    *("stamp", "on_pre", "background", "on_post", "reset"),
)
# The table, its packed copies, and GeNN's own in its process.
_BYTES_PER_SYNAPSE = 110


def _setting(variable: str, value: ast.expr, kind: Kind = "real") -> Code:
    return Code((Assignment(f"own.{variable}", value, kind),), {f"own.{variable}": kind})


class TableSchedule:
    """The schedule of a program for some trials, and where its neurons have gone."""

    def __init__(self, program: Program, n_steps: int, precision: str, n_trials: int, seed: Seed) -> None:
        self.program, self._n_steps, self._precision = program, n_steps, precision
        self._n_trials, self._seed = n_trials, seed
        self._stages: dict[str, list[Entry]] = {stage: [] for stage in _STAGES}
        self.populations: dict[NeuronSet, Population] = {}
        self._n_owners = 0
        for group in program.groups:
            with refusing(group.description):
                self._add_neurons(group)
        #: The program's number of each of the schedule's neurons, and the reverse.
        self.members = np.concatenate([np.zeros(0, int), *(group.members for group in program.groups)])
        self._place = np.argsort(self.members).astype(np.int32)
        kinds = {(each.pairs, each.kind): each.at_most for each in program.schedule}
        require_memory(_BYTES_PER_SYNAPSE * sum(kinds.values()), "This network on GeNN", REMEDY)
        for projection, rows, source in self._bundles():
            self._add_synapses(projection, rows, source)

    @property
    def schedule(self) -> Schedule:
        """With all that has been traced so far."""
        entries = [each for stage in self._stages.values() for each in stage]
        dt = self.program.dt_ms * 1e-3
        return Schedule(list(self.populations.values()), entries, dt, range(self._n_steps), self._precision)

    def trace(self, variable: str, neurons: IntArray, every: int) -> list[tuple[IntArray, Entry]]:
        """Sample a variable. Each of the entries that do so comes with its places among ``neurons``."""
        grouping, found = self.program.grouping, list[tuple[IntArray, Entry]]()
        for number in np.unique(grouping.group_of[neurons]):
            group, own = grouping.groups[number], np.flatnonzero(grouping.group_of[neurons] == number)
            with refusing(f"a trace of {variable}"):
                code = _with_size(reading_code(group.model, group.dt_ms, variable), group)
            code += Code((Assignment(SAMPLE, ast.Name(code.assignments[-1].target), "real"),))
            chosen = grouping.index_in_group[neurons[own]]
            found.append((own, Entry("samples", self.populations[group], code, every, sampled=chosen)))
        self._stages["samples"] += [entry for _, entry in found]
        return found

    def _add(self, stage: str, scope: Scope, owner: Owner, code: Code, **more: Any) -> None:
        if code:
            self._stages[stage].append(Entry(scope, owner, code, **more))

    def _add_neurons(self, group: NeuronSet) -> None:
        first = sum(each.size for each in self.populations.values())
        self.populations[group] = population = Population(group.description, first, len(group))
        if group.model is None:
            self._stages["update"].append(Entry("given", population))
            return
        code = group.code
        given = {LAST_SPIKE: NEVER, NOT_REFRACTORY: True, "i": np.arange(len(group)), **group.constants}
        self._start(population, code.variables | {"i": "int"}, given, _with_size(code.initial, group), {})
        for name, own in group.starts.items():
            start = population.values[name]
            population.values[name] = np.where(np.isnan(own), start, own).astype(start.dtype)
        for timed in group.timed:
            lookup = ast.Call(ast.Name("waveform"), [ast.Name("t")], [])
            functions = {"waveform": self._lookup(timed)}
            self._add("timed", "each", population, _setting(timed.variable, lookup), functions=functions)
        stamp = _setting(LAST_SPIKE, ast.Name("t"), "time") if LAST_SPIKE in code.variables else Code()
        self._add("start", "each", population, _with_size(code.start, group))
        self._add("update", "threshold", population, _with_size(code.update, group))
        self._add("stamp", "fired", population, stamp)
        self._add("background", "each", population, _with_size(code.background, group))
        self._add("reset", "fired", population, _with_size(code.reset, group))

    def _lookup(self, timed: TimedValues) -> actions.TimedValues:
        size = min(int(timed.steps[-1]), self._n_steps) + 1
        require_memory(32 * size, f"A waveform of {size:,} time steps", "Shorten it.")
        values = timed.values[timed.steps.searchsorted(np.arange(size), side="right") - 1]
        return actions.TimedValues(values, self.program.dt_ms * 1e-3, 1)

    def _start(
        self, owner: Owner, kinds: dict[str, Kind], given: dict[str, Any], code: Code, ends: dict[str, Any]
    ) -> None:
        """Give an owner its starting values. ``ends`` has those of the neurons that ``code`` reads."""
        dtypes: dict[Kind, Any] = {"bool": bool, "int": np.int32, "time": float, "real": self._precision}
        differ = code.is_random or any(each.ndim > 1 for each in ends.values())
        self._n_owners, trials = self._n_owners + 1, []
        if differ:
            require_memory(24 * self._n_trials * owner.size * len(kinds), "The starting values", REMEDY)
        for trial in range(self._n_trials if differ else 1):
            values = {f"own.{name}": np.broadcast_to(given.get(name, 0), owner.size) for name in kinds}
            values |= {cell: each[trial] if each.ndim > 1 else each for cell, each in ends.items()}
            execute(code, values, owner.size, generator(self._seed, self._n_owners, trial))
            trials.append(values)
        for name, kind in kinds.items():
            starts = [values[f"own.{name}"] for values in trials]
            is_own = differ and f"own.{name}" in code.written
            owner.values[name] = np.asarray(starts if is_own else starts[0], dtypes[kind])

    def _bundles(self) -> Iterator[tuple[SynapseSet, IntArray, Population | None]]:
        """The projections with their rows and source. Static ones are joined wherever their order is free.

        The code is then the same whichever groups are connected, and at whatever delays.
        """
        schedule = self.program.schedule
        in_order = {
            each.source if cell.startswith("pre.") else each.target
            for each in schedule
            for cell in order_dependent(_code_of(each).on_pre)
        }
        joined: dict[tuple[int, str, float], list[SynapseSet]] = {}
        others = []
        for each in schedule:
            if each.text.is_static and each.target not in in_order:
                key = self.populations[each.target].first, each.text.on_pre, each.text.unit
                joined.setdefault(key, []).append(each)
            else:
                others.append(each)
        for key in sorted(joined):
            kinds = joined[key][0].pairs.kinds
            yield joined[key][0], np.flatnonzero(np.isin(kinds, [each.kind for each in joined[key]])), None
        for each in others:
            yield each, each.rows, self.populations[each.source]

    def _add_synapses(self, synapses: SynapseSet, rows: IntArray, source: Population | None) -> None:
        code, columns, target = _code_of(synapses), synapses.pairs.columns, self.populations[synapses.target]
        pre, post = self._place[columns.pre[rows]], self.program.grouping.index_in_group[columns.post[rows]]
        projection = Projection(synapses.description, source, target, pre, post)
        ends = {}
        for side, _, name in (cell.partition(".") for cell in code.initial.cells):
            if side != "own":
                end, index = (source, pre - source.first) if source and side == "pre" else (target, post)
                ends[f"{side}.{name}"] = end.values[name][..., index]
        self._start(projection, code.variables, {"w": synapses.weights(rows)}, code.initial, ends)
        self._add("start of synapses", "each", projection, code.start)
        for cell, share in code.sums.items():
            self._clear(synapses, target, cell.partition(".")[2])
            self._add("sum", "each", projection, share)
        self._add("update of synapses", "each", projection, code.update)
        delays = synapses.delay_steps(rows).astype(np.int32)
        self._add("on_pre", "arrivals", projection, code.on_pre, delays=delays)
        self._add("on_post", "fired", projection, code.on_post)

    def _clear(self, synapses: SynapseSet, target: Population, variable: str) -> None:
        if any((target, variable) in each.written for each in self._stages["clear"]):
            with refusing(synapses.description):
                raise UnsupportedError(f"several sets of them sum into {variable}, which Brian2 refuses")
        self._add("clear", "each", target, _setting(variable, ast.Constant(0.0)))


def _code_of(synapses: SynapseSet) -> SynapseCode:
    with refusing(synapses.description):
        return synapses.code


def _with_size(code: Code, group: NeuronSet) -> Code:
    return replace(code, numbers={**code.numbers, "N": len(group)})
