"""The answer of `can_compute`, with all that it rests on."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from brian2wiring.formats.messages import counted, listed, quoted
from formal.network import Feedforward, Recurrent
from formal.solver.bounds import Bounds
from formal.solver.wiring import Connection, Knowledge, SolverWiring
from formal.times import Time, shown
from formal.trains import Example


@dataclass(frozen=True)
class Verdict:
    """``answer`` is ``"yes"``, ``"no"`` or ``"unknown"``, for this grid and these windows, in ms."""

    answer: str
    dt: Time
    input_window: Time
    output_window: Time
    refractory: Time
    #: With "yes": neurons that do it.
    network: Feedforward | Recurrent | None = None
    #: With "no": the names of examples that cannot all be met.
    conflict: tuple[str, ...] = ()
    #: Whether the conflict ends when any one of them is left out. False only if time ran out.
    minimal: bool = True
    #: All that the verdict takes for granted, one sentence each.
    assumptions: tuple[str, ...] = ()
    #: How the wiring that the solver got differs from the one that was given, one sentence each.
    changes: tuple[str, ...] = ()
    #: The time before which the output was judged, or None if it was judged for ever.
    until: Time | None = None
    #: With ``shortest_memory``: the shortest input window, and the shortest output window that goes with it.
    shortest_memory: tuple[Time, Time] | None = None
    #: With ``lesions``: the connections ``(pre, post)`` without any one of which the answer is "no".
    essential: tuple[Connection, ...] | None = None
    #: With ``lesions``: one set of connections that is enough, and from which none can be removed.
    sufficient: tuple[Connection, ...] | None = None
    #: With ``versus``: examples that only the first wiring can reproduce. Empty unless the answer is "yes".
    transformation: Mapping[str, Example] | None = None
    #: Whether time ran out after a "yes", before ``shortest_memory`` or ``essential`` was found.
    unfinished: bool = False

    def __bool__(self) -> bool:
        return self.answer == "yes"

    def __str__(self) -> str:
        lines = [self._finding(), *self._needs()]
        for heading, sentences in (("Assumed", self.assumptions), ("Changed in the wiring", self.changes)):
            lines += [f"{heading}:", *(f"  {each}" for each in sentences)] if sentences else []
        return "\n".join(lines)

    __repr__ = __str__

    def _finding(self) -> str:
        if self.answer == "unknown":
            return "Unknown: the solver ran out of time. Allow more, or shorten the examples or windows."
        if self.transformation:
            heading = "Yes: this wiring can effect a transformation that the other cannot (times in ms)."
            return "\n".join([heading, *(f"  {self._shown(each)}" for each in self.transformation.values())])
        if self.transformation is not None:
            return "No: on these inputs, the other wiring can do whatever this one can."
        if self.answer == "yes":
            return "Yes: there are neurons that make this wiring reproduce every example."
        if len(self.conflict) == 1:
            return f"No: no neurons make this wiring reproduce the example {listed(self.conflict)}."
        rest = "Without any one of them, the rest can be met." if self.minimal else "Fewer may conflict."
        names = listed(self.conflict, 30)
        return f"No: no neurons make this wiring reproduce the examples {names} together. {rest}"

    def _shown(self, example: Example) -> str:
        names = [*self.network.inputs, self.network.output] if self.network else []
        trains = zip(names, example.inputs.join(example.output), strict=False)
        *inputs, output = (
            f"{name} [{', '.join(f'{float(time):g}' for time in train)}]" for name, train in trains
        )
        return f"{', '.join(inputs)} → {output}"

    def _needs(self) -> list[str]:
        lines = []
        if self.shortest_memory:
            lines.append(
                "The shortest input window that is enough is {}, with an output window of {}.".format(
                    *map(shown, self.shortest_memory)
                )
            )
        if self.essential is not None:
            lines.append(f"It cannot do without: {_arrows(self.essential) or 'no single connection'}.")
        if self.sufficient is not None:
            lines.append(f"One set that is enough: {_arrows(self.sufficient) or 'no connection at all'}.")
        if self.unfinished:
            lines.append("Time ran out before the memory or the connections that it needs were found.")
        return lines


def _arrows(connections: Sequence[Connection]) -> str:
    return ", ".join(f"{pre} → {post}" for pre, post in connections)


def assumptions(wiring: SolverWiring, known: Knowledge, bounds: Bounds) -> list[str]:
    """State what a verdict takes for granted."""
    within = f", each to within {shown(bounds.output_tolerance)}" if bounds.output_tolerance else ""
    judged = (
        "for ever" if bounds.until is None else f"until {shown(bounds.until)}, and is not judged from then on"
    )
    return [
        f"This is for spikes on a grid of {shown(bounds.dt)}, an input window of "
        f"{shown(bounds.input_window)}, an output window of {shown(bounds.output_window)} and a "
        f"refractory period of {shown(bounds.refractory)}.",
        f"Neurons obey the three axioms, have no noise and start at rest. "
        f"Only {listed(wiring.inputs)} drive them.",
        f"{quoted(wiring.output)} fires the spikes listed{within}. Otherwise it is silent {judged}.",
        _delays(wiring, known, bounds.dt),
        _signs(wiring),
        "Neurons of one type share a function, which cannot tell apart equal synapses from one type."
        if wiring.types
        else "Each neuron has a function of its own.",
    ]


def _delays(wiring: SolverWiring, known: Knowledge, dt: Time) -> str:
    shortest = shown(dt * min(line.delays[0] for line in wiring.lines))
    longest = shown(dt * max(line.delays[-1] for line in wiring.lines))
    span = f"all {shortest}" if shortest == longest else f"from {shortest} to {longest}"
    if known.delay_range:
        return f"Each synapse has any one delay on the grid, {span}."
    if known.delay_tolerance:
        return f"Each synapse has any one delay within {shown(known.delay_tolerance)} of the table's."
    return f"The delays are exactly those of the table, {span}."


def _signs(wiring: SolverWiring) -> str:
    signs = np.array(list({(line.pre, line.post): line.sign for line in wiring.lines}.values()))
    if not signs.any():
        return "Any connection may excite, inhibit or both, at any strength."
    return (
        f"Of {counted(len(signs), 'connection')}, {np.sum(signs > 0):,} can only excite and "
        f"{np.sum(signs < 0):,} can only inhibit, at any strength."
    )
