"""One wiring and its examples in z3, and the neurons that a solution stands for."""

import re
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain, combinations, product

import z3

from brian2wiring.errors import TooLargeError
from formal.network import Feedforward, Recurrent
from formal.neurons.neuron import AxiomaticNeuron, Windows
from formal.neurons.tables import LENGTHS, lookup_neuron
from formal.solver.bounds import Bounds, Deadline, OutOfTimeError
from formal.solver.encoding import Encoding, Function
from formal.solver.signs import broken_rules
from formal.solver.terms import TRUE, any_of, negated
from formal.solver.wiring import SolverWiring
from formal.trains import Ages, Example, Train

# z3 cannot be interrupted while it reads, so it gets the text in pieces of this many characters.
_PIECE = 200_000
_MOST_MEGABYTES = 2_000
_TRUE_VARIABLE = re.compile(r"\(define-fun (b\d+) \(\) Bool\s+true\)")


class Problem:
    """The search for neurons with which a wiring reproduces some or all of its examples.

    Every method raises `OutOfTimeError` once the deadline has passed. With ``varied``, z3 guesses at
    random, so that one solution differs much from the next.
    """

    def __init__(
        self,
        wiring: SolverWiring,
        examples: Mapping[str, Example],
        bounds: Bounds,
        deadline: Deadline,
        varied: bool = False,
    ) -> None:
        self._wiring, self._bounds, self._deadline = wiring, bounds, deadline
        self._solver = z3.SimpleSolver(ctx=z3.Context())
        self._solver.set(max_memory=_MOST_MEGABYTES)
        if varied:
            self._solver.set(phase_selection=5)
        self._unread: list[str] = []
        self._unread_size = 0
        self._true: set[str] = set()
        self._encoding = encoding = Encoding(wiring, bounds, deadline, self._write)
        self._outputs = {name: encoding.add_run(each.inputs) for name, each in examples.items()}
        self._demands = {
            name: encoding.add_demand(self._outputs[name], examples[name].output) for name in examples
        }

    def _write(self, command: str) -> None:
        self._unread.append(command)
        self._unread_size += len(command)
        if self._unread_size > _PIECE:
            self._hand_over()

    def _hand_over(self) -> None:
        self._deadline.check()
        self._solver.from_string("\n".join(self._unread))
        self._unread, self._unread_size = [], 0

    def solve(self, names: Iterable[str] | None = None) -> bool:
        """Whether some neurons reproduce the examples of these names, by default all.

        If so, `network` and `outputs` describe the solution. If not, `conflict` can be called.
        """
        chosen = self._demands if names is None else names
        demands = [z3.Bool(self._demands[name], self._solver.ctx) for name in chosen]
        functions = {each.name: each for each in self._encoding.functions.values()}.values()
        while self._is_satisfiable(demands):
            self._true = {TRUE, *_TRUE_VARIABLE.findall(self._solver.model().sexpr())}
            rules = [rule for each in functions for rule in broken_rules(each, self._true, self._deadline)]
            if not rules:
                return True
            for rule in rules:
                self._write(f"(assert {rule})")
        return False

    def _is_satisfiable(self, demands: list[z3.BoolRef]) -> bool:
        self._hand_over()
        self._solver.set(timeout=min(int(1000 * self._deadline.check()) + 1, 2**31))
        if (result := self._solver.check(*demands)) != z3.unknown:
            return result == z3.sat
        if "memory" in self._solver.reason_unknown():
            raise TooLargeError(
                f"The solver has reached its limit of {_MOST_MEGABYTES:,} MB. Keep fewer neurons, or shorten "
                "the examples or the windows."
            )
        raise OutOfTimeError

    def conflict(self) -> tuple[tuple[str, ...], bool]:
        """Find few examples that cannot all be met, after `solve` has returned False.

        With their names comes whether the conflict ends without any one, which is False only if time ran out.
        """
        core = {str(each) for each in self._solver.unsat_core()}
        conflict = tuple(name for name, demand in self._demands.items() if demand in core)
        try:
            for name in conflict:
                if (rest := tuple(each for each in conflict if each != name)) and not self.solve(rest):
                    conflict = rest
        except OutOfTimeError:
            return conflict, False
        return conflict, True

    def outputs(self) -> dict[str, Train]:
        """Read what the output fires in the last solution."""
        return {
            name: Train(now * self._bounds.dt for now, fires in possible.items() if fires in self._true)
            for name, possible in self._outputs.items()
        }

    def exclude_outputs(self) -> None:
        """Demand that later solutions differ from the last in some spike of the output."""
        terms = (fires for possible in self._outputs.values() for fires in possible.values())
        self._write(f"(assert {any_of(negated(each) if each in self._true else each for each in terms)})")

    def network(self) -> Feedforward | Recurrent:
        """Make the neurons of the last solution."""
        wiring, bounds, choices = self._wiring, self._bounds, self._encoding.choices
        neurons = {name: self._neuron(name) for name in choices}
        synapses = [
            (each.line.pre, name, self._chosen(each.delays) * bounds.dt)
            for name in choices
            for each in choices[name]
        ]
        if wiring.has_cycle and bounds.until is not None:
            return Recurrent(wiring.inputs, neurons, synapses, wiring.output, until=bounds.until)
        return Feedforward(wiring.inputs, neurons, synapses, wiring.output)

    def _chosen(self, options: dict[int, str]) -> int:
        return next(option for option, term in options.items() if term in self._true)

    def _ages(self, bits: list[str]) -> Ages:
        return tuple(self._bounds.dt * age for age, bit in enumerate(bits, 1) if bit in self._true)

    def _neuron(self, name: str) -> AxiomaticNeuron:
        """A neuron's function, on those of its slots that the neuron has a line for."""
        function, choices = self._encoding.functions[name], self._encoding.choices[name]
        slots = [each.slot for each in choices]
        firing = [
            Windows(inputs, self._ages(each.own))
            for each in function.applications
            if each.fires in self._true
            for inputs in _on_slots([self._ages(bits) for bits in each.inputs], function, slots)
        ]
        lengths = {key: getattr(self._bounds, key) for key in LENGTHS}
        signs, groups = ([each[slot] for slot in slots] for each in (function.signs, function.groups))
        return lookup_neuron(firing, len(slots), self._bounds.dt, lengths, signs, groups)


def _on_slots(windows: list[Ages], function: Function, slots: list[int]) -> Iterator[tuple[Ages, ...]]:
    """The ways in which a neuron that has only some slots fires, if the function fires in these windows."""
    ways, places = [], []
    for group in dict.fromkeys(function.groups):
        own = [slot for slot in slots if function.groups[slot] == group]
        seen = [ages for ages, each in zip(windows, function.groups, strict=True) if ages and each == group]
        # Too few slots of inhibition are no obstacle: with less of it, the neuron fires all the more.
        if len(seen) > len(own) and function.signs[group] >= 0:
            return
        ways.append(set(combinations(sorted(seen) + [()] * (len(own) - len(seen)), len(own))))
        places += own
    for way in product(*ways):
        by_slot = dict(zip(places, chain(*way), strict=True))
        yield tuple(by_slot[slot] for slot in slots)
