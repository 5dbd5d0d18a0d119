"""Pauses the engine where a waveform changes or variables are sampled."""

from __future__ import annotations

from itertools import pairwise

import numpy as np

from brian2wiring.backends.engine.planning import Executable
from brian2wiring.backends.engine.stepping import Report, Stepper
from brian2wiring.backends.engine.variables import Reading, Setting
from brian2wiring.lowering.timing import InputSteps
from brian2wiring.running.tracer import Tracer
from brian2wiring.support.arrays import IntArray


class Pauses:
    """Advances a stepper from one pause to the next."""

    def __init__(self, stepper: Stepper, executable: Executable) -> None:
        self._stepper, self._executable, self._set = stepper, executable, Setting(executable.layout)

    def advance(
        self,
        schedule: InputSteps,
        report: Report | None = None,
        goes_on: bool = True,
        tracer: Tracer | None = None,
    ) -> IntArray:
        """As `Stepper.advance`. A tracer needs a run from the start."""
        stepper, now = self._stepper, self._stepper.now
        if tracer is None and not len(self._set.steps):
            return stepper.advance(schedule, report, goes_on)
        changes = self._set.steps[slice(*self._set.steps.searchsorted([now, now + schedule.n_steps]))] - now
        samples = np.arange(0, schedule.n_steps, tracer.every) if tracer else changes
        readings = self._readings(tracer) if tracer else {}
        # No step is taken, but the states get their starting values.
        found = [stepper.advance(schedule.between(0, 0))]
        for start, stop in pairwise(np.union1d(changes, [0, *samples, schedule.n_steps]).tolist()):
            for variable, parts in readings.items() if tracer and start % tracer.every == 0 else ():
                assert tracer is not None
                values = np.empty((schedule.n_trials, len(tracer.needed), 1))
                for places, read in parts:
                    values[:, places, 0] = read(stepper.states, start)
                tracer.take(variable, values, sample=start // tracer.every)
            self._set(stepper.states, now + start)
            found.append(stepper.advance(schedule.between(start, stop)))
            if report:
                report(stop / schedule.n_steps)
        spikes = np.concatenate(found, axis=1)
        return spikes[:, np.argsort(spikes[0], kind="stable")]

    def _readings(self, tracer: Tracer) -> dict[str, list[tuple[IntArray, Reading]]]:
        """For each variable and group, its places among the needed neurons, and what reads those."""
        executable, grouping = self._executable, self._executable.program.grouping
        group_of, index = grouping.group_of[tracer.needed], grouping.index_in_group[tracer.needed]
        owns = {grouping.groups[place]: np.flatnonzero(group_of == place) for place in np.unique(group_of)}
        return {
            variable: [
                (own, Reading(executable.layout, executable.n_parts, group, variable, index[own]))
                for group, own in owns.items()
            ]
            for variable in tracer.variables
        }
