"""Holds a solution to the signs of the connections, and to the likeness of inputs from one type.

If a neuron fires in some windows, it must also fire with more excitation, less inhibition, no spikes of its
own, or interchangeable inputs in another order. Stating that for every two applications of a function would
take quadratic space. So a solution is searched for pairs that break the rule, and the rule is stated for
those alone.
"""

from collections import defaultdict
from collections.abc import Iterator, Set
from typing import NamedTuple

from formal.neurons.tables import order_above
from formal.solver.bounds import Deadline
from formal.solver.encoding import Application, Function
from formal.solver.terms import all_of, any_of, implies, negated


class _Point(NamedTuple):
    """The spikes in a neuron's windows, as bit masks: of each slot, and of its own."""

    inputs: tuple[int, ...]
    own: int
    #: The windows of the slots without a sign, in no order. Two points that differ here are not compared.
    unsigned: tuple[tuple[int, int], ...]


def broken_rules(function: Function, true: Set[str], deadline: Deadline) -> Iterator[str]:
    """Propositions that every lawful function satisfies, and the solution (its ``true`` variables) breaks.

    If there are none, the solution extends to a function that obeys the signs and the groups in all windows.
    """
    signs, groups = function.signs, function.groups
    if not any(signs) and len(set(groups)) == len(groups):
        return
    firing: dict[object, dict[_Point, Application]] = defaultdict(dict)
    silent: dict[_Point, Application] = {}
    for each in function.applications:
        deadline.check()
        point = _point(each, function, true)
        (firing[point.unsigned] if each.fires in true else silent).setdefault(point, each)
    for high, application in silent.items():
        for low, fired in firing[high.unsigned].items():
            deadline.check()
            if high.own in (0, low.own) and (order := order_above(low.inputs, high.inputs, signs, groups)):
                yield _rule(fired, application._replace(inputs=[application.inputs[k] for k in order]), signs)


def _point(application: Application, function: Function, true: Set[str]) -> _Point:
    windows = (*application.inputs, application.own)
    *inputs, own = (sum(1 << age for age, bit in enumerate(each) if bit in true) for each in windows)
    slots = zip(function.groups, inputs, function.signs, strict=True)
    return _Point(tuple(inputs), own, tuple(sorted((group, mask) for group, mask, sign in slots if not sign)))


def _rule(low: Application, high: Application, signs: list[int]) -> str:
    """If ``low`` fires and each window of ``high`` drives at least as much, then ``high`` fires."""

    def ordered(lower: list[str], higher: list[str], sign: int) -> Iterator[str]:
        for one, other in zip(lower, higher, strict=True):
            if sign >= 0:
                yield implies(one, other)
            if sign <= 0:
                yield implies(other, one)

    inputs = (term for slot in zip(low.inputs, high.inputs, signs, strict=True) for term in ordered(*slot))
    own = any_of([all_of(ordered(low.own, high.own, 0)), negated(any_of(high.own))])
    return implies(all_of([low.fires, own, *inputs]), high.fires)
