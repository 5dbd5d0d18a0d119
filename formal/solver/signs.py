"""Holds a solution to the signs of the connections.

If a neuron fires in some windows, it must also fire with more excitation, less inhibition, or no spikes
of its own. Stating that for every two applications of a function would take quadratic space. So a solution
is searched for pairs that break the rule, and the rule is stated for those alone.
"""

from collections.abc import Iterator, Set
from typing import NamedTuple

from formal.solver.bounds import Deadline
from formal.solver.encoding import Application, Function
from formal.solver.terms import all_of, any_of, implies, negated


class _Point(NamedTuple):
    """The spikes in a neuron's windows, as bit masks."""

    exciting: int
    inhibiting: int
    unsigned: int
    own: int

    def is_below(self, other: "_Point") -> bool:
        return (
            not self.exciting & ~other.exciting
            and not other.inhibiting & ~self.inhibiting
            and self.unsigned == other.unsigned
            and other.own in (0, self.own)
        )


def broken_rules(function: Function, true: Set[str], deadline: Deadline) -> Iterator[str]:
    """Find where a solution goes against the signs of a function's slots.

    Parameters
    ----------
    function : Function
        The function, with all its applications.
    true : Set[str]
        The propositions that are true in the solution.
    deadline : Deadline
        When to stop.

    Yields
    ------
    str
        Propositions that all neurons with these signs satisfy, and this solution does not. If there are
        none, the solution extends to a neuron that obeys the signs in all windows.
    """
    if not any(function.signs):
        return
    firing: dict[_Point, Application] = {}
    silent: dict[_Point, Application] = {}
    for each in function.applications:
        deadline.check()
        (firing if each.fires in true else silent).setdefault(_point(each, function.signs, true), each)
    for high, application in silent.items():
        deadline.check()
        for low in firing:
            if low.is_below(high):
                yield _rule(firing[low], application, function.signs)


def _point(application: Application, signs: list[int], true: Set[str]) -> _Point:
    bits: dict[int, list[str]] = {1: [], -1: [], 0: []}
    for slot, sign in zip(application.inputs, signs, strict=True):
        bits[sign] += slot
    groups = (*bits.values(), application.own)
    return _Point(*(sum(1 << place for place, bit in enumerate(each) if bit in true) for each in groups))


def _rule(low: Application, high: Application, signs: list[int]) -> str:
    """If ``low`` fires and `_Point.is_below` holds, then ``high`` fires."""

    def ordered(lower: list[str], higher: list[str], sign: int) -> Iterator[str]:
        for one, other in zip(lower, higher, strict=True):
            if sign >= 0:
                yield implies(one, other)
            if sign <= 0:
                yield implies(other, one)

    inputs = (term for slot in zip(low.inputs, high.inputs, signs, strict=True) for term in ordered(*slot))
    own = any_of([all_of(ordered(low.own, high.own, 0)), negated(any_of(high.own))])
    return implies(all_of([low.fires, own, *inputs]), high.fires)
