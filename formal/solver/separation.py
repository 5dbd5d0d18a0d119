"""Definition 6, within bounds: a transformation that one wiring can effect and another cannot."""

from collections import Counter
from collections.abc import Mapping
from itertools import compress, product
from typing import NamedTuple

from brian2wiring.errors import TooLargeError
from formal.network import Feedforward, Recurrent
from formal.solver.bounds import Bounds, Deadline
from formal.solver.problem import Problem
from formal.solver.wiring import SolverWiring
from formal.times import Time
from formal.trains import Ensemble, Example, Train

#: The inputs times the steps at which each may fire. Every combination is tried.
MOST_INPUT_BITS = 12


class Separation(NamedTuple):
    """Examples that only the first wiring can reproduce, and the neurons with which it does."""

    examples: dict[str, Example]
    network: Feedforward | Recurrent
    #: Whether the other wiring can reproduce the rest when any one example is left out.
    minimal: bool


def every_input(order: int, steps: int, dt: Time) -> dict[str, Example]:
    """List the inputs whose spikes lie within some steps, apart from later copies of one another.

    Those with most spikes come first, and each has an empty output.
    """
    if order * steps > MOST_INPUT_BITS:
        raise TooLargeError(
            f"{order} inputs at {steps:,} steps make {order * steps:,} possible spikes, but the limit is "
            f"{MOST_INPUT_BITS}. Shorten the span, or give examples whose inputs are to be tried."
        )
    trains = [Train(compress((k * dt for k in range(steps)), bits)) for bits in product((0, 1), repeat=steps)]
    inputs = [each for each in map(Ensemble, product(trains, repeat=order)) if 0 in each.times]
    inputs.sort(key=lambda each: -sum(map(len, each)))
    return {str(number): Example(each, Train()) for number, each in enumerate(inputs, 1)}


def find_separation(
    wiring: SolverWiring,
    other: SolverWiring,
    inputs: Mapping[str, Example],
    bounds: Bounds,
    deadline: Deadline,
) -> Separation | None:
    """Go through the transformations of one wiring until the other cannot effect one.

    None means that ``other`` can do on these inputs all that ``wiring`` can.
    """
    if _is_part_of(wiring, other):
        return None
    candidates = Problem(wiring, inputs, bounds, deadline, varied=True)
    while candidates.solve([]):
        examples = {name: Example(inputs[name].inputs, train) for name, train in candidates.outputs().items()}
        imitation = Problem(other, examples, bounds, deadline)
        if not imitation.solve():
            network = candidates.network()
            names, minimal = imitation.conflict()
            return Separation({name: examples[name] for name in names}, network, minimal)
        candidates.exclude_outputs()
    return None


def _is_part_of(wiring: SolverWiring, other: SolverWiring) -> bool:
    """Whether ``other`` could use the same neurons and ignore its further lines. Shared types cannot."""
    return wiring.output == other.output and not other.types and Counter(wiring.lines) <= Counter(other.lines)
