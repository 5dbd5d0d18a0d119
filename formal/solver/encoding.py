"""A wiring with unknown neurons as a problem for z3, on a grid of time.

Each neuron is an uninterpreted function of the bits in its two windows, and the axioms are stated at
every point where it is applied. The problem is written as SMT-LIB text, which z3 reads many times
faster than it builds terms from Python. Only numbers of ours stand in it, and no user's text.

A function has *slots*, each of which sees one window of spikes. A neuron with a function of its own has
one slot for each line. Where a type shares a function, the slots for equal synapses from one type of source
form a *group*, whose order does not matter, and a neuron with fewer such lines leaves some empty.
"""

from bisect import bisect_right
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from itertools import count
from typing import NamedTuple

from formal.solver.bounds import Bounds, Deadline
from formal.solver.terms import FALSE, TRUE, all_of, any_of, implies, negated
from formal.solver.wiring import Afferent, SolverWiring
from formal.trains import Ensemble, Train

#: For each step at which a spike is possible, the proposition that there is one.
Spikes = dict[int, str]


class Application(NamedTuple):
    """One neuron at one step of one example. ``inputs`` (by slot) and ``own`` are bits, by rising age."""

    fires: str
    inputs: list[list[str]]
    own: list[str]


@dataclass(frozen=True)
class Function:
    """The unknown function of one neuron or one type, with the sign and the group of each slot."""

    name: str
    signs: list[int]
    groups: list[int]
    applications: list[Application] = field(default_factory=list)


class Choices(NamedTuple):
    """A line's slot, and the delays that it may have, each with the proposition that it has that one."""

    line: Afferent
    delays: dict[int, str]
    slot: int


class Encoding:
    """Writes the problem, one command at a time."""

    def __init__(
        self, wiring: SolverWiring, bounds: Bounds, deadline: Deadline, write: Callable[[str], None]
    ) -> None:
        self._wiring, self._bounds, self._deadline, self._write = wiring, bounds, deadline, write
        self._numbers = count()
        #: The function of each neuron, and the choices of each of its lines.
        self.functions: dict[str, Function] = {}
        self.choices: dict[str, list[Choices]] = {}
        self._targets: dict[str, list[Afferent]] = defaultdict(list)
        for line in wiring.lines:
            self._targets[line.pre].append(line)
        sharing = defaultdict(list)
        for name in wiring.afferents:
            sharing[wiring.types.get(name, name)].append(name)
        for members in sharing.values():
            self._declare(members)

    def _variable(self) -> str:
        self._deadline.check()
        self._write(f"(declare-const b{(number := next(self._numbers))} Bool)")
        return f"b{number}"

    def _require(self, term: str) -> None:
        if term != TRUE:
            self._write(f"(assert {term})")

    def _named(self, term: str) -> str:
        """A constant or a variable that equals ``term``, so that its value can be read from a solution."""
        if not term.startswith("("):
            return term
        self._require(f"(= {(name := self._variable())} {term})")
        return name

    def _at_most_one(self, terms: list[str]) -> None:
        if len(terms) > 1:
            self._require(f"((_ at-most 1) {' '.join(terms)})")

    def _one_of(self, options: range) -> dict[int, str]:
        chosen = {option: self._variable() if len(options) > 1 else TRUE for option in options}
        self._require(any_of(chosen.values()))
        self._at_most_one(list(chosen.values()))
        return chosen

    def _declare(self, members: list[str]) -> None:
        """Declare the function that these neurons share, and the choices of their lines."""
        afferents, types = self._wiring.afferents, self._wiring.types
        slots: dict[tuple[object, int, int], int] = {}
        for name in members:
            self.choices[name], used = [], Counter[object]()
            for number, line in enumerate(afferents[name]):
                source = types.get(line.pre, number), line.strength
                slot = slots.setdefault((source, line.sign, used[source, line.sign]), len(slots))
                used[source, line.sign] += 1
                self.choices[name].append(Choices(line, self._one_of(line.delays), slot))
        groups = [slots[source, sign, 0] for source, sign, _ in slots]
        function = Function(f"f{next(self._numbers)}", [sign for _, sign, _ in slots], groups)
        bits = len(slots) * len(self._bounds.input_ages) + len(self._bounds.own_ages)
        self._write(f"(declare-fun {function.name} ({' '.join(['Bool'] * bits)}) Bool)")
        self.functions |= dict.fromkeys(members, function)

    def add_run(self, inputs: Ensemble) -> Spikes:
        """Run the network from rest on one input. Returns the spikes that the output may fire."""
        step, until = self._bounds.dt, self._bounds.until
        spikes: dict[str, Spikes] = defaultdict(dict)
        in_slot: dict[str, dict[int, list[str]]] = defaultdict(dict)
        # By Axioms 2 and 3 a neuron needs input to fire, so only the steps after a possible spike matter.
        pending: list[tuple[int, str]] = []
        scheduled: set[tuple[int, str]] = set()

        def _add_spike(name: str, sent: int, term: str) -> None:
            spikes[name][sent] = term
            for line in self._targets[name]:
                self._deadline.check()
                for now in range(
                    sent + line.delays.start + 1, sent + line.delays[-1] + self._bounds.input_ages.stop
                ):
                    if line.sign >= 0 and (now, line.post) not in scheduled:
                        scheduled.add((now, line.post))
                        heappush(pending, (now, line.post))

        for name, train in zip(self._wiring.inputs, inputs, strict=True):
            for time in train:
                _add_spike(name, time // step, TRUE)
        while pending and (until is None or pending[0][0] * step < until):
            now, name = heappop(pending)
            arrived = in_slot[name]
            for then in (now - age for age in self._bounds.input_ages):
                if then not in arrived:
                    arrived[then] = self._arrivals(name, then, spikes)
            by_age = (arrived[now - age] for age in self._bounds.input_ages)
            own = [spikes[name].get(now - age, FALSE) for age in self._bounds.own_ages]
            _add_spike(
                name, now, self._apply(self.functions[name], list(map(list, zip(*by_age, strict=True))), own)
            )
        return spikes[self._wiring.output]

    def _arrivals(self, name: str, now: int, spikes: dict[str, Spikes]) -> list[str]:
        """For each slot of a neuron, whether a spike arrives at this step."""
        arrives = [FALSE] * len(self.functions[name].signs)
        for line, delays, slot in self.choices[name]:
            ways = (
                all_of([chosen, spikes[line.pre].get(now - delay, FALSE)]) for delay, chosen in delays.items()
            )
            arrives[slot] = self._named(any_of(ways))
        return arrives

    def _apply(self, function: Function, inputs: list[list[str]], own: list[str]) -> str:
        """State the axioms at one point of a function, and return the proposition that it fires there."""
        received = " ".join(bit for slot in inputs for bit in slot)
        fires = self._named(f"({function.name} {received} {' '.join(own)})")
        function.applications.append(Application(fires, inputs, own))
        needs = [negated(bit) for bit in own[: self._bounds.refractory // self._bounds.dt - 1]]  # Axiom 1
        needs.append(f"({function.name} {received} {' '.join([FALSE] * len(own))})")  # Axiom 2
        raising = (slot for slot, sign in zip(inputs, function.signs, strict=True) if sign >= 0)
        needs.append(any_of(bit for slot in raising for bit in slot))  # Axiom 3
        self._require(implies(fires, all_of(needs)))
        return fires

    def add_demand(self, possible: Spikes, wanted: Train) -> str:
        """A variable that, if true, makes the output fire ``wanted``, within the tolerance, and no more."""
        demand = self._variable()
        for condition in self._conditions(possible, wanted):
            self._deadline.check()
            self._require(implies(demand, condition))
        return demand

    def _conditions(self, possible: Spikes, wanted: Train) -> Iterator[str]:
        """Spikes match in order, so the count so far lies between those that are due and those allowed."""
        step, tolerance = self._bounds.dt, self._bounds.output_tolerance
        earliest = [-((tolerance - time) // step) for time in wanted]
        latest = [(time + tolerance) // step for time in wanted]
        # The output has fired at least ``due`` spikes, and ``at_least[k]`` says whether it has fired k.
        due, at_least = 0, dict[int, str]()
        for now in sorted({*possible, *latest}):
            allowed, fires = bisect_right(earliest, now), possible.get(now, FALSE)
            before = at_least | {due: TRUE}
            at_least = {
                k: any_of([before.get(k, FALSE), all_of([before.get(k - 1, FALSE), fires])])
                for k in range(due + 1, max(allowed, due) + 2)
            }
            yield negated(at_least.pop(max(allowed, due) + 1))
            for k in range(due + 1, (due := bisect_right(latest, now)) + 1):
                yield at_least.pop(k, FALSE)
            at_least = {k: self._named(term) for k, term in at_least.items()}
