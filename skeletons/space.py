"""The map between a skeleton and the vector that a strategy moves."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from brian2wiring import InputError
from brian2wiring.errors import suggestion
from brian2wiring.support.arrays import BoolArray, FloatArray, IntArray
from brian2wiring.support.quantities import check_moderate, magnitudes
from skeletons.description.parts import RECURRENT
from skeletons.description.skeleton import Skeleton
from skeletons.parameters import EDGE, KINDS, checked_free, from_logit, parameters_of, to_logit
from skeletons.sampling.drafts import Draft
from skeletons.sampling.laws import PairLaws, weight_of_each_type
from skeletons.sampling.placement import Census
from skeletons.sampling.scaling import at_its_size
from skeletons.sampling.space import Space

_LARGEST_SAMPLE_OF_NEURONS = 400
#: Under the rule "at least one", a chance of 1 would mean endless synapses.
_NEARLY_CERTAIN = 0.99

#: For patterns of parameter names, the lowest and the highest value. Either may be None.
Limits = Mapping[str, tuple[Any, Any]]


class SearchSpace:
    """Skeletons around ``start``, with parameters named as in its file.

    The names are ``probabilities.E1.I2``, ``prevalences.E1``, ``weights.input``, ``sigma`` and
    ``positions.out1``. A pattern is a name, its beginning (``weights``), or holds wildcards
    (``probabilities.in*.I?``). ``frozen`` parameters keep their value, ``masked`` probabilities are 0,
    and the parameters of each group in ``tied`` stay equal. Where σ differs among pairs of types, all
    are scaled together. A σ or a weight that a projection gives stays as it is.

    ``free`` gives each pair of types parameters of its own: ``offsets.E1.I2.x`` and ``.y``, ``delays.E1.I2``,
    ``weights.E1.I2`` in place of the three weights, and ``sigmas.E1.I2`` in place of ``sigma``. With the last
    comes ``elongations.E1.I2``: σ is multiplied by it along x, and divided by it along y.

    Weights, σ and prevalences each scale the drive of many connections at once, so that a step in one
    would undo what the probabilities have learned. With ``keep_drive``, the free probabilities are
    therefore shifted to keep each type's drive, and those three are left to decide how noisy and how
    local the wiring is. That does not suit probabilities near 1, which leave no room to raise a drive.

    Parameters
    ----------
    start : Skeleton
        The origin of the space. If it has a scale, the space holds skeletons of that size.
    frozen : sequence of str, default ()
        Patterns of the parameters that keep their value.
    masked : sequence of str, default ()
        Patterns of the probabilities that are 0.
    tied : sequence of sequences of str, default ()
        Groups of parameters that stay equal.
    keep_drive : bool, default True
        Whether probabilities make up for a change of weights, σ or prevalences.
    limits : mapping, optional
        For patterns of parameters, the lowest and the highest value, as quantities. Either may be None.
        An offset is also no longer than the larger of its bounds.
    free : sequence of str, default ()
        Some of ``"sigmas"``, ``"offsets"``, ``"weights"`` and ``"delays"``.

    Raises
    ------
    InputError
        If a pattern names no parameter, or nothing is left to search.
    """

    def __init__(
        self,
        start: Skeleton,
        frozen: Sequence[str] = (),
        masked: Sequence[str] = (),
        tied: Sequence[Sequence[str]] = (),
        keep_drive: bool = True,
        limits: Limits | None = None,
        free: Sequence[str] = (),
    ) -> None:
        self.start = start = at_its_size(start)
        self.free, self.laws, self._keep_drive = checked_free(free), PairLaws.of(start), keep_drive
        self.parameters = parts = parameters_of(start, self.laws, self.free)
        self.names = [name for part in parts.values() for name in part.names]
        kinds = np.array([kind for kind, part in parts.items() for _ in part.names])
        self._part = {kind: _span(kinds == kind) for kind in parts}
        self._values = np.concatenate([part.values for part in parts.values()])
        self._is_masked = self._matching(masked)
        if (kinds[self._is_masked] != "probabilities").any():
            raise InputError(
                "Only probabilities can be masked. Freeze a weight, a prevalence or sigma instead."
            )
        fixed = self._matching(frozen) | self._is_masked
        fixed[self._part["probabilities"]] |= ~self.laws.takes_probability[start.allowed]
        self._free, self._coordinate = self._coordinates(fixed, tied, kinds)
        if not self._free.any():
            raise InputError("Every parameter is frozen or masked, so there is nothing to search.")
        self._members = np.bincount(self._coordinate)
        self._unit = self._per_coordinate(np.array([KINDS[kind].step for kind in kinds]))
        reach, is_logit = np.array([KINDS[kind].reach for kind in kinds]), kinds == "probabilities"
        lowest = np.where(kinds == "delays", 0, self._values - reach)
        #: The vector of ``start``, and the box that keeps a vector where it still makes a difference.
        self.origin = self._per_coordinate(self._values) / self._unit
        self.bounds = (
            self._per_coordinate(np.where(is_logit, -EDGE, lowest)) / self._unit,
            self._per_coordinate(np.where(is_logit, EDGE, self._values + reach)) / self._unit,
        )
        highest = np.where(self.laws.draws, 1, np.maximum(start.probabilities, _NEARLY_CERTAIN))[
            start.allowed
        ]
        self._probability_range = np.zeros(len(highest)), highest
        for pattern, pair in (limits or {}).items():
            self._limit(pattern, pair, kinds)
        #: For each pair of types, the length that its offset may have.
        self.longest_offset_um = self._longest_offsets()
        self._squares, self._square_counts = _squared_distances(start)
        self._start_drive = self._log_drive(start, self.laws)

    def _limit(self, pattern: str, pair: tuple[Any, Any], kinds: np.ndarray) -> None:
        """Keep the parameters that ``pattern`` names within a user's bounds, and move the origin there."""
        chosen = self._matching([pattern])
        if len(set(kinds[chosen])) > 1:
            raise InputError(f'"{pattern}" names parameters of several kinds, which cannot share bounds.')
        kind = kinds[chosen][0]
        low, high = _plain_bounds(pattern, kind, pair)
        moved = np.unique(self._coordinate[chosen[self._free]])
        if kind == "probabilities":
            own = chosen[self._part[kind]]
            self._probability_range[0][own] = max(low, 0)
            self._probability_range[1][own] = np.minimum(high, np.where(self.laws.draws, 1, _NEARLY_CERTAIN))[
                self.start.allowed
            ][own]
            low, high = to_logit(np.clip([low, high], 0, 1))
        elif KINDS[kind].is_logarithm:
            # The common σ is searched as a factor on that of the start, in which pairs of types may differ.
            sigmas = self.start.sigma_um[self.start.allowed]
            scales = (sigmas.min(), sigmas.max()) if kind == "sigma" else (1, 1)
            low, high = np.log(np.maximum([low, high], 1e-9) / scales)
        elif kind == "delays":
            low = max(low, 0)
        for bounds, value, given in zip(self.bounds, (min(low, high), high), pair, strict=True):
            if given is not None:
                bounds[moved] = value / self._unit[moved]
        for bounds in self.bounds:
            bounds[moved] = np.clip(
                bounds[moved], min(low, high) / self._unit[moved], high / self._unit[moved]
            )
        self.origin[moved] = np.clip(self.origin, *self.bounds)[moved]

    def _longest_offsets(self) -> FloatArray:
        widest = np.full(len(self.names), np.inf)
        widest[self._free] = (np.abs(self.bounds).max(axis=0) * self._unit)[self._coordinate]
        limits = np.zeros(self.laws.offset_um.shape)
        limits[self.parameters["offsets"].where] = widest[self._part["offsets"]]
        return np.where(limits.any(axis=2), limits.max(axis=2), np.inf)

    def places(self, kind: str) -> IntArray:
        """Where the parameters of one kind stand among `names`.

        Parameters
        ----------
        kind : str
            The first part of their names, or ``"pair weights"`` for the weights that ``free`` adds.

        Returns
        -------
        ndarray
            -1 for a parameter that is frozen or masked.
        """
        return np.where(self._free, np.arange(len(self.names)), -1)[self._part[kind]]

    def coordinates(self) -> tuple[IntArray, FloatArray]:
        """How a vector gives each of `names` its logit, its logarithm or, for a position, its value.

        Returns
        -------
        coordinate : ndarray
            The entry of the vector that each parameter follows; 0 if it is not free.
        unit : ndarray
            The factor on that entry.
        """
        coordinate = np.zeros(len(self.names), int)
        coordinate[self._free] = self._coordinate
        return coordinate, self._unit[coordinate]

    def rewired(self, vector: FloatArray, probabilities: FloatArray, prevalences: FloatArray) -> FloatArray:
        """The vector that has other probabilities and prevalences, as far as ties and bounds allow.

        Parameters
        ----------
        vector : ndarray
            A point of a space that does not keep the drive.
        probabilities : ndarray, shape (types, types)
            The wanted probabilities.
        prevalences : ndarray, shape (types,)
            The wanted prevalences. Only those of recurrent types are read.

        Returns
        -------
        ndarray
        """
        values = self._values_at(vector)
        values[self._part["probabilities"]] = to_logit(probabilities[self.start.allowed])
        values[self._part["prevalences"]] = np.log(prevalences[self.parameters["prevalences"].where])
        return np.clip(self._per_coordinate(values) / self._unit, *self.bounds)

    def _values_at(self, vector: FloatArray) -> FloatArray:
        values = self._values.copy()
        values[self._free] = (np.clip(vector, *self.bounds) * self._unit)[self._coordinate]
        return values

    def _matching(self, patterns: Sequence[str]) -> BoolArray:
        chosen = np.zeros(len(self.names), bool)
        place = {name: k for k, name in enumerate(self.names)}
        for pattern in [patterns] if isinstance(patterns, str) else patterns:
            if pattern in place:
                chosen[place[pattern]] = True
                continue
            fits = [
                name == pattern or fnmatchcase(name, pattern) or fnmatchcase(name, f"{pattern}.*")
                for name in self.names
            ]
            if not any(fits):
                raise InputError(f'"{pattern}" names no parameter.{suggestion(pattern, self.names)}')
            chosen |= fits
        return chosen

    def _coordinates(
        self, fixed: BoolArray, tied: Sequence[Sequence[str]], kinds: np.ndarray
    ) -> tuple[BoolArray, IntArray]:
        """Which parameters are free, and the coordinate of each of those."""
        place = {name: k for k, name in enumerate(self.names)}
        links = []
        for group in tied:
            exact = all(name in place for name in group)
            members = (
                [place[name] for name in group] if exact else np.flatnonzero(self._matching(group)).tolist()
            )
            if len(set(kinds[members])) > 1 or len(set(fixed[members])) > 1:
                raise InputError(
                    f"{', '.join(group)} cannot be tied: they must be of one kind, and all free."
                )
            links += [(members[0], member) for member in members]
        ends = np.array(links, int).reshape(-1, 2).T
        graph = coo_array((np.ones(len(links)), tuple(ends)), shape=(len(self.names),) * 2)
        component = connected_components(graph, directed=False)[1]
        return ~fixed, np.unique(component[~fixed], return_inverse=True)[1]

    def _per_coordinate(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._coordinate, values[self._free]) / self._members

    def _log_drive(self, skeleton: Skeleton, laws: PairLaws) -> FloatArray:
        """The logarithm of the expected input current for each unit of probability, by pair of types."""
        sigmas, which = np.unique(laws.sigma_um[skeleton.allowed], return_inverse=True)
        coverage = np.exp(-self._squares / sigmas[:, None] ** 2) @ self._square_counts
        each = (skeleton.type_counts()[:, None] * laws.weight_pA.clip(1e-3))[skeleton.allowed]
        return np.log(coverage[which] * each)

    def skeleton(self, vector: FloatArray) -> Skeleton:
        """The skeleton at ``vector``.

        Parameters
        ----------
        vector : ndarray, shape (coordinates,)
            Values beyond `bounds` count as those at the bounds.

        Returns
        -------
        Skeleton
        """
        return self.draft(vector).skeleton

    def drawable(self, vector: FloatArray) -> Skeleton | Draft:
        """What draws the networks at ``vector`` soonest.

        Parameters
        ----------
        vector : ndarray, shape (coordinates,)
            As for `skeleton`.

        Returns
        -------
        Skeleton or Draft
        """
        draft = self.draft(vector)
        return draft if self.free or self.start.extensions() else draft.skeleton

    def draft(self, vector: FloatArray) -> Draft:
        """The skeleton at ``vector``, without the time that it takes to write its projections.

        Parameters
        ----------
        vector : ndarray, shape (coordinates,)
            As for `skeleton`.

        Returns
        -------
        Draft
        """
        start, part, values = self.start, self._part, self._values_at(vector)
        shaped = start.with_values(
            prevalences=self._moved("prevalences", values, start.prevalences),
            weights_pA=self._moved("weights", values, start.weights_pA) if start.has_weights else None,
            sigma_um=start.sigma_um * self._moved("sigma", values, np.ones(1)) if start.has_sigma else None,
            positions_um=self._moved("positions", values, start.positions_um),
        )
        laws, gain = self._laws(shaped, values), np.zeros(len(values))
        if self._keep_drive:
            gain[part["probabilities"]] = self._start_drive - self._log_drive(shaped, laws)
            gain[self._free] = self._per_coordinate(gain)[self._coordinate]
        searched = np.clip(
            from_logit(values[part["probabilities"]]) * np.exp(gain[part["probabilities"]]),
            *self._probability_range,
        )
        probabilities = np.zeros(start.allowed.shape)
        kept = start.probabilities[start.allowed] * ~self._is_masked[part["probabilities"]]
        probabilities[start.allowed] = np.where(self._free[part["probabilities"]], searched, kept)
        shaped = shaped.with_values(probabilities=probabilities)
        return Draft(shaped, laws._replace(probabilities=shaped.probabilities), self.free)

    def _laws(self, shaped: Skeleton, values: FloatArray) -> PairLaws:
        laws, by_role = self.laws, shaped.weights_pA[weight_of_each_type(shaped)][:, None]
        offsets = self._moved("offsets", values, laws.offset_um)
        lengths, step_ms = np.linalg.norm(offsets, axis=2), shaped.dt_ms or 1.0
        delays = self._moved("delays", values, laws.delay_ms)
        return laws._replace(
            sigma_um=self._moved(
                "sigmas", values, np.where(laws.has_common_sigma, shaped.sigma_um, laws.sigma_um)
            ),
            elongation=self._moved("elongations", values, laws.elongation),
            offset_um=offsets * np.minimum(self.longest_offset_um / (lengths + 1e-12), 1)[..., None],
            weight_pA=self._moved(
                "pair weights", values, np.where(laws.has_common_weight, by_role, laws.weight_pA)
            ),
            delay_ms=np.where(
                delays == laws.delay_ms, delays, (np.rint(delays / step_ms) * step_ms).round(12)
            ),
        )

    def _moved(self, kind: str, values: FloatArray, fixed: FloatArray) -> FloatArray:
        """``fixed``, with the free parameters of one kind in their places."""
        own, where, moved = values[self._part[kind]], self.parameters[kind].where, np.array(fixed)
        searched = np.exp(own) if KINDS[kind].is_logarithm else own
        moved[where] = np.where(self._free[self._part[kind]], searched, moved[where])
        return moved


def _plain_bounds(pattern: str, kind: str, pair: tuple[Any, Any]) -> tuple[float, float]:
    """A user's lower and upper bound, in the unit of their kind of parameter. None is no bound."""
    name, unit = f"A bound of {pattern}", KINDS[kind].unit
    if not isinstance(pair, tuple | list) or len(pair) != 2:
        raise InputError(f"The bounds of {pattern} are {pair!r}, but must be a pair: lowest and highest.")
    low, high = (
        missing
        if value is None
        else float(magnitudes(value, unit, name))
        if unit
        else float(magnitudes(value, "", name))
        for value, missing in zip(pair, (-np.inf, np.inf), strict=True)
    )
    for value in pair:
        check_moderate(0 if value is None else value, name)
    if low > high:
        raise InputError(f"The lower bound of {pattern} lies above its upper bound.")
    return low, high


def _span(mask: BoolArray) -> slice:
    places = np.flatnonzero(mask)
    return slice(places[0], places[-1] + 1) if len(places) else slice(0, 0)


def _squared_distances(skeleton: Skeleton) -> tuple[FloatArray, IntArray]:
    """The squared distances among the recurrent neurons, to the nearest µm, and how often each occurs."""
    neurons = Space.of(Census.of(skeleton, skeleton.resolve()), 0).neurons
    points = np.nan_to_num(np.column_stack([neurons.x_um, neurons.y_um]))[np.isin(neurons.role, RECURRENT)]
    some = points[:: 1 + len(points) // _LARGEST_SAMPLE_OF_NEURONS]
    distances, counts = np.unique(np.rint(np.linalg.norm(some[:, None] - some, axis=2)), return_counts=True)
    return distances**2, counts
