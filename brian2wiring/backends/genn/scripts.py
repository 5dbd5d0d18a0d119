"""Brings the `Action` entries of a script's network into the form of a `Schedule`."""

from __future__ import annotations

import ast
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from brian2 import Subgroup, Synapses
from brian2.core.variables import ArrayVariable

from brian2wiring.backends.genn.schedule import (
    SAMPLE,
    Entry,
    Owner,
    Population,
    Projection,
    Schedule,
    Scope,
    Variable,
    refusing,
)
from brian2wiring.errors import UnsupportedError
from brian2wiring.lowering.actions import OWN, RECORD, SHARED, Action, TimedValues
from brian2wiring.lowering.code import Assignment, Code, names_in, with_parts

_ENDS = {"_synaptic_pre": "pre", "_synaptic_post": "post"}


class ScriptSchedule:
    """The schedule of one run, and the objects of Brian2's that its results belong to."""

    def __init__(self, actions: Mapping[Any, Action], clocks: list[Any], precision: str) -> None:
        """``actions`` has those of the objects in order. The clocks have been given the run's interval."""
        self._clock = _fastest(clocks)
        #: For each clock, the steps between two of its own.
        self.every = {clock: _steps_between(clock, self._clock) for clock in clocks}
        self._written = {variable for action in actions.values() for variable in action.written}
        counting = (runner for runner, action in actions.items() if action.scope == "record events")
        self._written |= {monitor.variables["count"] for monitor in counting}
        self._populations: dict[str, Population] = {}
        self._projections: dict[str, Projection] = {}
        self._entries: list[Entry] = []
        #: Brian2's array of each variable that changes.
        self.changing: dict[Variable, ArrayVariable] = {}
        #: The neurons that fire, each with Brian2's list of their last spikes.
        self.firing: dict[Population, ArrayVariable] = {}
        #: The spike generators, and the pathways and the monitors of spikes with the neurons that they watch.
        self.generators: dict[Population, Any] = {}
        self.pathways: list[tuple[Any, Population]] = []
        self.monitors: list[tuple[Any, Action, Population, range]] = []
        #: The monitors of states, each with the entry of each of its variables.
        self.traces: list[tuple[Any, dict[str, Entry]]] = []
        for runner, action in actions.items():
            with refusing(runner.name):
                self._add(runner, action)
        steps = range(_step_of(self._clock), int(self._clock._i_end))
        populations = list(self._populations.values())
        self.schedule = Schedule(populations, self._entries, self._clock.dt_, steps, precision)

    def _add(self, runner: Any, action: Action) -> None:
        is_free = action.scope in ("each", "record states") and action.events is None
        if not is_free and self.every[runner.clock] > 1:
            raise UnsupportedError("its clock is not the fastest of the network")
        if action.events is not None and action.events.name != "_spikespace" and not is_free:
            raise UnsupportedError("it has an event other than spikes")
        if action.scope == "arrivals":
            self._add_pathway(runner, action)
        elif action.scope == "record states":
            self._add_traces(runner, action)
        elif action.scope.startswith("record"):
            if more := sorted(set(getattr(runner, "record_variables", ())) - {"i", "t"}):
                raise UnsupportedError(f"it records {more[0]} at each spike")
            self.monitors.append((runner, action, self._fired(runner.source), _part_of(runner.source)))
        elif action.scope == "sum":
            self._add_sum(runner, action)
        elif action.scope == "events":
            self._fired(runner.group)
            self._append("fired", runner, action, runner.group, action.code)
        elif action.events is None:
            self._append("each", runner, action, runner.group, action.code)
        else:
            self._add_firing(runner, action)

    def _add_firing(self, runner: Any, action: Action) -> None:
        self.firing[population := self._population(runner.group)] = action.events
        if action.scope == "generate":
            self.generators[population] = runner
            self._entries.append(Entry("given", population))
        else:
            self._append("threshold", runner, action, runner.group, action.code)
            self._append("fired", runner, action, runner.group, action.on_event)

    def _add_pathway(self, runner: Any, action: Action) -> None:
        source, synapses = self._fired(runner.source), runner.synapses
        delays = (np.asarray(runner.variables["delay"].get_value(), float) / self._clock.dt_ + 0.5).astype(
            int
        )
        due = [np.array(each, int) for each in runner.queue._full_state()[1]]
        if runner.prepost == "pre":
            delays = np.broadcast_to(delays, action.size())
            self._append("arrivals", runner, action, synapses, action.code, delays=delays, due=due)
            self.pathways.append((runner, source))
        elif delays.any() or any(map(len, due)):
            raise UnsupportedError("the spikes of its targets have a delay")
        else:
            self._append("fired", runner, action, synapses, action.code)

    def _add_sum(self, runner: Any, action: Action) -> None:
        self._append("each", runner, action, runner.group, action.code)
        adding, first = self._entries.pop(), action.parts["start"]
        total = f"own.{action.cells[action.parts['total']].variable.name}"
        clearing = Code((Assignment(total, ast.Constant(0.0), "real"),), {total: "real"})
        among = range(first, first + action.parts["n_targets"])
        self._entries += [Entry("each", adding.home, clearing, among=among), adding]

    def _add_traces(self, runner: Any, action: Action) -> None:
        watched = runner.variables["_indices"].get_value()
        if len(watched) and not 0 <= watched.min() <= watched.max() < len(runner.source):
            raise UnsupportedError("it records an index that does not exist")
        sampled, entries = watched + _part_of(runner.source).start, {}
        reading = [each for each in action.code.assignments if not each.target.startswith(f"{RECORD}.")]
        cells = {name: kind for name, kind in action.code.cells.items() if not name.startswith(f"{RECORD}.")}
        for each in action.code.assignments[len(reading) :]:
            code = Code((*reading, replace(each, target=SAMPLE)), cells, action.code.numbers)
            self._append("samples", runner, action, runner.source, code, sampled=sampled)
            entries[each.target.partition(".")[2]] = self._entries[-1]
        self.traces.append((runner, entries))

    def _population(self, group: Any) -> Population:
        whole = group.source if isinstance(group, Subgroup) else group
        if isinstance(whole, Synapses):
            raise UnsupportedError("it joins synapses and not neurons")
        if whole.name not in self._populations:
            first = sum(each.size for each in self._populations.values())
            self._populations[whole.name] = Population(whole.name, first, len(whole))
        return self._populations[whole.name]

    def _fired(self, group: Any) -> Population:
        """The population of a group whose spikes are read."""
        if (population := self._population(group)) not in self.firing:
            raise UnsupportedError(
                f"no threshold of {population.description} comes before it in the schedule"
            )
        return population

    def _owner(self, group: Any) -> Owner:
        if not isinstance(group, Synapses):
            return self._population(group)
        if group.name not in self._projections:
            source, target = self._population(group.source), self._population(group.target)
            pre, post = (group.variables[name].get_value() for name in _ENDS)
            self._projections[group.name] = Projection(group.name, source, target, pre + source.first, post)
        return self._projections[group.name]

    def _append(self, scope: Scope, runner: Any, action: Action, group: Any, code: Code, **more: Any) -> None:
        """Add the entry of some code that runs for a group, with its cells under our names."""
        owner, part = self._owner(group), _part_of(group)
        timed = {name: each for name, each in action.functions.items() if isinstance(each, TimedValues)}
        among = part if isinstance(group, Subgroup) else None
        entry = Entry(scope, owner, code, self.every[runner.clock], among, timed, **more)
        meanings, numbers = dict[str, ast.expr](), dict(code.numbers)
        used = {name for each in code.assignments for name in (each.target, *names_in(each.value))}
        for name in sorted(used & code.cells.keys()):
            cell = action.cells[name]
            if cell.variable in self._written:
                meanings[name] = ast.Name(self._changing(entry, action, name, part))
            elif clock := next((k for k in self.every if cell.variable in k.variables.values()), None):
                meanings[name] = self._time(cell.variable.name, clock, entry)
            elif cell.side == SHARED:
                numbers[name] = np.asarray(cell.variable.get_value()).item()
            else:
                # What stays as it is may be reached by any index, so each neuron or synapse gets a copy.
                values = _gathered(action, name, len(part))
                owner.values[key := f"{part.start} {name}"] = np.roll(
                    np.resize(values, owner.size), part.start
                )
                meanings[name] = ast.Name(f"own.{key}")
        self._entries += [replace(entry, code=_renamed(code, meanings, numbers))] if code else []

    def _changing(self, entry: Entry, action: Action, name: str, part: range) -> str:
        """Our name for a cell whose variable changes during the run."""
        cell = action.cells[name]
        index = action.cells.get(cell.side)
        side = OWN if cell.side == OWN and cell.offset == part.start else None
        if index is not None and index.side == OWN and index.variable.owner.name == entry.owner.description:
            side = _ENDS.get(index.variable.name)
        ours = f"{side}.{cell.variable.name}"
        if side is None or (variable := entry.variable(ours))[0].description != cell.variable.owner.name:
            kind = "shared" if cell.side == SHARED else "linked"
            raise UnsupportedError(f"its {kind} variable {cell.variable.name} changes during the run")
        variable[0].values[cell.variable.name], self.changing[variable] = (
            cell.variable.get_value(),
            cell.variable,
        )
        return ours

    def _time(self, name: str, clock: Any, entry: Entry) -> ast.expr:
        if name not in ("t", "timestep") or entry.every % self.every[clock]:
            raise UnsupportedError(f"it reads {name} of the clock {clock.name}")
        steps = ast.Call(ast.Name("timestep"), [ast.Name("t"), ast.Constant(float(clock.dt_))], [])
        return ast.Name("t") if name == "t" else steps


def _step_of(clock: Any) -> int:
    return int(clock.variables["timestep"].get_value().item())


def _fastest(clocks: list[Any]) -> Any:
    if listing := [clock.name for clock in clocks if "dt" not in clock.variables]:
        raise UnsupportedError(f"GeNN 5 cannot run the clock {listing[0]}: its steps are not evenly spaced.")
    return min(clocks, key=lambda clock: clock.dt_)


def _steps_between(clock: Any, fastest: Any) -> int:
    every = round(clock.dt_ / fastest.dt_)
    if abs(every * fastest.dt_ / clock.dt_ - 1) > 1e-12 or _step_of(clock) != -(-_step_of(fastest) // every):
        raise UnsupportedError(
            f"GeNN 5 cannot run the clock {clock.name}: it ticks between the steps of {fastest.name}."
        )
    return int(every)


def _part_of(group: Any) -> range:
    """The indices that a group has in the whole that it is a part of."""
    return range(group.start, group.stop) if isinstance(group, Subgroup) else range(len(group))


def _gathered(action: Action, name: str, size: int) -> np.ndarray:
    """The value of a cell for each of the neurons or synapses that an action runs for."""
    cell = action.cells[name]
    if cell.side in (OWN, SHARED):
        index = np.arange(size) * (cell.side == OWN)
    else:
        index = _gathered(action, cell.side, size)
    return cell.variable.get_value()[index + cell.offset]


def _renamed(code: Code, meanings: Mapping[str, ast.expr], numbers: dict[str, float]) -> Code:
    def changed(node: ast.expr) -> ast.expr:
        return meanings.get(node.id, node) if isinstance(node, ast.Name) else with_parts(node, changed)

    names = {old: new.id for old, new in meanings.items() if isinstance(new, ast.Name) and new.id != "t"}
    assignments = (
        replace(each, target=names.get(each.target, each.target), value=changed(each.value))
        for each in code.assignments
    )
    return Code(tuple(assignments), {new: code.cells[old] for old, new in names.items()}, numbers)
