"""The columns that projections share, so that a large table is lowered without a copy."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.kernels import kernel_without_allocation

#: Stands for a delay where a projection has rows of any.
ANY_DELAY = -1
#: With more delays than this between two groups, one projection with a delay for each synapse is faster.
MOST_SHARED_DELAYS = 4
# The columns of a survey: the number of rows, the longest delay, and the delays that were met first.
_COUNT, _LONGEST, _N_DELAYS, _DELAYS = range(4)
# A shorter column that holds one value for all is written out, so that kernels are compiled for one layout.
_MOST_ROWS_COPIED = 10_000_000


class PairColumns(NamedTuple):
    """Read-only columns, alike in type and order for every table, so that a kernel is compiled once."""

    pre: IntArray
    post: IntArray
    multiplicity: IntArray
    #: That of one synapse, in multiples of its projection's unit.
    weight: FloatArray
    delay_ms: FloatArray
    #: The number of each row's synapse model, with 0 for static. It is empty if all are static.
    model: IntArray
    #: Which of the rows of weight 0 inhibit. It is empty if none does.
    inhibits_at_zero: BoolArray

    @classmethod
    def of(cls, *columns: Any, model: IntArray | None, inhibits_at_zero: BoolArray | None) -> "PairColumns":
        """From the first five columns, and the last two or None."""
        model = np.zeros(0, np.int32) if model is None else model
        inhibits_at_zero = np.zeros(0, bool) if inhibits_at_zero is None else inhibits_at_zero
        return cls._make(map(_plain, (*columns, model, inhibits_at_zero)))


def _plain(column: Any) -> Any:
    view = (np.ascontiguousarray(column) if len(column) <= _MOST_ROWS_COPIED else column).view()
    view.flags.writeable = False
    return view


class Kind(NamedTuple):
    """The rows that share a model, two groups and, where that changes their code, a sign."""

    number: int
    model: int
    source: int
    target: int
    inhibits: bool
    size: int
    #: In time steps. The different delays are listed only up to one more than `MOST_SHARED_DELAYS`.
    longest: int
    delays: list[int]


@dataclass(frozen=True, eq=False)
class PairList:
    """Pairs of neurons, each of which belongs to one projection."""

    columns: PairColumns
    n_models: int
    group_of: IntArray
    #: For each group, whether inhibition runs other code there than excitation.
    two_receptors: BoolArray
    dt_ms: float

    @cached_property
    def _survey(self) -> tuple[IntArray, bool]:
        return self._surveyed(np.zeros(0, np.int32))

    def _surveyed(self, kinds: IntArray) -> tuple[IntArray, bool]:
        shape = 2 * self.n_models * len(self.two_receptors) ** 2, _DELAYS + MOST_SHARED_DELAYS + 1
        survey = np.zeros(shape, np.int64)
        return survey, _survey(
            tuple(self.columns), self.group_of, self.two_receptors, self.dt_ms, survey, kinds
        )

    def present_kinds(self) -> list[Kind]:
        """The kinds that have any row."""
        survey, kinds = self._survey[0], []
        for number in np.flatnonzero(survey[:, _COUNT]).tolist():
            rest, inhibits = divmod(number, 2)
            rest, target = divmod(rest, len(self.two_receptors))
            model, source = divmod(rest, len(self.two_receptors))
            size, longest, n_delays, *delays = survey[number].tolist()
            kinds.append(
                Kind(number, model, source, target, bool(inhibits), size, longest, delays[:n_delays])
            )
        return kinds

    @cached_property
    def kinds(self) -> IntArray:
        """The number of each row's `Kind`."""
        self._surveyed(kinds := np.empty(len(self.columns.pre), np.int32))
        return kinds

    @cached_property
    def by_source(self) -> tuple[IntArray, IntArray]:
        """The rows in order of source, or none if they are in that order, and where each source's begin."""
        pre, order = self.columns.pre, np.zeros(0, np.int64)
        if not self._survey[1]:
            pre = pre[order := np.argsort(pre, kind="stable")]
        return order, pre.searchsorted(np.arange(len(self.group_of) + 1, dtype=np.int32))


@kernel_without_allocation
def _survey(
    columns: tuple[Any, ...],
    group_of: IntArray,
    two_receptors: Any,
    dt_ms: float,
    survey: IntArray,
    kinds: IntArray,
) -> bool:
    """Fill the survey of each kind, and ``kinds`` unless it is empty. Are the rows in order of source?"""
    pre, post, _, weight, delay_ms, models, at_zero = columns
    n_groups, is_sorted = len(two_receptors), True
    for row in range(len(pre)):
        is_sorted &= pre[row] >= pre[max(row - 1, 0)]
        model = models[row] if len(models) else 0
        source, target = group_of[np.uint32(pre[row])], np.uint32(group_of[np.uint32(post[row])])
        inhibits = (weight[row] < 0) | (len(at_zero) > 0 and at_zero[row])
        inhibits &= two_receptors[target] | (model > 0)
        kind = np.uint64(((model * n_groups + source) * n_groups + target) * 2 + inhibits)
        # Rounded as by `timing.delay_steps`.
        delay, known = int(delay_ms[row] * 1e-3 / (dt_ms * 1e-3) + 0.5), survey[kind, _N_DELAYS]
        survey[kind, _COUNT] += 1
        if delay > survey[kind, _LONGEST]:
            survey[kind, _LONGEST] = delay
        if known <= MOST_SHARED_DELAYS:
            is_new = True
            for place in range(known):
                is_new &= survey[kind, _DELAYS + place] != delay
            if is_new:
                survey[kind, _DELAYS + known], survey[kind, _N_DELAYS] = delay, known + 1
        if len(kinds):
            kinds[row] = kind
    return is_sorted
