"""What a wiring that can reproduce some examples needs for it: how much memory, and which connections."""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from formal.solver.bounds import Bounds, Deadline
from formal.solver.problem import Problem
from formal.solver.wiring import Connection, SolverWiring
from formal.times import Time, exact
from formal.trains import Example


class Needs:
    """Questions to a wiring for which the verdict is "yes". Each raises `OutOfTimeError` at the deadline."""

    def __init__(
        self, wiring: SolverWiring, examples: Mapping[str, Example], bounds: Bounds, deadline: Deadline
    ) -> None:
        self._wiring, self._examples, self._bounds, self._deadline = wiring, examples, bounds, deadline

    def _can(self, wiring: SolverWiring, bounds: Bounds) -> bool:
        return Problem(wiring, self._examples, bounds, self._deadline).solve()

    def shortest_memory(self) -> tuple[Time, Time]:
        """Find the shortest windows by bisection, which is right because a neuron may ignore what it sees.

        The result is the shortest input window that is enough, and the shortest output window that goes with
        it, in ms.
        """
        bounds = self._shortened(self._bounds, "input_window", 2 * self._bounds.dt)
        bounds = self._shortened(bounds, "output_window", bounds.refractory)
        return bounds.input_window, bounds.output_window

    def _shortened(self, bounds: Bounds, window: str, least: Time) -> Bounds:
        lengths = range(least // bounds.dt, getattr(bounds, window) // bounds.dt + 1)

        def having(steps: int) -> Bounds:
            return replace(bounds, **{window: exact(steps * bounds.dt)})

        return having(
            lengths[bisect_left(lengths[:-1], True, key=lambda n: self._can(self._wiring, having(n)))]
        )

    def sufficient(self) -> tuple[Connection, ...]:
        """Find connections that are enough by themselves, by removing ever smaller groups of the others.

        No single connection can be removed from the result.
        """
        wiring = self._wiring
        size = max(len(wiring.connections) // 2, 1)
        while True:
            before = wiring.connections
            for start in range(0, len(before), size):
                smaller = wiring.without(before[start : start + size])
                if smaller.connections != wiring.connections and self._can(smaller, self._bounds):
                    wiring = smaller
            # Where types share a function, one removal can make another possible.
            if size == 1 and (not wiring.types or wiring.connections == before):
                return wiring.connections
            size = max(size // 2, 1)

    def essential(self, sufficient: Sequence[Connection]) -> Iterator[Connection]:
        """Try the lesion of each connection that could matter.

        Neurons could ignore any that is not among the ``sufficient``, unless types share a function.
        """
        for connection in self._wiring.connections if self._wiring.types else sufficient:
            if not self._can(self._wiring.without([connection]), self._bounds):
                yield connection
