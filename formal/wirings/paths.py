"""Definition 7: whether a wiring is path-plural, by one graph search for each input."""

from dataclasses import dataclass

import numpy as np

from brian2wiring.formats.messages import counted, listed, quoted
from brian2wiring.network.neurons import Selection
from brian2wiring.table import SynapseTable
from formal.wirings.graph import acyclic_flow, reached, route


@dataclass(frozen=True)
class Plurality:
    """True if the wiring is path-plural, and so cannot effect the transformation of Theorem 2."""

    inputs: tuple[str, ...]
    output: str
    #: The neurons, other than the output, that every input reaches and that reach the output.
    witnesses: tuple[str, ...]
    #: A path from each input through the first witness to the output.
    paths: tuple[tuple[str, ...], ...]
    #: The inputs with no path to the output.
    disconnected: tuple[str, ...]

    def __bool__(self) -> bool:
        return not self.witnesses

    def __str__(self) -> str:
        if self.disconnected:
            return (
                f"Path-plural, but only because no path leads from {listed(self.disconnected)} "
                f"to {quoted(self.output)}."
            )
        if self:
            limit = " No neurons can make it effect the transformation of Theorem 2." * (len(self.inputs) > 2)
            return (
                f"Path-plural: the {len(self.inputs)} inputs all meet only at {quoted(self.output)}.{limit}"
            )
        others = f" and at {counted(len(self.witnesses) - 1, 'other neuron')}" * (len(self.witnesses) > 1)
        heading = f"Not path-plural: paths from all inputs meet at {quoted(self.witnesses[0])}{others}."
        return "\n".join([heading, *("  " + " → ".join(path) for path in self.paths)])

    __repr__ = __str__


def path_plurality(
    table: SynapseTable, inputs: Selection | None = None, output: Selection | None = None
) -> Plurality:
    """Whether paths, one from each input to the output, can never all meet before it.

    Parameters
    ----------
    table : SynapseTable
        A wiring with no cycle between its inputs and its output.
    inputs : Selection or None
        The input neurons. By default those of that role, or else those that only send.
    output : Selection or None
        The output neuron. By default that of this role, or else the one that only receives.

    Returns
    -------
    Plurality
        True if the wiring is path-plural. Otherwise its ``witnesses`` are where the inputs meet.

    Examples
    --------
    >>> chain = SynapseTable.from_matrix([[0, 0, 1, 0], [0, 0, 1, 0], [0, 0, 0, 1], [0, 0, 0, 0]])
    >>> path_plurality(chain, ["0", "1"], "3").witnesses
    ('2',)
    """
    flow = acyclic_flow(table, inputs, output)
    graph, shared, disconnected = flow.graph(flow.relevant), np.ones(table.n_neurons, bool), []
    for source in flow.inputs:
        shared &= (downstream := reached(graph, source))
        if not downstream[flow.output]:
            disconnected.append(source)
    shared[flow.output] = False
    witnesses, paths = np.flatnonzero(shared & (not disconnected)), []
    if len(witnesses):
        onward = route(graph, witnesses[0], flow.output)[1:]
        paths = [flow.names(route(graph, source, witnesses[0]) + onward) for source in flow.inputs]
    names = flow.names
    return Plurality(
        names(flow.inputs), names([flow.output])[0], names(witnesses), tuple(paths), names(disconnected)
    )
